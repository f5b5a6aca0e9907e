"""The rivers of a case, drawn with a row for each plant so that any number stays readable."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes

from decomp.hydro.system import Hydro, System
from decomp.report import drawing
from decomp.report.content import Column, Figure, Section, Table, number
from decomp.report.subject import Subject
from decomp.text import count


def cascade(subject: Subject) -> Iterator[Section]:
    drawn: set[tuple[Hydro, ...]] = set()
    for run in subject.runs:
        system = run.result.system
        if system and system.hydros and system.hydros not in drawn:
            title = f"The system{run.suffix if drawn else ''}"
            drawn.add(system.hydros)
            yield Section(title, [_summary(system), _figure(system.hydros), _table(system.hydros)])


def lay_out(plants: Sequence[Hydro]) -> list[tuple[Hydro, int]]:
    """Each plant with its lane, below all that flows into it, so that no two streams cross."""
    above = defaultdict(list)
    for plant in plants:
        above[plant.downstream].append(plant)
    rows, waiting = [], [(mouth, 0) for mouth in above[None]]
    while waiting:
        plant, lane = waiting.pop()
        rows.append((plant, lane))
        waiting += [(tributary, lane + k) for k, tributary in enumerate(above[plant.name])]
    return rows[::-1]


def _summary(system: System) -> str:
    return (
        f"{count(len(system.hydros), 'hydro plant')} and "
        f"{count(len(system.thermals), 'thermal unit')} serve "
        f"{len(system.buses)} bus{'es' * (len(system.buses) > 1)} over "
        f"{count(system.stages, 'stage')}."
    )


def _figure(plants: Sequence[Hydro]) -> Figure:
    rows = lay_out(plants)
    canvas, (rivers, storage, power) = drawing.panels(3, 1.6 + 0.2 * len(rows))
    _rivers(rivers, rows)
    sizes = (
        (
            storage,
            "Usable storage (the case's units)",
            [p.storage_max - p.storage_min for p, _ in rows],
        ),
        (power, "Capacity (MW)", [p.turbine_max * p.production for p, _ in rows]),
    )
    for axes, label, values in sizes:
        bars = axes.barh(range(len(rows)), values, 0.55, color=drawing.SKY)
        axes.bar_label(bars, [number(value) for value in values], padding=3, fontsize=8)
        axes.set(xlabel=label, yticks=[], xlim=(0, 1.2 * max(values) or 1))
        axes.xaxis.set_major_formatter(drawing.compact)
    for axes in canvas.axes:
        axes.set_ylim(len(rows) - 0.2, -0.7)
    caption = "The cascade, with water flowing down the page (the paper's Figure 7)."
    return drawing.finish(canvas, "cascade", caption)


def _rivers(axes: Axes, rows: list[tuple[Hydro, int]]) -> None:
    places = {plant.name: (lane, row) for row, (plant, lane) in enumerate(rows)}
    for plant, _ in rows:
        x, y = places[plant.name]
        to_x, to_y = (x, y + 0.5) if plant.downstream is None else places[plant.downstream]
        axes.plot([x, x, to_x], [y, max(y, to_y - 0.7), to_y], color=drawing.SKY)
    for label, marker, stores in (("Reservoir", "v", True), ("Run of river", "o", False)):
        points = [places[p.name] for p, _ in rows if (p.storage_max > p.storage_min) == stores]
        if points:
            xs, ys = zip(*points, strict=True)
            axes.plot(xs, ys, marker, color=drawing.BLUE, markersize=8, label=label)
    mouths = [(x, y + 0.5) for x, y in (places[p.name] for p, _ in rows if p.downstream is None)]
    axes.plot(*zip(*mouths, strict=True), "_", color=drawing.INK, markersize=9, label="River's end")
    axes.set_yticks(range(len(rows)), [drawing.shortened(plant.name, 30) for plant, _ in rows])
    axes.set(xticks=[], xlim=(-0.6, max(4, *(lane for _, lane in rows)) + 0.6))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _table(plants: Sequence[Hydro]) -> Table:
    keys = (
        "storage_min",
        "storage_max",
        "storage_initial",
        "storage_final",
        "turbine_max",
        "production",
    )
    columns = [*map(Column, ("name", "bus", "downstream")), *(Column(key, number) for key in keys)]
    rows = [[getattr(plant, column.title) for column in columns] for plant in plants]
    return Table("plants", "The hydro plants, as the case gives them.", columns, rows, folded=True)
