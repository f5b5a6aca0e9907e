"""Statistics of a weighted sample of scenarios."""

from dataclasses import dataclass

import numpy as np

from decomp.arrays import Floats


@dataclass(frozen=True)
class Statistics:
    mean: float
    ci95: tuple[float, float]  # of the mean, as an estimate from these scenarios
    p5: float
    p95: float
    scenarios: int

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "Statistics":
        from scipy.special import stdtrit  # slow to import, and not needed to make a decision

        count, mean = len(values), float(weights @ values)
        error = np.sqrt(weights**2 @ (values - mean) ** 2 * count / max(count - 1, 1))
        margin = float(stdtrit(max(count - 1, 1), 0.975) * error)
        p5, p95 = quantiles(values, weights, (0.05, 0.95)).tolist()
        return cls(mean, (mean - margin, mean + margin), p5, p95, count)

    def __str__(self) -> str:
        digits = 0 if abs(self.mean) >= 1e4 else 3
        return f"{self.mean:,.{digits}f} ± {self.ci95[1] - self.mean:,.{digits}f}"


def quantiles(values: Floats, weights: Floats, levels: tuple[float, ...]) -> Floats:
    """Along the first axis. With equal weights, these are numpy's default quantiles."""
    table = values.reshape(len(values), -1)
    found = np.empty((len(levels), table.shape[1]))
    for k, column in enumerate(table.T):
        order = np.argsort(column)
        middles = np.cumsum(weights[order]) - weights[order] / 2
        places = middles[0] + np.multiply(levels, middles[-1] - middles[0])
        found[:, k] = np.interp(places, middles, column[order])
    return found.reshape(len(levels), *values.shape[1:])
