"""The bounds of a table that was fitted in format 3, which a stored model keeps.

Nothing here is fitted any more. That release scaled every error by the size of its series'
forecasts, and gave each class of series, by size, a quantile of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._storage._codec import stored
from .._types import Floats, Ints, Mask
from ..assumptions._rank_laws import CoverageGoal
from ..scores._interval_rule import outward_scores, uncrossed
from ._layout import ForecastRows, Origins, means_by
from ._next_cutoffs import fit_windows
from ._scale import RowScale
from ._scored import (
    ROUNDING,
    Thresholds,
    origins_needed,
    with_margin,
)
from ._table import TableSettings

#: A forecast counts as this share of its series' size larger, so that 0 has a logarithm.
_SIZE_FLOOR = 0.1


@stored("scale prior")
class ScalePrior(NamedTuple):
    """The absolute error to expect before looking at a series' own errors.

    A series' *size* is its mean |forecast|, and a row's *relative size* r is its own
    |forecast| over that, plus `_SIZE_FLOOR`. The expected error is
    ``exp(profile(step) + curve(log size)) * r ** power``.
    """

    steps: Ints  #: (steps,)
    profile: Floats  #: (steps,) the logarithm of the relative error at each
    power: float
    largest_relative_size: float  #: that `power` rests on: the 99% quantile
    log_sizes: Floats  #: (knots,) of the curve; beyond the last it has a slope of 1
    log_errors: Floats  #: (knots,) the curve's values
    smallest_size: float  #: that of a series whose forecasts are all 0
    variance: float  #: of the series' log mean errors around the curve

    def expected(self, rows: ForecastRows, sizes: Floats) -> Floats:
        """Return each row's expected error; `sizes` has shape (series,)."""
        sizes = np.maximum(sizes, self.smallest_size)
        log_size = np.log(sizes)
        beyond = np.maximum(log_size - self.log_sizes[-1], 0)
        level = np.exp(np.interp(log_size, self.log_sizes, self.log_errors) + beyond)
        every_step = np.arange(rows.step.max() + 1)
        expected = np.exp(np.interp(every_step, self.steps, self.profile))[rows.step]
        expected *= level[rows.series]
        relative = np.abs(rows.forecast) / sizes[rows.series] + _SIZE_FLOOR
        largest = self.largest_relative_size
        growth, far = relative**self.power, np.flatnonzero(relative > largest)
        # Beyond the forecasts seen, errors grow as they do from small series to large.
        slope = (self.log_errors[-1] - self.log_errors[0]) / (np.ptp(self.log_sizes) or 1)
        growth[far] *= (relative[far] / largest) ** max(min(slope, 1) - self.power, 0)
        # A larger forecast adds no more than its own size to twice the usual error.
        expected *= np.minimum(growth, np.abs(rows.forecast) / expected + 2, out=growth)
        return expected


@stored("shrinkage scale")
class ShrinkageScale(NamedTuple):
    """The scale for the next cutoff. The last entry of each array is for new series."""

    prior: ScalePrior
    factors: Floats  #: (series + 1,) with the common level in them
    exponents: Floats  #: (series + 1,) see `RowScale`
    slopes: Floats  #: (series + 1,) of log error on log step, beyond the prior's profile

    def of(self, rows: ForecastRows, positions: Ints, sizes: Floats) -> RowScale:
        """Return the scale of new rows.

        For each of their series, `positions` has its code in the history, or -1 if it is
        new, and `sizes` has its mean |forecast|.
        """
        scale = self.prior.expected(rows, sizes) * self.factors[positions][rows.series]
        log_steps = np.log(rows.step) - np.log(self.prior.steps).mean()
        scale *= np.exp(self.slopes[positions][rows.series] * log_steps)
        return RowScale(scale, self.exponents[positions][rows.series])


@stored("scored history")
class ClassedHistory(NamedTuple):
    """What is kept of a history. Arrays by series or class end with an entry for new ones.

    The scores are those of all known rows, or if these are many, of some whole series.
    """

    settings: TableSettings
    steps: Ints  #: (steps,) those at which a true value is known
    origins: Origins
    sizes: Floats  #: (series + 1,) the mean |forecast|
    classes: Ints  #: (series + 1,) -1 for a series without a known row
    class_weights: Floats  #: (classes + 1,) of a class's quantile; the pooled one has 1
    scale: ShrinkageScale | None  #: None if no forecast has had an error
    scores: Floats  #: (scores,) signed
    score_origins: Ints  #: (scores,)
    score_classes: Ints  #: (scores,)

    def _class_quantiles(self, scores: Floats, level: float) -> Floats:
        """Return each class's quantile of `scores`, shrunk towards the pooled quantile.

        With the class's weight w, that is ``pooled + (own - pooled) * w / (1 + w)``. Beyond
        the outer deciles a quantile rests on fewer scores, and w falls in proportion.
        """
        counts = np.bincount(self.score_classes, minlength=self.class_weights.size)
        rank = min(int(level * scores.size), scores.size - 1)
        pooled = np.partition(scores, rank)[rank]
        # With the classes set this far apart, one sort orders the scores within each.
        apart = np.ptp(scores) + 1
        ordered = np.sort(scores + apart * self.score_classes)
        ranks = np.cumsum(counts) - counts + (level * counts).astype(np.intp)
        own = ordered[np.minimum(ranks, scores.size - 1)] - apart * np.arange(counts.size)
        weights = self.class_weights * min(10 * level, 10 * (1 - level), 1)
        return pooled + (own - pooled) * weights / (1 + weights)

    def thresholds(self, goal: CoverageGoal) -> Thresholds:
        """Return the thresholds for the goal; infinite if the history is too short."""
        values, tails = np.full((2, self.class_weights.size), np.inf), self.settings.tails
        if origins_needed(self, goal):
            return Thresholds(values)
        excess = np.full(self.scores.size, -np.inf)
        for sides, scores, level in outward_scores(self.scores, tails, goal.level):
            values[sides] = quantiles = self._class_quantiles(scores, level)
            excess = np.maximum(excess, scores - quantiles[self.score_classes])
        if self.scale is None:
            return Thresholds(values)
        windows = fit_windows(
            excess,
            self.score_origins,
            self.origins,
            goal,
            window=self.settings.window,
            steps=self.steps.size,
            correlation=None,
        )
        return with_margin(values, windows, goal, tails)

    def unsupported(self, rows: ForecastRows, positions: Ints) -> Mask:
        """Return the rows that the history says nothing of; `positions` as in `bounds`."""
        beyond = rows.step > self.steps.max(initial=0)
        if self.scale is None:  # only a series that goes on as it was stays without errors
            beyond |= self.classes[positions][rows.series] < 0
            beyond |= (self.sizes[positions][rows.series] == 0) & (rows.forecast != 0)
        return beyond

    def bounds(
        self, rows: ForecastRows, positions: Ints, goals: Sequence[CoverageGoal]
    ) -> Floats:
        """Return the lower and upper bounds, of shape (2, goals, rows).

        For each series of `rows`, `positions` has its code in the history, or -1.
        """
        magnitudes, before = np.abs(rows.forecast), self.sizes[positions]
        now = means_by(rows.series, np.nan_to_num(magnitudes), positions.size)
        # A series that was forecast at 0 throughout, and now is not, counts as new.
        is_new = (self.classes[positions] < 0) | ((before == 0) & (now > 0))
        positions = np.where(is_new, -1, positions)
        thresholds = np.stack([self.thresholds(goal).values for goal in goals], axis=1)
        distances = thresholds.take(self.classes[positions][rows.series], axis=2)
        if self.scale is not None:
            scale = self.scale.of(rows, positions, np.where(is_new, now, before))
            distances = scale.residuals(distances)
        distances[..., self.unsupported(rows, positions)] = np.inf
        distances += ROUNDING * magnitudes
        return uncrossed(rows.forecast + np.reshape([-1, 1], (2, 1, 1)) * distances)
