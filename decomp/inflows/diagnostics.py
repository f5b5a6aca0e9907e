"""The statistics by which a model's simulations are held against its record."""

from dataclasses import dataclass

import numpy as np

from decomp.arrays import Floats
from decomp.inflows.draw import Draw
from decomp.inflows.model import InflowModel
from decomp.inflows.process import calendar
from decomp.inflows.record import Record

_SIMULATED_YEARS = 20_000
_SIMULATED_VALUES = 2**23


@dataclass(frozen=True)
class Statistics:
    """By calendar month from January, then by series. NaN where a statistic does not exist."""

    mean: Floats  # (12, series)
    deviation: Floats  # (12, series)
    lag_one: Floats  # (12, series), the correlation with the month before
    between: Floats  # (12, series, series)
    dry_spell: Floats  # (series,), the mean run of months under the record's monthly mean
    longest_spell: Floats  # (series,), the median over paths of the longest such run
    largest: Floats  # (series,)


def compare(model: InflowModel, record: Record) -> tuple[Statistics, Statistics]:
    """The statistics of the record, and of many simulations as long as the record."""
    months, count = record.values.shape
    paths = max(min(12 * _SIMULATED_YEARS, _SIMULATED_VALUES // count) // months, 1)
    simulated = Draw(model, paths, months, record.first % 12 + 1).take(range(paths)).values
    seen = _statistics(record.values[None], record.first, None)
    return seen, _statistics(simulated, record.first, seen.mean)


def correlations(paths: Floats, first: int) -> Floats:
    """(12, series, series), for (paths, months, series) values that start in the month `first`."""
    standard = _standardise(paths, first)[2]
    return np.array([_correlate(standard[:, (m - first) % 12 :: 12]) for m in range(12)])


def _standardise(paths: Floats, first: int) -> tuple[Floats, Floats, Floats]:
    """Monthly means and deviations, and the paths in those units; NaN where nothing varies."""
    parts = [paths[:, (m - first) % 12 :: 12] for m in range(12)]
    mean = np.array([np.nanmean(part, axis=(0, 1)) for part in parts])
    deviation = np.array([np.nanstd(part, axis=(0, 1)) for part in parts])
    unit = np.where(deviation > 1e-9 * np.abs(mean), deviation, np.nan)
    months = calendar(first, paths.shape[1])
    return mean, deviation, (paths - mean[months]) / unit[months]


def _correlate(standard: Floats) -> Floats:
    """Each pair of series over the years that both have."""
    rows = standard.reshape(-1, standard.shape[-1])
    known, filled = (~np.isnan(rows)).astype(float), np.nan_to_num(rows)
    squares = (filled**2).T @ known
    enough = (known.T @ known >= 3) & (squares * squares.T > 0)
    return filled.T @ filled / np.sqrt(np.where(enough, squares * squares.T, np.nan))


def _statistics(paths: Floats, first: int, threshold: Floats | None) -> Statistics:
    months, series = calendar(first, paths.shape[1]), range(paths.shape[2])
    mean, deviation, standard = _standardise(paths, first)
    pairs = np.stack([standard[:, 1:], standard[:, :-1]], axis=-1)
    lag_one = [[_correlate(pairs[:, months[1:] == m, i])[0, 1] for i in series] for m in range(12)]
    low = paths < (mean if threshold is None else threshold)[months] * (1 - 1e-9)
    spell, longest = np.transpose([_spells(low[..., i]) for i in series])
    between, largest = correlations(paths, first), np.nanmax(paths, axis=(0, 1))
    return Statistics(mean, deviation, np.array(lag_one), between, spell, longest, largest)


def _spells(low: np.ndarray) -> tuple[float, float]:
    """The mean length of the runs in (paths, months), and the median of each path's longest."""
    edges = np.diff(low.astype(int), axis=1, prepend=0, append=0)
    path, starts = np.nonzero(edges == 1)
    lengths = np.nonzero(edges == -1)[1] - starts
    longest = np.zeros(len(low))
    np.maximum.at(longest, path, lengths)
    return (float(lengths.mean()) if lengths.size else 0.0), float(np.median(longest))
