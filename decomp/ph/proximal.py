"""The exact proximal step: a small weighted lasso for each block, spread over the ranks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decomp.arrays import Floats, Ints
from decomp.lp.jit import kernel
from decomp.ph.design import Design

# Keeps a Cholesky factor alive when there are more terms than scenarios.
JITTER = 1e-12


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
                theta[own] = guess[own]
                _lasso(gram, design.feature[own], moments[own], l1[own], l2[own], theta[own])
        return team.sum(theta)


@kernel
def _lasso(
    gram: Floats, feature: Ints, moments: Floats, l1: Floats, l2: Floats, theta: Floats
) -> None:
    """Minimise θᵀ(G + l2)θ/2 − moments·θ + l1·|θ| by an active set, in place."""
    size = len(theta)
    active, sign, aim = np.empty(size, np.int64), np.zeros(size), np.empty(size)
    factor = np.empty((size, size))
    count = factored = 0
    for j in range(size):
        if theta[j] != 0 or l1[j] == 0:
            active[count], sign[j] = j, 1.0 if theta[j] > 0 else -1.0
            count += 1
    for _ in range(20 * size):
        for a in range(factored, count):  # the Cholesky rows that are new or out of date
            for b in range(a + 1):
                entry = gram[feature[active[a]], feature[active[b]]]
                for k in range(b):
                    entry -= factor[a, k] * factor[b, k]
                if b < a:
                    factor[a, b] = entry / factor[b, b]
                else:
                    factor[a, a] = np.sqrt(max(entry + l2[active[a]], JITTER))
        factored = count
        for a in range(count):
            entry = moments[active[a]] - l1[active[a]] * sign[active[a]]
            for k in range(a):
                entry -= factor[a, k] * aim[k]
            aim[a] = entry / factor[a, a]
        for a in range(count - 1, -1, -1):
            aim[a] /= factor[a, a]
            for k in range(a):
                aim[k] -= factor[a, k] * aim[a]

        # Walk towards the minimiser for these signs, as far as the first that would change.
        length, blocked = 1.0, -1
        for a in range(count):
            j = active[a]
            if l1[j] > 0 and aim[a] * sign[j] < 0 and theta[j] / (theta[j] - aim[a]) < length:
                length, blocked = theta[j] / (theta[j] - aim[a]), a
        for a in range(count):
            theta[active[a]] += length * (aim[a] - theta[active[a]])
        if blocked >= 0:
            theta[active[blocked]] = sign[active[blocked]] = 0.0
            count, factored = count - 1, blocked
            for a in range(blocked, count):
                active[a] = active[a + 1]
            continue

        worst, entering, direction = 1e-11, -1, 0.0
        for j in range(size):
            if sign[j] == 0:
                slope = moments[j]
                for a in range(count):
                    slope -= gram[feature[j], feature[active[a]]] * theta[active[a]]
                if abs(slope) - l1[j] > worst:
                    worst, entering, direction = abs(slope) - l1[j], j, 1.0 if slope > 0 else -1.0
        if entering < 0:
            return
        active[count], sign[entering] = entering, direction
        count += 1
