"""A bundle of scenarios' programs, which an interior point method steps through together."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from decomp.arrays import Bools, Floats, Ints
from decomp.lp import newton
from decomp.lp.ldl import Elimination
from decomp.model.program import ProgramData, ScenarioProgram

REGULARISATION = 1e-9  # with less, rounding costs feasibility; with more, the last steps crawl
BOUNDARY = 0.995  # the share of the way to the boundary that a step may go
FEASIBLE = 1e-9  # the residual, in scaled units, that counts as zero
# A reduced cost that points to a missing bound makes the dual value −∞. Up to this size it is
# taken for rounding, and charged as if the bound lay ten times as far out as the variable.
DUAL_ROUNDING = 1e-8
MAX_ITERATIONS = 80
FEW = 16  # scenarios, for which a step costs little more than its calls


@dataclass(eq=False)
class Direction:
    """A Newton direction, and the products of slack and price that it aims for."""

    aim: Floats
    nodes: Floats  # the variables, then the rows' duals
    slack: Floats
    price: Floats
    fall: Floats  # (2, scenarios): one over the longest primal and dual steps


class Bundle:
    """An iterate for some scenarios, which are the last axis of every array."""

    def __init__(self, program: ScenarioProgram, data: ProgramData) -> None:
        self._program = program
        self.matrix, self.transposed = program.matrix, program.matrix.T
        self.states, self.data = len(program.blocks), data
        above, below = (np.flatnonzero(np.isfinite(b[:, 0])) for b in (data.lower, data.upper))
        order = np.argsort(np.r_[above, below], kind="stable")
        self.column = np.r_[above, below][order]
        self.sign = np.r_[np.ones(len(above)), -np.ones(len(below))][order]
        self.bound = np.vstack([data.lower[above], data.upper[below]])[order]
        self._point = np.zeros((sum(self.matrix.shape), len(data.constant)))
        self.x, self.duals = np.split(self._point, [len(data.cost)])
        self.slack, self.price, self._misfit = np.zeros((3, *self.bound.shape))
        self._residual = np.zeros_like(self._point)
        self.gradient, self.shortage = np.split(self._residual, [len(data.cost)])
        self._factors = np.zeros((0, 0))

    def __len__(self) -> int:
        return self.x.shape[1]

    def reset(self) -> None:
        self._point[:], self.price[:] = 0.0, 0.0
        # Near zero, but well inside any narrow range.
        margin = np.minimum((self.data.upper - self.data.lower) / 2, 1.0)
        self.x[:] = np.clip(0.0, self.data.lower + margin, self.data.upper - margin)
        # A dear variable starts at its bound, with the price that holds it there.
        push = self.sign[:, None] * self.data.cost[self.column]
        side, s = np.nonzero(push > 1)
        self.price[side, s], self.x[self.column[side], s] = push[side, s], self.bound[side, s]

    def centre(self, mu: float) -> None:
        """Move the slacks and prices onto the central path at μ, as near as may be."""
        room = self.sign[:, None] * (self.x[self.column] - self.bound)
        self.slack, self.price = newton.centred(np.maximum(room, 0) - self.price, mu)

    def linearise(
        self,
        elimination: Elimination,
        pull: Floats | float = 0.0,
        rho: Floats | float = 0.0,
        regularisation: float = REGULARISATION,
    ) -> None:
        """Find the residuals and factor the Newton system, for cost + pull·v + ρ/2 ‖v‖²."""
        np.subtract(self.data.cost, self.transposed @ self.duals, out=self.gradient)
        np.subtract(self.data.rhs, self.matrix @ self.x, out=self.shortage)
        diagonal = np.zeros_like(self.x)
        diagonal[: self.states] = rho
        self.gradient[: self.states] += pull + rho * self.x[: self.states]
        newton.linearise(
            self.column, self.sign, self.bound, self.x, self.slack, self.price,
            self.gradient, diagonal, self._misfit,
        )  # fmt: skip
        self._elimination = elimination
        if len(self._factors) != len(elimination.neighbour):
            self._factors = np.empty((len(elimination.neighbour), len(self)))
        elimination.factor(diagonal, regularisation, self._factors)

    def curvature(self) -> Floats:
        """The entries of W, in the order of `Elimination.curvature`."""
        return self._factors[self._elimination.curvature]

    def infeasibility(self) -> Floats:
        return np.maximum(largest(self.shortage), largest(self._misfit))

    def complementarity(self) -> Floats:
        return np.einsum("ks,ks->s", self.slack, self.price)

    def reduce(self, aim: Floats) -> Direction:
        """Begin a direction. Its first nodes hold the right-hand side for the linked states."""
        nodes = -self._residual
        newton.right_hand_side(
            self.column, self.sign, self.slack, self.price, self._misfit, aim, nodes
        )
        self._elimination.forward(self._factors, nodes)
        fall = np.zeros((2, len(self)))
        return Direction(aim, nodes, np.empty_like(aim), np.empty_like(aim), fall)

    def expand(self, step: Direction) -> Direction:
        """Complete a direction whose linked states have been given their steps."""
        self._elimination.backward(self._factors, step.nodes)
        newton.complete(
            self.column, self.sign, self.slack, self.price, self._misfit,
            step.aim, step.nodes, step.slack, step.price, step.fall,
        )  # fmt: skip
        return step

    def complementarity_after(self, step: Direction, primal: Floats, dual: Floats) -> Floats:
        total = np.zeros(len(self))
        newton.products(self.slack, self.price, step.slack, step.price, primal, dual, total)
        return total

    def advance(self, step: Direction, primal: Floats, dual: Floats) -> None:
        newton.advance(self.x, step.nodes[: len(self.x)], primal)
        newton.advance(self.duals, step.nodes[len(self.x) :], dual)
        newton.advance(self.slack, step.slack, primal)
        newton.advance(self.price, step.price, dual)

    def dual_value(self, pull: Floats) -> Floats:
        """At most each scenario's least cost + pull·v, by weak duality from the rows' duals."""
        data = self.data
        reduced = data.cost - self.transposed @ self.duals
        reduced[: self.states] += pull
        best = np.where(reduced > 0, data.lower, data.upper)
        rounding = np.isinf(best) & (np.abs(reduced) <= DUAL_ROUNDING)
        best[rounding] = np.sign(best[rounding]) * (1 + 10 * np.abs(self.x[rounding]))
        return data.constant + (data.rhs * self.duals).sum(axis=0) + (reduced * best).sum(axis=0)

    def primal_value(self, states: Floats) -> Floats:
        """The cost of the controls with these states; +∞ in a scenario where that is infeasible."""
        data, x = self.data, self.x.copy()
        x[: self.states] = states
        x = np.clip(x, data.lower, data.upper)
        shortage = np.abs(data.rhs - self.matrix @ x)
        error = np.maximum(largest(shortage), largest(x[: self.states] - states))
        # What the tolerance lets through is paid for at the rows' prices.
        cost = (
            data.constant + (data.cost * x).sum(axis=0) + (shortage * abs(self.duals)).sum(axis=0)
        )
        return np.where(error <= FEASIBLE * (1 + largest(data.rhs)), cost, np.inf)

    @np.errstate(all="ignore")  # an infeasible or unbounded scenario diverges
    def solve_apart(
        self,
        elimination: Elimination,
        pull: Floats,
        rho: Floats | float,
        tolerance: float,
        steps: int = MAX_ITERATIONS,
    ) -> Bools:
        """Solve each scenario's own program by Mehrotra's method; say which ones converged."""
        sides = max(len(self.column), 1)
        for left in range(steps, 0, -1):
            self.linearise(elimination, pull, rho)
            mu = self.complementarity() / sides
            solved = mu <= tolerance
            if solved.any():
                solved &= np.maximum(self.infeasibility(), largest(self.gradient)) <= tolerance
            moving = ~solved & (mu < 1e12) & (mu > 1e-30)
            if not moving.any():
                break
            if len(self) > FEW and 2 * moving.sum() < len(self):
                with self._apart(late := np.flatnonzero(moving)) as stragglers:
                    pull = pull.take(late, axis=1)
                    solved[late] = stragglers.solve_apart(elimination, pull, rho, tolerance, left)
                break
            predictor = self.expand(self.reduce(np.zeros_like(self.slack)))
            lengths = 1 / predictor.fall.clip(1)
            reached = self.complementarity_after(predictor, *lengths) / sides
            target = np.maximum(reached**3 / mu.clip(1e-100) ** 2, 0.1 * tolerance)
            # A predictor that is blocked early says little about the curvature further on.
            trust = (3 * lengths.min(axis=0)).clip(max=1)
            step = self.expand(self.reduce(target - trust * predictor.slack * predictor.price))
            primal, dual = moving / (step.fall / BOUNDARY).clip(1)
            self.advance(step, primal, dual)
        return solved

    @contextmanager
    def _apart(self, scenarios: Ints) -> Iterator["Bundle"]:
        """Some scenarios as a bundle of their own, so that the rest need not step with them."""
        part = Bundle(self._program, self.data.take(scenarios))
        pairs = (self._point, part._point), (self.slack, part.slack), (self.price, part.price)
        for whole, own in pairs:
            whole.take(scenarios, axis=1, out=own, mode="clip")
        yield part
        for whole, own in pairs:
            whole[:, scenarios] = own


def largest(values: Floats) -> Floats:
    """The largest magnitude in each scenario."""
    return np.maximum(values.max(axis=0, initial=0.0), -values.min(axis=0, initial=0.0))
