"""Scenarios drawn from a model, each from its own stretch of one random stream."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from decomp.arrays import Floats
from decomp.errors import InputError
from decomp.files.dates import month_name, month_text
from decomp.inflows.model import InflowModel
from decomp.inflows.process import WARM_UP
from decomp.inflows.record import Record
from decomp.inflows.settings import MAX_SCENARIOS, Stream
from decomp.model.scenarios import LARGEST, Scenarios

MAX_VALUES = 2**30  # in one `take`
_BATCH_VALUES = 2**20


@dataclass(frozen=True, eq=False)
class Draw:
    """A sample in which scenario i depends on neither the size nor the rows taken with it."""

    model: InflowModel
    size: int
    stages: int
    start_month: int = 1
    seed: int = 0
    stream: Stream = "train"
    past: Record | None = None  # what the scenarios go on from; None for any year at all

    def __post_init__(self) -> None:
        if not 1 <= self.size <= MAX_SCENARIOS:
            raise InputError(
                f"the number of scenarios must be from 1 to {MAX_SCENARIOS:,}, not {self.size}"
            )
        if self.seed < 0:
            raise InputError(f"the seed must not be negative, as {self.seed} is")
        if self.past and self.past.end % 12 != self.start_month - 1:
            raise InputError(
                f"{self.past.source}: ends in {month_text(self.past.end - 1)}, so the horizon must "
                f"start in {month_name(self.past.end)} (start_month = {self.past.end % 12 + 1})"
            )

    def __len__(self) -> int:
        return self.size

    def take(self, rows: range) -> Scenarios:
        """Draw the scenarios in `rows`, and no others."""
        rows = range(self.size)[rows.start : rows.stop]
        shape = (len(rows), self.stages, len(self.model.series))
        if len(rows) * self.stages * shape[2] > MAX_VALUES:
            raise InputError(
                f"{len(rows):,} scenarios hold more than the limit of {MAX_VALUES:,} values for "
                "one process; use fewer scenarios or more ranks"
            )
        values = np.empty(shape)
        months = self.stages + (0 if self.past or self.model.independent else WARM_UP)
        factors = _square_roots(np.array(self.model.correlation))
        batch = max(_BATCH_VALUES // (months * shape[2]), 64)
        for i in range(0, len(rows), batch):
            values[i : i + batch] = self._simulate(
                self._normals(rows[i : i + batch], months), factors
            )
        labels = tuple(str(row + 1) for row in rows)
        return Scenarios(values, np.full(len(rows), 1 / self.size), labels)

    def _normals(self, rows: range, months: int) -> Floats:
        """By Box and Muller, whose fixed use of the stream lets it be skipped through."""
        count = months * len(self.model.series)
        pairs = (count + 1) // 2
        key = np.random.SeedSequence(self.seed, spawn_key=(get_args(Stream).index(self.stream),))
        bits = np.random.PCG64DXSM(key).advance(2 * pairs * rows.start)
        uniform = np.random.Generator(bits).random((len(rows), 2, pairs))
        radius, angle = np.sqrt(-2 * np.log(1 - uniform[:, 0])), 2 * np.pi * uniform[:, 1]
        normals = np.hstack([radius * np.cos(angle), radius * np.sin(angle)])
        return normals[:, :count].reshape(len(rows), months, -1)

    def _simulate(self, normals: Floats, factors: Floats) -> Floats:
        month = self.start_month - 1
        shocks = np.empty(normals.shape[::-1])
        for t in range(12):
            # A product for each scenario: one for them all would round by the batch's size.
            shocks[:, t::12] = (normals[:, t::12] @ factors[(month + t) % 12]).T
        past = self.past.values.T if self.past else np.zeros((len(shocks), 0))
        paths = [
            process.simulate(own, month, seen)[-self.stages :]
            for process, own, seen in zip(self.model.series, shocks, past, strict=True)
        ]
        return np.clip(np.transpose(paths), -LARGEST, LARGEST)


def _square_roots(matrices: Floats) -> Floats:
    """Symmetric roots: unlike Cholesky's, they exist for plants that move exactly together."""
    eigenvalues, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None]) @ vectors.mT
