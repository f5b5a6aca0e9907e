"""NEWAVE's VAZOES.DAT: a record of little-endian integers a month, one for each station."""

from pathlib import Path

import numpy as np

from decomp.arrays import Floats
from decomp.errors import InputError
from decomp.files.text import read_bytes

FIRST_YEAR = 1931
_STATION_COUNTS = (320, 600)
_NAME_BYTES, _STATION_BYTES = 12, 20  # in POSTOS.DAT
_MEGABYTES = 64
_LARGEST_FLOW = 10**7  # m³/s, some thirty Amazons in flood


def is_newave(path: Path) -> bool:
    """Whether a file is a binary `.DAT`, and not a text table with that ending."""
    if path.suffix.lower() != ".dat":
        return False
    data = read_bytes(path, _MEGABYTES)
    return b"\0\0" in data and not data.startswith((b"\xff\xfe", b"\0\0\xfe\xff", b"PK"))


def read_vazoes(path: Path, stations: int | None) -> tuple[list[str], Floats]:
    """Labels as in `CAMARGOS (1)`, and the (months, stations) flows less the padding at the end."""
    data = read_bytes(path, _MEGABYTES)
    names = _station_names(path)
    counts = [stations] if stations else [len(names)] if names else _STATION_COUNTS
    fitting = [n for n in counts if len(data) % (48 * n) == 0]
    fitting = fitting or [n for n in counts if len(data) % (4 * n) == 0]
    if not fitting:
        choices = " or ".join(map(str, counts))
        raise InputError(f"{path}: {len(data):,} bytes are not whole months of {choices} stations")
    if len(fitting) > 1:
        raise InputError(f"{path}: could hold 320 or 600 stations; set stations to say which")
    flows = np.frombuffer(data, "<i4").reshape(-1, fitting[0]).astype(float)
    used = np.flatnonzero(flows.any(axis=1))
    if not used.size or np.abs(flows).max() > _LARGEST_FLOW:
        raise InputError(f"{path}: does not hold flows as NEWAVE's VAZOES.DAT does")
    names = names if len(names) == fitting[0] else [""] * fitting[0]
    labels = [f"{name} ({n})" if name else str(n) for n, name in enumerate(names, 1)]
    return labels, flows[: used[-1] + 1]


def _station_names(path: Path) -> list[str]:
    """The names in a POSTOS.DAT beside the file, if there is a whole one."""
    for file in sorted(path.parent.glob("[Pp][Oo][Ss][Tt][Oo][Ss].[Dd][Aa][Tt]"))[:1]:
        data = read_bytes(file, _MEGABYTES)
        if len(data) / _STATION_BYTES in _STATION_COUNTS:
            starts = range(0, len(data), _STATION_BYTES)
            return [data[i : i + _NAME_BYTES].decode("latin-1").strip(" \0") for i in starts]
    return []
