"""From a case's tables to its system: names resolved, the river checked, defaults filled in."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from decomp.files.text import fold, listing, quote, suggest
from decomp.hydro import schema
from decomp.hydro.case_file import CaseFile, Entry
from decomp.hydro.system import Bus, Hydro, Line, System, Thermal, Tier
from decomp.inflows.scenario_file import KEY_COLUMNS

Entries = Sequence[Entry[Any]]


def read_system(file: CaseFile, indices: tuple[str, ...]) -> System | None:
    """The system, or None once the file has any problem."""
    horizon = file.table("horizon", schema.Horizon)
    buses = file.entries("bus", schema.Bus)
    lines = file.entries("line", schema.Line, optional=True)
    thermals = file.entries("thermal", schema.Thermal, optional=True)
    hydros = file.entries("hydro", schema.Hydro)
    file.problems += [*_repeated_names(buses, ()), *_repeated_names(thermals, ())]
    file.problems += _repeated_names(hydros, (*KEY_COLUMNS, *map(fold, indices)))
    for entries, key in ((lines, "from"), (lines, "to"), (thermals, "bus"), (hydros, "bus")):
        file.problems += _unknown_names(entries, key, buses, "bus")
    file.problems += _unknown_names(hydros, "downstream", hydros, "hydro plant")
    file.problems += [*_river_loops(hydros), *_lines_to_nowhere(lines)]
    if file.problems or not horizon or not file.heading:
        return None
    tables = _checked(buses), _checked(lines), _checked(thermals), _checked(hydros)
    return _build(file.heading.name, horizon, indices, *tables)


def _checked(entries: Entries) -> list[Any]:
    return [entry.checked for entry in entries]


def _repeated_names(entries: Entries, reserved: tuple[str, ...]) -> Iterator[str]:
    seen = set()
    for entry in entries:
        if name := fold(entry.text("name") or ""):
            if name in seen:
                yield f"{entry.place(('name',))}: the name is used twice (letter case aside)"
            elif name in reserved:
                yield f"{entry.place(('name',))}: another column of a scenario file has this name"
            seen.add(name)


def _unknown_names(entries: Entries, key: str, targets: Entries, kind: str) -> Iterator[str]:
    names = [target.text("name") or "" for target in targets]
    known = set(map(fold, names))
    lost = [e for e in entries if known and e.text(key) and fold(e.text(key) or "") not in known]
    for count, entry in enumerate(lost):
        name = entry.text(key) or ""
        hint = suggest(name, names) if count < 10 else ""
        yield f"{entry.place((key,))}: no {kind} is called {quote(name)}{hint}"


def _river_loops(hydros: Entries) -> Iterator[str]:
    plants = {fold(name): entry for entry in hydros if (name := entry.text("name"))}
    visited = set()
    for name in plants:
        course = []
        while name in plants and name not in visited:
            visited.add(name)
            course.append(name)
            name = fold(plants[name].text("downstream") or "")
        if name in course:
            loop = listing(
                plants[key].text("name") for key in [*course[course.index(name) :], name]
            )
            yield f"{plants[course[-1]].place(('downstream',))}: the river loops: {loop}"


def _lines_to_nowhere(lines: Entries) -> Iterator[str]:
    for line in lines:
        if line.checked and fold(line.checked.origin) == fold(line.checked.destination):
            yield f"{line.place(('to',))}: the line ends at the bus where it starts"


def _build(
    name: str,
    horizon: schema.Horizon,
    indices: tuple[str, ...],
    buses: list[schema.Bus],
    lines: list[schema.Line],
    thermals: list[schema.Thermal],
    hydros: list[schema.Hydro],
) -> System:
    bus_names = {"": buses[0].name} | {fold(bus.name): bus.name for bus in buses}
    plant_names = {fold(plant.name): plant.name for plant in hydros}
    shortfall = _default_shortfall_costs(horizon, buses, thermals, hydros)

    def located(plant: schema.Thermal | schema.Hydro) -> dict[str, Any]:
        return dict(plant) | {"bus": bus_names[fold(plant.bus or "")]}

    def hydro(plant: schema.Hydro, default: float) -> Hydro:
        fields = located(plant)
        fields["downstream"] = plant_names.get(fold(plant.downstream or ""))
        if plant.shortfall_cost is None:
            fields["shortfall_cost"] = default
        return Hydro(**fields)

    return System(
        name=name,
        **dict(horizon),
        buses=tuple(
            Bus(bus.name, bus.demand, tuple(Tier(**dict(tier)) for tier in bus.deficit))
            for bus in buses
        ),
        lines=tuple(_named_lines(lines, bus_names)),
        thermals=tuple(Thermal(**located(unit)) for unit in thermals),
        hydros=tuple(map(hydro, hydros, shortfall)),
        gamma=3 * max(shortfall) or 1.0,  # where water earns nothing, any price steers
        indices=indices,
    )


def _named_lines(lines: list[schema.Line], bus_names: dict[str, str]) -> Iterator[Line]:
    seen: Counter[str] = Counter()
    for line in lines:
        ends = bus_names[fold(line.origin)], bus_names[fold(line.destination)]
        name = ">".join(ends)
        seen[name] += 1
        reverse = line.max if line.max_reverse is None else line.max_reverse
        suffix = f" #{seen[name]}" if seen[name] > 1 else ""
        yield Line(name + suffix, *ends, line.max, reverse, line.cost, line.reactance)


def _default_shortfall_costs(
    horizon: schema.Horizon,
    buses: list[schema.Bus],
    thermals: list[schema.Thermal],
    hydros: list[schema.Hydro],
) -> list[float]:
    """Twice the most that a unit of each plant's storage could earn on its way to the sea."""
    prices = [tier.cost for bus in buses for tier in bus.deficit]
    dearest = max([0.0, *(prices or [max(unit.cost) for unit in thermals])])
    river = {fold(plant.name): (plant.production, fold(plant.downstream or "")) for plant in hydros}
    costs = []
    for name in river:
        total = 0.0
        while name:
            production, name = river[name]
            total += production
        costs.append(2 * dearest * max(horizon.hours) * total / horizon.flow_to_volume)
    return costs
