"""The choices in reading a record and fitting a model, shared by case files and commands."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool, field_validator

from decomp.files.numbers import DecimalMark
from decomp.files.schema import Name, Positive, Schema, Whole

MAX_SCENARIOS = 10_000_000
MAX_STAGES = 1200
MAX_SERIES = 1000
MAX_ORDER = 12  # of an autoregression
MODEL_OF_KEY = {"max_order": "par", "distribution": "gas", "scaling": "gas", "lags": "gas"}

Stream = Literal["train", "validation", "test"]
Kind = Literal["independent", "par", "gas"]
Distribution = Literal["lognormal", "gamma"]
Scaling = Literal["identity", "inverse_sqrt", "inverse"]
Lags = Annotated[
    tuple[Annotated[Whole, Field(ge=1, le=24)], ...], Field(min_length=1, max_length=6)
]


class Reading(Schema):
    """How a record's numbers become local inflows."""

    columns: dict[Name, Name] = Field(default_factory=dict)  # plant: column, label or station
    scale: Positive = 1.0
    natural: StrictBool = False
    negative: Literal["zero", "gap"] | None = None
    years: tuple[Whole, Whole] | None = None
    decimal: DecimalMark | None = None
    sheet: Name | None = None
    stations: Literal[320, 600] | None = None
    first_year: Annotated[Whole, Field(ge=1000, le=9999)] | None = None
    year_start: Annotated[Whole, Field(ge=1, le=12)] | None = None


class Fitting(Schema):
    """Which model to fit."""

    model: Kind = "par"
    max_order: Annotated[Whole, Field(ge=0, le=MAX_ORDER)] = 6
    distribution: Distribution = "lognormal"
    scaling: Scaling = "inverse_sqrt"
    lags: Lags = (1,)

    @field_validator("lags")
    @classmethod
    def _in_order(cls, lags: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(lags)))
