"""What a Wasserstein radius implies: the worst case in a ball, and the paper's bounds."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.interpolate import PchipInterpolator

from .._types import Floats, Ints
from .._validation import check_integer, check_number
from ._beta import beta_reference
from ._law import CoverageLaw, knots_of, no_better_than, quick_cdf, weakest

#: The base law is cut into cells, which are evenly spaced on the probit scale.
_PROBITS = np.linspace(-6.5, 6.5, 5201)
_EDGES = np.concatenate([[0], special.ndtr(_PROBITS[1:-1]), [1]])
_MASSES = np.diff(_EDGES)
_MIDDLES = special.ndtri((_EDGES[:-1] + _EDGES[1:]) / 2)
#: Up to this many points, summing over the cells for each is as quick as bisection.
_FEW = 16
#: A smaller budget would drown in the rounding of the running sums.
_LEAST_BUDGET = 1e-10


class WorstCaseLaw(CoverageLaw):
    """The pointwise worst cdf among the laws within W_p `radius` of `base`.

    The cheapest way to add mass below t is to move down what lies just above it,
    until the budget ``radius ** p`` is spent. So the cdf at t is F(s), where F is the cdf
    of `base` and the integral of ``(x - t) ** p dF(x)`` from t to s is ``radius ** p``.

    No one law in the ball is worst at
    every t, so `mean` and `wasserstein` return their own, sharper, worst cases.
    """

    def __init__(self, base: CoverageLaw, radius: float, p: float) -> None:
        self.base, self.radius, self.p = base, radius, p
        self.kind = weakest(base.kind, "bound")

    @cached_property
    def _cells(self) -> Floats:
        """The base quantile in the middle of each cell of `_EDGES`."""
        coarse = _PROBITS[::10]
        quantiles = PchipInterpolator(coarse, self.base.ppf(special.ndtr(coarse)))
        return quantiles(_MIDDLES)

    def _spent(self, t: float) -> Floats:
        """Return the share of the budget it takes to bring each edge down to `t`."""
        with np.errstate(over="ignore"):
            costs = (np.maximum(self._cells - t, 0) / self.radius) ** self.p
        return np.concatenate([[0], np.cumsum(np.minimum(costs, 1e100) * _MASSES)])

    def _moved_together(self, t: Floats) -> Floats:
        """Return the mass that the budget brings down to each `t`, for a whole `p`.

        The cost is then a polynomial in t, whose coefficients are running sums over
        the cells. So the edge at which the budget runs out is found by bisection.
        """
        p, cells, budget = int(self.p), self._cells, self.radius**self.p
        centre = cells[cells.size // 2]  # powers about it lose the fewest digits
        sums = np.zeros((p + 1, _EDGES.size))
        for j, row in enumerate(sums):
            np.cumsum(math.comb(p, j) * _MASSES * (cells - centre) ** j, out=row[1:])
        powers = np.array([(centre - t) ** (p - j) for j in range(p + 1)])
        low, high = cells.searchsorted(t), np.full(t.size, cells.size)
        free = sums.take(low, axis=1)

        def cost(edge: Ints) -> Floats:
            return ((sums.take(edge, axis=1) - free) * powers).sum(axis=0)

        for _ in range(cells.size.bit_length()):
            middle = (low + high) // 2
            within = cost(middle) <= budget
            low, high = np.where(within, middle, low), np.where(within, high, middle)
        before, after = cost(low), cost(high)
        share = (budget - before) / np.maximum(after - before, budget - before + 1e-300)
        return _EDGES[low] + share * (_EDGES[high] - _EDGES[low])

    def _worst(self, t: Floats) -> Floats:
        if t.size > _FEW and self.p in (1, 2) and self.radius**self.p > _LEAST_BUDGET:
            moved = self._moved_together(t)
        else:
            moved = np.array([np.interp(1, self._spent(point), _EDGES) for point in t])
        return np.maximum(moved, quick_cdf(self.base, t))

    @cached_property
    def _table(self) -> PchipInterpolator:
        top = 1e-12
        if self._spent(top)[-1] > 1:
            top = optimize.brentq(lambda t: self._spent(t)[-1] - 1, top, 1, xtol=1e-14)
        near = top * (1 - np.geomspace(1e-7, 1, 500))
        t = np.union1d(np.append(near, top), knots_of(self.base)[knots_of(self.base) < top])
        return PchipInterpolator(t, np.maximum.accumulate(self._worst(t)))

    def _cdf(self, t: Floats) -> Floats:
        return self._worst(t) if t.size <= 64 else self._smooth_cdf(t)

    def _smooth_cdf(self, t: Floats) -> Floats:
        return np.where(t < self._table.x[-1], np.minimum(self._table(t), 1), 1.0)

    def mean(self) -> float:
        return max(self.base.mean() - self.radius, 0.0)

    def wasserstein(self, other: Any, p: float = 1) -> float:
        # On [0, 1], W_p <= W_q ** (q / p) for p >= q.
        distance = self.base.wasserstein(other, p)
        return distance + self.radius ** min(self.p / p, 1)


def worst_case(base: CoverageLaw, radius: float, p: float = 1) -> CoverageLaw:
    """Return the worst case within `radius` of `base`, which at 0 is `base`."""
    return WorstCaseLaw(base, radius, p) if radius else no_better_than(base, "bound")


def _reference(n: int, k: int, t: float, radius: float) -> CoverageLaw:
    check_number(t, "t", 0, 1)
    check_number(radius, "radius", 0)
    return beta_reference(n, check_integer(k, "k", 1, check_integer(n, "n", 1)))


def coverage_gap_bound(radius: float, n: int | None = None) -> float:
    """Bound how far mean coverage can move if its distribution moves by `radius`.

    Parameters
    ----------
    radius : float
        Wasserstein distance W_p to the beta distribution of coverage for i.i.d. rows, for
        any p of at least 1.
    n : int, optional
        Number of calibration scores. Without `n`, the bound is on the gap between mean
        coverage and ``k / (n + 1)``. With `n`, the bound is on the gap between mean
        coverage and the confidence level, at the rank from `conformal_rank`.

    Returns
    -------
    float
        `radius`, plus ``1 / (n + 1)`` if `n` is given.

    Examples
    --------
    >>> from skbeta.theory import coverage_gap_bound
    >>> coverage_gap_bound(0.01, n=99)
    0.02
    """
    radius = check_number(radius, "radius", 0)
    return radius if n is None else radius + 1 / (check_integer(n, "n", 1) + 1)


def markov_tail_bound(
    n: int, k: int, t: float, radius: float, p: float = 1, epsilon: float | None = None
) -> float:
    """Bound P(coverage <= t) by the paper's Markov argument.

    Parameters
    ----------
    n, k : int
        Calibration size and rank.
    t : float
        Coverage at or below this value counts as too low.
    radius : float
        Wasserstein distance W_p to B, the beta distribution of coverage for i.i.d. rows.
    p : float, default=1
        Order of the distance.
    epsilon : float, optional
        The slack in the formula below. By default, the value that gives the smallest bound.

    Returns
    -------
    float
        ``P(B <= t + epsilon) + (radius / epsilon) ** p``. With a given `epsilon` it
        can exceed 1, as in the paper.

    Examples
    --------
    >>> from skbeta.theory import markov_tail_bound
    >>> round(markov_tail_bound(200, 181, 0.85, 0.005), 4)
    0.3173
    """
    reference, p = _reference(n, k, t, radius), check_number(p, "p", 1)

    def bound(slack: float) -> float:
        return float(reference.cdf(t + slack) + (radius / slack) ** p)

    if epsilon is not None:
        return bound(check_number(epsilon, "epsilon", 0, ends="()"))
    if radius == 0:
        return float(reference.cdf(t))
    slacks = np.union1d(np.geomspace(radius, radius + 1, 200), knots_of(reference) - t)
    slacks = slacks[slacks >= radius]
    best = int(np.argmin(reference.cdf(t + slacks) + (radius / slacks) ** p))
    around = slacks[max(best - 1, 0)], slacks[min(best + 1, slacks.size - 1)]
    found = optimize.minimize_scalar(bound, bounds=around, options={"xatol": 1e-10})
    return min(float(found.fun), bound(slacks[best]), 1.0)


def uniform_tail_bound(n: int, k: int, t: float, radius: float) -> float:
    """Bound P(coverage <= t) when transport moves no point further than `radius`.

    Parameters
    ----------
    n, k : int
        Calibration size and rank.
    t : float
        Coverage at or below this value counts as too low.
    radius : float
        The furthest that the monotone transport map moves any point of B, the beta
        distribution of coverage for i.i.d. rows. A W_p distance is not enough here.

    Returns
    -------
    float
        ``P(B <= t + radius)``.

    Examples
    --------
    >>> from skbeta.theory import uniform_tail_bound
    >>> round(uniform_tail_bound(30, 28, 0.80, 0.05), 4)
    0.1514
    """
    return float(_reference(n, k, t, radius).cdf(t + radius))


def sharp_tail_bound(n: int, k: int, t: float, radius: float, p: float = 1) -> float:
    """Return the largest P(coverage <= t) of any distribution within W_p `radius`.

    Parameters
    ----------
    n, k : int
        Calibration size and rank.
    t : float
        Coverage at or below this value counts as too low.
    radius : float
        Wasserstein distance W_p to the beta distribution of coverage for i.i.d. rows,
        whose cdf is F.
    p : float, default=1
        Order of the distance.

    Returns
    -------
    float
        ``F(s)``, where the integral of ``(x - t) ** p dF(x)`` from t to s equals
        ``radius ** p``; 1 if there is no such s.

    Examples
    --------
    >>> from skbeta.theory import sharp_tail_bound
    >>> round(sharp_tail_bound(200, 181, 0.85, 0.005), 5)
    0.22745
    """
    reference = _reference(n, k, t, radius)
    return float(worst_case(reference, radius, check_number(p, "p", 1)).cdf(t))
