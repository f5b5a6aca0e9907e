"""A table with named columns, found under whatever titles precede it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from decomp.arrays import Floats, Ints
from decomp.errors import InputError
from decomp.files.numbers import DecimalMark, parse_numbers
from decomp.files.sheets import Sheet, read_sheets
from decomp.files.text import fold, listing, quote, refuse, suggest
from decomp.files.write import unguard

TITLE_ROWS = 100  # how far down the header may be


@dataclass(frozen=True)
class Table:
    """Columns are asked for by name, whatever their order, letter case or accents."""

    sheet: Sheet
    header: list[str]  # empty for a column without a name
    rows: list[list[str]]  # none shorter than the header
    lines: list[int]
    decimal: DecimalMark | None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return fold(name) in self._columns

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for i, name in enumerate(self.header):
            columns.setdefault(fold(name), []).append(i)
        return columns

    def place(self, row: int, name: str | None = None) -> str:
        """The file, line and column, to begin a message with."""
        return self.sheet.place(self.lines[row]) + (f", column {quote(name)}" if name else "")

    def cells(self, name: str) -> list[str]:
        """A column as it stands in the file."""
        found = self._columns.get(fold(name), [])
        if len(found) != 1:
            fault = f"{len(found)} columns called" if found else "no column"
            raise InputError(f"{self.sheet.source}: has {fault} {quote(name)}")
        column = found[0]
        return [row[column] for row in self.rows]

    def texts(self, name: str) -> list[str]:
        """A column of names or labels."""
        return list(map(unguard, self.cells(name)))

    def numbers(self, *names: str, gaps: bool = False) -> Floats:
        """(rows, names) finite numbers, with NaN for a gap when `gaps` allows it.

        Ask for all numeric columns at once: together they settle the decimal mark.
        """
        values = parse_numbers(
            [cell for name in names for cell in self.cells(name)],
            lambda i: self.place(i % len(self), names[i // len(self)]),
            decimal=self.decimal,
            comma_separated=self.sheet.comma_separated,
            gaps=gaps,
        )
        return values.reshape(len(names), len(self)).T

    def integers(self, name: str, *beside: str) -> Ints:
        """A column of whole numbers. The columns `beside` it help to settle the decimal mark."""
        plain = "".join(self.cells(name)).isdigit()
        values = self.numbers(name, *(() if plain else beside))[:, 0]
        for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) > 1e15))[:1]:
            raise InputError(f"{self.place(row, name)}: {values[row]:g} is not a whole number")
        return values.astype(np.int64)


def read_table(
    path: Path,
    required: Sequence[str],
    *,
    decimal: DecimalMark | None = None,
    sheet: str | None = None,
) -> Table:
    """The table of a text file or workbook whose header has all the `required` columns.

    `sheet` names the sheet to take where several of a workbook's have those columns.
    """
    wanted = set(map(fold, required))
    headers = [(each, *_best_header(each, wanted)) for each in read_sheets(path)]
    complete = [entry for entry in headers if entry[2] == len(wanted)]
    if not complete:
        nearest, row, _ = max(headers, key=lambda entry: entry[2])
        refuse(_missing_columns(nearest, row, required))
    if len(complete) > 1:
        named = [entry for entry in complete if fold(entry[0].name or "") == fold(sheet or "")]
        if not named:
            names = listing(entry[0].name for entry in complete)
            advice = f"call the right one {quote(sheet)}" if sheet else "keep only one"
            raise InputError(f"{path}: the sheets {names} all have these columns; {advice}")
        complete = named
    return table_under(*complete[0][:2], decimal)


def header_names(row: list[str]) -> list[str]:
    """A row read as a header, which NumPy writes as a comment."""
    return [unguard(cell) for cell in (row[0].removeprefix("# "), *row[1:])]


def is_units(row: list[str]) -> bool:
    """Whether a row just under the header only gives units: it has no label and no number."""
    return row[0][:1] in ("", "-", "(", "[") and not any(
        c.lstrip("+-.,")[:1].isdigit() for c in row
    )


def table_under(sheet: Sheet, header_row: int, decimal: DecimalMark | None) -> Table:
    """The rows below a header, less units, comments and repeats of the header."""
    written = sheet.rows[header_row]
    header = header_names(written)
    width = max((i + 1 for i, name in enumerate(header) if name), default=0)
    rows: list[list[str]] = []
    lines = []
    for row, line in zip(sheet.rows[header_row + 1 :], sheet.lines[header_row + 1 :], strict=True):
        if row == written or row[0].startswith("# ") or (not rows and is_units(row)):
            continue
        if any(row[width:]):
            hint = "; a decimal comma needs semicolons between cells" * sheet.comma_separated
            raise InputError(f"{sheet.place(line)}: has more cells than the header's {width}{hint}")
        rows.append(row if len(row) >= width else row + [""] * (width - len(row)))
        lines.append(line)
    if not rows:
        raise InputError(f"{sheet.place(sheet.lines[header_row])}: no rows follow the header")
    return Table(sheet, header[:width], rows, lines, decimal)


def _best_header(sheet: Sheet, wanted: set[str]) -> tuple[int, int]:
    """The first row with the most of the wanted names, and how many it has."""
    counts = [len(wanted & set(map(fold, header_names(row)))) for row in sheet.rows[:TITLE_ROWS]]
    return counts.index(max(counts)), max(counts)


def _missing_columns(sheet: Sheet, row: int, required: Sequence[str]) -> list[str]:
    header = header_names(sheet.rows[row])
    present, wanted = set(map(fold, header)), set(map(fold, required))
    spare = [name for name in header[:1000] if fold(name) not in wanted]
    return [
        f"{sheet.place(sheet.lines[row])}: the header has no column {quote(name)}"
        + suggest(name, spare)
        for name in required
        if fold(name) not in present
    ]
