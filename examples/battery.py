"""A day of trading with a battery, at hourly prices that are seen only as they come.

    python examples/battery.py
    mpirun -n 2 python examples/battery.py

The noise is in the objective, which is a profit. The hours are independent here, so SDDP is the
best that can be done, and shows how close the rule comes.
"""

import numpy as np
import pyomo.environ as pyo

import decomp

HOURS = 24


def hour(m, stage):
    m.price = pyo.Param(mutable=True)
    stage.noise(m.price)
    m.energy = pyo.Var(bounds=(0, 4))  # MWh
    before = stage.state(m.energy, initial=2)

    m.bought = pyo.Var(bounds=(0, 1))
    m.sold = pyo.Var(bounds=(0, 1))
    m.balance = pyo.Constraint(expr=m.energy == before + 0.95 * m.bought - m.sold / 0.95)
    m.revenue = pyo.Expression(expr=m.price * (m.sold - m.bought))
    wear = 2 * m.sold
    kept = 50 * m.energy if stage.is_last else 0  # what is left can be sold tomorrow
    m.profit = pyo.Objective(expr=m.revenue - wear + kept, sense=pyo.maximize)


def prices(count, seed):
    """(count, HOURS): a morning and an evening peak, times a lognormal factor."""
    hours = np.arange(HOURS)
    usual = 45 + 25 * np.exp(-((hours - 8) ** 2) / 6) + 50 * np.exp(-((hours - 19) ** 2) / 6)
    return usual * np.random.default_rng(seed).lognormal(0, 0.25, (count, HOURS))


model = decomp.compile_model(hour, HOURS)
train, validation, test = prices(100, seed=1), prices(500, seed=2), prices(1000, seed=3)

basis = decomp.PiecewiseLinear(knots=(-0.5, 0.5), max_lag=2)
rules = decomp.train_rule(model, train, validation=validation, test=test, basis=basis)
sddp = decomp.train_sddp(model, train, test=test, max_iterations=50)
day = decomp.simulate(rules.policy, test, record=["revenue"])

if decomp.is_leader():
    print(rules, sddp, sep="\n\n")
    print("\nMean energy by hour:", day.states[:, :, 0].mean(axis=0).round(1))
    print("Mean revenue by hour:", day["revenue"].mean(axis=0).round())
