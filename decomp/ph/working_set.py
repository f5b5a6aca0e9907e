"""The coefficients that the interior point method carries, and their share of its arithmetic."""

from dataclasses import dataclass

import numpy as np

from decomp.arrays import Bools, Floats, Ints
from decomp.lp.newton import lift
from decomp.ph.proximal import Weights

SIGNS = np.array([[1.0], [-1.0]])


@dataclass(frozen=True, eq=False)
class CoefficientStep:
    aim: Floats
    theta: Floats
    part: Floats
    dual: Floats


class WorkingSet:
    """The `members` may be non-zero; all other coefficients are held at zero.

    A member with an L1 weight is *split*: θ = part[0] − part[1], with both parts positive. Their
    duals tend to l1 ∓ the slope, where the slope is Σ p Ψᵀy less the ridge term's own.
    """

    def __init__(self, weights: Weights, theta: Floats, members: Bools) -> None:
        self.weights = weights
        self.theta = np.where(members, theta, 0.0)
        self.split: Ints = np.zeros(0, int)
        self.part, self.dual = np.ones((2, 2, 0))
        self.choose(members)

    def choose(self, members: Bools) -> None:
        """Those that enter have yet to be admitted, or all centred."""
        self.contains = members.copy()
        self.members: Ints = np.flatnonzero(members)
        self._is_split = self.weights.l1[self.members] > 0
        every = np.ones((2, 2, len(members)))
        every[:, :, self.split] = self.part, self.dual
        self.split = self.members[self._is_split]
        self.part, self.dual = every.take(self.split, axis=2)
        self.theta[~members] = 0.0

    def centre(self, mu: float) -> None:
        """Give split members parts and duals whose products are μ, leaving θ as it is."""
        l1, theta = self.weights.l1[self.split], self.theta[self.split]
        # On the central path θ = μ/(l1 − slope) − μ/(l1 + slope); solve that for the slope.
        ratio = np.abs(theta) * l1 / mu
        root = np.sqrt(1 + ratio**2)
        small = l1 * (1 + 1 / (root + ratio)) / (1 + root)
        dual = np.where(SIGNS * theta > 0, small, 2 * l1 - small)
        self.dual, self.part = dual, mu / dual

    def admit(self, entering: Ints, slopes: Floats, mu: float) -> None:
        """Give new members, at θ = 0, duals that nearly suit their slopes and products near μ."""
        l1, places = self.weights.l1[entering], np.searchsorted(self.split, entering)
        self.dual[:, places] = dual = l1 - SIGNS * slopes.clip(-0.9 * l1, 0.9 * l1)
        self.part[:, places] = mu / np.sqrt(dual.prod(axis=0))

    def linearise(self, slopes: Floats) -> Floats:
        """Take Σ p Ψᵀy for the members, and return D, their diagonal in the Newton system."""
        l2 = self.weights.l2[self.members]
        self._slopes, self._ridge = slopes, l2 * self.theta[self.members]
        net = (slopes - self._ridge)[self._is_split]
        self._residual = self.weights.l1[self.split] - SIGNS * net - self.dual
        self._give = (self.part / self.dual).sum(axis=0)
        l2[self._is_split] += 1 / self._give
        return l2

    def dual_residual(self) -> float:
        unsplit = (self._slopes - self._ridge)[~self._is_split]
        split = self._residual / (1 + self.weights.l1[self.split])
        return float(np.abs(np.r_[unsplit, split.ravel()]).max(initial=0.0))

    def right_hand_side(self, aim: Floats) -> Floats:
        rhs = -self._ridge
        rhs[self._is_split] = self._drift(aim) / self._give - self._slopes[self._is_split]
        return rhs

    def complete(self, aim: Floats, dtheta: Floats) -> CoefficientStep:
        dslope = (dtheta[self._is_split] - self._drift(aim)) / self._give
        ddual = self._residual - SIGNS * dslope
        dpart = (aim - self.part * ddual) / self.dual - self.part
        return CoefficientStep(aim, dtheta, dpart, ddual)

    def fall(self, step: CoefficientStep) -> Floats:
        """One over the longest primal and dual steps."""
        changes = step.part / self.part, step.dual / self.dual
        return -np.array([change.min(initial=0.0) for change in changes])

    def products(self, step: CoefficientStep, primal: float, dual: float) -> Floats:
        return (self.part + primal * step.part) * (self.dual + dual * step.dual)

    def recentred(self, step: CoefficientStep, primal: float, dual: float, mu: float) -> Floats:
        """The aims of a corrector, as in `newton.recentre`."""
        factors = 1 + primal * step.part / self.part, 1 + dual * step.dual / self.dual
        return step.aim + lift(self.part * self.dual, *factors, mu)

    def advance(self, step: CoefficientStep, primal: float, dual: float) -> None:
        self.theta[self.members] += primal * step.theta
        self.part += primal * step.part
        self.dual += dual * step.dual

    def _drift(self, aim: Floats) -> Floats:
        """The step in θ if its slope stayed as it is."""
        moves = (aim - self.part * self._residual) / self.dual - self.part
        return moves[0] - moves[1]
