"""Gaussian scores, their long-run variances, and the paper's Berry-Esseen radius.

A score is a standard normal residual ("signed") or its size ("absolute").
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._validation import check_choice, check_integer, check_number, check_probability
from ._distances import normal_wasserstein
from ._quadrature import normal_density

SCORES = ("absolute", "signed")


def score_quantile(t: ArrayLike, score: str) -> Any:
    """Return the threshold that covers a share `t` of the scores."""
    return special.ndtri(t) if score == "signed" else np.sqrt(2) * special.erfinv(t)


def score_cdf(q: Any, score: str) -> Any:
    """Return the share of the scores that the threshold `q` covers."""
    return special.ndtr(q) if score == "signed" else special.erf(q / np.sqrt(2))


def indicator_covariance(t: float, correlation: Any, score: str) -> Any:
    """Return the covariance of {U <= t} for two residuals of this `correlation`.

    For signed scores with the t-quantile q, it is ``2 (T(q, 1) - T(q, s))``, where T is
    Owen's function and ``s = sqrt((1 - rho) / (1 + rho))``. For absolute scores it is twice
    the sum of that at rho and at -rho. The result has the shape of `correlation`.
    """
    q = score_quantile(t, score)

    def one_tail(rho: Any) -> Any:
        with np.errstate(divide="ignore"):
            slope = np.sqrt(np.divide(1 - rho, 1 + rho))
        return 2 * (special.owens_t(q, 1) - special.owens_t(q, slope))

    if score == "signed":
        return one_tail(correlation)
    return 2 * (one_tail(correlation) + one_tail(-correlation))


def long_run_variance(confidence_level: float, covariances: ArrayLike) -> float:
    """Return the long-run variance of the coverage indicator (the paper's tau squared).

    Parameters
    ----------
    confidence_level : float
        Level in (0, 1).
    covariances : array-like
        Autocovariances, at lags 1, 2, ..., of the 0/1 indicator that a score is covered.
        The paper writes this indicator as {U <= level}.

    Returns
    -------
    float
        ``level * (1 - level) + 2 * sum(covariances)``.

    Examples
    --------
    >>> from skbeta.theory import long_run_variance
    >>> round(long_run_variance(0.9, [0.03, 0.01]), 2)
    0.17
    """
    level = check_probability(confidence_level, "confidence_level")
    variance = level * (1 - level) + 2 * float(np.sum(covariances))
    if not 0 <= variance < math.inf:
        raise ValueError(
            f"These covariances give a variance of {variance:g}. Pass the finite "
            "covariances of a stationary indicator series, from lag 1 on."
        )
    return variance


def ar1_design_effect(t: float, a: float, score: str, n: float = math.inf) -> float:
    """Return the variance of the count of `n` AR(1) scores below `t`, over binomial.

    It is ``1 + 2 * sum((1 - h / n) * c(h)) / (t * (1 - t))`` over the lags h, where c(h) is
    the `indicator_covariance` at the correlation ``a ** h``.
    """
    if a == 0 or n < 2:
        return 1.0
    # Lags go in (odd, even) pairs, whose sum is smooth even when a < 0. So the far
    # ones can be summed on a thinning grid.
    last = math.ceil(min(math.log(1e-10) / math.log(abs(a)), n) / 2) + 1
    pairs = np.arange(1.0, min(last, 1000) + 1)
    if last > 1000:
        pairs = np.union1d(pairs, np.geomspace(1000, last, 500).round())
    lags = np.stack([2 * pairs - 1, 2 * pairs])
    terms = indicator_covariance(t, a**lags, score) * np.maximum(1 - lags / n, 0)
    weights = np.gradient(np.concatenate([[0], pairs, [last + 1]]))[1:-1]
    return float(1 + 2 * (terms.sum(axis=0) @ weights) / (t * (1 - t)))


def design_effect_at(level: float, effect: float, stated_at: float) -> float:
    """Return a cautious design effect at `level`, given the `effect` at another level.

    Indicators of Gaussian residuals correlate less in a tail than near the centre, and
    most markedly so when the residuals correlate weakly. The excess of the effect over
    1 is scaled as in that limit, for signed or absolute scores, and never down.
    """
    if level == stated_at:
        return effect

    def correlation(t: float, score: str) -> float:
        """Return the first term of Mehler's expansion, up to a constant."""
        q = score_quantile(t, score)
        slope = normal_density(q) * (1 if score == "signed" else q)
        return float(slope**2 / (t * (1 - t)))

    growth = max(correlation(level, s) / correlation(stated_at, s) for s in SCORES)
    return effect + abs(effect - 1) * (max(growth, 1) - 1)


def ar1_long_run_variance(
    confidence_level: float, coefficient: float, score: str = "absolute"
) -> float:
    """Return `long_run_variance` (the paper's tau squared) for Gaussian AR(1) residuals.

    Parameters
    ----------
    confidence_level : float
        Level in (0, 1).
    coefficient : float
        Lag-one correlation, in (-1, 1).
    score : {"absolute", "signed"}, default="absolute"
        Whether the conformity score is the absolute residual or the signed residual. The
        paper uses the signed residual.

    Returns
    -------
    float
        The long-run variance of the 0/1 indicator that a score is covered.

    Examples
    --------
    >>> from skbeta.theory import ar1_long_run_variance
    >>> round(ar1_long_run_variance(0.9, 0.9) ** 0.5, 3)
    0.779
    """
    level = check_probability(confidence_level, "confidence_level")
    a = check_number(coefficient, "coefficient", -1, 1, "()")
    effect = ar1_design_effect(level, a, check_choice(score, "score", SCORES))
    return level * (1 - level) * effect


def berry_esseen_radius(
    n: int, confidence_level: float, long_run_variance: float, decoupling: float = 0.0
) -> float:
    """Return the leading terms of the paper's W_1 bound for mixing scores.

    The result is an approximation for large n, not a guaranteed bound. The omitted
    remainder is of the same order, so the true distance can be larger.

    Parameters
    ----------
    n : int
        Calibration size.
    confidence_level : float
        Level in (0, 1).
    long_run_variance : float
        The paper's tau squared at that level.
    decoupling : float, default=0.0
        The distance added by dependence between test and calibration rows (Delta in the
        paper).

    Returns
    -------
    float
        ``decoupling + sqrt(2 / (pi n)) * abs(tau - sqrt(level * (1 - level)))``.

    Examples
    --------
    >>> from skbeta.theory import ar1_long_run_variance, berry_esseen_radius
    >>> variance = ar1_long_run_variance(0.9, 0.6, score="signed")
    >>> round(berry_esseen_radius(50, 0.9, variance), 4)
    0.0184
    """
    level = check_probability(confidence_level, "confidence_level")
    tau = math.sqrt(check_number(long_run_variance, "long_run_variance", 0))
    spread = normal_wasserstein(tau, math.sqrt(level * (1 - level)))
    decoupling = check_number(decoupling, "decoupling", 0)
    return decoupling + spread / math.sqrt(check_integer(n, "n", 1))
