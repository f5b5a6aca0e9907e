"""The failures that a user is told about in one message, without a traceback."""


class DecompError(Exception):
    """A run that could not be completed; `status` is the command's exit status."""

    status = 1


class InputError(DecompError, ValueError):
    """Bad input. The message names the file, the place and the cause, one problem a line."""

    status = 2


class InfeasibleError(InputError):
    """A stage, a scenario or the whole training problem has no feasible point."""


class UnboundedError(InputError):
    """The objective improves without limit."""


class Interrupted(DecompError):
    """A signal stopped the run after it saved a checkpoint."""

    status = 75  # EX_TEMPFAIL, which the Slurm scripts take as the cue to requeue
