"""A primal-dual interior point method on the training problem, split by scenario.

The linked states are Ψθ throughout. Each rank eliminates its scenarios' other variables, and the
ranks sum and solve the system in θ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from decomp.arrays import Bools, Floats
from decomp.lp.batch import REGULARISATION, Batch, Direction
from decomp.ph.design import Design
from decomp.ph.schur import SchurSystem
from decomp.ph.subproblems import Subproblems
from decomp.ph.threshold import Threshold
from decomp.ph.working_set import CoefficientStep, WorkingSet

MAX_STEPS = 500
PATIENCE = 30  # steps allowed for halving the error, with up to LARGE scenarios
LARGE = 1000  # with more, some scenario blocks each step early, and progress is slower
LEAST_MU = 1e-13
DIVERGED = 1e10
CORRECTORS = 5
SHARE = 0.96  # of the way to the boundary that a step goes, until μ is CLOSE
LONG = 0.7  # a step's length from which it needs no corrector
CENTRING = 0.03  # a step's target over the μ that its predictor reaches
CLOSE = 1e-7  # μ from which the multipliers hardly move, and bounds are worth taking


@dataclass(frozen=True, eq=False)
class Step:
    scenarios: list[Direction]
    coefficients: CoefficientStep
    threshold: float
    primal: float  # the longest steps that keep the iterate interior, at most one
    dual: float
    mu: float  # for a predictor: after those steps


class InteriorPoint:
    """The iterate lives in the batches and the working set. Blocks past `linked` are free."""

    def __init__(
        self, subproblems: Subproblems, design: Design, working: WorkingSet, linked: int
    ) -> None:
        self.subproblems, self.design, self.working = subproblems, design, working
        self.linked, self._team = linked, subproblems.team
        self._elimination = subproblems.elimination(linked)
        self._threshold = None if subproblems.risk.neutral else Threshold(subproblems)
        # The barrier of a scenario is weighted by its probability, and a coefficient's by this.
        self.weight = 10 / subproblems.count
        # Start above the prices. A few scenarios come to bear most, which grow with the sample.
        prices = [np.abs(b.duals).sum(axis=0) / max(len(b.duals), 1) for b in subproblems.batches]
        self.first_mu = 10 * max(1.0, subproblems.count / 10, subproblems.expectation(prices))
        self.regularisation = REGULARISATION
        self.mu = self.primal_residual = self.dual_residual = np.inf
        self.stuck = False  # whether rounding has all but stopped the last step
        self.choose(working.contains)

    def choose(self, members: Bools) -> None:
        """Change the working set."""
        self.working.choose(members)
        self._carried = self.design.only(self.working.members, self.linked)
        self._system: SchurSystem | None = None

    @property
    def barrier(self) -> float:
        """The total weight of the barrier terms: the duality gap is this times μ."""
        return max(self.subproblems.sides + 2 * self.weight * len(self.working.split), 1.0)

    def centre(self, mu: float) -> None:
        """Step back into the interior, to about the central path at μ."""
        self.subproblems.split_at()
        self.subproblems.centre(mu)
        self.working.centre(mu * self.weight)
        self.stuck = False

    def objective(self) -> float:
        """Of the iterate, feasible or not."""
        cost = self.subproblems.measured([batch.costs() for batch in self.subproblems.batches])
        return cost + self.working.weights(self.working.theta)

    def multipliers(self) -> Floats:
        """y: what each scenario would pay to move its states off the rule, and its threshold."""
        y = np.zeros((len(self.design.start) - 1, len(self.design.probabilities)))
        for part, batch in self.subproblems:
            y[: self.linked, part] = batch.multipliers
        if not self._threshold:
            return y
        shares = np.concatenate([np.zeros(0), *(tail.share for tail in self.subproblems.tails)])
        return np.vstack([y, shares - self.subproblems.risk.weight])

    def descend(self, between: Callable[[Floats], None] | None = None) -> Iterator[None]:
        """Pause at each iterate until no progress is left. `between` may change the working set."""
        best, waited, slowness = np.inf, 0, max(1.0, self.subproblems.count / LARGE) ** 0.5
        for _ in range(int(MAX_STEPS * slowness)):
            self._linearise()
            error = self.mu + self.primal_residual
            if not error < DIVERGED:
                return
            yield
            best, waited = (error, 0) if error < best / 2 else (best, waited + 1)
            if waited > (PATIENCE * slowness if self.mu > 1e3 * LEAST_MU else 3):
                return
            self._factor()
            self._step()
            if between:
                between(self.multipliers())

    def _linearise(self) -> None:
        """Measure the iterate."""
        working, design = self.working, self._carried
        theta, slopes, measures = working.theta[working.members], np.zeros(len(design)), np.zeros(3)
        for part, batch in self.subproblems:
            design.spread(theta, part.start, batch.x)
            batch.linearise(self._elimination, regularisation=self.regularisation)
            design.collect(batch.multipliers, part.start, slopes)
            measures[0] += batch.complementarity @ design.probabilities[part]
            errors = batch.primal_residual.max(), batch.dual_residual.max()
            measures[1:] = np.maximum(measures[1:], errors)
        ranks = self._team.stack(measures)
        self._diagonal = working.linearise(self._team.sum(slopes)) + self.regularisation
        self.mu = (ranks[:, 0].sum() + (working.part * working.dual).sum()) / self.barrier
        self.primal_residual = ranks[:, 1].max()
        self.dual_residual = max(ranks[:, 2].max(), working.dual_residual())

    def _factor(self) -> None:
        subproblems = self.subproblems
        if self._system is None:
            stages = subproblems.program.block_stages[: self.linked]
            self._system = SchurSystem(
                self._carried, self._elimination.coupling, stages, self._team
            )
        system = self._system
        system.clear()

        def assemble() -> Iterator[None]:
            for part, batch in subproblems:
                batch.factor()
                yield from system.add(batch, part.start)

        subproblems.run(assemble())
        if self._threshold:
            self._threshold.factor(system, self._carried, self._diagonal)
        else:
            system.factor(self._diagonal, subproblems.run)

    def _step(self) -> None:
        """Take Mehrotra's step, corrected until it is long."""
        working = self.working
        predictor = self._direction(lambda _, batch: batch.predictor(), None)
        target = max(CENTRING * min(predictor.mu, self.mu), LEAST_MU)
        # A μ that runs ahead of the residual pins variables to the wrong bounds.
        target = max(target, min(self.mu / 2, self.primal_residual / 100))
        # Aim at w z = target − trust × dw dz. A predictor that is blocked early earns little trust.
        trust = min(1.0, 6 * (predictor.primal * predictor.dual) ** 0.5)
        cross = predictor.coefficients.part * predictor.coefficients.dual
        step = self._direction(
            lambda _, batch: batch.corrector(*_for_each(batch, target, trust)),
            target * self.weight - trust * cross,
        )
        # One corrector may shorten the step. The next makes up for it, so none is turned down.
        for _ in range(CORRECTORS):
            if min(step.primal, step.dual) > LONG:
                break
            step = self._recentred(step, target)
        share = SHARE if self.mu > CLOSE else 0.99
        primal, dual = share * step.primal, share * step.dual
        self.stuck = self.mu < CLOSE and max(primal, dual) < 0.01
        if working.weights.l2.any():
            primal = dual = min(primal, dual)
        for batch, direction in zip(self.subproblems.batches, step.scenarios, strict=True):
            batch.advance(direction, _for_each(batch, primal, dual))
        self.subproblems.threshold += primal * step.threshold
        for tail in self.subproblems.tails:
            tail.threshold = self.subproblems.threshold
        working.advance(step.coefficients, primal, dual)

    def _recentred(self, step: Step, target: float) -> Step:
        """Correct for what would go wrong in a much longer step."""
        primal, dual = (min(1.0, 5 * length + 0.1) for length in (step.primal, step.dual))
        mu = self.mu + (primal + dual) / 2 * (target - self.mu)
        return self._direction(
            lambda k, batch: batch.recentred(step.scenarios[k], (primal, dual, mu)),
            self.working.recentred(step.coefficients, primal, dual, mu * self.weight),
        )

    def _direction(self, begin: Callable[[int, Batch], Direction], aim: Floats | None) -> Step:
        """`aim` is the coefficients', or None for the predictor."""
        working, design, begun = self.working, self._carried, []
        rhs, own_aim = np.zeros(len(design)), 0 * working.part if aim is None else aim
        for k, (part, batch) in enumerate(self.subproblems):
            begun.append(begin(k, batch))
            design.collect(begun[-1].nodes, part.start, rhs)
        dtheta, threshold = self._solve(
            self._team.sum(rhs) + working.right_hand_side(own_aim), begun
        )
        coefficients = working.complete(own_aim, dtheta)
        fall, terms = working.fall(coefficients), np.zeros(4)
        # Backwards, so as to start with the batch that is still in the cache.
        for (part, batch), direction in reversed([*zip(self.subproblems, begun, strict=True)]):
            design.spread(dtheta, part.start, direction.nodes)
            if aim is None:
                terms += batch.predict(direction) @ design.probabilities[part]
            else:
                batch.complete(direction)
            fall = np.maximum(fall, direction.fall.max(axis=1))
        ranks = self._team.stack(np.concatenate([fall, terms]))
        primal, dual = 1 / ranks[:, :2].max(axis=0).clip(1.0)
        products = ranks[:, 2:].sum(axis=0) @ [1, primal, dual, primal * dual]
        mu = max(products + working.products(coefficients, primal, dual).sum(), 0) / self.barrier
        return Step(begun, coefficients, threshold, primal, dual, mu)

    def _solve(self, rhs: Floats, begun: list[Direction]) -> tuple[Floats, float]:
        """The steps in θ and in CVaR's threshold."""
        assert self._system is not None
        if not self._threshold:
            return self._system.solve(rhs), 0.0
        dtheta, threshold, shares = self._threshold.solve(rhs)
        for (part, _), tail, own in zip(
            self.subproblems, self.subproblems.tails, begun, strict=True
        ):
            tail.reweigh(own, shares[part])
        return dtheta, threshold


def _for_each(batch: Batch, *values: float) -> Floats:
    return np.array(values)[:, None].repeat(len(batch), axis=1)
