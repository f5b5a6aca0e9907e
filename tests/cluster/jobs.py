"""Run decomp as a user does, in processes of its own."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
PATH = f"{BIN}{os.pathsep}{os.environ['PATH']}"
MPIRUN = shutil.which("mpirun", path=PATH)
PATIENCE = 300  # seconds after which a job counts as hung

SMALL = ROOT / "tests/reference/cascade_small"
LASSO = ["ph", SMALL, "--penalty", "lasso", "--train-only"]
LASSO += ["--lambda", 10, "--lambda", 100, "--lambda", 1000]
# What HiGHS finds on the one big LP.
OPTIMA = {10: 255_478.505, 100: 261_000.007, 1000: 262_767.586}
ENDLESS_SDDP = ["sddp", SMALL, "--train-only", "--gap", 0, "--max-iterations", 10**6]
CROWDED = {"DECOMP_ALL_RANKS": "1"}


def command(words, ranks=1, fault=None):
    """`fault` is the arguments of faulty.py."""
    if ranks > 1 and MPIRUN is None:
        pytest.skip("there is no mpirun; install the mpich extra")
    launcher = [MPIRUN, "-n", ranks] if ranks > 1 else []
    program = [Path(__file__).with_name("faulty.py"), *fault] if fault else ["-m", "decomp"]
    return [str(word) for word in (*launcher, sys.executable, *program, *words)]


@contextmanager
def started(*words, ranks=1, fault=None, env=CROWDED, **options):
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    line = command(words, ranks, fault)
    with subprocess.Popen(line, env=os.environ | env, text=True, **streams | options) as job:
        try:
            yield job
        finally:
            if job.poll() is None:
                kill(job)


def two_cores():
    """For `preexec_fn`, so that a third rank idles on any machine."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])


def kill(job):
    """SIGKILL to the launcher and to every rank."""
    top = psutil.Process(job.pid)
    for process in [*top.children(recursive=True), top]:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def ended(job):
    out, err = job.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(job.args, job.returncode, out, err)


def run(*words, status=0, **options):
    """`status` is the one to expect, or None for any failure."""
    with started(*words, **options) as job:
        done = ended(job)
    assert done.returncode != 0 if status is None else done.returncode == status, done.stderr
    return done


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def the_error(done):
    """The one message of a failed job."""
    errors = [line for line in done.stderr.splitlines() if line.startswith("error: ")]
    assert len(errors) == 1 and "Traceback" not in done.stderr, done.stderr
    return errors[0]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def optima(folder):
    fits = summary(folder)["fits"]
    assert {fit["status"] for fit in fits} == {"optimal"}
    return {fit["lambda"]: fit["upper_bound"] for fit in fits}


def same(expected):
    return pytest.approx(expected, rel=1e-6)
