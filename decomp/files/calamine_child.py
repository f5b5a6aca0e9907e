"""A script that turns the workbook on standard input into JSON: its visible sheets' cells.

It runs apart from the program because the parser lays a sheet out in full. One stray cell in the
far corner, or a damaged file, makes it take all memory or abort.
"""

import io
import json
import sys
from contextlib import suppress

from python_calamine import CalamineWorkbook, SheetVisibleEnum


def main() -> None:
    most_cells, most_bytes = map(int, sys.argv[1:])
    with suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = {}
    for entry in book.sheets_metadata:
        if entry.visible == SheetVisibleEnum.Visible:
            sheet = book.get_sheet_by_name(entry.name)
            rows, columns = sheet.end or (0, 0)
            most_cells -= (rows + 1) * (columns + 1)
            if most_cells < 0:
                sys.exit(1)
            sheets[entry.name] = sheet.to_python(skip_empty_area=False)
    sys.stdout.write(json.dumps(sheets, default=str))


if __name__ == "__main__":
    main()
