import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from decomp.cli.main import main
from tests.interface.conftest import command  # noqa: F401 (a fixture)

CASE = Path(__file__).parents[1] / "reference" / "every_key"
TRAINING = {
    "value": ["ph", "--lambda", "1000"],
    "paper": ["ph", "--lambda", "1000", "--tracking", "paper", "--train-only"],
    "sddp": ["sddp", "--max-iterations", "10", "--train-only"],
}


@pytest.fixture(scope="package")
def runs(tmp_path_factory):
    """Trained on a copy of the case, then moved, and that copy removed."""
    first, later = tmp_path_factory.mktemp("first"), tmp_path_factory.mktemp("later")
    case = shutil.copytree(CASE, first / "case")
    for name, words in TRAINING.items():
        assert main([*words, str(case), "--out", str(first / name)]) == 0
        shutil.move(first / name, later / name)
    shutil.rmtree(first)
    return {name: later / name for name in TRAINING}


@pytest.fixture(params=TRAINING)
def run(runs, request):
    return runs[request.param]


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def columns(path, member=None):
    """{member: {column: (scenarios, stages)}}, or without a member column just the inner part."""
    rows, keys = read(path), ("scenario", "stage", member)
    stages = max(int(row["stage"]) for row in rows)

    def arrays(own):
        return {
            column: np.reshape([float(row[column]) for row in own], (-1, stages))
            for column in rows[0]
            if column not in keys
        }

    if member is None:
        return arrays(rows)
    names = dict.fromkeys(row[member] for row in rows)
    return {name: arrays([row for row in rows if row[member] == name]) for name in names}


@pytest.fixture
def simulate(command, tmp_path):  # noqa: F811
    def simulated(run, inflows=CASE / "test.csv", option="--inflows"):
        command("simulate", run, option, inflows, "--out", out := tmp_path / "out")
        files = {"hydro": "hydro", "thermal": "thermal", "line": "lines", "bus": "buses"}
        paths = {kind: out / f"{name}.csv" for kind, name in files.items()}
        tables = {kind: columns(path, kind) for kind, path in paths.items() if path.exists()}
        return tables | {"costs": columns(out / "costs.csv")}

    return simulated
