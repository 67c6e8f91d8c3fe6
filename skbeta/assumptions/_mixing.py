"""Any stationary mixing series, and the laws of a series whose dependence is estimated."""

from collections.abc import Callable
from functools import cache

import numpy as np

from .._stats._design_effect import DesignEffect
from .._stats._series import Periods, SeriesEstimate, series_design_effect
from .._types import Floats, Ints
from .._validation import check_number
from .._warnings import AssumptionWarning, InsufficientCalibrationWarning
from ..theory._gaussian import design_effect_at
from ._interface import Dependence, SerialDependence
from ._rank_laws import RankLaws
from ._sample import CalibrationSample

#: Where the rank lies in its block (see `effective_law`): a little below the middle,
#: because real runs of misses are more skewed than binomial blocks.
_OFFSET = 0.4
#: Under the first of each pair nothing is estimated; under the second, it is rough.
_ROWS_TO_ESTIMATE, _ROWS_TO_TRUST = 50, 100
_PERIODS_TO_ESTIMATE, _PERIODS_TO_TRUST = 5, 10
#: The estimate is also rough if it leaves fewer independent rows than this.
_EFFECTIVE_SIZE_TO_TRUST = 16
#: With fewer periods, not even advice on how many to collect can rest on an estimate.
_PERIODS_TO_ADVISE = 4


class Mixing(SerialDependence):
    """A stationary time series of scores, whose dependence fades with distance in time.

    The distribution of coverage is approximated by a beta distribution for the effective
    sample size, so its ``kind`` is ``"asymptotic"`` at best. With `groups`, each group is
    a period whose rows are simultaneous. The labels give the time order, so the rows may
    come in any order.

    Parameters
    ----------
    long_run_variance : float, optional
        The long-run variance of the 0/1 indicator that a score is covered at the
        confidence level (tau squared in the paper). For independent rows it is
        ``level * (1 - level)``. With periods, give the long-run variance of each period's
        share of covered rows. By default the variance is estimated, and the threshold
        allows for the estimation error. `coverage_law` has no confidence level, so it
        takes the level to be ``k / (n + 1)``. An interval at another level allows for the
        dependence being stronger at that level.
    decoupling : float in [0, 1], default=0.0
        How far the dependence between the test row and the calibration rows can move the
        distribution of coverage, as a Wasserstein distance W_1 (Delta in the paper). At
        0, coverage means long-run coverage.

    References
    ----------
    .. [1] Ramos, Graziadei and Cabezas, "Conformal Prediction via Transported Beta Laws".

    Examples
    --------
    >>> from skbeta import Mixing, coverage_law
    >>> law = coverage_law(1000, 901, dependence=Mixing(0.6))
    >>> print(f"{law.std():.3f} {law.kind}")
    0.025 asymptotic
    """

    def __init__(
        self, long_run_variance: float | None = None, decoupling: float = 0.0
    ) -> None:
        self.long_run_variance = long_run_variance
        self.decoupling = decoupling

    def _fit(self, sample: CalibrationSample) -> RankLaws:
        decoupling = check_number(self.decoupling, "decoupling", 0, 1)
        if self.long_run_variance is None:
            scores = sample.require_scores(self, "give long_run_variance")
            return estimated_series_laws(
                scores, sample.level, sample.groups, decoupling=decoupling
            )
        variance = check_number(self.long_run_variance, "long_run_variance", 0, ends="()")
        refuse_category(self, sample)
        stated_at = sample.stated_level or sample.level
        periods = Periods.of(sample.groups)
        size = sample.n / periods.effective_count if periods else 1.0
        effect = size * variance / (stated_at * (1 - stated_at))
        return RankLaws(
            sample.n,
            kind="asymptotic",
            effects=np.array([design_effect_at(sample.level, effect, stated_at)]),
            decoupling=decoupling,
            rows_per_group=periods.mean_size if periods else None,
            weighted_size=size,
        )


def refuse_category(assumption: Dependence, sample: CalibrationSample) -> None:
    """Refuse a model of the whole series for the rows of one category."""
    if sample.is_category:
        raise ValueError(
            f"These {type(assumption).__name__} parameters describe the whole series, not "
            "the scattered rows of one category. Use Mixing(), which "
            "estimates the dependence within each category."
        )


def _drift_warning(scores: Floats, level: float) -> AssumptionWarning:
    parts = np.array_split(scores, 6)
    path = ", ".join(f"{np.quantile(part, level):.3g}" for part in parts)
    return AssumptionWarning(
        "The errors drift within the calibration window: split into six consecutive parts, "
        f"the rows give the thresholds {path}. The guarantee assumes that the size of the "
        "errors is steady, so the true risk may be higher than stated. Use "
        "dependence=Drifting() to let the threshold follow the errors. Alternatively, "
        "model the trend or season, calibrate on two or more whole seasons or on recent "
        "rows only, or allow for growing errors with shift=ScaleShift(...)."
    )


def _too_short(n: int, periods: Periods | None) -> str:
    size = f"{n} rows"
    if periods is not None:
        count = periods.sizes.size
        size += " in 1 period" if count == 1 else f" in {count} periods"
        if periods.effective_count < count / 2:
            size += ", a few of which hold most rows"
    return f"The calibration series is too short ({size}) to estimate its dependence"


def _no_estimate_warning(n: int, periods: Periods | None) -> Warning:
    needs = f"{_ROWS_TO_ESTIMATE} rows, and a good estimate needs several hundred"
    if periods is not None:
        needs = (
            f"{_ROWS_TO_ESTIMATE} rows in {_PERIODS_TO_ESTIMATE} periods, and a good "
            "estimate needs dozens of periods"
        )
    return InsufficientCalibrationWarning(
        f"{_too_short(n, periods)}, so the whole series counts as one row. An estimate "
        f"needs {needs}. Calibrate on a longer series, or specify the dependence, as in "
        "Mixing(long_run_variance=...)."
    )


def _rough_estimate_warning(n: int, periods: Periods | None, size: float) -> Warning:
    return InsufficientCalibrationWarning(
        f"{_too_short(n, periods)} well: it may be worth {size:.0f} independent rows or "
        "fewer, so the stated risk is rough. Calibrate on a series several times longer, "
        "or add lagged features so that the errors are less autocorrelated."
    )


def _planned_effects(
    estimate: Callable[[], SeriesEstimate], n: int, count: float
) -> Callable[[int], Floats]:
    """Return the effects at other sizes, for `n` rows in `count` periods that are too few.

    They show enough to say how many would do, and that is never fewer than are trusted.
    """
    trusted = max(_ROWS_TO_TRUST, _PERIODS_TO_TRUST * n / count)

    def effects_at(rows: int) -> Floats:
        if rows < trusted:
            return np.array([float(rows)])
        if count < _PERIODS_TO_ADVISE:  # each period is taken to be worth one row
            return np.array([n / count])
        return estimate().planned_for(rows)

    return effects_at


def estimated_series_laws(
    scores: Floats,
    level: float,
    groups: Ints | None = None,
    *,
    at_least: Floats | float = 1.0,
    decoupling: float = 0.0,
) -> RankLaws:
    """Return the laws for a series whose dependence is estimated.

    `scores` and `groups` have shape (n,). The groups are periods, coded in time order;
    without them the scores are in time order. `at_least` is as in `series_design_effect`.
    """
    n, periods = scores.size, None
    if groups is not None:
        order = groups.argsort(kind="stable")
        scores, periods = scores[order], Periods.of(groups[order])
    count = periods.effective_count if periods else n

    def estimate() -> SeriesEstimate:
        return series_design_effect(scores, level, at_least, periods=periods)

    warnings: list[Warning] = []
    if n < _ROWS_TO_ESTIMATE or count < _PERIODS_TO_ESTIMATE:
        effect, offset = DesignEffect.worst_case(float(n)), 0.0
        effects_at = _planned_effects(cache(estimate), n, count)
        warnings.append(_no_estimate_warning(n, periods))
    else:
        found = estimate()
        effect, offset, effects_at = found.effect, _OFFSET, found.planned_for
        if found.drifts:
            warnings.append(_drift_warning(scores, level))
        is_short = n < _ROWS_TO_TRUST or count < _PERIODS_TO_TRUST
        if is_short or found.effective_size < _EFFECTIVE_SIZE_TO_TRUST:
            warnings.append(_rough_estimate_warning(n, periods, found.effective_size))
    return RankLaws(
        n,
        kind="estimated",
        effects=effect.quantiles,
        estimate=effect,
        serial=True,
        offset=offset,
        effects_at=effects_at,
        decoupling=decoupling,
        rows_per_group=periods.mean_size if periods else None,
        weighted_size=n / count,
        details={"long_run_variance": effect.estimate * level * (1 - level) * count / n},
        warnings=tuple(warnings),
    )
