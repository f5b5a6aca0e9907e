import re
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest

import decomp
from tests.interface.test_models import random_parameter, store, tree

NOISE = np.linspace(-2, 2, 9)[:, None]


def chase(m, stage):
    """The state is best at |xi|, and pays for the distance from that."""
    m.x, m.miss = pyo.Var(bounds=(-9, 9)), pyo.Var()
    stage.state(m.x, 0)
    size = random_parameter(m, stage, "size")
    m.near = pyo.Constraint([-1, 1], rule=lambda m, side: m.miss >= side * (m.x - size))
    m.cost = pyo.Objective(expr=m.miss)


@pytest.fixture(scope="module")
def chasing():
    sources = {"x": {"signal": ["index"]}}
    model = decomp.compile_model(chase, 1, noise=["size", "index"], sources=sources)
    return model, np.dstack([abs(NOISE), NOISE])


@dataclass
class Magnitude:
    power: float = 1.0
    max_lag = 0

    def features(self, history):
        for source, z in history.items():
            yield f"|{source}|", 1, abs(z[:, -1]) ** self.power


class Triple:
    adaptive = False

    def weights(self, pilot):
        return np.full_like(pilot, 3.0), np.zeros_like(pilot)


def test_a_basis_and_a_penalty_of_ones_own(chasing):
    result = decomp.train_rule(*chasing, basis=Magnitude(), penalty=Triple(), lambdas=[0.01])
    # |index| is its deviation times |z|, so that is the one coefficient.
    assert result.rule.penalised == pytest.approx([NOISE.std()], rel=1e-5)
    assert result.chosen.upper_bound == pytest.approx(0.03 * NOISE.std(), rel=1e-4)
    assert [term.source for term in result.rule.table()] == ["intercept", "|signal|"]


def test_a_knot_fits_what_a_line_cannot(chasing):
    def cost(basis):
        return decomp.train_rule(*chasing, basis=basis, lambdas=[0]).chosen.upper_bound

    assert cost(decomp.PiecewiseLinear(knots=(0,))) == pytest.approx(0, abs=1e-6)
    assert cost(decomp.Polynomial()) == pytest.approx(abs(abs(NOISE) - 1).mean(), rel=1e-5)


def test_a_saved_rule_needs_the_same_basis_of_ones_own(chasing, tmp_path):
    result = decomp.train_rule(*chasing, basis=Magnitude(), lambdas=[0])
    decomp.save(result, tmp_path)
    policy = decomp.load_policy(tmp_path, basis=Magnitude())
    assert decomp.simulate(policy, chasing[1]).states[:, 0] == pytest.approx(abs(NOISE), abs=1e-5)
    with pytest.raises(decomp.InputError, match="uses the basis class Magnitude"):
        decomp.load_policy(tmp_path)
    with pytest.raises(decomp.InputError, match=r"other terms than Magnitude\(power=2\)"):
        decomp.load_policy(tmp_path, basis=Magnitude(2))


@pytest.mark.parametrize("method", ["rule", "sddp"])
def test_a_loaded_policy_decides_as_the_trained_one(method, tmp_path):
    model = decomp.compile_model(store, 4, discount_rate=0.1)
    train, new = np.random.default_rng(0).uniform(0, 4, (2, 20, 4))
    if method == "rule":
        basis = decomp.PiecewiseLinear(max_lag=1)
        result = decomp.train_rule(model, train, validation=new, basis=basis, lambdas=[0, 0.1])
    else:
        result = decomp.train_sddp(model, train, max_iterations=5)
    decomp.save(result, str(tmp_path / "run"))
    trained, loaded = (
        decomp.simulate(policy, new, "dual:balance")
        for policy in (result.policy, decomp.load_policy(tmp_path / "run"))
    )
    assert np.array_equal(trained.states, loaded.states)
    assert np.array_equal(trained["dual:balance"], loaded["dual:balance"])
    with pytest.raises(decomp.InputError, match="λ"):
        decomp.load_policy(tmp_path / "run", lam=5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"validation": np.ones((4, 3))}, "validation has the shape (4, 3, 1)"),
        ({"test": [[1, np.nan]]}, "test: scenario 1, stage 2 is not a finite"),
        ({"test": [[1, 2], [3]]}, "test: is not an array"),
        ({"lambdas": [-1]}, "lambdas must be"),
        ({"penalty": "laso"}, "unknown penalty 'laso'"),
        ({"tracking": "exact"}, "tracking must be"),
        ({"gap": np.nan}, "gap must"),
        ({"basis": decomp.Polynomial}, "an instance"),
        ({"basis": Magnitude(np.nan)}, "Magnitude: the feature '|xi|' must have one finite"),
        ({"basis": Magnitude(np.ones((2, 1)))}, "one finite value for each scenario"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(decomp.InputError, match=re.escape(message)):
        decomp.train_rule(decomp.compile_model(store, 2), tree([1], [2, 6]), **options)


def test_an_unknown_name_cannot_be_recorded():
    result = decomp.train_sddp(decomp.compile_model(store, 2), [[1, 2]])
    with pytest.raises(decomp.InputError, match="write 'dual:balance'"):
        decomp.simulate(result.policy, [[1, 2]], ["balance"])
    with pytest.raises(decomp.InputError, match=r"result\.policy"):
        decomp.simulate(result, [[1, 2]])


def test_importing_prints_nothing_and_starts_no_mpi():
    code = "import sys; from decomp import *; sys.exit('mpi4py.MPI' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=100)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


@pytest.mark.parametrize("seed", range(5))
def test_reduction_matches_forward_selection_by_brute_force(seed):
    rng = np.random.default_rng(seed)
    values, p = rng.lognormal(size=(40, 3, 2)) * [1, 1000], rng.dirichlet(np.ones(40))
    flat = values.reshape(40, -1)
    z = flat / np.sqrt(np.cov(flat.T, aweights=p, ddof=0).diagonal())
    distance = np.linalg.norm(z[:, None] - z, axis=2)
    kept = []
    for _ in range(7):
        kept.append(min(range(40), key=lambda s: p @ distance[[*kept, s]].min(axis=0)))
    kept.sort()
    reduced = decomp.reduce_scenarios(decomp.weighted(values, p), 7)
    assert np.array_equal(reduced.values, values[kept])
    assert reduced.probabilities == pytest.approx(np.bincount(distance[kept].argmin(axis=0), p))


def test_reduction_merges_repeats():
    reduced = decomp.reduce_scenarios([[1, 2], [1, 2], [1, 5], [1, 2]], 3)
    assert reduced.values[:, 1, 0].tolist() == [2, 5]
    assert reduced.probabilities.tolist() == [0.75, 0.25]
    assert len(decomp.reduce_scenarios(np.ones((5, 2)), 2)) == 1
