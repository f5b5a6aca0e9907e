"""The cost with perfect foresight, which no policy can beat in any scenario."""

import numpy as np

from decomp.arrays import Floats
from decomp.control import Supervisor
from decomp.lp.bundle import Bundle
from decomp.lp.calibration import calibrated_program
from decomp.lp.highs import Outcome, scenario_program
from decomp.lp.ldl import Elimination
from decomp.model.program import ScenarioProgram
from decomp.model.scenarios import Scenarios
from decomp.model.stage import Model

BUNDLE = 128  # scenarios, all of which wait for the slowest


def foresight_costs(model: Model, share: Scenarios, supervisor: Supervisor) -> Floats:
    """For every rank's scenarios, in the user's sense; infinite where foresight is unbounded."""
    team = supervisor.team
    program = calibrated_program(model, team.sum(share.weighted_sum()))
    elimination = Elimination(program.matrix, len(program.blocks), 0)
    costs = np.empty(len(share))
    for first in range(0, max(team.gather(len(share))), BUNDLE):
        supervisor.pause("perfect foresight")
        if len(noise := share.values[first : first + BUNDLE]):
            costs[first : first + BUNDLE] = _solve(program, elimination, noise)
    return model.sign * program.cost_scale * team.concatenate(costs)


def _solve(program: ScenarioProgram, elimination: Elimination, noise: Floats) -> Floats:
    bundle = Bundle(program, program.data(noise))
    no_pull = np.zeros((bundle.states, len(bundle)))
    bundle.reset()
    bundle.centre(1.0)
    solved = bundle.solve_apart(elimination, no_pull, 0.0, tolerance=2e-9)
    values = bundle.dual_value(no_pull)
    for s in np.flatnonzero(~(solved & np.isfinite(values))):
        highs = scenario_program(program, noise[s])
        ends = {Outcome.INFEASIBLE: np.inf, Outcome.UNBOUNDED: -np.inf}
        values[s] = ends.get(highs.solve(), highs.objective)
    return values
