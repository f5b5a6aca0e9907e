"""The wheel, installed in a clean environment outside the checkout."""

import os
import subprocess
import sys

import pytest

from tests.cluster.jobs import ROOT, optima, same, summary

JOB = ["-m", "decomp.ph", "case1", "--scenarios", "10", "--penalty", "lasso", "--lambda", "1000"]
JOB += ["--tracking", "paper"]


@pytest.mark.slow
def test_the_wheel_runs_without_mpi_and_with_the_mpich_extra(tmp_path):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    python, mpirun = tmp_path / "env/bin/python", tmp_path / "env/bin/mpirun"

    def call(*words):
        subprocess.run(words, cwd=tmp_path, env=env, check=True, timeout=900)

    call(sys.executable, "-m", "venv", "env")
    call(python, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT)
    (wheel,) = tmp_path.glob("decomp_ldr-*.whl")
    install = [python, "-m", "pip", "install", "--quiet", "--no-compile"]

    call(*install, wheel)
    assert not mpirun.exists()
    call(python, *JOB, "--out", "alone")
    call(tmp_path / "env/bin/decomp", "check", "case2")

    call(*install, f"{wheel}[mpich]")
    env["DECOMP_ALL_RANKS"] = "1"
    call(mpirun, "-n", "2", python, *JOB, "--out", "two")

    alone, two = summary(tmp_path / "alone"), summary(tmp_path / "two")
    assert (alone["ranks"], two["ranks"]) == (1, 2)
    assert optima(tmp_path / "two") == same(optima(tmp_path / "alone"))
    assert two["test"]["mean"] == pytest.approx(alone["test"]["mean"], rel=1e-3)
