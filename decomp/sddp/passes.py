"""The forward and backward passes, split over the ranks.

Work is cut into pieces that do not depend on the number of ranks, and so neither do the cuts.
"""

import numpy as np

from decomp.arrays import Floats
from decomp.errors import InfeasibleError
from decomp.lp.family import LpFamily
from decomp.lp.infeasibility import check_stage
from decomp.lp.stage_lp import elastic, stage_lp
from decomp.model.outcomes import Outcomes
from decomp.model.scenarios import Scenarios
from decomp.parallel import Team
from decomp.sddp.cuts import CutPool
from decomp.sddp.policy import CutPolicy

CHAIN = 50  # outcomes at most in a piece, each starting from the basis of the one before


class Passes:
    def __init__(
        self, policy: CutPolicy, outcomes: Outcomes, pools: list[CutPool], team: Team
    ) -> None:
        self.policy, self.pools, self._outcomes, self._team = policy, pools, outcomes, team
        self._model, self._first = policy.model, [future.cuts for future in policy.futures]
        self._chains = [
            _chains(*stage) for stage in zip(outcomes.values, outcomes.probabilities, strict=True)
        ]
        self._culprits: dict[int, Floats] = {}  # for each stage, an outcome that was infeasible
        self.unbounded_stage = 0  # the last that the latest backward pass found so, from 1
        for t in range(len(pools)):
            self._publish(t)

    def forward(self, paths: Scenarios) -> tuple[Floats, Floats]:
        """The states (paths, stages, states), and the discounted costs: +∞ if a path got stuck."""
        model, noise = self._model, paths.take(self._team.share(len(paths))).values
        states = np.empty((len(noise), len(model.stages), len(model.states)))
        incoming, costs = np.tile(model.initial, (len(noise), 1)), np.zeros(len(noise))
        for t, stage in enumerate(model.stages):
            wanted = (len(stage.columns) + 1, 0, 0)
            parameters = np.c_[noise[:, t], incoming]
            solved = self.policy.stage_problem(t).solve(parameters, wanted)
            own = solved.objective - self.policy.unit * solved.values[:, -1]
            own += stage.constant.at(noise[:, t])[0]
            costs += model.discounts[t] * np.where(np.isinf(own), np.inf, own)
            # A stuck path keeps its states: a cut is valid wherever it is made.
            incoming = np.where(np.isinf(own)[:, None], incoming, solved.values[:, model.outgoing])
            if (runaway := own == -np.inf).any():
                incoming[runaway] = self._far_out(t, parameters[runaway])
            states[:, t] = incoming
        return self._team.concatenate(states), self._team.concatenate(costs)

    def backward(self, states: Floats) -> None:
        """Add a cut or a wall at each of the states that a forward pass visited."""
        self.unbounded_stage = 0
        for t in range(len(self._model.stages) - 1, 0, -1):
            points = np.array(list(dict.fromkeys(map(tuple, states[:, t - 1].tolist()))))
            means = self._expect(t, points) / (1 + self._model.discount_rate)
            finite, infeasible = np.isfinite(means[:, -1]), means[:, -1] == np.inf
            cuts = _through(means[finite], points[finite])
            pool = self.pools[t - 1].with_cuts(cuts, points[finite])
            if infeasible.any():
                pool = pool.with_walls(self._walls(t, points[infeasible]))
            self.pools[t - 1] = pool
            self._publish(t - 1)

    def bound(self) -> float:
        start = self._model.initial[None]
        value = self._expect(0, start)[0, -1]
        if value == np.inf:
            self._walls(0, start)
        return float(self._model.discounts[0] * value)

    def _publish(self, t: int) -> None:
        self.policy.update(
            t, np.vstack([self._first[t], self.pools[t].selected()]), self.pools[t].walls
        )

    def _expect(self, t: int, points: Floats) -> Floats:
        """At each point, the mean slopes and then the mean of the cost from stage t on."""
        (noise, weights), width = self._chains[t], points.shape[1]
        pieces, length = weights.shape
        mine = np.array(self._team.share(len(points) * pieces), int)
        point, piece = np.divmod(mine, pieces)
        seen = noise[piece].reshape(len(mine) * length, noise.shape[2])
        parameters = np.c_[seen, np.repeat(points[point], length, axis=0)]
        solved = self.policy.stage_problem(t).solve(parameters, (0, 0, width), length)
        costs = solved.objective + self._model.stages[t].constant.at(seen)[0]
        results = np.c_[solved.slopes, costs, costs == -np.inf].reshape(
            len(mine), length, width + 2
        )
        table = np.zeros((len(points) * pieces, width + 2))
        table[mine] = (np.where(results == -np.inf, 0.0, results) * weights[piece, :, None]).sum(
            axis=1
        )
        means = self._team.sum(table).reshape(len(points), pieces, width + 2).sum(axis=1)
        if means[:, -1].any():
            self.unbounded_stage = max(self.unbounded_stage, t + 1)
        means[means[:, -1] > 0, -2] = -np.inf
        return means[:, :-1]

    def _far_out(self, t: int, parameters: Floats) -> Floats:
        """States on the way that makes the stage unbounded: a cut there may close it."""
        lp, outgoing = stage_lp(self._model, t), self._model.outgoing
        reach = (
            1e3
            * np.abs(
                np.r_[lp.rhs.base, self._outcomes.values[t].ravel(), self._model.initial, 1]
            ).max()
        )
        for bound in (lp.lower.base, lp.upper.base):
            bound[outgoing] = np.nan_to_num(bound[outgoing], neginf=-reach, posinf=reach)
        solved = self.policy.with_future(t, lp).solve(parameters, (outgoing.stop, 0, 0))
        return solved.values[:, outgoing]

    def _walls(self, t: int, points: Floats) -> Floats:
        """Inequalities that exclude these incoming states, from by how much the stage is missed."""
        model, noise, walls = self._model, self._outcomes.values[t], self.pools[t].walls
        typical = np.r_[noise[0], points[0]]
        family = LpFamily(elastic(stage_lp(model, t)), typical, np.r_[model.outgoing].astype(int))
        family.set_cuts(np.c_[-walls[:, :-1], walls[:, -1]])
        found = []
        for point in points:
            parameters = np.c_[noise, np.tile(point, (len(noise), 1))]
            solved = family.solve(parameters, (0, 0, len(point)), len(noise))
            worst = int(solved.objective.argmax())
            size = np.abs(solved.slopes[worst]).max(initial=0.0)
            self._culprits.setdefault(t, noise[worst])
            if t == 0 or size < 1e-9 or np.isinf(solved.objective[worst]):
                self._give_up(t, noise[worst])
            found.append(np.r_[solved.slopes[worst], solved.objective[worst]] / size)
        return _through(np.array(found), points)

    def _give_up(self, t: int, noise: Floats) -> None:
        """No incoming state helps stage t. Blame a stage that fails on its own, if one does."""
        model = self._model

        def place(stage: int, values: Floats) -> str:
            outcome = (f"{name} = {x:g}" for name, x in zip(model.noise, values, strict=True))
            return f"stage {stage + 1}" + f", with {', '.join(outcome)}," * bool(model.noise)

        def blame() -> None:
            for stage, values in sorted((self._culprits | {t: noise}).items()):
                start = None if stage else model.initial
                check_stage(model, stage, values, start, place(stage, values))
            last = max(self._culprits)
            raise InfeasibleError(
                f"{place(t, noise)} cannot leave states from which all later outcomes are "
                f"feasible, such as {place(last, self._culprits[last]).rstrip(',')}"
            )

        self._team.on_leader(blame)


def _through(planes: Floats, points: Floats) -> Floats:
    """Rows [slopes, height at the point] → rows [slopes, height at zero]."""
    return np.c_[planes[:, :-1], planes[:, -1] - (planes[:, :-1] * points).sum(axis=1)]


def _chains(values: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Outcomes in pieces of equal length, with like ones side by side.

    Some come twice, with half their probability, to fill the last piece.
    """
    pieces = -(-len(values) // CHAIN)
    length = -(-len(values) // pieces)
    picks = np.arange(pieces * length) % len(values)
    spread = values.std(axis=0)
    level = (values / np.where(spread > 0, spread, 1.0)).sum(axis=1)
    table = picks[np.argsort(level[picks], kind="stable")].reshape(pieces, length)
    return values[table], (probabilities / np.bincount(picks))[table]
