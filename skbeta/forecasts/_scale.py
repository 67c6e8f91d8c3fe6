"""A scale for each row, which makes the residuals of all series and steps comparable.

The scale of a row of series i is ``pooled * factor[i] * common``:

- The pooled scale is that of `_pooled_scale`.
- The factor is the series' own recent mean residual over it, shrunk towards 1 by empirical
  Bayes (Efron and Morris, 1975).
- The common level is the same for all series together.
"""

import math
from typing import NamedTuple

import numpy as np

from .._storage._codec import stored
from .._types import Floats, Ints, Mask
from ._held_out import HeldOut, Means, moving_averages
from ._layout import ForecastRows, Origins, means_by
from ._pooled_scale import ERROR_NOISE, PooledScale, Residuals, fit_pooled_scale
from ._regression import REGRESSION_ROWS

#: Scores are ``asinh(z / _ASINH_UNIT)``, which is like a logarithm for a large
#: standardised residual z, and is also defined at 0 and below.
_ASINH_UNIT = 0.5
#: The common level of a date is shrunk towards 1 by this many pseudo-observations.
_COMMON_PRIOR_ROWS = 10
#: The spread of the upper tail of log |error| at a known scale; between the normal
#: distribution's and Laplace's.
_TAIL_SPREAD = 0.65
#: The candidates for `_Shrinkage`, with the default first.
_HALF_LIVES = (12.0, 4.0, 40.0, 150.0, math.inf)
_NOISE_VARIANCES = (1.0, 0.3, 3.0, 10.0)
#: They are chosen by the pinball loss of this quantile.
_TUNING_LEVEL = 0.9
#: Under this effective number of origins, the common level is held at 1.
_ORIGINS_FOR_COMMON_LEVEL = 6


@stored("row scale")
class RowScale(NamedTuple):
    """The map between the residuals of some rows and their scores.

    With ``z = sign(residual) * (|residual| / scale) ** (1 / exponent)``, the score is
    ``asinh(z / _ASINH_UNIT)``. Adding to a large score thus multiplies the residual.
    """

    scale: Floats  #: (rows,)
    exponent: Floats  #: (rows,) 1 for a known scale; more gives heavier tails

    def take(self, rows: Ints | Mask | slice) -> "RowScale":
        """Return the scale of some of the rows."""
        return RowScale(self.scale[rows], self.exponent[rows])

    def scores(self, residuals: Floats) -> Floats:
        """Return the scores of signed residuals, of shape (rows,)."""
        z = np.copysign((np.abs(residuals) / self.scale) ** (1 / self.exponent), residuals)
        return np.arcsinh(z / _ASINH_UNIT, out=z)

    def residuals(self, scores: Floats) -> Floats:
        """Return the signed residuals that have these scores, of shape (..., rows)."""
        with np.errstate(over="ignore"):
            z = _ASINH_UNIT * np.sinh(scores)
            return np.copysign(self.scale * np.abs(z) ** self.exponent, z)


class _Shrinkage(NamedTuple):
    """How much a series' own residuals count, and for how many periods."""

    prior_variance: float  #: of the series' log factors
    #: The variance of the estimate of a log factor from one independent residual.
    noise_variance: float
    half_life: float
    common_half_life: float = math.inf  #: if infinite, the common level is 1

    def factors(self, means: Means) -> RowScale:
        """Return the factors and the exponents for these mean sizes of residuals.

        A log factor has the prior N(0, v), and log(mean) measures it with the variance
        ``noise_variance / size``. The posterior then has the mean ``w * log(mean)`` and the
        variance ``(1 - w) * v``, where ``w = size * v / (size * v + noise_variance)``. That
        variance adds to the spread of log |residual|, so the exponent is
        ``sqrt(1 + (1 - w) * v / _TAIL_SPREAD**2)``.
        """
        v, (mean, size) = self.prior_variance, means
        weight = size * v / (size * v + self.noise_variance)
        # A run of zeros counts as if one error had been three prior deviations lower.
        floor = math.exp(-3 * math.sqrt(v)) / (1 + size)
        variance = v * (1 - weight)
        factor = np.exp(weight * np.log(mean + floor))
        return RowScale(factor, np.sqrt(1 + variance / _TAIL_SPREAD**2))


class _Ratios:
    """The sizes of the residuals over their pooled scales, by series and by date.

    What all series share on a date is kept apart, so that one holiday does not inflate
    every factor.
    """

    def __init__(
        self, rows: ForecastRows, ratios: Floats, held_out: HeldOut, correlation: float
    ) -> None:
        self.held_out, self._correlation = held_out, correlation
        relative = ratios / means_by(rows.series, ratios)[rows.series].clip(min=1e-300)
        counts = np.bincount(rows.time, minlength=rows.clock.size)
        sums = np.bincount(rows.time, relative, minlength=rows.clock.size)
        common = (sums + _COMMON_PRIOR_ROWS) / (counts + _COMMON_PRIOR_ROWS)
        self._own, self._common = ratios / common[rows.time], common[counts > 0]
        self._by_time = common
        self._dates_before = np.cumsum(counts > 0)[held_out.cutoffs]
        self._means: dict[float, tuple[Means, Means]] = {}

    def own(self, half_life: float) -> tuple[Means, Means]:
        """Return each group's held-out mean, and each series' latest."""
        if half_life not in self._means:
            means = self.held_out.means(self._own, half_life, self._correlation)
            self._means[half_life] = means
        return self._means[half_life]

    def common(self, half_life: float) -> tuple[Floats, float]:
        """Return the recent level of all series at each group's cutoff, and now."""
        if math.isinf(half_life):
            return np.ones(self._dates_before.size), 1.0
        end = np.arange(self._common.size + 1)
        recent, _ = moving_averages(self._common, np.zeros_like(end), end, half_life)
        recent[0] = self._common[: int(self.held_out.horizon)].mean()
        return recent[self._dates_before], float(recent[-1])

    def by_origin(self, rows: ForecastRows, origins: Origins) -> Floats:
        """Return the common level of each origin's rows, of shape (origins,)."""
        return means_by(origins.of(rows), self._by_time[rows.time])

    def held_out_factors(self, shrinkage: _Shrinkage) -> RowScale:
        """Return each row's factor, with the common level in it, and its exponent."""
        factors, exponents = shrinkage.factors(self.own(shrinkage.half_life)[0])
        factors *= self.common(shrinkage.common_half_life)[0]
        return RowScale(factors[self.held_out.group], exponents[self.held_out.group])


def _tune(
    past: _Ratios, ratios: Floats, weights: Floats, variance: float, origins: Origins
) -> _Shrinkage:
    """Choose the shrinkage by one pass of coordinate descent.

    `ratios` are sizes of residuals over their pooled scales, and `weights` weigh their
    held-out pinball losses; both have shape (rows,). `variance` is that of the prior on log
    factors. A candidate must lower the loss by a share of 1 / paths, as less may be chance.
    """
    rank, logs = int(_TUNING_LEVEL * ratios.size), np.log(ratios + np.finfo(float).tiny)

    def loss(trial: _Shrinkage) -> float:
        factor, exponent = past.held_out_factors(trial)
        quantile = np.partition((logs - np.log(factor)) / exponent, rank)[rank]
        bound = factor * np.exp(exponent * quantile)
        pinball = (1 - _TUNING_LEVEL) * bound + np.maximum(ratios - bound, 0)
        return float(weights @ pinball)

    is_long = origins.effective_size >= _ORIGINS_FOR_COMMON_LEVEL
    best = _Shrinkage(variance, _NOISE_VARIANCES[0], _HALF_LIVES[0])
    least = loss(best)
    for name, candidates in (
        ("common_half_life", _HALF_LIVES[:-1] if is_long else ()),
        ("half_life", _HALF_LIVES[1:]),
        ("noise_variance", _NOISE_VARIANCES[1:]),
    ):
        for candidate in candidates:
            trial = best._replace(**{name: candidate})
            if (found := loss(trial)) < least * (1 - 1 / past.held_out.path_count):
                best, least = trial, found
    return best


@stored("forecast scale")
class Scale(NamedTuple):
    """The scale for the next cutoff. The last entry of each array is for new series."""

    pooled: PooledScale
    factors: Floats  #: (series + 1,) with the common level in them
    exponents: Floats  #: (series + 1,) see `RowScale`
    largest_residual: float  #: of the history
    largest_forecast: float

    def growth(self, rows: ForecastRows) -> Floats:
        """Return each forecast over the largest of the history, or 1 if that is more."""
        return np.maximum(np.abs(rows.forecast) / (self.largest_forecast or np.inf), 1)

    def capped(self, scale: Floats, rows: ForecastRows) -> Floats:
        """Return the rows' scales, with none over the largest residual that was seen.

        Effects multiply, so a rare mix of features could otherwise give any size.
        """
        return np.minimum(scale, self.largest_residual * self.growth(rows))

    def of(
        self, rows: ForecastRows, levels: Floats, seasons: Floats, positions: Ints
    ) -> RowScale:
        """Return the scale of new rows; `positions` has each series' code, or -1."""
        series = positions[rows.series]
        scale = self.pooled.of(rows, levels, seasons) * self.factors[series]
        return RowScale(self.capped(scale, rows), self.exponents[series])


class FittedScale(NamedTuple):
    """The scale for the next cutoff, and what the fit found of the history."""

    scale: Scale
    held_out: RowScale  #: of each row, from residuals that share no period with it
    origin_levels: Floats  #: (origins,) the common level of each


def fit_scale(
    residuals: Residuals,
    held_out: HeldOut,
    origins: Origins,
    sizes: Floats,
    flawless: Floats,
) -> FittedScale:
    """Fit the scale to the residuals of a history.

    `sizes` and `flawless` have shape (series + 1,). The first orders the series for a
    sample. The second counts the independent cutoffs of a series that never had an error,
    and so has no rows here.
    """
    rows = residuals.rows
    few = residuals.take(some := rows.subsample(sizes, REGRESSION_ROWS))
    pooled, variance = fit_pooled_scale(few)
    expected = pooled.of(rows, residuals.levels, residuals.seasons)
    ratios = residuals.sizes / expected
    # Sizes are correlated as the square of signed residuals, and lie two periods apart.
    correlation = pooled.correlation**4
    past = few_past = _Ratios(rows, ratios, held_out, correlation)
    if not isinstance(some, slice):
        few_past = _Ratios(few.rows, ratios[some], HeldOut(few.rows), correlation)
    # Part of the spread of the series' means is their own noise.
    noise = ERROR_NOISE * float(np.mean(1 / held_out.series_sizes(correlation)))
    variance *= variance / (variance + noise)
    # With these weights, a series' loss is in units of its own mean residual.
    weights = expected[some] / means_by(few.rows.series, few.sizes)[few.rows.series]
    shrinkage = _tune(few_past, ratios[some], weights, variance, origins)

    latest = np.array([np.zeros(flawless.size), flawless])
    latest[:, held_out.series] = past.own(shrinkage.half_life)[1]
    factors, exponents = shrinkage.factors(Means(*latest))
    factors *= past.common(shrinkage.common_half_life)[1]
    then = past.held_out_factors(shrinkage)
    largest = float(residuals.sizes.max()), float(np.abs(rows.forecast).max())
    scale = Scale(pooled, factors, exponents, *largest)
    then = then._replace(scale=scale.capped(then.scale * expected, rows))
    return FittedScale(scale, then, past.by_origin(rows, origins))
