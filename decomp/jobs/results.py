"""What a job finds. Objectives and bounds are in the user's sense, which may be to maximise."""

from dataclasses import dataclass, field, replace
from typing import Literal

from decomp.arrays import Floats
from decomp.control import Record, Status
from decomp.errors import InputError
from decomp.hydro.metrics import Operation
from decomp.hydro.system import System
from decomp.jobs import tables
from decomp.model.stage import Sense
from decomp.rules.rule import Rule
from decomp.sddp.policy import CutPolicy
from decomp.simulation.statistics import Statistics
from decomp.simulation.steering import Shape
from decomp.simulation.tracking import RulePolicy

Tracking = Literal["value", "paper"]


@dataclass(frozen=True, eq=False)
class Trial:
    """One policy on the test scenarios."""

    lam: float | None  # None unless it is a rule
    tracking: Tracking | None
    objectives: Floats  # of each scenario
    statistics: Statistics
    seconds: float
    operation: Operation | None = None  # of a hydrothermal dispatch


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Policies on the same test scenarios, the job's own first."""

    trials: tuple[Trial, ...]
    foresight: Trial | None  # None if perfect foresight is unbounded, or was not asked for
    weights: Floats
    digest: str  # equal for equal scenarios, so that runs can be compared in pairs
    exact: bool = False  # whether the scenarios are a whole tree, and so no sample

    def difference(self, trial: Trial, other: Trial) -> Statistics:
        found = Statistics.of(trial.objectives - other.objectives, self.weights)
        return without_error(found) if self.exact else found


def without_error(statistics: Statistics) -> Statistics:
    return replace(statistics, ci95=(statistics.mean, statistics.mean))


@dataclass(frozen=True, eq=False)
class Fit:
    """The rule at one λ. The bounds enclose the training optimum, penalty included."""

    lam: float
    status: Status
    lower_bound: float | None
    upper_bound: float | None
    iterations: int  # of progressive hedging
    seconds: float
    history: tuple[Record, ...] = field(repr=False)
    # All that follows is missing while no feasible rule is known.
    training: Statistics | None = None  # the objective, without the penalty
    nonzero_share: float | None = None
    nonzero_by_lag: tuple[float, ...] = field(default=(), repr=False)
    l1_norm: float | None = None
    validation: Statistics | None = None  # under the job's tracking
    paper_validation: Statistics | None = None
    validation_seconds: float | None = None
    shape: Shape | None = field(default=None, repr=False)  # None under `paper` tracking


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    name: str
    sense: Sense
    system: System | None
    scenarios: int  # in training
    ranks: int
    seconds: float
    evaluation: Evaluation | None

    @property
    def test(self) -> Statistics | None:
        """The policy's objective on the test scenarios."""
        return self.evaluation.trials[0].statistics if self.evaluation else None


@dataclass(frozen=True, eq=False, repr=False)
class RuleResult(Result):
    penalty: str
    tracking: Tracking
    gamma: float | None
    fits: tuple[Fit, ...]
    chosen_lambda: float | None  # None if there were several, and nothing to choose on
    validated: bool = True  # False if the training scenarios stood in for validation's
    policies: dict[float, RulePolicy] = field(default_factory=dict)

    @property
    def chosen(self) -> Fit:
        for fit in self.fits:
            if fit.lam == self.chosen_lambda:
                return fit
        raise InputError(
            "no λ was chosen: that takes a feasible rule, and validation scenarios or a single λ"
        )

    @property
    def policy(self) -> RulePolicy:
        return self.policies[self.chosen.lam]

    @property
    def rule(self) -> Rule:
        return self.policy.rule

    def __repr__(self) -> str:
        return tables.describe_rules(self)


@dataclass(frozen=True, eq=False, repr=False)
class SddpResult(Result):
    status: Status
    iterations: int
    training_seconds: float
    bound: float  # on the optimum when the stages' training outcomes are independent
    estimate: float | None  # the policy's objective in that problem
    margin: float  # of the estimate's 95 % interval; zero if it is exact
    independent: bool | None  # whether the true noise is so, if known
    history: tuple[Record, ...]
    policy: CutPolicy | None = None

    def __repr__(self) -> str:
        return tables.describe_sddp(self)
