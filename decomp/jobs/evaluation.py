"""Policies on the test scenarios."""

import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from decomp.control import Supervisor
from decomp.errors import InfeasibleError, InputError
from decomp.hydro.metrics import Operation, system_totals
from decomp.hydro.outputs import dispatch_names, dispatch_quantities
from decomp.jobs.results import Evaluation, Result, Tracking, Trial, without_error
from decomp.jobs.setup import Setup, Share
from decomp.simulation.engine import Policy, explaining, follow
from decomp.simulation.foresight import foresight_costs
from decomp.simulation.statistics import Statistics

BATCH = 2500  # scenarios whose full dispatch is held at once

R = TypeVar("R", bound=Result)
Candidate = tuple[Policy, float | None, Tracking | None]  # with its λ and tracking, if a rule


def tested(result: R, setup: Setup, candidates: Sequence[Candidate], supervisor: Supervisor) -> R:
    """The result with its test, if there is one. The job's own policy is the first candidate."""
    if setup.test is None:
        return result
    started = time.monotonic()
    try:
        evaluation = _evaluate(setup, setup.test, candidates, supervisor)
    except InputError as error:
        error.result = result
        raise
    seconds = result.seconds + time.monotonic() - started
    return replace(result, evaluation=evaluation, seconds=seconds)


def _evaluate(
    setup: Setup, test: Share, candidates: Sequence[Candidate], supervisor: Supervisor
) -> Evaluation:
    trials: list[Trial] = []
    for candidate in candidates:
        supervisor.pause("test")
        # A policy that is there only for comparison is left out if it fails.
        with suppress(InfeasibleError) if trials else nullcontext():
            trials.append(_trial(setup, test, candidate, supervisor))
    foresight = _foresight(setup, test, supervisor) if setup.foresight else None
    if setup.exact:
        trials = [_exactly(trial) for trial in trials]
        foresight = _exactly(foresight) if foresight else None
    return Evaluation(tuple(trials), foresight, test.weights, test.digest, setup.exact)


def _exactly(trial: Trial) -> Trial:
    return replace(trial, statistics=without_error(trial.statistics))


def _foresight(setup: Setup, test: Share, supervisor: Supervisor) -> Trial | None:
    started = time.monotonic()
    best = foresight_costs(setup.model, test.scenarios, supervisor)
    if not np.isfinite(best).all():
        return None
    return Trial(None, None, best, Statistics.of(best, test.weights), time.monotonic() - started)


def _trial(setup: Setup, test: Share, candidate: Candidate, supervisor: Supervisor) -> Trial:
    (policy, lam, tracking), system, team = candidate, setup.system, supervisor.team
    started, objectives, totals = time.monotonic(), [], []
    with team.agreeing(), explaining(setup.model, "test "):
        for first in range(0, max(len(test.scenarios), 1), BATCH):
            batch = test.scenarios.take(range(first, first + BATCH))
            paths = follow(policy, batch, dispatch_names(system) if system else ())
            objectives.append(paths.totals(setup.model))
            if system:
                totals.append(system_totals(dispatch_quantities(system, paths.recorded)))
    found = team.concatenate(np.concatenate(objectives))
    seconds = time.monotonic() - started
    operation = system and Operation.of(
        system, team.concatenate(np.concatenate(totals)), test.weights
    )
    return Trial(
        lam, tracking, found, Statistics.of(found, test.weights), seconds, operation or None
    )
