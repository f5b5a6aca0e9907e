"""One fit: stopping it and going on, its stragglers, and the check on its bounds."""

import numpy as np
import pytest
from scipy import sparse

from decomp.control import Status, Supervisor
from decomp.errors import DecompError, InputError
from decomp.jobs.effort import effort
from decomp.jobs.rules import RuleOptions, start_path
from decomp.lp import apart, pace
from decomp.lp.batch import Pull
from decomp.lp.ldl import Elimination
from decomp.parallel import Team
from decomp.ph import finish, fit
from decomp.ph.fit import FitState, Fitter, Stopping
from decomp.ph.hedging import WarmStart
from decomp.ph.interior import InteriorPoint
from decomp.ph.path import Path, PathState
from decomp.ph.problem import Problem, Training
from decomp.problems.loading import Request, load
from decomp.rules.penalty import PENALTIES
from decomp.runs.archive import pack, unpack
from tests.solvers.test_known_optima import OPTIMA
from tests.support import reference

OPTIMUM = OPTIMA["cascade_small"][0]


def problem(lam, stream="train"):
    setup = load(Request(str(reference("cascade_small"))), Team()).setup(Team())
    training = Training(setup.model, getattr(setup, stream).scenarios, setup.basis, Team())
    ones = np.ones(len(training.terms))
    return Problem(training, lam * ones, 0 * ones)


class Impatient(Supervisor):
    """Runs out of time once the lower bound is within 0.1 % of the optimum."""

    def __init__(self, lam):
        super().__init__(Team())
        self.enough = 0.999 * OPTIMUM[lam]

    def pause(self, task, record=None):
        self.out_of_time |= record is not None and record.lower > self.enough


def solved(lam, state=None, supervisor=None):
    state = state or FitState(lam)
    return Fitter(problem(lam), state, Stopping(), supervisor or Supervisor(Team())).run()


@pytest.mark.parametrize("lam", [0, 10])
def test_a_long_finish_goes_on_from_where_it_stopped(lam, monkeypatch, tmp_path):
    monkeypatch.setattr(fit, "REPEATED", 0.0)
    monkeypatch.setattr(fit, "PILOT_REPEATED", 0.0)
    stopped = solved(lam, supervisor=Impatient(lam))
    assert stopped.status is Status.TIME_LIMIT
    assert stopped.lower < OPTIMUM[lam] < stopped.upper < 1.005 * OPTIMUM[lam]
    resumed = solved(lam, unpack(pack(stopped), FitState, tmp_path))
    assert resumed.status is Status.OPTIMAL and resumed.waypoint is None
    assert resumed.upper == pytest.approx(OPTIMUM[lam], rel=1e-6)
    assert len(resumed.history) - len(stopped.history) <= len(solved(lam).history) - 6


def test_a_short_finish_starts_again_and_follows_the_same_path(monkeypatch):
    monkeypatch.setattr(fit, "PILOT_REPEATED", np.inf)
    resumed = solved(0, solved(0, supervisor=Impatient(0)))
    assert np.array_equal(resumed.incumbent.coefficients, solved(0).incumbent.coefficients)


def test_a_rule_stays_sparse_if_its_mending_gets_stuck(monkeypatch):
    plain, centre, step, starts = solved(10), InteriorPoint.centre, InteriorPoint._step, []

    def noted(method, mu):
        starts.append(mu)
        centre(method, mu)

    def jammed_after_the_first_retreat(method):
        method.stuck = len(starts) == 2
        if not method.stuck:
            step(method)

    monkeypatch.setattr(finish, "islice", lambda steps, count: [])  # so that it must retreat
    monkeypatch.setattr(InteriorPoint, "centre", noted)
    monkeypatch.setattr(InteriorPoint, "_step", jammed_after_the_first_retreat)
    state = solved(10)
    assert len(starts) > 1 and state.status is Status.OPTIMAL
    assert np.array_equal(state.incumbent.coefficients != 0, plain.incumbent.coefficients != 0)


@pytest.mark.slow
def test_ten_times_the_scenarios_take_about_twice_the_newton_steps():
    steps = []
    for size in (150, 1500):
        setup = load(Request("case2", size, train_only=True), Team()).setup(Team())
        options = RuleOptions(PENALTIES["lasso"])
        (state,) = start_path(setup, options, Supervisor(Team())).run([10_000])
        assert state.status is Status.OPTIMAL
        steps.append(effort(state.history)["finish"].steps)
    assert steps[1] < 3 * steps[0]  # with Gondzio's corrector alone it is four times


def test_stragglers_end_where_they_would_have_in_the_batch(monkeypatch):
    def states():
        subproblems = problem(10, "test").subproblems
        subproblems.reset()
        assert subproblems.solve(
            Pull(0 * subproblems.states(), np.ones(30)), tolerance=1e-8, mu=1.0
        )
        return subproblems.states()

    separately = states()
    monkeypatch.setattr(apart, "FEW", np.inf)
    assert separately == pytest.approx(states(), abs=1e-7)


def test_a_wrong_bound_is_not_passed_off_as_convergence():
    wrong = FitState(10, lower=1.001 * OPTIMUM[10])
    with pytest.raises(DecompError, match="passes the upper bound"):
        solved(10, wrong)


def path(state=None, supervisor=None):
    training = problem(0).training
    made = Path(training, PENALTIES["lasso"], Stopping(), supervisor or Supervisor(Team()), state)
    made.weigh(None)
    return made


def test_a_path_that_is_resumed_starts_from_the_same_neighbours(tmp_path):
    saved = []
    whole = path(supervisor=Supervisor(Team(), save=lambda s: saved.append(pack(s)))).run([10, 100])
    state = unpack(saved[0], PathState, tmp_path)
    assert [fit.lam for fit in state.fits] == [100] and state.neighbour
    resumed = path(state).run([10, 100])
    assert np.array_equal(resumed[0].incumbent.coefficients, whole[0].incumbent.coefficients)


@pytest.mark.parametrize(
    "edited",
    [
        FitState(10, point=np.zeros((30, 29))),
        FitState(10, waypoint=WarmStart(1e-3, np.zeros(7), np.zeros((30, 30)))),
        FitState(10, point=np.zeros((30, 30)), rho=np.zeros(30)),
    ],
)
def test_a_checkpoint_of_the_wrong_width_is_refused(edited):
    with pytest.raises(InputError, match=r"checkpoint\.npz is damaged"):
        path(PathState([edited]))


def test_a_fit_ends_once_its_grace_is_over(monkeypatch):
    monkeypatch.setattr(pace, "GRACE", -1.0)
    fits = path(supervisor=Supervisor(Team(), time_limit=0)).run([10, 100])
    assert [(fit.status, fit.incumbent) for fit in fits] == 2 * [(Status.TIME_LIMIT, None)]


def test_each_phase_reports_its_own_steps_and_gap():
    state = solved(10)
    hedging, newton = effort(state.history).values()
    assert hedging.steps == state.iterations and hedging.steps + newton.steps == len(state.history)
    assert hedging.seconds + newton.seconds == pytest.approx(state.history[-1].seconds)
    assert newton.gap <= 1e-6 < hedging.gap < 1


@pytest.mark.parametrize("linked", [0, 12, 30])
def test_the_factors_solve_the_newton_system(linked):
    matrix, rng = problem(0).training.program.matrix, np.random.default_rng(linked)
    (height, width), dense, elimination = (
        matrix.shape,
        matrix.toarray(),
        Elimination(matrix, linked),
    )
    d, rhs = rng.uniform(0.1, 10, (width, 1)), rng.normal(size=(width + height, 1))
    system = np.block([[np.diag(d[:, 0]), -dense.T], [-dense, -1e-3 * np.eye(height)]])
    expected = np.linalg.solve(system, rhs)
    d[linked:], factors = 1 / d[linked:], np.empty((elimination.slots, 1))
    elimination.factor(d, 1e-3, factors)
    elimination.forward(d, factors, rhs)
    start, rows, _ = elimination.coupling
    entries = elimination.curvature(d, factors, range(linked))[:, 0]
    lower = sparse.csc_array((entries, rows, start), (linked, linked)).toarray()
    rhs[:linked] = np.linalg.solve(lower + np.tril(lower, -1).T, rhs[:linked])
    elimination.backward(d, factors, rhs)
    assert rhs == pytest.approx(expected, abs=1e-9)
