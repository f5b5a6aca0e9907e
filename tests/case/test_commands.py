import re

import numpy as np
import pytest

from decomp.cli.main import main
from decomp.hydro.case import load_case
from decomp.inflows.scenario_file import read_scenarios


@pytest.fixture
def decomp(capsys, monkeypatch, tmp_path):
    """Runs a command in the test's folder, checks its status, and returns all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        found = main(command.split())
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return run


def test_new_copies_a_case_and_never_writes_over_one(decomp, tmp_path):
    decomp("new mine --from case2")
    assert "test: 10,000 scenarios" in decomp("check mine")
    assert "already exists" in decomp("new mine", 2)
    assert load_case(tmp_path / "mine").model == load_case("case2").model
    assert "did you mean 'case2'" in decomp("new other --from caso2", 2)


def test_check_lists_the_faults_of_every_scenario_file(decomp, edit):
    folder = edit()
    (folder / "test.csv").unlink()
    (folder / "train.csv").write_text("scenario,stage,upper\n1,1,5\n")
    printed = decomp("check case", 2)
    assert "test.csv: cannot be read" in printed
    assert "train.csv: line 1: the header has no column 'weir'" in printed


@pytest.mark.parametrize("out", ["s.csv", "s.npy"])
def test_fit_then_sample_gives_what_a_case_on_the_record_draws(decomp, edit, flows, tmp_path, out):
    printed = decomp("fit flows.csv --columns upper weir --scale 2 --out model")
    assert f"{2 * flows[::12, 0].mean():.3g}" in printed
    assert "dry spell" in printed
    decomp(f"sample model/inflows.json --stages 5 --start-month 10 --seed 3 --out {out}")
    case = load_case(edit(inflows='train = 100\nseed = 3\nrecord = "../flows.csv"\nscale = 2'))
    written = read_scenarios(tmp_path / out, case.system.noise, 5)
    assert np.array_equal(written.values, case.sample("train").take(range(100)).values)


def test_fit_takes_the_river_from_a_case(decomp, edit, flows):
    edit(inflows='train = 5\nfitted = "inflows.json"')
    decomp("fit flows.csv --case case --natural --model independent --out case")
    local = flows[::12, 1] - flows[::12, 0]
    assert load_case("case").model.series[1].mean[0] == pytest.approx(local.mean())
    assert len(decomp("sample case").splitlines()) == 1 + 5 * 5
    assert len(decomp("sample case/inflows.json --after flows.csv --stages 2").splitlines()) == 201


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit flows.csv", r"line \d+, 'enso' in 1990-..: .* is negative"),
        (
            "fit flows.csv --columns upper --years 1990 1992",
            "3 values for January, and par needs 5",
        ),
        ("fit flows.csv --columns uper", "did you mean 'upper'"),
        ("fit flows.csv --natural", "needs --case"),
        ("fit flows.csv --lags 1", "needs --model gas"),
        ("fit flows.csv --scale -1", "--scale: must be more than 0"),
        ("fit flows.csv --out mine.json", "is in the way"),
        ("sample mine.json", "not an inflow model"),
        ("sample case2 --stages 3", "is for a model file"),
        ("sample case2 --scenarios 99999999999", "from 1 to 10,000,000"),
        ("sample case --out case", "is one of the inputs"),
        ("sample case --out s.npy", "unequal probabilities"),
    ],
)
def test_bad_input_gets_status_2(decomp, edit, flows, tmp_path, command, message):
    edit()
    (tmp_path / "mine.json").write_text("{}")
    assert re.search(message, decomp(command, 2))
