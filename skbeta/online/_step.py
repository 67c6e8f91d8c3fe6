"""The tracker's state, its step from one period to the next, and its thresholds.

A threshold is ``scale * exp(theta)``, or ``centre + scale * sinh(theta)`` for scores that
can be negative. The scale and the centre are mixtures of exponentially weighted moving
averages. They forecast the next score, as the scorecaster of conformal PID control does
(Angelopoulos, Candès and Tibshirani, 2023), and feedback on theta corrects what they miss.
The calibrated level has a `Controller`, and each miss rate of `GRID` a plain theta.

Shapes are given for m series; one series has no such axis. The constants are heuristics,
which benchmarks/tracking/ablation.py measures.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._storage._codec import stored
from .._types import Floats, Ints
from ._controller import Controller, Feedback, TrackerSettings
from ._ewma_mixture import (
    EwmaMixture,
    WeightLearning,
    as_list,
    constant_mixture,
    update_mixture,
)
from ._periods import Numbers, Period, namespace_of, select
from ._ties import Ties, above_minimum, is_long, towards_higher

#: The G miss rates that have a theta of their own.
GRID = [0.998, 0.99, 0.96, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.14, 0.1]
GRID += [0.07, 0.05, 0.04, 0.02, 0.008, 0.002]
_GRID_RATES = np.array(GRID)
_GRID_KNOTS = -np.log(GRID)
#: An average of the threshold over fewer rows than this is mostly noise.
RECENT_ROWS = 150
#: So many of a series' first periods make the baseline that its growth is measured from.
BASELINE_PERIODS = 30
#: A row counts for at most this many times the largest average: one absurd value does
#: little, and a real jump is still followed at fourfold a period.
_LARGEST_ROW = 8.0
#: No row counts for more than this, so that no run of values makes a scale overflow.
_HUGE = 1e250
#: A new series inherits a scale within this factor of its own first value.
_FIRST_GUESS = 4.0


class ScoreForecast(NamedTuple):
    """The first fields of a `TrackerState`, which a period's intervals were issued from."""

    scale: EwmaMixture
    centre: EwmaMixture
    threshold: Numbers
    grid: list[float] | Floats

    def flattened(self) -> Floats:
        """Return all but the mixtures' weights as one array, of shape (3 + 2K + G, m)."""
        scale, centre, threshold, grid = self
        values = [scale.value, centre.value, threshold]
        return np.concatenate([values, scale.averages, centre.averages, grid])


@stored("tracker state")
class TrackerState(NamedTuple):
    """The state of one series or of m. A field is a float or (m,), unless it says more."""

    scale: EwmaMixture
    centre: EwmaMixture
    threshold: Numbers  #: at the calibrated level, before the backstop
    grid: list[float] | Floats  #: (G, m): the thetas of `GRID`
    widening: Numbers  #: what the backstop adds to the threshold
    controller: Controller
    #: The forecasts whose true values are still to come, oldest first: (delay - 1, ...)
    #: flattened ones. The one-row path makes it a list, and appends whole ones.
    pending: Floats | list[ScoreForecast | Floats]
    ties: Ties
    scale_updates: Numbers  #: the periods that the scale has learned from
    mean_rows: Numbers  #: a moving average of the rows in a period
    max_rows: Numbers  #: the most rows in a recent period
    recent_threshold: Numbers  #: a moving average of the threshold
    #: The mean threshold and the scale at calibration, or else in the first periods.
    baseline_threshold: Numbers
    baseline_scale: Numbers

    @property
    def n_series(self) -> int:
        """The number of series."""
        return np.size(self.threshold)

    def flat_pending(self) -> Floats:
        """Return `pending` as an array."""
        if isinstance(pending := self.pending, np.ndarray):
            return pending
        return np.array(
            [each.flattened() if isinstance(each, tuple) else each for each in pending]
        )

    def for_storage(self) -> "TrackerState":
        """Return the state as it is stored."""
        return self._replace(pending=self.flat_pending())

    def due_forecast(self) -> ScoreForecast:
        """Return the forecast for the period whose true values come next."""
        if not len(self.pending):
            return ScoreForecast(self.scale, self.centre, self.threshold, self.grid)
        if isinstance(oldest := self.pending[0], ScoreForecast):
            return oldest
        flat = oldest if oldest.ndim > 1 else as_list(oldest)
        (scale, centre, threshold), k = flat[:3], len(self.scale.averages)
        return ScoreForecast(
            EwmaMixture(flat[3 : 3 + k], self.scale.penalties, scale),
            EwmaMixture(flat[3 + k : 3 + 2 * k], self.centre.penalties, centre),
            threshold,
            grid=flat[3 + 2 * k :],
        )

    def recentred(self, centre: Numbers) -> "TrackerState":
        """Return the state with this centre in all its forecasts, and thresholds to fit."""

        def moved(forecast: ScoreForecast) -> ScoreForecast:
            # Where the centre stays, so do the averages that it is a mixture of.
            stays = centre == forecast.centre.value
            averages = np.where(stays, forecast.centre.averages, centre)
            return forecast._replace(
                centre=forecast.centre._replace(averages=averages, value=centre),
                threshold=forecast.threshold + centre - forecast.centre.value,
            )

        pending = self.flat_pending().copy()
        for i in range(len(pending)):
            pending[i] = moved(
                self._replace(pending=pending[i:]).due_forecast()
            ).flattened()
        return self._replace(**moved(ScoreForecast(*self[:4]))._asdict(), pending=pending)

    def _has_only(self, series: int | Ints) -> bool:
        if not isinstance(self.threshold, np.ndarray):
            return True
        return isinstance(series, np.ndarray) and series.size == self.threshold.size

    def take(self, series: int | Ints) -> "TrackerState":
        """Return the state of some series, which are distinct and rising."""
        if self._has_only(series):
            return self
        return map_fields(lambda field: select(field, series), self)

    def put(
        self, series: int | Ints, part: "TrackerState", *, in_place: bool = False
    ) -> "TrackerState":
        """Return the state with `part` for some series; `part` itself, if they are all.

        Any other result is a copy, to which its caller may go on writing `in_place`.
        """
        if self._has_only(series):
            return part

        def write(field: Floats, values: Numbers) -> Floats:
            field = field if in_place else np.array(field)
            field[..., series] = values
            return field

        return map_fields(write, self, part)


def map_fields(function: Callable[..., object], *states: Any) -> Any:
    """Return a state with `function` applied to each field of these, nested ones too."""
    if isinstance(first := states[0], tuple):
        fields = zip(*states, strict=True)
        return type(first)(*(map_fields(function, *each) for each in fields))
    return function(*states)


def _threshold_of(theta: Numbers, scale: Numbers, centre: Numbers, signed: bool) -> Numbers:
    xp = namespace_of(theta)
    return xp.sinh(theta) * scale + centre if signed else xp.exp(theta) * scale


def initial_state(
    settings: TrackerSettings,
    thetas: Floats,
    scale: Numbers,
    centre: Numbers,
    rows: Numbers,
    biased_rows: Numbers,
) -> TrackerState:
    """Return the state of series that have no past.

    `thetas`, of shape (1 + G,), are the calibrated level's and then the grid's, the same
    for every series. The last two arguments are `ScoreBatch.period_sizes`.
    """
    controller = Controller.initial(settings, thetas.item(0), rows, biased_rows)
    learning, zero = WeightLearning.of(rows, settings.delay), 0.0 * rows
    forecast = ScoreForecast(
        constant_mixture(scale, learning),
        constant_mixture(centre, learning),
        threshold=_threshold_of(controller.theta, scale, centre, settings.signed),
        grid=np.add.outer(thetas[1:], zero),
    )
    return TrackerState(
        *forecast,
        widening=zero,
        controller=controller,
        pending=np.repeat(forecast.flattened()[None], settings.delay - 1, axis=0),
        ties=Ties(score=zero + math.nan, run=zero, value=zero + math.nan, repeats=zero),
        scale_updates=zero,
        mean_rows=rows,
        max_rows=rows,
        recent_threshold=forecast.threshold,
        baseline_threshold=forecast.threshold,
        baseline_scale=scale,
    )


def step(
    state: TrackerState,
    settings: TrackerSettings,
    period: Period,
    missed: Numbers | None = None,
    *,
    late: bool = False,
) -> TrackerState:
    """Return the state after one period; `missed` and `late` are as in `Feedback`.

    The period's scores move the scale and the centre. They are then judged by the forecast
    that was due for them, which moves the thetas.
    """
    xp = namespace_of(state.threshold)
    due, controller = state.due_forecast(), state.controller
    signed, window, rows = settings.signed, settings.window, period.sizes
    memory = xp.minimum(controller.periods + 2, window)
    mean_rows = state.mean_rows + (rows - state.mean_rows) / memory
    max_rows = xp.maximum(state.max_rows * (1 - 1 / window), rows)
    tuning = settings.tuning(mean_rows, max_rows)
    # The mean of before and after does not depend on where in a season the period falls.
    weight = 2 * rows / (state.mean_rows + mean_rows)

    ties = state.ties.after(period, signed=signed)
    scale_weight = xp.where(
        ties.moves_scale(controller.target), xp.minimum(weight, 1.0), 0.0
    )
    scale, centre, scale_updates = _update_scale(
        state, due, period, weight=scale_weight, learning=tuning.learning, signed=signed
    )
    tied_score = ties.tied_score(period, signed=signed)
    floor = ties.floor(tied_score, scale.value, controller.target)

    step_size = settings.step_size(tuning, controller.periods, state.scale_updates)
    grid = state.grid + _grid_moves(due, period, step_size * weight, floor, signed=signed)
    exceeded = period.mean(period.scores > period.repeat(due.threshold))
    learns = (exceeded >= controller.target) | (due.threshold > floor)
    feedback = Feedback(rows, weight, exceeded, learns, missed, late)
    controller = controller.after(feedback, settings, tuning, step_size)

    threshold = _threshold_of(controller.theta, scale.value, centre.value, signed)
    size = xp.maximum(threshold - centre.value, scale.value)
    threshold = xp.where(is_long(ties.run, controller.target), tied_score, threshold)
    pending = state.pending
    if settings.delay > 1:
        newest = ScoreForecast(*state[:4]).flattened()
        pending = np.concatenate([state.flat_pending()[1:], newest[None]])

    is_new = controller.periods <= BASELINE_PERIODS
    span = (xp.maximum(RECENT_ROWS / mean_rows, window) + 1) / 2
    recent = state.recent_threshold
    recent = recent + (threshold - recent) / xp.where(is_new, controller.periods, span)
    return TrackerState(
        scale,
        centre,
        threshold,
        grid,
        widening=settings.widening(controller.debt / mean_rows, size),
        controller=controller,
        pending=pending,
        ties=ties,
        scale_updates=scale_updates,
        mean_rows=mean_rows,
        max_rows=max_rows,
        recent_threshold=recent,
        baseline_threshold=xp.where(is_new, recent, state.baseline_threshold),
        baseline_scale=xp.where(is_new, scale.value, state.baseline_scale),
    )


def _grid_moves(
    due: ScoreForecast, period: Period, step_size: Numbers, floor: Numbers, *, signed: bool
) -> Floats:
    """Return ``step_size * (share exceeded - rate)`` for each rate of the grid, as (G, m).

    Thresholds up to `floor` may rise, but not fall.
    """
    limits = _threshold_of(np.asarray(due.grid), due.scale.value, due.centre.value, signed)
    exceeded = period.mean(period.repeat(limits) < period.scores)
    moves = step_size * (np.transpose(exceeded) - _GRID_RATES).T
    return np.where((limits <= floor) & (moves < 0), 0, moves)


def winsorizing_limit(scale: EwmaMixture, updates: Numbers) -> Numbers:
    """Return how far from the centre a row can count; a first value has no limit."""
    if isinstance(updates, np.ndarray):
        limit = np.where(updates > 0, _LARGEST_ROW * np.max(scale.averages, axis=0), _HUGE)
        return np.minimum(limit, _HUGE)
    return min(_LARGEST_ROW * max(as_list(scale.averages)), _HUGE) if updates else _HUGE


def _update_scale(
    state: TrackerState,
    due: ScoreForecast,
    period: Period,
    *,
    weight: Numbers,
    learning: WeightLearning,
    signed: bool,
) -> tuple[EwmaMixture, EwmaMixture, Numbers]:
    """Return the `scale`, the `centre` and the `scale_updates` after a period.

    The scale takes in the period's winsorized mean of ``abs(score - centre)``, and the
    centre that of the score. With a `weight` under 1, each takes in that share of the
    mean, and for the rest its own value.
    """
    scale, centre, n = state.scale, state.centre, state.scale_updates
    xp, by_row = namespace_of(n), namespace_of(period.scores)
    counted = above_minimum(period.scores, signed=signed)
    share, limit = period.mean(counted), period.repeat(winsorizing_limit(scale, n))
    share = share + (share == 0)

    def mean(values: Numbers) -> Numbers:
        limited = by_row.maximum(by_row.minimum(values, limit), -limit)
        return period.mean(by_row.where(counted, limited, 0.0)) / share

    size = mean(by_row.abs(period.scores - period.repeat(due.centre.value)))
    unit, learns = due.scale.value, (weight > 0) & (size > 0)
    size = weight * size + (1 - weight) * scale.value
    if signed:
        middle = centre.value + weight * mean(period.scores - period.repeat(centre.value))
        centre = update_mixture(centre, due.centre, middle, unit, n, learning, where=learns)
    if xp.any(is_first := learns & (n == 0)):
        guess = np.clip(scale.value, size / _FIRST_GUESS, size * _FIRST_GUESS)
        scale = scale._replace(averages=np.where(is_first, guess, scale.averages))
    scale = update_mixture(scale, due.scale, size, unit, n, learning, where=learns)
    return scale, centre, xp.where(learns, n + 1, n)


def threshold_at(
    state: TrackerState,
    settings: TrackerSettings,
    miss_rate: float,
    series: int | Ints | None = None,
) -> Numbers:
    """Return the threshold of some series, or of all, for any miss rate.

    Between the rates of the grid, and past them, the tail is taken as exponential: the
    threshold is linear in the logarithm of the target. The grid's thresholds are sorted
    first, so a lower rate never gets a lower threshold.
    """
    series = series if isinstance(state.threshold, np.ndarray) else None
    own, widening = select(state.threshold, series), select(state.widening, series)
    if miss_rate == settings.miss_rate:
        return own + widening
    rows, max_rows = select(state.mean_rows, series), select(state.max_rows, series)
    tuning = settings.tuning(rows, max_rows, miss_rate)
    dispersion = select(state.controller.dispersion, series)
    relative = dispersion / settings.tuning(rows, max_rows).least_dispersion
    target = settings.target(tuning, relative * tuning.least_dispersion, miss_rate)

    scale, centre = select(state.scale.value, series), select(state.centre.value, series)
    thetas = np.sort(select(state.grid, series), axis=0)
    grid = np.asarray(_threshold_of(thetas, scale, centre, settings.signed))
    point = -np.log(target * (1 + 1e-12))  # 1 - 0.95 is on the knot of 0.05
    left = np.clip(np.searchsorted(_GRID_KNOTS, point) - 1, 0, len(GRID) - 2)
    low, high = np.take_along_axis(grid, np.array([left, left + 1]), axis=0)
    fraction = (point - _GRID_KNOTS[left]) / (_GRID_KNOTS[left + 1] - _GRID_KNOTS[left])
    gap = _GRID_RATES[left] - _GRID_RATES[left + 1]
    found = low + (high - low) * towards_higher(fraction, gap, settings.tie_chance)
    found = np.where(is_long(select(state.ties.run, series), target), own, found)
    if miss_rate < settings.miss_rate:
        return np.maximum(found, own) + widening
    return np.clip(found, -math.inf if settings.signed else 0, own)
