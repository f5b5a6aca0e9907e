"""A power system as the dispatch model reads it: checked, with every default filled in."""

import json
from dataclasses import dataclass
from typing import Any

Series = tuple[float, ...]  # one value for each stage


@dataclass(frozen=True)
class Tier:
    cost: float
    depth: float


@dataclass(frozen=True)
class Bus:
    name: str
    demand: Series
    deficit: tuple[Tier, ...]


@dataclass(frozen=True)
class Line:
    name: str  # "from>to", with " #2" and so on for parallel lines
    origin: str
    destination: str
    max: float
    max_reverse: float
    cost: float
    reactance: float | None


@dataclass(frozen=True)
class Thermal:
    name: str
    bus: str
    min: Series
    max: Series
    cost: Series


@dataclass(frozen=True)
class Hydro:
    name: str
    bus: str
    storage_min: float
    storage_max: float
    storage_initial: float
    storage_final: float | None
    shortfall_cost: float
    turbine_max: float
    outflow_min: Series
    production: float
    spill_cost: float
    downstream: str | None


@dataclass(frozen=True)
class RecordReading:
    """How the case reads its record. A run keeps this, to read that record again without it."""

    files: tuple[str, ...]  # names, without their folders
    settings: dict[str, Any]  # those that differ from the default

    def __str__(self) -> str:
        return ", ".join(f"{key} = {json.dumps(value)}" for key, value in self.settings.items())


@dataclass(frozen=True)
class System:
    name: str
    stages: int
    start_month: int
    discount_rate: float
    hours: Series
    flow_to_volume: float
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    thermals: tuple[Thermal, ...]
    hydros: tuple[Hydro, ...]
    gamma: float  # the default for `paper` tracking: 3 × the largest default shortfall cost
    indices: tuple[str, ...]  # scenario columns after the inflows, which only the rule reads
    record: RecordReading | None = None  # None if the case reads no record in a way of its own

    @property
    def monthly(self) -> bool:
        """Whether stages can be months: `hours` is left at its default, or is about a month's."""
        return all(hours == 1 or 600 <= hours <= 800 for hours in self.hours)

    @property
    def noise(self) -> tuple[str, ...]:
        """The columns of a scenario, in order."""
        return (*(plant.name for plant in self.hydros), *self.indices)
