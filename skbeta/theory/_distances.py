"""Wasserstein distances and monotone transport on the line."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .._types import Floats
from .._validation import check_number
from ._quadrature import panels
from ._scipy import with_old_names


class _Sample:
    """The empirical law of a sample."""

    def __init__(self, values: Any) -> None:
        values = np.asarray(values, dtype=float)
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise ValueError(
                "Pass a CoverageLaw, a SciPy distribution, or a non-empty 1-D "
                "sample of finite numbers."
            )
        self.values = np.sort(values)
        self.steps = np.arange(1, values.size + 1) / values.size

    def cdf(self, x: Floats) -> Floats:
        return np.searchsorted(self.values, x, side="right") / self.values.size

    def ppf(self, q: Floats) -> Floats:
        return self.values[np.searchsorted(self.steps[:-1], q)]


def _as_law(law: Any) -> Any:
    law = with_old_names(law)
    return law if hasattr(law, "ppf") else _Sample(law)


def _own_knots(law: object) -> Floats:
    """Return the knots of a `CoverageLaw`, whose module imports this one; else none."""
    return getattr(law, "_knots", np.empty(0))


def _quantile_edges(law: Any) -> Floats:
    """Return probabilities between which the quantile function is smooth."""
    if isinstance(law, _Sample):
        return law.steps
    grid = special.ndtr(np.linspace(-8, 8, 641))
    knots = _own_knots(law)
    points = knots if knots.size else law.ppf(grid)
    before = np.nextafter(points, -np.inf)
    return np.concatenate([grid, law.cdf(points), law.cdf(before)])


def wasserstein_distance(first: Any, second: Any, p: float = 1) -> float:
    """Return the Wasserstein distance W_p between two one-dimensional distributions.

    Parameters
    ----------
    first, second : CoverageLaw, SciPy distribution or 1-D sample
        The two distributions. Each needs a finite moment of order `p`.
    p : float, default=1
        Order, at least 1.

    Returns
    -------
    float
        The distance.

    Examples
    --------
    >>> from skbeta.theory import wasserstein_distance
    >>> wasserstein_distance([0.0, 1.0], [0.5, 1.5], p=2)
    0.5
    """
    p = check_number(p, "p", 1)
    first, second = _as_law(first), _as_law(second)
    knots = [_own_knots(first), _own_knots(second)]
    if p == 1 and knots[0].size and knots[1].size:
        t, weights = panels(np.union1d(*knots))
        return float(weights @ np.abs(first.cdf(t) - second.cdf(t)))
    edges = np.concatenate([[0, 1], _quantile_edges(first), _quantile_edges(second)])
    both_samples = isinstance(first, _Sample) and isinstance(second, _Sample)
    u, weights = panels(np.unique(edges), 1 if both_samples else 4)
    u = np.clip(u, 1e-16, 1 - 1e-16)
    gaps = np.abs(first.ppf(u) - second.ppf(u))
    largest = gaps.max()  # scaling by it keeps a high power from underflowing
    if largest == 0:
        return 0.0
    return float(largest * (weights @ (gaps / largest) ** p) ** (1 / p))


def transport_map(source: Any, target: Any) -> Callable[[Any], Any]:
    """Return the monotone map that carries `source` to `target`.

    The map applies the cdf of `source` and then the quantile function of `target`. For a
    continuous `source`, the map is the optimal coupling for every W_p.

    Parameters
    ----------
    source, target : CoverageLaw, SciPy distribution or 1-D sample
        The two distributions.

    Returns
    -------
    callable
        The vectorised map.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from skbeta.theory import transport_map
    >>> print(f"{transport_map(norm(), norm(scale=2))(1.0):.3f}")
    2.000
    """
    source, target = _as_law(source), _as_law(target)
    return lambda x: target.ppf(source.cdf(x))


def normal_wasserstein(first_std: float, second_std: float) -> float:
    """Return the Wasserstein distance W_1 between two zero-mean normal distributions.

    Parameters
    ----------
    first_std, second_std : float
        The standard deviations.

    Returns
    -------
    float
        ``sqrt(2 / pi) * abs(first_std - second_std)``.

    Examples
    --------
    >>> from skbeta.theory import normal_wasserstein
    >>> round(normal_wasserstein(1, 2), 4)
    0.7979
    """
    first = check_number(first_std, "first_std", 0)
    second = check_number(second_std, "second_std", 0)
    return math.sqrt(2 / math.pi) * abs(first - second)
