"""The ways a sheet lays out a record: wide, long, or a row a year and a column a month."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from decomp.errors import InputError
from decomp.files.dates import is_date, month_name, month_of, parse_months, year_of
from decomp.files.numbers import GAPS, reading
from decomp.files.sheets import Sheet
from decomp.files.table import TITLE_ROWS, Table, header_names, is_units, table_under
from decomp.files.text import fold, listing, quote
from decomp.files.write import unguard
from decomp.inflows.settings import Reading

_YEAR = ("year", "ano", "yr", "years", "anos")
_MONTH = ("month", "mes", "mon")
_DATE = ("date", "data", "period", "periodo", "time", "datetime", "timestamp", "mes/ano", *_MONTH)
_LABEL = (
    "plant",
    "station",
    "name",
    "series",
    "site",
    "reservoir",
    "hydro",
    "usina",
    "posto",
    "nome",
)
_VALUE = re.compile(r"(value|valor|(in)?flow|discharge|vazao|afluencia)")


@dataclass
class Column:
    """One series as it stands in a sheet, its cells not yet read as numbers."""

    label: str
    sheet: Sheet
    months: list[int] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    named: bool = True  # False when the label is only that of the file or sheet

    def add(self, month: int, cell: str, line: int) -> None:
        self.months.append(month)
        self.cells.append(cell)
        self.lines.append(line)


def find_columns(sheet: Sheet, settings: Reading) -> list[Column]:
    """The sheet's series, or none if no header of a record is found."""
    top = sheet.rows[:TITLE_ROWS]
    dated = []
    for i, row in enumerate(top):
        names = list(map(fold, header_names(row)))
        if _month_columns(names):
            return _by_year(sheet, i, settings)
        if _first(names, _YEAR) is not None and _first(names, _MONTH) is not None:
            return _by_date(table_under(sheet, i, None), None, settings)
        date = _first(names, _DATE)
        if date is not None and sum(map(bool, names)) > 1 and not any(map(is_date, row)):
            dated.append((top.index(row), date))  # a repeated header counts where it first stood
    for i, date in dated[-1:]:  # an earlier one is a title, such as "Period, 1931-2015"
        return _by_date(table_under(sheet, i, None), date, settings)
    for i, row in enumerate(top[1:]):  # a column of dates under any other name, or none
        for date, cell in enumerate(row[:1000]):
            if is_date(cell) and not any(map(is_date, top[i])) and len(top[i]) == len(row) > 1:
                return _by_date(table_under(sheet, i, None), date, settings)
    return []


def _first(names: list[str], choices: Iterable[str]) -> int | None:
    return next((names.index(choice) for choice in choices if choice in names), None)


def _by_date(table: Table, date: int | None, settings: Reading) -> list[Column]:
    """Rows that each have a month: from the column `date`, or else from a year and a month."""
    names = list(map(fold, table.header))
    if date is None:
        months = _split_months(table, names)
    else:
        cells = [row[date] if date < len(row) else "" for row in table.rows]
        months = parse_months(cells, table.place, settings.first_year)
    timing = (*_YEAR, *_DATE, "day", "dia", "")
    rest = [i for i, name in enumerate(names) if i != date and name not in timing]
    label = _first(names, _LABEL)
    if label is None and len(rest) == 2 and len(set(months)) < len(months):
        label = next((i for i in rest if is_word(table.rows[0][i])), None)
    if label is not None:
        return _long(table, months, label, [i for i in rest if i != label])
    return [
        Column(table.header[i], table.sheet, months, [row[i] for row in table.rows], table.lines)
        for i in rest
    ]


def is_word(cell: str) -> bool:
    return cell.casefold() not in GAPS and reading(cell, ".") is None and reading(cell, ",") is None


def _split_months(table: Table, names: list[str]) -> list[int]:
    columns = [table.cells(next(n for n in names if n in kind)) for kind in (_YEAR, _MONTH)]
    months = []
    for i, cells in enumerate(zip(*columns, strict=True)):
        year, month = year_of(cells[0]), month_of(cells[1])
        if year is None:
            raise InputError(f"{table.place(i)}: {quote(cells[0])} is not a year of four digits")
        if month is None:
            raise InputError(f"{table.place(i)}: {quote(cells[1])} is not a month")
        months.append(12 * year + month)
    return months


def _long(table: Table, months: list[int], label: int, others: list[int]) -> list[Column]:
    values = [i for i in others if len(others) == 1 or _VALUE.match(fold(table.header[i]))]
    if len(values) != 1:
        raise InputError(
            f"{table.sheet.source}: cannot tell which of {listing(table.header)} holds the "
            "flows; call that column, and no other, 'flow'"
        )
    columns: dict[str, Column] = {}
    keys = {cell: fold(cell) for cell in {row[label] for row in table.rows}}
    for row, month, line in zip(table.rows, months, table.lines, strict=True):
        if not (key := keys[row[label]]):
            raise InputError(f"{table.sheet.place(line)}: the plant's name is missing")
        if key not in columns:
            columns[key] = Column(unguard(row[label]), table.sheet)
        columns[key].add(month, row[values[0]], line)
    return list(columns.values())


def _month_columns(names: list[str]) -> dict[int, int]:
    """The month of each column, if the row is the header of a year-by-month table."""
    numbered = _first(names, _YEAR) is not None and _first(names, _DATE) is None
    found = {i: month_of(name) for i, name in enumerate(names) if numbered or name[:1].isalpha()}
    months = {i: month for i, month in found.items() if month is not None}
    return months if sorted(months.values()) == list(range(12)) else {}


def _by_year(sheet: Sheet, header_row: int, settings: Reading) -> list[Column]:
    """Blocks of years, each labelled in a column of its own or by a title above it."""
    columns: dict[str, Column] = {}
    title = sheet.rows[header_row - 1][0] if header_row else ""
    label, labelled = title, False
    for row, line in zip(sheet.rows[header_row:], sheet.lines[header_row:], strict=True):
        if not any(map(year_of, row[:2])) and _month_columns(list(map(fold, header_names(row)))):
            grid = _Grid(row, sheet.place(line), settings.year_start)
            continue
        cells = grid.pad(row, sheet.place(line))
        name = "" if grid.label is None else unguard(cells[grid.label])
        if (year := year_of(cells[grid.year])) is not None:
            label, labelled = name or label, labelled or bool(name)
            column = columns.setdefault(fold(label), Column(label, sheet))
            for i, month in grid.months.items():
                column.add(12 * year + month, cells[i], line)
        elif sum(map(bool, row)) == 1:
            label = next(filter(None, row)) if row[0][:2] != "# " else label
        elif not ((cells[grid.year] or name)[:1].isalpha() or row[0][:2] == "# " or is_units(row)):
            # A row that starts with a word is a summary, such as a mean or a maximum.
            fault = f"{quote(cells[grid.year])} is not a year of four digits"
            raise InputError(f"{sheet.place(line)}: {fault}")
    if len(columns) == 1 and not labelled:
        (column,) = columns.values()
        column.label, column.named = sheet.name or sheet.path.stem, False
    return list(columns.values())


class _Grid:
    """Where the header of a year-by-month table puts the year, the label and the months."""

    def __init__(self, row: list[str], place: str, year_start: int | None) -> None:
        names = list(map(fold, header_names(row)))
        months = _month_columns(names)
        order = list(months.values())
        if year_start is None and order[0] and order == [(order[0] + i) % 12 for i in range(12)]:
            raise InputError(
                f"{place}: the months start in {month_name(order[0])}; set year_start to "
                f"{order[0] + 1} if a row runs on into the next year, or to 1 if it does not"
            )
        self.months = {
            i: month + 12 * (month + 1 < (year_start or 1)) for i, month in months.items()
        }
        self.width = len(row)
        year, self.label = _first(names, _YEAR), _first(names, _LABEL)
        self.year = min(months) - 1 if year is None else year
        if self.year < 0:
            raise InputError(f"{place}: no column is called 'year' or comes before the months")
        if self.label is None and 0 < self.year < min(months):
            self.label = 0

    def pad(self, row: list[str], place: str) -> list[str]:
        if any(row[self.width :]):
            raise InputError(f"{place}: has more cells than the header's {self.width}")
        return row + [""] * (self.width - len(row))
