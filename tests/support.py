"""Where the reference cases are, and the commands as a user calls them."""

import json
from pathlib import Path

import pytest

from decomp.cli.main import main

SMALL = Path(__file__).parent / "reference"
LARGE = Path(__file__).parents[2] / "shared" / "reference"


def reference(name):
    if (SMALL / name).is_dir():
        return SMALL / name
    if not (LARGE / name).is_dir():
        pytest.skip(f"the large reference case {name} is not beside this checkout")
    return LARGE / name


def summary_of(out, *words):
    """Run a command, and return the summary that it saved."""
    assert main([*map(str, words), "--out", str(out)]) == 0
    return json.loads((out / "summary.json").read_text())
