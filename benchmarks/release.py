"""Training on one core, against the first release; and what risk adds."""

from collections.abc import Iterator
from typing import Any

from benchmarks.commands import Row, case, faster
from benchmarks.fits import fit, lasso, quickest

RISK = {"risk_weight": 0.5, "risk_tail": 0.1}
CASE2 = {"case": "case2", "scenarios": 200}


def measure() -> Iterator[Row]:
    name, place = case("cascade")
    cascade = {"case": place}
    alone = _pair(cascade, penalty="lasso", lambdas=[1000], no_finish=True, gap=1e-3)
    yield faster(f"`{name}`, λ = 1,000, hedging alone to 0.1 %", *alone)
    yield faster(f"`{name}`, the whole path of λ", *_pair(cascade))

    dense, released = _pair(CASE2, lambdas=[0])
    yield faster("`case2`, N = 200, λ = 0", dense, released)
    path = fit(CASE2)
    sparse = (path.seconds - dense) / (path.fits - 1)
    yield _over("`case2`, N = 200, λ = 0 over the mean of its path's other fits", dense, sparse)

    rounds = [[lasso(cascade, 1000, **risk) for risk in ({}, RISK)] for _ in range(5)]
    neutral, averse = (quickest(list(runs)).seconds for runs in zip(*rounds, strict=True))
    yield _over(f"`{name}`, λ = 1,000, with CVaR over without", averse, neutral)


def _pair(request: dict[str, Any], **settings: Any) -> tuple[float, float]:
    """Our seconds, and the release's."""
    ours, theirs = (fit(request, released=old, **settings) for old in (False, True))
    assert max(ours.gap, theirs.gap) <= settings.get("gap", 1e-6), (ours, theirs)
    return ours.seconds, theirs.seconds


def _over(what: str, seconds: float, base: float) -> Row:
    return what, f"{seconds:.3g} s over {base:.3g} s: {seconds / base:.1f} ×"
