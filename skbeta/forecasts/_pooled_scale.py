"""The size of a residual to expect, before looking at its series' own: ``exp(x @ b + p)``.

``x @ b`` is one gamma regression for all series, on the logarithm of the series' level,
that of the forecast over it, and the features. The *profile* p is a power of the
step, plus an effect for each weekday and hour.
"""

from typing import NamedTuple

import numpy as np

from .._storage._codec import stored
from .._types import Floats, Mask
from ._layout import ForecastRows, averaging, find_runs
from ._regression import Columns, LinearPredictor, firm_threshold

#: The squared coefficient of variation of |error|; between the normal's and Laplace's.
ERROR_NOISE = 0.7
#: A forecast counts as this share of its series' level larger, so that 0 has a logarithm.
_OFFSET = 0.1
#: One residual is winsorised at this many times the mean of its series.
_LARGEST_RATIO = 8.0
#: The ridge penalties, in rows, of the slopes and of the features' effects.
_SLOPE_PENALTY, _FEATURE_PENALTY = 2.0, 2.0
#: The regression takes this many steps, and the profile one for every two. The first ones
#: regress logarithms, since Fisher scoring overshoots an effect that is far too small.
_ITERATIONS, _LOG_ITERATIONS = 8, 2
#: Before any data, errors grow with this power of the forecast over the level, and a
#: total's with this power of its number of periods.
_FORECAST_POWER, _LENGTH_POWER = 0.5, 0.75
#: The prior standard deviation of the profile's slope in log(step).
_SLOPE_SPREAD = 0.15
#: The candidates for the standard deviation of the seasons' effects.
_SEASON_SPREADS = (0.05, 0.1, 0.2, 0.4, 0.8)
#: Seasons must lower the deviance by this much, which chance does about one time in 40.
_SEASON_EVIDENCE = 4
#: With few series, their log means are taken to have this variance.
_PRIOR_VARIANCE = 0.5
#: The most that a high forecast adds to the scale, as a share of itself.
_FORECAST_SHARE = 0.5
#: Errors that add up along a path, or over a total, grow with this power of their number.
_WALK = 0.5


class Residuals(NamedTuple):
    """The residuals of a history, and what their sizes are regressed on."""

    rows: ForecastRows
    levels: Floats  #: (rows,) the held-out size of the series' values, for one period
    seasons: Floats  #: (times, columns) the indicators of each time
    signs: Floats  #: (rows,) 0 for a tie that reaches to both sides
    sizes: Floats  #: (rows,) their absolute values; for a tie, the mean of those
    in_units_of_y: bool  #: errors are; quantile residuals have no unit

    def take(self, rows: Mask | slice) -> "Residuals":
        """Return those of some of the rows."""
        own = {name: getattr(self, name)[rows] for name in ("levels", "signs", "sizes")}
        return self._replace(rows=self.rows.take(rows), **own)


def _regressors(rows: ForecastRows, levels: Floats) -> Columns:
    """Return the regression's columns; `levels`, of shape (rows,), are for one period."""
    ratio = np.log(
        (np.abs(rows.forecast) / (levels * rows.periods) + _OFFSET) / (1 + _OFFSET)
    )
    log_periods = np.broadcast_to(np.log(rows.periods), ratio.shape)
    numbers = [np.log(levels), log_periods, ratio, np.maximum(ratio, 0)]
    return Columns(numbers, rows.features, np.empty((rows.clock.size, 0)), rows.time)


def _log_steps(rows: ForecastRows) -> Floats:
    """Return the logarithm of each row's step; for a total, of the middle of its steps."""
    return np.log(np.maximum(rows.step - (rows.periods - 1) / 2, 1))


@stored("step profile")
class StepProfile(NamedTuple):
    """The logarithm of the relative size of the residuals, by step and by season."""

    step_range: Floats  #: (2,) the logarithms of the first and the last step seen
    slope: float  #: in the log step
    seasonal: Floats  #: (columns,) the effect of each of `Seasons.indicators`

    def of(self, rows: ForecastRows, seasons: Floats) -> Floats:
        """Return it for each row. Past the last step, errors grow at least as a walk's."""
        log_steps = _log_steps(rows)
        x = log_steps.clip(*self.step_range) - self.step_range.mean()
        beyond = max(self.slope, _WALK) * np.maximum(log_steps - self.step_range[1], 0)
        return self.slope * x + beyond + (seasons @ self.seasonal)[rows.time]


def _path_correlation(rows: ForecastRows, residuals: Floats) -> float:
    """Return the slope of each signed residual on the next of its series, within [0, 1].

    This regression is not biased on short series, as the sample autocorrelation is.
    """
    following = np.where(rows.series[1:] == rows.series[:-1], residuals[1:], 0)
    return float(np.clip(following @ residuals[:-1] / (following @ following or 1), 0, 1))


def _posterior(table: Floats, freedom: int, least_noise: float, repeats: float) -> Floats:
    """Return the posterior mean of the slope and of the seasons' effects.

    `table` has their columns and then the target, with so many degrees of `freedom`. Each
    row counts `repeats` times too much. The seasons' prior spread is the candidate with the
    highest marginal likelihood; without clear evidence, they have no effect.
    """
    moments, seasons = table.T @ table, table.shape[1] - 2
    fitted, _, rank, _ = np.linalg.lstsq(moments[:-1, :-1], moments[:-1, -1], rcond=1e-9)
    squares = moments[-1, -1] - fitted @ moments[:-1, -1]
    moments /= max(squares / max(freedom - rank, 1), least_noise) * repeats
    found = []
    for spread in (0, *_SEASON_SPREADS) if seasons else (0,):
        spreads = np.array([_SLOPE_SPREAD, *[spread] * seasons])
        precision = moments[:-1, :-1] * np.outer(spreads, spreads) + np.eye(spreads.size)
        gradient = moments[:-1, -1] * spreads
        effects = np.linalg.solve(precision, gradient)
        deviance = np.linalg.slogdet(precision)[1] - gradient @ effects
        found.append((deviance + _SEASON_EVIDENCE * (spread > 0), effects * spreads))
    best = min(found, key=lambda each: each[0])[1]
    if seasons and not best[1:].any():
        best[:1] = _posterior(table[:, [0, -1]], freedom, least_noise, repeats)
    return best


def _fit_profile(
    rows: ForecastRows,
    ratios: Floats,
    seasons: Floats,
    last: StepProfile,
    correlation: float,
) -> StepProfile:
    """Return the profile after one more step of a Bayesian regression.

    The `ratios`, of shape (rows,), are the sizes of the residuals over their scales so far.
    One date may be bad for all series, so the units are the log means of the *cells* of a
    cutoff and a time. Their noise is what their variance shows. Errors that add up along
    a path are correlated, and grow as the root of the step; so the prior slope is half
    the `correlation`. That tells a busy weekend from a hard step 6.
    """
    _, firsts, cell = np.unique(
        rows.cutoff * rows.clock.size + rows.time, return_index=True, return_inverse=True
    )
    cells, counts = rows.take(firsts), np.bincount(cell)
    # With one pseudo-observation, a cell of few rows has a logarithm and little leverage.
    logs = np.log((np.bincount(cell, ratios) + 1) / (counts + 1)) * (counts + 1) / counts
    x = _log_steps(cells) - last.step_range.mean()
    X = np.column_stack([x, seasons[cells.time]])
    target = logs + last.of(cells, seasons) - _WALK * correlation * x
    # Without each cutoff's own mean, a step that only some have reached compares fairly.
    path = np.unique(cells.cutoff, return_inverse=True)[1]
    path = path if path.size >= 2 * (path.max() + 1) else np.zeros_like(path)
    table, members = np.column_stack([X, target]), averaging(path, counts)
    table = (table - (members @ table)[path]) * np.sqrt(counts / counts.mean())[:, None]
    slope, *seasonal = _posterior(
        table,
        freedom=path.size - members.shape[0],
        least_noise=ERROR_NOISE / counts.mean(),
        # Cells of one date are much alike, so overlapping horizons count for less.
        repeats=path.size / np.unique(cells.time).size,
    ).tolist()
    slope += _WALK * correlation
    return StepProfile(last.step_range, slope, np.array(seasonal))


@stored("pooled scale")
class PooledScale(NamedTuple):
    """The fitted regression and profile."""

    regression: LinearPredictor
    profile: StepProfile
    in_units_of_y: bool
    correlation: float  #: of the signed residuals of successive rows

    def _correction(self, ratios: Floats, forecasts: Floats, logs: Floats) -> Floats:
        """Return what to add to the log scales of forecasts that lie over their level.

        All arrays have shape (rows,). Beyond the `ratios` seen, errors rise in proportion;
        far beyond, from the level on, as the slope in a narrow range may be noise. But a
        forecast that is too high adds no more than a share of its own size to the error.
        """
        highest = max(self.regression.ranges[2, 1], 0)
        fitted = self.regression.coefficients[3:5].sum() * np.minimum(ratios, highest)
        believed = firm_threshold(ratios, -np.inf, highest)
        growth = fitted + np.maximum(ratios - highest, 0)
        growth = np.where(ratios > highest, np.maximum(growth, believed), growth)
        most = np.log1p(_FORECAST_SHARE * forecasts * np.exp(fitted - logs))
        return np.minimum(growth, most) - fitted

    def of(self, rows: ForecastRows, levels: Floats, seasons: Floats) -> Floats:
        """Return the size of each row, given its level and the indicators of each time.

        Beyond the range seen, errors follow the level in proportion. They rise in
        proportion to a larger forecast or a longer total, and fall as the root of the
        length of a shorter one, which is the safe side in each case.
        """
        columns = _regressors(rows, levels)
        logs = self.regression.of(columns) + self.profile.of(rows, seasons)
        if self.in_units_of_y:
            log_level, log_periods, ratio, _ = columns.numbers
            levels_seen, periods_seen, *_ = self.regression.ranges
            logs += log_level - log_level.clip(*levels_seen)
            beyond = log_periods - log_periods.clip(*periods_seen)
            logs += np.maximum(beyond, _WALK * beyond)
            high = np.flatnonzero(ratio > 0)
            logs[high] += self._correction(
                ratio[high], np.abs(rows.forecast[high]), logs[high]
            )
        return np.exp(logs)


def _variance(log_means: Floats) -> float:
    """Return the variance of the series' log means; with few, it is near its prior."""
    squares = log_means.var() * log_means.size
    return float(squares + _PRIOR_VARIANCE) / max(log_means.size - 1, 1)


def fit_pooled_scale(residuals: Residuals) -> tuple[PooledScale, float]:
    """Return the pooled scale, and the variance of the series' log means over it.

    The regression is by Fisher scoring, with a free level for each series. The logarithms
    of those levels are regressed too, weighted by their variance as random effects are.
    """
    rows, levels, seasons, signs, sizes, in_units_of_y = residuals
    columns, series = _regressors(rows, levels), find_runs(rows.series).codes()
    X, members = columns.matrix(slice(None)), averaging(series, np.ones(series.size))
    between = members @ X
    within = X - between[series]
    prior, penalty = np.zeros(X.shape[1]), np.full(X.shape[1], _FEATURE_PENALTY)
    prior[1:4] = np.array([1, _LENGTH_POWER, _FORECAST_POWER]) * in_units_of_y
    penalty[0], penalty[1 : 1 + len(columns.numbers)] = 0, _SLOPE_PENALTY
    information = within.T @ within / ERROR_NOISE + np.diag(penalty)
    log_steps = _log_steps(rows)
    step_range = np.array([log_steps.min(), log_steps.max()])
    profile = StepProfile(step_range, 0.0, np.zeros(seasons.shape[1]))
    coefficients = prior

    def relative(largest: float = _LARGEST_RATIO) -> tuple[Floats, Floats]:
        """Return the log mean of each series over its scale, and each row over both."""
        ratios = sizes * np.exp(-X @ coefficients - profile.of(rows, seasons))
        means = members @ ratios
        ratios = np.minimum(ratios / means[series], largest)
        return np.log(means), ratios / (members @ ratios)[series]

    for iteration in range(_ITERATIONS):
        if iteration < _LOG_ITERATIONS:
            log_means, ratios = relative(largest=np.inf)
            working = np.log(ratios + _OFFSET)
        else:
            log_means, working = relative()
        weighted = between.T / _variance(log_means)
        gradient = within.T @ working / ERROR_NOISE + weighted @ log_means
        gradient -= penalty * (coefficients - prior)
        move = np.linalg.solve(information + weighted @ between, gradient)
        coefficients = coefficients + move
        if iteration % 2:
            _, ratios = relative()
            correlation = _path_correlation(rows, signs * ratios)
            profile = _fit_profile(rows, ratios, seasons, profile, correlation)
    log_means, _ = relative()
    coefficients[0] += log_means.mean()
    regression = LinearPredictor(coefficients, columns.ranges(slice(None)))
    pooled = PooledScale(regression, profile, in_units_of_y, correlation)
    return pooled, _variance(log_means)
