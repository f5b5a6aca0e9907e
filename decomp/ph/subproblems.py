"""This rank's training scenarios, as programs in bundles."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from decomp.arrays import Floats
from decomp.lp import heap
from decomp.lp.bundle import Bundle
from decomp.lp.calibration import calibrated_program
from decomp.lp.ldl import Elimination
from decomp.model.scenarios import Scenarios
from decomp.model.stage import Model
from decomp.parallel import Team

# Scenarios at the most. Longer bundles outgrow the cache, and ranks then compete for the memory.
BUNDLE = 128
NODE_BYTES = 300  # that a fit takes for each variable and row of a scenario


class Subproblems:
    def __init__(self, model: Model, scenarios: Scenarios, team: Team) -> None:
        self.scenarios, self.team = scenarios, team
        self.probabilities = scenarios.probabilities
        self.count = sum(team.gather(len(scenarios)))  # over all ranks
        self.program = calibrated_program(model, team.sum(scenarios.weighted_sum()))
        self._room = heap.reserve(NODE_BYTES * sum(self.program.matrix.shape) * len(scenarios))
        pieces = -(-len(scenarios) // BUNDLE)
        edges = np.linspace(0, len(scenarios), pieces + 1).astype(int)
        self._parts = [slice(a, b) for a, b in pairwise(edges)]
        self.bundles = [
            Bundle(self.program, self.program.data(scenarios.values[part])) for part in self._parts
        ]
        self._eliminations: dict[int, Elimination] = {}

    def __iter__(self) -> Iterator[tuple[slice, Bundle]]:
        return zip(self._parts, self.bundles, strict=True)

    def elimination(self, linked: int) -> Elimination:
        """The factors' pattern when the first `linked` blocks are tied to the rule."""
        if linked not in self._eliminations:
            states = len(self.program.blocks)
            self._eliminations[linked] = Elimination(self.program.matrix, states, linked)
        return self._eliminations[linked]

    def join(self, parts: list[Floats], rows: int) -> Floats:
        """One array (rows, scenarios) from one for each bundle."""
        return np.hstack([np.zeros((rows, 0)), *(part[:rows] for part in parts)])

    def states(self) -> Floats:
        return self.join([bundle.x for bundle in self.bundles], len(self.program.blocks))

    def duals(self) -> Floats:
        return self.join([bundle.duals for bundle in self.bundles], len(self.program.row_scale))

    def expectation(self, parts: list[Floats]) -> float:
        """The mean over all ranks' scenarios, from a value for each in each bundle."""
        values = np.concatenate([np.zeros(0), *parts])
        return float(self.team.sum(np.array([values @ self.probabilities]))[0])

    def reset(self) -> None:
        for bundle in self.bundles:
            bundle.reset()

    def solve(self, pull: Floats, rho: Floats | float, tolerance: float, mu: float) -> bool:
        """Minimise cost + pull·v + ρ/2 ‖v‖² in each scenario, from the last point moved to μ."""
        apart, solved = self.elimination(0), True
        for part, bundle in self:
            bundle.centre(mu)
            if not bundle.solve_apart(apart, pull[:, part], rho, tolerance).all():
                bundle.reset()
                bundle.centre(1.0)
                solved &= bool(bundle.solve_apart(apart, pull[:, part], rho, tolerance).all())
        return all(self.team.gather(solved))
