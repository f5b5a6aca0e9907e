"""Notes and warnings, on standard error. Give the team where all its ranks make the call."""

import sys

from decomp.parallel import Team
from decomp.text import printable


def note(message: str, team: Team | None = None) -> None:
    _say(f"note: {message}", team)


def warn(message: str, team: Team | None = None) -> None:
    _say(f"warning: {message}", team)


def _say(line: str, team: Team | None) -> None:
    if team is None or team.leads:
        print(printable(line), file=sys.stderr)
