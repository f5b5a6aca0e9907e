"""The peer for simulation and SDDP: the same stage LPs, one warm HiGHS solve after another."""

import numpy as np

from decomp.arrays import Floats, Ints
from decomp.lp.family import LpFamily


class WarmLoop:
    """Between solves it changes only the bounds and right-hand sides that move."""

    def __init__(self, family: LpFamily, typical: Floats) -> None:
        self._lp, self.highs = family._lp, family._member(typical)._highs
        self.units, self.money = family._columns, family._money  # of its scaled LP
        self._rows = np.flatnonzero(self._lp.rhs.slope.any(axis=1)).astype(np.int32)
        self._columns = np.flatnonzero(self._lp.lower.slope.any(axis=1)).astype(np.int32)

    def solve(self, parameters: Floats) -> tuple[Floats, list]:
        """Each member's objective, and its scaled solution."""
        rhs = self._lp.rhs[self._rows].at(parameters).T.copy()
        states = self._lp.lower[self._columns].at(parameters).T.copy()
        highs, objectives, solutions = self.highs, [], []
        for b, x in zip(rhs, states, strict=True):
            highs.changeRowsBounds(len(b), self._rows, b, b)
            highs.changeColsBounds(len(x), self._columns, x, x)
            highs.run()
            objectives.append(highs.getObjectiveValue())
            solutions.append(highs.getSolution())
        return self.money * np.array(objectives), solutions

    def add_cut(self, columns: Ints, coefficients: Floats, level: float) -> None:
        row = coefficients * self.units[columns]
        self.highs.addRow(level, np.inf, len(columns), columns.astype(np.int32), row)

    def values(self, solutions: list, columns: slice) -> Floats:
        return np.array([found.col_value[columns] for found in solutions]) * self.units[columns]

    def slopes(self, solutions: list, columns: slice) -> Floats:
        scale = self.money / self.units[columns]
        return np.array([found.col_dual[columns] for found in solutions]) * scale
