"""What watches over a long computation: the clock, signals, checkpoints and progress."""

import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Any

from decomp.errors import Interrupted
from decomp.parallel import STOP_SIGNALS, Team

_received: list[int] = []


class Status(StrEnum):
    """Why a solver stopped."""

    OPTIMAL = "optimal"
    GAP = "gap"  # SDDP: the bound is within the gap of the policy's cost, sampling error included
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"


@dataclass(frozen=True)
class Record:
    """One iteration, for the log and for the result. Bounds are in the minimising sense."""

    phase: str
    iteration: int
    seconds: float
    lower: float
    upper: float


@contextmanager
def deferring_signals() -> Iterator[None]:
    """Turn a request to stop into a note, which a `Supervisor` acts on between iterations."""
    before = {
        number: signal.signal(number, lambda n, _: _received.append(n)) for number in STOP_SIGNALS
    }
    try:
        yield
    finally:
        _received.clear()
        for number, handler in before.items():
            signal.signal(number, handler)


class Supervisor:
    """Solvers call `pause` between iterations, where the ranks agree on what to do next."""

    def __init__(
        self,
        team: Team,
        *,
        time_limit: float | None = None,
        listener: Callable[[str, Record | None], None] = lambda task, record: None,
        save: Callable[[Any], None] | None = None,
        interval: float = 60.0,
    ) -> None:
        self.team, self._listener, self._save, self._interval = team, listener, save, interval
        self._saved = time.monotonic()
        self._deadline = self._saved + (math.inf if time_limit is None else time_limit)
        self.snapshot: Callable[[], Any] | None = None  # the solver's state; all ranks call it
        self.out_of_time = False

    def pause(self, task: str, record: Record | None = None) -> None:
        if self.team.leads:
            self._listener(task, record)
        now = time.monotonic()
        views = [
            max(_received, default=0),
            now >= self._deadline,
            now - self._saved >= self._interval,
        ]
        received, late, due = self.team.stack(views).max(axis=0)
        self.out_of_time = bool(late)
        if received or due:
            self.checkpoint()
        if received:
            raise Interrupted.on_all_ranks(
                f"stopped by {signal.Signals(int(received)).name}"
                + ("; go on with --resume" if self._save else "")
            )

    def checkpoint(self) -> None:
        if self._save and self.snapshot:
            state = self.snapshot()
            self.team.on_leader(partial(self._save, state))
        self._saved = time.monotonic()
