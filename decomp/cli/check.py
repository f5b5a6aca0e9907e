"""`decomp check`: read all of a case, and list all that is wrong with it."""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial

from decomp.errors import InputError
from decomp.files.text import refuse
from decomp.hydro.case import STREAMS, Case, load_case
from decomp.inflows.settings import Stream


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a bundled name, a folder or a case file")


def run(args: argparse.Namespace) -> None:
    case = load_case(args.case)
    lines, problems = [], []
    for check in _checks(case):
        try:
            lines.append(check())
        except InputError as error:
            problems += str(error).split("\n")
    refuse(list(dict.fromkeys(problems)))  # the three sets may share one fault
    for note in dict.fromkeys((*(case.record.notes if case.inflows.record else ()), *case.notes)):
        print(f"warning: {note}", file=sys.stderr)
    print(*lines, f"{case.path}: no problems found", sep="\n")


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
