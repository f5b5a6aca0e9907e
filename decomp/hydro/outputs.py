"""A simulated dispatch in a planner's terms, read from the dispatch model's named components."""

from dataclasses import dataclass

import numpy as np

from decomp.arrays import Floats
from decomp.hydro.system import System


@dataclass(frozen=True, eq=False)
class Quantities:
    """What each of some plants, lines or buses did. Arrays are (scenarios, stages, members)."""

    kind: str
    members: list[str]
    columns: dict[str, Floats]


def _components(system: System) -> list[tuple[str, list[str], list[str]]]:
    plant = ["inflow", "storage", "turbined", "spilled", "outflow_shortfall", "end_shortfall"]
    return [
        ("hydro", [p.name for p in system.hydros], [*plant, "dual:water_balance"]),
        ("thermal", [unit.name for unit in system.thermals], ["thermal"]),
        ("line", [line.name for line in system.lines], ["flow"]),
        ("bus", [bus.name for bus in system.buses], ["deficit", "dual:energy_balance"]),
    ]


def dispatch_names(system: System) -> list[str]:
    """What a simulation must record for `dispatch_quantities`."""
    return [
        f"{c}[{m}]" for _, members, parts in _components(system) for c in parts for m in members
    ]


def dispatch_quantities(
    system: System, recorded: dict[str, Floats], stages: slice = slice(None)
) -> dict[str, Quantities]:
    """From arrays (scenarios, `stages`). Prices are in their stage's money, not discounted."""
    shape = next(iter(recorded.values())).shape
    found = {}
    for kind, members, parts in _components(system):
        columns = {part: np.empty((*shape, len(members))) for part in parts}
        for part, table in columns.items():
            for k, member in enumerate(members):
                # A stage without an obligation has no shortfall to record.
                table[:, :, k] = np.nan_to_num(recorded[f"{part}[{member}]"])
        found[kind] = Quantities(kind, members, columns)
    hydro, thermal, bus = (found[kind].columns for kind in ("hydro", "thermal", "bus"))
    hydro["generation"] = hydro["turbined"] * [plant.production for plant in system.hydros]
    hydro["water_value"] = 0.0 - hydro.pop("dual:water_balance")
    thermal["generation"] = thermal.pop("thermal")
    bus["demand"] = np.array([b.demand[stages] for b in system.buses]).T + 0 * bus["deficit"]
    bus["spot_price"] = bus.pop("dual:energy_balance") / np.array(system.hours[stages])[:, None]
    return found
