"""The tables of a case file, each with the checks that need no other table."""

from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationInfo, field_validator

from decomp.files.numbers import DecimalMark
from decomp.files.schema import Name, NonNegative, Number, Positive, Schema, Share, Whole
from decomp.files.text import quote
from decomp.hydro.system import Series
from decomp.inflows.settings import MAX_SCENARIOS, MAX_STAGES, Fitting, Reading

FORMAT = 1


def _per_stage(value: object, info: ValidationInfo, least: float) -> Series:
    """One number, a list or `{ monthly = [...] }`, spread over the stages.

    The context holds the stages' months, or None when the horizon is itself at fault.
    """
    months = info.context
    if isinstance(value, dict):
        monthly = value.get("monthly")
        if len(value) != 1 or not isinstance(monthly, list):
            raise ValueError(f"a table here must be {{ monthly = [...] }}, not {quote(value)}")
        if len(monthly) != 12:
            raise ValueError(f"monthly needs 12 values, not {len(monthly)}")
        numbers = [_number(item, least) for item in monthly]
        return tuple(numbers[month] for month in months or [0])
    if not isinstance(value, list):
        return (_number(value, least),) * len(months or [0])
    if months and len(value) != len(months):
        hint = "; for calendar months write { monthly = [...] }" * (len(value) == 12)
        raise ValueError(f"has {len(value)} values for {len(months)} stages{hint}")
    return tuple(_number(item, least) for item in value)


def _number(value: object, least: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must be a number, not {quote(value)}")
    if not least <= value <= 1e15:
        raise ValueError(f"must be a finite number from {least:g} to 1e+15, not {quote(value)}")
    return float(value)


def _file_or_size(value: object) -> str | int:
    if (isinstance(value, str) and value) or (type(value) is int and 1 <= value <= MAX_SCENARIOS):
        return value
    raise ValueError(f"must be a file or a size from 1 to {MAX_SCENARIOS:,}, not {quote(value)}")


def _files(value: object) -> tuple[str, ...]:
    files: list[Any] = value if isinstance(value, list) else [value]
    if not files or not all(isinstance(file, str) for file in files):
        raise ValueError(f"must be a file or a list of files, not {quote(value)}")
    return tuple(files)


Amounts = Annotated[Series, PlainValidator(partial(_per_stage, least=0))]
Prices = Annotated[Series, PlainValidator(partial(_per_stage, least=-1e15))]
Durations = Annotated[Series, PlainValidator(partial(_per_stage, least=1e-9))]
FileOrSize = Annotated[str | int, PlainValidator(_file_or_size)]
Files = Annotated[tuple[str, ...], PlainValidator(_files)]


class Heading(Schema):
    format: Annotated[Whole, Field(ge=1)]
    name: Name


class Calendar(Schema):
    stages: Annotated[Whole, Field(ge=1, le=MAX_STAGES)]
    start_month: Annotated[Whole, Field(ge=1, le=12)] = 1


class Horizon(Calendar):
    discount_rate: Share = 0.0
    hours: Durations = Field(default=1, validate_default=True)
    flow_to_volume: Annotated[Number, Field(ge=1e-15)] = 1.0


class Tier(Schema):
    cost: NonNegative
    depth: Share = 1.0


class Bus(Schema):
    name: Name
    demand: Amounts = Field(default=0, validate_default=True)
    deficit: Annotated[tuple[Tier, ...], Field(max_length=100)] = ()

    @field_validator("deficit", mode="before")
    @classmethod
    def _in_tiers(cls, tiers: object) -> object:
        if not isinstance(tiers, list | tuple) or not all(isinstance(t, dict) for t in tiers):
            raise ValueError(
                f"must be a list of tiers, such as [{{ cost = 2000 }}], not {quote(tiers)}"
            )
        return tiers


class Line(Schema):
    origin: Name = Field(alias="from")
    destination: Name = Field(alias="to")
    max: NonNegative
    max_reverse: NonNegative | None = None
    cost: NonNegative = 0.0
    reactance: Positive | None = None


class Thermal(Schema):
    name: Name
    bus: Name | None = None
    min: Amounts = Field(default=0, validate_default=True)
    max: Amounts
    cost: Prices

    @field_validator("max")
    @classmethod
    def _above_min(cls, most: Series, info: ValidationInfo) -> Series:
        for stage, (low, high) in enumerate(zip(info.data.get("min", ()), most, strict=False), 1):
            if high < low:
                raise ValueError(f"{high:g} is below min = {low:g} in stage {stage}")
        return most


class Hydro(Schema):
    name: Name
    bus: Name | None = None
    storage_min: NonNegative = 0.0
    storage_max: NonNegative
    storage_initial: NonNegative
    storage_final: NonNegative | None = None
    shortfall_cost: NonNegative | None = None
    turbine_max: NonNegative
    outflow_min: Amounts = Field(default=0, validate_default=True)
    production: NonNegative
    spill_cost: NonNegative = 0.0
    downstream: Name | None = None

    @field_validator("storage_max", "storage_initial", "storage_final")
    @classmethod
    def _within_bounds(cls, storage: float, info: ValidationInfo) -> float:
        if storage < (least := info.data.get("storage_min", storage)):
            raise ValueError(f"{storage:.12g} is below storage_min = {least:.12g}")
        if storage > (most := info.data.get("storage_max", storage)):
            raise ValueError(f"{storage:.12g} is above storage_max = {most:.12g}")
        return storage


class Lists(Schema):
    """Files whose rows are further plants or lines."""

    thermal: str | None = None
    hydro: str | None = None
    line: str | None = None
    decimal: DecimalMark | None = None


class Rule(Schema):
    degree: Annotated[Whole, Field(ge=1, le=20)]
    max_lag: Annotated[Whole, Field(ge=0, le=MAX_STAGES)]
    basis: Literal["polynomial", "cross", "piecewise"] = "polynomial"
    knots: Annotated[tuple[Number, ...], Field(min_length=1, max_length=50)] | None = None
    indices: Annotated[tuple[Name, ...], Field(max_length=50)] = ()

    @field_validator("knots")
    @classmethod
    def _rising(cls, knots: Series, info: ValidationInfo) -> Series:
        if info.data.get("basis", "piecewise") != "piecewise":
            raise ValueError('needs basis = "piecewise"')
        if any(left >= right for left, right in pairwise(knots)):
            raise ValueError("must rise from left to right")
        return knots


class Training(Schema):
    """The case's defaults for the training options; None leaves the command's own."""

    penalty: (
        Literal["lasso", "adalasso", "ridge", "adaridge", "elasticnet", "adaelasticnet"] | None
    ) = None
    l1_ratio: Share | None = None
    lambdas: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=200)] | None = None
    tracking: Literal["value", "paper"] | None = None
    gamma: Positive | None = None
    gap: Share | None = None
    reduce: Annotated[Whole, Field(ge=1, le=MAX_SCENARIOS)] | None = None


class Inflows(Reading, Fitting):
    """Each set of scenarios is a file, or a number to draw from the model."""

    train: FileOrSize
    validation: FileOrSize | None = None
    test: FileOrSize | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    record: Files = ()
    fitted: str | None = None
    after: Files = ()
