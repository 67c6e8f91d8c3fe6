"""The family of a table, and for counts and zeros, the regression for each row's mean.

A slow seller's forecast is mostly noise: it may be last week's 1 or 0. So its mean is
learned from the forecast, the series' own level, the season and the features, by one
generalised linear model for all series (McCullagh and Nelder, 1989). With no evidence
against the forecast, the mean is the forecast.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._storage._codec import stored
from .._types import Floats, Ints, Mask
from ..scores._support import Support
from ._families import Centres, Errors, Family, NegativeBinomial, ZeroInflatedGamma
from ._layout import ForecastRows
from ._regression import REGRESSION_ROWS, Columns, LinearPredictor, firm_threshold

#: Whole numbers are taken as counts if this share of the positive ones is this small.
_SMALL_SHARE, _SMALL_COUNT = 0.05, 3
#: Up to this share of the values may be negative, as returns are.
_RETURNS_SHARE = 0.01
#: A forecast counts as this share of the level larger, and a count's as this much larger
#: too, so that 0 has a logarithm.
_SMALL_OFFSET, _COUNT_OFFSET = 0.01, 0.3
#: A second column adds this share, and so makes little of what differs in small forecasts.
_LARGE_OFFSET = 0.25
#: Around a level of this many units, coefficients pass from those of small series to those
#: of large ones, whose forecasts hold less noise.
_LARGE_COUNT = 80
#: The rows are weighted as if their squared coefficient of variation were this: for counts,
#: beyond Poisson's; and for other values that are not zero.
_COUNT_DISPERSION, _GAMMA_DISPERSION = 0.025, 0.3
#: A value that is not a count is winsorised at this many times its mean.
_LARGEST_RATIO = 3
#: The ridge penalty of the coefficients: the inverse of their prior variance.
_PENALTY = 4.0
#: The coefficients for the history's own rows are cross-fitted on this many blocks of time.
_BLOCKS = 5
#: The steps of Fisher scoring, which are damped to move no log mean by more than this.
_MOST_ITERATIONS, _LONGEST_MOVE, _TOLERANCE = 30, 3.0, 0.02

#: From the linear predictor and y, to each row's score and its Fisher information.
Likelihood = Callable[[Floats, Floats], tuple[Floats, Floats]]


@stored("series levels")
class Levels(NamedTuple):
    """What the recent values of some series say of them; the arrays have one shape."""

    mean: Floats  #: their size for one period, which is never 0
    share: Floats  #: of the values that are not zero, which is never 0 or 1
    doubt: Floats  #: 1 / (1 + their number), which the mean's relative variance follows

    def take(self, rows: Ints) -> "Levels":
        """Return the levels at these positions."""
        return Levels(*(values[rows] for values in self))


def choose_family(y: Floats, support: Support) -> type[Family]:
    """Return the family for these true values, of shape (rows,)."""
    if np.mean(y < 0) > _RETURNS_SHARE or y.max() <= 0:
        return Errors
    if support.is_count and np.mean(y[y > 0] <= _SMALL_COUNT) >= _SMALL_SHARE:
        return NegativeBinomial
    return ZeroInflatedGamma if 0 in support.masses else Errors


def _count_likelihood(log_means: Floats, y: Floats) -> tuple[Floats, Floats]:
    means = np.exp(log_means)
    weights = 1 / (1 + _COUNT_DISPERSION * means)
    return (y - means) * weights, means * weights


def _gamma_likelihood(log_means: Floats, y: Floats) -> tuple[Floats, Floats]:
    weights = (y > 0) / _GAMMA_DISPERSION
    return (np.minimum(y * np.exp(-log_means), _LARGEST_RATIO) - 1) * weights, weights


def _logistic_likelihood(log_odds: Floats, y: Floats) -> tuple[Floats, Floats]:
    chances = special.expit(log_odds)
    return (y > 0) - chances, chances * (1 - chances)


def _fisher_scoring(
    X: Floats, offset: Floats, y: Floats, likelihood: Likelihood, start: Floats
) -> Floats:
    """Return the coefficients of a ridge-penalised generalised linear model."""
    coefficients, penalty = start, _PENALTY * np.eye(start.size)
    for _ in range(_MOST_ITERATIONS):
        score, information = likelihood(offset + X @ coefficients, y)
        move = np.linalg.solve(
            (X.T * information) @ X + penalty, X.T @ score - penalty @ coefficients
        )
        longest = np.abs(X @ move).max(initial=0)
        coefficients = coefficients + move / max(longest / _LONGEST_MOVE, 1)
        if longest < _TOLERANCE:
            break
    return coefficients


def _cross_fit(
    columns: Columns, offset: Floats, y: Floats, likelihood: Likelihood, some: Mask | slice
) -> tuple[LinearPredictor, Floats]:
    """Fit to `some` rows; also return each row's predictor from the other blocks of time.

    All series share a good or a bad week, so a mean that was fitted to that week would
    make its residuals look smaller than the next week's.
    """
    X, time, ranges = columns.matrix(some), columns.time[some], columns.ranges(some)
    held_out, offset, y = offset.copy(), offset[some], y[some]
    whole = _fisher_scoring(X, offset, y, likelihood, np.zeros(X.shape[1]))
    dates = np.cumsum(np.bincount(columns.time, minlength=len(columns.seasons)) > 0)
    blocks = np.maximum(dates - 1, 0) * _BLOCKS // dates[-1]
    fits = np.tile(whole, (_BLOCKS, 1))
    for block in np.unique(blocks):
        others = blocks[time] != block
        fits[block] = _fisher_scoring(
            X[others], offset[others], y[others], likelihood, whole
        )
    held_out += columns.times(fits, blocks, ranges)
    return LinearPredictor(whole, ranges), held_out


def _regressors(
    rows: ForecastRows, levels: Levels, seasons: Floats, *, is_count: bool
) -> tuple[Columns, Floats]:
    """Return the columns, and the offset that makes the log mean follow the forecast."""
    level, forecast = levels.mean * rows.periods, np.maximum(rows.forecast, 0)
    small = _SMALL_OFFSET * level + _COUNT_OFFSET * is_count
    ratio = np.log((forecast + small) / (level + small))
    numbers = [ratio, np.log((forecast / level + _LARGE_OFFSET) / (1 + _LARGE_OFFSET))]
    if is_count:
        largeness = level / (level + _LARGE_COUNT)
        numbers += [largeness, largeness * ratio]
    offset = np.log(level if is_count else level / levels.share) + ratio
    return Columns(numbers, rows.features, seasons, rows.time), offset


def _path_growth(
    rows: ForecastRows, sizes: Floats, horizon: float, *, is_count: bool
) -> tuple[Floats, Floats]:
    """Return how far each row's path is forecast over what is usual for its series.

    That is ``log(1 + (mean forecast - usual) / base)``, which comes with the base: the
    usual forecast, in `sizes` of shape (series,), and an offset. Steps that a path lacks
    of the `horizon` count as usual.
    """
    paths = rows.paths()
    change = np.abs(rows.forecast) / rows.periods - sizes[rows.series]
    change = np.add.reduceat(change, paths.firsts) / np.maximum(paths.lengths, horizon)
    base = sizes[rows.series[paths.firsts]] * (1 + _LARGE_OFFSET) + is_count
    growth = np.log1p(np.divide(change, base, out=np.zeros(base.size), where=base > 0))
    return growth.repeat(paths.lengths), base.repeat(paths.lengths)


@stored("mean regression")
class MeanRegression(NamedTuple):
    """The regressions for the rows of a table of counts or zeros."""

    log_mean: LinearPredictor
    log_odds: LinearPredictor | None  #: of a value that is not zero; counts need none
    horizon: float  #: the usual number of rows in a path
    growth_range: Floats  #: (2,) the least and the greatest `_path_growth` in the history

    def foreseen_levels(self, rows: ForecastRows, levels: Levels, sizes: Floats) -> Levels:
        """Return the rows' levels, moved where a path is unlike any in the history.

        The regression may have learned that forecasts vary by noise alone, but it knows
        nothing of a peak like this one. So beyond the range seen the forecast is believed.
        `sizes`, of shape (series,), are the usual forecasts for one period.
        """
        is_count = self.log_odds is None
        growth, base = _path_growth(rows, sizes, self.horizon, is_count=is_count)
        factors = np.exp(firm_threshold(growth, *self.growth_range))
        # A rise is added, since the level may have been all but 0.
        rise = np.maximum(factors - 1, 0) * base
        return levels._replace(mean=levels.mean * np.minimum(factors, 1) + rise)

    def centres(self, rows: ForecastRows, levels: Levels, seasons: Floats) -> Centres:
        """Return the centres of new rows."""
        columns, offset = _regressors(rows, levels, seasons, is_count=self.log_odds is None)
        means = chances = np.exp(offset + self.log_mean.of(columns))
        if self.log_odds is not None:
            chances = special.expit(special.logit(levels.share) + self.log_odds.of(columns))
        return Centres(means, chances, levels.doubt)


def fit_means(
    rows: ForecastRows, levels: Levels, seasons: Floats, sizes: Floats, *, is_count: bool
) -> tuple[MeanRegression, Family, Centres]:
    """Fit to a history; return the regressions, the family, and cross-fitted centres.

    `seasons` has the indicators of each time, and `sizes` each series' usual forecast.
    """
    columns, offset = _regressors(rows, levels, seasons, is_count=is_count)
    some, y = rows.subsample(sizes, REGRESSION_ROWS), np.maximum(rows.y, 0)
    likelihood = _count_likelihood if is_count else _gamma_likelihood
    log_mean, held_out = _cross_fit(columns, offset, y, likelihood, some)
    log_odds, centres = None, Centres(means := np.exp(held_out), means, levels.doubt)
    if not is_count:
        offset = special.logit(levels.share)
        log_odds, held_out = _cross_fit(columns, offset, y, _logistic_likelihood, some)
        centres = centres._replace(chance=special.expit(held_out))
    kind = NegativeBinomial if is_count else ZeroInflatedGamma
    horizon = float(np.median(rows.paths().lengths))
    growth, _ = _path_growth(rows, sizes, horizon, is_count=is_count)
    seen = np.array([growth.min(initial=0), growth.max(initial=0)])
    regression = MeanRegression(log_mean, log_odds, horizon, seen)
    return regression, kind.fitted_to(centres.take(some), y[some]), centres
