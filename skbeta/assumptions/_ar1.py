"""Gaussian first-order autoregressive residuals."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from .._stats._design_effect import QUANTILES
from .._stats._time_series import LARGEST_COEFFICIENT, ar1_coefficient
from .._validation import check_choice, check_integer, check_number
from ..theory._autoregression import GaussianSeries
from ..theory._gaussian import SCORES, ar1_design_effect
from ..theory._horizon import decoupled_horizon_law, horizon_law
from ._interface import SerialDependence, check_gaussian_score
from ._mixing import estimated_series_laws, refuse_category
from ._rank_laws import RankLaws
from ._sample import CalibrationSample


class AR1(SerialDependence):
    """Residuals in time order that follow a stationary Gaussian AR(1).

    `AR1` describes a single time series, and takes no `groups`.

    Parameters
    ----------
    coefficient : float in (-1, 1), optional
        Correlation between consecutive residuals. By default it is estimated. The
        threshold then allows for the estimation error, and for any further dependence
        that `Mixing` finds, so that a wrong model does not understate the risk.
    horizon : int, optional
        If set, coverage is the probability of covering the single row that comes this
        many steps after the last calibration row. By default, coverage is the long-run
        share of covered rows. **This is not for forecasts made several steps ahead**: it
        does not widen the intervals for their larger errors. Instead, calibrate on
        forecasts made equally far ahead, under `Mixing` or ``Drifting(delay=...)``. If
        there are several steps, pass the step as `categories`.
    score : {"absolute", "signed"}, default="absolute"
        Whether the conformity score is the absolute residual or the signed residual.
        One-sided bounds and the paper use the signed residual.

    References
    ----------
    .. [1] Ramos, Graziadei and Cabezas, "Conformal Prediction via Transported Beta Laws".

    Examples
    --------
    >>> from skbeta import AR1, coverage_law
    >>> law = coverage_law(200, 181, dependence=AR1(0.9))
    >>> print(f"{law.cdf(0.85):.3f}")
    0.224
    """

    def __init__(
        self,
        coefficient: float | None = None,
        horizon: int | None = None,
        score: str = "absolute",
    ) -> None:
        self.coefficient = coefficient
        self.horizon = horizon
        self.score = score

    def _fit(self, sample: CalibrationSample) -> RankLaws:
        check_choice(self.score, "score", SCORES)
        score = check_gaussian_score(self, sample, instead="Mixing()")
        refuse_category(self, sample)
        horizon = self.horizon
        if horizon is not None:
            horizon = check_integer(horizon, "horizon", 1)
        if self.coefficient is not None:
            a = check_number(self.coefficient, "coefficient", -1, 1, "()")
            return _gaussian_laws(a, horizon, score, sample.level, sample.n or 10**6)
        scores = sample.require_scores(self, "give coefficient")
        a, error = ar1_coefficient(scores, score) if sample.n > 2 else (0.0, 1.0)
        low = -LARGEST_COEFFICIENT if score == "signed" else 0
        plausible = np.clip(a + error * special.ndtri(QUANTILES), low, LARGEST_COEFFICIENT)
        effects = [ar1_design_effect(sample.level, b, score, sample.n) for b in plausible]
        ahead = None
        if horizon is not None:
            carry = float(max(plausible, key=abs)) ** horizon
            ahead = partial(decoupled_horizon_law, carry=carry, score=score)
        laws = estimated_series_laws(scores, sample.level, at_least=np.sort(effects))
        return replace(laws, at_horizon=ahead, details=laws.details | {"coefficient": a})


def _gaussian_laws(
    a: float, horizon: int | None, score: str, level: float, n: int
) -> RankLaws:
    """Return the exact laws of n rows of a Gaussian AR(1) with the coefficient `a`."""
    series = GaussianSeries(n, a, score)
    exact, ahead = series.law, None
    if horizon is not None:
        exact = partial(horizon_law, series, horizon=horizon)
        ahead = partial(decoupled_horizon_law, carry=a**horizon, score=score)
    return RankLaws(
        n,
        effects=np.array([ar1_design_effect(level, a, score, n)]),
        law_of_rank=exact,
        rebuild=partial(_gaussian_laws, a, horizon, score, level),
        at_horizon=ahead,
    )
