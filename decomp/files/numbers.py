"""Numbers with a decimal point or a decimal comma, told apart by the whole table."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from decomp.arrays import Floats
from decomp.errors import InputError
from decomp.files.text import quote

DecimalMark = Literal[".", ","]
GAPS = frozenset(
    {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "#n/d", "nan", "null", "none", "nd"}
)
_SPACES = "' ’\u00a0\u202f\u2009"


class StoredNumber(str):
    """A workbook's numeric cell, whose meaning does not depend on a decimal mark."""


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|\d+)"
    return re.compile(rf"[+\-−]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("−", "-", "," + _SPACES),
    ",": str.maketrans("−,", "-.", "." + _SPACES),
}


def reading(cell: str, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it is then no number."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    return float(cell.translate(_TO_PLAIN[mark])) if _PATTERNS[mark].fullmatch(cell) else None


def parse_numbers(
    cells: Sequence[str],
    place: Callable[[int], str],
    *,
    decimal: DecimalMark | None,
    comma_separated: bool,
    gaps: bool = False,
) -> Floats:
    """Finite numbers, with NaN for the cells that mark a gap when `gaps` allows them.

    `place(i)` says where cell i is. Without `decimal`, the cells must settle the mark.
    """
    text = "".join(cells)
    mark = decimal or _find_mark(cells, text, place, comma_separated)
    with suppress(ValueError):
        if "_" not in text and (mark == "." or "." not in text):
            plain = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
            values = np.fromiter(map(float, plain), float, len(cells))
            if np.isfinite(values).all():
                return values
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        value = reading(cell, mark)
        if value is not None and np.isfinite(value):
            values[i] = value
        elif not (gaps and cell.casefold() in GAPS):
            raise InputError(f"{place(i)}: {_fault(cell, value, mark)}")
    return values


def _find_mark(
    cells: Sequence[str], text: str, place: Callable[[int], str], comma_separated: bool
) -> str:
    if "," not in text and (comma_separated or "." not in text):
        return "."
    doubtful = None
    for i, cell in enumerate(cells):
        point, comma = reading(cell, "."), reading(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        if point != comma and doubtful is None:
            doubtful = i
    if doubtful is None:
        return "."
    cell = cells[doubtful]
    raise InputError(
        f"{place(doubtful)}: {quote(cell)} could be {reading(cell, '.'):g} or "
        f"{reading(cell, ','):g}; set decimal to '.' or ',' to say which is the decimal mark"
    )


def _fault(cell: str, value: float | None, mark: str) -> str:
    if not cell:
        return "the cell is empty, and a number is needed"
    if value is None and reading(cell, "," if mark == "." else ".") is not None:
        return f"{quote(cell)} is not a number where the decimal mark is '{mark}'"
    return f"{quote(cell)} is not a finite number"
