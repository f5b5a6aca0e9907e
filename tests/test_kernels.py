"""Kernels are compiled once each, and load from the cache in a process of their own."""

import subprocess
import sys

from tests.support import reference

JOB = """
import gc, sys
from decomp.cli.main import main
from decomp.lp.jit import Kernel

assert main(sys.argv[1:]) == 0
for kernel in [item for item in gc.get_objects() if type(item) is Kernel]:
    counts = kernel._compiled.stats
    print("kernel", sum(counts.cache_hits.values()), sum(counts.cache_misses.values()))
"""


def test_a_second_job_loads_one_version_of_each_kernel_and_compiles_none(tmp_path):
    words = ["ph", reference("cascade_small"), "--lambda", "100", "--out", tmp_path]
    for _ in range(2):
        done = subprocess.run(
            [sys.executable, "-c", JOB, *words], capture_output=True, text=True, timeout=600
        )
        assert done.returncode == 0, done.stderr
    assert {line for line in done.stdout.splitlines() if "kernel" in line[:6]} == {"kernel 1 0"}
