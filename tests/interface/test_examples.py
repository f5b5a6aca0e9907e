"""The worked examples and the manual's code, run as they stand."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")


def outcome(example):
    """Each test scenario's cost by the rule, by SDDP and with perfect foresight."""
    names = runpy.run_path(str(ROOT / "examples" / f"{example}.py"))
    rules, sddp = names["rules"].evaluation, names["sddp"].evaluation
    trials = rules.trials[0], sddp.trials[0], rules.foresight
    rule, cuts, foresight = (names["model"].sign * trial.objectives for trial in trials)
    assert (np.minimum(rule, cuts) >= foresight - 1e-6 * abs(foresight)).all()
    return rule.mean(), cuts.mean(), foresight.mean()


@pytest.mark.slow
def test_the_rule_beats_sddp_on_correlated_demand():
    rule, sddp, foresight = outcome("inventory")
    assert rule < sddp < 1.05 * foresight


@pytest.mark.slow
def test_the_rule_comes_close_to_sddp_on_independent_prices():
    rule, sddp, _ = outcome("battery")
    assert rule == pytest.approx(sddp, rel=0.02)


@pytest.mark.slow
@pytest.mark.skipif(not MPIRUN, reason="there is no mpirun")
@pytest.mark.parametrize("example", ["inventory", "battery"])
def test_an_example_runs_unchanged_under_mpirun(example):
    def means(*launcher):
        words = [*launcher, sys.executable, ROOT / "examples" / f"{example}.py"]
        printed = subprocess.run(words, capture_output=True, text=True, timeout=300, check=True)
        assert printed.stdout.count(f"on {2 if launcher else 1} rank") == 2
        rows = re.findall(r"(?:tracking|SDDP|foresight) +([\d,.]+) ±", printed.stdout)
        return [float(mean.replace(",", "")) for mean in rows]

    alone, shared = means(), means(MPIRUN, "-n", "2")
    assert shared[0] == pytest.approx(alone[0], rel=5e-3)  # the rule
    assert shared[-2:] == pytest.approx(alone[-2:], rel=5e-3)  # SDDP, and foresight


@pytest.mark.slow
@pytest.mark.skipif(not MPIRUN, reason="there is no mpirun")
def test_an_exception_on_one_rank_ends_them_all():
    script = (
        "import decomp; from tests.interface.test_models import store\n"
        "policy = decomp.train_sddp(decomp.compile_model(store, 2), [[1, 2], [3, 4]]).policy\n"
        "assert decomp.is_leader(), 'only here'\n"
        "decomp.simulate(policy, [[1, 2]])"
    )
    words = [MPIRUN, "-n", "2", sys.executable, "-c", script]
    done = subprocess.run(words, capture_output=True, text=True, timeout=100, cwd=ROOT)
    assert done.returncode
    assert "only here" in done.stderr


def test_the_manuals_code_runs_in_order(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S):
        exec(block, names)
    assert names["run"].statistics.mean == pytest.approx(names["result"].test.mean)
    assert names["again"].statistics.mean == pytest.approx(names["result"].test.mean)
