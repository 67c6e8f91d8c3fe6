"""The counting formula, P(U_(k) <= t) = P(N(t) >= k), and count probabilities."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._validation import check_integer
from ._beta import beta_reference
from ._law import CoverageLaw
from ._scipy import with_old_names
from ._tabulated import TabulatedLaw

Complexes = NDArray[np.complexfloating]

_DAMPING = math.log(1e9) / 2  # aliasing error 1e-9
#: The binomial weights with which Euler summation averages the last 15 partial sums.
_EULER = special.binom(14, np.arange(15)) / 2**14


def count_cdf(
    transform: Callable[[Complexes], Complexes],
    r: int,
    mean: float,
    std: float,
    max_terms: float = math.inf,
) -> Any:
    """Return P(count <= r) from ``transform(s) = E[exp(s * (count - r))]``.

    The generating function is inverted on a circle inside the unit disc, as Abate
    and Whitt do. The series alternates, so Euler summation ends it after a few dozen
    terms at any n. `transform` may return a vector for each s.
    """
    half_period = min(r + 1, math.ceil(8 * std + abs(r - mean)) + 24)
    terms: list[Any] = []
    while True:
        stop = min(len(terms) + (8 if terms else 24), half_period + 1)
        j = np.arange(len(terms), stop)
        s: Complexes = np.asarray((-_DAMPING + 1j * np.pi * j) / half_period)
        weights = np.where((j == 0) | (j == half_period), 0.5, 1) / half_period
        terms.extend((transform(s).T * (weights / -np.expm1(s))).T.real)
        sums = np.cumsum(terms, axis=0)
        if stop > half_period:
            return sums[-1]
        latest, *earlier = (_EULER @ sums[stop - 15 - i : stop - i] for i in range(3))
        if stop >= max_terms or np.max(np.abs(earlier - latest)) < 1e-8:
            return latest


def _count_tail(count_law: Callable[[float], Any], k: int, t: float) -> float:
    count = with_old_names(count_law(t))
    if hasattr(count, "sf"):
        return float(count.sf(k - 1))
    masses = np.asarray(count, dtype=float)
    if masses.ndim != 1 or not abs(masses.sum() - 1) < 1e-6:
        raise ValueError(
            "count_law(t) must return a SciPy distribution, or the "
            "probabilities of the counts 0, 1, ..., n, which sum to 1."
        )
    return float(masses[k:].sum())


def counting_law(count_law: Callable[[float], Any], n: int, k: int) -> CoverageLaw:
    """Return the distribution of the k-th smallest of n dependent uniform variables.

    Parameters
    ----------
    count_law : callable
        Takes t in (0, 1) and returns the distribution of N(t), the number of the n
        variables that are at most t. The result must be a SciPy distribution, or the
        probabilities of 0, 1, ..., n.
    n, k : int
        Calibration size and rank.

    Returns
    -------
    CoverageLaw
        The distribution with cdf ``P(N(t) >= k)``. Its `wasserstein` distance to
        ``coverage_law(n, k)`` is the integral in the paper's counting formula.

    Examples
    --------
    >>> from scipy.stats import binom
    >>> from skbeta.theory import counting_law
    >>> print(f"{counting_law(lambda t: binom(30, t), 30, 28).cdf(0.85):.4f}")
    0.1514
    """
    k = check_integer(k, "k", 1, check_integer(n, "n", 1))
    return TabulatedLaw(partial(_count_tail, count_law, k), beta_reference(n, k), "exact")
