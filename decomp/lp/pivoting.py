"""Test a shared basis on many small LPs, and mend it by dual simplex pivots where it fails.

An LP is: minimise cost·z subject to matrix z = rhs and bounds, where the last columns are one
logical for each row. The last rows are *slots* for cuts, which are brought in only when violated;
there is one more slot than a vertex can have tight cuts.
"""

from typing import NamedTuple

import numpy as np

from decomp.arrays import Bools, Floats, Ints
from decomp.lp.jit import exact_kernel, helper

PRIMAL_TOLERANCE = 1e-11  # relative to the LP's largest value
DUAL_TOLERANCE = 1e-11  # relative to its largest cost
CUT_TOLERANCE = 1e-9  # looser, since cuts that are nearly alike make poor bases
PIVOT_TOLERANCE = 1e-9
FAR = 1e6  # times the largest value: where a variable waits if its cost points to no bound


class Family(NamedTuple):
    """What the LPs have in common. `data` is [rhs, cost, lower, upper] at zero parameters."""

    row_start: Ints  # the matrix's pattern, by rows
    row_columns: Ints
    data: Floats
    moves: Ints  # (count, 2): a place in `data`, and the parameter that moves it
    weights: Floats
    cut_columns: Ints
    cuts: Floats  # (len(cut_columns) + 1, cuts): coefficients·z ≥ the last row


class Basis(NamedTuple):
    basic: Ints  # a column for each row
    inverse: Floats
    matrix: Floats  # dense, with the cuts now in the slots
    slot_rhs: Floats
    at_upper: Bools  # where a column with no reduced cost rests


class Member(NamedTuple):
    """The LP at hand, and the method's point in it."""

    rhs: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    z: Floats
    pi: Floats  # the rows' duals
    reduced: Floats
    position: Ints  # each column's row in the basis, or −1


class Scratch(NamedTuple):
    data: Floats  # the memory of the member's first four vectors
    by_row: Floats
    by_cut: Floats
    alpha: Floats  # the pivot row
    candidates: Ints  # the columns that may enter
    ratio: Floats  # and the dual step at which each would


def workspace(family: Family, basis: Basis) -> tuple[Member, Scratch]:
    rows, columns = basis.matrix.shape
    data = np.empty(len(family.data))
    cost, lower, upper = data[rows:].reshape(3, columns)
    z, reduced, alpha, ratio = np.empty((4, columns))
    position, candidates = np.empty((2, columns), int)
    return (
        Member(data[:rows], cost, lower, upper, z, np.empty(rows), reduced, position),
        Scratch(data, np.empty(rows), np.empty(family.cuts.shape[1]), alpha, candidates, ratio),
    )


@exact_kernel
def solve_all(
    family: Family,
    shared: Basis,
    basis: Basis,
    lp: Member,
    work: Scratch,
    parameters: Floats,
    restarts: Bools,
    objective: Floats,
    values: Floats,
    duals: Floats,
    slopes: Floats,
) -> None:
    """Solve an LP for each row of `parameters`, from `shared` where `restarts`, else from the last.

    Fills the leading values, duals and reduced costs; the objective is NaN if it is not proven.
    """
    proven = False
    for n in range(len(parameters)):
        _assign(family.data, work.data)
        for k in range(len(family.weights)):
            work.data[family.moves[k, 0]] += family.weights[k] * parameters[n, family.moves[k, 1]]
        restart = restarts[n] or not proven
        for attempt in range(3):
            if restart:
                _copy(shared, basis)
            proven = _dual_simplex(family, basis, lp, work)
            if proven:
                break
            # Updates wear the inverse, so renew it; failing that, start again.
            restart = attempt > 0 or not _invert(basis, work.by_row, work.candidates)
        total = 0.0
        for j in range(len(lp.z)):
            total += lp.cost[j] * lp.z[j]
        objective[n] = total if proven else np.nan
        _assign(lp.z, values[n])
        _assign(lp.pi, duals[n])
        _assign(lp.reduced, slopes[n])


@helper
def _assign(source: Floats, target: Floats) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@helper
def _copy(source: Basis, target: Basis) -> None:
    rows, columns = source.matrix.shape
    for i in range(rows):
        target.basic[i] = source.basic[i]
        for k in range(rows):
            target.inverse[i, k] = source.inverse[i, k]
    for j in range(columns):
        target.at_upper[j] = source.at_upper[j]
    for slot in range(len(source.slot_rhs)):
        target.slot_rhs[slot] = source.slot_rhs[slot]
        for j in range(columns):
            target.matrix[rows - 1 - slot, j] = source.matrix[rows - 1 - slot, j]


@helper
def _dual_simplex(family: Family, basis: Basis, lp: Member, work: Scratch) -> bool:
    """Whether it reaches an optimum that it can prove."""
    size, price = _measure(basis, lp)
    feasible, flat = PRIMAL_TOLERANCE * size, DUAL_TOLERANCE * price
    _price(family, basis, lp)
    if not _rest(basis, lp, flat, FAR * size):
        return False
    for _ in range(100 + 20 * len(basis.basic)):
        _shortage(family, basis, lp, work.by_row)
        leaving, gap = _leaving(basis, lp, work.by_row, feasible)
        if leaving >= 0:
            count = _candidates(family, basis, lp, work, leaving, gap)
            entering = _entering(basis, lp, work, count, abs(gap), feasible)
            if entering < 0:
                return False
            _pivot(basis, lp, work, leaving, entering, gap)
            continue
        cut = _most_violated(family, lp.z, work.by_cut, CUT_TOLERANCE * size)
        if cut >= 0:
            if not _bring_in(family, basis, lp, cut):
                return False
        elif _shortage(family, basis, lp, work.by_row) <= feasible:
            _price(family, basis, lp)
            return _is_optimal(lp, 100 * flat, 0.1 * FAR * size)
    return False


@helper
def _measure(basis: Basis, lp: Member) -> tuple[float, float]:
    """Fit the LP to the basis, and return its largest value and its largest cost."""
    size = price = 1e-9
    for j in range(len(lp.z)):
        lp.position[j], price = -1, max(price, abs(lp.cost[j]))
        if lp.lower[j] == lp.upper[j]:
            size = max(size, abs(lp.lower[j]))
    for slot in range(len(basis.slot_rhs)):
        lp.rhs[len(lp.rhs) - 1 - slot] = basis.slot_rhs[slot]
    for i in range(len(lp.rhs)):
        lp.position[basis.basic[i]], size = i, max(size, abs(lp.rhs[i]))
    return size, price


@helper
def _rest(basis: Basis, lp: Member, flat: float, far: float) -> bool:
    """Put each column where its reduced cost points, which makes any basis dual feasible."""
    for j in range(len(lp.z)):
        lower, upper, reduced = lp.lower[j], lp.upper[j], lp.reduced[j]
        if lower > upper:
            return False
        if abs(reduced) > flat:
            basis.at_upper[j] = reduced < 0
        near, other = (upper, lower) if basis.at_upper[j] else (lower, upper)
        if abs(near) < np.inf:
            lp.z[j] = near
        elif abs(reduced) > flat:
            lp.z[j] = far if near > 0 else -far
        else:
            lp.z[j] = other if abs(other) < np.inf else 0.0
    return True


@helper
def _leaving(basis: Basis, lp: Member, shortage: Floats, feasible: float) -> tuple[int, float]:
    """The row, by steepest edge, whose column is furthest past a bound, and by how much.

    It first corrects the basic values; unlike finding them anew, that also refines them.
    """
    leaving, worst, gap = -1, 0.0, 0.0
    for i in range(len(shortage)):
        j = basis.basic[i]
        value = lp.z[j]
        for k in range(len(shortage)):
            value += basis.inverse[i, k] * shortage[k]
        lp.z[j] = value
        beyond = value - lp.upper[j] if value > lp.upper[j] else min(value - lp.lower[j], 0.0)
        if abs(beyond) > feasible:
            length = 0.0
            for k in range(len(shortage)):
                length += basis.inverse[i, k] * basis.inverse[i, k]
            if beyond * beyond > worst * length:
                leaving, worst, gap = i, beyond * beyond / length, beyond
    return leaving, gap


@helper
def _candidates(
    family: Family, basis: Basis, lp: Member, work: Scratch, leaving: int, gap: float
) -> int:
    """List the columns that can move so as to close the gap, and return their number."""
    alpha, count = work.alpha, 0
    for j in range(len(alpha)):
        alpha[j] = 0.0
    for i in range(len(basis.basic)):
        # Signed so that raising a column with a positive entry closes the gap.
        weight = basis.inverse[leaving, i] if gap > 0 else -basis.inverse[leaving, i]
        if weight != 0:
            for e in range(family.row_start[i], family.row_start[i + 1]):
                alpha[family.row_columns[e]] += weight * basis.matrix[i, family.row_columns[e]]
    for j in range(len(alpha)):
        if abs(alpha[j]) > PIVOT_TOLERANCE and lp.position[j] < 0:  # noqa: SIM102
            if lp.z[j] < lp.upper[j] if alpha[j] > 0 else lp.z[j] > lp.lower[j]:
                work.candidates[count], work.ratio[count] = j, max(lp.reduced[j] / alpha[j], 0.0)
                count += 1
    return count


@helper
def _entering(
    basis: Basis, lp: Member, work: Scratch, count: int, gap: float, feasible: float
) -> int:
    """Cheapest first, candidates cross to their other bound until one can close what is left."""
    alpha, candidates, ratio = work.alpha, work.candidates, work.ratio
    for last in range(count - 1, -1, -1):
        best = 0
        for c in range(1, last + 1):
            if ratio[c] < ratio[best] or (
                ratio[c] == ratio[best] and abs(alpha[candidates[c]]) > abs(alpha[candidates[best]])
            ):
                best = c
        j = candidates[best]
        bound = lp.upper[j] if alpha[j] > 0 else lp.lower[j]
        gap -= alpha[j] * (bound - lp.z[j])
        if gap <= feasible:
            return j
        lp.z[j], basis.at_upper[j] = bound, alpha[j] > 0
        candidates[best], ratio[best] = candidates[last], ratio[last]
    return -1


@helper
def _pivot(basis: Basis, lp: Member, work: Scratch, row: int, entering: int, gap: float) -> None:
    step, j = lp.reduced[entering] / work.alpha[entering], basis.basic[row]
    for k in range(len(lp.reduced)):
        lp.reduced[k] -= step * work.alpha[k]
    lp.z[j], basis.at_upper[j] = lp.upper[j] if gap > 0 else lp.lower[j], gap > 0
    basis.basic[row], lp.position[j], lp.position[entering] = entering, -1, row
    _image(basis.matrix, basis.inverse, entering, work.by_row)
    _exchange(basis.inverse, row, work.by_row)


@helper
def _bring_in(family: Family, basis: Basis, lp: Member, cut: int) -> bool:
    """Put the cut in a slot whose own is slack; False if there is none."""
    rows, columns = basis.matrix.shape
    for slot in range(len(basis.slot_rhs)):
        row, logical = rows - 1 - slot, lp.position[columns - 1 - slot]
        if logical < 0:
            continue
        lp.rhs[row] = basis.slot_rhs[slot] = family.cuts[-1, cut]
        for k in range(rows):
            basis.inverse[logical, k] = k == row
        for c in range(len(family.cut_columns)):
            j, entry = family.cut_columns[c], family.cuts[c, cut]
            basis.matrix[row, j] = entry
            if lp.position[j] >= 0:
                for k in range(rows):
                    basis.inverse[logical, k] -= entry * basis.inverse[lp.position[j], k]
        return True
    return False


@helper
def _is_optimal(lp: Member, flat: float, far: float) -> bool:
    """The proof, from fresh reduced costs: no column would gain by moving."""
    for j in range(len(lp.z)):
        lp.z[j] = value = min(max(lp.z[j], lp.lower[j]), lp.upper[j])
        best = lp.lower[j] if lp.reduced[j] > 0 else lp.upper[j]
        if abs(value) > far or not (abs(lp.reduced[j]) <= flat or value == best):
            return False
    return True


@helper
def _price(family: Family, basis: Basis, lp: Member) -> None:
    _assign(lp.cost, lp.reduced)
    for i in range(len(lp.pi)):
        dual = 0.0
        for k in range(len(lp.pi)):
            dual += lp.cost[basis.basic[k]] * basis.inverse[k, i]
        lp.pi[i] = dual
        for e in range(family.row_start[i], family.row_start[i + 1]):
            lp.reduced[family.row_columns[e]] -= dual * basis.matrix[i, family.row_columns[e]]


@helper
def _shortage(family: Family, basis: Basis, lp: Member, out: Floats) -> float:
    """Write rhs − matrix z to `out`, and return its 1-norm."""
    norm = 0.0
    for i in range(len(out)):
        total = lp.rhs[i]
        for e in range(family.row_start[i], family.row_start[i + 1]):
            total -= basis.matrix[i, family.row_columns[e]] * lp.z[family.row_columns[e]]
        out[i], norm = total, norm + abs(total)
    return norm


@helper
def _most_violated(family: Family, z: Floats, excess: Floats, worst: float) -> int:
    cuts, columns, found = family.cuts, family.cut_columns, -1
    _assign(cuts[len(columns)], excess)
    for c in range(len(columns)):
        value = z[columns[c]]
        for cut in range(len(excess)):
            excess[cut] -= cuts[c, cut] * value
    for cut in range(len(excess)):
        if excess[cut] > worst:
            found, worst = cut, excess[cut]
    return found


@helper
def _invert(basis: Basis, image: Floats, wanted: Ints) -> bool:
    """Build the inverse afresh by Gauss-Jordan elimination; False if the basis is singular."""
    rows = len(image)
    for i in range(rows):
        wanted[i], basis.basic[i] = basis.basic[i], -1
        for k in range(rows):
            basis.inverse[i, k] = i == k
    for column in wanted[:rows]:
        _image(basis.matrix, basis.inverse, column, image)
        row, largest = -1, PIVOT_TOLERANCE
        for i in range(rows):
            if basis.basic[i] < 0 and abs(image[i]) > largest:
                row, largest = i, abs(image[i])
        if row < 0:
            return False
        basis.basic[row] = column
        _exchange(basis.inverse, row, image)
    return True


@helper
def _image(matrix: Floats, inverse: Floats, column: int, image: Floats) -> None:
    rows = len(inverse)
    for i in range(rows):
        image[i] = 0.0
    for k in range(rows):
        if matrix[k, column] != 0:
            for i in range(rows):
                image[i] += inverse[i, k] * matrix[k, column]


@helper
def _exchange(inverse: Floats, row: int, image: Floats) -> None:
    """Update the inverse for a new basic column in `row`, given that column's image."""
    rows = len(inverse)
    for k in range(rows):
        inverse[row, k] /= image[row]
    for i in range(rows):
        if i != row and image[i] != 0:
            for k in range(rows):
                inverse[i, k] -= image[i] * inverse[row, k]
