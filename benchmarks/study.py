"""The default study of case2 on two ranks, and a report on its main run."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import Row, command, under


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("DECOMP_KEEP_STUDY", scratch))
        study = command("study", "case2", ranks=2, out=folder)
        yield under("`decomp study case2`, on two ranks", study.seconds / 60, 20, "min")
        yield under("Its memory in all", study.megabytes, 4000, "MB")
        run = folder / "tasks/ph"
        yield under("`decomp report` on one run", command("report", run).seconds, 15, "s")
