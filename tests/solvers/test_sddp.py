import numpy as np
import pytest

import decomp
from decomp.sddp.cuts import CutPool
from tests.solvers.random_models import random_general, random_hydro, tree_optimum
from tests.support import reference, summary_of


def assert_reaches_the_tree(instance):
    optimum, sign = tree_optimum(instance), instance.model.sign
    result = decomp.train_sddp(instance.model, instance.scenarios)
    assert result.status == "optimal"
    assert result.bound == pytest.approx(optimum, rel=1.1e-6)
    assert max(record.lower for record in result.history) <= sign * optimum + 1e-8 * abs(optimum)


@pytest.mark.parametrize("kind", [random_hydro, random_general])
@pytest.mark.parametrize("seed", range(20))
def test_the_bound_reaches_the_full_tree_and_never_passes_it(kind, seed):
    assert_reaches_the_tree(kind(seed, scenarios=1 + seed % 4, stages=1 + seed // 5))


@pytest.mark.parametrize("seed", [96, 220, 358, 360])
def test_stages_that_the_first_cuts_leave_unbounded(seed):
    rng = np.random.default_rng(seed + 10**6)
    assert_reaches_the_tree(random_general(seed, int(rng.integers(1, 5)), int(rng.integers(1, 5))))


def test_selection_keeps_the_cuts_that_are_highest_at_some_point():
    rng, pool = np.random.default_rng(0), CutPool.empty(2)
    for _ in range(10):
        pool = pool.with_cuts(rng.normal(size=(4, 3)), rng.normal(size=(4, 2)))
    points = np.c_[pool.points, np.ones(40)]
    assert len(pool.selected()) < 20
    np.testing.assert_allclose((points @ pool.selected().T).max(1), (points @ pool.cuts.T).max(1))


@pytest.mark.parametrize(
    ("options", "status", "reason"),
    [
        ((), "stalled", "the bound stalled"),
        (("--gap", 0.05), "gap", "sampling error included"),
        (("--max-iterations", 3), "iteration_limit", "iteration limit"),
        (("--time-limit", 0), "time_limit", "time limit"),
    ],
)
def test_it_says_why_it_stopped_and_what_it_bounds(options, status, reason, tmp_path, capsys):
    summary = summary_of(tmp_path, "sddp", reference("every_key"), *options)
    printed = capsys.readouterr().out
    assert summary["status"] == status
    assert reason in printed
    assert "NO bound on the true problem" in printed
    assert summary["perfect_foresight"]["mean"] < summary["test"]["mean"]
