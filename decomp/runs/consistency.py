"""Whether the parts of what was unpacked fit together. Each check raises a `ValueError`.

A checksum does not see an edit, or another version's idea of a field, and the compiled kernels
trust every shape and index that they are given.
"""

import math
from collections.abc import Sized
from dataclasses import is_dataclass

import numpy as np
from scipy import sparse

from decomp.hydro.system import System
from decomp.jobs.results import Evaluation, RuleResult, SddpResult
from decomp.model.stage import Model, Stage
from decomp.rules.marginals import Outlook
from decomp.simulation.steering import Steering

# The fields in which infinity stands for a bound that there is not, or not yet.
_UNBOUNDED = {"lower", "upper", "floor", "widths", "limits", "bound", "estimate"}
_LARGEST = 1e100  # in an array, so that sums of products do not overflow


def require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


class Sizes(dict[str, int]):
    """Dimensions by name. One that is not known yet is set by the first array that has it."""

    def expect(self, dimensions: str, **arrays: Sized | sparse.csr_array) -> None:
        """`dimensions` is like "stages 2 states"."""
        names = dimensions.split()
        for field, array in arrays.items():
            shape = getattr(array, "shape", None)
            shape = (len(array),) if shape is None else shape
            wanted = tuple(
                int(name) if name.isdigit() else self.setdefault(name, size)
                for name, size in zip(names, shape, strict=False)
            )
            require(
                len(shape) == len(names) and shape == wanted,
                f"{field} has the shape {shape}, which does not fit the {' × '.join(names)}",
            )

    def plus(self, **more: int) -> "Sizes":
        """A copy, for a part that has dimensions of its own."""
        return Sizes(self | more)


def check_numbers(item: object, field: str = "", unbounded: bool = False) -> None:
    """All numbers within `item` are finite, bounds aside."""
    if isinstance(item, sparse.csr_array):
        item = item.data
    if isinstance(item, float):
        sound = not math.isnan(item) if unbounded else math.isfinite(item)
        require(sound, f"{field} is not a finite number")
    elif isinstance(item, np.ndarray):
        most = math.inf if unbounded else _LARGEST
        require((np.abs(item) <= most).all(), f"{field} has a number that is out of range")
    elif isinstance(item, tuple | list | dict):
        for part in item.values() if isinstance(item, dict) else item:
            check_numbers(part, field, unbounded)
    elif is_dataclass(item):
        for name, part in vars(item).items():
            check_numbers(part, name, name in _UNBOUNDED or (unbounded and name != "slope"))


def check_model(model: Model, system: System | None) -> Sizes:
    sizes = Sizes(stages=len(model.stages), states=len(model.states), noise=len(model.noise))
    require(model.stages, "the model has no stages")
    require(model.discount_rate > -1, "the discount rate is not above -1")
    sizes.expect("states", initial=model.initial)
    read = {name for own in model.sources.values() for names in own.values() for name in names}
    require(read <= set(model.noise), "a rule's source is not among the noise")
    for stage in model.stages:
        _check_stage(stage, sizes.plus(rows=len(stage.rows), columns=len(stage.columns)))
    if system:
        _check_system(system)
        require(
            (system.stages, system.noise) == (len(model.stages), model.noise)
            and model.states == tuple(plant.name for plant in system.hydros),
            "the system's stages or plants are not the model's",
        )
    return sizes


def _check_stage(stage: Stage, sizes: Sizes) -> None:
    require(sizes["columns"] >= 2 * sizes["states"], "a stage has no columns for the states")
    sizes.expect("rows columns", matrix=stage.matrix)
    lengths = {"rhs": "rows", "constant": "1"} | dict.fromkeys(
        ("cost", "lower", "upper"), "columns"
    )
    for field, length in lengths.items():
        sizes.expect(length, **{field: getattr(stage, field).base})
        sizes.expect(f"{length} noise", **{field: getattr(stage, field).slope})
    reachable = (stage.lower.base < np.inf) & (stage.upper.base > -np.inf)
    require(reachable.all(), "a bound is infinite on the wrong side")
    terms = stage.expressions.terms
    sizes.expect("terms 3", expressions=terms)
    sizes.expect("terms", weights=stage.expressions.weights)
    counts = (len(stage.expressions.names), sizes["columns"], sizes["noise"])
    require((terms < counts).all(), "an expression points past its stage")


def _check_system(system: System) -> None:
    require(system.buses and system.hydros, "the system has no bus or no hydro plant")
    sizes = Sizes(stages=system.stages)
    sizes.expect("stages", hours=system.hours)
    require(min(system.hours, default=0) > 0, "a stage has no hours")
    for bus in system.buses:
        sizes.expect("stages", demand=bus.demand)
    for unit in system.thermals:
        sizes.expect("stages", min=unit.min, max=unit.max, cost=unit.cost)
    below = {plant.name: plant.downstream for plant in system.hydros}
    for name in below:
        for _ in below:
            name = below.get(name, name) or ""
        require(not name, "the river loops, or leads to an unknown plant")


def check_steering(steering: Steering, sizes: Sizes) -> None:
    sizes = sizes.plus()
    sizes.expect("stages directions states", directions=steering.directions)
    sizes.expect("stages 2 directions segments", widths=steering.widths, worth=steering.worth)
    sizes.expect("stages states", anchor=steering.anchor, shift=steering.shift)
    if steering.limits is not None:
        sizes.expect("stages 2 states", limits=steering.limits)
    check_outlook(steering.outlook, sizes)


def check_outlook(outlook: Outlook, sizes: Sizes) -> None:
    sizes.expect("stages noise", mean=outlook.mean, deviation=outlook.deviation)
    sizes.expect(f"{2 * sizes['noise']} states", weights=outlook.weights)


def check_result(result: RuleResult | SddpResult) -> None:
    if result.system:
        _check_system(result.system)
    if result.evaluation:
        _check_evaluation(result.evaluation, result.system)
    if isinstance(result, RuleResult):
        lambdas = [fit.lam for fit in result.fits]
        require(lambdas and min(lambdas) >= 0, "there is no fit, or one with a negative λ")
        require(result.chosen_lambda in (None, *lambdas), "the chosen λ has no fit")


def _check_evaluation(evaluation: Evaluation, system: System | None) -> None:
    sizes, weights = Sizes(stages=system.stages if system else 0), evaluation.weights
    sizes.expect("scenarios", weights=weights)
    require((weights >= 0).all() and np.isclose(weights.sum(), 1), "the weights do not sum to one")
    require(evaluation.trials, "the test has no policy")
    for trial in filter(None, (*evaluation.trials, evaluation.foresight)):
        sizes.expect("scenarios", objectives=trial.objectives)
        if operation := trial.operation:
            buses = [bus.name for bus in system.buses] if system else None
            require(list(operation.prices) == buses, "the prices are not of the system's buses")
            for band in (operation.thermal, operation.hydro, operation.storage):
                sizes.expect("stages", **vars(band))


def check_cuts(cuts: np.ndarray, walls: np.ndarray, states: int) -> None:
    Sizes().expect(f"cuts {states + 1}", cuts=cuts)
    Sizes().expect(f"walls {states + 1}", walls=walls)
