"""Laws under a shift: a monotone map, contamination, and the half-normal example."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._types import Floats
from .._validation import check_integer, check_number, check_probability
from ._beta import beta_reference
from ._law import CoverageLaw, knots_of, quick_cdf
from ._quadrature import normal_density

Map = Callable[[Floats], Floats]


class MappedLaw(CoverageLaw):
    """The law of ``forward(D)``, for a non-decreasing map of [0, 1] to itself."""

    def __init__(self, base: CoverageLaw, forward: Map, inverse: Map) -> None:
        self.base, self.forward, self.inverse = base, forward, inverse
        self.kind = base.kind

    def _cdf(self, t: Floats) -> Floats:
        return self.base.cdf(self.inverse(t))

    def _smooth_cdf(self, t: Floats) -> Floats:
        return quick_cdf(self.base, self.inverse(t))

    def _ppf(self, q: Floats) -> Floats:
        return self.forward(self.base.ppf(q))

    @cached_property
    def _knots(self) -> Floats:
        return np.union1d([0, 1], self.forward(knots_of(self.base)))


class ContaminatedLaw(CoverageLaw):
    """``(1 - fraction) * base + fraction * (point mass at coverage)``."""

    def __init__(self, base: CoverageLaw, fraction: float, coverage: float) -> None:
        self.base, self.fraction, self.coverage = base, fraction, coverage
        self.kind = base.kind

    def _mix(self, t: Floats, base: Floats) -> Floats:
        return (1 - self.fraction) * base + self.fraction * (t >= self.coverage)

    def _cdf(self, t: Floats) -> Floats:
        return self._mix(t, self.base.cdf(t))

    def _smooth_cdf(self, t: Floats) -> Floats:
        return self._mix(t, quick_cdf(self.base, t))

    def _pdf(self, t: Floats) -> Floats:
        return (1 - self.fraction) * self.base.pdf(t)

    def _ppf(self, q: Floats) -> Floats:
        rest = 1 - self.fraction
        above = self.base.ppf(np.clip((q - self.fraction) / rest, 0, 1))
        below = self.base.ppf(np.minimum(q / rest, 1))
        below = np.where(q > rest, 1, below)
        return np.clip(self.coverage, np.where(q > self.fraction, above, 0), below)

    @cached_property
    def _knots(self) -> Floats:
        return np.union1d(knots_of(self.base), [self.coverage])

    @cached_property
    def _moments(self) -> tuple[float, float]:
        mean, std = self.base.mean(), self.base.std()
        gap, rest = self.coverage - mean, 1 - self.fraction
        variance = rest * std**2 + rest * self.fraction * gap**2
        return mean + self.fraction * gap, math.sqrt(variance)

    def mean(self) -> float:
        return (1 - self.fraction) * self.base.mean() + self.fraction * self.coverage


def _check_ratio(ratio: float) -> float:
    return check_number(ratio, "ratio", 0, ends="()")


def halfnormal_map(u: ArrayLike, ratio: float) -> Any:
    """Return what coverage `u` becomes when half-normal scores grow by `ratio`.

    Parameters
    ----------
    u : array-like
        Coverage without the shift, in [0, 1].
    ratio : float
        The scale of the test scores divided by that of the calibration scores.

    Returns
    -------
    float or ndarray
        The paper's ``h_r(u)``.

    Examples
    --------
    >>> from skbeta.theory import halfnormal_map
    >>> print(f"{halfnormal_map(0.9, 1.1):.4f}")
    0.8652
    """
    return special.erf(special.erfinv(u) / _check_ratio(ratio))


def halfnormal_inverse_map(z: ArrayLike, ratio: float) -> Any:
    """Return the coverage without the shift that becomes `z` under the shift.

    Parameters
    ----------
    z : array-like
        Coverage under the shift, in [0, 1].
    ratio : float
        The scale of the test scores divided by that of the calibration scores.

    Returns
    -------
    float or ndarray
        The inverse of `halfnormal_map` at `z`.

    Examples
    --------
    >>> from skbeta.theory import halfnormal_inverse_map
    >>> print(f"{halfnormal_inverse_map(0.9, 2):.4f}")
    0.9990
    """
    return special.erf(special.erfinv(z) * _check_ratio(ratio))


def halfnormal_density(z: ArrayLike, n: int, k: int, ratio: float) -> Any:
    """Return the density of coverage under a half-normal scale shift.

    Parameters
    ----------
    z : array-like
        Coverage, in (0, 1).
    n, k : int
        Calibration size and rank.
    ratio : float
        The scale of the test scores divided by that of the calibration scores.

    Returns
    -------
    float or ndarray
        The density at `z` of coverage under the shift (the transported beta law).

    Examples
    --------
    >>> from skbeta.theory import halfnormal_density
    >>> print(f"{halfnormal_density(0.85, 30, 28, 1.1):.2f}")
    5.38
    """
    k = check_integer(k, "k", 1, check_integer(n, "n", 1))
    density = beta_reference(n, k).pdf(halfnormal_inverse_map(z, ratio))
    return density * ratio * np.exp((1 - ratio**2) * special.erfinv(z) ** 2)


def halfnormal_radius(n: int, k: int, ratio: float) -> float:
    """Return how far a half-normal scale shift moves the distribution of coverage.

    The result is the Wasserstein distance W_1 to Beta(k, n + 1 - k). The shift moves all
    probability in one direction, so W_1 equals the coverage gap
    ``abs(mean coverage - k / (n + 1))``, and is computed that way.

    Parameters
    ----------
    n, k : int
        Calibration size and rank.
    ratio : float
        The scale of the test scores divided by that of the calibration scores.

    Returns
    -------
    float
        The distance.

    Examples
    --------
    >>> from skbeta.theory import halfnormal_radius
    >>> round(halfnormal_radius(30, 28, 1.1), 4)
    0.0321
    """
    k = check_integer(k, "k", 1, check_integer(n, "n", 1))
    shifted = MappedLaw(
        beta_reference(n, k),
        lambda u: halfnormal_map(u, ratio),
        lambda z: halfnormal_inverse_map(z, ratio),
    )
    return abs(shifted.mean() - k / (n + 1))


def small_shift_loss(confidence_level: float, ratio: float) -> float:
    """Return the coverage lost to a small half-normal scale shift, to first order.

    Parameters
    ----------
    confidence_level : float
        Level in (0, 1).
    ratio : float
        The scale of the test scores divided by that of the calibration scores, near 1.

    Returns
    -------
    float
        ``2 q phi(q) log(ratio)``, where q is the half-normal quantile of the level.

    Examples
    --------
    >>> from skbeta.theory import small_shift_loss
    >>> round(small_shift_loss(0.9, 1.1), 3)
    0.032
    """
    q = special.ndtri((1 + check_probability(confidence_level, "confidence_level")) / 2)
    return float(2 * q * normal_density(q) * math.log(_check_ratio(ratio)))
