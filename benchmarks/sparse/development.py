"""The problems that may be used in tuning. Each takes a seed and gives a `Model`."""

import casadi as ca
import numpy as np

from .model import Model, constant, grid, plants, trapezoid


def van_der_pol(seed, steps=6666):
    """Bring an oscillator to rest with a bounded force, and keep its speed above a limit."""
    model, h = Model(), 10 / steps
    p, v = model.variable(steps), model.variable(steps, lower=-0.4)
    u = model.variable(steps, 0, -1, 1)
    trapezoid(model, ca.horzcat(p, v), ca.horzcat(v, (1 - p**2) * v - p + u), h)
    model.require(ca.vertcat(p[0] - 1, v[0]))
    model.cost = h * (ca.sumsqr(p) + ca.sumsqr(v) + ca.sumsqr(u))
    return model


def hanging_chain(seed, links=200):
    """A chain of rigid links with unequal masses hangs between two points."""
    model, along = Model(), np.linspace(0, 1, links + 1)[1:-1]
    x, y = model.variable(links - 1, along), model.variable(links - 1, along * (along - 0.8))
    dx, dy = ca.diff(ca.vertcat(0, x, 1)), ca.diff(ca.vertcat(0, y, 0.2))
    model.require(dx**2 + dy**2 - (1.8 / links) ** 2)
    model.cost = ca.dot(np.random.default_rng(seed).uniform(0.5, 1.5, links - 1), y)
    return model


def dispatch(seed):
    """A week's output of 40 plants, with limits on ramping and a cap on all emissions."""
    model, random = Model(), np.random.default_rng(seed)
    output, most = plants(model, random, 168, 40)
    ramp = np.tile(most / 12, (167, 1))
    model.require(output[1:, :] - output[:-1, :], -ramp, ramp)
    dirt = random.uniform(0.5, 1.5, 40) / most
    model.require(ca.sum1(output**2 @ dirt), -np.inf, 168 * 0.4 * dirt @ most**2)
    return model


def water_network(seed):
    """The flows of least friction in a grid of pipes. One of the balances is redundant."""
    model, random, A = Model(), np.random.default_rng(seed), grid(70, 70)
    flow, demand = model.variable(A.shape[1], 0, -4, 4), random.normal(size=A.shape[0])
    model.require(constant(A) @ flow - (demand - demand.mean()))
    model.cost = ca.dot(random.lognormal(size=A.shape[1]), ca.fabs(flow) ** 2.852)
    return model


def rocket(seed, steps=400):
    """Goddard's rocket climbs as high as it can, in a time that is free."""
    model, t = Model(), np.linspace(0, 1, steps)
    height, speed = model.variable(steps, 1, 1), model.variable(steps, t * (1 - t), 0)
    mass, thrust = model.variable(steps, 1 - 0.4 * t, 0.6, 1), model.variable(steps, 1.75, 0, 3.5)
    drag = 310 * speed**2 * ca.exp(-500 * (height - 1))
    rates = ca.horzcat(speed, (thrust - drag) / mass - 1 / height**2, -2 * thrust)
    trapezoid(model, ca.horzcat(height, speed, mass), rates, model.variable(1, 1, 0) / steps)
    model.require(ca.vertcat(height[0] - 1, speed[0], mass[0] - 1, mass[-1] - 0.6))
    model.cost = -height[-1]
    return model


def portfolio(seed, assets=1000):
    """The least risk for a return, with limits on sectors. The covariance is dense."""
    model, random = Model(), np.random.default_rng(seed)
    w = model.variable(assets, 1 / assets, 0, 0.02)
    sectors = np.arange(20)[:, None] == random.integers(20, size=assets)
    model.require(constant(sectors * 1.0) @ w, 0.02, 0.08)
    model.require(ca.sum1(w), 1, 1)
    model.require(ca.dot(random.normal(5, 3, assets), w), 8, np.inf)
    factors = random.normal(3, 5, size=(8, assets))
    model.cost = ca.sumsqr(factors @ w) + ca.sumsqr(random.uniform(10, 40, assets) * w)
    return model


def least_fuel(seed, steps=1000):
    """Move a satellite to a neighbouring orbit by Hill's equations, with the least fuel."""
    model, h = Model(), 8 / steps
    z, u = model.variable((steps, 4)), model.variable((steps, 2), 0, -0.5, 0.5)
    rates = ca.horzcat(z[:, 2:], 3 * z[:, 0] + 2 * z[:, 3] + u[:, 0], u[:, 1] - 2 * z[:, 2])
    trapezoid(model, z, rates, h)
    model.require(ca.horzcat(z[0, :], z[-1, :]), *[[0.5, -1, 0, -0.3, 0, 0, 0, 0]] * 2)
    model.magnitudes = h * u
    return model


def dispatch_with_wear(seed):
    """Two days' output of 20 plants, with a cost for each change of output."""
    model, random = Model(), np.random.default_rng(seed)
    output, _ = plants(model, random, 48, 20)
    model.magnitudes = (output[1:, :] - output[:-1, :]) @ np.diag(random.uniform(2, 15, 20))
    return model


def transshipment(seed):
    """Move goods either way along the roads of a grid, at a cost for each tonne."""
    model, random, A = Model(), np.random.default_rng(seed), grid(50, 50)
    flow, demand = model.variable(A.shape[1], 0, -3, 3), random.normal(size=A.shape[0])
    model.require(constant(A) @ flow - (demand - demand.mean()))
    model.magnitudes = random.uniform(1, 5, A.shape[1]) * flow
    return model


PROBLEMS = {
    build.__name__: build
    for build in (
        *(van_der_pol, hanging_chain, dispatch, water_network, rocket, portfolio),
        *(least_fuel, dispatch_with_wear, transshipment),
    )
}
