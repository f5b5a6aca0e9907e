"""The design matrix Ψ: this rank's scenarios' values of the rule's terms."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from decomp.arrays import Floats, Ints
from decomp.model.program import ScenarioProgram
from decomp.model.scenarios import Scenarios
from decomp.parallel import Team
from decomp.rules.terms import TermSet

# Directions in which a block's terms vary less than this, relative to the most, are rounding.
RANK_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Pool:
    """Features that some blocks share, and the coefficients that use them."""

    features: Floats  # (features, scenarios)
    blocks: Ints
    coefficients: Ints
    feature: Ints  # for each coefficient, its row of `features`
    block: Ints  # and its place in `blocks`


class Design:
    """A block for each state and stage that can move, in the program's scaled units.

    Each block has its intercept first; its other columns have mean zero and variance one.
    Vectors over scenarios are (blocks, this rank's scenarios).
    """

    def __init__(self, pools: list[Pool], start: Ints, probabilities: Floats, team: Team) -> None:
        self.pools, self.start, self.probabilities, self.team = pools, start, probabilities, team
        self.block = np.repeat(np.arange(len(start) - 1), np.diff(start))
        self.is_intercept = np.arange(start[-1]) == start[self.block]
        self._pool, self.feature = np.zeros((2, start[-1]), int)
        for k, pool in enumerate(pools):
            self._pool[pool.coefficients], self.feature[pool.coefficients] = k, pool.feature

    def __len__(self) -> int:
        return len(self.block)

    def targets(self, theta: Floats) -> Floats:
        """Ψθ."""
        targets = np.empty((len(self.start) - 1, len(self.probabilities)))
        for pool in self.pools:
            table = np.zeros((len(pool.blocks), len(pool.features)))
            table[pool.block, pool.feature] = theta[pool.coefficients]
            targets[pool.blocks] = table @ pool.features
        return targets

    def correlate(self, values: Floats) -> Floats:
        """Σ p Ψᵀ values over all ranks' scenarios."""
        weighted, total = values * self.probabilities, np.empty(len(self))
        for pool in self.pools:
            table = weighted[pool.blocks] @ pool.features.T
            total[pool.coefficients] = table[pool.block, pool.feature]
        return self.team.sum(total)

    def columns(self, coefficients: Ints, scenarios: slice = slice(None)) -> Floats:
        """(coefficients, scenarios)."""
        rows = np.empty((len(coefficients), len(self.probabilities[scenarios])))
        pools = self._pool[coefficients]
        for k in np.unique(pools):
            features = self.pools[k].features[:, scenarios]
            rows[pools == k] = features[self.feature[coefficients[pools == k]]]
        return rows


def separate_blocks(columns: list[Floats], probabilities: Floats, team: Team) -> Design:
    """A design whose blocks have the given columns after their intercepts."""
    start = np.cumsum([0, *(len(own) + 1 for own in columns)])
    pools = []
    for b, own in enumerate(columns):
        features, order = np.vstack([np.ones(len(probabilities)), own]), np.arange(len(own) + 1)
        pools.append(Pool(features, np.array([b]), start[b] + order, order, 0 * order))
    return Design(pools, start, probabilities, team)


class TermDesign(Design):
    """The design whose columns are the rule's own terms, standardised."""

    def __init__(
        self, terms: TermSet, program: ScenarioProgram, scenarios: Scenarios, team: Team
    ) -> None:
        self._terms, self._program = terms, program
        self.term = np.flatnonzero(np.isin(terms.block, program.blocks))  # places in the rule
        block = np.searchsorted(program.blocks, terms.block[self.term])
        state = program.blocks[block] % max(len(program.model.states), 1)
        self._mean, self._deviation = np.zeros((2, len(self.term)))
        pools = []
        for h in np.unique(state):
            features = terms.features(h, scenarios.values)
            mine = np.flatnonzero(state == h)
            feature = terms.feature[self.term[mine]]
            moments = _standardise(features, scenarios.probabilities, team)
            self._mean[mine], self._deviation[mine] = moments[:, feature]
            blocks, place = np.unique(block[mine], return_inverse=True)
            pools.append(Pool(features, blocks, mine, feature, place))
        start = np.searchsorted(block, np.arange(len(program.blocks) + 1))
        super().__init__(pools, start, scenarios.probabilities, team)
        self.unit = program.state_scale[block] / self._deviation  # the rule's θ for our θ = 1

    def to_rule(self, theta: Floats) -> Floats:
        """The rule's coefficients, for all of its terms."""
        values = theta * self.unit
        values[self.is_intercept] -= np.bincount(self.block, values * self._mean)
        coefficients = np.zeros(len(self._terms))
        coefficients[self._terms.start[:-1]] = self._program.fixed_states().ravel()
        coefficients[self.term] = values
        return coefficients


def _standardise(features: Floats, probabilities: Floats, team: Team) -> Floats:
    """Centre and scale all features but the constant one in place; return their moments."""
    mean = team.sum(features @ probabilities)
    mean[0] = 0.0
    features -= mean[:, None]
    deviation = np.sqrt(team.sum(features**2 @ probabilities))
    flat = deviation <= RANK_TOLERANCE * np.abs(mean)
    features[flat], deviation[flat], deviation[0] = 0.0, 1.0, 1.0
    features /= deviation[:, None]
    return np.array([mean, deviation])


class Rotation:
    """An orthonormal basis for each block's columns, for fits with no L1 term.

    It stands for the coefficients of least Σ (θ / `freedom`)² that give the same targets; that
    sum is Σ `weight` φ² in the new coefficients φ.
    """

    def __init__(self, original: Design, freedom: Floats) -> None:
        team, start = original.team, original.start
        spans = [np.arange(a + 1, b) for a, b in pairwise(start)]
        root = np.sqrt(original.probabilities)[:, None]
        # Triangular factors, not Gram matrices, which would square the condition number.
        triangles = [_triangle(original.columns(j).T * root * freedom[j]) for j in spans]
        received = team.exchange([triangles[rank :: team.size] for rank in range(team.size)])
        solved = team.gather([_axes(np.vstack(parts)) for parts in zip(*received, strict=True)])
        axes = [solved[b % team.size][b // team.size] for b in range(len(spans))]
        self._maps = [freedom[j, None] * v / s for j, (v, s) in zip(spans, axes, strict=True)]
        columns = [m.T @ original.columns(j) for j, m in zip(spans, self._maps, strict=True)]
        self.design = separate_blocks(columns, original.probabilities, team)
        self.weight = np.concatenate([np.zeros(0), *(np.r_[0.0, s**-2] for _, s in axes)])

    def to_original(self, phi: Floats) -> Floats:
        blocks = zip(self._maps, np.split(phi, self.design.start[1:]), strict=False)
        return np.concatenate([np.zeros(0), *(np.r_[own[0], m @ own[1:]] for m, own in blocks)])


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r")) if len(matrix) > matrix.shape[1] else matrix


def _axes(matrix: Floats) -> tuple[Floats, Floats]:
    """The right singular vectors and singular values that are not rounding."""
    vectors, sizes, _ = np.linalg.svd(matrix.T, full_matrices=False)
    real = sizes > RANK_TOLERANCE * sizes.max(initial=0.0)
    return vectors[:, real], sizes[real]
