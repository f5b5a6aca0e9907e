"""`decomp sample`: draw scenarios from a fitted model, or write out those of a case."""

import argparse
import io
import os
import sys
from pathlib import Path

import numpy as np

from decomp.cli.notices import warn
from decomp.cli.record_options import add_record_options, flag, settings_from
from decomp.errors import InputError
from decomp.files.write import csv_chunks, write_atomic
from decomp.hydro.case import STREAMS, load_case
from decomp.inflows.draw import Draw
from decomp.inflows.model import load_model
from decomp.inflows.record import read_record
from decomp.inflows.scenario_file import KEY_COLUMNS, scenario_rows
from decomp.inflows.settings import MAX_STAGES, Reading
from decomp.model.scenarios import Sample


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="a model's .json file, or a case")
    add(
        "--out",
        type=Path,
        metavar="PATH",
        help="a .csv or .npy file, or a folder for STREAM.csv; default: standard output",
    )
    add("--scenarios", type=int, metavar="N", help="default: the case's, or 100")
    add("--seed", type=int, metavar="S", help="default: the case's, or 0")
    add("--stream", choices=STREAMS, default="train", help="which independent set (default: train)")
    add = parser.add_argument_group("for a model file; a case has its own").add_argument
    add("--stages", type=int, metavar="T", help="default: 12")
    add(
        "--start-month",
        type=int,
        choices=range(1, 13),
        metavar="M",
        help="default: 1, or the month that follows --after",
    )
    add("--after", nargs="+", type=Path, metavar="RECORD", help="go on from its last months")
    add_record_options(parser)


def run(args: argparse.Namespace) -> None:
    from_model = args.source.lower().endswith(".json")
    names, sample, inputs = (_of_model if from_model else _of_case)(args)
    chunks = csv_chunks([*KEY_COLUMNS, *names], scenario_rows(sample))
    if args.out is None:
        sys.stdout.buffer.writelines(chunks)
        return
    suffix = args.out.suffix.lower()
    if suffix in (".csv", ".npy"):
        path = args.out
    elif not suffix or os.path.isdir(args.out):  # noqa: PTH112 (is_dir may raise)
        path = args.out / f"{args.stream}.csv"
    else:
        raise InputError(f"--out {args.out}: scenarios are written as .csv or .npy, not {suffix}")
    if any(path.resolve() == file.resolve() for file in inputs):
        raise InputError(f"{path}: is one of the inputs; change --out")
    write_atomic(path, _array_bytes(sample, path) if suffix == ".npy" else chunks)
    print(f"Wrote {len(sample):,} scenarios to {path}")


def _of_model(args: argparse.Namespace) -> tuple[tuple[str, ...], Sample, list[Path]]:
    model = load_model(Path(args.source))
    stages = 12 if args.stages is None else args.stages
    if not 1 <= stages <= MAX_STAGES:
        raise InputError(f"--stages must be from 1 to {MAX_STAGES:,}, not {stages}")
    past = None
    if args.after:
        flows = dict.fromkeys(name for name in model.names if name not in model.indices)
        past = read_record(args.after, settings_from(args, Reading), flows, model.indices)
        model = model.select(past.names, Path(args.source))
        for note in past.notes:
            warn(note)
    else:
        _refuse_options(args, list(Reading.model_fields), "needs --after")
    month = args.start_month or (past.end % 12 + 1 if past else 1)
    size = 100 if args.scenarios is None else args.scenarios
    draw = Draw(model, size, stages, month, args.seed or 0, args.stream, past)
    return model.names, draw, args.after or []


def _of_case(args: argparse.Namespace) -> tuple[tuple[str, ...], Sample, list[Path]]:
    keys = ["stages", "start_month", "after", *Reading.model_fields]
    _refuse_options(args, keys, "is for a model file; for a case, set it in case.toml")
    case = load_case(args.source)
    sample = case.sample(args.stream, args.scenarios, args.seed)
    if sample is None:
        raise InputError(f"{case.path}: [inflows] has no {args.stream} scenarios")
    return case.system.noise, sample, case.inputs


def _refuse_options(args: argparse.Namespace, keys: list[str], reason: str) -> None:
    for key in keys:
        if getattr(args, key, None) is not None:
            raise InputError(f"{flag(key)} {reason}")


def _array_bytes(sample: Sample, path: Path) -> bytes:
    scenarios = sample.take(range(len(sample)))
    if np.ptp(scenarios.probabilities) > 1e-12:
        raise InputError(f"{path}: an array cannot hold unequal probabilities; write a .csv file")
    file = io.BytesIO()
    np.save(file, scenarios.values)
    return file.getvalue()
