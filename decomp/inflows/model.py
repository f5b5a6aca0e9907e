"""A fitted inflow model: a process for each series, tied by a Gaussian copula on their shocks."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from decomp.errors import InputError
from decomp.files.schema import Number, Schema, Whole, findings
from decomp.files.text import decode, fold, listing, quote, read_bytes, refuse
from decomp.files.write import write_atomic
from decomp.inflows.gas import Gas
from decomp.inflows.par import Par
from decomp.inflows.process import Monthly
from decomp.inflows.settings import MAX_SERIES

FORMAT = 1
_MEGABYTES = 256
Matrix = tuple[tuple[Annotated[Number, Field(ge=-1, le=1)], ...], ...]


class InflowModel(Schema):
    """Also the content of a model file."""

    format: Annotated[Whole, Field(ge=1, le=FORMAT)]
    fitted_to: str = ""  # the record's period
    credit: str = ""
    series: Annotated[
        tuple[Annotated[Par | Gas, Field(discriminator="kind")], ...],
        Field(min_length=1, max_length=MAX_SERIES),
    ]
    correlation: Monthly[Matrix]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = len(self.series)
        if len(set(map(fold, self.names))) < count:
            raise ValueError("two series have the same name")
        if {len(rows) for matrix in self.correlation for rows in (matrix, *matrix)} != {count}:
            raise ValueError(f"each month's correlation must be {count} × {count}")
        matrices = np.array(self.correlation)
        unit = np.allclose(matrices.diagonal(axis1=1, axis2=2), 1)
        symmetric = np.allclose(matrices, matrices.mT)
        if not (unit and symmetric and np.linalg.eigvalsh(matrices).min() > -1e-3):
            raise ValueError("a month's correlation is not a correlation matrix")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(process.name for process in self.series)

    @property
    def indices(self) -> tuple[str, ...]:
        """The series that are not flows."""
        return tuple(each.name for each in self.series if isinstance(each, Par) and each.signed)

    @property
    def independent(self) -> bool:
        """Whether no month depends on those before it."""
        return all(isinstance(each, Par) and not any(each.coefficients) for each in self.series)

    def select(self, names: Sequence[str], source: Path) -> "InflowModel":
        """The model of these series alone, in this order and spelling."""
        position = {fold(name): i for i, name in enumerate(self.names)}
        if missing := [name for name in names if fold(name) not in position]:
            raise InputError(
                f"{source}: has no series {listing(missing)}, only {listing(self.names)}"
            )
        chosen = [position[fold(name)] for name in names]
        series = [self.series[i].replace(name=n) for i, n in zip(chosen, names, strict=True)]
        correlation = np.array(self.correlation)[:, chosen][:, :, chosen].tolist()
        return self.replace(series=series, correlation=correlation)

    def save(self, path: Path) -> None:
        """Write JSON, with each list of numbers on one line."""
        text = json.dumps(self.model_dump(), indent=1)
        compact = re.sub(
            r"\[\n[-+.,\de\s]*\]", lambda found: json.dumps(json.loads(found[0])), text
        )
        write_atomic(path, f"{compact}\n".encode())


def load_model(path: Path) -> InflowModel:
    """Read a file that `InflowModel.save` wrote."""
    text = decode(read_bytes(path, _MEGABYTES), path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not an inflow model from `decomp fit`: {error}") from None
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f"{path}: is not an inflow model from `decomp fit`")
    if type(version := content.get("format")) is int and version > FORMAT:
        raise InputError(
            f"{path}: format {quote(version)} needs a newer decomp; this one reads format {FORMAT}"
        )
    try:
        return InflowModel.model_validate(content)
    except ValidationError as error:
        places = [(".".join(map(str, keys))[:100], cause) for keys, cause in findings(error)]
        refuse([f"{path}: {place or 'the model'}: {cause}" for place, cause in places])
        raise
