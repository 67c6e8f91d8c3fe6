"""The feedback from misses to the threshold at the calibrated level.

*Theta* is the threshold in units of the scores' present scale, on a logarithmic axis. It
moves by quantile tracking, the gradient step on the pinball loss: after a period with r
rows, of which a share m was missed,

    theta += step_size * (m - target) * r / (usual r),

so every row counts the same, whatever the size of its period. This is the update of
adaptive conformal inference (Gibbs and Candès, 2021), applied to the threshold as in
conformal PID control (Angelopoulos, Candès and Tibshirani, 2023).

The *target* is the miss rate alpha that the level allows. Under "pac" it is lower, so that
the law of a window in `theory/_window.py` leaves `risk` under the level.

The *debt* is a CUSUM of the misses, ``max(0, debt + (m - alpha) * r)``. The *backstop*
widens the intervals as it grows, and makes them infinite past a limit, as the saturating
integrator of PID control does. docs/series_methods.md proves the resulting bound. The
constants are heuristics, which benchmarks/tracking/ablation.py measures.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from scipy import special

from .._storage._codec import stored
from ..theory._window import allowed_share, safe_miss_rates
from ._ewma_mixture import WeightLearning
from ._periods import Flags, Numbers, namespace_of

#: The step size is this over the root of the window: 0.03 for 250 periods of one row.
_STEP = 0.5
#: Longer windows keep the step of this one: a smaller step would save under 1% of width.
_LONGEST_WINDOW = 250
#: The step size shrinks as this power of the delay.
_DELAY_POWER = 0.25
#: The step size times the delay stays under this, or theta would overshoot.
_LARGEST_STEP = 0.75
#: How fast the step size of a new series decays; see `decaying_step`.
_STEP_DECAY = 1.5
#: Until the scale has had so many values, misses say more of it than of theta.
_SETTLED_SCALE = 10
#: With independent errors, feedback divides a window's variance by about
#: 1 + this * (the rise in theta from all the misses that the window allows).
_DAMPING = 3.0
#: Before any data, a window's misses are taken to have this variance over their mean.
_FIRST_DISPERSION = 0.8
#: Under "pac" the target moves with the estimated variance, which multiplies it by this.
_MOVING_TARGET = 1.5
_DISPERSION_MEMORY = 8  # windows
#: The variance is estimated from about so many independent blocks, and has heavy tails.
DEGREES_OF_FREEDOM = 15
#: From half the debt limit up to it, the threshold grows by up to this many times itself.
_MOST_WIDENING = 2.0
#: At most this share of the target goes to making up for intervals that were out of date.
_REPAYMENT = 0.5


class Tuning(NamedTuple):
    """What follows from the size of a series' periods; each field is a float or (m,)."""

    rows: Numbers  #: the usual number of rows in a period
    #: How far theta rises after a usual period in which every row is missed.
    step_size: Numbers
    largest_step: Numbers
    #: The share of a window's rows that may be missed, of all tails together.
    allowed: Numbers
    #: The dispersion if errors were independent, which feedback cannot go under.
    least_dispersion: Numbers
    learning: WeightLearning


@stored("tracker settings")
@dataclass(frozen=True)
class TrackerSettings:
    """What is asked of the threshold of one tail."""

    miss_rate: float
    #: The share of windows that may cover too little; None asks for the long run only.
    risk: float | None
    window: int
    delay: int
    #: Whether scores can be negative.
    signed: bool
    #: This tail's share of the interval's misses.
    share: float = 1.0
    #: The chance that two calibration scores of a series are the same.
    tie_chance: float = 0.0

    @cached_property
    def debt_limit(self) -> float:
        """The debt, in usual periods, past which intervals are infinite."""
        return max(self.miss_rate * self.window, 2.0 * (self.delay + 2))

    @cached_property
    def dispersion_memory(self) -> int:
        """The number of periods over which the dispersion is averaged."""
        return _DISPERSION_MEMORY * self.window

    @property
    def longest_memory(self) -> int:
        """The same, or that of a window with room for one miss, if that is longer."""
        return _DISPERSION_MEMORY * max(self.window, math.ceil(1 / self.miss_rate))

    @cached_property
    def variance_ratio(self) -> float:
        """The variance of a window's miss rate over that of `Controller.mean_error`.

        Of independent values, a mean of W has 1 / W of their variance, and an EWMA with
        the weight 1 / W has 1 / (2W - 1).
        """
        return (2 - 1 / self.window) * self._inflation

    @cached_property
    def _inflation(self) -> float:
        return 1.0 if self.risk is None else _MOVING_TARGET

    @cached_property
    def _t_quantile(self) -> float:
        return -float(special.stdtrit(DEGREES_OF_FREEDOM, min(self.risk or 0.5, 0.5)))

    @cached_property
    def one_row_tuning(self) -> Tuning:
        """The tuning for one row a period."""
        return self.tuning(1.0, 1.0)

    def tuning(
        self, rows: Numbers, max_rows: Numbers, miss_rate: float | None = None
    ) -> Tuning:
        """Return the tuning for periods of so many `rows`, and of `max_rows` at most.

        The step size is proportional to ``sqrt(rows / window) / delay**0.25``.
        """
        xp, miss_rate = namespace_of(rows), miss_rate or self.miss_rate
        # The busiest period may move theta twice as far as a usual one may.
        largest = _LARGEST_STEP / self.delay * xp.minimum(2 * rows / max_rows, 1.0)
        step_size = _STEP * (rows / min(self.window, _LONGEST_WINDOW)) ** 0.5
        step_size = xp.minimum(step_size / self.delay**_DELAY_POWER, largest)
        size = self.window * rows
        allowed = allowed_share(miss_rate / self.share, size)
        rise = step_size * self.window * self.share * (allowed - 0.5 / size)
        least = self._inflation / size / (1 + _DAMPING * rise)
        learning = WeightLearning.of(rows, self.delay)
        return Tuning(rows, step_size, largest, allowed, least, learning)

    def decaying_step(self, periods: Numbers) -> Numbers:
        """Return a step size that falls as 1 / periods, as in Robbins and Monro (1951)."""
        return 1 / (_STEP_DECAY * self.delay * (self.miss_rate * periods + 2))

    def step_size(
        self, tuning: Tuning, periods: Numbers, scale_updates: Numbers
    ) -> Numbers:
        """Return the tuned step size, or the decaying one while that is larger."""
        xp = namespace_of(periods)
        early = xp.where(scale_updates < _SETTLED_SCALE, 0.0, self.decaying_step(periods))
        return xp.minimum(xp.maximum(tuning.step_size, early), tuning.largest_step)

    def target(
        self, tuning: Tuning, dispersion: Numbers, miss_rate: float | None = None
    ) -> Numbers:
        """Return the target miss rate, for the calibrated `miss_rate` or another.

        Two tails share the target of the whole interval, and are taken to have their bad
        windows together.
        """
        if self.risk is None:
            return (miss_rate or self.miss_rate) + 0 * dispersion
        xp, size = namespace_of(dispersion), self.window * tuning.rows
        dispersion = xp.maximum(dispersion / self.share, tuning.least_dispersion)
        safe = safe_miss_rates(
            tuning.allowed, size, dispersion, self.risk, self._t_quantile
        )
        return xp.minimum(self.share * xp.maximum(*safe), miss_rate or self.miss_rate)

    def widening(self, debt: Numbers, size: Numbers) -> Numbers:
        """Return what the backstop adds to a threshold of this `size`.

        It is 0 up to half the limit of the `debt`, which is in usual periods. It then rises
        in a straight line, and is infinite past the limit.
        """
        xp, limit = namespace_of(debt), self.debt_limit
        pressure = xp.maximum(2 * debt / limit - 1, 0.0)
        return xp.where(debt > limit, math.inf, _MOST_WIDENING * pressure * size)


class Feedback(NamedTuple):
    """What one period says of each series' threshold; numbers are floats or (m,)."""

    rows: Numbers
    #: The rows over those of a usual period.
    weight: Numbers
    #: The share of scores over the threshold that was due for this period.
    exceeded: Numbers
    #: Whether theta and the dispersion learn from that.
    learns: Flags = True
    #: The share that the intervals really issued missed; None if there were none.
    missed: Numbers | None = None
    #: Whether those were issued without true values that were due.
    late: bool = False


@stored("controller")
class Controller(NamedTuple):
    """The state of the feedback; each field is a float or has the shape (m,)."""

    theta: Numbers
    target: Numbers
    mean_error: Numbers  #: an EWMA of the share missed less the target
    dispersion: Numbers  #: the variance of a window's miss rate, over its mean
    debt: Numbers  #: in rows
    backlog: Numbers  #: misses of out-of-date intervals that theta has yet to answer
    periods: Numbers  #: the number so far

    @classmethod
    def initial(
        cls, settings: TrackerSettings, theta: float, rows: Numbers, biased_rows: Numbers
    ) -> "Controller":
        """Return the controller of new series, with these `ScoreBatch.period_sizes`."""
        window, zero = settings.window, 0.0 * rows
        # The errors of forecasts that overlap are alike, and so in part are those of a
        # period. The share stands for the error of the first theta, which each tail has.
        design_effect = (
            (min(settings.delay, window) + settings.share) / 2 * biased_rows**0.5
        )
        dispersion = _FIRST_DISPERSION * design_effect / (window * rows)
        target = settings.target(settings.tuning(rows, rows), dispersion)
        return cls(theta + zero, target, zero, dispersion, zero, zero, zero)

    def after(
        self,
        feedback: Feedback,
        settings: TrackerSettings,
        tuning: Tuning,
        step_size: Numbers,
    ) -> "Controller":
        """Return the controller after one period.

        Theta and the debt move as this module says. With e the error that moves theta,

            mean_error += (e - mean_error) / window,

        and the dispersion averages ``variance_ratio * mean_error**2 / target`` over time.
        """
        theta, target, mean_error, dispersion, debt, backlog, periods = self
        rows, weight, exceeded, learns, missed, late = feedback
        xp, window, limit = namespace_of(theta), settings.window, settings.debt_limit
        move = error = xp.where(learns, (exceeded - target) * weight, 0.0)
        if missed is not None:
            stale = (missed - exceeded) * weight
            if xp.any((stale != 0) | (backlog != 0)):
                # An interval that was issued long ago says nothing new with each further
                # miss. Were those taken at once, theta would run far past the right value.
                backlog = xp.maximum(xp.minimum(backlog + stale, limit), -limit)
                most = _REPAYMENT * target
                repaid = xp.maximum(xp.minimum(backlog, most), -most)
                move, error, backlog = move + repaid, error + stale, backlog - repaid
                # Nor are they a reason for infinite intervals, once theta has moved on.
                excused = late or debt > (limit + settings.delay - 1) * tuning.rows
                missed = xp.where(excused, xp.minimum(missed, exceeded), missed)
            debt = xp.maximum(debt + (missed - settings.miss_rate) * rows, 0.0)
        mean_error = mean_error + (error - mean_error) / window
        # Over the target alone, a falling target would raise this and so feed on itself.
        seen = settings.variance_ratio * mean_error**2 / xp.maximum(target, mean_error)
        memory = xp.minimum(window + periods, settings.dispersion_memory)
        dispersion = dispersion + xp.where(learns, (seen - dispersion) / (memory + 1), 0.0)
        theta, target = theta + move * step_size, settings.target(tuning, dispersion)
        return Controller(theta, target, mean_error, dispersion, debt, backlog, periods + 1)
