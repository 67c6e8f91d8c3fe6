"""A change in the features alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._data._numbers import as_vector, check_length
from .._stats._density_ratio import estimate_density_ratio
from .._stats._design_effect import DesignEffect
from .._stats._time_series import equal_blocks
from .._types import Features, Floats, Ints, Label, Mask, RowIndex, State
from .._warnings import AssumptionWarning
from ..theory._law import CoverageLaw
from ._interface import CalibrationRows, FittedShift, RankedThreshold, Shift, describe
from ._rank_laws import CoverageGoal, RankLaws
from ._sample import CalibrationSample
from ._unit_laws import EstimatedUnitLaws, WeightedRows, WeightedUnits

#: Overlap is poor if the effective sample size is under the first share of the rows, or
#: more of the target is unseen than the second, beyond what chance gives a few rows.
_LEAST_EFFECTIVE, _MOST_UNSEEN, _ROWS_BY_CHANCE = 0.1, 0.05, 3
#: A weighted series is cut into this many blocks: enough to show their spread, and few
#: enough that each outlasts the memory of a series that is long enough to calibrate on.
_BLOCKS = 32


class CovariateShift(Shift):
    """The distribution of X changes in production, but y given X stays the same.

    The *target* rows are the rows that the model will see in production. Each calibration
    score is weighted by how much more common its features are among target rows than
    among calibration rows (the density ratio). One threshold is set for the target
    population as a whole.

    Parameters
    ----------
    X_target : array-like, optional
        Unlabelled target rows, in the same form as the X that the conformal regressor
        receives. The density ratio is estimated from these rows by cross-validation.
    classifier : scikit-learn classifier, optional
        Learns to distinguish target rows from calibration rows. The classifier needs
        ``predict_proba``, and receives X unchanged. The default blends linear, spline and
        boosted models, and also looks for changes in how features relate to each other.
        It accepts mixed-type frames, missing values, sparse matrices and text. You get a
        warning if the two sets of rows still differ after weighting.
    weights : array-like or callable, optional
        Instead of `X_target`, the known density ratio up to a constant: one value for
        each row passed to ``fit``, ``conformalize`` or `calibrate`, or a function of X.

    References
    ----------
    .. [1] R. Tibshirani, R. F. Barber, E. Candès and A. Ramdas, "Conformal Prediction Under
       Covariate Shift", 2019, arXiv:1904.06019.

    Examples
    --------
    >>> import numpy as np
    >>> from skbeta import CovariateShift, calibrate
    >>> scores = np.linspace(0, 1, 500)
    >>> shift = CovariateShift(weights=1 + scores)  # more of the hard rows
    >>> calibrate(scores).rank, calibrate(scores, shift=shift).rank
    (451, 463)
    """

    _holds_rows = True

    def __init__(
        self,
        X_target: Features | None = None,
        *,
        classifier: BaseEstimator | None = None,
        weights: ArrayLike | Callable[..., ArrayLike] | None = None,
    ) -> None:
        self.X_target = X_target
        self.classifier = classifier
        self.weights = weights

    def _known_weights(self, n: int, X: Features | None, chosen: Mask | None) -> Floats:
        """Return the user's weights for the n calibration rows, which `chosen` marks."""
        if callable(self.weights):
            weights, chosen = as_vector(self.weights(X), "weights(X)"), None
        else:
            weights = as_vector(self.weights, "weights")
        check_length(
            weights.size, n if chosen is None else chosen.size, "weights", "the data"
        )
        return weights if chosen is None else weights[chosen]

    def _fit(self, sample: CalibrationSample, rows: CalibrationRows) -> FittedShift:
        if rows.learned:
            return Reweighting(**rows.learned)
        if (self.X_target is None) == (self.weights is None):
            raise ValueError("CovariateShift takes exactly one of X_target and weights.")
        scores = sample.require_scores(self, "describe the change with ScoreShift")
        if rows.X is None and (self.weights is None or callable(self.weights)):
            raise ValueError(
                "CovariateShift needs the features of the calibration rows, but only "
                "scores were given. Use BetaConformalRegressor, or pass weights with one "
                "value per score."
            )
        if self.weights is not None:
            weights = self._known_weights(sample.n, rows.X, rows.chosen)
            return Reweighting(weights=_with_mean_one(weights), description=describe(self))
        ratio, target = estimate_density_ratio(
            rows.X, self.X_target, scores, sample.groups, self.classifier
        )
        unseen, target_rows = ratio.unseen(slice(None), slice(None))
        members = rows.members(target) if rows.members else {}

        def unseen_in(own: RowIndex, category: Label) -> tuple[float, int]:
            return ratio.unseen(own, members.get(category, slice(0)))

        return Reweighting(
            weights=_with_mean_one(ratio.weights),
            description=describe(self),
            unseen=unseen,
            target_rows=target_rows,
            target_noise=ratio.noise,
            gap=ratio.gap,
            unseen_in=unseen_in if members else None,
        )


@dataclass(eq=False, kw_only=True)
class Reweighting(FittedShift):
    """Weights on the calibration rows, and what they cannot show of the target.

    None of the user's rows are kept. The fields are stored under these names.
    """

    weights: Floats  #: of shape (n,) and mean 1
    description: str
    #: The share of the `target_rows` that lies beyond the calibration rows.
    unseen: float = 0.0
    target_rows: int = 0
    #: The variance that estimating the weights adds to coverage, as a multiple of
    #: ``level * (1 - level)``.
    target_noise: float = 0.0
    #: How far apart the weights leave the two sets, in standard deviations.
    gap: float = 0.0
    #: From a category's calibration rows and its label, its own `unseen` and `target_rows`,
    #: if the categories of the target rows are known. It is not stored.
    unseen_in: Callable[[RowIndex, Label], tuple[float, int]] | None = None

    is_map = True
    is_estimated = True

    def __post_init__(self) -> None:
        n, effect = self.weights.size, float(np.mean(self.weights**2))
        self.stated, self.target_rows = CovariateShift(), self.target_rows or n
        self.estimates = {"weighting_effect": effect, "unseen_target_share": self.unseen}
        overlap = _overlap_warnings(n, n / effect, self.unseen)
        self.warnings = overlap or _gap_warnings(self.gap)

    def learned(self) -> State:
        names = "weights", "description", "unseen", "target_rows", "target_noise", "gap"
        return {name: getattr(self, name) for name in names}

    def for_category(self, rows: RowIndex, category: Label = None) -> FittedShift:
        weights = self.weights[rows]
        share = weights.sum() / self.weights.size
        if self.unseen_in:
            unseen, target_rows = self.unseen_in(rows, category)
        else:  # all the unseen rows may be in this category
            of_target = self.unseen + (1 - self.unseen) * share
            unseen = self.unseen / (of_target or 1.0)
            target_rows = round(of_target * self.target_rows)
        return replace(
            self,
            weights=_with_mean_one(weights),
            unseen=unseen,
            target_rows=target_rows,
            target_noise=self.target_noise / share,
            unseen_in=None,
        )

    def _units(self, sample: CalibrationSample, laws: RankLaws) -> WeightedUnits | None:
        """Return the units of several rows, unless each row is to be its own."""
        codes = _blocks(self.weights, sample.groups) if laws.serial else laws.clusters
        if codes is None:
            return None
        units = WeightedUnits(codes, self.weights)
        return None if units.are_too_few and not laws.estimate else units

    def _weigh(
        self, sample: CalibrationSample, laws: RankLaws
    ) -> tuple[RankLaws, EstimatedUnitLaws]:
        """Return the laws of the weighted ranks, and the units that compute them.

        The variance has three parts: the design effect that the weighted units show, any
        more that the dependence implies, and the noise of the target sample.
        """
        if (self, laws) in sample.cache:
            return sample.cache[self, laws]
        n, miss_rate, order = sample.n, 1 - sample.level, sample.combined_descending
        rows = WeightedRows(self.weights)
        units = self._units(sample, laws) or rows
        by_rows, assumed = rows.design_effect(order, miss_rate), 0.0
        effect = shown = by_rows if units is rows else units.design_effect(order, miss_rate)
        if laws.serial or not laws.estimate:
            # More is known of the dependence than the units show. Its share of the variance
            # is least where the weights do not follow it, and is never taken for less.
            assumed = float(laws.effects.mean())
            effect = max(shown, by_rows + assumed - 1)
        noise = n * self.target_noise * laws.design_effect  # target rows depend alike
        other: WeightedUnits = rows
        if effect + noise > 2 * shown:
            # A few units that show under half of the variance cannot be widened to the
            # rest without distorting the law. The many rows can.
            units, other, shown = rows, units, by_rows
        unit_laws = EstimatedUnitLaws(
            sample=sample,
            units=units,
            other=None if other is units else other,
            lightest=assumed,
            inflation=(effect + noise) / shown,
            unseen=(
                n * self.unseen / max(1 - self.unseen, 1 / self.target_rows),
                self.unseen * self.target_rows,
            ),
        )
        reported = effect if laws.design_effect > 1 else rows.kish_effect
        weighted = replace(
            laws.approximate(effect + noise),
            kind="estimated",
            offset=0.0,
            law_of_rank=unit_laws.law,
            planned_law=unit_laws.planned_law,
            estimate=DesignEffect(reported, 1.0, np.array([effect + noise])),
        )
        sample.cache[self, laws] = weighted, unit_laws
        return weighted, unit_laws

    def weighted(self, sample: CalibrationSample, laws: RankLaws) -> RankLaws:
        return self._weigh(sample, laws)[0]

    def law(
        self, sample: CalibrationSample, laws: RankLaws, ranked: RankedThreshold
    ) -> CoverageLaw:
        (weighted, unit_laws), goal = self._weigh(sample, laws), ranked.chosen_for
        if goal and goal.guarantee == "pac" and not laws.decoupling:
            return unit_laws.law_after_selection(ranked.rank, goal.level, goal.risk)
        return weighted.unshifted_law(ranked.rank)

    def choose_threshold(
        self, sample: CalibrationSample, laws: RankLaws, goal: CoverageGoal
    ) -> RankedThreshold:
        return FittedShift().choose_threshold(sample, self.weighted(sample, laws), goal)

    def rows_needed(
        self, sample: CalibrationSample, laws: RankLaws, goal: CoverageGoal, spare: int
    ) -> int | str | None:
        rows = goal.fewest_rows(self.weighted(sample, laws), RankLaws.unshifted_law, spare)
        if self.unseen and (rows is None or self.unseen > 1 - goal.level):
            return (
                f"{100 * self.unseen:.3g}% of the target rows lie beyond the calibration "
                "rows, or in gaps between them. Add labelled rows that resemble those "
                "target rows."
            )
        return rows


def _blocks(weights: Floats, periods: Ints | None) -> Ints:
    """Return the block of each row of a series: whole periods, of like total weight."""
    if periods is None:
        return equal_blocks(weights, _BLOCKS, by_middle=True)
    return equal_blocks(np.bincount(periods, weights), _BLOCKS, by_middle=True)[periods]


def _with_mean_one(weights: Floats) -> Floats:
    if weights.min() < 0 or not weights.max() > 0:
        raise ValueError(
            "Covariate-shift weights must not be negative, and at least one calibration "
            "row needs a positive weight (in each category, if you use categories). Check "
            "the weights."
        )
    return weights / weights.mean()


def _overlap_warnings(n: int, effective: float, unseen: float) -> tuple[Warning, ...]:
    """Return a warning if the `effective` size of n rows is small, or much is unseen."""
    if effective >= _LEAST_EFFECTIVE * n and unseen <= _MOST_UNSEEN + _ROWS_BY_CHANCE / n:
        return ()
    message = (
        f"Poor overlap between calibration and target rows: after weighting, the {n} "
        f"calibration rows are worth {effective:.0f} unweighted rows, and {unseen:.0%} of "
        "the target lies beyond the calibration rows. The stated risk is rough. Add "
        "labelled rows that resemble the target rows. A feature that merely reveals which "
        "set a row is from also causes this warning, so drop dates and ids, and round "
        "amounts that repeat exactly."
    )
    return (AssumptionWarning(message),)


def _gap_warnings(gap: float) -> tuple[Warning, ...]:
    """Return a warning if the weights leave a `gap` between the two sets."""
    if not gap:
        return ()
    message = (
        "The learned weights leave calibration and target rows apart: after weighting, the "
        "mean of a feature, or of a product of features, still differs between the two "
        f"sets by {gap:.2f} standard deviations. If the errors depend on that feature, the "
        "risk is higher than stated. Pass a classifier that can learn how the two sets "
        "differ, pass known weights, or add labelled rows that resemble the target rows."
    )
    return (AssumptionWarning(message),)
