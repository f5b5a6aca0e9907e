"""The cuts on one stage's cost-to-go, and the choice of those worth keeping in its LP."""

from dataclasses import dataclass

import numpy as np

from decomp.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class CutPool:
    """A row [g, a] stands for the function a + g·x of the outgoing states.

    The cost-to-go is at least each of the `cuts`, and each of the `walls` must be at most zero
    for the later stages to be feasible.
    """

    cuts: Floats
    walls: Floats
    points: Floats  # the states at which the cuts were made
    best: Ints  # at each point, the cut that is highest
    heights: Floats

    @classmethod
    def empty(cls, states: int) -> "CutPool":
        rows = np.zeros((0, states + 1))
        return cls(rows, rows, np.zeros((0, states)), np.zeros(0, int), np.zeros(0))

    def selected(self) -> Floats:
        """Level-1 dominance: the cuts that are highest at some point. The rest may yet return."""
        return self.cuts[np.unique(self.best)]

    def with_cuts(self, cuts: Floats, points: Floats) -> "CutPool":
        if not len(cuts):
            return self
        joined = np.vstack([self.cuts, cuts])
        at_old, at_new = _evaluate(cuts, self.points), _evaluate(joined, points)
        top = at_old.max(axis=1)
        higher = top > self.heights + 1e-12 * np.abs(self.heights)
        best = np.where(higher, len(self.cuts) + at_old.argmax(axis=1), self.best)
        return CutPool(
            joined,
            self.walls,
            np.vstack([self.points, points]),
            np.r_[best, at_new.argmax(axis=1)],
            np.r_[np.where(higher, top, self.heights), at_new.max(axis=1)],
        )

    def with_walls(self, walls: Floats) -> "CutPool":
        joined = np.unique(np.vstack([self.walls, walls]), axis=0)
        return CutPool(self.cuts, joined, self.points, self.best, self.heights)


def _evaluate(cuts: Floats, points: Floats) -> Floats:
    return points @ cuts[:, :-1].T + cuts[:, -1]
