"""The coefficients that the interior point method carries, and their share of its arithmetic."""

from dataclasses import dataclass

import numpy as np

from decomp.arrays import Bools, Floats, Ints
from decomp.ph.proximal import Weights

SIGNS = np.array([[1.0], [-1.0]])


@dataclass(frozen=True, eq=False)
class CoefficientStep:
    aim: Floats
    theta: Floats
    part: Floats
    price: Floats


class WorkingSet:
    """The `members` may be non-zero; all other coefficients are held at zero.

    A member with an L1 weight is *split*: θ = part[0] − part[1], with both parts positive. Their
    prices tend to l1 ∓ the slope, where the slope is Σ p Ψᵀy less the ridge term's own.
    """

    def __init__(self, weights: Weights, theta: Floats, members: Bools) -> None:
        self.weights = weights
        self.theta = np.where(members, theta, 0.0)
        self._part, self._price = np.ones((2, 2, len(theta)))
        self.choose(members)

    def choose(self, members: Bools) -> None:
        self.contains = members
        self.members: Ints = np.flatnonzero(members)
        self._is_split = self.weights.l1[self.members] > 0
        self.split: Ints = self.members[self._is_split]
        self.theta[~members] = 0.0

    @property
    def part(self) -> Floats:
        return self._part.take(self.split, axis=1)

    @property
    def price(self) -> Floats:
        return self._price.take(self.split, axis=1)

    def centre(self, coefficients: Ints, mu: float) -> None:
        """Give split members parts and prices whose products are μ, leaving θ as it is."""
        l1, theta = self.weights.l1[coefficients], self.theta[coefficients]
        # On the central path θ = μ/(l1 − slope) − μ/(l1 + slope); solve that for the slope.
        ratio = np.abs(theta) * l1 / mu
        root = np.sqrt(1 + ratio**2)
        small = l1 * (1 + 1 / (root + ratio)) / (1 + root)
        price = np.where(SIGNS * theta > 0, small, 2 * l1 - small)
        self._price[:, coefficients], self._part[:, coefficients] = price, mu / price

    def linearise(self, slopes: Floats) -> Floats:
        """Take Σ p Ψᵀy for the members, and return D, their diagonal in the Newton system."""
        l2 = self.weights.l2[self.members]
        self._slopes, self._ridge = slopes, l2 * self.theta[self.members]
        net = (slopes - self._ridge)[self._is_split]
        self._residual = self.weights.l1[self.split] - SIGNS * net - self.price
        self._give = (self.part / self.price).sum(axis=0)
        l2[self._is_split] += 1 / self._give
        return l2

    def infeasibility(self) -> float:
        unsplit = (self._slopes - self._ridge)[~self._is_split]
        return float(np.abs(np.r_[unsplit, self._residual.ravel()]).max(initial=0.0))

    def right_hand_side(self, aim: Floats) -> Floats:
        rhs = -self._ridge
        rhs[self._is_split] = self._drift(aim) / self._give - self._slopes[self._is_split]
        return rhs

    def complete(self, aim: Floats, dtheta: Floats) -> CoefficientStep:
        dslope = (dtheta[self._is_split] - self._drift(aim)) / self._give
        dprice = self._residual - SIGNS * dslope
        dpart = (aim - self.part * dprice) / self.price - self.part
        return CoefficientStep(aim, dtheta, dpart, dprice)

    def fall(self, step: CoefficientStep) -> Floats:
        """One over the longest primal and dual steps."""
        return -np.array([step.part / self.part, step.price / self.price]).min(
            axis=(1, 2), initial=0
        )

    def products(self, step: CoefficientStep, primal: float, dual: float) -> Floats:
        return (self.part + primal * step.part) * (self.price + dual * step.price)

    def advance(self, step: CoefficientStep, primal: float, dual: float) -> None:
        self.theta[self.members] += primal * step.theta
        self._part[:, self.split] += primal * step.part
        self._price[:, self.split] += dual * step.price

    def _drift(self, aim: Floats) -> Floats:
        """The step in θ if its slope stayed as it is."""
        moves = (aim - self.part * self._residual) / self.price - self.part
        return moves[0] - moves[1]
