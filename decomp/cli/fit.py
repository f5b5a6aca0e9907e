"""`decomp fit`: fit an inflow model to a record, and show how well it matches."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import numpy as np

from decomp.arrays import Floats
from decomp.cli.notices import warn
from decomp.cli.record_options import add_record_options, flag, settings_from
from decomp.errors import InputError
from decomp.files.dates import month_name
from decomp.hydro.case import Case, load_case, system_record
from decomp.inflows.diagnostics import Statistics, compare
from decomp.inflows.fit import fit_model
from decomp.inflows.gas import Gas
from decomp.inflows.model import load_model
from decomp.inflows.par import Par
from decomp.inflows.record import Record, read_record
from decomp.inflows.settings import MODEL_OF_KEY, Distribution, Fitting, Kind, Reading, Scaling


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "record",
        nargs="*",
        type=Path,
        metavar="RECORD",
        help="CSV files, workbooks, VAZOES.DAT, or a case's folder",
    )
    add("--case", help="take the plants, the river and the [inflows] settings from this case")
    add("--out", type=Path, metavar="PATH", help="a .json file, or a folder for inflows.json")
    add("--credit", default="", metavar="TEXT", help="the record's source, saved with the model")
    add = parser.add_argument_group("the model").add_argument
    add("--model", choices=get_args(Kind), help="default: par")
    add("--years", nargs=2, type=int, metavar=("FIRST", "LAST"), help="fit to these years only")
    add(
        "--natural",
        action="store_true",
        default=None,
        help="make natural flows local, along the river of --case",
    )
    add("--max-order", type=int, metavar="P", help="par: the most lags in any month (default: 6)")
    add("--distribution", choices=get_args(Distribution), help="gas: default lognormal")
    add("--scaling", choices=get_args(Scaling), help="gas: of the score; default inverse_sqrt")
    add("--lags", nargs="+", type=int, metavar="LAG", help="gas: such as 1 12 (default: 1)")
    add_record_options(parser)


def run(args: argparse.Namespace) -> None:
    if not args.case and len(args.record) == 1 and os.path.lexists(args.record[0] / "case.toml"):
        args.case, args.record = args.record[0], []
    case = load_case(args.case) if args.case else None
    settings = settings_from(args, Fitting, case.inflows if case else None)
    for key, model in MODEL_OF_KEY.items():
        if getattr(args, key) is not None and settings.model != model:
            raise InputError(f"{flag(key)} needs --model {model}")
    out = _destination(args.out) if args.out else None
    record = _record(args, case)
    fit = fit_model(record, settings, args.credit)
    if out:
        fit.model.save(out)
    seen, simulated = compare(fit.model, record)
    print(f"{settings.model} fitted to {record.source}, {record.period}")
    for i, process in enumerate(fit.model.series):
        print("", f"{process.name}: {_describe(process)}", *_series(seen, simulated, i), sep="\n")
    print("", *_summary(record.names, seen, simulated), sep="\n")
    for warning in (*record.notes, *fit.warnings):
        warn(warning)
    print(f"\nSaved {out}" if out else "\nNot saved: give --out to keep the model.")


def _destination(out: Path) -> Path:
    """Only an earlier model is written over."""
    path = out if out.suffix.lower() == ".json" else out / "inflows.json"
    try:
        if path.is_file():
            load_model(path)
    except (InputError, OSError):
        raise InputError(f"{path}: is in the way, and is no inflow model; change --out") from None
    return path


def _record(args: argparse.Namespace, case: Case | None) -> Record:
    reading = settings_from(args, Reading, case.inflows if case else None)
    paths = args.record or (case and [case.path.parent / file for file in case.inflows.record])
    if not paths:
        raise InputError("give the record's file, or a --case whose [inflows] names one")
    if case:
        return system_record(case.system, paths, reading)
    if reading.natural:
        raise InputError("--natural needs --case, whose river says what lies upstream")
    return read_record(paths, reading)


def _describe(process: Par | Gas) -> str:
    if isinstance(process, Par):
        return "order by month " + " ".join(str(len(row)) for row in process.coefficients)
    parts = [
        f"{name} a = {' '.join(f'{a[i]:.3g}' for a in process.a)}, "
        f"b = {' '.join(f'{b[i]:.3g}' for b in process.b)}"
        for i, name in enumerate(("level", "spread"))
    ]
    return "; ".join([process.distribution, *parts])


def _series(seen: Statistics, simulated: Statistics, i: int) -> Iterator[str]:
    yield " " * 18 + "".join(f"{month_name(m)[:3]:>7}" for m in range(12))
    for title, key in (("mean", "mean"), ("deviation", "deviation"), ("lag-1 corr", "lag_one")):
        for label, statistics in ((f"{title:11}record", seen), (f"{'':11}model ", simulated)):
            style = "{:.2f}".format if key == "lag_one" else _short
            cells = ("-" if np.isnan(x) else style(x) for x in getattr(statistics, key)[:, i])
            yield f" {label}" + "".join(f" {cell:>6}" for cell in cells)


def _short(value: float) -> str:
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def _summary(names: tuple[str, ...], seen: Statistics, simulated: Statistics) -> Iterator[str]:
    width = max(map(len, names))
    others = np.where(np.eye(len(names)), np.nan, 1)
    columns = {
        "mean": [_worst(m, r) for m, r in zip(simulated.mean.T, seen.mean.T, strict=True)],
        "deviation": list(map(_worst, simulated.deviation.T, seen.deviation.T)),
        "lag-1 corr": _side_by_side(seen.lag_one.T, simulated.lag_one.T, ".2f"),
        "plant corr": _side_by_side(
            (seen.between * others).T, (simulated.between * others).T, ".2f"
        ),
        "dry spell": _side_by_side(seen.dry_spell, simulated.dry_spell, ".1f"),
        "longest spell": _side_by_side(seen.longest_spell, simulated.longest_spell, ".0f"),
        "largest flow": _side_by_side(seen.largest, simulated.largest, ".4g"),
    }
    yield "Mean and deviation: the model's error in its worst month. The rest: record / model."
    yield "A dry spell is a run of months below the record's monthly mean, in months."
    sizes = [max(map(len, [title, *cells])) + 2 for title, cells in columns.items()]
    for name, *cells in [["", *columns], *zip(names, *columns.values(), strict=True)]:
        yield name.ljust(width) + "".join(map(str.rjust, cells, sizes))


def _worst(model: Floats, record: Floats) -> str:
    errors = model[record > 1e-12] / record[record > 1e-12] - 1
    return f"{max(errors, key=abs):+.1%}" if errors.size else "-"


def _side_by_side(record: Floats, model: Floats, style: str) -> list[str]:
    """Each series' average over the months and pairs for which the statistic exists."""

    def average(values: Floats) -> str:
        known = np.extract(~np.isnan(values), values)
        return format(known.mean(), style) if known.size else "-"

    return [f"{average(one)} / {average(other)}" for one, other in zip(record, model, strict=True)]
