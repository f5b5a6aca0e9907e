"""One fit against HiGHS on the one big LP, one core each; then the whole main job."""

import math
from collections.abc import Iterator
from contextlib import suppress
from subprocess import TimeoutExpired

from benchmarks.commands import Row, Timed, case, command, faster, under

# The case, λ, the target, and HiGHS's algorithms to try: simplex competes only on sparse fits.
FITS = [
    ("cascade", 1000, 40, ["hipo"]),
    ("cascade", 0, 10, ["hipo"]),
    ("cascade", 100, 10, ["hipo"]),
    ("cascade", 3000, 10, ["simplex", "hipo"]),
    ("brazil", 100, 5, ["hipo", "ipx"]),
]


def measure() -> Iterator[Row]:
    for name, lam, target, algorithms in FITS:
        name, place = case(name)
        problem = (place, "--penalty", "lasso", "--lambda", lam)
        runs = sorted(
            (command("ph", *problem, "--train-only") for _ in range(3)), key=lambda run: run.seconds
        )
        ours, (algorithm, peer) = runs[1], _fastest_peer(problem, algorithms)
        optima = [run.summary["fits"][0]["lower_bound"] for run in (ours, peer)]
        assert math.isclose(*optima, rel_tol=2e-6), optima
        yield faster(
            f"`{name}`, λ = {lam:,}", ours.seconds, peer.seconds, target, f" ({algorithm})"
        )
        if lam == 1000:
            yield under("Its memory", ours.megabytes, 500, "MB")
            yield from _main_job(peer.seconds)


def _fastest_peer(problem: tuple, algorithms: list[str]) -> tuple[str, Timed]:
    """Each algorithm runs until it is slower than the best so far."""
    runs: dict[str, Timed] = {}
    for algorithm in algorithms:
        with suppress(TimeoutExpired):
            limit = min((run.seconds for run in runs.values()), default=None)
            runs[algorithm] = command("extensive", *problem, "--algorithm", algorithm, limit=limit)
    return min(runs.items(), key=lambda item: item[1].seconds)


def _main_job(peer: float) -> Iterator[Row]:
    two, sixteen = (command("ph", "case2", ranks=ranks) for ranks in (2, 16))
    yield faster("The whole `case2` job on 2 ranks, against that one LP", two.seconds, peer, 2)
    yield under("The same on 16 ranks, over 2 ranks", sixteen.seconds / two.seconds, 1.5, "×")
