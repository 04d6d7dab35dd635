"""The problems that are run only to report. Each takes a seed and gives a `Model`."""

import casadi as ca
import numpy as np
from scipy import sparse

from .model import Model, constant, grid, plants, trapezoid


def reactor(seed, steps=1500):
    """Choose the temperature of a batch reactor, for the most of an intermediate product."""
    model = Model()
    a, b = model.variable(steps, 0.5, 0, 1), model.variable(steps, 0.25, 0, 1)
    kelvin = model.variable(steps, 340, 298, 398)
    first, second = 4000 * ca.exp(-2500 / kelvin) * a**2, 620_000 * ca.exp(-5000 / kelvin) * b
    trapezoid(model, ca.horzcat(a, b), ca.horzcat(-first, first - second), 1 / steps)
    model.require(ca.vertcat(a[0] - 1, b[0]))
    model.cost = -100 * b[-1]
    return model


def crane(seed, steps=300):
    """Move a crane's trolley with the least effort, and leave its load at rest."""
    model, h = Model(), 6 / steps
    z, u = model.variable((steps, 4)), model.variable(steps, 0, -1.2, 1.2)
    swing = -9.81 / 4 * ca.sin(z[:, 2]) - u / 4 * ca.cos(z[:, 2])
    trapezoid(model, z, ca.horzcat(z[:, 1], u, z[:, 3], swing), h)
    model.require(ca.horzcat(z[0, :], z[-1, :]), *[[0, 0, 0, 0, 8, 0, 0, 0]] * 2)
    model.cost = h * (ca.sumsqr(u) + 10 * ca.sumsqr(z[:, 3]))
    return model


def heated_plate(seed, side=100):
    """Heat a radiating plate towards a profile, with limits on the heat and the temperature."""
    model, h = Model(), 1 / (side + 1)
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    wave = np.sin(np.pi * h * np.arange(1, side + 1))
    y, u = model.variable(side**2, upper=0.8), model.variable(side**2, 0, 0, 25)
    model.require(constant(sparse.kronsum(line, line)) @ y + h**2 * (y**4 - u))
    model.cost = 1e3 * h**2 * (ca.sumsqr(y - np.outer(wave, wave**2).ravel()) + 1e-4 * ca.sumsqr(u))
    return model


def hydro_cascade(seed, hours=720, dams=4):
    """Sell a month's power from dams in a row, whose yield depends on their levels."""
    model, random = Model(), np.random.default_rng(seed)
    volume, release = (
        model.variable((hours, dams), 500, 100, 1000),
        model.variable((hours, dams), 5, 0, 30),
    )
    inflow = random.gamma(4, 1, (hours, dams)) + ca.horzcat(ca.DM(hours, 1), release[:, :-1])
    model.require(volume - ca.vertcat(500 * ca.DM.ones(1, dams), volume[:-1, :]) - inflow + release)
    model.require(volume[-1, :], 500, np.inf)
    price = 40 + 15 * np.sin(np.arange(hours) * np.pi / 12) + random.normal(0, 3, hours)
    power = ca.sum2(release * (0.8 + 2e-4 * volume) - 0.01 * release**2)
    model.cost = -ca.dot(price, power)
    return model


def traffic(seed, side=15, origins=6):
    """The equilibrium of trips from six origins on two-way roads, whose delays are quartic."""
    model, random, A = Model(), np.random.default_rng(seed), grid(side, side)
    A = sparse.hstack([A, -A])
    flow, trips = (
        model.variable((A.shape[1], origins), 1, 0),
        -random.uniform(0, 4, (side**2, origins)),
    )
    trips[random.choice(side**2, origins, replace=False), range(origins)] -= trips.sum(axis=0)
    model.require(constant(A) @ flow - trips)
    total, capacity = ca.sum2(flow), random.uniform(30, 90, A.shape[1])
    model.cost = ca.dot(random.uniform(1, 3, A.shape[1]), total + 0.03 * total**5 / capacity**4)
    return model


def matrix_balancing(seed, side=80):
    """The table nearest in entropy to last year's, with this year's sums of rows and columns."""
    model, random = Model(), np.random.default_rng(seed)
    old = random.lognormal(0, 1.5, (side, side))
    new, table = old * random.lognormal(0, 0.5, old.shape), model.variable(old.shape, 1, 1e-9)
    model.require(ca.vertcat(ca.sum2(table) - new.sum(axis=1), ca.sum1(table).T - new.sum(axis=0)))
    model.cost = ca.sum1(ca.vec(table * ca.log(table / old) - table + old))
    return model


def sparse_pendulum(seed, steps=500):
    """Damp a pendulum's swing with a torque that should mostly be off."""
    model, h = Model(), 10 / steps
    z, u = model.variable((steps, 2)), model.variable(steps, 0, -1, 1)
    trapezoid(model, z, ca.horzcat(z[:, 1], u - ca.sin(z[:, 0])), h)
    model.require(z[0, :], [2, 0], [2, 0])
    model.cost, model.magnitudes = h * ca.sumsqr(z), 2 * h * u
    return model


def redispatch(seed):
    """A week's output of 30 plants that ramp slowly, with a fee for leaving their contracts."""
    model, random = Model(), np.random.default_rng(seed)
    output, most = plants(model, random, 168, 30)
    ramp = np.tile(most / 10, (167, 1))
    model.require(output[1:, :] - output[:-1, :], -ramp, ramp)
    contract = most * random.uniform(0.4, 0.8, (168, 30))
    model.magnitudes = (output - contract) @ np.diag(random.uniform(3, 12, 30))
    return model


def production_plan(seed, weeks=104, goods=12):
    """Plan a factory's output, with costs for stock or backlog and for changes of rate."""
    model, random = Model(), np.random.default_rng(seed)
    made, stock = model.variable((weeks, goods), 10, 0), model.variable((weeks, goods))
    demand = random.gamma(5, 2, (weeks, goods)) * (1 + 0.4 * np.sin(np.arange(weeks) / 8))[:, None]
    model.require(stock - ca.vertcat(ca.DM(1, goods), stock[:-1, :]) - made + demand)
    model.require(ca.sum2(made), 0, 12 * goods)
    model.cost = 0.01 * ca.sumsqr(made) - 0.3 * ca.sum1(ca.vec(stock))
    model.magnitudes = ca.vertcat(0.5 * stock, 2 * (made[1:, :] - made[:-1, :]))
    return model


PROBLEMS = {
    build.__name__: build
    for build in (
        *(reactor, crane, heated_plate, hydro_cascade, traffic, matrix_balancing),
        *(sparse_pendulum, redispatch, production_plan),
    )
}
