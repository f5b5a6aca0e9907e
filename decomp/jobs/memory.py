"""Refuse at once a job that cannot fit in memory."""

import os
import resource
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from decomp.errors import InputError
from decomp.model.stage import Model
from decomp.parallel import Team
from decomp.rules.basis import Basis

RANK_BYTES = 250e6  # the interpreter and its libraries
LP_ENTRY_BYTES = 150  # what HiGHS takes for each entry of the one big LP


def rule_bytes(model: Model, basis: Basis, scenarios: int, dense: bool) -> tuple[float, float]:
    """What training takes in all over the ranks, and what it takes again on each.

    `dense` is for fits that carry every term: λ = 0, the pilot, and ridge penalties.
    """
    states, stages = len(model.states), len(model.stages)
    features, terms = _term_counts(model, basis)
    size = sum(len(s.columns) + len(s.rows) for s in model.stages)
    factors = sum(2 * s.matrix.nnz + 3 * states**2 for s in model.stages)
    carried = np.minimum(terms, scenarios) if dense else np.minimum(terms, 20 + terms // 5)
    each = 25 * size + 2 * factors + stages * features.sum() + (1 + 2 * dense) * carried.sum()
    shared = 4 * (carried.sum(axis=1) ** 2).sum() + ((stages * features) ** 2).sum()
    shared += dense * 3 * (carried * terms).sum()
    return 8.0 * scenarios * each, RANK_BYTES + 8.0 * shared


def check_rules(model: Model, basis: Basis, scenarios: int, dense: bool, team: Team) -> None:
    split, repeated = rule_bytes(model, basis, scenarios, dense)
    remedy = "use fewer scenarios, a smaller degree or max_lag, or more nodes"
    if dense:
        remedy += (
            "; a fit at λ = 0 takes the most, which --penalty lasso or --pilot with --lambda avoids"
        )
    _check(split / team.size + repeated, team, f"training on {scenarios:,} scenarios", remedy)


def check_sddp(model: Model, scenarios: int, team: Team) -> None:
    each = (
        4 * len(model.stages) * len(model.noise)
        + 50 * (len(model.states) + len(model.noise)) / team.size
    )
    _check(
        RANK_BYTES + 8.0 * scenarios * (each + 10),
        team,
        f"SDDP on {scenarios:,} scenarios",
        "use fewer",
    )


def check_extensive(model: Model, basis: Basis, scenarios: int, team: Team) -> None:
    entries = scenarios * float(
        _term_counts(model, basis)[1].sum() + sum(s.matrix.nnz for s in model.stages)
    )
    needed = sum(rule_bytes(model, basis, scenarios, False)) + LP_ENTRY_BYTES * entries
    _check(
        needed, team, f"one LP over {scenarios:,} scenarios", "use fewer scenarios, or `decomp ph`"
    )


def _term_counts(model: Model, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """Each state's features in a stage, and (stages, states) the terms in each block."""
    histories = ({s: np.zeros((1, 2)) for s in model.sources.get(h, {})} for h in model.states)
    features = np.array([sum(1 for _ in basis.features(history)) for history in histories], float)
    lags = np.minimum(np.arange(len(model.stages)), basis.max_lag) + 1
    return features, 1 + np.outer(lags, features)


def _check(per_rank: float, team: Team, what: str, remedy: str) -> None:
    needed, available = per_rank * team.ranks_on_node(), _available(team.ranks_on_node())
    with team.agreeing():
        if needed > available:
            raise InputError(
                f"{what} needs about {needed / 1e9:,.1f} GB of memory on a node that offers "
                f"{available / 1e9:,.1f} GB: {remedy}"
            )


def _available(ranks: int) -> float:
    """The least of the node's memory and the limits of Slurm, a container and ulimit."""
    limits = [float(psutil.virtual_memory().total)]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        limits.append(address_space * ranks)
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or np.inf)
    with suppress(KeyError, ValueError):
        limits.append(
            int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]) * 2**20
            or np.inf
        )
    return min(limits)
