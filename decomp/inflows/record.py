"""A historical record of local inflows, and what was done to make it one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from decomp.arrays import Floats
from decomp.errors import InputError
from decomp.files.dates import month_text
from decomp.files.text import quote
from decomp.inflows.outliers import outliers
from decomp.inflows.record_file import Observed, read_series
from decomp.inflows.settings import Reading
from decomp.model.scenarios import LARGEST, Scenarios

MAX_YEARS = 2000


@dataclass(frozen=True, eq=False)
class Record:
    source: str  # its files, for messages
    names: tuple[str, ...]
    first: int  # the month of the first row, as 12 × year + month − 1
    values: Floats  # (months, series), NaN in a gap
    indices: tuple[str, ...] = ()  # those of `names` that are not flows, and may be negative
    notes: tuple[str, ...] = ()

    @property
    def end(self) -> int:
        """The month after the last."""
        return self.first + len(self.values)

    @property
    def period(self) -> str:
        return f"{month_text(self.first)} to {month_text(self.end - 1)}"

    def windows(self, start_month: int, stages: int) -> Scenarios:
        """A scenario for each year from which `stages` months were recorded without a gap."""
        candidates = range((start_month - 1 - self.first) % 12, len(self.values) - stages + 1, 12)
        starts = [i for i in candidates if not np.isnan(self.values[i : i + stages]).any()]
        if not starts:
            raise InputError(
                f"{self.source}: {self.period} has no {stages} months in a row, without a gap, "
                f"that start in month {start_month}"
            )
        return Scenarios(
            np.stack([self.values[i : i + stages] for i in starts]),
            np.full(len(starts), 1 / len(starts)),
            tuple(str((self.first + i) // 12) for i in starts),
        )


def read_record(
    paths: Sequence[Path],
    settings: Reading,
    river: Mapping[str, str | None] | None = None,
    indices: Sequence[str] = (),
) -> Record:
    """The record of the plants in `river`, which maps each to the one below it, then `indices`.

    Without a river, every series that the settings choose is a plant.
    """
    series = read_series(paths, None if river is None else [*river, *indices], settings)
    source, names = ", ".join(map(str, paths)), tuple(series)
    first, values = _align(series, settings, source)
    notes = []
    for name, column in zip(names, values.T, strict=True):
        _check_size(column, series[name], first, 1 if name in indices else settings.scale)
        if name not in indices:
            notes += _treat_negatives(name, column, series[name], first, settings)
            notes += _doubt_outliers(column, series[name], first)
            column *= settings.scale
    if settings.natural:
        notes += _make_local(values, names, river or {}, first, settings)
    for name, column in zip(names, values.T, strict=True):
        if (gaps := np.flatnonzero(np.isnan(column))).size == len(column):
            raise InputError(f"{source}: {quote(name)} has no values in the years that are read")
        if gaps.size:
            notes.append(f"{name}: no value in {_some(gaps, first)}; these are left out as gaps")
    return Record(source, names, first, values, tuple(indices), tuple(notes))


def _align(series: dict[str, Observed], settings: Reading, source: str) -> tuple[int, Floats]:
    """The series side by side, from the first month that has any value to the last."""
    first = min(each.first for each in series.values())
    end = max(each.first + len(each.values) for each in series.values())
    if end - first > 12 * MAX_YEARS:
        raise InputError(f"{source}: spans more than the limit of {MAX_YEARS:,} years")
    values = np.full((end - first, len(series)), np.nan)
    for column, each in zip(values.T, series.values(), strict=True):
        column[each.first - first :][: len(each.values)] = each.values
    kept = ~np.isnan(values).all(axis=1)
    if settings.years:
        years = np.arange(first, end) // 12
        kept &= (settings.years[0] <= years) & (years <= settings.years[1])
    if not (rows := np.flatnonzero(kept)).size:
        within = " in the years {} to {}".format(*settings.years) if settings.years else ""
        raise InputError(f"{source}: has no values{within}")
    return first + int(rows[0]), values[rows[0] : rows[-1] + 1]


def _check_size(column: Floats, series: Observed, first: int, scale: float) -> None:
    for i in np.flatnonzero(np.abs(column) > LARGEST / max(scale, 1))[:1]:
        place = series.place(first + i - series.first)
        raise InputError(
            f"{place}: {column[i]:g} is too large; the limit, once scaled, is {LARGEST:g}"
        )


def _doubt_outliers(column: Floats, series: Observed, first: int) -> list[str]:
    found = outliers(column, first)
    more = f" (and {len(found) - 1} more)" * (len(found) > 1)
    return [
        f"{series.place(first + i - series.first)}: {column[i]:g} is many times the usual flow "
        f"of that month{more}; correct it if it is a slip, since it sways the fit"
        for i in found[:1]
    ]


def _treat_negatives(
    name: str, column: Floats, series: Observed, first: int, settings: Reading
) -> list[str]:
    """A negative number in a file may be a loss to evaporation, or a code such as −999."""
    negative = np.flatnonzero(column < 0)
    if not negative.size:
        return []
    if settings.negative is None:
        raise InputError(
            f"{series.place(first + negative[0] - series.first)}: the flow {column[negative[0]]:g} "
            "is negative; set negative to 'zero' if it is real, or to 'gap' if it marks a gap"
        )
    return [_replace(name, column, first, settings)]


def _make_local(
    values: Floats,
    names: tuple[str, ...],
    river: Mapping[str, str | None],
    first: int,
    settings: Reading,
) -> list[str]:
    """Take from each natural flow those of the plants just upstream."""
    natural = values.copy()
    for plant, below in river.items():
        if below is not None:
            values[:, names.index(below)] -= natural[:, names.index(plant)]
    values[np.abs(values) <= 1e-12 * np.abs(natural)] = 0  # what rounding leaves of a zero
    columns = {plant: values[:, names.index(plant)] for plant in river}
    return [
        _replace(name, column, first, settings)
        for name, column in columns.items()
        if (column < 0).any()
    ]


def _replace(name: str, column: Floats, first: int, settings: Reading) -> str:
    negative = np.flatnonzero(column < 0)
    note = f"{name}: the inflow is negative in {_some(negative, first)}"
    if settings.negative == "gap":
        column[negative] = np.nan
        return f"{note}; taken as gaps"
    added = -column[negative].sum() / np.isfinite(column).sum()
    column[negative] = 0
    return f"{note}; set to zero, which adds {added:.3g} to its mean"


def _some(rows: np.ndarray, first: int) -> str:
    when = month_text(first + rows[0])
    return when if len(rows) == 1 else f"{len(rows)} months, the first {when}"
