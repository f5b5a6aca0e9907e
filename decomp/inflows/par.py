"""Periodic autoregression of normal scores, which a lognormal turns into flows.

The lognormal has each month's mean and variance, so flows are never negative and keep the
record's moments. With no lags at all this is the `independent` model.
"""

from functools import reduce
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictBool

from decomp.arrays import Floats
from decomp.files.schema import NonNegative, Number
from decomp.inflows.process import (
    FARTHEST,
    Monthly,
    Process,
    by_month,
    calendar,
    companion,
    join_dry,
    normal_scores,
    spectral_radius,
    split_dry,
)
from decomp.inflows.settings import MAX_ORDER

_YEARS_PER_LAG = 4


class Par(Process):
    kind: Literal["par"] = "par"
    signed: StrictBool = False  # a normal in place of the lognormal, for an index
    mean: Monthly[Number]  # this and the deviation are of the months that are not dry
    deviation: Monthly[NonNegative]
    coefficients: Monthly[Annotated[tuple[Number, ...], Field(max_length=MAX_ORDER)]]
    noise: Monthly[NonNegative]

    def simulate(self, shocks: Floats, month: int, past: Floats) -> Floats:
        scores = self._follow(past, month - len(past))
        values = np.empty_like(shocks)
        for t, m in enumerate(calendar(month, len(shocks))):
            score = self._forecast(scores, m) + self.noise[m] * shocks[t]
            scores.append(np.clip(score, -FARTHEST, FARTHEST))
            values[t] = self._value(scores[-1], m)
        return values

    def growth(self) -> float:
        steps = [companion(np.pad(row, (0, MAX_ORDER - len(row)))) for row in self.coefficients]
        return spectral_radius(reduce(np.matmul, reversed(steps))) ** (1 / 12)

    def _forecast(self, scores: list, month: int) -> Floats | float:
        return sum(weight * scores[-lag] for lag, weight in enumerate(self.coefficients[month], 1))

    def _follow(self, values: Floats, month: int) -> list:
        """The scores of observed values, with a gap filled by its forecast."""
        months = calendar(month, len(values))
        scores: list = [0.0] * MAX_ORDER
        for m, score in zip(months, self._scores(values, months), strict=True):
            filled = self._forecast(scores, m) if np.isnan(score) else score
            scores.append(np.clip(filled, -FARTHEST, FARTHEST))
        return scores

    def _lognormal(self) -> tuple[Floats, Floats]:
        """The mean and deviation of each month's logarithm."""
        mean = np.maximum(self.mean, 1e-100)
        variance = np.log1p((np.array(self.deviation) / mean) ** 2)
        return np.log(mean) - variance / 2, np.sqrt(variance)

    def _value(self, scores: Floats, month: int) -> Floats:
        if self.signed:
            return self.mean[month] + self.deviation[month] * scores
        scores, wet = split_dry(scores, self.dry[month])
        spread = self._lognormal()[1][month]
        return wet * max(self.mean[month], 0) * np.exp(spread * (scores - spread / 2))

    def _scores(self, values: Floats, months: np.ndarray) -> Floats:
        centre, spread = np.array((self.mean, self.deviation) if self.signed else self._lognormal())
        level = values if self.signed else np.log(np.maximum(values, 1e-100))
        scores = (level - centre[months]) / np.where(spread > 1e-100, spread, np.inf)[months]
        return join_dry(scores, values, np.array(self.dry)[months])


def fit_par(name: str, values: Floats, month: int, max_order: int, signed: bool = False) -> Par:
    """Moments by month, and for each month the order that the BIC prefers."""
    seen = by_month(values, month)
    wet = seen if signed else [part[part > 0] for part in seen]
    scores = normal_scores(values, month)
    padded = np.concatenate([np.full(max_order, np.nan), scores])
    windows = np.lib.stride_tricks.sliding_window_view(padded, max_order + 1)[:, ::-1]
    fits = [_regress(windows[(m - month) % 12 :: 12]) for m in range(12)]
    return Par(
        name=name,
        signed=signed,
        dry=tuple(1 - len(some) / len(every) for some, every in zip(wet, seen, strict=True)),
        mean=tuple(float(part.mean()) if part.size else 0.0 for part in wet),
        deviation=tuple(float(part.std()) if part.size else 0.0 for part in wet),
        coefficients=tuple(tuple(weights.tolist()) for weights, _ in fits),
        noise=tuple(noise for _, noise in fits),
    )


def _regress(rows: Floats) -> tuple[Floats, float]:
    """Least squares of the first column on as many of the next as pay their way.

    The noise is what keeps the scores' variance at one.
    """
    known = np.cumprod(~np.isnan(rows), axis=1).sum(axis=0)
    most = max(order for order, count in enumerate(known) if count >= _YEARS_PER_LAG * order)
    rows = rows[~np.isnan(rows[:, : most + 1]).any(axis=1)]
    best: tuple[float, Floats, float] = (0.0, np.zeros(0), 1.0)
    if total := float(rows[:, 0] @ rows[:, 0]):
        for order in range(1, most + 1):
            lagged = rows[:, 1 : order + 1]
            weights = np.linalg.lstsq(lagged, rows[:, 0])[0]
            left = max(float(np.sum((rows[:, 0] - lagged @ weights) ** 2)) / total, 1e-6)
            bic = len(rows) * np.log(left) + order * np.log(len(rows))
            if bic < best[0]:
                best = (bic, weights.astype(float), left**0.5)
    return best[1:]
