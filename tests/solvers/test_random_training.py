"""Training against an independent solve of the whole problem, on seeded random models."""

import numpy as np
import pytest

import decomp
from tests.solvers.random_models import random_general, random_hydro, rule_optimum, term_values

KINDS = [random_hydro, random_general]
BASES = [
    decomp.Polynomial(1, 0),
    decomp.Polynomial(3, 2),  # more terms than scenarios
    decomp.CrossTerms(2, 1),
    decomp.PiecewiseLinear(max_lag=1),
]


def useful_lambda(instance, seed):
    scale = abs(rule_optimum(instance, BASES[0], 0)) / max(abs(instance.scenarios.values).max(), 1)
    return scale * 10 ** np.random.default_rng(seed).uniform(-5, -1)


def assert_encloses(fit, optimum):
    slack = 2e-7 * abs(optimum) + 1e-7  # the reference solver's own tolerance
    assert fit.lower_bound - slack <= optimum <= fit.upper_bound + slack


def check(instance, basis, lam, ratio=1.0, adaptive=False):
    penalty = decomp.ElasticNet(ratio, adaptive)
    result = decomp.train_rule(
        instance.model, instance.scenarios, basis=basis, penalty=penalty, lambdas=[0, lam]
    )
    pilot = result.policies[0].rule.table() if adaptive else None
    for fit in result.fits:
        assert fit.status == "optimal"
        assert fit.upper_bound - fit.lower_bound <= 1e-6 * abs(fit.upper_bound) + 1e-5
        assert_encloses(fit, rule_optimum(instance, basis, fit.lam, ratio, pilot))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(24))
def test_lasso_and_adalasso(kind, seed):
    instance = kind(seed)
    check(instance, BASES[seed % 4], useful_lambda(instance, seed), adaptive=seed % 3 == 0)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("ratio", [0.0, 0.5])
@pytest.mark.parametrize("seed", range(2))
def test_ridge_and_elastic_net(basis, adaptive, ratio, seed):
    instance = random_general(100 + seed + 2 * BASES.index(basis), scenarios=8, stages=3)
    check(instance, basis, useful_lambda(instance, seed), ratio, adaptive)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("scenarios", "stages"), [(1, 1), (1, 4), (7, 1), (2, 3), (140, 2)])
def test_extreme_sizes(kind, scenarios, stages):
    instance = kind(scenarios + stages, scenarios, stages)
    check(instance, BASES[1], useful_lambda(instance, 0))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(8))
def test_hedging_alone_encloses_the_optimum_and_closes_in(kind, seed):
    instance, basis = kind(seed, scenarios=8, stages=3), BASES[seed % 4]
    lam = useful_lambda(instance, seed)
    optimum = rule_optimum(instance, basis, lam)
    for iterations in (seed % 3, 150):
        result = decomp.train_rule(
            instance.model, instance.scenarios, basis=basis, penalty="lasso", lambdas=[lam],
            finish=False, max_iterations=iterations, gap=0.01,
        )  # fmt: skip
        fit = result.chosen
        if fit.lower_bound is not None and fit.upper_bound is not None:
            assert_encloses(fit, optimum)
        # The bound from the feasible side is what the saved coefficients cost, or a little worse:
        # their controls are found to a twentieth of the gap.
        feasible = fit.upper_bound if instance.model.sense == "min" else fit.lower_bound
        saved = rule_optimum(instance, basis, lam, fixed=result.rule.table())
        worse = (feasible - saved) / abs(saved) * (1 if instance.model.sense == "min" else -1)
        assert -2e-7 <= worse <= 0.01 / 20
    assert feasible == pytest.approx(optimum, rel=0.011)


@pytest.mark.parametrize("seed", range(4))
def test_the_pilot_has_the_least_norm_for_its_targets(seed):
    instance, basis = random_hydro(seed, scenarios=5, stages=4), BASES[1]
    table = decomp.train_rule(
        instance.model, instance.scenarios, basis=basis, lambdas=[0]
    ).rule.table()
    for block in term_values(instance, basis).values():
        theta = np.array([table.get(term, 0.0) for term in block])[1:]
        columns = np.array(list(block.values()))[1:].T
        centred = columns - columns.mean(axis=0)
        least = np.linalg.pinv(centred, rcond=1e-10) @ (centred @ theta)
        np.testing.assert_allclose(theta, least, atol=1e-6 * np.abs(theta).max(initial=0))
