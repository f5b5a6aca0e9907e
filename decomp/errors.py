"""The failures that a user is told about in one message, without a traceback."""

from typing import Any, Self


class DecompError(Exception):
    """A run that could not be completed; `status` is the command's exit status."""

    status = 1
    shared = False  # whether every rank has raised it, so that one alone need tell
    result: Any = None  # what training found, if only the test failed

    @classmethod
    def on_all_ranks(cls, message: str) -> Self:
        error = cls(message)
        error.shared = True
        return error


class InputError(DecompError, ValueError):
    """Bad input. The message names the file, the place and the cause, one problem a line."""

    status = 2


class InfeasibleError(InputError):
    """A stage, a scenario or the whole training problem has no feasible point."""


class UnboundedError(InputError):
    """The objective improves without limit."""


class Interrupted(DecompError):
    """A signal stopped the run after it saved a checkpoint."""

    status = 75  # EX_TEMPFAIL
