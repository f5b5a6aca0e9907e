"""A scenario program whose unit of cost is not set by a price that is never paid."""

import numpy as np

from decomp.arrays import Floats
from decomp.lp.highs import Outcome, scenario_program
from decomp.model.program import ScenarioProgram
from decomp.model.scaling import power_of_two
from decomp.model.stage import Model

SPREAD = 300  # between the unit and the least cost, from which either could be the odd one out
HEADROOM = 8  # for scenarios that are dearer than the one solved
DEAREST = 1e6  # units that a cost may reach, in case some scenario does pay it


def calibrated_program(model: Model, typical_noise: Floats) -> ScenarioProgram:
    """Costs alone cannot tell a big M from tie-breakers; what a typical scenario pays can."""
    program = ScenarioProgram(model, typical_noise)
    costs, unit = np.abs(program.data(typical_noise[None]).cost[:, 0]), program.cost_scale
    if SPREAD * (least := costs[costs > 0].min(initial=1.0)) >= 1:
        return program
    program.cost_scale = unit * power_of_two(least**0.5)  # HiGHS then loses neither end
    highs = scenario_program(program, typical_noise)
    paid = costs[np.abs(highs.solution()[0]) > 1e-7] if highs.solve() is Outcome.OPTIMAL else costs
    wanted = max(HEADROOM * paid.max(initial=0.0) or 1.0, costs.max() / DEAREST)
    program.cost_scale = unit * power_of_two(min(wanted, 1.0))
    return program
