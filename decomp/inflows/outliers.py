"""Flows so far above the rest of their calendar month that they are likely slips of the pen."""

import numpy as np

from decomp.arrays import Floats, Ints
from decomp.inflows.process import calendar

_FEWEST = 5  # flows in a month, to judge one by the others
_FACTOR = 5.0  # over the month's upper decile
_RANGES = 4.0  # interquartile ranges of the log-flows: an erratic river is allowed more


def outliers(flows: Floats, month: int) -> Ints:
    """Their positions in a series that starts in `month`."""
    months, limits = calendar(month, len(flows)), np.full(12, np.inf)
    for m in range(12):
        if len(wet := flows[(months == m) & (flows > 0)]) >= _FEWEST:
            low, high, decile = np.quantile(np.log(wet), (0.25, 0.75, 0.9), method="lower")
            limits[m] = decile + max(np.log(_FACTOR), _RANGES * (high - low))
    return np.flatnonzero(np.log(np.where(flows > 0, flows, np.nan)) > limits[months])
