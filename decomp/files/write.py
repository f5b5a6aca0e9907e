"""Files that appear whole or not at all, and CSV that a spreadsheet opens safely."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from decomp.errors import DecompError

# Text that already looks guarded is guarded again, so that reading undoes exactly one step.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
Rows = Iterable[Sequence[object]]


def write_atomic(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Replace `path`, making its folder if need be. A failure leaves the old file as it was."""
    draft = path.parent / f".{path.name[:100]}.{os.urandom(4).hex()}.tmp"
    try:
        if path.exists() and not path.is_file():
            raise DecompError(f"{path}: cannot be written: it is a folder or a device")
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise DecompError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def csv_bytes(header: Sequence[str], rows: Rows) -> bytes:
    """A whole table as UTF-8."""
    return b"".join(csv_chunks(header, rows))


def csv_chunks(header: Sequence[str], rows: Rows) -> Iterator[bytes]:
    """A table in pieces: floats at full precision, None as an empty cell, text as text."""
    remaining = chain([header], rows)
    while batch := list(islice(remaining, 4096)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_guard, row) for row in batch)
        yield text.getvalue().encode(errors="backslashreplace")


def _guard(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguard(cell: str) -> str:
    """The text that `csv_chunks` was given for this cell."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
