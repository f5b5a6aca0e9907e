"""Sparse LDLᵀ of many Newton systems with one pattern, stopped short of the linked states.

The system is [[D, −Aᵀ], [−A, −δ]]. Its nodes are the variables, then the rows. Eliminating the
controls, the rows and the unlinked states, in that order, needs no pivoting and leaves W: the
curvature of the scenario's cost in its linked states. The scenario is every array's last axis.
"""

import numpy as np
from scipy import sparse

from decomp.arrays import Floats, Ints
from decomp.lp.jit import kernel


class Elimination:
    """The pattern of the factors when the first `linked` of the `states` are kept.

    Values lie in one array: a slot for each node's diagonal, then one for each entry below it.
    """

    def __init__(self, matrix: sparse.csc_array, states: int, linked: int) -> None:
        height, width = matrix.shape
        self.variables, self.nodes, self.linked = width, width + height, linked
        self.states = states
        pattern = abs(matrix[:, states:]).sign()
        sparse_rows_first = np.argsort(np.diff((pattern @ pattern.T).indptr), kind="stable")
        self.pivots = np.r_[states:width, width + sparse_rows_first, states - 1 : linked - 1 : -1]
        order = np.r_[self.pivots, :linked]
        entries = matrix.tocoo()
        below = _fill(order, len(self.pivots), entries.col, width + entries.row)
        self.start = np.cumsum([self.nodes, *map(len, below)])
        self.neighbour = np.array([*range(self.nodes), *(n for nodes in below for n in nodes)], int)
        self.owner = np.r_[: self.nodes, np.repeat(np.arange(self.nodes), np.diff(self.start))]
        # Each entry of A lies below the diagonal in the column of whichever node goes first.
        keys = self.owner * self.nodes + self.neighbour
        self._initial = np.zeros(len(keys))
        ends = entries.col.astype(int), width + entries.row.astype(int)
        for first, second in (ends, ends[::-1]):
            _, slots, found = np.intersect1d(keys, first * self.nodes + second, True, True)
            self._initial[slots] = -entries.data[found]
        slots = np.flatnonzero(self.owner < linked)  # these end up holding W
        self.curvature = slots[np.argsort(self.owner[slots], kind="stable")]

    def factor(self, diagonal: Floats, regularisation: float, out: Floats) -> None:
        _load(self._initial, diagonal, regularisation, out)
        split, row = self.nodes - self.states, np.empty(out.shape[1])
        system = (self.start, self.neighbour, self.variables, regularisation, out, row)
        _factor(self.pivots[:split], *system)
        # An unlinked state's pivot is what cancellation leaves of this; keep it above rounding.
        out[self.linked : self.states] *= 1 + 1e-14
        _factor(self.pivots[split:], *system)

    def forward(self, factors: Floats, rhs: Floats) -> None:
        """Reduce `rhs` in place; its first `linked` rows are then the right-hand side for W."""
        _forward(self.pivots, self.start, self.neighbour, factors, rhs)

    def backward(self, factors: Floats, rhs: Floats) -> None:
        """Complete the solution in place, once its first `linked` rows have been filled in."""
        _backward(self.pivots, self.start, self.neighbour, factors, rhs)


def _fill(order: Ints, pivots: int, first: Ints, second: Ints) -> list[list[int]]:
    """Each node's neighbours when its turn comes, in the order of theirs."""
    turn = np.argsort(order)
    later: list[set[int]] = [set() for _ in order]
    for a, b in zip(turn[first].tolist(), turn[second].tolist(), strict=True):
        later[min(a, b)].add(max(a, b))
    for neighbours in later[:pivots]:
        # A pivot's neighbours become a clique. The first of them passes that on in its turn,
        # unless it is a linked state, which has none.
        ranked = sorted(neighbours)
        for k, node in enumerate(ranked):
            later[node].update(ranked[k + 1 :])
            if node < pivots:
                break
    nodes = order.tolist()
    return [[nodes[k] for k in sorted(later[position])] for position in turn.tolist()]


@kernel
def _load(initial: Floats, diagonal: Floats, regularisation: float, values: Floats) -> None:
    for slot in range(len(initial)):
        if slot < len(diagonal):
            for s in range(values.shape[1]):
                values[slot, s] = diagonal[slot, s] + regularisation
        else:
            for s in range(values.shape[1]):
                values[slot, s] = initial[slot]


@kernel
def _factor(
    pivots: Ints,
    start: Ints,
    neighbour: Ints,
    variables: int,
    floor: float,
    values: Floats,
    multiplier: Floats,
) -> None:
    count = values.shape[1]
    for p in pivots:
        # Rows have negative pivots. The floor regularises those that depend on others.
        sign = 1.0 if p < variables else -1.0
        for s in range(count):
            values[p, s] = sign / (abs(values[p, s]) + floor * (p >= variables))
        for e in range(start[p], start[p + 1]):
            node = neighbour[e]
            for s in range(count):
                multiplier[s] = values[e, s] * values[p, s]
            slot, scan = node, start[node]
            for f in range(e, start[p + 1]):
                if f > e:
                    while neighbour[scan] != neighbour[f]:
                        scan += 1
                    slot = scan
                target, source = values[slot], values[f]
                for s in range(count):
                    target[s] -= multiplier[s] * source[s]
            for s in range(count):
                values[e, s] = multiplier[s]


@kernel
def _forward(pivots: Ints, start: Ints, neighbour: Ints, values: Floats, rhs: Floats) -> None:
    for p in pivots:
        for e in range(start[p], start[p + 1]):
            target, entry, source = rhs[neighbour[e]], values[e], rhs[p]
            for s in range(len(target)):
                target[s] -= entry[s] * source[s]


@kernel
def _backward(pivots: Ints, start: Ints, neighbour: Ints, values: Floats, rhs: Floats) -> None:
    for k in range(len(pivots) - 1, -1, -1):
        p = pivots[k]
        for s in range(rhs.shape[1]):
            rhs[p, s] *= values[p, s]
        for e in range(start[p], start[p + 1]):
            target, entry, source = rhs[p], values[e], rhs[neighbour[e]]
            for s in range(len(target)):
                target[s] -= entry[s] * source[s]
