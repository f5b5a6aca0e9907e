"""SDDP's iterations, and when they stop."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from decomp.control import Record, Status, Supervisor, uncrossed
from decomp.errors import UnboundedError
from decomp.model.outcomes import Outcomes
from decomp.model.stage import Model
from decomp.sddp.cuts import CutPool
from decomp.sddp.passes import Passes
from decomp.sddp.start import first_policy

PATHS = 8  # in each forward pass
EVENNESS = 0.2  # so that rare outcomes are visited too
SMALL_TREE = 20_000  # leaves up to which the policy's cost is found exactly
CHECK_PATHS = 2000  # otherwise, from this many paths
PATIENCE = 50  # iterations for the cuts to make every stage bounded
STALL_WINDOW = 50  # iterations


@dataclass(frozen=True)
class SddpStopping:
    gap: float = 1e-6
    max_iterations: int = 500


@dataclass(frozen=True)
class Estimate:
    """The policy's mean cost when the stages are independent."""

    mean: float = math.inf
    margin: float = 0.0  # of a 95 % interval; zero if the whole tree was simulated


@dataclass(eq=False)
class SddpState:
    """In the minimising sense. It is also what a checkpoint holds."""

    pools: list[CutPool]
    status: Status | None = None
    bound: float = -math.inf
    estimate: Estimate = Estimate()
    seconds: float = 0.0
    history: list[Record] = field(default_factory=list)

    @property
    def iterations(self) -> int:
        return len(self.history)


class Sddp:
    def __init__(
        self,
        model: Model,
        outcomes: Outcomes,
        seed: int,
        supervisor: Supervisor,
        state: SddpState | None = None,
    ) -> None:
        self.state = state or SddpState([CutPool.empty(len(model.states))] * len(model.stages))
        self._started = time.monotonic() - self.state.seconds
        self._outcomes, self._seed, self._supervisor = outcomes, seed, supervisor
        self.policy = first_policy(model, outcomes)
        self._passes = Passes(self.policy, outcomes, self.state.pools, supervisor.team)
        self._exact = outcomes.leaves <= SMALL_TREE

    def run(self, stopping: SddpStopping) -> SddpState:
        self._supervisor.snapshot = lambda: self.state
        self.state.status = None
        while not (status := self._status(stopping)):
            self.iterate()
        if math.isinf(self.state.bound):
            self._refuse_unbounded()
        if not self._is_check(self.state.iterations):
            self._check()
        self.state.status = status
        self._supervisor.checkpoint()
        return self.state

    def iterate(self) -> None:
        state, number = self.state, self.state.iterations + 1
        paths = self._outcomes.draw(PATHS, (self._seed, 0, number), EVENNESS)
        self._passes.backward(self._passes.forward(paths)[0])
        # Each iteration's value is a bound, but dropping cuts can lower the next.
        state.bound = max(state.bound, self._passes.bound())
        stage = self._passes.unbounded_stage  # no cut can ever help the last one
        if stage == len(state.pools) or (stage and number >= PATIENCE):
            self._refuse_unbounded()
        upper = self._check().mean if self._is_check(number) else math.inf
        state.seconds = time.monotonic() - self._started
        state.history.append(Record("sddp", number, state.seconds, state.bound, upper))
        self._supervisor.pause("SDDP", state.history[-1])

    def _refuse_unbounded(self) -> None:
        raise UnboundedError.on_all_ranks(
            f"stage {self._passes.unbounded_stage} is unbounded, with what is known of the later "
            "stages: bound its states and the variables that pay"
        )

    def _is_check(self, number: int) -> bool:
        """Checks grow rarer, so that they take a small share of the time."""
        first = 2 if self._exact else 20
        return (
            number > 0
            and number % max(first, first * 2 ** (number // (4 * first)).bit_length()) == 0
        )

    def _check(self) -> Estimate:
        outcomes, seed = self._outcomes, (self._seed, 1, self.state.iterations)
        # Past the time limit, it may take only about as long as an iteration.
        most = (
            max(PATHS * len(outcomes.values[-1]), 50) if self._supervisor.out_of_time else math.inf
        )
        exact = self._exact and outcomes.leaves <= most
        paths = outcomes.tree() if exact else outcomes.draw(int(min(CHECK_PATHS, most)), seed)
        costs = self._passes.forward(paths)[1]
        estimate = Estimate(float(paths.probabilities @ costs))
        if not exact and math.isfinite(estimate.mean):
            estimate = replace(
                estimate, margin=float(1.96 * np.std(costs, ddof=1) / len(costs) ** 0.5)
            )
        self.state.estimate = estimate
        return estimate

    def _status(self, stopping: SddpStopping) -> Status | None:
        state = self.state
        if not state.history:
            return None  # one iteration at least, to have a bound
        size = max(abs(state.bound), 1e-3 * self.policy.unit)
        if self._exact:
            uncrossed(state.bound, state.history[-1].upper, size)
        # A sample mean under the bound is luck, so it cannot offset the margin.
        gap = max(state.history[-1].upper - state.bound, 0.0) + state.estimate.margin
        if math.isfinite(gap) and gap <= stopping.gap * size:
            return Status.OPTIMAL if self._exact else Status.GAP
        if not self._exact and state.iterations > STALL_WINDOW:
            gain = state.bound - state.history[-1 - STALL_WINDOW].lower
            if gain < min(10 * stopping.gap, 1e-4) * size and math.isfinite(state.estimate.mean):
                return Status.STALLED
        if self._supervisor.out_of_time:
            return Status.TIME_LIMIT
        return Status.ITERATION_LIMIT if state.iterations >= stopping.max_iterations else None
