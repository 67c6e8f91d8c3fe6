"""The residuals that a `Drifting` model keeps, with their moving location and scale."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data._categories import extend_index
from .._data._labels import Groups, canonical
from .._data._rows import PredictedRows, Prediction
from .._stats._design_effect import design_effect
from .._stats._time_series import discounted_sums
from .._storage._codec import stored
from .._types import Floats, Ints, Label, Mask
from ..scores._interval_rule import IntervalRule
from ..scores._residuals import split_outputs
from ..scores._support import Support
from ._distribution import EmpiricalCdfs
from ._local import KeptRows, centre_of
from ._past_residuals import Estimate, PastResiduals, by_local_model
from ._thresholds import Thresholds
from ._transform import ResidualTransform

#: The moving averages to choose from, by their half-lives in periods.
_HALF_LIVES = (np.inf, 100, 30, 10, 3)
#: Enough periods are kept to show a tail of 0.001, within a bound on the stored rows; but
#: never fewer than a moving scale takes.
_MAX_PERIODS, _MAX_ROWS, _MIN_PERIODS = 1100, 500_000, 30
#: A moving average counts once this many rows are in it.
_MIN_ROWS_AVERAGED = 5
#: A category with fewer residuals than this takes the distribution of all categories'.
_MIN_ROWS_FOR_OWN_CDF = 200
#: Fewer periods than this cannot show how alike their rows are, and count as one row each.
_MIN_PERIODS_FOR_DESIGN_EFFECT = 20
#: No scale falls under this share of its category's mean, so a calm spell can end.
_MIN_SCALE = 0.02
#: Updates are merged only once this many have come, which keeps each of them cheap.
_MAX_PENDING = 256
#: The period of a row that came without one, and so is a period by itself.
_OWN_PERIOD = -1
_NO_TOTAL_UNDER_DRIFT = (
    "Under Drifting the errors may be correlated in any way, so a total has no "
    "distribution. Predict the total as a series of its own, or use dependence=Mixing() if "
    "the errors are stationary. For a table of forecasts, use "
    "ForecastIntervals(sum_by=...)."
)


@stored("residual batch", build="restored")
class _Batch(NamedTuple):
    """The residuals of n rows, oldest first."""

    residuals: Floats  #: (n, outputs)
    censored: Mask  #: (n, outputs)
    codes: Ints  #: (n,) the index of each row's category
    periods: Ints  #: (n,) a number that the rows of one period share, in any batch
    centres: Floats  #: (n, outputs) the `centre_of` each prediction
    y: Floats  #: (n, outputs)

    @classmethod
    def restored(
        cls,
        residuals: Floats,
        censored: Mask,
        codes: Ints,
        periods: Ints,
        centres: Floats | None = None,
        y: Floats | None = None,
    ) -> _Batch:
        """Return a stored batch. Format 3 had no centres and no y, which are then NaN."""
        if centres is None or y is None:
            centres = y = np.full(residuals.shape, np.nan)
        return cls(residuals, censored, codes, periods, centres, y)

    def take(self, rows: Ints) -> _Batch:
        """Return these rows."""
        return _Batch._make(field[rows] for field in self)

    def ages(self) -> Ints:
        """Return how many later periods each row's category has, of shape (n,)."""
        order = np.argsort(self.codes, kind="stable")
        codes, periods = self.codes[order], self.periods[order]
        begins = (np.diff(codes, prepend=-1) != 0) | (np.diff(periods, prepend=0) != 0)
        steps = np.cumsum(begins | (periods == _OWN_PERIOD))
        ages = np.empty_like(steps)
        ages[order] = steps[np.searchsorted(codes, codes, side="right") - 1] - steps
        return ages


def _period_hashes(groups: Groups) -> Ints:
    texts = (str(canonical(label)).encode() for label in groups.labels.tolist())
    return np.array([zlib.crc32(text) for text in texts])[groups.codes]


def _moving_averages(
    values: Floats, codes: Ints, ages: Ints, delay: int
) -> Iterator[Floats]:
    """Yield the values' exponentially weighted moving averages, for each half-life.

    The arguments have the shape (n,), and each result (categories, ages + 1). Entry (c, a)
    is the forecast for category c at age a. It is the mean over that category's rows of age
    a + delay or more, which were known by then, with weights in proportion to
    2 ** (-age / half_life). The last column is the forecast for new rows, from all rows.
    An entry with too few rows is NaN.
    """
    shape = _, n_periods = codes.max() + 1, ages.max() + 1
    cells = np.ravel_multi_index((codes, n_periods - 1 - ages), shape)
    by_cell = [np.bincount(cells, each, np.prod(shape)) for each in (values, None)]
    totals = np.array(by_cell, dtype=float).reshape(2, *shape)  # sums, and counts
    last_known = np.append(n_periods - 1 - delay - np.arange(n_periods), n_periods - 1)
    rows_known = totals[1].cumsum(axis=1)[:, last_known.clip(0)]
    enough = (rows_known >= _MIN_ROWS_AVERAGED) & (last_known >= 0)
    for half_life in _HALF_LIVES:
        sums, counts = discounted_sums(totals, half_life)[..., last_known.clip(0)]
        yield np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=enough)


def _moving_location(values: Floats, codes: Ints, ages: Ints, delay: int) -> Floats:
    """Return zeros or one of the `_moving_averages`: that of least absolute error."""
    tables = [np.nan_to_num(each) for each in _moving_averages(values, codes, ages, delay)]
    return min(
        [np.zeros_like(tables[0]), *tables],
        key=lambda table: np.abs(values - table[codes, ages]).sum(),
    )


def _moving_scale(sizes: Floats, codes: Ints, ages: Ints, delay: int) -> Floats:
    """Return the one of the `_moving_averages` that forecasts the sizes best.

    The loss is size / scale + log(scale), the negative log-likelihood of an exponential
    size. Its mean is least at the true mean size, whatever the distribution.
    """
    averages = list(_moving_averages(sizes, codes, ages, delay))
    tables = [np.maximum(each, _MIN_SCALE * averages[0][:, -1:]) for each in averages]
    usable = tables[0][codes, ages] > 0

    def loss(table: Floats) -> float:
        scale = table[codes, ages][usable]
        return float(np.sum(sizes[usable] / scale + np.log(scale)))

    return min(tables, key=loss)


def _effective_size(residuals: Floats, periods: Ints) -> float:
    """Return n over the design effect of the residuals' signs about their median."""
    n_periods, signs = np.unique(periods).size, np.sign(residuals - np.median(residuals))
    if n_periods < _MIN_PERIODS_FOR_DESIGN_EFFECT or not signs.any():
        return n_periods
    effect = design_effect(signs - signs.mean(), periods, variance=float(np.mean(signs**2)))
    return residuals.size / max(effect, 1)


@stored("recent residuals")
@dataclass(eq=False)
class RecentResiduals(PastResiduals):
    """The residuals of each category's last periods.

    Each residual r becomes (r - loc) / scale, with the location and the scale that earlier
    periods would have forecast for it. New rows get the empirical distribution of those
    ratios, at the present location and scale. This is filtered historical simulation
    (Barone-Adesi, Giannopoulos and Vosper, 1999), with moving averages as the filter.

    Attributes
    ----------
    category_index : dict
        The index of each category that has had rows.
    delay : int
        The periods that a true value takes to arrive.
    n_periods : int
        How many periods of each category are kept.
    batches : tuple of _Batch
        The rows that are kept, and then those of each update since the last merge.
    singles : tuple of (prediction, y)
        Single plain rows, which came after those batches.
    """

    category_index: dict[Label, int]
    delay: int
    n_periods: int
    batches: tuple[_Batch, ...] = ()
    singles: tuple[tuple[float, float], ...] = ()

    def _with_batch(self, batch: _Batch, y: Floats) -> RecentResiduals:
        pairs = zip(self.transforms, y.reshape(len(y), -1).T, strict=True)
        transforms = [t._replace(support=t.support.updated(values)) for t, values in pairs]
        batches = *self.batches, batch
        return replace(self, transforms=transforms, batches=batches, singles=())

    def _without_singles(self) -> RecentResiduals:
        """Return the same residuals, with any single rows as one more batch."""
        if not self.singles:
            return self
        point, y = np.array(self.singles).T
        rows = PredictedRows(Prediction(point, point, point), y)
        return self._with_batch(self._batch_of(rows, np.zeros(y.size, np.intp)), y)

    def _batch_of(self, rows: PredictedRows, codes: Ints) -> _Batch:
        pairs = list(zip(self.transforms, split_outputs(rows), strict=True))
        residuals = np.column_stack([t.residuals(*output) for t, output in pairs])
        censored = np.column_stack([t.is_censored(*output) for t, output in pairs])
        values = [np.column_stack([each]) for each in (centre_of(rows.prediction), rows.y)]
        if rows.groups is None:
            periods = np.full(codes.size, _OWN_PERIOD)
            return _Batch(residuals, censored, codes, periods, *values)
        batch = _Batch(residuals, censored, codes, _period_hashes(rows.groups), *values)
        return batch.take(np.argsort(rows.groups.codes, kind="stable"))

    def merged(self) -> RecentResiduals:
        """Return the residuals as one batch, without those that are too old."""
        recent = self._without_singles()
        batch = _Batch(*map(np.concatenate, zip(*recent.batches, strict=True)))
        kept = np.flatnonzero(batch.ages() < self.n_periods)
        return replace(recent, batches=(batch.take(kept),))

    for_storage = merged

    def updated(self, rows: PredictedRows) -> RecentResiduals:
        index, codes = extend_index(self.category_index, rows.categories, len(rows.y))
        recent = self._without_singles()._with_batch(self._batch_of(rows, codes), rows.y)
        recent.category_index = index
        pending_rows = sum(each.codes.size for each in recent.batches[1:])
        is_due = len(recent.batches) > _MAX_PENDING or pending_rows > _MAX_ROWS
        return recent.merged() if is_due else recent

    def updated_by_one(self, point: float, y: float) -> RecentResiduals:
        recent = RecentResiduals(  # `replace` would take several times as long
            self.transforms,
            self.category_index,
            self.delay,
            self.n_periods,
            self.batches,
            (*self.singles, (point, y)),
        )
        return recent if len(self.singles) < _MAX_PENDING else recent.merged()

    def for_new_model(self) -> RecentResiduals:
        """Return the residuals less their moving location: the old model's bias."""
        recent = self.merged()
        (batch,) = recent.batches
        ages = batch.ages()

        def bias_of(values: Floats) -> Floats:
            table = _moving_location(np.nan_to_num(values), batch.codes, ages, self.delay)
            loc = table[batch.codes, ages]
            # The first rows had no forecast, and take the present one.
            return np.where(loc == 0, table[batch.codes, -1], loc)

        errors = batch.y - batch.centres
        batch = batch._replace(
            residuals=batch.residuals - np.apply_along_axis(bias_of, 0, batch.residuals),
            centres=batch.centres + np.apply_along_axis(bias_of, 0, errors),
        )
        return replace(recent, batches=(batch,))

    def why_no_distributions(self, thresholds: Thresholds) -> None:
        return None

    def _estimate(self, thresholds: Sequence[Thresholds]) -> list[Estimate]:
        recent = self.merged()
        return [recent._of_output(j) for j in range(len(self.transforms))]

    def _of_output(self, output: int) -> Estimate:
        """Return a distribution of all the rows, and one for each large category."""
        (batch,), transform = self.batches, self.transforms[output]
        values, codes, ages = batch.residuals[:, output], batch.codes, batch.ages()
        censored, local_model = batch.censored[:, output], None
        y = batch.y[:, output]
        centres = batch.centres[:, output]
        support = transform.support
        if not np.isnan(y).any():  # what y can take is that of these rows, as it is now
            support = Support.infer(y, centres, support.y_range)
            transform = transform._replace(support=support)
        if support.masses:
            local_model, transform, prediction = by_local_model(
                KeptRows(centres, y), support, codes, min_rows=_MIN_ROWS_FOR_OWN_CDF
            )
            values = transform.residuals(prediction, y, codes)
            censored = np.zeros_like(censored)
        loc = _moving_location(values, codes, ages, self.delay)
        centred = values - loc[codes, ages]
        scale = _moving_scale(np.abs(centred), codes, ages, self.delay)

        def cdf_of(residuals: Floats, rows: Ints) -> EmpiricalCdfs:
            size = _effective_size(residuals, ages[rows])
            return EmpiricalCdfs.of_sample(residuals, censored[rows], effective_size=size)

        def cdf_of_ratios(rows: Ints) -> EmpiricalCdfs:
            return cdf_of(centred[rows] / scale[codes[rows], ages[rows]], rows)

        usable = np.flatnonzero(scale[codes, ages] > 0)
        if not usable.size:  # no scale is known yet, or all are 0
            unscaled = dict.fromkeys([*self.category_index, None], (0, 0.0, 1.0, -1))
            pooled = cdf_of(values, np.arange(values.size))
            return Estimate(transform, pooled, unscaled, _NO_TOTAL_UNDER_DRIFT, local_model)
        cdfs = [cdf_of_ratios(usable)]
        table: dict[Label, tuple[int, float, float, int]] = {
            None: (0, 0.0, float(np.nanmedian(scale[:, -1])), -1)
        }
        ends = np.bincount(codes[usable], minlength=len(scale)).cumsum()
        members = np.split(usable[np.argsort(codes[usable], kind="stable")], ends[:-1])
        for (label, code), own in zip(self.category_index.items(), members, strict=True):
            has_own = label is not None and own.size >= _MIN_ROWS_FOR_OWN_CDF
            if has_own:
                cdfs.append(cdf_of_ratios(own))
            if not np.isnan(scale[code, -1]):
                index = len(cdfs) - 1 if has_own else 0
                table[label] = index, loc[code, -1], scale[code, -1], code
        every = EmpiricalCdfs.concatenate(cdfs)
        return Estimate(transform, every, table, _NO_TOTAL_UNDER_DRIFT, local_model)


def recent_residuals(
    rule: IntervalRule, rows: PredictedRows, delay: int
) -> RecentResiduals:
    """Return the residuals that a tracked threshold keeps of its calibration rows."""
    transforms = [ResidualTransform.infer(rule, *output) for output in split_outputs(rows)]
    per_period: float = len(rows.categories.labels)
    if rows.groups:
        per_period = len(rows.y) / len(rows.groups.labels)
    n_periods = int(np.clip(_MAX_ROWS / per_period, _MIN_PERIODS, _MAX_PERIODS))
    return RecentResiduals(transforms, {}, delay, n_periods + delay).updated(rows).merged()
