"""`decomp simulate`: run a saved policy on other scenarios, or on the historical years."""

import argparse
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from decomp.cli import options, session
from decomp.cli.record_options import add_record_options, settings_from
from decomp.errors import InputError
from decomp.files.text import listing, read_bytes
from decomp.files.write import csv_chunks
from decomp.hydro.case import historical_years, load_case
from decomp.hydro.outputs import Quantities
from decomp.inflows.scenario_file import read_scenarios
from decomp.inflows.settings import Reading
from decomp.jobs.operating import operate, rows
from decomp.model.scenarios import Scenarios
from decomp.runs.folder import current, publish
from decomp.runs.policy import StoredPolicy
from decomp.runs.run import SUMMARY, Run
from decomp.runs.summary import summary_bytes
from decomp.simulation.statistics import Statistics
from decomp.text import amount

COSTS = "costs.csv"
FILES = {
    "hydro": "hydro.csv", "thermal": "thermal.csv", "line": "lines.csv", "bus": "buses.csv",
    "state": "states.csv", "variable": "variables.csv",
}  # fmt: skip


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_policy(parser)
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source("--inflows", type=Path, metavar="FILE", help="a scenario file")
    source(
        "--history",
        type=Path,
        metavar="RECORD",
        help="a historical record, or a case that names one",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: RUN/simulation")
    add_record_options(parser)


def run(args: argparse.Namespace) -> None:
    team, folder = args.team, args.out or args.run / "simulation"
    stored, scenarios = team.on_leader(lambda: _read(args, folder))
    with team.agreeing():
        policy = stored.restore(args.run, args.lam)
    with session.writing_to(folder, team), session.naming(args.inflows or args.history):
        with team.agreeing():
            own, tables = operate(policy, stored.system, scenarios.take(team.share(len(scenarios))))
        objective = team.concatenate(own)
        for table in tables.values():
            table.columns.update({name: team.concatenate(a) for name, a in table.columns.items()})
        discounted = objective * policy.model.discounts
        statistics = Statistics.of(discounted.sum(axis=1), scenarios.probabilities)
        files = _files(scenarios, objective, discounted, tables.values())
        files[SUMMARY] = summary_bytes("simulate", {"ranks": team.size, "test": asdict(statistics)})
        team.on_leader(lambda: publish(folder, files, outdated=FILES.values()))
    if team.leads:
        print(f"Mean over {len(scenarios):,} scenarios: {statistics} (95 % interval)")
        print(f"P5 {amount(statistics.p5)}, P95 {amount(statistics.p95)}")
        print(f"\nSaved in {folder}: {', '.join(files)}")


def _read(args: argparse.Namespace, folder: Path) -> tuple[StoredPolicy, Scenarios]:
    stored = Run(args.run).policy()
    _check_folder(folder)
    model, system = stored.model, stored.system
    if args.inflows:
        return stored, read_scenarios(
            args.inflows, model.noise, len(model.stages), decimal=args.decimal
        )
    if system is None:
        raise InputError(
            f"{args.run}: is not a hydrothermal case, so give it scenarios with --inflows"
        )
    if not (os.path.isdir(args.history) or args.history.suffix == ".toml"):  # noqa: PTH112
        return stored, historical_years(system, args.history, settings_from(args, Reading))
    case = load_case(args.history)
    if case.system.noise != system.noise:
        raise InputError(
            f"{case.path}: has the plants {listing(case.system.noise)}, "
            f"but {args.run} is for {listing(system.noise)}"
        )
    return stored, case.record.windows(system.start_month, system.stages)


def _check_folder(folder: Path) -> None:
    """Only a simulation may be written over: a case's own plant lists can have these names."""
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        if json.loads(read_bytes(current(folder, SUMMARY), 1))["method"] == "simulate":
            return
    for name in (SUMMARY, COSTS, *FILES.values()):
        if os.path.lexists(current(folder, name)):
            raise InputError(
                f"{folder}: its {name} is not from a simulation, and would be lost; "
                "choose another --out"
            )


def _files(
    scenarios: Scenarios,
    objective: np.ndarray,
    discounted: np.ndarray,
    tables: Iterable[Quantities],
) -> dict[str, bytes | Iterable[bytes]]:
    costs = (
        (label, t + 1, float(p), float(objective[s, t]), float(discounted[s, t]))
        for s, (label, p) in enumerate(zip(scenarios.labels, scenarios.probabilities, strict=True))
        for t in range(objective.shape[1])
    )
    return {
        COSTS: csv_chunks(("scenario", "stage", "probability", "cost", "discounted_cost"), costs)
    } | {
        FILES[table.kind]: csv_chunks(
            ("scenario", "stage", table.kind, *table.columns), rows(table, scenarios.labels)
        )
        for table in tables
    }
