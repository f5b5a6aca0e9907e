import shutil
from pathlib import Path

import numpy as np
import pytest

REFERENCE = Path(__file__).parents[1] / "reference"
FILES = 'train = "train.csv"\nvalidation = "validation.csv"\ntest = "test.csv"'


@pytest.fixture
def edit(tmp_path):
    """Copies the case `every_key` with some of its text replaced, and returns its folder."""

    def edited(*changes, inflows=FILES):
        folder = shutil.copytree(REFERENCE / "every_key", tmp_path / "case", dirs_exist_ok=True)
        text = (folder / "case.toml").read_text()
        for old, new in (*changes, (FILES, inflows)):
            assert old in text
            text = text.replace(old, new, 1)
        (folder / "case.toml").write_text(text, "utf-8")
        return folder

    return edited


@pytest.fixture
def flows(tmp_path):
    """Writes flows.csv, of January 1990 to September 2015, and returns its values."""
    values = np.random.default_rng(0).lognormal(3, 0.3, (309, 3)).round(1)
    values[:, 1] += values[:, 0]
    values[:, 2] -= 20
    rows = [f"{1990 + t // 12},{t % 12 + 1},{a},{b},{c}" for t, (a, b, c) in enumerate(values)]
    (tmp_path / "flows.csv").write_text("\n".join(["year,month,upper,weir,enso", *rows]))
    return values
