"""Find out whether a training problem that will not solve is infeasible or unbounded.

Each question is itself a training problem, on a variant of the model that always has an optimum.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from decomp.arrays import Floats
from decomp.control import Supervisor
from decomp.errors import InfeasibleError, UnboundedError
from decomp.lp.infeasibility import check_scenarios
from decomp.model.stage import Affine, Model, Stage
from decomp.ph.fit import FitState, Fitter, Stopping
from decomp.ph.problem import Problem, Training

CLEARLY = 1e-6  # in units of a typical cost


def examine(problem: Problem) -> None:
    """Raise the reason why the problem has no optimum, if there is one."""
    training, model = problem.training, problem.training.model
    with training.team.agreeing():
        check_scenarios(model, training.scenarios)
    least_miss = _bounds(
        training, [_elastic(model, stage) for stage in model.stages], 0 * problem.l1
    )
    # Along a ray, a squared penalty outgrows any gain, so those terms cannot take part.
    l1 = np.where(problem.l2 > 0, 1e6 * problem.cost_scale, problem.l1)
    with training.team.agreeing():
        if least_miss[0] > CLEARLY:
            raise InfeasibleError(
                "no rule of this basis is feasible in all training scenarios, though each is "
                "feasible on its own; add terms to the rule, or price the constraints that it "
                "cannot keep"
            )
    best_ray = _bounds(training, [_recession(stage) for stage in model.stages], l1, start=0.0)
    with training.team.agreeing():
        if best_ray[1] < -CLEARLY:
            raise UnboundedError(
                "the training problem is unbounded: some rule improves the objective without "
                "limit; bound the variables that pay"
            )


def _bounds(training: Training, stages: list[Stage], l1: Floats, start: float = 1.0) -> Floats:
    model = replace(training.model, stages=tuple(stages), initial=start * training.model.initial)
    variant = Training(model, training.scenarios, training.terms.basis, training.team)
    problem = Problem(variant, l1, 0 * l1)
    stopping = Stopping(gap=1e-5, max_iterations=10)
    state = Fitter(problem, FitState(0.0), stopping, Supervisor(training.team)).run()
    return np.array([state.lower, state.upper]) / problem.cost_scale


def _elastic(model: Model, stage: Stage) -> Stage:
    """Costs nothing but the amounts by which it misses its rows and its states' bounds."""
    (height, width), states, noise = stage.matrix.shape, len(model.states), len(model.noise)
    rows = height + states
    # The new rows tie each outgoing state to a copy, which takes over its bounds.
    tied = sparse.vstack([stage.matrix, sparse.eye_array(states, width, k=states)])
    copies, misses = -sparse.eye_array(rows, states, k=-height), sparse.eye_array(rows)
    order = np.r_[:states, :states, 2 * states : width, states : 2 * states].astype(int)
    matrix = sparse.hstack([tied, copies, misses, -misses], format="csr")
    return replace(
        stage,
        matrix=matrix,
        rhs=stage.rhs.extended(np.zeros(states)),
        cost=Affine.fixed(np.r_[np.zeros(width + states), np.ones(2 * rows)], noise),
        constant=Affine.fixed(np.zeros(1), noise),
        lower=stage.lower[order].extended(np.zeros(2 * rows)),
        upper=stage.upper[order].extended(np.full(2 * rows, np.inf)),
        columns=("",) * matrix.shape[1],
        rows=("",) * rows,
    )


def _recession(stage: Stage) -> Stage:
    """The directions in which the stage's variables can go on for ever, cut off at length one."""
    noise = stage.cost.slope.shape[1]
    return replace(
        stage,
        rhs=Affine.fixed(0 * stage.rhs.base, noise),
        constant=Affine.fixed(np.zeros(1), noise),
        lower=Affine.fixed(-1.0 * np.isinf(stage.lower.base), noise),
        upper=Affine.fixed(1.0 * np.isinf(stage.upper.base), noise),
    )
