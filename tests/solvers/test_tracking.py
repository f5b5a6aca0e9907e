"""The shared-basis fast path against HiGHS, and what any policy must respect."""

import numpy as np
import pytest
from scipy.optimize import linprog

import decomp
from decomp.lp import family
from decomp.simulation.engine import follow
from tests.solvers.random_models import random_general, random_hydro

KINDS = [random_hydro, random_general]


def policies(kind, seed):
    instance = kind(seed, scenarios=30, stages=4)
    train, fresh = instance.scenarios.values[:8], decomp.weighted(instance.scenarios.values[8:])
    options = {"basis": decomp.Polynomial(2, 1), "penalty": "lasso", "lambdas": [1e-3]}
    if seed % 3 == 2:
        return decomp.train_sddp(instance.model, train, max_iterations=6).policy, fresh
    tracking = ("paper", "value")[seed % 3]
    result = decomp.train_rule(
        instance.model, train, validation=fresh, tracking=tracking, **options
    )
    return result.policy, fresh


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_paper_tracking_agrees_with_a_plain_loop(kind, seed):
    """Each stage is written out afresh here, with γ on the distance from the unclipped target."""
    instance = kind(seed, scenarios=14, stages=3)
    model, values, width = instance.model, instance.scenarios.values, len(instance.model.states)
    basis = decomp.Polynomial(2, 1)
    result = decomp.train_rule(model, values[:6], basis=basis, lambdas=[0], tracking="paper")
    ours, targets = decomp.simulate(result.policy, values), result.rule.targets(values)
    for s, t in np.ndindex(values.shape[:2]):
        stage = model.stages[t]
        vectors = (stage.cost, stage.lower, stage.upper, stage.rhs, stage.constant)
        cost, lower, upper, rhs, constant = (v.base + v.slope @ values[s, t] for v in vectors)
        lower[:width] = upper[:width] = ours.states[s, t - 1] if t else model.initial
        link = np.c_[np.eye(width, len(cost), width), np.eye(width), -np.eye(width)]
        plain = linprog(
            np.r_[cost, np.full(2 * width, result.gamma)],
            A_eq=np.vstack([np.pad(stage.matrix.toarray(), ((0, 0), (0, 2 * width))), link]),
            b_eq=np.r_[rhs, targets[s, t]],
            bounds=[*zip(lower, upper, strict=True), *[(0, None)] * (2 * width)],
        )
        steered = result.gamma * np.abs(ours.states[s, t] - targets[s, t]).sum()
        total = model.sign * ours.stage_objectives[s, t] + steered
        assert total == pytest.approx(plain.fun + constant[0], rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_pivoting_and_highs_find_the_same_optima(kind, seed, monkeypatch):
    policy, fresh = policies(kind, seed)
    states, signals = follow(policy, fresh).states, policy.signals(fresh.values)
    problem = policy.stage_problem(1)
    parameters = np.c_[fresh.values[:, 1], states[:, 0], signals[:, 1]]
    monkeypatch.delattr(family.LpFamily, "_solve_with_highs")  # the fast path must do it all
    for chain in (1, 7):
        fast = problem.solve(parameters, (0, 0, 0), chain).objective
        for found, row in zip(fast, parameters, strict=True):
            member = problem._member(row)
            member.solve()
            assert found == pytest.approx(problem._money * member.objective, rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_stages_too_large_to_pivot_go_to_highs(seed, monkeypatch):
    def mean_cost():
        policy, fresh = policies(random_general, seed)
        return decomp.simulate(policy, fresh).statistics.mean

    pivoted = mean_cost()
    monkeypatch.setattr(family, "MAX_DENSE_ROWS", -1)
    assert mean_cost() == pytest.approx(pivoted, rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_a_decision_depends_on_its_own_past_alone(kind, seed):
    policy, fresh = policies(kind, seed)
    before, changed = decomp.simulate(policy, fresh), fresh.values.copy()
    changed[:, 2:] = changed[::-1, 2:] * 1.5
    after = decomp.simulate(policy, changed[5:])  # nor on the scenarios beside it
    np.testing.assert_array_equal(after.states[:, :2], before.states[5:, :2])
    np.testing.assert_allclose(
        after.stage_objectives[:, :2], before.stage_objectives[5:, :2], 1e-13
    )
