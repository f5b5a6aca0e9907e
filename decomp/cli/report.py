"""`decomp report`: one HTML page for runs or a study."""

import argparse
import textwrap
from collections.abc import Sequence
from pathlib import Path

from decomp.cli.notices import warn
from decomp.text import printable


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", type=Path, nargs="+", metavar="RUN", help="the folder of a run or of a study")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="the page's folder (default: RUN/report, or runs/comparison for several)",
    )


def run(args: argparse.Namespace) -> None:
    report(args.runs, args.out)


def report(runs: Sequence[Path], out: Path | None) -> None:
    """Write the page, and print its answer."""
    from decomp.report.page import PAGE, write_page  # matplotlib, which --help does not need
    from decomp.report.subject import read_subject

    subject = read_subject(runs)
    folder = out or (runs[0] / "report" if len(runs) == 1 else Path("runs", "comparison"))
    answer = write_page(subject, folder)[0]
    for warning in subject.warnings:
        warn(warning)
    for paragraph in (block for block in answer.blocks if isinstance(block, str)):
        print(textwrap.fill(printable(paragraph.replace("\xa0", " ")), 100), end="\n\n")
    print(f"Saved in {folder / PAGE}")
