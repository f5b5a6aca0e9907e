"""The conditional densities of a score-driven model.

Each has two parameters, stacked on the first axis of `f`: a level and a spread, both as
logarithms. Their Fisher information is diagonal, so scaling a score is a division.
"""

from typing import Protocol

import numpy as np

from decomp.arrays import Floats
from decomp.inflows.settings import Distribution


class Density(Protocol):
    def start(self, flows: Floats) -> tuple[float, float]:
        """Parameters that roughly fit a sample."""

    def log_density(self, flow: Floats, f: Floats) -> Floats: ...

    def score(self, flow: Floats, f: Floats) -> Floats:
        """The gradient of the log-density in `f`."""

    def information(self, f: Floats) -> Floats:
        """The variance of the score."""

    def flow(self, normal: Floats, f: Floats) -> Floats:
        """The quantile at the probability of a standard normal value."""


class Lognormal:
    """`f` is the mean of the log-flow and the logarithm of its deviation."""

    def start(self, flows: Floats) -> tuple[float, float]:
        return np.log(flows).mean(), np.log(max(np.log(flows).std(), 1e-3))

    def log_density(self, flow: Floats, f: Floats) -> Floats:
        return -(self._standardise(flow, f) ** 2) / 2 - f[1] - np.log(flow * np.sqrt(2 * np.pi))

    def score(self, flow: Floats, f: Floats) -> Floats:
        normal = self._standardise(flow, f)
        return np.array([normal * np.exp(-f[1]), normal**2 - 1])

    def information(self, f: Floats) -> Floats:
        return np.array([np.exp(-2 * f[1]), np.full_like(f[1], 2)])

    def flow(self, normal: Floats, f: Floats) -> Floats:
        return np.exp(np.minimum(f[0] + np.exp(f[1]) * normal, 700))  # short of overflow

    @staticmethod
    def _standardise(flow: Floats, f: Floats) -> Floats:
        return (np.log(flow) - f[0]) * np.exp(-f[1])


class Gamma:
    """`f` is the logarithm of the mean and of the coefficient of variation, shape^(−½)."""

    def __init__(self) -> None:
        from scipy import special

        self._special = special

    def start(self, flows: Floats) -> tuple[float, float]:
        return np.log(flows.mean()), np.log(max(flows.std() / flows.mean(), 1e-3))

    def log_density(self, flow: Floats, f: Floats) -> Floats:
        shape, standard = self._standardise(flow, f)
        return shape * np.log(standard) - standard - self._special.gammaln(shape) - np.log(flow)

    def score(self, flow: Floats, f: Floats) -> Floats:
        shape, standard = self._standardise(flow, f)
        by_log_shape = shape * (np.log(standard) - self._special.digamma(shape) + 1) - standard
        return np.array([standard - shape, -2 * by_log_shape])

    def information(self, f: Floats) -> Floats:
        shape = np.exp(-2 * f[1])
        trigamma = self._special.zeta(2, shape)
        return np.array([shape, 4 * shape * (shape * trigamma - 1)])

    def flow(self, normal: Floats, f: Floats) -> Floats:
        shape = np.exp(-2 * f[1])
        return self._special.gammaincinv(shape, self._special.ndtr(normal)) * np.exp(f[0]) / shape

    @staticmethod
    def _standardise(flow: Floats, f: Floats) -> tuple[Floats, Floats]:
        shape = np.exp(-2 * f[1])
        return shape, flow * shape * np.exp(-f[0])


def density_of(distribution: Distribution) -> Density:
    return Lognormal() if distribution == "lognormal" else Gamma()
