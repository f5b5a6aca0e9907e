"""One fit: progressive hedging, then the Newton finish, keeping the best bounds throughout."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from decomp.arrays import Floats
from decomp.control import Record, Status, Supervisor
from decomp.ph.finish import Finish, Waypoint
from decomp.ph.hedging import Hedging
from decomp.ph.problem import Incumbent, Problem
from decomp.ph.repair import Repair

WARM_UP = 2  # iterations before the finish; more cost more than they save it
# Seconds under which a resumed fit starts again, so as to follow the same path. That counts most
# at λ = 0, which has many optima and sets the weights of the other fits.
REPEATED, PILOT_REPEATED = 10.0, 300.0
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
    waypoint: Waypoint | None = None  # where the finish does


class Fitter:
    """Every fit starts from perfect foresight, so its result does not depend on the other λ."""

    def __init__(
        self,
        problem: Problem,
        state: FitState,
        stopping: Stopping,
        supervisor: Supervisor,
        examine: Callable[[Problem], None] = lambda problem: None,
    ) -> None:
        self._problem, self.state, self._stopping = problem, state, stopping
        self._supervisor, self._examine = supervisor, examine
        self._started = time.monotonic() - state.seconds
        self._alone: Hedging | None = None  # set once hedging is left to solve the problem itself
        self._finishing: Finish | None = None

    def run(self) -> FitState:
        state = self.state
        state.status = None
        if self._stopping.finish and not self._solved():
            hedging = self._start(None)
            if state.waypoint or self._warm_up(hedging):
                self._finish(hedging)
            self._alone = hedging if state.point is None or state.waypoint else None
        if not self._solved():
            self._hedge(self._alone or self._start(state.point))
        state.status = Status.OPTIMAL if self._solved() else self._limit()
        if self._solved():
            self._alone = state.point = state.waypoint = None
        return self.snapshot()

    def snapshot(self) -> FitState:
        """All ranks call this together."""
        state, team = replace(self.state, seconds=self._seconds), self._problem.training.team
        if self._alone is not None:
            state.point = team.concatenate(self._alone.point.T)
        if self._finishing is not None:
            state.waypoint = self._finishing.waypoint() or state.waypoint
        if team.broadcast(state.seconds) < (REPEATED if state.lam else PILOT_REPEATED):
            state.waypoint = None
        return state

    def _start(self, point: Floats | None) -> Hedging:
        hedging = Hedging(self._problem, None if point is None else self._own(point))
        if not hedging.solved:
            self._examine_once()
        return hedging

    def _own(self, table: Floats) -> Floats:
        """(all ranks' scenarios, blocks) → (blocks, this rank's scenarios)."""
        rows = self._problem.training.team.share(len(table))
        return table[rows.start : rows.stop].T

    def _warm_up(self, hedging: Hedging) -> bool:
        """Whether it ended within the limits. A resumed fit repeats it, but counts it once."""
        state, done = self.state, self.state.iterations
        state.iterations = 0
        while state.iterations < WARM_UP and not self._limit():
            self._iterate(hedging, 1e-3)
        complete, state.iterations = state.iterations == WARM_UP, max(state.iterations, done)
        return complete

    def _iterate(self, hedging: Hedging, tolerance: float) -> None:
        hedging.iterate(tolerance)
        self.state.iterations += 1
        self._record("hedging")

    def _finish(self, hedging: Hedging) -> None:
        """If time runs out, it leaves hedging at its last iterate."""
        if waypoint := self.state.waypoint:
            self._go_to(waypoint, hedging)
            hedging.settle(waypoint.mu)
        finish = self._finishing = Finish(
            self._problem, hedging.theta, hedging.y, self._stopping.gap
        )
        self._descend(finish, waypoint.mu if waypoint else None)
        self._finishing = self.state.waypoint = None
        if self._supervisor.out_of_time and (waypoint := finish.waypoint() or waypoint):
            self._go_to(waypoint, hedging)
            self.state.waypoint = waypoint

    def _descend(self, finish: Finish, mu: float | None) -> None:
        for steps in finish.rounds(mu):
            for lower, incumbent in steps:
                self._offer(lower, incumbent)
                self._record("finish")
                if self._solved() or self._supervisor.out_of_time:
                    return
            if math.isinf(self.state.upper - self.state.lower):
                self._examine_once()

    def _go_to(self, waypoint: Waypoint, hedging: Hedging) -> None:
        hedging.move_to(self._problem.rotated(waypoint.theta), self._own(waypoint.y))

    def _hedge(self, hedging: Hedging) -> None:
        self._alone, state = hedging, self.state
        due, repaired = state.iterations + 10, state.iterations + SUSPICIOUS // 2
        while not self._solved():
            if self._limit():
                self._raise_lower(hedging)
                self._repair(hedging)
                return
            if state.iterations >= due:
                # Repairs are dear, and cannot close the gap while the lower bound still climbs.
                gain = self._raise_lower(hedging)
                if gain < 3 * self._stopping.gap or state.iterations >= 2 * repaired:
                    self._repair(hedging)
                    repaired = state.iterations
                due = state.iterations + max(10, state.iterations // 5)
                continue
            gap = self._problem.training.gap(state.lower, state.upper)
            self._iterate(hedging, float(np.clip(gap * 1e-3, 1e-9, 1e-5)))

    def _raise_lower(self, hedging: Hedging) -> float:
        """Returns the relative gain."""
        before = self.state.lower
        self._offer(self._problem.lower_bound(hedging.y, solve=True), None)
        return self._problem.training.gap(before, self.state.lower)

    def _repair(self, hedging: Hedging) -> None:
        for incumbent in Repair(self._problem, hedging.theta).steps():
            self._offer(-math.inf, incumbent)
            self._supervisor.pause(self._task)
            if self._supervisor.out_of_time and self.state.incumbent:
                break
        self._record("hedging")
        if self.state.iterations >= SUSPICIOUS and math.isinf(self.state.upper - self.state.lower):
            self._examine_once()
        self._problem.subproblems.reset()  # the linked problem's duals are a poor start

    def _examine_once(self) -> None:
        examine, self._examine = self._examine, lambda problem: None
        examine(self._problem)

    def _offer(self, lower: float, incumbent: Incumbent | None) -> None:
        state = self.state
        if (upper := self._problem.objective(incumbent)) < state.upper:
            state.upper, state.incumbent = upper, incumbent
        state.lower = self._problem.training.uncrossed(max(state.lower, lower), state.upper)

    def _record(self, phase: str) -> None:
        state, seconds = self.state, self._seconds
        state.history.append(Record(phase, state.iterations, seconds, state.lower, state.upper))
        self._supervisor.pause(self._task, state.history[-1])

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def _task(self) -> str:
        return f"λ = {self.state.lam:g}"

    def _solved(self) -> bool:
        return self._problem.training.gap(self.state.lower, self.state.upper) <= self._stopping.gap

    def _limit(self) -> Status | None:
        if self._supervisor.out_of_time:
            return Status.TIME_LIMIT
        if self.state.iterations >= self._stopping.max_iterations:
            return Status.ITERATION_LIMIT
        return None
