"""A batch of scenarios' programs, which an interior point method steps through together."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from decomp.arrays import Floats, Ints
from decomp.lp import newton
from decomp.lp.deviating import Deviating
from decomp.lp.ldl import Elimination
from decomp.model.program import ProgramData

REGULARISATION = 1e-9  # with less, rounding costs feasibility; with more, the last steps crawl
FEASIBLE = 1e-8  # the share of a row's own terms, plus a scaled unit, by which it may be missed
# A reduced cost that points to a missing or very far bound ruins the dual value. Up to this size it
# is taken for rounding, and charged as if the bound lay ten times as far out as the variable.
DUAL_ROUNDING = 1e-8
# Bounds that the noise brings together leave no interior, and their duals would grow without end.
# The iterate gets this much room between them; the bounds on the optimum use the true ones.
LEAST_RANGE = FEASIBLE / 5


@dataclass(eq=False)
class Direction:
    """A Newton direction, and the products of slack and dual that it aims for."""

    aim: Floats
    nodes: Floats  # the variables, then the rows' duals
    fall: Floats  # (2, scenarios): one over the longest primal and dual steps
    share: Floats | float = 0.0  # under risk: see `TailBatch`


@dataclass(frozen=True, eq=False)
class Pull:
    """linear·v + ρ/2 ‖v‖², which is added to the cost of the states v."""

    linear: Floats  # (blocks, scenarios)
    rho: Floats  # (blocks,)

    def take(self, scenarios: slice | Ints) -> "Pull":
        return Pull(self.linear[:, scenarios], self.rho)


class Batch:
    """An iterate for some scenarios, which are the last axis of every array."""

    def __init__(self, matrix: sparse.csc_array, states: int, data: ProgramData) -> None:
        self.matrix, self.states, self.data, self.cost = matrix, states, data, data.cost
        above, below = (np.flatnonzero(np.isfinite(b[:, 0])) for b in (data.lower, data.upper))
        order = np.argsort(np.r_[above, below], kind="stable")
        width, nodes, sides = matrix.shape[1], sum(matrix.shape), len(order)
        # One large array gets huge pages from NumPy, which take a quarter off a step.
        heights = np.cumsum([width] + 4 * [nodes] + 6 * [sides])
        parts = np.split(np.zeros((heights[-1], len(data.constant))), heights[:-1])
        self._diagonal, self._point, self._rhs = parts[:3]
        self._directions = [Direction(parts[5 + k], parts[3 + k], np.zeros(0)) for k in (0, 1)]
        sign = np.r_[np.ones(len(above)), -np.ones(len(below))]
        self.sides = newton.Sides(np.r_[above, below][order], sign[order], *parts[7:])
        room = (LEAST_RANGE - (data.upper - data.lower)).clip(0.0, LEAST_RANGE) / 2
        bounds = (data.lower - room)[above], (data.upper + room)[below]
        self.sides.bound[np.argsort(order)] = np.vstack(bounds)
        self.x, self.duals = np.split(self._point, [width])
        self.complementarity = np.zeros(len(self))
        self._factors = np.zeros((0, len(self)))
        self._deviating: dict[int, Elimination] = {}

    def __len__(self) -> int:
        return self.x.shape[1]

    @property
    def iterate(self) -> list[Floats]:
        """All the arrays that a step changes."""
        return [self._point, self.sides.slack, self.sides.dual]

    def take(self, scenarios: Ints) -> "Batch":
        """Some scenarios as a batch of their own, with no iterate yet."""
        return Batch(self.matrix, self.states, self.data.take(scenarios))

    def reset(self) -> None:
        data, sides = self.data, self.sides
        self._point[:], sides.dual[:] = 0.0, 0.0
        # Near zero, but well inside any narrow range.
        margin = np.minimum((data.upper - data.lower) / 2, 1.0)
        self.x[:] = np.clip(0.0, data.lower + margin, data.upper - margin)
        # A dear variable starts at its bound, with the dual that holds it there.
        push = sides.sign[:, None] * data.cost[sides.column]
        side, s = np.nonzero((push > 1) & (np.abs(sides.bound - self.x[sides.column]) < 1e4))
        sides.dual[side, s], self.x[sides.column[side], s] = push[side, s], sides.bound[side, s]

    def centre(self, mu: float) -> None:
        """Move the slacks and their duals onto the central path at μ, as near as may be."""
        sides = self.sides
        room = sides.sign[:, None] * (self.x[sides.column] - sides.bound)
        sides.slack[:], sides.dual[:] = newton.centred(np.maximum(room, 0) - sides.dual, mu)

    def linearise(
        self,
        elimination: Elimination,
        pull: Pull | None = None,
        regularisation: float = REGULARISATION,
    ) -> None:
        """Measure the iterate, and set up its Newton system."""
        self.elimination, self._regularisation = elimination, regularisation
        newton.residuals(elimination.matrix, self.cost, self.data.rhs, self._point, self._rhs)
        if deviations := self.data.deviations:
            if (linked := elimination.linked) not in self._deviating:
                self._deviating[linked] = Deviating(elimination, self.matrix, deviations)
            self.elimination = self._deviating[linked]
            deviations.add_transposed(self.duals, self._rhs)
            deviations.add_product(self.x, self._rhs[len(self.x) :])
        if pull:
            self._rhs[: self.states] -= pull.linear[: self.states]
            self._rhs[: self.states] -= pull.rho[: self.states, None] * self.x[: self.states]
        # y: what each scenario would pay to move its linked states.
        self.multipliers = np.empty((elimination.linked, len(self)))
        errors, rho = np.zeros((4, len(self))), pull.rho[: self.states] if pull else np.zeros(0)
        newton.linearise(
            self.sides, self.x, rho, regularisation,
            self._rhs, self._diagonal, self.multipliers, errors,
        )  # fmt: skip
        self.primal_residual = np.maximum(errors[0], largest(self._rhs[len(self.x) :]))
        self.dual_residual, self.complementarity = errors[1:3]

    def factor(self) -> None:
        if len(self._factors) != self.elimination.slots:
            self._factors = np.empty((self.elimination.slots, len(self)))
        self.elimination.factor(self._diagonal, self._regularisation, self._factors)

    def curvature(self, blocks: range) -> Floats:
        """Some columns of W, in the order of `Elimination.coupling`."""
        return self.elimination.curvature(self._diagonal, self._factors, blocks)

    def predictor(self) -> Direction:
        """Begin the direction that aims at μ = 0.

        The first nodes of a direction that is begun hold the right-hand side for the linked states.
        """
        return self._reduce(self._fresh(0))

    def corrector(self, target: Floats, trust: Floats) -> Direction:
        """Begin a direction to μ = target, trusting so much of the last predictor's curvature."""
        step = self._fresh(0)
        newton.correct(self.sides, target, trust, step.aim, step.nodes)
        return self._reduce(step)

    def recentred(self, before: Direction, trial: newton.Trial) -> Direction:
        """Begin a direction that can be followed further."""
        step = self._fresh(int(before is self._directions[0]))
        newton.recentre(self.sides, before.nodes, before.aim, trial, step.aim, step.nodes)
        return self._reduce(step)

    def predict(self, step: Direction) -> Floats:
        """Complete the predictor. After steps of lengths a and b, Σ w z is (1, a, b, ab) · this."""
        self._substitute(step)
        newton.predict(
            self.sides, step.nodes, step.aim, step.fall, sums := np.zeros_like(step.fall)
        )
        return np.array([self.complementarity, sums[0], -self.complementarity - sums[0], sums[1]])

    def complete(self, step: Direction) -> Direction:
        """Complete a corrector whose linked states have been given their steps."""
        self._substitute(step)
        newton.measure(self.sides, step.nodes, step.aim, step.fall)
        return step

    def advance(self, step: Direction, lengths: Floats) -> None:
        """`lengths` is (primal and dual, scenarios)."""
        newton.advance(self.sides, len(self.x), step.nodes, step.aim, lengths, self._point)

    def links_after(self, step: Direction, pull: Pull, length: Floats) -> Floats:
        """What the pull acts on, after so much of the step."""
        return self.x[: self.states] + length * step.nodes[: self.states]

    def _fresh(self, which: int) -> Direction:
        step = self._directions[which]
        step.nodes[:], step.fall = self._rhs, np.zeros((2, len(self)))
        return step

    def _reduce(self, step: Direction) -> Direction:
        self.elimination.forward(self._diagonal, self._factors, step.nodes)
        return step

    def _substitute(self, step: Direction) -> None:
        self.elimination.backward(self._diagonal, self._factors, step.nodes)

    def costs(self) -> Floats:
        """Of the iterate, feasible or not."""
        return self.data.constant + np.einsum("js,js->s", self.data.cost, self.x)

    def worth(self, prices: Floats) -> Floats:
        """Aᵀ prices, with each scenario's own matrix."""
        worth = self.matrix.T @ prices
        if self.data.deviations:
            self.data.deviations.add_transposed(prices, worth)
        return worth

    def dual_value(self, y: Floats, density: Floats | float = 1.0) -> Floats:
        """At most each scenario's least density × cost + y·v, by weak duality from the rows:

        rhs·λ + Σ_j min over x_j's bounds of reduced_j x_j,  reduced = density × cost + y − Aᵀλ
        """
        data = self.data
        reduced = density * data.cost - self.worth(self.duals)
        reduced[: self.states] += y
        best = np.where(reduced > 0, data.lower, data.upper)
        rounding = (np.abs(best) > 1e3 * (1 + np.abs(self.x))) & (np.abs(reduced) <= DUAL_ROUNDING)
        best[rounding] = np.sign(best[rounding]) * (1 + 10 * np.abs(self.x[rounding]))
        terms = np.vstack([density * data.constant, data.rhs * self.duals, reduced * best])
        # Huge multipliers cancel, within a scenario or between them, and leave their rounding.
        return terms.sum(axis=0) - newton.ROUNDING * np.abs(terms).sum(axis=0)

    def primal_value(self, states: Floats) -> Floats:
        """The cost of the controls with these states; +∞ in a scenario where that is infeasible."""
        data, x = self.data, self.x.copy()
        x[: self.states] = states
        x = np.clip(x, data.lower, data.upper)
        activity = self.matrix @ x
        if data.deviations:
            data.deviations.add_product(x, activity)
        residual = np.abs(data.rhs - activity)
        error = np.maximum(
            largest(residual / (1 + abs(self.matrix) @ np.abs(x))),
            largest((x[: self.states] - states) / (1 + np.abs(states))),
        )
        # What the tolerance lets through is paid for at the rows' prices.
        cost = (
            data.constant + (data.cost * x).sum(axis=0) + (residual * abs(self.duals)).sum(axis=0)
        )
        return np.where(error <= FEASIBLE, cost, np.inf)


def largest(values: Floats) -> Floats:
    """The largest magnitude in each scenario."""
    return np.maximum(values.max(axis=0, initial=0.0), -values.min(axis=0, initial=0.0))
