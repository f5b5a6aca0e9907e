"""One fit: progressive hedging, then the Newton finish, keeping the best bounds throughout."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from decomp.arrays import Floats
from decomp.control import Record, Status, Supervisor
from decomp.lp.pace import Overdue
from decomp.ph.finish import Finish, hedging_cost
from decomp.ph.hedging import Hedging, WarmStart
from decomp.ph.problem import Incumbent, Problem
from decomp.ph.repair import Repair

WARM_UP = 2  # iterations without which the finish does not start
WINDOW = 10  # iterations, at the least, over which hedging's progress is measured
NEWTON_GAIN = 0.7  # about how far a Newton step takes the logarithm of the error
# Seconds under which a resumed fit starts again, so as to follow the same path. That counts most
# at λ = 0, which has many optima and sets the weights of the other fits.
REPEATED, PILOT_REPEATED = 30.0, 300.0
SUSPICIOUS = 50  # iterations without both bounds, after which the problem itself is examined


@dataclass(frozen=True)
class Stopping:
    gap: float = 1e-6
    max_iterations: int = 1000  # of progressive hedging, for each λ
    finish: bool = True


@dataclass(eq=False)
class FitState:
    """What is known at one λ, in the minimising sense. It is also what a checkpoint holds."""

    lam: float
    status: Status | None = None  # None while the fit is under way
    lower: float = -math.inf
    upper: float = math.inf
    incumbent: Incumbent | None = None
    iterations: int = 0
    seconds: float = 0.0
    history: list[Record] = field(default_factory=list)
    point: Floats | None = None  # where progressive hedging goes on from, for all scenarios
    waypoint: WarmStart | None = None  # where the finish does
    rho: Floats | None = None  # that goes with `point`


class Fitter:
    """A fit starts from its `neighbour` on the path, or without one from perfect foresight."""

    def __init__(
        self,
        problem: Problem,
        state: FitState,
        stopping: Stopping,
        supervisor: Supervisor,
        examine: Callable[[Problem], None] = lambda problem: None,
        neighbour: WarmStart | None = None,
    ) -> None:
        self._problem, self.state, self._stopping = problem, state, stopping
        self._supervisor, self._examine, self._neighbour = supervisor, examine, neighbour
        self._pacer = problem.subproblems.answer_to(supervisor, f"λ = {state.lam:g}")
        self._started = time.monotonic() - state.seconds
        self._steps = sum(record.phase == "finish" for record in state.history)
        self._alone: Hedging | None = None  # set once hedging is left to solve the problem itself
        self._finishing: Finish | None = None
        self._tentative = self._given_up = False
        self.ending: WarmStart | None = None  # for the next fit, if this one is solved

    def run(self, tentative: bool = False) -> FitState:
        """A `tentative` fit gives up, with no status, if its finish fails."""
        state, self._tentative = self.state, tentative and self._stopping.finish
        state.status = None
        with suppress(Overdue):
            if not self._solved():
                self._solve()
        if not self._given_up:
            state.status = Status.OPTIMAL if self._solved() else self._limit()
        if self._solved():
            self._alone = state.point = state.rho = state.waypoint = None
        return self.snapshot()

    def snapshot(self) -> FitState:
        """All ranks call this together."""
        state, team = replace(self.state, seconds=self._seconds), self._problem.training.team
        if self._alone is not None:
            state.point, state.rho = team.concatenate(self._alone.point.T), self._alone.rho[:, 0]
        if self._finishing is not None:
            state.waypoint = self._finishing.warm_start() or state.waypoint
        if team.broadcast(state.seconds) < (REPEATED if state.lam else PILOT_REPEATED):
            state.waypoint = None
        return state

    def _solve(self) -> None:
        state, hedging = self.state, None
        if self._stopping.finish:
            hedging = self._start(state.waypoint or self._neighbour, state.waypoint is not None)
            if state.waypoint or self._warm_up(hedging):
                self._finish(hedging)
                if self._tentative and not (self._solved() or self._supervisor.out_of_time):
                    self._given_up = True
                    return
        if not self._solved():
            if state.point is not None and not state.waypoint:
                hedging = self._resume(state.point)
            self._hedge(hedging := hedging or self._start(self._neighbour))
        # Hedging's last iterate is smoother than the optimum, and a better start for the next λ.
        self.ending = hedging.warm_start() if hedging and self._solved() else None

    def _start(self, start: WarmStart | None, exactly: bool = False) -> Hedging:
        hedging = Hedging(self._problem, start)
        if start is not None and exactly:
            hedging.settle(start.mu, stiffness=10.0)
        elif start is not None:
            hedging.settle()
        if not (hedging.solved or self._tentative):
            self._examine_once()
        return hedging

    def _resume(self, point: Floats) -> Hedging:
        problem = self._problem
        blank = WarmStart(1.0, np.zeros(len(problem.training.design)), 0 * point, self.state.rho)
        hedging = Hedging(problem, blank)
        hedging.average(problem.subproblems.own(point))
        hedging.settle(1e-5)
        return hedging

    def _warm_up(self, hedging: Hedging) -> bool:
        """Hedge while that gains more than Newton steps of the same work would.

        Returns whether the finish may start. A resumed fit repeats this, but counts it once.
        """
        state, done, errors, due = self.state, self.state.iterations, [], 2 * WINDOW
        state.iterations = 0
        while not self._limit():
            self._iterate(hedging)
            errors.append(hedging.error)
            if len(errors) == due:
                window = max(WINDOW, due // 3)
                before, now = np.log(np.reshape(errors[-2 * window :], (2, -1)).mean(axis=1) + 1e-9)
                cost = window * hedging_cost(self._problem, hedging.theta)
                if not before - now > NEWTON_GAIN * cost:
                    break
                due += window
        complete = state.iterations >= WARM_UP and not self._supervisor.out_of_time
        if complete:
            self._offer(self._problem.lower_bound(hedging.y, solve=False), None)
            state.history[-1] = replace(state.history[-1], lower=state.lower)
        state.iterations = max(state.iterations, done)
        return complete

    def _iterate(self, hedging: Hedging) -> None:
        hedging.iterate()
        self.state.iterations += 1
        self._record("hedging")

    def _finish(self, hedging: Hedging) -> None:
        """Unless it solves the problem, it leaves hedging ready to go on."""
        state, resumed = self.state, self.state.waypoint
        finish = self._finishing = Finish(
            self._problem, hedging.theta, hedging.y, self._stopping.gap
        )
        self._descend(finish, resumed.mu if resumed else hedging.handover)
        self._finishing, reached = None, finish.warm_start() or resumed
        state.waypoint = reached if self._supervisor.out_of_time and not self._solved() else None
        if state.waypoint:
            hedging.move_to(state.waypoint)
        elif not (self._solved() or self._limit() or self._tentative):
            hedging.settle()

    def _descend(self, finish: Finish, mu: float) -> None:
        for steps in finish.rounds(mu):
            for lower, incumbent in steps:
                self._offer(lower, incumbent)
                self._steps += 1
                self._record("finish")
                if self._solved() or self._supervisor.out_of_time:
                    return
            if self._tentative and math.isinf(self.state.upper):
                return
            if math.isinf(self.state.upper - self.state.lower):
                self._examine_once()

    def _hedge(self, hedging: Hedging) -> None:
        """Hedging alone. A bound costs dozens of iterations, so they are taken ever more rarely."""
        self._alone, state, gap = hedging, self.state, self._stopping.gap
        due, repaired = state.iterations + SUSPICIOUS, -math.inf
        while not (self._solved() or self._limit()):
            self._iterate(hedging)
            if state.iterations >= due:
                with self._problem.subproblems.keeping():
                    # A repair cannot close the gap while the lower bound still climbs fast.
                    if self._raise_lower(hedging) < 3 * gap or state.iterations >= 3 * repaired:
                        self._repair(hedging)
                        repaired = state.iterations
                self._record("hedging")
                due = state.iterations + max(SUSPICIOUS, state.iterations // 3)
        if not self._solved():
            self._repair(hedging)
            self._raise_lower(hedging)
            self._record("hedging")

    def _raise_lower(self, hedging: Hedging) -> float:
        """Returns the relative gain."""
        before = self.state.lower
        self._offer(self._problem.lower_bound(hedging.y, solve=True), None)
        return self._problem.training.gap(before, self.state.lower)

    def _repair(self, hedging: Hedging) -> None:
        if self._solved():
            return
        repair = Repair(self._problem, hedging.theta)
        for incumbent in repair.steps(hedging.handover, self._stopping.gap / 20):
            self._offer(-math.inf, incumbent)
            self._pacer.pause()
            if self._supervisor.out_of_time and self.state.incumbent:
                break
        if self.state.iterations >= SUSPICIOUS and math.isinf(self.state.upper - self.state.lower):
            self._examine_once()

    def _examine_once(self) -> None:
        examine, self._examine = self._examine, lambda problem: None
        examine(self._problem)

    def _offer(self, lower: float, incumbent: Incumbent | None) -> None:
        state = self.state
        if (upper := self._problem.objective(incumbent)) < state.upper:
            state.upper, state.incumbent = upper, incumbent
        state.lower = self._problem.training.uncrossed(max(state.lower, lower), state.upper)

    def _record(self, phase: str) -> None:
        state = self.state
        count = self._steps if phase == "finish" else state.iterations
        state.history.append(Record(phase, count, self._seconds, state.lower, state.upper))
        self._pacer.pause(state.history[-1])

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._started

    def _solved(self) -> bool:
        return self._problem.training.gap(self.state.lower, self.state.upper) <= self._stopping.gap

    def _limit(self) -> Status | None:
        if self._supervisor.out_of_time:
            return Status.TIME_LIMIT
        if self.state.iterations >= self._stopping.max_iterations:
            return Status.ITERATION_LIMIT
        return None
