"""`decomp sddp`: train the SDDP baseline, and report its bound and its cost on test."""

import argparse
from functools import partial

from decomp.cli import options, session
from decomp.jobs import memory
from decomp.jobs.baseline import run_sddp
from decomp.runs.checkpoint import identify
from decomp.sddp.train import SddpState, SddpStopping


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_problem(parser, "sddp")
    options.add_stops(parser, f"(default: {SddpStopping.max_iterations})")


def run(args: argparse.Namespace) -> None:
    loaded = session.load_problem(args)
    memory.check_sddp(loaded.model, loaded.size, args.team)
    setup = loaded.setup(args.team)
    given = {"gap": args.gap, "max_iterations": args.max_iterations}
    stopping = SddpStopping(**{key: value for key, value in given.items() if value is not None})
    identity = identify(setup, "sddp") | {"the seed": str(setup.seed)}
    job = partial(run_sddp, setup, stopping)
    session.train(args, loaded.path, setup.name, setup.model.sign, identity, SddpState, job)
