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


@exact_kernel
def solve_all(
    family: Family,
    shared: Basis,
    basis: Basis,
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
    rows, columns = shared.matrix.shape
    data, work = np.empty(len(family.data)), np.empty((7, max(columns, family.cuts.shape[1])))
    indices = np.empty((2, columns), np.int64)
    z, reduced, pi = work[0, :columns], work[1, :columns], work[2, :rows]
    proven = False
    for n in range(len(parameters)):
        if restarts[n] or not proven:
            _copy(shared, basis)
        for k in range(len(data)):
            data[k] = family.data[k]
        for k in range(len(family.weights)):
            data[family.moves[k, 0]] += family.weights[k] * parameters[n, family.moves[k, 1]]
        for attempt in range(3):
            proven = _dual_simplex(family, basis, data, z, reduced, pi, work, indices)
            if proven:
                break
            # Updates wear the inverse, so renew it; failing that, start again.
            if attempt > 0 or not _invert(basis, pi, indices[0]):
                _copy(shared, basis)
        total = 0.0
        for j in range(columns):
            total += data[rows + j] * z[j]
        objective[n] = total if proven else np.nan
        for j in range(values.shape[1]):
            values[n, j] = z[j]
        for i in range(duals.shape[1]):
            duals[n, i] = pi[i]
        for j in range(slopes.shape[1]):
            slopes[n, j] = reduced[j]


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
def _dual_simplex(
    family: Family,
    basis: Basis,
    data: Floats,
    z: Floats,
    reduced: Floats,
    pi: Floats,
    work: Floats,
    indices: Ints,
) -> bool:
    basic, inverse, matrix, slot_rhs, at_upper = basis
    start, pattern, cuts = family.row_start, family.row_columns, family.cuts
    rows, columns = matrix.shape
    rhs, cost = data[:rows], data[rows : rows + columns]
    lower, upper = data[rows + columns : rows + 2 * columns], data[rows + 2 * columns :]
    left, alpha, ratio, excess = work[3], work[4], work[5], work[6]
    position, candidates = indices[0], indices[1]

    size = price = 1e-9
    for j in range(columns):
        position[j], price = -1, max(price, abs(cost[j]))
        if lower[j] > upper[j]:
            return False
        if lower[j] == upper[j]:
            size = max(size, abs(lower[j]))
    for slot in range(len(slot_rhs)):
        rhs[rows - 1 - slot] = slot_rhs[slot]
    for i in range(rows):
        position[basic[i]], size = i, max(size, abs(rhs[i]))
    feasible, flat = PRIMAL_TOLERANCE * size, DUAL_TOLERANCE * price

    # Any basis is dual feasible once each other column rests where its reduced cost points.
    _price(start, pattern, matrix, inverse, basic, cost, pi, reduced)
    for j in range(columns):
        if abs(reduced[j]) > flat:
            at_upper[j] = reduced[j] < 0
        near, other = (upper[j], lower[j]) if at_upper[j] else (lower[j], upper[j])
        if np.isfinite(near):
            z[j] = near
        elif abs(reduced[j]) > flat:
            z[j] = np.sign(near) * FAR * size
        else:
            z[j] = other if np.isfinite(other) else 0.0

    for _ in range(100 + 20 * rows):
        # Correcting the basic values, where one might recompute them, also refines them.
        _shortage(start, pattern, matrix, rhs, z, left)
        leaving, worst, gap = -1, 0.0, 0.0
        for i in range(rows):
            j, value = basic[i], z[basic[i]]
            for k in range(rows):
                value += inverse[i, k] * left[k]
            z[j] = value
            beyond = value - upper[j] if value > upper[j] else min(value - lower[j], 0.0)
            if abs(beyond) > feasible:
                length = 0.0  # steepest edge
                for k in range(rows):
                    length += inverse[i, k] ** 2
                if beyond**2 > worst * length:
                    leaving, worst, gap = i, beyond**2 / length, beyond

        if leaving < 0:
            cut = _most_violated(cuts, family.cut_columns, z, excess, CUT_TOLERANCE * size)
            if cut < 0:
                if _shortage(start, pattern, matrix, rhs, z, left) <= feasible:
                    break
                continue
            slot = 0
            while slot < len(slot_rhs) and position[columns - 1 - slot] < 0:
                slot += 1
            if slot == len(slot_rhs):
                return False
            row, p = rows - 1 - slot, position[columns - 1 - slot]
            rhs[row] = slot_rhs[slot] = cuts[-1, cut]
            for k in range(rows):
                inverse[p, k] = k == row
            for c, j in enumerate(family.cut_columns):
                matrix[row, j] = cuts[c, cut]
                if position[j] >= 0:
                    for k in range(rows):
                        inverse[p, k] -= cuts[c, cut] * inverse[position[j], k]
            continue

        # The pivot row, signed so that raising a column with a positive entry closes the gap.
        for j in range(columns):
            alpha[j] = 0.0
        for i in range(rows):
            weight = inverse[leaving, i] if gap > 0 else -inverse[leaving, i]
            if weight != 0:
                for e in range(start[i], start[i + 1]):
                    alpha[pattern[e]] += weight * matrix[i, pattern[e]]
        count = 0
        for j in range(columns):
            if abs(alpha[j]) > PIVOT_TOLERANCE and position[j] < 0:  # noqa: SIM102
                if z[j] < upper[j] if alpha[j] > 0 else z[j] > lower[j]:
                    candidates[count], ratio[count] = j, max(reduced[j] / alpha[j], 0.0)
                    count += 1

        # Cheapest first, columns cross to their other bound until one can close what is left.
        entering, remaining = -1, abs(gap)
        while entering < 0:
            if count == 0:
                return False
            best = 0
            for c in range(1, count):
                if ratio[c] < ratio[best] or (
                    ratio[c] == ratio[best]
                    and abs(alpha[candidates[c]]) > abs(alpha[candidates[best]])
                ):
                    best = c
            j = candidates[best]
            bound = upper[j] if alpha[j] > 0 else lower[j]
            remaining -= alpha[j] * (bound - z[j])
            if remaining <= feasible:
                entering = j
            else:
                z[j], at_upper[j], count = bound, alpha[j] > 0, count - 1
                candidates[best], ratio[best] = candidates[count], ratio[count]

        step, j = reduced[entering] / alpha[entering], basic[leaving]
        for k in range(columns):
            reduced[k] -= step * alpha[k]
        z[j], at_upper[j] = upper[j] if gap > 0 else lower[j], gap > 0
        basic[leaving], position[j], position[entering] = entering, -1, leaving
        _image(matrix, inverse, entering, left)
        _exchange(inverse, leaving, left)
    else:
        return False

    # Proof of optimality, from the matrix itself: no column would gain by moving.
    _price(start, pattern, matrix, inverse, basic, cost, pi, reduced)
    for j in range(columns):
        z[j] = min(max(z[j], lower[j]), upper[j])
        if abs(z[j]) > 0.1 * FAR * size or not (
            abs(reduced[j]) <= 100 * flat or z[j] == (lower[j] if reduced[j] > 0 else upper[j])
        ):
            return False
    return True


@helper
def _price(
    start: Ints,
    pattern: Ints,
    matrix: Floats,
    inverse: Floats,
    basic: Ints,
    cost: Floats,
    pi: Floats,
    reduced: Floats,
) -> None:
    for j in range(len(cost)):
        reduced[j] = cost[j]
    for i in range(len(pi)):
        dual = 0.0
        for k in range(len(pi)):
            dual += cost[basic[k]] * inverse[k, i]
        pi[i] = dual
        for e in range(start[i], start[i + 1]):
            reduced[pattern[e]] -= dual * matrix[i, pattern[e]]


@helper
def _shortage(
    start: Ints, pattern: Ints, matrix: Floats, rhs: Floats, z: Floats, out: Floats
) -> float:
    """Write rhs − matrix z to `out`, and return its 1-norm."""
    norm = 0.0
    for i in range(len(rhs)):
        total = rhs[i]
        for e in range(start[i], start[i + 1]):
            total -= matrix[i, pattern[e]] * z[pattern[e]]
        out[i], norm = total, norm + abs(total)
    return norm


@helper
def _most_violated(cuts: Floats, columns: Ints, z: Floats, excess: Floats, worst: float) -> int:
    count, found = cuts.shape[1], -1
    for cut in range(count):
        excess[cut] = cuts[len(columns), cut]
    for c in range(len(columns)):
        value = z[columns[c]]
        for cut in range(count):
            excess[cut] -= cuts[c, cut] * value
    for cut in range(count):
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
