"""The exact proximal step: a small weighted lasso for each block, spread over the ranks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decomp.arrays import Floats
from decomp.ph.design import Design
from decomp.ph.lasso import lasso


@dataclass(frozen=True, eq=False)
class Weights:
    """The penalty Σ l1 |θ| + l2 θ² / 2, in a design's units."""

    l1: Floats
    l2: Floats

    def __call__(self, theta: Floats) -> float:
        return float(self.l1 @ np.abs(theta) + self.l2 @ theta**2 / 2)


class ProximalStep:
    def __init__(self, design: Design) -> None:
        self.design = design

    @cached_property
    def _grams(self) -> list[Floats]:
        weights, total = self.design.probabilities, self.design.team.sum
        return [total((pool.features * weights) @ pool.features.T) for pool in self.design.pools]

    def __call__(self, values: Floats, weights: Weights, rho: Floats, guess: Floats) -> Floats:
        """argmin penalty(θ) + Σ_blocks ρ/2 Σ p (values − Ψθ)², searched from `guess`."""
        design, team = self.design, self.design.team
        moments, theta = design.correlate(values), np.zeros(len(design))
        l1, l2 = weights.l1 / rho[design.block], weights.l2 / rho[design.block]
        for pool, gram in zip(design.pools, self._grams, strict=True):
            for b in pool.blocks[pool.blocks % team.size == team.rank]:
                own = slice(design.start[b], design.start[b + 1])
                block = design.feature[own], moments[own], l1[own], l2[own]
                theta[own] = lasso(gram, *block, guess[own])
        return team.sum(theta)
