"""Checked tables of settings, and pydantic's findings put into plain words."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from decomp.files.text import fold, quote

Location = tuple[str | int, ...]


class Schema(BaseModel):
    """Refuses unknown keys, NaN and infinity. Built on first use, which keeps start-up short."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def replace(self, **changes: object) -> Self:
        """A checked copy with some fields changed."""
        return self.model_validate(dict(self) | changes)


def _printable(text: str) -> str:
    name = " ".join(text.split())
    if not fold(name[:101]) or len(name) > 100 or not name.isprintable():
        raise ValueError(f"{quote(text)} must have 1 to 100 printable characters")
    return name


def _as_text(value: object) -> object:
    return str(value) if type(value) is int and abs(value) < 10**18 else value


Name = Annotated[str, BeforeValidator(_as_text), AfterValidator(_printable)]
Whole = Annotated[int, Field(strict=True)]
Number = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e15)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e15)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]

_WORDING = {
    "missing": "is missing",
    "extra_forbidden": "unknown key",
    "finite_number": "must be a finite number, not {input}",
    "float_type": "must be a number, not {input}",
    "int_type": "must be a whole number, not {input}",
    "string_type": "must be text in quotation marks, not {input}",
    "bool_type": "must be true or false, not {input}",
    "tuple_type": "must be a list, not {input}",
    "dict_type": "must be a table, not {input}",
    "model_type": "must be a table, not {input}",
    "literal_error": "must be {expected}, not {input}",
    "greater_than": "must be more than {gt:g}, not {input}",
    "greater_than_equal": "must be at least {ge:g}, not {input}",
    "less_than": "must be less than {lt:g}, not {input}",
    "less_than_equal": "must be at most {le:g}, not {input}",
    "too_short": "has too few values: it needs {min_length}",
    "too_long": "may have at most {max_length} values",
    "value_error": "{error}",
}


def findings(error: ValidationError) -> Iterator[tuple[Location, str]]:
    """Each fault's keys, from the outermost, and its cause."""
    faults = error.errors(include_url=False)
    parents = {fault["loc"][:i] for fault in faults for i in range(len(fault["loc"]))}
    for fault in faults:
        if fault["type"] == "too_short" and fault["loc"] in parents:
            continue  # the list is short only of the values that were refused
        if wording := _WORDING.get(fault["type"]):
            yield fault["loc"], wording.format(**fault.get("ctx", {}), input=quote(fault["input"]))
        else:
            yield fault["loc"], fault["msg"]
