"""Choose λ and the shape of `value` tracking together, with few simulations.

The search moves on a lattice and only compares costs, so that rounding differences between runs,
such as on another number of ranks, leave its path as it is.
"""

from collections.abc import Callable
from dataclasses import replace

from decomp.simulation.steering import Shape

STEPS = {
    "stiffness": 0.8,
    "foresight": 0.4,
    "gain": 0.25,
    "own": 0.8,
    "level": 0.12,
    "tilt": 0.8,
    "ending": 1.0,
    "curvature": 0.6,
}
MAX_STRIDES = 6  # in one direction at a time
WORTHWHILE = 1e-5  # the least relative gain that counts


class Search:
    """`cost(i, shape)` is the mean cost of fit i, among fits in the order of λ."""

    def __init__(self, cost: Callable[[int, Shape], float], fits: int, states: int) -> None:
        self._simulate, self._fits = cost, fits
        self._steps = {name: step for name, step in STEPS.items() if name != "own" or states > 1}
        self._known: dict[tuple[int, Shape], float] = {}

    def run(self) -> list[Shape]:
        """A shape for each fit: the best fit's, at each one's own level."""
        shapes = self._levels(Shape(), self._fits // 2)
        best = self._best(shapes)
        shapes = self._levels(self._refine(best, shapes[best], 1.0), best)
        best = self._best(shapes)
        final = self._refine(best, self._refine(best, shapes[best], 0.5), 0.25)
        rise = final.level - shapes[best].level
        return [replace(final, level=round(shape.level + rise, 6)) for shape in shapes]

    def _cost(self, fit: int, shape: Shape) -> float:
        if (fit, shape) not in self._known:
            self._known[fit, shape] = self._simulate(fit, shape)
        return self._known[fit, shape]

    def _best(self, shapes: list[Shape]) -> int:
        return min(range(self._fits), key=lambda fit: self._cost(fit, shapes[fit]))

    def _levels(self, shape: Shape, first: int) -> list[Shape]:
        """Training's duals grow with λ, so each fit starts from its neighbour's best level."""
        shapes = {first: self._line(first, shape, "level", STEPS["level"])}
        for fit in [*range(first + 1, self._fits), *range(first - 1, -1, -1)]:
            away = 1 if fit > first else -1
            shapes[fit] = self._line(fit, shapes[fit - away], "level", -away * STEPS["level"], 1)
        return [shapes[fit] for fit in range(self._fits)]

    def _refine(self, fit: int, shape: Shape, scale: float) -> Shape:
        for name, step in self._steps.items():
            shape = self._line(fit, shape, name, scale * step)
        return shape

    def _line(self, fit: int, shape: Shape, name: str, step: float, directions: int = 2) -> Shape:
        """Stride along one parameter for as long as that pays."""
        start = shape
        for stride in (step, -step)[:directions]:
            for _ in range(MAX_STRIDES):
                trial = replace(shape, **{name: round(getattr(shape, name) + stride, 6)})
                now, then = self._cost(fit, shape), self._cost(fit, trial)
                if not now - then > WORTHWHILE * abs(then):
                    break
                shape = trial
            if shape != start:
                break
        return shape
