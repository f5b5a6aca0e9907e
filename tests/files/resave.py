"""One table, saved in the ways that people and spreadsheets save it."""

import csv
import io
import random

import openpyxl


def as_text(rows, delimiter=",", decimal=".", **options):
    def cell(value):
        return repr(value).replace(".", decimal) if isinstance(value, float) else value

    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **options).writerows(map(cell, row) for row in rows)
    return text.getvalue()


def as_workbook(rows, **more_sheets):
    book = openpyxl.Workbook()
    sheets = [(book.active, rows), *((book.create_sheet(n), r) for n, r in more_sheets.items())]
    for sheet, content in sheets:
        for row in content:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _shuffled(rows):
    return [rows[0], *random.Random(0).sample(rows[1:], len(rows) - 1)]


def _untidy(rows):
    return [[f" {c.upper()}  " if isinstance(c, str) else c for c in row] for row in rows]


def _titled(rows):
    return [["Vazões, in m³/s"], ["Period", "1931-2015"], [], rows[0], [], *rows[1:], [""] * 3]


WAYS = {
    "clean": lambda rows: as_text(rows, lineterminator="\n").encode(),
    **{
        encoding: lambda rows, encoding=encoding: as_text(rows).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "latin-1", "cp1252")
    },
    "old mac": lambda rows: as_text(rows, lineterminator="\r").encode(),
    "semicolons": lambda rows: as_text(rows, ";", ",").encode("cp1252"),
    "declared": lambda rows: b"sep=;\n" + as_text(rows, ";").encode(),
    "tabs": lambda rows: as_text(rows, "\t", ",").encode("utf-16"),
    "spaces": lambda rows: as_text(rows, " ").encode(),
    "quoted": lambda rows: as_text(rows, ",", ",", quoting=csv.QUOTE_ALL).encode(),
    "shuffled": lambda rows: as_text(_shuffled(rows)).encode(),
    "reversed": lambda rows: as_text([row[::-1] for row in rows]).encode(),
    "untidy": lambda rows: as_text(_untidy(rows)).encode(),
    "titled": lambda rows: as_text(_titled(rows), ";", ",").encode(),
    "units": lambda rows: as_text([rows[0], ["", "m3/s"], *rows[1:]]).encode(),
    "workbook": lambda rows: as_workbook(_titled(rows), notes=[["nothing here"]]),
}
