"""Nothing that was saved is lost: not to a second job, a full disk or a failure."""

import errno
import itertools
import os
import resource
import shutil

import pytest

from decomp.errors import DecompError, InputError
from decomp.runs.checkpoint import Checkpoint
from decomp.runs.folder import claimed, current, publish
from decomp.runs.run import Run
from tests.cluster.jobs import ENDLESS_SDDP, LASSO, OPTIMA, optima, run, same, started, the_error

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run(*LASSO, "--out", folder)
    return folder


@pytest.fixture
def earlier(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def assert_intact(folder):
    saved = Run(folder)
    assert saved.policy() and saved.coefficient_table().exists()
    assert {fit.lam: fit.upper_bound for fit in saved.result().fits} == same(OPTIMA)


@slow
def test_a_second_job_is_turned_away(tmp_path):
    with started(*ENDLESS_SDDP, "--out", tmp_path) as first:
        assert any("SDDP: started" in line for line in first.stderr)
        second = run(*LASSO, "--out", tmp_path, ranks=2, status=2)
        assert first.poll() is None
    assert "another job is writing to it" in the_error(second)


def test_an_unwritable_folder_is_found_before_the_work(tmp_path):
    (tmp_path / "file").write_text("mine")
    done = run(*LASSO, "--out", tmp_path / "file/run", status=2)
    assert "cannot be written" in the_error(done) and "started" not in done.stderr
    assert (tmp_path / "file").read_text() == "mine"


@slow
@pytest.mark.parametrize(("room", "status"), [(1000, 2), (20_000, 1)])
def test_a_full_disk_loses_nothing(earlier, room, status):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    words = [*ENDLESS_SDDP, "--checkpoint-every", 0, "--out", earlier]
    run(*words, "--max-iterations", 1, "--out", earlier.parent / "compiled")
    done = run(*words, preexec_fn=fill, status=status)
    assert "cannot be written: File too large" in the_error(done)
    assert_intact(earlier)
    assert not list(earlier.glob(".*.tmp"))
    if status == 1:  # the disk filled up as the checkpoint grew
        assert "resuming from" in run(*words, "--resume", "--time-limit", 0).stderr


@slow
@pytest.mark.parametrize(("place", "call", "fault"), [("λ", 9, "raise"), ("fsync", 7, "SIGKILL")])
def test_a_failed_job_leaves_the_earlier_run(earlier, place, call, fault):
    words = [*LASSO, "--scenarios", 5, "--out", earlier]
    run(*words, fault=(place, call, 0, fault), status=None)
    assert (earlier / ".draft").exists() == (place == "fsync")
    assert_intact(earlier)
    run(*words, *(["--resume"] if place == "fsync" else []))
    assert optima(earlier) != same(OPTIMA)


class Crash(BaseException):
    pass


@pytest.mark.parametrize("step", range(6))
def test_results_change_all_at_once(tmp_path, monkeypatch, step):
    names, calls, replace = ("a", "summary.json", "z"), itertools.count(), os.replace

    def crashing(*args):
        if next(calls) == step:
            raise Crash
        replace(*args)

    publish(tmp_path, dict.fromkeys(names, b"old"))
    with monkeypatch.context() as patch, pytest.raises(Crash):
        patch.setattr(os, "replace", crashing)
        publish(tmp_path, dict.fromkeys(names, b"new"))
    (seen,) = {current(tmp_path, name).read_bytes() for name in names}
    with claimed(tmp_path):
        assert {(tmp_path / name).read_bytes() for name in names} == {seen}


def test_a_disk_that_fills_under_the_results_keeps_the_old_ones(tmp_path):
    def filling():
        yield b"new"
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    publish(tmp_path, {"a": b"old", "b": b"old"})
    with pytest.raises(DecompError, match="No space left"):
        publish(tmp_path, {"a": b"new", "b": filling()})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        "a": b"old",
        "b": b"old",
    }


def test_forgetting_resume_keeps_the_checkpoint(tmp_path):
    Checkpoint(tmp_path, {}, int).save(1)
    fresh = Checkpoint(tmp_path, {}, int)
    fresh.save(2)
    fresh.save(3)
    assert fresh.load() == 3
    (tmp_path / "checkpoint.previous.npz").replace(fresh.path)
    assert fresh.load() == 1


def test_a_truncated_checkpoint_is_refused(tmp_path):
    checkpoint = Checkpoint(tmp_path, {}, int)
    checkpoint.save(1)
    checkpoint.path.write_bytes(checkpoint.path.read_bytes()[:-30])
    with pytest.raises(InputError, match="truncated or damaged"):
        checkpoint.load()
