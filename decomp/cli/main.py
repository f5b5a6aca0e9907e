"""Find the command, run it, and turn its failure into one message and an exit status."""

import argparse
import importlib
import sys
from collections.abc import Sequence

from decomp.errors import DecompError

# Each is a module of this package with `configure(parser)` and `run(args)`.
COMMANDS = {
    "fit": "fit an inflow model to a historical record",
    "sample": "draw scenarios from an inflow model",
    "new": "start a case from a bundled one",
    "check": "list all that is wrong with a case",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    module = importlib.import_module(f"decomp.cli.{words[0]}")
    parser = argparse.ArgumentParser(f"decomp {words[0]}", description=COMMANDS[words[0]])
    module.configure(parser)
    try:
        module.run(parser.parse_args(words[1:]))
    except DecompError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.status
    return 0
