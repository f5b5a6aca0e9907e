"""Policies on the test scenarios."""

import time
from collections.abc import Sequence

import numpy as np

from decomp.control import Supervisor
from decomp.hydro.metrics import Operation, system_totals
from decomp.hydro.outputs import dispatch_names, dispatch_quantities
from decomp.jobs.results import Evaluation, Tracking, Trial
from decomp.jobs.setup import Setup, Share
from decomp.simulation.engine import Policy, explaining, follow
from decomp.simulation.foresight import foresight_costs
from decomp.simulation.statistics import Statistics

BATCH = 2500  # scenarios whose full dispatch is held at once

Candidate = tuple[Policy, float | None, Tracking | None]  # with its λ and tracking, if a rule


def evaluate(
    setup: Setup, candidates: Sequence[Candidate], supervisor: Supervisor
) -> Evaluation | None:
    if (test := setup.test) is None:
        return None
    trials = []
    for candidate in candidates:
        supervisor.pause("test")
        trials.append(_trial(setup, test, candidate, supervisor))
    supervisor.pause("perfect foresight")
    started, foresight = time.monotonic(), None
    best = foresight_costs(setup.model, test.scenarios, supervisor.team)
    if np.isfinite(best).all():
        foresight = Trial(
            None, None, best, Statistics.of(best, test.weights), time.monotonic() - started
        )
    return Evaluation(tuple(trials), foresight, test.weights, test.digest)


def _trial(setup: Setup, test: Share, candidate: Candidate, supervisor: Supervisor) -> Trial:
    (policy, lam, tracking), system, team = candidate, setup.system, supervisor.team
    started, objectives, totals = time.monotonic(), [], []
    with team.agreeing(), explaining(setup.model):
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
