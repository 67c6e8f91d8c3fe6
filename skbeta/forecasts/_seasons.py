"""The place of a time in its cycles: its weekday and hour, or else its phase.

If all cutoffs lie P periods apart, then step 6 is always the same day of a cycle of P, and
a busy day looks like a hard step. So times that have no weekday get a *phase* in a cycle of
P periods, and a cutoff on another day takes the effect along.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .._storage._codec import stored
from .._types import Ints
from ._layout import ForecastRows, Timeline
from ._steps import DAY, StepRule

_MONTH = 365.25 / 12 * DAY
#: Cutoffs that lie more periods apart than this imply no cycle.
_LONGEST_CYCLE = 400


def calendar_columns(clock: Timeline, rule: StepRule) -> dict[str, Ints]:
    """Return the weekday and the hour of each time, if the periods are short enough."""
    if clock.local is None:
        return {}
    dates, days = pd.DatetimeIndex(clock.local), rule.period / (DAY if rule.dated else 1)
    columns = {"weekday": dates.day_of_week.to_numpy()} if round(days) < 7 else {}
    return columns | ({"hour": dates.hour.to_numpy()} if round(24 * days) < 23 else {})


def _ticks(clock: Timeline, rule: StepRule) -> Ints:
    """Return the number of periods from the history's last true value to each time."""
    assert rule.latest is not None
    period = rule.period
    if rule.dated and round(period / DAY) > 28:  # a mean of few months would drift
        is_weeks = round(period / DAY, 1) % 7 == 0
        period = period if is_weeks else round(period / _MONTH) * _MONTH
    return np.rint((clock.instants - rule.latest.instants[0]) / period).astype(np.intp)


@stored("seasons")
class Seasons(NamedTuple):
    """The cycles of a history."""

    rule: StepRule
    lengths: dict[str, int]  #: of the cycles "weekday" and "hour", or of "phase"

    @classmethod
    def learned_from(cls, rows: ForecastRows, rule: StepRule) -> Self:
        """Return the cycles of the calendar, or else that of the cutoffs."""
        if names := calendar_columns(rows.clock, rule):
            return cls(rule, {name: 7 if name == "weekday" else 24 for name in names})
        firsts = rows.paths().firsts
        series = rows.series[firsts]
        gaps = np.diff(_ticks(rows.clock, rule)[rows.cutoff[firsts]])
        length = int(np.gcd.reduce(gaps[series[1:] == series[:-1]]))
        has_cycle = 1 < length <= _LONGEST_CYCLE and not rule.counts_ranks
        return cls(rule, {"phase": length} if has_cycle else {})

    def indicators(self, clock: Timeline) -> np.ndarray:
        """Return the indicator columns of each time, of shape (times, sum of lengths)."""
        codes = calendar_columns(clock, self.rule) | {"phase": _ticks(clock, self.rule)}
        blocks = [np.eye(n)[codes[name] % n] for name, n in self.lengths.items()]
        return np.hstack([np.empty((clock.size, 0)), *blocks])
