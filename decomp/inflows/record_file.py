"""Pick a record's series out of its files, and read them as numbers month by month."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from decomp.arrays import Floats
from decomp.errors import InputError
from decomp.files.dates import month_text
from decomp.files.numbers import GAPS, parse_numbers
from decomp.files.sheets import read_sheets
from decomp.files.text import fold, listing, quote, refuse, suggest
from decomp.inflows import newave
from decomp.inflows.layouts import Column, find_columns, is_word
from decomp.inflows.settings import MAX_SERIES, Reading


@dataclass(frozen=True)
class Observed:
    """One series of a file."""

    first: int  # the month of the first value
    values: Floats  # NaN in a gap
    place: Callable[[int], str]  # where the value at an index stands


@dataclass(frozen=True)
class _Offer:
    """A series that a file holds. Only those that are wanted are read."""

    label: str
    source: Column | Observed

    @property
    def aliases(self) -> set[str]:
        """`CAMARGOS (1)` also answers to its name alone, and to its number."""
        parts = re.fullmatch(r"(.*)\((.*)\)", fold(self.label[:200]))
        return {part.strip() for part in parts.groups()} if parts else set()


def read_series(
    paths: Sequence[Path], names: Sequence[str] | None, settings: Reading
) -> dict[str, Observed]:
    """The series for `names`. Without names, those in `settings.columns`, or else all."""
    offers = [offer for path in paths for offer in _offers(path, settings)]
    source = ", ".join(map(str, paths))
    if not (names or settings.columns) and any(isinstance(o.source, Observed) for o in offers):
        raise InputError(f"{source}: set columns to the stations to read, such as Furnas=6")
    wanted = names or list(settings.columns) or [offer.label for offer in offers]
    if len(wanted) > MAX_SERIES:
        raise InputError(f"{source}: has more than {MAX_SERIES} series; set columns to choose some")
    chosen = _choose(offers, wanted, settings.columns, source)
    columns = [series for series in chosen.values() if isinstance(series, Column)]
    if not (names or settings.columns):
        _refuse_remarks(columns)

    @cache
    def numbers(path: Path) -> dict[int, Floats]:
        return _numbers([column for column in columns if column.sheet.path == path], settings)

    return {
        name: _in_order(each, numbers(each.sheet.path)[id(each)])
        if isinstance(each, Column)
        else each
        for name, each in chosen.items()
    }


def _refuse_remarks(columns: list[Column]) -> None:
    """Where every column is taken for a series, one of text is better left out than mended."""
    for column in columns:
        cells = [cell for cell in column.cells if cell.casefold() not in GAPS]
        if 2 * sum(map(is_word, cells[:20])) > len(cells[:20]):
            raise InputError(
                f"{column.sheet.source}: the column {quote(column.label)} holds text, not flows; "
                "name the series to read with --columns"
            )


def _offers(path: Path, settings: Reading) -> list[_Offer]:
    if newave.is_newave(path):
        labels, flows = newave.read_vazoes(path, settings.stations)
        first = 12 * (settings.first_year or newave.FIRST_YEAR)

        def place(label: str, index: int) -> str:
            return f"{path}: station {label}, {month_text(first + index)}"

        # A station that is not in use is all zeros.
        return [
            _Offer(label, Observed(first, values, partial(place, label)))
            for label, values in zip(labels, flows.T, strict=True)
            if values.any()
        ]
    sheets = read_sheets(path, settings.sheet)
    columns = [column for sheet in sheets for column in find_columns(sheet, settings)]
    if not columns:
        raise InputError(
            f"{path}: no record found: it needs a header with 'date', or 'year' and 'month', or "
            "the twelve months, and flows below it"
        )
    return [_Offer(column.label, column) for column in columns]


def _choose(
    offers: list[_Offer], names: Sequence[str], columns: dict[str, str], source: str
) -> dict[str, Column | Observed]:
    known = set(map(fold, names))
    problems = [
        f"{source}: columns names {quote(name)}, which is no plant{suggest(name, names)}"
        for name in columns
        if fold(name) not in known
    ]
    labels = {fold(name): label for name, label in columns.items()}
    exact: dict[str, list[_Offer]] = {}
    loose: dict[str, list[_Offer]] = {}
    for offer in offers:
        exact.setdefault(fold(offer.label), []).append(offer)
        for alias in offer.aliases:
            loose.setdefault(alias, []).append(offer)
    only = offers[0].source if len(offers) == len(names) == 1 else None
    unnamed = offers if isinstance(only, Column) and not only.named else []
    chosen = {}
    for name in names:
        label = labels.get(fold(name), name)
        found = exact.get(fold(label)) or loose.get(fold(label)) or unnamed
        if len(found) == 1:
            chosen[name] = found[0].source
        elif len(problems) < 20:
            problems.append(f"{source}: {_mismatch(label, found, offers)}")
    refuse(list(dict.fromkeys(problems)))
    return chosen


def _mismatch(label: str, found: list[_Offer], offers: list[_Offer]) -> str:
    if found:
        return f"{len(found)} series are called {quote(label)}; set columns or sheet to pick one"
    labels = [offer.label for offer in offers]
    hint = suggest(label, labels[:MAX_SERIES]) or "; set columns to match plants with series"
    return f"has no series {quote(label)}, only {listing(labels, 8)}{hint}"


def _numbers(columns: list[Column], settings: Reading) -> dict[int, Floats]:
    """The values of one file's columns, by identity. Together they settle the decimal mark."""
    ends = np.cumsum([len(column.cells) for column in columns])

    def place(index: int) -> str:
        which = int(np.searchsorted(ends, index, side="right"))
        return _place(columns[which], index - ends[which])

    values = parse_numbers(
        [cell for column in columns for cell in column.cells],
        place,
        decimal=settings.decimal,
        comma_separated=columns[0].sheet.comma_separated,
        gaps=True,
    )
    return dict(zip(map(id, columns), np.split(values, ends[:-1]), strict=True))


def _place(column: Column, index: int) -> str:
    line = column.sheet.place(column.lines[index])
    return f"{line}, {quote(column.label)} in {month_text(column.months[index])}"


def _in_order(column: Column, values: Floats) -> Observed:
    order = np.argsort(column.months, kind="stable")
    months = np.array(column.months)[order]
    for i in np.flatnonzero(np.diff(months) == 0)[:1]:
        raise InputError(
            f"{_place(column, order[i + 1])}: line {column.lines[order[i]]} has this month "
            "already; a record has one value a month"
        )
    for i in np.flatnonzero(np.diff(months) > 1)[:1]:
        raise InputError(
            f"{_place(column, order[i + 1])}: no row has {month_text(months[i] + 1)}; to mark a "
            "gap, keep the row and leave its flows empty"
        )
    return Observed(int(months[0]), values[order], lambda index: _place(column, order[index]))
