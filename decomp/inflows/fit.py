"""Fit a model to a record, series by series and then the copula."""

from dataclasses import dataclass

import numpy as np

from decomp.arrays import Floats
from decomp.errors import InputError
from decomp.files.dates import month_name
from decomp.files.text import fold, quote, refuse
from decomp.inflows.diagnostics import correlations
from decomp.inflows.draw import Draw
from decomp.inflows.gas import Gas
from decomp.inflows.gas_fit import can_fit_gas, fit_gas
from decomp.inflows.model import FORMAT, InflowModel
from decomp.inflows.par import Par, fit_par
from decomp.inflows.process import by_month
from decomp.inflows.record import Record
from decomp.inflows.settings import Fitting

FEWEST_YEARS = {"independent": 3, "par": 5, "gas": 10}
_SHORT_YEARS = 20
_COPULA_ROUNDS, _COPULA_PATHS, _COPULA_MONTHS = 5, 600, 96


@dataclass(frozen=True)
class Fit:
    model: InflowModel
    warnings: tuple[str, ...]


def fit_model(record: Record, settings: Fitting, credit: str = "") -> Fit:
    """The model that `settings` asks for, with whatever should make its user doubt it."""
    warnings = _check_length(record, settings)
    series = tuple(
        _fit_series(name, values, record, settings, warnings)
        for name, values in zip(record.names, record.values.T, strict=True)
    )
    apart = np.tile(np.eye(len(series)), (12, 1, 1)).tolist()
    model = InflowModel(
        format=FORMAT, fitted_to=record.period, credit=credit, series=series, correlation=apart
    )
    model = _fit_copula(model, record) if len(series) > 1 else model
    return Fit(model, (*warnings, *explosion_warnings(model)))


def explosion_warnings(model: InflowModel) -> list[str]:
    """A warning for each series whose disturbances never die out."""
    return [
        f"{process.name}: the model would explode but for its bounds: a disturbance grows by a "
        f"factor of {process.growth():.4f} a month; look for a trend or a break in the record"
        for process in model.series
        if process.growth() >= 1
    ]


def _check_length(record: Record, settings: Fitting) -> list[str]:
    needed = FEWEST_YEARS[settings.model]
    problems, warnings = [], []
    for name, values in zip(record.names, record.values.T, strict=True):
        if len(name) > 100 or not name.isprintable() or not fold(name):
            raise InputError(f"{record.source}: {quote(name)} is no name for a series; set columns")
        counts = list(map(len, by_month(values, record.first)))
        if (years := min(counts)) < needed:
            problems.append(
                f"{record.source}: {quote(name)} has {years} values for "
                f"{month_name(counts.index(years))}, and {settings.model} needs {needed} a month"
            )
        elif years < _SHORT_YEARS:
            warnings.append(f"{name}: {years} years are few, so the fit is uncertain")
    refuse(problems)
    return warnings


def _fit_series(
    name: str, values: Floats, record: Record, settings: Fitting, warnings: list[str]
) -> Par | Gas:
    signed = name in record.indices
    if settings.model == "gas" and not signed:
        if can_fit_gas(values, record.first):
            process, converged = fit_gas(name, values, record.first, settings)
            if not converged:
                warnings.append(f"{name}: the fit did not converge; try another scaling, or par")
            return process
        warnings.append(f"{name}: the flow varies too little for gas, so it is modelled by par")
    order = 0 if settings.model == "independent" else settings.max_order
    return fit_par(name, values, record.first, order, signed)


def _fit_copula(model: InflowModel, record: Record) -> InflowModel:
    """Find the shocks' correlations under which the flows have those of the record.

    The residuals' own correlations are too weak for that: they miss the slow swings that
    neighbouring rivers share.
    """
    target = correlations(record.values[None], record.first)
    guess = np.nan_to_num(target)
    for _ in range(_COPULA_ROUNDS):
        guess = _nearest_correlations(guess)
        trial = model.replace(correlation=guess.tolist())
        paths = Draw(trial, _COPULA_PATHS, _COPULA_MONTHS).take(range(_COPULA_PATHS)).values
        guess += np.nan_to_num(target - correlations(paths, 0))
    return model.replace(correlation=_nearest_correlations(guess).tolist())


def _nearest_correlations(matrices: Floats) -> Floats:
    """Correlation matrices, by dropping negative eigenvalues and scaling."""
    unit = np.eye(matrices.shape[-1], dtype=bool)
    eigenvalues, vectors = np.linalg.eigh(np.where(unit, 1, matrices))
    matrices = (vectors * np.maximum(eigenvalues, 0)[:, None]) @ vectors.mT
    scale = np.sqrt(matrices.diagonal(axis1=1, axis2=2))
    return np.round(matrices / scale[:, None] / scale[:, :, None], 8)
