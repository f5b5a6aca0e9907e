"""The inflows so far, from rows that are dated as in a record."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from decomp.arrays import Floats
from decomp.errors import InputError
from decomp.files.dates import month_name, month_text
from decomp.files.numbers import DecimalMark
from decomp.files.sheets import read_sheets
from decomp.files.table import TITLE_ROWS, header_names
from decomp.files.text import fold, quote
from decomp.inflows.layouts import find_columns
from decomp.inflows.record_file import read_series
from decomp.inflows.settings import Reading
from decomp.model.scenarios import LARGEST


def is_dated(path: Path) -> bool:
    """Whether a table has the layout of a record, and no stages."""
    try:
        sheets = read_sheets(path)
        top = (row for sheet in sheets for row in sheet.rows[:TITLE_ROWS])
        if any("stage" in map(fold, header_names(row)) for row in top):
            return False
        return any(find_columns(sheet, Reading()) for sheet in sheets)
    except InputError:
        return False


def read_dated(
    path: Path, names: Sequence[str], start_month: int, stages: int, decimal: DecimalMark | None
) -> Floats:
    """(stages so far, names). The earliest row is stage 1."""
    series = read_series([path], names, Reading(decimal=decimal))
    first = min(each.first for each in series.values())
    count = max(each.first + len(each.values) for each in series.values()) - first
    if first % 12 != start_month - 1 or count > stages:
        raise InputError(
            f"{path}: runs from {month_text(first)} to {month_text(first + count - 1)}; keep only "
            f"the months from stage 1, in {month_name(start_month - 1)}, to this one "
            f"(at most {stages})"
        )
    values = np.full((count, len(names)), np.nan)
    for column, each in zip(values.T, series.values(), strict=True):
        column[each.first - first :][: len(each.values)] = each.values
    for t, k in np.argwhere(~(np.abs(values) <= LARGEST))[:1]:
        raise InputError(
            f"{path}: {quote(names[k])} in {month_text(first + t)} needs a number "
            f"between ±{LARGEST:g}"
        )
    return values
