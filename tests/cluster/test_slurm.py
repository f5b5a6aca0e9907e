"""The job scripts, on the private Slurm of .ci/with-slurm and never on a site's own."""

import os
import re
import shutil
import subprocess

import pytest

from tests.cluster.jobs import (
    BIN,
    ENDLESS_SDDP,
    LASSO,
    OPTIMA,
    ROOT,
    SMALL,
    optima,
    same,
    summary,
    until,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        "DECOMP_TEST_SLURM" not in os.environ,
        reason="no test Slurm is running; use `.ci/with-slurm make test-slow`",
    ),
]


class Site:
    """A user's copy of slurm/, in a folder whose name needs quoting."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "my run"
        shutil.copytree(ROOT / "slurm", folder / "slurm")
        self.set(
            "ACCOUNT=water PARTITION=other RESOURCES=(--ntasks=2 --time=30)",
            f"load_environment() {{ PATH='{BIN}':$PATH; }}",
        )

    def set(self, *lines):
        with (self.folder / "slurm/site.sh").open("a") as file:
            print(*lines, sep="\n", file=file)

    def call(self, *words):
        line = [str(word) for word in words]
        return subprocess.check_output(line, cwd=self.folder, text=True, timeout=120)

    def submit(self, method, *words):
        return self.call(f"slurm/{method}.sh", *words, "--out", self.out).split()[-1]

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self.call("scontrol", "show", "job", job))[1]

    def log(self, job):
        path = self.folder / f"slurm-{job}.out"
        return path.read_text() if path.exists() else ""

    def await_line(self, job, text):
        until(lambda: self.ended(job) or text in self.log(job))
        assert text in self.log(job)

    def warn(self, job):
        """What Slurm does ahead of the wall-time limit."""
        self.call("scancel", "--batch", "--signal=USR1", job)

    def ended(self, job):
        return self.field(job, "JobState") in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")

    def outcome(self, job):
        until(lambda: self.ended(job))
        print(self.log(job))
        return self.field(job, "JobState"), int(self.field(job, "Restarts"))


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path / "a $ite")
    yield site
    site.call("scancel", "--partition=other")


def test_ph_saves_requeues_and_ends_at_the_optimum(site):
    more = [word for lam in range(11, 31) for word in ("--lambda", lam)]  # to outlast the warning
    job = site.submit(*LASSO, *more)
    site.await_line(job, "λ = 100: started")
    site.warn(job)
    assert site.outcome(job) == ("COMPLETED", 1)
    assert (site.field(job, "Account"), site.field(job, "Partition")) == ("water", "other")
    assert "stopped by SIGUSR1" in site.log(job)
    assert site.log(job).count("λ = 1000: started") == 1
    assert summary(site.out)["ranks"] == 2
    assert {lam: optima(site.out)[lam] for lam in OPTIMA} == same(OPTIMA)


def test_sddp_requeues_at_the_wall_time_limit_but_not_when_cancelled(site):
    site.set("RESOURCES=(--ntasks=1 --time=3)")  # Slurm looks twice a minute, and may warn early
    job = site.submit("sddp", "case2", *ENDLESS_SDDP[2:])
    site.await_line(job, "back into the queue")
    until(lambda: site.log(job).count("SDDP: started") == 2)
    assert "resuming from" in site.log(job)
    site.call("scancel", job)
    assert site.outcome(job) == ("CANCELLED", 1)


def test_requeues_are_limited(site):
    site.set("MAX_REQUEUES=0", "LAUNCHER=(mpirun)")
    job = site.submit(*ENDLESS_SDDP)
    site.await_line(job, "SDDP: started")
    site.warn(job)
    assert site.outcome(job) == ("FAILED", 0)
    assert "still unfinished" in site.log(job) and (site.out / "checkpoint.npz").exists()


def test_srun_without_pmi_is_refused(site):
    site.set("LAUNCHER=(srun --mpi=none)")
    job = site.call("sbatch", "--parsable", "--ntasks=2", "slurm/ph.sh", SMALL).strip()
    assert site.outcome(job) == ("FAILED", 0)
    assert site.field(job, "ExitCode") == "2:0"
    assert site.log(job).count("2 copies of 'rank 0 of 1'") == 1


def test_a_study_is_an_array_and_a_report(site):
    site.set("RESOURCES=(--ntasks=1 --cpus-per-task=2 --time=30)")
    words = [SMALL, "--sizes", 10, "--replications", 1, "--out", site.out]
    tasks, array, report = re.findall(r"\d+", site.call("slurm/study.sh", *words))
    last = f"{array}_{int(tasks) - 1}"
    until(lambda: "started" in site.log(last))
    site.warn(last)
    assert site.outcome(report) == ("COMPLETED", 0)
    for task in (f"{array}_{index}" for index in range(int(tasks))):
        assert site.outcome(task) == ("COMPLETED", task == last)
    assert list(site.out.glob("report/*.html"))
