"""The Newton system in the coefficients, Σ p Ψᵀ W Ψ + D, which is block tridiagonal by stage."""

from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from decomp.arrays import Floats, Ints
from decomp.lp.jit import kernel
from decomp.lp.ldl import Elimination
from decomp.parallel import Team


class SchurSystem:
    """Stored by rows, each from the previous stage's first coefficient to its own stage's last."""

    def __init__(self, elimination: Elimination, start: Ints, block_stages: Ints) -> None:
        self._start = start  # each linked block's first coefficient
        slots = elimination.curvature
        # W's entries come column by column: `_partners` has the block of each one's row.
        self._partners = elimination.neighbour[slots]
        self._entries = np.searchsorted(elimination.owner[slots], np.arange(len(start)))
        self._heights = np.diff(np.r_[0, np.diff(start)[self._partners].cumsum()][self._entries])
        firsts = np.unique(block_stages, return_index=True)[1]
        self._edges = np.r_[0, start[firsts], start[-1]]  # with an empty stage in front
        stage = np.repeat(np.arange(len(firsts)), np.diff(self._edges)[1:])
        self._first = self._edges[stage]
        self._row = np.r_[0, np.cumsum(self._edges[stage + 2] - self._first)]
        self._diagonal = self._row[:-1] + np.arange(start[-1]) - self._first
        self._values = np.zeros(self._row[-1])

    def clear(self) -> None:
        self._values[:] = 0.0

    def add(self, columns: Floats, curvature: Floats) -> None:
        """Add one bundle: its columns of Ψ, and its entries of W times the probabilities."""
        start, origin = self._start, self._row[:-1] - self._first
        room = np.empty((self._heights.max(initial=0), columns.shape[1]))
        for b, (first, end) in enumerate(pairwise(self._entries.tolist())):
            partners, weighted = self._partners[first:end], room[: self._heights[b]]
            _weigh(partners, start, columns, curvature[first:end], weighted)
            product = weighted @ columns[start[b] : start[b + 1]].T
            _scatter(partners, start, origin, product, self._values[start[b] :])

    def factor(self, diagonal: Floats, team: Team) -> None:
        """Sum over the ranks, add D and factor. Rounding can cost the matrix its definiteness."""
        matrix = team.sum(self._values)
        matrix[self._diagonal] += diagonal
        for boost in 10.0 ** np.arange(-15, 1):
            self._factors = matrix.copy()
            self._factors[self._diagonal] *= 1 + boost
            if self._cholesky():
                return

    def solve(self, rhs: Floats) -> Floats:
        _solve(self._first, self._row, self._factors, solution := rhs.copy())
        return solution

    def _cholesky(self) -> bool:
        factor = np.zeros((0, 0))
        for before, first, end in zip(self._edges, self._edges[1:], self._edges[2:], strict=False):
            panel = self._factors[self._row[first] : self._row[end]].reshape(end - first, -1).T
            coupling, block = panel[: first - before], panel[first - before :]
            if first > before:
                coupling[:] = solved = blas.dtrsm(1.0, factor, coupling, trans_a=True)
                block[:] = blas.dsyrk(-1.0, solved, 1.0, block, trans=True)
            factor, failure = lapack.dpotrf(block)
            if failure:
                return False
            block[:] = factor
        return True


@kernel
def _weigh(blocks: Ints, start: Ints, columns: Floats, curvature: Floats, out: Floats) -> None:
    """Write the blocks' columns to `out`, each block's times its row of `curvature`."""
    filled = 0
    for e in range(len(blocks)):
        for i in range(start[blocks[e]], start[blocks[e] + 1]):
            source, entry, target = columns[i], curvature[e], out[filled]
            for s in range(len(target)):
                target[s] = source[s] * entry[s]
            filled += 1


@kernel
def _scatter(blocks: Ints, start: Ints, origin: Ints, product: Floats, values: Floats) -> None:
    """Add a row of `product` to each of the blocks' rows of the system."""
    filled = 0
    for a in blocks:
        for i in range(start[a], start[a + 1]):
            source, target = product[filled], values[origin[i] :]
            for j in range(len(source)):
                target[j] += source[j]
            filled += 1


@kernel
def _solve(first: Ints, row: Ints, factors: Floats, x: Floats) -> None:
    for i in range(len(x)):
        entries, known, total = factors[row[i] :], x[first[i] : i], 0.0
        for j in range(len(known)):
            total += entries[j] * known[j]
        x[i] = (x[i] - total) / entries[len(known)]
    for i in range(len(x) - 1, -1, -1):
        entries, earlier = factors[row[i] :], x[first[i] : i]
        x[i] = value = x[i] / entries[len(earlier)]
        for j in range(len(earlier)):
            earlier[j] -= entries[j] * value


@kernel
def spread(start: Ints, columns: Floats, theta: Floats, out: Floats) -> None:
    """Write Ψθ to the first rows of `out`."""
    for b in range(len(start) - 1):
        for s in range(out.shape[1]):
            out[b, s] = 0.0
        for j in range(start[b], start[b + 1]):
            for s in range(out.shape[1]):
                out[b, s] += theta[j] * columns[j, s]


@kernel
def collect(start: Ints, columns: Floats, values: Floats, weights: Floats, out: Floats) -> None:
    """Add Ψᵀ (weights × the first rows of `values`) to `out`."""
    for b in range(len(start) - 1):
        for j in range(start[b], start[b + 1]):
            total = 0.0
            for s in range(len(weights)):
                total += columns[j, s] * values[b, s] * weights[s]
            out[j] += total
