"""What is allowed in a system, but is more often a slip than meant."""

from collections.abc import Iterator
from statistics import fmean

from decomp.files.text import listing
from decomp.hydro.system import System

OVERLOAD = 1.2  # of demand over capacity; a system that is merely tight is worth studying


def doubts(system: System) -> Iterator[str]:
    """A warning for each."""
    yield from _overload(system)
    yield from _deficits(system)
    reservoirs = [plant for plant in system.hydros if plant.storage_max > plant.storage_min]
    if reservoirs and all(plant.storage_final is None for plant in reservoirs):
        yield (
            "no reservoir has a storage_final, so water left at the end is worth nothing and "
            "the policy will use it up; set one, or run the horizon past the months that matter"
        )


def _overload(system: System) -> Iterator[str]:
    demand = sum(fmean(bus.demand) for bus in system.buses)
    capacity = sum(fmean(unit.max) for unit in system.thermals)
    capacity += sum(plant.production * plant.turbine_max for plant in system.hydros)
    if demand > OVERLOAD * capacity:
        yield (
            f"the mean demand is {demand:,.6g} MW, but all plants together can give only "
            f"{capacity:,.6g} MW; check the units of demand, max, turbine_max and production"
        )


def _deficits(system: System) -> Iterator[str]:
    loads = [bus for bus in system.buses if any(bus.demand)]
    if bare := [bus.name for bus in loads if not bus.deficit]:
        yield (
            f"[[bus]] {listing(bare)}: has demand but no deficit, so a stage that cannot meet it "
            "is infeasible; add deficit = [{ cost = ... }], with the cost of an unserved MWh"
        )
    if not system.thermals:
        return
    dearest = max(system.thermals, key=lambda unit: max(unit.cost))
    # A shallow tier may well be cheap, as demand response is; the last resort should not be.
    last_resort = {bus.name: max(t.cost for t in bus.deficit) for bus in loads if bus.deficit}
    if cheap := [name for name, cost in last_resort.items() if cost < max(dearest.cost)]:
        yield (
            f"[[bus]] {listing(cheap)}: a deficit costs less than the {max(dearest.cost):g} of "
            f"thermal unit {dearest.name!r}, so load will be shed before that unit runs"
        )
