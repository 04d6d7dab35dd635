"""What scipy's users write, and the programs that call scipy for them."""

import pickle

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import rosen, rosen_der

import wolfepack as wp

START = [-1.2, 1.0]


def solve(method="auto", fun=rosen, jac=rosen_der, **options):
    return wp.minimize(fun, START, jac=jac, method=method, options=options)


@pytest.mark.parametrize(
    ("theirs", "ours"), [("L-BFGS-B", "lbfgsb_ns"), ("BFGS", "bfgs"), ("SLSQP", "bfgs_sqp")]
)
def test_scipys_names_lead_to_our_methods_and_can_be_pickled(theirs, ours):
    method = pickle.loads(pickle.dumps(wp.scipy_method(theirs)))
    result = optimize.minimize(rosen, START, jac=rosen_der, hess=optimize.rosen_hess, method=method)
    assert result.success
    assert [*result.x] == [*solve(theirs).x] == [*solve(ours).x]
    assert result.njev == result.nfev


def test_other_methods_and_misspelt_options_are_errors():
    with pytest.raises(wp.InputError, match="scipy alone"):
        wp.scipy_method("Nelder-Mead")
    for option in {"ftoll": 1}, {"maxcor": 0}, {"eps": "small"}:
        with pytest.raises(wp.InputError, match=next(iter(option))):
            solve(**option)


def test_maxcor_and_maxls_are_our_options_where_a_solver_has_them():
    assert solve("L-BFGS-B", maxcor=1).nfev == solve("lbfgsb_ns", memory=1).nfev
    assert solve("L-BFGS-B", maxcor=1).nfev != solve("lbfgsb_ns").nfev
    assert solve("BFGS", maxls=1).status == wp.Status.line_search_failed
    assert solve(maxcor=np.int64(5), maxls=20, ftol=2.2e-9, eps=1e-8, disp=None).success


@pytest.mark.parametrize("method", ["auto", "lbfgs"])
def test_a_loose_ftol_ends_a_run_early_and_claims_nothing(method):
    w = np.geomspace(1, 1e4, 100)
    loose, tight = (
        wp.minimize(lambda x: (w @ x**2, 2 * w * x), w**0, (), method, True, options={"ftol": ftol})
        for ftol in (1e-2, 1e-15)
    )
    assert tight.success and not loose.success and "ftol" in loose.message
    assert loose.nfev < tight.nfev and loose.fun < 1


def test_eps_is_the_step_of_differences():
    seen = []
    solve("bfgs", lambda x: seen.append(x) or rosen(x), None, eps=1e-4, maxiter=0)
    assert np.abs(np.array(seen[1:5]) - START).sum(axis=1) == pytest.approx([1e-4] * 4)


def test_disp_prints_progress_and_changes_nothing(capsys):
    quiet = solve(disp=0)
    assert capsys.readouterr().out == ""
    assert solve(disp=True).fun == quiet.fun
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split()[:2] == ["iteration", "1"] and lines[-2] == quiet.message


def test_complex_steps_give_the_gradient_and_are_not_trusted_where_they_cannot():
    result = solve(jac="cs")
    assert result.success
    assert result.jac == pytest.approx(rosen_der(result.x), rel=1e-3, abs=1e-13)
    with pytest.raises(wp.InputError, match="needs an analytic f"):
        solve(fun=lambda x: x @ x + abs(x - 3).sum(), jac="cs")


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "lbfgsb_ns"])
def test_hess_inv_meets_the_secant_equation_of_the_last_step(method):
    w, seen = np.arange(1.0, 9), []
    options = {"maxiter": 6} | ({} if method == "bfgs" else {"maxcor": 4})
    result = wp.minimize(
        lambda x: (w @ x**2 / 2, w * x), w, (), method, True, callback=seen.append, options=options
    )
    H = pickle.loads(pickle.dumps(result)).hess_inv
    H, step = H if method == "bfgs" else H.todense(), seen[-1] - seen[-2]
    np.testing.assert_allclose(H @ (w * step), step, atol=1e-12)
    np.testing.assert_allclose(H, H.T, atol=1e-12)
    assert "hess_inv" not in solve()


def test_a_status_prints_its_name_and_keeps_its_number():
    status = solve().status
    assert (str(status), f"{status}", f"{status:3d}", status) == ("stationary",) * 2 + ("  2", 2)


def test_basinhopping_keeps_our_runs():
    def fun(x):
        return np.cos(14.5 * x[0] - 0.3) + (x[0] + 0.2) * x[0] + 1e4

    local = {"method": wp.scipy_method()}
    result = optimize.basinhopping(fun, [1.0], 30, minimizer_kwargs=local, rng=0)
    assert result.x == pytest.approx([-0.1951], abs=1e-3) and result.minimization_failures == 0


@pytest.fixture
def data():
    random = np.random.default_rng(0)
    X = random.normal(size=(80, 3))
    return X, X @ [1, -2, 0.5] + random.normal(size=80)


@pytest.mark.lengthy
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["auto", "BFGS"])
def test_statsmodels_fits_a_logit(data, name):
    from statsmodels.discrete.discrete_model import Logit

    model = Logit(data[1] > 0, data[0])
    fit = model.fit(method="minimize", min_method=wp.scipy_method(name), disp=0, maxiter=500)
    assert fit.mle_retvals["converged"]
    np.testing.assert_allclose(fit.params, model.fit(disp=0).params, rtol=1e-3)


@pytest.mark.lengthy
def test_scikit_learn_tunes_a_gaussian_process(data):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    def optimizer(fun, theta, bounds):
        result = wp.minimize(fun, theta, method="L-BFGS-B", jac=True, bounds=bounds)
        return result.x, result.fun

    kernel = 1.0 * kernels.RBF() + kernels.WhiteKernel()
    ours, theirs = (
        GaussianProcessRegressor(kernel, optimizer=each).fit(*data).log_marginal_likelihood_value_
        for each in (optimizer, "fmin_l_bfgs_b")
    )
    assert ours == pytest.approx(theirs, abs=1e-5)


@pytest.mark.lengthy
def test_lmfit_fits_a_line(data):
    import lmfit

    (X, y), parameters = data, lmfit.create_params(a=0, b=0, c={"value": 1, "min": 0})
    fitter = lmfit.Minimizer(lambda p: X @ [*p.valuesdict().values()] - y, parameters)
    fit = fitter.scalar_minimize(method=wp.scipy_method())
    assert fit.success
    assert [*fit.params.valuesdict().values()] == pytest.approx(np.linalg.lstsq(X, y)[0], abs=1e-4)
