"""A problem as CasADi expressions, which can be posed in scipy's forms or given to IPOPT."""

import casadi as ca
import numpy as np
from scipy import optimize, sparse

from ..constrained.problem import Problem


class Model:
    """Minimise `cost` plus the 1-norm of `magnitudes`, which are linear in the variables."""

    def __init__(self):
        self.cost, self.magnitudes = ca.MX(0), ca.MX(0, 1)
        self._variables, self._limits = [], []

    def variable(self, shape, start=0.0, lower=-np.inf, upper=np.inf):
        symbol = ca.MX.sym("x", *np.atleast_1d(shape).tolist())
        columns = [np.broadcast_to(each, shape).ravel("F") for each in (start, lower, upper)]
        self._variables.append((ca.vec(symbol), *columns))
        return symbol

    def require(self, values, lower=0.0, upper=0.0):
        columns = [np.resize(np.ravel(each, "F"), values.numel()) for each in (lower, upper)]
        self._limits.append((ca.vec(values), *columns))

    def posed(self):
        """The problem as a user of scipy would write it. Its minimum is not yet known."""
        x, x0, lower, upper = _stacked(self._variables)
        f = self.cost + ca.sum1(ca.fabs(ca.vec(self.magnitudes)))
        pair = _function(x, ca.vertcat(f, ca.gradient(f, x)))
        constraints = [_constraint(x, *each) for each in self._limits]

        def fun(x):
            both = pair(x)
            return both[0], both[1:]

        is_smooth = self.magnitudes.is_empty()
        return Problem(fun, x0, np.nan, constraints, optimize.Bounds(lower, upper), is_smooth)

    def ipopt(self, seconds, **options):
        """Prepare IPOPT, which is given each magnitude as a variable with two inequalities."""
        x, x0, lower, upper = _stacked(self._variables)
        r = ca.vec(self.magnitudes)
        t, k = ca.MX.sym("t", r.numel()), r.numel()
        lifted = (ca.vertcat(t - r, t + r), np.zeros(2 * k), np.full(2 * k, np.inf))
        c, least, most = _stacked([*self._limits, lifted])
        quiet = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0, "tol": 1e-10}
        solver = ca.nlpsol(
            "ipopt",
            "ipopt",
            {"x": ca.vertcat(x, t), "f": self.cost + ca.sum1(t), "g": c},
            {"print_time": False, "ipopt": quiet | {"max_cpu_time": seconds} | options},
        )
        free = np.full(k, np.inf)
        box = {"lbx": np.r_[lower, -free], "ubx": np.r_[upper, free]}

        def solve():
            found = solver(x0=np.r_[x0, np.ones(k)], lbg=least, ubg=most, **box)
            said = solver.stats()
            return found["x"].full().ravel()[: x0.size], said["return_status"], said["success"]

        return solve


def _stacked(rows):
    symbols, *columns = zip(*rows, strict=True)
    return ca.vertcat(*symbols), *(np.concatenate(column, dtype=float) for column in columns)


def _function(x, expression):
    """A function from a NumPy vector to the nonzero elements of `expression`."""
    buffer, call = ca.Function("f", [x], [expression]).buffer()

    def function(point):
        point, result = np.array(point, float), np.empty(expression.nnz())
        buffer.set_arg(0, memoryview(point))
        buffer.set_res(0, memoryview(result))
        call()
        return result

    return function


def _constraint(x, c, lower, upper):
    J, values = ca.jacobian(c, x), _function(x, ca.densify(c))
    entries, (starts, rows) = _function(x, J), map(np.array, J.sparsity().get_ccs())

    def jacobian(point):
        return sparse.csc_array((entries(point), rows, starts), J.shape)

    if not ca.is_linear(c, x):
        return optimize.NonlinearConstraint(values, lower, upper, jacobian)
    origin = np.zeros(x.numel())
    shift = values(origin)
    return optimize.LinearConstraint(jacobian(origin), lower - shift, upper - shift)


def constant(matrix):
    return ca.DM(sparse.csc_matrix(matrix))


def grid(rows, columns):
    """The incidence matrix of a grid, with a row for each node and a column for each edge."""

    def path(n):
        return sparse.eye_array(n, n - 1) - sparse.eye_array(n, n - 1, k=-1)

    across = sparse.kron(sparse.eye_array(rows), path(columns))
    return sparse.hstack([across, sparse.kron(path(rows), sparse.eye_array(columns))]).tocsc()


def trapezoid(model, states, rates, h):
    """Require the trapezoidal rule of the columns of `states`, with steps of `h`."""
    model.require(states[1:, :] - states[:-1, :] - h / 2 * (rates[1:, :] + rates[:-1, :]))


def plants(model, random, hours, units):
    """Add the outputs of power plants that meet a daily demand, and give their capacities too."""
    most = random.uniform(50, 400, units)
    shape = 0.6 + 0.2 * np.sin(np.arange(hours) * np.pi / 12) + 0.01 * random.normal(size=hours)
    output = model.variable((hours, units), most / 2, most / 10, most)
    model.require(ca.sum2(output), shape * most.sum(), shape * most.sum())
    linear, square = random.uniform(10, 40, units), random.uniform(0.002, 0.05, units)
    model.cost = ca.sum1(output @ linear + output**2 @ square)
    return output, most
