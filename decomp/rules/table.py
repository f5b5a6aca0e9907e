"""The coefficient table: `coefficients.csv`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from decomp.arrays import Floats
from decomp.errors import InputError
from decomp.files.table import read_table
from decomp.files.text import fold, quote
from decomp.rules.rule import Rule
from decomp.rules.terms import Term, TermSet

HEADER = ("lambda", *Term._fields, "value")


def coefficient_rows(rules: Mapping[float, Rule]) -> Iterator[tuple]:
    for lam, rule in rules.items():
        yield from ((float(lam), *term, value) for term, value in rule.table().items())


@dataclass(frozen=True, eq=False)
class Pilot:
    """Coefficients at λ = 0 from elsewhere, each with the place where it stands."""

    entries: dict[Term, tuple[float, str]]

    @classmethod
    def read(cls, path: Path) -> "Pilot":
        table = read_table(path, HEADER)
        numbers = table.numbers("lambda", "value")
        stages, lags, degrees = (
            table.integers(name).tolist() for name in ("stage", "lag", "degree")
        )
        states, sources = table.texts("state"), table.texts("source")
        entries: dict[Term, tuple[float, str]] = {}
        for row in np.flatnonzero(numbers[:, 0] == 0).tolist():
            term = _folded(Term(stages[row], states[row], sources[row], lags[row], degrees[row]))
            if term in entries:
                raise InputError(f"{table.place(row)}: repeats the term of {entries[term][1]}")
            entries[term] = (numbers[row, 1], table.place(row))
        if not entries:
            raise InputError(f"{path}: has no coefficients at lambda = 0, so it cannot be a pilot")
        return cls(entries)

    @classmethod
    def of(cls, rule: Rule) -> "Pilot":
        return cls({_folded(term): (value, "the pilot") for term, value in rule.table().items()})

    def coefficients(self, terms: TermSet) -> Floats:
        """Terms that the table leaves out are zero."""
        index = {_folded(terms.describe(j)): j for j in range(len(terms))}
        coefficients = np.zeros(len(terms))
        for term, (value, place) in self.entries.items():
            if term not in index:
                raise InputError(
                    f"{place}: this rule has no term for stage {term.stage}, state "
                    f"{quote(term.state)}, source {quote(term.source)}, lag {term.lag}, degree "
                    f"{term.degree}; is the pilot of another case?"
                )
            coefficients[index[term]] = value
        return coefficients


def _folded(term: Term) -> Term:
    return term._replace(state=fold(term.state), source=fold(term.source))
