"""Each rule's tracking and cost on the validation scenarios."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from decomp.arrays import Floats
from decomp.control import Supervisor
from decomp.jobs.search import Search
from decomp.jobs.setup import Share
from decomp.rules.marginals import Marginals
from decomp.rules.rule import Rule
from decomp.simulation.engine import Stuck, follow
from decomp.simulation.statistics import Statistics
from decomp.simulation.steering import Shape, paper_steering, value_steering
from decomp.simulation.tracking import RulePolicy

SEARCH_SCENARIOS = 600  # the search compares shapes on the same few; the choice uses them all


@dataclass(frozen=True, eq=False)
class Trained:
    """A rule, with what it takes to track it."""

    rule: Rule
    marginals: Marginals
    gamma: float
    limits: Floats | None

    def policy(self, shape: Shape | None) -> RulePolicy:
        """Under `value` tracking of this shape, or with None under the paper's."""
        if shape is None:
            steering = paper_steering(self.marginals, self.gamma)
        else:
            steering = value_steering(self.rule.terms.model, self.marginals, shape, self.gamma)
        return RulePolicy(self.rule, replace(steering, limits=self.limits))


@dataclass(frozen=True)
class Score:
    shape: Shape | None
    statistics: Statistics | None = None  # None if the policy fails in some scenario
    cost: float = math.inf  # the mean, in the minimising sense
    seconds: float | None = None


def score(trained: Trained, shape: Shape | None, share: Share, supervisor: Supervisor) -> Score:
    started, policy = time.monotonic(), trained.policy(shape)
    objectives = _objectives(policy, share, supervisor)
    if objectives is None:
        return Score(shape)
    statistics = Statistics.of(objectives, share.weights)
    return Score(shape, statistics, policy.model.sign * statistics.mean, time.monotonic() - started)


def search_shapes(rules: list[Trained], share: Share, supervisor: Supervisor) -> list[Shape]:
    few, model = share.thinned(SEARCH_SCENARIOS, supervisor.team), rules[0].rule.terms.model
    noise = few.scenarios.values
    firsts = [rule.policy(Shape()) for rule in rules]
    inputs = [(first.targets(noise), first.steering.outlook.scores(noise)) for first in firsts]

    def cost(fit: int, shape: Shape) -> float:
        policy = firsts[fit].resteered(rules[fit].policy(shape).steering)
        objectives = _objectives(policy, few, supervisor, policy.steering.aims(*inputs[fit]))
        return math.inf if objectives is None else model.sign * float(few.weights @ objectives)

    return Search(cost, len(rules), len(model.states)).run()


def _objectives(
    policy: RulePolicy, share: Share, supervisor: Supervisor, signals: Floats | None = None
) -> Floats | None:
    supervisor.pause("validation")
    try:
        own = follow(policy, share.scenarios, (), signals).totals(policy.model)
    except Stuck:
        own = np.full(len(share.scenarios), np.nan)
    objectives = supervisor.team.concatenate(own)
    return None if np.isnan(objectives).any() else objectives
