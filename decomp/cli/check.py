"""`decomp check`: read all of a case, and list all that is wrong with it."""

import argparse
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from decomp.cli.notices import warn
from decomp.errors import InfeasibleError, InputError
from decomp.files.text import refuse
from decomp.hydro.case import STREAMS, Case, load_case
from decomp.hydro.doubts import doubts
from decomp.inflows.settings import Stream
from decomp.jobs.loading import Request, is_sof, load
from decomp.lp.infeasibility import check_scenarios, check_stage
from decomp.model.scenarios import Sample, Scenarios
from decomp.model.stage import Model
from decomp.text import count, printable

SEARCHED, SOLVED = 2000, 12  # scenarios of each set
STAGES_TOLD = 12  # each leaves an LP file behind


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case", metavar="CASE", help="a bundled name, a case's folder or file, or a .sof.json file"
    )


def run(args: argparse.Namespace) -> None:
    if is_sof(args.case):
        (path, lines), warnings = _check_sof(args), 0
    else:
        case = load_case(args.case)
        path, (lines, warnings) = case.path, _check_case(case)
    verdict = f"no errors, but {count(warnings, 'warning')}" if warnings else "no problems found"
    print(*map(printable, lines), f"{path}: {verdict}", sep="\n")


def _check_sof(args: argparse.Namespace) -> tuple[Path, list[str]]:
    loaded = load(Request(args.case, train_only=True), args.team)
    model, outcomes = loaded.model, loaded.outcomes
    assert outcomes
    most = max(map(len, outcomes.probabilities))
    return loaded.path, [
        f"{loaded.name}: {model.sense}, stages {len(model.stages)}, states {len(model.states)}, "
        f"random variables {len(model.noise)}, at most {most:,} realizations a stage",
        _feasible(model, loaded.samples, loaded.path),
    ]


def _check_case(case: Case) -> tuple[list[str], int]:
    """What was found, and how many warnings were given."""
    lines, problems = [], []
    for check in _checks(case):
        try:
            lines.append(check())
        except InputError as error:
            problems += str(error).split("\n")
    refuse(list(dict.fromkeys(problems)))  # the three sets may share one fault
    # These come first, since one may be why the case is infeasible.
    recorded = case.record.notes if case.inflows.record else ()
    warnings = dict.fromkeys((*doubts(case.system), *recorded, *case.notes))
    for warning in warnings:
        warn(warning)

    from decomp.hydro.dispatch import dispatch_model  # Pyomo, needless for a faulty file

    samples: dict[str, Sample | None] = {stream: case.sample(stream) for stream in STREAMS}
    lines.append(_feasible(dispatch_model(case.system), samples, case.path))
    return lines, len(warnings)


def _feasible(model: Model, samples: dict[str, Sample | None], path: Path) -> str:
    """First each stage alone, from any states; if all pass, a few whole scenarios of each set."""
    sets = {stream: _extremes(sample) for stream, sample in samples.items() if sample}
    first, label = sets["train"].values[0], sets["train"].labels[0]
    stages = (
        partial(check_stage, model, t, noise, None, f"stage {t + 1} (train scenario {label})")
        for t, noise in enumerate(first)
    )
    refuse(list(islice(_faults(stages, f"{path}: "), STAGES_TOLD)))
    refuse([
        fault
        for stream, scenarios in sets.items()
        for fault in _faults([partial(check_scenarios, model, scenarios)], f"{path}: {stream} ")
    ])  # fmt: skip
    return f"feasible: the {sum(map(len, sets.values()))} most extreme scenarios, with foresight"


def _faults(checks: Iterable[Callable[[], None]], prefix: str) -> Iterator[str]:
    for check in checks:
        try:
            check()
        except InfeasibleError as error:
            yield f"{prefix}{error}"


def _extremes(sample: Sample) -> Scenarios:
    """The scenarios in which some series is lowest or highest, in one stage or in total."""
    some = sample.take(range(min(len(sample), SEARCHED)))
    low, high, total = some.values.min(axis=1), some.values.max(axis=1), some.values.sum(axis=1)
    picks = np.hstack([low, total, -total, -high]).argmin(axis=0).tolist()
    rows = list(dict.fromkeys([*picks, *range(len(some))]))[:SOLVED]
    labels = tuple(some.labels[s] for s in rows)
    return Scenarios(some.values[rows], np.full(len(rows), 1 / len(rows)), labels)


def _checks(case: Case) -> Iterator[Callable[[], str]]:
    """Each returns a line that says what it found, or raises an `InputError`."""
    yield partial(_system, case)
    if case.inflows.record:
        yield lambda: f"record: {case.record.period}"
    for stream in STREAMS:
        yield partial(_scenarios, case, stream)


def _system(case: Case) -> str:
    system = case.system
    return (
        f"{system.name}: stages {system.stages}, buses {len(system.buses)}, lines "
        f"{len(system.lines)}, thermal units {len(system.thermals)}, hydro plants "
        f"{len(system.hydros)}"
    )


def _scenarios(case: Case, stream: Stream) -> str:
    sample, source = case.sample(stream), getattr(case.inflows, stream)
    if sample is None:
        return f"{stream}: none"
    origin = f"from {source}" if isinstance(source, str) else f"drawn with seed {case.seed}"
    return f"{stream}: {len(sample):,} scenario{'s' * (len(sample) > 1)} {origin}"
