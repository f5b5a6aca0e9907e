"""What the models of a single series share: monthly parameters, bounded shocks and dry months."""

from typing import Annotated, TypeVar

import numpy as np
from pydantic import Field

from decomp.arrays import Bools, Floats
from decomp.files.schema import Name, Schema, Share

T = TypeVar("T")
Monthly = Annotated[tuple[T, ...], Field(min_length=12, max_length=12)]  # from January

# Normal scores stop here, once in 16,000 draws on either side. A lognormal's last sliver of tail
# would otherwise put floods of many times the record's largest into any big sample.
FARTHEST = 3.84
WARM_UP = 36  # months, in whole years, that a path runs unseen to forget its start


class Process(Schema):
    """A series driven by one standard normal shock a month."""

    name: Name
    dry: Monthly[Share]  # the chance of no flow at all

    def simulate(self, shocks: Floats, month: int, past: Floats) -> Floats:
        """(months, paths) values for shocks of that shape, which start in `month`.

        `past` holds the values observed up to then, if any.
        """
        raise NotImplementedError

    def growth(self) -> float:
        """The factor by which a disturbance grows in a month, in the long run."""
        raise NotImplementedError


def split_dry(scores: Floats, dry: float) -> tuple[Floats, Bools | bool]:
    """The lowest `dry` share of normal scores is dry; the rest are made standard normal again."""
    if not dry:
        return scores, True
    from scipy.special import ndtr, ndtri

    above = ndtr(-scores) / max(1 - dry, 1e-300)
    return np.clip(-ndtri(np.minimum(above, 1)), -FARTHEST, FARTHEST), above < 1


def join_dry(scores: Floats, values: Floats, dry: Floats) -> Floats:
    """The inverse of `split_dry`. A dry month gets the middle of the dry scores."""
    if dry.any():
        from scipy.special import ndtr, ndtri

        scores = ndtri(np.where(values == 0, dry / 2, dry + (1 - dry) * ndtr(scores)))
    return np.clip(scores, -FARTHEST, FARTHEST)


def calendar(month: int, count: int) -> np.ndarray:
    """The months, from 0 to 11, of `count` values that start in `month`."""
    return (month + np.arange(count)) % 12


def by_month(values: Floats, month: int) -> list[Floats]:
    """The known values of each calendar month."""
    parts = (values[(m - month) % 12 :: 12] for m in range(12))
    return [part[~np.isnan(part)] for part in parts]


def normal_scores(values: Floats, month: int) -> Floats:
    """Each value's rank within its calendar month, as a standard normal; gaps stay NaN.

    Ranks keep one freak month from setting a correlation, and cope with zeros.
    """
    from scipy.special import ndtri

    scores = np.full(len(values), np.nan)
    months = calendar(month, len(values))
    for m, part in enumerate(by_month(values, month)):
        if part.size:
            ordered = np.sort(part)
            ranks = np.searchsorted(ordered, part) + np.searchsorted(ordered, part, side="right")
            normal = ndtri(ranks / (2 * len(part)))
            normal -= normal.mean()
            scores[(months == m) & ~np.isnan(values)] = normal / (normal.std() or 1)
    return scores


def companion(coefficients: Floats) -> Floats:
    """The matrix that moves an autoregression's last values on by a month."""
    return np.vstack([coefficients, np.eye(len(coefficients))[:-1]])


def spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())
