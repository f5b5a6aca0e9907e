"""Training on one core, against the first release; and what risk adds."""

from collections.abc import Iterator

from benchmarks.commands import Row, case, faster
from benchmarks.fits import fit, lasso, quickest

RISK = {"risk_weight": 0.5, "risk_tail": 0.1}


def measure() -> Iterator[Row]:
    name, place = case("cascade")
    cascade, sparse = {"case": place}, {"penalty": "lasso", "lambdas": [1000]}
    jobs = {
        f"`{name}`, λ = 1,000, hedging alone to 0.1 %": (
            cascade, sparse | {"no_finish": True, "gap": 1e-3},
        ),
        f"`{name}`, the whole path of λ": (cascade, {}),
        "`case2`, N = 200, λ = 0": ({"case": "case2", "scenarios": 200}, {"lambdas": [0]}),
    }  # fmt: skip
    for what, (request, settings) in jobs.items():
        ours, theirs = (fit(request, released=old, **settings) for old in (False, True))
        assert max(ours.gap, theirs.gap) <= settings.get("gap", 1e-6), (ours, theirs)
        yield faster(what, ours.seconds, theirs.seconds)
    yield _dense_over_sparse()
    yield _averse_over_neutral()


def _averse_over_neutral() -> Row:
    name, place = case("cascade")
    rounds = [[lasso({"case": place}, 1000, **risk) for risk in ({}, RISK)] for _ in range(5)]
    neutral, averse = (quickest(list(runs)) for runs in zip(*rounds, strict=True))
    return (
        f"`{name}`, λ = 1,000, with CVaR over without",
        f"{averse.seconds:.3g} s over {neutral.seconds:.3g} s: "
        f"{averse.seconds / neutral.seconds:.1f} ×",
    )


def _dense_over_sparse() -> Row:
    case2 = {"case": "case2", "scenarios": 200}
    dense, path = fit(case2, lambdas=[0]), fit(case2)
    sparse = (path.seconds - dense.seconds) / (path.fits - 1)
    return (
        "`case2`, N = 200, λ = 0 over the mean of its path's other fits",
        f"{dense.seconds:.3g} s over {sparse:.3g} s: {dense.seconds / sparse:.1f} ×",
    )
