"""State-target tracking: each stage is charged for leaving its states away from the rule's targets."""

from dataclasses import dataclass, field

import numpy as np

from decomp.arrays import Floats
from decomp.lp.family import LpFamily, ParametricLp
from decomp.lp.stage_lp import stage_lp, with_columns, with_rows
from decomp.model.stage import Affine, Model
from decomp.rules.rule import Rule


@dataclass(frozen=True, eq=False)
class Steering:
    """A convex cost on each state's distance from its target, in segments that lead away from it.

    Arrays are (stages, states, segments). A unit in a segment below the target is worth `below`,
    and one above it `above`, in the stage's money. The last segment has no end.
    """

    widths: Floats
    below: Floats
    above: Floats


@dataclass(frozen=True, eq=False, repr=False)
class RulePolicy:
    rule: Rule
    steering: Steering
    typical_noise: Floats  # (stages, noise): picks the basis that each stage's LPs share
    _problems: dict[int, LpFamily] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.rule.terms.model

    def signals(self, noise: Floats) -> Floats:
        """The targets, clipped to the states' bounds."""
        model, targets = self.model, self.rule.targets(noise)
        for t, stage in enumerate(model.stages[: noise.shape[1]]):
            bounds = (side[model.outgoing].at(noise[:, t]).T for side in (stage.lower, stage.upper))
            targets[:, t] = np.clip(targets[:, t], *bounds)
        return targets

    def stage_problem(self, t: int) -> LpFamily:
        if not self._problems:
            targets = self.signals(self.typical_noise[None])[0]
            incoming = np.vstack([self.model.initial, targets[:-1]])
            for k, typical in enumerate(np.hstack([self.typical_noise, incoming, targets])):
                self._problems[k] = LpFamily(self._lp(k), typical)
        return self._problems[t]

    def _lp(self, t: int) -> ParametricLp:
        """Adds state + segments below − segments above = target."""
        model, width = self.model, len(self.model.states)
        widths, below, above = (
            a[t] for a in (self.steering.widths, self.steering.below, self.steering.above)
        )
        costs = np.r_[below.ravel(), -above.ravel()]
        lp = with_columns(stage_lp(model, t, width), costs, 0 * costs, np.tile(widths.ravel(), 2))
        segments = np.repeat(np.eye(width), widths.shape[1], axis=1)
        states = np.eye(width, len(model.stages[t].columns), width)
        parameters = lp.rhs.slope.shape[1]
        target = Affine(np.zeros(width), np.eye(width, parameters, parameters - width))
        return with_rows(lp, np.hstack([states, segments, -segments]), target)

    def __repr__(self) -> str:
        return f"RulePolicy({self.rule})"
