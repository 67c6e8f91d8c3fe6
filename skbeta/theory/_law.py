"""The interface of a coverage law."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats
from ._distances import wasserstein_distance
from ._quadrature import PROBABILITY_GRID, panels

KINDS = ("exact", "bound", "asymptotic", "estimated")


def weakest(*kinds: str) -> str:
    """Return the least trustworthy of `kinds`."""
    return max(kinds, key=KINDS.index)


def _evaluate(
    x: ArrayLike, function: Callable[[Floats], Floats], below: float, above: float
) -> Any:
    """Apply `function` to the entries of `x` in [0, 1], keeping shape and NaN."""
    values = np.asarray(x, dtype=float)
    out = np.where(values < 0, below, np.where(values > 1, above, np.nan))
    inside = (values >= 0) & (values <= 1)
    if inside.any():
        out[inside] = function(values[inside])
    return out[()]


class CoverageLaw(ABC):
    """The probability distribution ("law") of coverage over calibration sets.

    Each calibration set gives a different threshold, and so a different coverage. A
    `CoverageLaw` describes that variation, and works like a frozen SciPy distribution on
    [0, 1]. Get one from `coverage_law`, from a `Calibration` or from a fitted estimator.

    Attributes
    ----------
    kind : {"exact", "bound", "asymptotic", "estimated"}
        How far to trust the distribution. ``"exact"`` holds at this calibration size if
        the assumptions hold. ``"bound"`` is a worst case: true coverage is at least this
        good. ``"asymptotic"`` is an approximation for many rows. ``"estimated"`` relies
        on a quantity estimated from the data.

    References
    ----------
    .. [1] Ramos, Graziadei and Cabezas, "Conformal Prediction via Transported Beta Laws".

    Examples
    --------
    >>> from skbeta import coverage_law
    >>> law = coverage_law(30, 28)
    >>> law.cdf([0.80, 0.85]).round(4)
    array([0.0442, 0.1514])
    >>> law.kind
    'exact'
    """

    kind: str = "exact"

    @abstractmethod
    def _cdf(self, t: Floats) -> Floats:
        """Return the cdf on a 1-D array of points in [0, 1]."""

    def _ppf(self, q: Floats) -> Floats:
        low, high = np.zeros_like(q), np.ones_like(q)
        for _ in range(56):
            middle = (low + high) / 2
            reached = self._smooth_cdf(middle) >= q
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(low == 0, 0.0, high)

    def _smooth_cdf(self, t: Floats) -> Floats:
        """Return the cdf in the form that is cheapest to call many times."""
        return self._cdf(t)

    def _pdf(self, t: Floats) -> Floats:
        widest = max(1e-3 * self.std(), 1e-12)
        step = np.clip(np.minimum(t, 1 - t) / 100, widest * 1e-4, widest)
        low, high = np.maximum(t - step, 0), np.minimum(t + step, 1)
        return (self._smooth_cdf(high) - self._smooth_cdf(low)) / (high - low)

    @cached_property
    def _knots(self) -> Floats:
        """Points from 0 to 1 between which the cdf is smooth and moves little."""
        return np.union1d([0, 1], self._ppf(PROBABILITY_GRID))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        t, weights = panels(self._knots)
        below = self._smooth_cdf(t)
        mean = float(weights @ (1 - below))
        t, weights = panels(np.union1d(self._knots, [mean]))
        below = self._smooth_cdf(t)
        variance = 2 * weights @ ((t - mean) * np.where(t < mean, -below, 1 - below))
        return mean, math.sqrt(max(float(variance), 0))

    def cdf(self, t: ArrayLike) -> Any:
        """Return the probability that coverage is at most `t`."""
        return _evaluate(t, lambda x: np.where(x < 1, self._cdf(x), 1.0), 0, 1)

    def sf(self, t: ArrayLike) -> Any:
        """Return the probability that coverage exceeds `t`."""
        return 1 - self.cdf(t)

    def pdf(self, t: ArrayLike) -> Any:
        """Return the density at `t`, leaving out any point masses."""
        return _evaluate(t, self._pdf, 0, 0)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the smallest coverage whose cdf reaches `q`."""
        return _evaluate(q, self._ppf, np.nan, np.nan)

    def mean(self) -> float:
        """Return the mean coverage over calibration sets."""
        return self._moments[0]

    def std(self) -> float:
        """Return the standard deviation of coverage over calibration sets."""
        return self._moments[1]

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the equal-tailed range that contains coverage with this probability."""
        chance = np.asarray(confidence, dtype=float)
        if not np.all((chance >= 0) & (chance <= 1)):
            raise ValueError(
                f"confidence must be in [0, 1], as in 0.9 for 90%; got {confidence!r}."
            )
        return self.ppf((1 - chance) / 2), self.ppf((1 + chance) / 2)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: Any = None
    ) -> Any:
        """Draw coverages; `random_state` is a seed or a NumPy generator."""
        if not isinstance(random_state, np.random.RandomState):
            random_state = np.random.default_rng(random_state)
        return self.ppf(random_state.uniform(size=size))

    def wasserstein(self, other: Any, p: float = 1) -> float:
        """Return the distance W_p to a `CoverageLaw`, SciPy distribution or sample."""
        return wasserstein_distance(self, other, p)

    def __repr__(self) -> str:
        return (
            f"CoverageLaw(mean={self.mean():.4f}, std={self.std():.4f}, kind={self.kind!r})"
        )


def chance_below(law: CoverageLaw, t: float) -> float:
    """Return P(D < t), which leaves out an atom at `t`."""
    before = math.nextafter(t, -1)
    if 0 <= before < 1:  # the usual case, without the cost of checking an array
        return float(law._cdf(np.array([before]))[0])
    return float(law.cdf(before))


def no_better_than(law: CoverageLaw, kind: str) -> CoverageLaw:
    """Return `law`, labelled no more trustworthy than `kind`."""
    relabelled = copy.copy(law)
    relabelled.kind = weakest(law.kind, kind)
    return relabelled


# What numerical code needs of a law is reached through these two functions, so that
# it stays out of the methods that users see.


def knots_of(law: CoverageLaw) -> Floats:
    """Return points from 0 to 1 between which the cdf is smooth and moves little."""
    return law._knots


def quick_cdf(law: CoverageLaw, t: Floats) -> Floats:
    """Return the cdf on points in [0, 1], in the form that is cheapest to call often."""
    return law._smooth_cdf(t)
