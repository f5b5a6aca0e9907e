"""The sensitivity to the size of the training sample."""

from collections import Counter
from collections.abc import Iterator

from matplotlib.axes import Axes

from decomp.report import drawing
from decomp.report.content import (
    Column,
    Figure,
    Section,
    Table,
    exact,
    number,
    p_value,
    seconds,
    share,
)
from decomp.report.subject import SavedStudy, Subject
from decomp.study.gains import Size
from decomp.text import count


def sizes(subject: Subject) -> Iterator[Section]:
    for study in subject.studies:
        if found := study.sizes:
            tables = _by_size(found), _by_replication(found)
            yield Section(f"Sample size{study.suffix}", [_finding(study), _figure(study), *tables])


def _finding(study: SavedStudy) -> str:
    ends = dict.fromkeys([study.sizes[0], study.sizes[-1]])
    gains = " and ".join(f"{share(size.gain.mean)} at N = {size.scenarios:,}" for size in ends)
    every = [replication for size in study.sizes for replication in size.replications]
    clear = [r.gain.mean for r in every if r.gain.is_significant]
    lam, times = Counter(r.lam for r in every).most_common(1)[0]
    return (
        f"Under paper tracking, the mean gain of the chosen λ on λ = 0 is {gains}. Of "
        f"{count(len(every), 'replication')}, {sum(gain > 0 for gain in clear)} gain and "
        f"{sum(gain < 0 for gain in clear)} lose with p < 0.05 in a paired test. The most "
        f"frequent choice is λ = {exact(lam)}, in {times} of them."
    )


def _figure(study: SavedStudy) -> Figure:
    found, grid = study.sizes, study.plan.lambdas
    canvas, (gains, times, choices) = drawing.panels(3, 3.3)
    _gains(gains, found)
    base, own = zip(*(size.seconds for size in found), strict=True)
    times.plot(base, "s--", color=drawing.BLUE, label="λ = 0")
    times.plot(own, "o-", color=drawing.ORANGE, label="Chosen λ")
    times.set(title="Training time", ylabel="Mean wall time (s)", ylim=(0, None))
    heights = [grid.index(r.lam) for size in found for r in size.replications]
    choices.plot(_places(found), heights, "o", color=drawing.INK)
    drawing.steps(choices.yaxis, grid, "λ (steps of the grid)")
    choices.set(title="The λ chosen", ylim=(-0.5, len(grid) - 0.5))
    for axes in canvas.axes:
        drawing.steps(axes.xaxis, [size.scenarios for size in found], "Training scenarios, N", 7)
        axes.set_xlim(-0.6, len(found) - 0.4)
    caption = (
        "Regularisation against the size of the training sample (the paper's Figure 11). All "
        "replications share the validation and test scenarios, and the λ grid."
    )
    return drawing.finish(canvas, "sample-size", caption, 5)


def _gains(axes: Axes, found: list[Size]) -> None:
    means = [100 * size.gain.mean for size in found]
    axes.bar(range(len(found)), means, 0.7, color=drawing.ORANGE, alpha=0.35, label="Mean gain")
    for place, size in enumerate(found):
        if margin := size.gain.margin:
            axes.errorbar(
                place, means[place], 100 * margin, fmt="none", color=drawing.ORANGE, capsize=4,
                label="Its 95 % interval",
            )  # fmt: skip
    each = [100 * r.gain.mean for size in found for r in size.replications]
    axes.plot(_places(found), each, "o", color=drawing.INK, label="One replication")
    axes.axhline(0, color=drawing.GREY, linewidth=0.8)
    axes.set(title="Gain on λ = 0", ylabel="Share of the test mean at λ = 0 (%)")


def _places(found: list[Size]) -> list[float]:
    """Each size's replications side by side, so that equal values stay apart."""
    return [
        place + 0.6 * ((k + 0.5) / len(size.replications) - 0.5)
        for place, size in enumerate(found)
        for k in range(len(size.replications))
    ]


GAIN = [Column("Gain", share), Column("± 95 %", share), Column("p, paired", p_value)]
TIMES = [Column("Training at λ = 0 (s)", seconds), Column("Training at the chosen λ (s)", seconds)]


def _by_size(found: list[Size]) -> Table:
    columns = [Column("N", exact), Column("Replications", exact), *GAIN, *TIMES, Column("λ chosen")]
    rows = [
        [
            size.scenarios, len(size.replications), size.gain.mean, size.gain.margin,
            size.gain.p_value, *size.seconds, "; ".join(exact(r.lam) for r in size.replications),
        ]
        for size in found
    ]  # fmt: skip
    caption = (
        "Each size. The interval and the test are over the replications, so they allow for the "
        "luck of the training sample, and need at least two."
    )
    return Table("sample-size", caption, columns, rows)


def _by_replication(found: list[Size]) -> Table:
    columns = [
        Column("N", exact), Column("Replication", exact), Column("λ chosen", exact),
        Column("Test mean at λ = 0", number), Column("Test mean at the chosen λ", number),
        *GAIN, *TIMES,
    ]  # fmt: skip
    rows = [
        [
            size.scenarios, r.task.replication, r.lam, r.base, r.mean,
            r.gain.mean, r.gain.margin, r.gain.p_value, r.base_seconds, r.seconds,
        ]
        for size in found
        for r in size.replications
    ]  # fmt: skip
    caption = "Each replication, with the interval and the paired test over the test scenarios."
    return Table("replications", caption, columns, rows, folded=True)
