"""A year of ordering for a warehouse whose demand is correlated from month to month.

    python examples/inventory.py
    mpirun -n 2 python examples/inventory.py

A busy month foretells another. The rule reads that from the demand so far; SDDP, which takes the
months to be independent, cannot.
"""

import numpy as np
import pyomo.environ as pyo

import decomp

MONTHS = 12


def month(m, stage):
    m.demand = pyo.Param(mutable=True)
    stage.noise(m.demand)
    m.stock = pyo.Var(bounds=(0, 400))
    before = stage.state(m.stock, initial=60)

    m.regular = pyo.Var(bounds=(0, 115))
    m.rush = pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=before + m.regular + m.rush - m.stock == m.demand)
    m.cost = pyo.Objective(expr=10 * m.regular + 25 * m.rush + 1.5 * m.stock)


def demand(count, seed):
    """(count, MONTHS): an autumn peak, times a factor that drifts slowly."""
    shocks = np.random.default_rng(seed).normal(size=(count, MONTHS))
    for t in range(1, MONTHS):
        shocks[:, t] = 0.9 * shocks[:, t - 1] + np.sqrt(1 - 0.9**2) * shocks[:, t]
    season = 100 + 30 * np.cos(2 * np.pi * (np.arange(MONTHS) - 9) / 12)
    return season * np.exp(0.25 * shocks)


model = decomp.compile_model(month, MONTHS, discount_rate=0.005)
train, validation, test = demand(100, seed=1), demand(500, seed=2), demand(1000, seed=3)

basis = decomp.Polynomial(degree=2, max_lag=2)
rules = decomp.train_rule(model, train, validation=validation, test=test, basis=basis)
sddp = decomp.train_sddp(model, train, test=test, max_iterations=50)
year = decomp.simulate(rules.policy, test, record=["rush", "dual:balance"])

if decomp.is_leader():
    print(rules, sddp, sep="\n\n")
    print("\nMean rush order by month:", year["rush"].mean(axis=0).round(1))
    print("Mean cost of one more unit:", year["dual:balance"].mean(axis=0).round(1))
