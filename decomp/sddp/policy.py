"""The policy that a set of cuts defines."""

from dataclasses import dataclass

import numpy as np

from decomp.arrays import Floats
from decomp.lp.family import LpFamily, ParametricLp
from decomp.lp.stage_lp import stage_lp, with_columns
from decomp.model.scaling import cautious_size
from decomp.model.stage import Model


@dataclass(frozen=True, eq=False)
class CostToGo:
    """In its stage's money, the later stages cost at least `floor` and at least each cut."""

    floor: float
    cuts: Floats  # rows as in `CutPool`
    walls: Floats


class CutPolicy:
    """Decides each stage by its own cost plus its cost-to-go, which is the LP's last column."""

    def __init__(self, model: Model, futures: list[CostToGo], typical_noise: Floats) -> None:
        self.model, self.futures, self.typical_noise = model, futures, typical_noise
        self._problems: dict[int, LpFamily] = {}
        stages = zip(model.stages, typical_noise, strict=True)
        # The cost-to-go is counted in this unit, so that the cuts' entries are all near one.
        self.unit = cautious_size(np.concatenate([s.cost.at(noise[None]) for s, noise in stages]))

    def signals(self, noise: Floats) -> Floats:
        return noise[:, :, :0]

    def stage_problem(self, t: int) -> LpFamily:
        if t not in self._problems:
            self._problems[t] = self.with_future(t, stage_lp(self.model, t))
        return self._problems[t]

    def with_future(self, t: int, lp: ParametricLp) -> LpFamily:
        """Add stage t's cost-to-go to its LP, or to a variant of it."""
        model, one = self.model, np.ones(1)
        ceiling = 0.0 if t == len(model.stages) - 1 else np.inf
        lp = with_columns(
            lp, self.unit * one, self.futures[t].floor / self.unit * one, ceiling * one
        )
        columns = np.r_[model.outgoing, lp.matrix.shape[1] - 1].astype(int)
        family = LpFamily(lp, np.r_[self.typical_noise[t], model.initial], columns)
        family.set_cuts(self._rows(self.futures[t]))
        return family

    def update(self, t: int, cuts: Floats, walls: Floats) -> None:
        self.futures[t] = CostToGo(self.futures[t].floor, cuts, walls)
        self.stage_problem(t).set_cuts(self._rows(self.futures[t]))

    def _rows(self, future: CostToGo) -> Floats:
        rows = np.vstack([future.cuts / self.unit, future.walls])
        return np.c_[-rows[:, :-1], np.arange(len(rows)) < len(future.cuts), rows[:, -1]]

    def __repr__(self) -> str:
        return f"CutPolicy({sum(len(future.cuts) for future in self.futures)} cuts)"
