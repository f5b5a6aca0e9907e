"""The Newton finish: from progressive hedging's point to the optimum, on a growing working set."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from decomp.arrays import Bools, Floats, Ints
from decomp.lp.batch import REGULARISATION
from decomp.ph.hedging import WarmStart
from decomp.ph.interior import CLOSE, InteriorPoint
from decomp.ph.problem import NEGLIGIBLE, Incumbent, Problem
from decomp.ph.working_set import WorkingSet

# A coefficient enters when its slope reaches this share of its weight. Entering before the slope
# passes the weight lets the method carry on, where it would otherwise have to start again.
NEARLY_ACTIVE = 0.6
ENTERING = 3  # for each block and step; a block's columns are so alike that more add little
EARLY = 0.1  # μ above which the iterate says little of the optimum
CONVERGED = 1e-10  # μ from which zero and non-zero coefficients are far apart
SPARE = 6  # steps towards CONVERGED once the lower bound is good; with many scenarios they crawl
SETTLED = 1e-9  # μ from which the rule is good enough, once the zeros are out
MENDABLE = 1e-6  # a residual that steps can mend without going back to a larger μ

Evidence = tuple[float, Incumbent | None]  # a lower bound, and a feasible rule


def hedging_cost(problem: Problem, theta: Floats) -> float:
    """An iteration of hedging, in Newton steps from θ: by counted work, and never by the clock."""
    subproblems, design = problem.subproblems, problem.design
    carried = (design.block < problem.linked) & ((theta != 0) | (problem.weights.l1 == 0))
    stages = subproblems.program.block_stages[design.block[carried]]
    sizes = np.bincount(stages) * (1.5 if problem.weights.l1.any() else 1.0)  # more will enter
    vectors = subproblems.sides + sum(subproblems.program.matrix.shape)
    # The unit is a multiplication in one scenario's factors.
    hedging = subproblems.elimination(0).work + 13 * vectors + len(design)
    hedging += 2 * len(design.features)  # which are read from memory twice
    shared = (sizes**2).sum() / 2 + (sizes**3).sum() / (8 * subproblems.count)
    return hedging / max(subproblems.elimination(problem.linked).work + 55 * vectors + shared, 1)


class Finish:
    def __init__(self, problem: Problem, theta: Floats, y: Floats, gap: float) -> None:
        self._problem, design, self._gap = problem, problem.design, min(gap, 1e-6)
        self._certain = False  # whether a lower bound shows that no other coefficient matters
        self._complete = True  # whether the members had all the slopes that pass their weights
        self._next_bound = EARLY  # the μ for it; early bounds only show progress, so they are few
        self._start = theta
        self._carried = design.block < problem.linked
        self._members = self._carried & ((theta != 0) | (problem.weights.l1 == 0))
        self._members[self._entering(design.correlate(y))] = True
        working = WorkingSet(problem.weights, theta, self._members)
        self._method = InteriorPoint(problem.subproblems, design, working, problem.linked)

    def warm_start(self) -> WarmStart | None:
        """None while the iterate is no better than a new start. All ranks call this together."""
        problem, method = self._problem, self._method
        if not method.mu < EARLY:
            return None
        y = problem.training.team.concatenate(method.multipliers().T)
        theta, threshold = problem.unrotated(self._theta()).copy(), problem.subproblems.threshold
        return WarmStart(max(method.mu, 10 * CLOSE), theta, y, threshold=threshold)

    def rounds(self, mu: float = np.inf) -> Iterator[Iterator[Evidence]]:
        """A descent from μ, then two more for when it fails. They share a working set."""
        method = self._method
        yield self._round(max(mu, CLOSE) if mu < method.first_mu else method.first_mu)
        method.regularisation = 10 * REGULARISATION
        yield self._round((1e-5 if method.mu < 1e-5 else 1) * method.first_mu)
        method.regularisation, method.working.theta[:] = REGULARISATION / 10, self._start
        self._problem.subproblems.reset()
        yield self._round(100 * method.first_mu)

    def _round(self, mu: float) -> Iterator[Evidence]:
        """Yields at each step."""
        method, self._certain = self._method, False
        method.choose(self._members)
        method.centre(mu)
        spare = SPARE
        for _ in method.descend(self._grow):
            yield self._lower_bound(), None
            spare -= self._certain
            converged = method.mu < CONVERGED and (self._certain or method.dual_residual < CLOSE)
            if converged or spare < 0:
                break
        if method.mu < CLOSE:
            yield from self._sparsify()

    def _sparsify(self) -> Iterator[Evidence]:
        """Drop the members that tend to zero, and let the others make up for them."""
        method, unpruned = self._method, self._problem.incumbent(self._theta())
        self._prune()
        # If what was dropped is small enough, a few steps make up for it. If not, back off first.
        for _ in islice(method.descend(), 4):
            yield self._lower_bound(), self._incumbent()
            if method.primal_residual > MENDABLE:
                break
        for mu in (10 * CLOSE, 100 * CLOSE):
            method.centre(mu)
            for _ in method.descend():
                yield -np.inf, self._incumbent() if method.mu < SETTLED or method.stuck else None
                if method.stuck:
                    break
        yield -np.inf, unpruned

    def _lower_bound(self) -> float:
        problem, method = self._problem, self._method
        # A slope past its weight spoils the bound, which then waits for that coefficient to enter.
        promising = method.mu < (CLOSE if self._complete else CONVERGED)
        if self._certain or not (promising or method.mu < self._next_bound):
            return -np.inf
        self._next_bound = method.mu / 20
        lower = problem.lower_bound(method.multipliers(), solve=False)
        gap = problem.training.gap(lower, method.objective() * problem.cost_scale)
        self._certain = abs(gap) < self._gap / 2 and max(method.mu, method.primal_residual) < CLOSE
        return lower

    def _incumbent(self) -> Incumbent | None:
        theta = self._theta()
        tidy = theta * ~self._negligible(theta)
        found = self._problem.incumbent(tidy)
        if found is None and self._method.mu < SETTLED and (tidy != theta).any():
            return self._problem.incumbent(theta)  # small as they are, feasibility needs them
        return found

    def _theta(self) -> Floats:
        problem, theta = self._problem, self._method.working.theta
        if self._carried.all():
            return theta
        return np.where(self._carried, theta, problem.project(problem.subproblems.states()))

    def _prune(self) -> None:
        """Drop the members that tend to zero, which an interior point never quite reaches."""
        working = self._method.working
        vanishing = self._negligible(working.theta)
        slack = working.dual.min(axis=0) / working.weights.l1[working.split]
        vanishing[working.split] |= np.abs(working.theta[working.split]) < 1e-3 * slack
        self._method.choose(working.contains & ~vanishing)

    def _negligible(self, theta: Floats) -> Bools:
        design = self._problem.design
        size = np.abs(theta) * ~design.is_intercept
        if not self._problem.weights.l1.any():  # rotated coefficients mean nothing one by one
            size = np.sqrt(np.bincount(design.block, size**2))[design.block]
        return (size < NEGLIGIBLE) & ~design.is_intercept

    def _grow(self, y: Floats) -> None:
        if self._certain or self._members[self._carried].all():
            return
        method, slopes = self._method, self._problem.design.correlate(y)
        entering = self._entering(slopes)
        self._complete = not (np.abs(slopes[entering]) > self._problem.weights.l1[entering]).any()
        if len(entering):
            self._members[entering] = True
            method.choose(self._members)
            method.working.admit(entering, slopes[entering], method.mu * method.weight)

    def _entering(self, slopes: Floats) -> Ints:
        design, l1 = self._problem.design, self._problem.weights.l1
        outside = np.flatnonzero(~self._members & self._carried)
        ratio = np.abs(slopes[outside]) / l1[outside]
        near = outside[ratio > NEARLY_ACTIVE]
        near = near[np.lexsort((-ratio[ratio > NEARLY_ACTIVE], design.block[near]))]
        blocks = design.block[near]
        return near[np.arange(len(near)) - np.searchsorted(blocks, blocks) < ENTERING]
