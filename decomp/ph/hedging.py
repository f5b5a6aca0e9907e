"""Progressive hedging, with disagreement measured in the states and not in the coefficients.

A scenario is not solved anew in each iteration. It keeps to its central path, by one Newton step,
at a μ that falls with the disagreement.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from decomp.arrays import Floats
from decomp.lp import apart
from decomp.lp.batch import Pull
from decomp.ph.problem import Problem

RELAXATION = 1.6
STIFFNESS = 5.0  # the first ρ, in units of a state's marginal value over its range
BALANCE = 2.0  # ρ is moved so that the primal residual is this times the targets' step
BALANCE_EVERY = 5  # iterations
REACH = 100.0  # the factor by which ρ may leave its first value
SMOOTHING = 10.0  # μ over the error
COOLING = 0.85, 0.99  # the least and the most of μ that an iteration keeps
WARMEST = 0.1  # the μ that it starts at, unless the scenarios turn out to be blocked there
BLOCKED = 0.1  # the mean share of a step, under which the scenarios fall behind their multipliers
HANDOVER = 150.0  # an interior point method's first μ, over the error
ROUGH = 0.1  # the tolerance of the solves that start it
COLD = 100.0  # the μ that they start at


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Enough of an iterate to find it again, at a twentieth of its size."""

    mu: float
    theta: Floats  # unrotated
    y: Floats  # (all ranks' scenarios, links)
    rho: Floats | None = None  # (links,)
    threshold: float = 0.0  # CVaR's


class Hedging:
    """θ, its targets Ψθ and the multipliers y. Together they are `point` = Ψθ + y/ρ.

    Vectors are (links, this rank's scenarios). The *links* are the blocks, and then under risk the
    threshold, which the scenarios must agree on too.
    """

    def __init__(self, problem: Problem, start: WarmStart | None = None) -> None:
        self._problem, self._subproblems = problem, problem.subproblems
        self._blocks, self._probabilities = (
            len(problem.design.start) - 1,
            problem.design.probabilities,
        )
        self.iterations, self.error, self.mu = 0, np.inf, WARMEST
        self._lengths = np.ones(len(self._probabilities))  # of each scenario's last step
        self.solved = True  # false if some scenario failed on its own
        if start is None or start.rho is None:
            self._start_from_foresight()
        else:
            self.rho = start.rho[:, None]
        if start is not None:
            self.move_to(start)
        self._first_rho = self.rho

    @property
    def point(self) -> Floats:
        return self.targets + self.y / self.rho

    @property
    def handover(self) -> float:
        """The μ from which an interior point method on the whole problem can make up the rest."""
        return max(HANDOVER * self.error, self.mu)

    def warm_start(self) -> WarmStart:
        """All ranks call this together."""
        theta, y = self._problem.unrotated(self.theta), self._subproblems.team.concatenate(self.y.T)
        return WarmStart(self.mu, theta.copy(), y, self.rho[:, 0], self._threshold)

    def move_to(self, start: WarmStart) -> None:
        """Take its θ and y. The scenarios stay behind until they are settled."""
        self.theta, self._threshold = self._problem.rotated(start.theta), start.threshold
        self.targets, self.y, self.mu = self._targets(), self._subproblems.own(start.y), start.mu

    def settle(self, tolerance: float = ROUGH, stiffness: float = 1.0) -> None:
        """Solve the scenarios from nothing, as far as the tolerance."""
        self._subproblems.reset()
        self._subproblems.split_at(self._threshold, self.y)
        self.solved = self._subproblems.solve(self._pull(stiffness), tolerance, mu=COLD)
        self.mu, self._lengths[:] = min(tolerance, WARMEST), 1.0
        self._subproblems.centre(self.mu)

    def iterate(self) -> None:
        subproblems, before = self._subproblems, self.targets
        pull, states = self._pull(), np.empty_like(before)

        def steps() -> Iterator[None]:
            for part, batch in subproblems:
                own = pull.take(part), self.mu, self._lengths[part]
                states[:, part], self._lengths[part] = apart.follow(
                    batch, subproblems.elimination(0), *own
                )
                yield

        subproblems.run(steps())
        self.iterations += 1
        if not all(subproblems.team.gather(np.isfinite(states).all())):
            self.settle()
            return
        self.average(self.point + RELAXATION * (states - before))
        self._adapt(states - self.targets, self.targets - before)

    def average(self, point: Floats) -> None:
        """The proximal step, which takes the place of the textbook's mean; then the multipliers."""
        problem, blocks = self._problem, self._blocks
        self.theta = problem.proximal(point, problem.weights, self.rho[:blocks, 0], self.theta)
        if len(point) > blocks:
            self._threshold = self._subproblems.expectation([point[blocks]])
        self.targets = self._targets()
        self.y = self.rho * (point - self.targets)

    def _adapt(self, residual: Floats, step: Floats) -> None:
        """Set μ by the error: what disagreement may cost, for each side. Balance each link's ρ."""
        terms = np.array([np.abs(self.y * residual), residual**2, step**2]) @ self._probabilities
        priced, primal, dual = self._subproblems.team.sum(terms)
        total = priced.sum() + self.rho[:, 0] @ (primal + dual)
        self.error = float(total) / max(self._subproblems.sides, 1)
        self._follow_error()
        if self.iterations % BALANCE_EVERY == 0:
            ratio = (np.sqrt(primal) + 1e-6) / (BALANCE * np.sqrt(dual) + 1e-6)
            # The changes die away, as convergence needs.
            change = np.sqrt(ratio).clip(0.5, 2.0)[:, None] ** (1 / (1 + self.iterations / 50) ** 2)
            self.rho = np.clip(self.rho * change, self._first_rho / REACH, self._first_rho * REACH)

    def _follow_error(self) -> None:
        """μ falls towards SMOOTHING × error. Rising with it too would keep the error up."""
        wanted = SMOOTHING * self.error
        if wanted > 2 * self.mu and self._subproblems.expectation([self._lengths]) < BLOCKED:
            # The path bends too sharply here to be followed, and y would grow without end.
            self.mu, self._lengths[:] = wanted, 1.0
            self._subproblems.centre(wanted)
        else:
            self.mu = max(self.mu * float(np.clip(wanted / self.mu, *COOLING)), 1e-12)

    def _targets(self) -> Floats:
        targets = self._problem.design.targets(self.theta)
        last = np.full((len(self.rho) - self._blocks, targets.shape[1]), self._threshold)
        return np.vstack([targets, last])

    def _pull(self, stiffness: float = 1.0) -> Pull:
        rho = stiffness * self.rho
        return Pull(self.y - rho * self.targets, rho[:, 0])

    def _start_from_foresight(self) -> None:
        subproblems, blocks = self._subproblems, self._blocks
        subproblems.reset()
        # A slight pull to zero keeps the states finite.
        slight = Pull(np.zeros((blocks, len(self._probabilities))), np.full(blocks, 1e-4))
        self.solved = subproblems.solve(slight, ROUGH, mu=COLD)
        point, self.rho = np.nan_to_num(subproblems.states()), self._automatic_rho()
        self.theta, self._threshold = np.zeros(len(self._problem.design)), 0.0
        if not (risk := subproblems.risk).neutral:
            costs = np.nan_to_num(subproblems.everyone([b.costs() for b in subproblems.batches]))
            # Shares range up to weight / tail, while the costs range over their spread.
            spread = max(float(np.std(costs)), 1e-3 * np.abs(costs).max(), 1e-2)
            self.rho = np.vstack([self.rho, [STIFFNESS * risk.weight / spread]])
            point = np.vstack([point, np.full(point.shape[1], np.quantile(costs, 1 - risk.tail))])
        self.average(point)
        self.y = np.zeros_like(point)
        subproblems.split_at(self._threshold, self.y)
        subproblems.centre(WARMEST)

    def _automatic_rho(self) -> Floats:
        """(blocks, 1), from how much each state moves and is worth under perfect foresight."""
        subproblems, program = self._subproblems, self._problem.training.program
        states, blocks, state = subproblems.states(), self._blocks, program.block_states
        worth = abs(program.matrix[:, :blocks]).T @ np.abs(subproblems.duals()) / 2
        moments = subproblems.team.sum(np.array([worth, states, states**2]) @ self._probabilities)
        # Each is taken over all the stages of a state.
        stages = np.bincount(state)[state]
        worth, mean, square = (
            np.bincount(state, m)[state] / stages for m in np.nan_to_num(moments)
        )
        extent = 3 * np.sqrt(np.maximum(square - mean**2, 0.0))
        # The floors, against values that the scaling made near one, serve idle or worthless states.
        worth = np.maximum(worth, 0.1 * max(worth.mean() if blocks else 0.0, 0.1))
        return (STIFFNESS * worth / np.maximum(extent, 0.05))[:, None]
