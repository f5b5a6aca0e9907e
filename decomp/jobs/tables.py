"""Results as text."""

from __future__ import annotations

from typing import TYPE_CHECKING

from decomp.control import Status
from decomp.text import amount, count, percent, printable, table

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
    scores = {}
    notes = ["The bounds enclose the optimum of the training problem, penalty included."]
    if any(fit.validation for fit in result.fits):
        sample = "validation" if result.validated else "training"
        scores = {f"{sample} {_noun(result)}": "validation"}
        scores |= {"paper tracking": "paper_validation"} if result.tracking == "value" else {}
        notes.append(
            f"* marks the best mean {sample} {_noun(result)}, by {result.tracking} tracking."
        )
        if result.fits[0].paper_validation and not result.fits[0].validation:
            notes.append(
                "λ = 0 was solved as the pilot. Add it to the grid to make it a candidate."
            )
    header = ["", "λ", "lower bound", "upper bound", "status", "non-zero", *scores, "time"]
    rows = [_fit_row(fit, result, list(scores.values())) for fit in result.fits]
    title = _title(result, f"{result.penalty} decision rules")
    parts = [title, table(header, rows, left=(0, 4)), "\n".join(notes)]
    if evaluation := result.evaluation:
        parts += _test(result, evaluation)
        zeros = [trial for trial in evaluation.trials[1:] if trial.lam == 0]
        parts += [_verdict(result, evaluation, zero) for zero in zeros]
    return "\n\n".join(parts)


def describe_sddp(result: SddpResult) -> str:
    side = "Lower" if result.sense == "min" else "Upper"
    error = f" ± {amount(result.margin, result.bound)}" if result.margin else ""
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
        f"{printable(result.name)}: {method} from {count(result.scenarios, 'training scenario')}, "
        f"in {result.seconds:.1f} s on {count(result.ranks, 'rank')}"
    )


def _noun(result: Result) -> str:
    return "cost" if result.sense == "min" else "objective"


def _fit_row(fit: Fit, result: RuleResult, scores: list[str]) -> list[str]:
    size = result.fits[0].upper_bound
    statistics = [getattr(fit, name) for name in scores]
    return [
        "*" if scores and fit.lam == result.chosen_lambda else "",
        f"{fit.lam:,.10g}",
        amount(fit.lower_bound, size),
        amount(fit.upper_bound, size),
        fit.status.replace("_", " "),
        percent(fit.nonzero_share),
        *(amount(each.mean if each else None, size) for each in statistics),
        f"{fit.seconds:.1f} s",
    ]


def _test(result: Result, evaluation: Evaluation) -> list[str]:
    operation = evaluation.trials[0].operation
    named = [(trial_name(trial), trial) for trial in evaluation.trials]
    named += [("perfect foresight", evaluation.foresight)] if evaluation.foresight else []
    header = ["policy", f"mean {_noun(result)}", "P5", "P95", "against the first"]
    header += ["deficit", "ends short"] if operation else []
    rows = [[name, *_trial_row(evaluation, trial)][: len(header)] for name, trial in named]
    notes = ["± is a 95 % interval; differences are paired by scenario."] * (not evaluation.exact)
    notes += ["No policy can beat perfect foresight."] * bool(evaluation.foresight)
    if operation:
        notes.append("The last columns count scenarios that shed load, or end below storage_final.")
        if missed := operation.outflow_shortfall.probability:
            notes.append(f"The first policy misses an outflow_min in {percent(missed)} of them.")
    size = count(len(evaluation.weights), "scenario")
    title = f"Test on the whole tree of {size}" if evaluation.exact else f"Test on {size}"
    return [f"{title}\n{table(header, rows)}", "\n".join(notes)][: 1 + bool(notes)]


def _trial_row(evaluation: Evaluation, trial: Trial) -> list[str]:
    first, spread, operation = evaluation.trials[0], trial.statistics, trial.operation
    figures = (spread.mean, spread.ci95[1] - spread.mean, spread.p5, spread.p95)
    mean, margin, p5, p95 = (amount(figure, first.statistics.mean) for figure in figures)
    against = "" if trial is first else _relative(evaluation, trial, first)
    risks = (operation.deficit, operation.end_shortfall) if operation else ()
    shares = [percent(risk.probability) for risk in risks] or ["", ""]
    return [mean if evaluation.exact else f"{mean} ± {margin}", p5, p95, against, *shares]


def _relative(evaluation: Evaluation, trial: Trial, base: Trial) -> str:
    change, size = evaluation.difference(trial, base), abs(base.statistics.mean)
    if not size:
        return str(change)
    mean, margin = (100 * x / size for x in (change.mean, change.ci95[1] - change.mean))
    return f"{round(mean, 2) + 0.0:+.2f}{f' ± {margin:.2f}' * (not evaluation.exact)} %"


def _verdict(result: RuleResult, evaluation: Evaluation, zero: Trial) -> str:
    change = _relative(evaluation, evaluation.trials[0], zero)
    return (
        f"Against λ = 0 with paper tracking, the chosen rule changes the mean {_noun(result)} "
        f"by {change},\nwith {percent(result.chosen.nonzero_share)} of the terms."
    )
