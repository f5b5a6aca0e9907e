"""Results as text."""

from __future__ import annotations

from typing import TYPE_CHECKING

from decomp.control import Status
from decomp.text import amount, percent, printable, table

if TYPE_CHECKING:
    from decomp.jobs.results import Evaluation, Fit, Result, RuleResult, SddpResult, Trial

REASONS = {
    Status.OPTIMAL: "the bound met the policy's exact mean over the whole tree",
    Status.GAP: "the gap closed, sampling error included",
    Status.STALLED: "the bound stalled",
    Status.ITERATION_LIMIT: "the iteration limit was reached",
    Status.TIME_LIMIT: "the time limit was reached",
}


def describe_rules(result: RuleResult) -> str:
    validated = any(fit.validation for fit in result.fits)
    beside = validated and result.tracking == "value"
    header = ["", "λ", "lower bound", "upper bound", "status", "non-zero"]
    header += ["validation"] * validated + ["paper tracking"] * beside + ["time"]
    rows = [_fit_row(fit, result, validated, beside) for fit in result.fits]
    parts = [
        _title(result, f"{result.penalty} decision rules"),
        table(header, rows, left=(0, 4)),
        "The bounds enclose the optimum of the training problem, penalty included."
        + f"\nValidation is the mean {_noun(result)} under {result.tracking} tracking; * is the choice."
        * validated,
    ]
    if evaluation := result.evaluation:
        parts += _test(result, evaluation)
        parts += [
            _verdict(result, evaluation, zero) for zero in evaluation.trials[1:] if zero.lam == 0
        ][-1:]
    return "\n\n".join(parts)


def describe_sddp(result: SddpResult) -> str:
    side = "Lower" if result.sense == "min" else "Upper"
    error = f" ± {amount(result.margin)}" if result.margin else ""
    caveat = {
        True: "",
        False: "\nThe noise here is correlated in time, so this is NO bound on the true problem.",
        None: "\nIf the noise is correlated in time, this is NO bound on the true problem.",
    }[result.independent]
    parts = [
        _title(result, "SDDP"),
        f"Stopped after {result.iterations} iterations: {REASONS[result.status]}.",
        "For the problem in which each stage draws independently from its training outcomes:\n"
        f"  {side} bound on the optimum  {amount(result.bound)}\n"
        f"  The policy's mean           {amount(result.estimate)}{error}{caveat}",
    ]
    return "\n\n".join(parts + (_test(result, result.evaluation) if result.evaluation else []))


def trial_name(trial: Trial) -> str:
    return "SDDP" if trial.lam is None else f"λ = {trial.lam:,.10g}, {trial.tracking} tracking"


def _title(result: Result, method: str) -> str:
    return (
        f"{printable(result.name)}: {method} from {_count(result.scenarios, 'training scenario')}, "
        f"in {result.seconds:.1f} s on {_count(result.ranks, 'rank')}"
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _noun(result: Result) -> str:
    return "cost" if result.sense == "min" else "objective"


def _fit_row(fit: Fit, result: RuleResult, validated: bool, beside: bool) -> list[str]:
    means = [fit.validation] * validated + [fit.paper_validation] * beside
    return [
        "*" if fit.lam == result.chosen_lambda and validated else "",
        f"{fit.lam:,.10g}",
        amount(fit.lower_bound),
        amount(fit.upper_bound),
        fit.status.replace("_", " "),
        percent(fit.nonzero_share),
        *(amount(statistics and statistics.mean) for statistics in means),
        f"{fit.seconds:.1f} s",
    ]


def _test(result: Result, evaluation: Evaluation) -> list[str]:
    first = evaluation.trials[0]
    named = [(trial_name(trial), trial) for trial in evaluation.trials]
    named += [("perfect foresight", evaluation.foresight)] if evaluation.foresight else []
    header = ["policy", f"mean {_noun(result)}", "P5", "P95", "against the first"]
    header += ["deficit", "ends short"] * bool(first.operation)
    rows = []
    for name, trial in named:
        spread, operation = trial.statistics, trial.operation
        against = "" if trial is first else _relative(evaluation, trial, first)
        risks = (
            [percent(r.probability) for r in (operation.deficit, operation.end_shortfall)]
            if operation
            else []
        )
        rows.append(
            [name, str(spread), amount(spread.p5), amount(spread.p95), against, *risks, "", ""][
                : len(header)
            ]
        )
    notes = "± is a 95 % interval; differences are paired by scenario."
    if evaluation.foresight:
        notes += " No policy can beat perfect foresight."
    if first.operation:
        notes += "\nThe last two columns are the shares of scenarios that shed load, or end below storage_final."
        if (missed := first.operation.outflow_shortfall.probability) > 0:
            notes += f"\nThe first policy misses an outflow_min in {percent(missed)} of them."
    return [f"Test on {_count(len(evaluation.weights), 'scenario')}\n{table(header, rows)}", notes]


def _relative(evaluation: Evaluation, trial: Trial, base: Trial) -> str:
    change, size = evaluation.difference(trial, base), abs(base.statistics.mean)
    if not size:
        return str(change)
    return f"{100 * change.mean / size:+.2f} ± {percent((change.ci95[1] - change.mean) / size, 2)}"


def _verdict(result: RuleResult, evaluation: Evaluation, zero: Trial) -> str:
    change = _relative(evaluation, evaluation.trials[0], zero)
    return (
        f"Against λ = 0, the chosen rule changes the mean {_noun(result)} by {change}, "
        f"with {percent(result.chosen.nonzero_share)} of the terms."
    )
