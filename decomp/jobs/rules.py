"""The main job: train rules along the λ grid, choose on validation, and report on test."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from decomp.control import Status, Supervisor
from decomp.jobs.evaluation import Candidate, tested
from decomp.jobs.results import Fit, RuleResult, Tracking
from decomp.jobs.setup import Setup
from decomp.jobs.validation import Score, Trained, score, search_shapes
from decomp.ph.fit import FitState, Stopping
from decomp.ph.path import Path, PathState
from decomp.ph.problem import Training
from decomp.rules.penalty import PENALTIES, Penalty, penalty_name, penalty_named
from decomp.rules.rule import Rule
from decomp.rules.table import Pilot
from decomp.rules.terms import TermSet
from decomp.simulation.engine import explaining, follow
from decomp.simulation.reach import reachable_limits
from decomp.simulation.statistics import Statistics
from decomp.simulation.steering import Shape, default_gamma

TIE = 1e-9  # validation costs this close, relatively, count as equal


@dataclass(frozen=True)
class RuleOptions:
    penalty: Penalty = PENALTIES["adalasso"]
    lambdas: tuple[float, ...] | None = None  # None for the default grid
    pilot: Pilot | None = None
    tracking: Tracking = "value"
    gamma: float | None = None
    stopping: Stopping = field(default_factory=Stopping)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "RuleOptions":
        """From a case's [training] and the command line's options; other keys are ignored."""
        stops = {key: settings[key] for key in ("gap", "max_iterations") if key in settings}
        lambdas = settings.get("lambdas")
        return cls(
            penalty_named(settings.get("penalty", "adalasso"), settings.get("l1_ratio")),
            None if lambdas is None else tuple(map(float, lambdas)),
            settings.get("pilot"),
            settings.get("tracking", "value"),
            settings.get("gamma"),
            Stopping(**stops, finish=not settings.get("no_finish")),
        )

    @property
    def dense(self) -> bool:
        """Whether some fit carries every term."""
        solves_pilot = self.penalty.adaptive and self.pilot is None
        has_l1 = np.any(self.penalty.weights(np.zeros(1))[0])
        return self.lambdas is None or 0 in self.lambdas or solves_pilot or not has_l1


def run_rules(
    setup: Setup, options: RuleOptions, supervisor: Supervisor, resumed: PathState | None = None
) -> RuleResult:
    started, path = time.monotonic(), start_path(setup, options, supervisor, resumed)
    states, terms = path.run(options.lambdas), path.training.terms
    return conclude(setup, options, terms, states, supervisor, started)


def start_path(
    setup: Setup, options: RuleOptions, supervisor: Supervisor, resumed: PathState | None = None
) -> Path:
    """With the penalty's weights set, which may take solving for the pilot."""
    training = Training(setup.model, setup.train.scenarios, setup.basis, supervisor.team)
    with supervisor.team.agreeing():
        pilot = options.pilot.coefficients(training.terms) if options.pilot else None
    path = Path(training, options.penalty, options.stopping, supervisor, resumed)
    path.weigh(pilot)
    return path


def conclude(
    setup: Setup,
    options: RuleOptions,
    terms: TermSet,
    states: list[FitState],
    supervisor: Supervisor,
    started: float,
) -> RuleResult:
    """From trained fits to the result."""
    found = {state.lam: state.incumbent for state in states if state.incumbent}
    gamma = (
        options.gamma
        or (setup.system and setup.system.gamma)
        or max((default_gamma(incumbent.marginals) for incumbent in found.values()), default=1.0)
    )
    # An inflow can make up for any storage, so a dispatch's later stages imply nothing.
    limits = None if setup.system else reachable_limits(setup.model)
    rules = {
        lam: Trained(Rule(terms, incumbent.coefficients), incumbent.marginals, gamma, limits)
        for lam, incumbent in found.items()
    }
    # A pilot that the user did not ask for is shown, but is no candidate.
    asked = [lam for lam in rules if options.lambdas is None or lam in options.lambdas]
    paper, scores = _validate(setup, options.tracking, rules, asked, supervisor)
    chosen = _cheapest(scores, asked)
    result = RuleResult(
        name=setup.name,
        sense=setup.model.sense,
        system=setup.system,
        scenarios=len(setup.train),
        ranks=supervisor.team.size,
        seconds=time.monotonic() - started,
        evaluation=None,
        penalty=penalty_name(options.penalty),
        tracking=options.tracking,
        gamma=gamma,
        fits=tuple(_fit(setup, state, rules, scores, paper) for state in states),
        chosen_lambda=chosen,
        validated=setup.validation is not None,
        policies={lam: rule.policy(scores[lam].shape) for lam, rule in rules.items()},
    )
    if chosen is None:
        return result
    entries = [(chosen, scores[chosen].shape), (_cheapest(paper, asked), None), (0.0, None)]
    candidates: list[Candidate] = [
        (rules[lam].policy(shape), lam, "paper" if shape is None else "value")
        for lam, shape in dict.fromkeys(entries)
        if lam in rules and (lam == chosen or paper[lam].statistics)
    ]
    return tested(result, setup, candidates, supervisor)


def _validate(
    setup: Setup,
    tracking: Tracking,
    rules: dict[float, Trained],
    asked: list[float],
    supervisor: Supervisor,
) -> tuple[dict[float, Score], dict[float, Score]]:
    """Each rule's score under `paper` tracking, and under the job's."""
    # The test scenarios must never choose, so without validation scenarios training's stand in.
    share = setup.validation or (setup.train if setup.test else None)
    if share is None or not asked:
        unscored = {lam: Score(None) for lam in rules}
        return unscored, unscored
    paper = {lam: score(rule, None, share, supervisor) for lam, rule in rules.items()}
    scores = paper
    if tracking == "value":
        scores = {lam: Score(None) for lam in rules}
        shapes: list[Shape] = search_shapes([rules[lam] for lam in asked], share, supervisor)
        for lam, shape in zip(asked, shapes, strict=True):
            by_value = score(rules[lam], shape, share, supervisor)
            # Where a rule is all but exact, as in a small tree, nothing beats following it.
            scores[lam] = min(by_value, paper[lam], key=lambda entry: entry.cost)
    if all(math.isinf(scores[lam].cost) for lam in asked):
        with (
            supervisor.team.agreeing(),
            explaining(setup.model, "validation " * bool(setup.validation)),
        ):
            follow(rules[asked[-1]].policy(None), share.scenarios)  # to raise the cause
    return paper, scores


def _cheapest(scores: dict[float, Score], asked: list[float]) -> float | None:
    """A tie goes to the smaller λ."""
    least = min((scores[lam].cost for lam in asked), default=math.inf)
    if math.isinf(least):
        return asked[0] if len(asked) == 1 else None
    return min(lam for lam in asked if scores[lam].cost <= least + TIE * abs(least))


def _fit(
    setup: Setup,
    state: FitState,
    rules: dict[float, Trained],
    scores: dict[float, Score],
    paper: dict[float, Score],
) -> Fit:
    sign, lam, status = setup.model.sign, state.lam, state.status or Status.TIME_LIMIT
    bounds = sorted([sign * state.lower, sign * state.upper])
    lower, upper = (bound if math.isfinite(bound) else None for bound in bounds)
    progress = (lam, status, lower, upper, state.iterations, state.seconds, tuple(state.history))
    if state.incumbent is None:
        return Fit(*progress)
    rule = rules[lam].rule
    return Fit(
        *progress,
        training=Statistics.of(sign * state.incumbent.costs, setup.train.weights),
        nonzero_share=rule.nonzero_share,
        nonzero_by_lag=rule.nonzero_by_lag,
        l1_norm=float(np.abs(rule.penalised).sum()),
        validation=scores[lam].statistics,
        paper_validation=paper[lam].statistics,
        validation_seconds=scores[lam].seconds,
        shape=scores[lam].shape,
    )
