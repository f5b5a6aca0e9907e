"""One fit against HiGHS on the one big LP, one core each; then the whole main job."""

import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from subprocess import TimeoutExpired
from unittest.mock import patch

from benchmarks.commands import WARM_UP, Row, Timed, case, command, faster, median, under

# The case, λ, the target, and HiGHS's algorithms to try: simplex competes only on sparse fits.
FITS = [
    ("cascade", 1000, 40, ["hipo"]),
    ("cascade", 0, 10, ["hipo"]),
    ("cascade", 100, 10, ["hipo"]),
    ("cascade", 3000, 10, ["simplex", "hipo"]),
    ("brazil", 100, 5, ["hipo", "ipx"]),
]


def measure() -> Iterator[Row]:
    yield under("Compiling the kernels, at first use", _compiling(), 20, "s")
    two, sixteen = (command("ph", "case2", ranks=ranks) for ranks in (2, 16))
    yield under("The `case2` job, 16 ranks over 2", sixteen.seconds / two.seconds, 1.5, "×")
    for name, lam, target, algorithms in FITS:
        name, place = case(name)
        problem = (place, "--penalty", "lasso", "--lambda", lam)
        runs = _ours(problem)
        # But for the headline fit, the peer is stopped once it is well past the target.
        limit = math.inf if lam == 1000 else 1.5 * target * median(runs).seconds
        seconds, note = _fastest_peer(problem, algorithms, runs[0], limit)
        ours = median(runs + _ours(problem))  # on both sides of the peer, as the speed drifts
        yield faster(f"`{name}`, λ = {lam:,}", ours.seconds, seconds, target, note)
        if lam == 1000:
            yield under("Its memory", ours.megabytes, 500, "MB")
            yield faster("The `case2` job on 2 ranks, against that LP", two.seconds, seconds, 2)


def _ours(problem: tuple) -> list[Timed]:
    return [command("ph", *problem, "--train-only") for _ in range(5)]


def _compiling() -> float:
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        first, second = (command(*WARM_UP).seconds for _ in range(2))
    return first - second


def _fastest_peer(
    problem: tuple, algorithms: list[str], ours: Timed, limit: float
) -> tuple[float, str]:
    note = f" ({' and '.join(algorithms)}, stopped unfinished)"
    for algorithm in algorithms:
        with suppress(TimeoutExpired):
            peer = command("extensive", *problem, "--algorithm", algorithm, limit=min(limit, 3600))
            optima = [run.summary["fits"][0]["upper_bound"] for run in (ours, peer)]
            assert math.isclose(*optima, rel_tol=2e-6), optima
            limit, note = peer.seconds, f" ({algorithm})"
    return limit, note
