"""Scenario sets, of which each rank takes its own rows."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from decomp.arrays import Floats


class Sample(Protocol):
    """Scenarios that can be had a range at a time, so that no rank need hold them all."""

    def __len__(self) -> int: ...

    def take(self, rows: range) -> "Scenarios":
        """The scenarios in `rows`, which may be empty, with their share of the probability."""


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Paths of the noise, held in memory."""

    values: Floats  # (scenarios, stages, noise)
    probabilities: Floats  # (scenarios,), positive; they sum to one over the whole sample
    labels: tuple[str, ...]  # as the user knows them, for messages and tables

    def __len__(self) -> int:
        return len(self.values)

    def weighted_sum(self) -> Floats:
        """This part's contribution to the mean path, (stages, noise)."""
        return np.tensordot(self.probabilities, self.values, 1)

    def take(self, rows: range) -> "Scenarios":
        """The scenarios in `rows`, copied so that the rest can be freed."""
        part = slice(rows.start, rows.stop)
        return Scenarios(
            self.values[part].copy(), self.probabilities[part].copy(), self.labels[part]
        )
