"""The SDDP job: train the baseline, and report its bound and its cost on test."""

import math
import time

from decomp.control import Supervisor
from decomp.jobs.evaluation import tested
from decomp.jobs.results import SddpResult
from decomp.jobs.setup import Setup
from decomp.model.outcomes import Outcomes
from decomp.sddp.policy import CutPolicy
from decomp.sddp.train import Sddp, SddpState, SddpStopping


def run_sddp(
    setup: Setup, stopping: SddpStopping, supervisor: Supervisor, resumed: SddpState | None = None
) -> SddpResult:
    started, model, team = time.monotonic(), setup.model, supervisor.team
    outcomes = setup.outcomes or Outcomes.marginals(setup.train.whole(team))
    sddp = Sddp(model, outcomes, setup.seed, supervisor, resumed)
    state = sddp.run(stopping)
    assert state.status
    # A fresh copy decides exactly as the saved one will.
    policy = CutPolicy(model, sddp.policy.futures, outcomes.mean)
    result = SddpResult(
        name=setup.name,
        sense=model.sense,
        system=setup.system,
        scenarios=len(setup.train),
        ranks=team.size,
        seconds=time.monotonic() - started,
        evaluation=None,
        status=state.status,
        iterations=state.iterations,
        training_seconds=state.seconds,
        bound=model.sign * state.bound,
        estimate=model.sign * state.estimate.mean if math.isfinite(state.estimate.mean) else None,
        margin=state.estimate.margin,
        independent=setup.independent,
        history=tuple(state.history),
        policy=policy,
    )
    return tested(result, setup, [(policy, None, None)], supervisor)
