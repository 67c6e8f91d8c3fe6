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
from ..scores._boosting import winsorized_gamma_loss
from ..scores._support import Support
from ._families import Centres, Errors, Family, NegativeBinomial, ZeroInflatedGamma
from ._layout import POOLED_ROWS, ForecastRows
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
#: An amount is winsorised at this many times its mean, and a count at this many times its
#: mean plus 1.
_LARGEST_RATIO, _LARGEST_COUNT = 3, 15
#: One forecast of a count departs from the usual only if it does with this much added.
_ROW_OFFSET = 4
#: However steady the past forecasts were, a log ratio this small is no departure.
_LEAST_DEPARTURE = 0.2
#: The largest departure of a history is about this many of their standard deviations.
_DEVIATIONS_SEEN = 3
#: The candidates for the ridge penalties, which are the inverses of prior variances: of the
#: slopes and the features' effects, and of the seasons' effects. The first is the default.
_PENALTIES = (4, 4), (4, 100), (4, 1e6), (400, 1e6)
#: The coefficients for the history's own rows are cross-fitted on this many blocks of time.
_BLOCKS = 5
#: The steps of Fisher scoring, which are damped to move no log mean by more than this.
_MOST_ITERATIONS, _LONGEST_MOVE, _TOLERANCE = 30, 3.0, 0.02

#: From the linear predictor and y to each row's log-likelihood, but for a constant; its
#: slope; and its Fisher information.
Likelihood = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]


@stored("series levels")
class Levels(NamedTuple):
    """What the recent values of some series say of them; the arrays have one shape."""

    mean: Floats  #: their size for one period, which is never 0
    share: Floats  #: of the values that are not zero, which is never 0 or 1
    doubt: Floats  #: 1 / (1 + their number), which the mean's relative variance follows

    def take(self, rows: Ints | Mask | slice) -> "Levels":
        """Return the levels at these positions."""
        return Levels(*(values[rows] for values in self))


def choose_family(y: Floats, support: Support) -> type[Family]:
    """Return the family for these true values, of shape (rows,)."""
    if np.mean(y < 0) > _RETURNS_SHARE or y.max() <= 0:
        return Errors
    if support.is_count and np.mean(y[y > 0] <= _SMALL_COUNT) >= _SMALL_SHARE:
        return NegativeBinomial
    return ZeroInflatedGamma if 0 in support.masses else Errors


def _winsorised(counts: Floats, means: Floats) -> Floats:
    return np.minimum(counts, _LARGEST_COUNT * (means + 1))


def _count_likelihood(log_means: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    means = np.exp(log_means)
    weights, kept = 1 / (1 + _COUNT_DISPERSION * means), _winsorised(y, means)
    logs = y * log_means + (y + 1 / _COUNT_DISPERSION) * np.log(weights)
    return logs, (kept - means) * weights, means * weights


def _gamma_likelihood(log_means: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    weights = (y > 0) / _GAMMA_DISPERSION
    losses, slopes = winsorized_gamma_loss(log_means, y, largest_ratio=_LARGEST_RATIO)
    return -losses * weights, slopes * weights, weights


def _logistic_likelihood(log_odds: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    chances = special.expit(log_odds)
    logs = special.log_expit(np.where(y > 0, log_odds, -log_odds))
    return logs, (y > 0) - chances, chances * (1 - chances)


class _Regression(NamedTuple):
    """A ridge-penalised generalised linear model, on the rows that it is fitted to."""

    X: Floats  #: (rows, columns)
    offset: Floats  #: (rows,)
    y: Floats  #: (rows,)
    likelihood: Likelihood

    def take(self, rows: Mask) -> "_Regression":
        """Return the regression on some of the rows."""
        return self._replace(X=self.X[rows], offset=self.offset[rows], y=self.y[rows])

    def at(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """Return what the `likelihood` gives at these coefficients."""
        return self.likelihood(self.offset + self.X @ coefficients, self.y)

    def solve(self, penalties: Floats, start: Floats) -> Floats:
        """Return the coefficients, by Fisher scoring."""
        X, coefficients = self.X, start
        for _ in range(_MOST_ITERATIONS):
            _, slope, information = self.at(coefficients)
            move = np.linalg.solve(
                (X.T * information) @ X + np.diag(penalties),
                X.T @ slope - penalties * coefficients,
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
    make its residuals look smaller than the next week's. For the same reason, one stormy
    Monday can look like an effect of Mondays. So the penalties rise for as long as that
    makes the blocks likelier when they are left out.
    """
    regression = _Regression(columns.matrix(some), offset[some], y[some], likelihood)
    (times, seasons), width = columns.seasons.shape, regression.X.shape[1]
    dates = np.cumsum(np.bincount(columns.time, minlength=times) > 0)
    blocks = np.maximum(dates - 1, 0) * _BLOCKS // dates[-1]
    masks = blocks[columns.time[some]] == np.arange(_BLOCKS)[:, None]
    folds = [(regression.take(~own), regression.take(own)) for own in masks]
    best, whole, fits = -np.inf, np.zeros(width), np.zeros((_BLOCKS, width))
    for others, seasonal in _PENALTIES if seasons else (_PENALTIES[0], _PENALTIES[-1]):
        penalties = np.repeat(
            [_PENALTIES[0][0], others, seasonal], [1, width - 1 - seasons, seasons]
        )
        trial = regression.solve(penalties, whole)
        trials = np.array([training.solve(penalties, trial) for training, _ in folds])
        found = sum(
            own.at(each)[0].sum() for (_, own), each in zip(folds, trials, strict=True)
        )
        if found <= best:
            break
        best, whole, fits = found, trial, trials
    ranges = columns.ranges(some)
    return LinearPredictor(whole, ranges), offset + columns.times(fits, blocks, ranges)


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


def _departures(
    rows: ForecastRows,
    levels: Levels,
    sizes: Floats,
    horizon: float,
    *,
    is_count: bool,
    row_range: Floats | None = None,
) -> list[Floats]:
    """Return how far each row, and each row's path, is forecast from what is usual.

    Both are log ratios, of shape (rows,). The usual forecast for one period is in `sizes`,
    of shape (series,). Both sides get an offset, so that noise in small values is no
    departure. In a path, a row counts only within the `row_range`, and steps that the path
    lacks of the `horizon` count as usual.
    """
    paths, usual = rows.paths(), sizes[rows.series]
    base = usual + _LARGE_OFFSET * levels.mean
    row_base = base + _ROW_OFFSET * is_count
    change = np.maximum(rows.forecast, 0) / rows.periods - usual
    relative = change / row_base
    kept = change if row_range is None else relative.clip(*np.expm1(row_range)) * row_base
    of_path = np.add.reduceat(kept, paths.firsts) / np.maximum(paths.lengths, horizon)
    of_path = of_path.repeat(paths.lengths) / (base + is_count)
    return [np.log1p(relative), np.log1p(of_path)]


@stored("mean regression")
class MeanRegression(NamedTuple):
    """The regressions for the rows of a table of counts or zeros."""

    log_mean: LinearPredictor
    log_odds: LinearPredictor | None  #: of a value that is not zero; counts need none
    horizon: float  #: the usual number of rows in a path
    departures_seen: Floats  #: (2, 2) the range of each of the history's `_departures`
    usual_chance: float  #: of a value that is not zero

    def belief(self, rows: ForecastRows, levels: Levels, sizes: Floats) -> Floats:
        """Return how far each forecast is believed: up to 1 in a rise, and -1 in a fall.

        The regression may have learned that forecasts vary by noise alone. But it knows
        nothing of a peak or a closure that is unlike any in the history. `sizes` are as
        for `_departures`.
        """
        departures = _departures(
            rows,
            levels,
            sizes,
            self.horizon,
            is_count=self.log_odds is None,
            row_range=self.departures_seen[0],
        )
        of_row, of_path = (
            firm_threshold(each, *seen) / np.where(each, np.abs(each), 1)
            for each, seen in zip(departures, self.departures_seen, strict=True)
        )
        return np.where(
            (of_row * of_path < 0) | (abs(of_row) > abs(of_path)), of_row, of_path
        )

    def noise(self, belief: Floats) -> Floats:
        """Return the factor by which each forecast may go further than it does."""
        return np.exp(np.sign(belief) * self.departures_seen[0, 1] / _DEVIATIONS_SEEN)

    def centres(
        self, rows: ForecastRows, levels: Levels, seasons: Floats, belief: Floats
    ) -> Centres:
        """Return the centres of new rows, given the `belief` in their forecasts."""
        columns, offset = _regressors(rows, levels, seasons, is_count=self.log_odds is None)
        points, chances = np.exp(offset + self.log_mean.of(columns)), np.ones(offset.size)
        if self.log_odds is not None:
            chances = special.expit(special.logit(levels.share) + self.log_odds.of(columns))
        means = points * chances
        factors = (np.maximum(rows.forecast, _SMALL_OFFSET * means) / means) ** np.abs(
            belief
        )
        # In a path that rises, a forecast of 0 is still noise.
        means *= np.where((belief > 0) & (rows.forecast <= 0), 1, factors)
        if self.log_odds is None:
            return Centres(means, chances, levels.doubt)
        chances = np.where(belief < 0, np.minimum(means / points, chances), chances)
        chances = np.maximum(chances, belief * self.usual_chance)
        return Centres(means / chances, chances, levels.doubt)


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
    few = rows.subsample(sizes, POOLED_ROWS)
    departures = _departures(
        rows.take(few), levels.take(few), sizes, horizon, is_count=is_count
    )
    seen = np.array(
        [
            [each.min(initial=-_LEAST_DEPARTURE), each.max(initial=_LEAST_DEPARTURE)]
            for each in departures
        ]
    )
    regression = MeanRegression(log_mean, log_odds, horizon, seen, float(np.mean(y > 0)))
    y = _winsorised(y, centres.point) if is_count else y
    return regression, kind.fitted_to(centres.take(some), y[some]), centres
