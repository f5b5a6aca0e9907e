"""case2 with `lasso` at λ = 3,000, in the number of scenarios and of ranks."""

from collections.abc import Iterator

from benchmarks.commands import command
from benchmarks.fits import Probed, lasso, quickest

HEADER = ("Scenarios", "Ranks", "The fit", "Newton steps", "Memory", "The command", "`d5b1cba`")
JOBS = (200, 1), (2000, 1), (2000, 2)  # scenarios and ranks
LAMBDA = 3000
ROUNDS = 3  # of all the jobs in turn, as the machine's speed drifts


def measure() -> Iterator[tuple[str, ...]]:
    rounds = [[(_fit(*job), _command(*job)) for job in JOBS] for _ in range(ROUNDS)]
    for job, runs in zip(JOBS, zip(*rounds, strict=True), strict=True):
        fits, commands = zip(*runs, strict=True)
        released = _fit(*job, released=True).seconds
        yield *_cells(*job, quickest(list(fits))), f"{min(commands):.1f} s", f"{released:.1f} s"
    yield *_cells(10_000, 2, _fit(10_000, 2)), "", ""


def _cells(scenarios: int, ranks: int, fit: Probed) -> tuple[str, ...]:
    assert fit.gap <= 1e-6, fit
    seconds, memory = f"{fit.seconds:.3g} s", f"{fit.megabytes:,.0f} MB"
    return f"{scenarios:,}", str(ranks), seconds, str(fit.steps), memory


def _fit(scenarios: int, ranks: int, released: bool = False) -> Probed:
    return lasso({"case": "case2", "scenarios": scenarios}, LAMBDA, ranks=ranks, released=released)


def _command(scenarios: int, ranks: int) -> float:
    options = "--scenarios", scenarios, "--penalty", "lasso", "--lambda", LAMBDA, "--train-only"
    return command("ph", "case2", *options, ranks=ranks).seconds
