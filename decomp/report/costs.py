"""The distribution of the objective on the test scenarios, and stochastic dominance."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np
from matplotlib.ticker import PercentFormatter

from decomp.jobs.results import RuleResult
from decomp.report import drawing
from decomp.report.content import (
    Block,
    Column,
    Figure,
    Section,
    Table,
    number,
    seconds,
    share,
    yes_no,
)
from decomp.report.subject import Policy, Subject
from decomp.simulation.statistics import Dominance, Statistics, distribution, quantiles

POINTS = 400  # of each curve, whatever the number of scenarios
TAIL = 0.002  # left off each end of the axis, so that one outlier does not flatten the rest


def costs(subject: Subject) -> Iterator[Section]:
    if not subject.policies:
        return
    pairs = [(subject.lead, other) for other in subject.policies[1:] if subject.paired(other)]
    if subject.as_in_paper and subject.baseline:
        pairs.append((subject.as_in_paper, subject.baseline))
    blocks: list[Block] = [_curves(subject), _spread(subject)]
    if checks := [(own, other, _dominance(subject, own, other)) for own, other in pairs]:
        verdicts = [_verdict(other, check) for own, other, check in checks if own is subject.lead]
        opening = f"On this test sample, the first policy {'; it '.join(verdicts)}."
        blocks = [opening, *blocks, _dominance_table(checks)]
    yield Section(f"The spread of the {subject.noun}", blocks)


def _dominance(subject: Subject, own: Policy, other: Policy) -> Dominance:
    sign, weights = 1 if subject.minimises else -1, own.evaluation.weights
    return Dominance.of(sign * own.trial.objectives, sign * other.trial.objectives, weights)


def _verdict(other: Policy, check: Dominance) -> str:
    if check.first_order:
        return f"stochastically dominates “{other.label}”"
    crossing = f"(its curve is worse by up to {share(check.crossing)})"
    if check.second_order:
        return f"dominates “{other.label}” in the second order only {crossing}"
    return f"does not dominate “{other.label}” {crossing}"


def _curves(subject: Subject) -> Figure:
    canvas, (axes,) = drawing.panels(height=3.8)
    for policy in subject.compared:
        values, weights = policy.trial.objectives, policy.evaluation.weights
        low, high = quantiles(values, weights, (TAIL, 1 - TAIL))
        points = np.unique(values) if len(values) <= POINTS else np.linspace(low, high, POINTS)
        axes.step(
            [points[0], *points], [0, *distribution(values, weights, points)], where="post",
            color=policy.colour, linestyle=policy.dashes, label=policy.label,
        )  # fmt: skip
        test = policy.trial.statistics
        marks = np.array([test.p5, test.mean, test.p95])
        for x, y, marker in zip(marks, distribution(values, weights, marks), "vo^", strict=True):
            axes.plot(x, y, marker, color=policy.colour, markersize=6)
    axes.set(xlabel=subject.axis, ylabel="Probability of at most this (%)")
    axes.xaxis.set_major_formatter(drawing.compact)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    caption = (
        "Cumulative distributions on the test scenarios, with P5 (▼), the mean (●) and P95 (▲); "
        f"further {'left' if subject.minimises else 'right'} is better (the paper's Figure 10)."
    )
    return drawing.finish(canvas, "distribution", caption, 3)


def _spread(subject: Subject) -> Table:
    def row(policy: Policy, sample: str, s: Statistics, time: float) -> list[object]:
        return [policy.label, sample, s.p5, s.mean, s.p95, s.p95 - s.p5, time]

    rows = [row(p, "test", p.trial.statistics, p.trial.seconds) for p in subject.compared]
    for policy in subject.policies:
        fits = policy.run.result.fits if isinstance(policy.run.result, RuleResult) else ()
        rows += [
            row(policy, "training", fit.training, fit.seconds)
            for fit in fits
            if fit.lam == policy.trial.lam and fit.training
        ]
    columns = [Column("Policy"), Column("Scenarios")]
    columns += [Column(title, number) for title in ("P5", "Mean", "P95", "P95 − P5")]
    caption = (
        f"The {subject.noun} out of sample and in sample, with the time to simulate or to train "
        "(the paper's Tables 9 and 10). Tracking plays no part in training."
    )
    return Table("distribution", caption, [*columns, Column("Time (s)", seconds)], rows, marked=0)


def _dominance_table(checks: list[tuple[Policy, Policy, Dominance]]) -> Table:
    columns = [
        Column("Policy"), Column("Against"), Column("First order", yes_no),
        Column("Second order", yes_no), Column("Largest crossing", share),
        Column("Scenarios where it is better", share),
    ]  # fmt: skip
    rows = [[own.label, other.label, *astuple(check)] for own, other, check in checks]
    caption = (
        "Stochastic dominance. First order: the policy's curve is nowhere on the worse side of the "
        "other; the crossing is the most probability by which it is. Second order: no risk-averse "
        "planner would prefer the other. These describe the sample, and are not tests."
    )
    return Table("dominance", caption, columns, rows)
