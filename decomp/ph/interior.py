"""A primal-dual interior point method on the training problem, split by scenario.

The linked states are Ψθ throughout. Each rank eliminates its scenarios' other variables, the
ranks sum the system in θ, and all solve it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from decomp.arrays import Bools, Floats
from decomp.lp import newton
from decomp.lp.bundle import REGULARISATION, Bundle, Direction
from decomp.ph import schur
from decomp.ph.design import Design
from decomp.ph.subproblems import Subproblems
from decomp.ph.working_set import CoefficientStep, WorkingSet

MAX_STEPS = 500
PATIENCE = 30  # steps allowed for halving the error
LEAST_MU = 1e-13
DIVERGED = 1e10
CORRECTORS = 3
CLOSE = 1e-7  # μ from which the multipliers hardly move, and bounds are worth taking


@dataclass(frozen=True, eq=False)
class Step:
    scenarios: list[Direction]
    coefficients: CoefficientStep
    primal: float  # the longest steps that keep the iterate interior, at most one
    dual: float


class InteriorPoint:
    """The iterate lives in the bundles and the working set. Blocks past `linked` are free."""

    def __init__(
        self, subproblems: Subproblems, design: Design, working: WorkingSet, linked: int
    ) -> None:
        self.subproblems, self.design, self.working = subproblems, design, working
        self.linked, self._team = linked, subproblems.team
        self._elimination = subproblems.elimination(linked)
        self._sides = max(
            self._team.gather(max((len(b.column) for _, b in subproblems), default=0))
        )
        # The barrier of a scenario is weighted by its probability, and a coefficient's by this.
        self.weight = 10 / subproblems.count
        # Start above the prices. A few scenarios come to bear most, which grow with the sample.
        prices = [np.abs(b.duals).sum(axis=0) / max(len(b.duals), 1) for _, b in subproblems]
        self.first_mu = max(1.0, subproblems.count / 10, subproblems.expectation(prices))
        self.regularisation = REGULARISATION
        self.mu = self.infeasibility = self.dual_infeasibility = np.inf
        self.choose(working.contains)

    def choose(self, members: Bools) -> None:
        """Change the working set."""
        self.working.choose(members)
        chosen = self.working.members
        self._start = np.searchsorted(self.design.block[chosen], np.arange(self.linked + 1))
        self._columns = [self.design.columns(chosen, part) for part, _ in self.subproblems]
        stages = self.subproblems.program.block_stages[: self.linked]
        self._system = schur.SchurSystem(self._elimination, self._start, stages)

    @property
    def barrier(self) -> float:
        """The total weight of the barrier terms: the duality gap is this times μ."""
        return max(self._sides + 2 * self.weight * len(self.working.split), 1.0)

    def centre(self, mu: float) -> None:
        """Step back into the interior, to about the central path at μ."""
        for _, bundle in self.subproblems:
            bundle.centre(mu)
        self.working.centre(self.working.split, mu * self.weight)

    def objective(self) -> float:
        """Of the iterate, feasible or not."""
        costs = [
            b.data.constant + np.einsum("js,js->s", b.data.cost, b.x) for _, b in self.subproblems
        ]
        return self.subproblems.expectation(costs) + self.working.weights(self.working.theta)

    def multipliers(self) -> Floats:
        """y: what each scenario would pay to move its states off the rule."""
        y = -self.subproblems.join(
            [b.gradient for _, b in self.subproblems], len(self.design.start) - 1
        )
        y[self.linked :] = 0.0
        return y

    def descend(self, between: Callable[[Floats], None] | None = None) -> Iterator[None]:
        """Pause at each iterate until no progress is left. `between` may change the working set."""
        best, waited = np.inf, 0
        for _ in range(MAX_STEPS):
            self.linearise()
            error = self.mu + self.infeasibility
            if not error < DIVERGED:
                return
            yield
            best, waited = (error, 0) if error < best / 2 else (best, waited + 1)
            if waited > (PATIENCE if self.mu > 1e3 * LEAST_MU else 3):
                return
            self.step()
            if between:
                between(self.multipliers())

    def linearise(self) -> None:
        """Measure the iterate, and factor its Newton system."""
        working, members = self.working, self.working.members
        slopes, measures = np.zeros(len(members)), np.zeros(3)
        self._system.clear()
        for (part, bundle), columns in zip(self.subproblems, self._columns, strict=True):
            weights = self.subproblems.probabilities[part]
            schur.spread(self._start, columns, working.theta[members], bundle.x)
            bundle.linearise(self._elimination, regularisation=self.regularisation)
            self._system.add(columns, bundle.curvature() * weights)
            schur.collect(self._start, columns, bundle.gradient, -weights, slopes)
            measures[0] += bundle.complementarity() @ weights
            errors = (
                bundle.infeasibility().max(),
                np.abs(bundle.gradient[self.linked :]).max(initial=0),
            )
            measures[1:] = np.maximum(measures[1:], errors)
        ranks = self._team.stack(np.r_[measures, slopes])
        self._system.factor(
            working.linearise(ranks[:, 3:].sum(axis=0)) + self.regularisation, self._team
        )
        self.mu = (ranks[:, 0].sum() + (working.part * working.price).sum()) / self.barrier
        self.infeasibility = ranks[:, 1].max()
        self.dual_infeasibility = max(ranks[:, 2].max(), working.infeasibility())

    def step(self) -> None:
        """Take Mehrotra's step with Gondzio's correctors."""
        bundles = self.subproblems.bundles
        predictor = self._direction(
            (np.zeros_like(b.slack) for b in bundles), 0 * self.working.part
        )
        target = max(
            self.mu * min(self._mu_after(predictor) / max(self.mu, 1e-100), 1.0) ** 3, LEAST_MU
        )
        own = predictor.coefficients
        step = self._direction(
            (target - d.slack * d.price for d in predictor.scenarios),
            target * self.weight - own.part * own.price,
        )
        for _ in range(CORRECTORS):
            if min(step.primal, step.dual) > 0.8:
                break
            corrected = self._corrected(step, target)
            if corrected.primal + corrected.dual < 1.01 * (step.primal + step.dual):
                break
            step = corrected
        share = 0.93 if self.mu > CLOSE else 0.99  # of the way to the boundary
        primal, dual = share * step.primal, share * step.dual
        if self.working.weights.l2.any():
            primal = dual = min(primal, dual)
        for bundle, direction in zip(bundles, step.scenarios, strict=True):
            bundle.advance(direction, np.full(len(bundle), primal), np.full(len(bundle), dual))
        self.working.advance(step.coefficients, primal, dual)

    def _corrected(self, step: Step, target: float) -> Step:
        """Uses up the step's aims."""
        primal, dual = (min(1.0, 1.5 * length + 0.1) for length in (step.primal, step.dual))

        def recentred(b: Bundle, d: Direction) -> Floats:
            newton.recentre(b.slack, b.price, d.slack, d.price, primal, dual, target, d.aim)
            return d.aim

        working, own = self.working, step.coefficients
        newton.recentre(
            working.part, working.price, own.part, own.price,
            primal, dual, target * self.weight, own.aim,
        )  # fmt: skip
        return self._direction(map(recentred, self.subproblems.bundles, step.scenarios), own.aim)

    def _direction(self, aims: Iterable[Floats], aim: Floats) -> Step:
        """Each bundle's aims are made as it is reached, so that its arrays are still in cache."""
        rhs, begun = np.zeros(len(self.working.members)), []
        for (part, bundle), columns, own in zip(self.subproblems, self._columns, aims, strict=True):
            direction, weights = bundle.reduce(own), self.subproblems.probabilities[part]
            schur.collect(self._start, columns, direction.nodes, weights, rhs)
            begun.append((bundle, columns, direction))
        dtheta = self._system.solve(self._team.sum(rhs) + self.working.right_hand_side(aim))
        coefficients = self.working.complete(aim, dtheta)
        falls = [self.working.fall(coefficients)]
        for bundle, columns, direction in reversed(begun):
            schur.spread(self._start, columns, dtheta, direction.nodes)
            falls.append(bundle.expand(direction).fall.max(axis=1))
        primal, dual = 1 / self._team.stack(np.max(falls, axis=0)).max(axis=0).clip(1.0)
        return Step([direction for *_, direction in begun], coefficients, primal, dual)

    def _mu_after(self, step: Step) -> float:
        sums = [
            b.complementarity_after(d, np.full(len(b), step.primal), np.full(len(b), step.dual))
            for b, d in zip(self.subproblems.bundles, step.scenarios, strict=True)
        ]
        own = self.working.products(step.coefficients, step.primal, step.dual).sum()
        return (self.subproblems.expectation(sums) + own) / self.barrier
