"""Factors that free a program from the units that it was written in. All are powers of two."""

import numpy as np
from scipy import sparse

from decomp.arrays import Floats, Ints

MAX_PASSES = 100
ROUNDING = 1e-12  # a smaller value, such as the mean of symmetric noise, says nothing of a size


def scale_factors(
    entries: sparse.coo_array, rhs: Floats, cost: Floats, *spans: Floats
) -> tuple[Floats, Floats]:
    """What to multiply the rows and the columns by, so that entries and values are near one.

    Each part that no row joins to the rest takes its size from its right-hand sides and the first
    of the `spans`, or failing those from the next. A part with neither takes it from its costs.
    """
    rows, columns = _equilibrate(entries)
    row_part, part = _parts(entries)
    size = np.full(len(rows) + len(columns), np.nan)  # of each part
    for k in np.unique(part):
        own = (np.r_[(rhs * rows)[row_part == k], (span / columns)[part == k]] for span in spans)
        size[k] = next(filter(None, (typical_size(values, 0.0) for values in own)), np.nan)
    unsized = np.isnan(size[part])
    money = cautious_size((cost * columns * size[part])[~unsized], 0.0)
    for k in np.unique(part[unsized]):
        price = typical_size((cost * columns)[part == k], 0.0)
        size[k] = money / price if money and price else np.nan
    size[np.isnan(size)] = typical_size(size)
    return rows / size[row_part], columns * size[part]


def bound_spans(lower: Floats, upper: Floats) -> Floats:
    """Each column's range, or else the size of the one bound or value that it has."""
    ends = np.abs(np.nan_to_num([lower, upper], posinf=0.0, neginf=0.0)).max(axis=0)
    return np.where((lower < upper) & (upper - lower < np.inf), upper - lower, ends)


def typical_size(values: Floats, default: float = 1.0) -> float:
    """A middling magnitude."""
    if not (sizes := _sizes(values)).size:
        return default
    # Tiny costs that only break ties say nothing of the scale, however many there are.
    sizes = sizes[sizes >= 1e-3 * sizes[int(0.8 * (len(sizes) - 1) + 0.5)]]
    return power_of_two(sizes[len(sizes) // 2])


def cautious_size(costs: Floats, default: float = 1.0) -> float:
    """Halfway between what is typical if the small costs break ties and if the large are big Ms."""
    if not (sizes := _sizes(costs)).size:
        return default
    return power_of_two(np.sqrt(typical_size(sizes) * sizes[(len(sizes) - 1) // 2]))


def power_of_two(size: float) -> float:
    return float(2.0 ** np.log2(size).round())


def _sizes(values: Floats) -> Floats:
    return np.unique(np.abs(values[np.isfinite(values) & (np.abs(values) > ROUNDING)]))


def _equilibrate(entries: sparse.coo_array) -> tuple[Floats, Floats]:
    """Row and column factors that bring the geometric mean of each one's entries near one."""
    logs, (i, j), (height, width) = np.log2(np.abs(entries.data)), entries.coords, entries.shape
    row_count = np.bincount(i, minlength=height).clip(1)
    column_count = np.bincount(j, minlength=width).clip(1)
    columns = np.zeros(width)
    for _ in range(MAX_PASSES):
        rows = -np.bincount(i, logs + columns[j], height) / row_count
        before, columns = columns, -np.bincount(j, logs + rows[i], width) / column_count
        if np.abs(columns - before).max(initial=0.0) < 0.05:
            break
    return 2.0 ** rows.round(), 2.0 ** columns.round()


def _parts(entries: sparse.coo_array) -> tuple[Ints, Ints]:
    """Each row's and column's connected component. scipy's takes longer to import than to run."""
    height, width = entries.shape
    label, i, j = np.arange(height + width), entries.row, height + entries.col
    while (label[i] != label[j]).any():
        np.minimum.at(label, np.maximum(label[i], label[j]), np.minimum(label[i], label[j]))
        while (label != label[label]).any():
            label = label[label]
    return label[:height], label[height:]
