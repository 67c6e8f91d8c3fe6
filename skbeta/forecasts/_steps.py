"""The step of each forecast: how many periods after its cutoff it lies.

The periods are those of `freq` if it is given, and are otherwise inferred from the history.
"""

import re
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from .._storage._codec import stored
from .._types import Floats, Ints
from .._warnings import AssumptionWarning, warn
from ._layout import ForecastRows, Runs, Timeline

Frequency: TypeAlias = int | str | pd.offsets.BaseOffset

#: Gaps of up to this many times the shortest are one period. Months differ in length by a
#: tenth, and days by a twenty-fourth.
_UNEVEN_PERIOD = 1.2
#: A holiday may lengthen a weekend, but not past this many times the longest gap seen.
_LONG_GAP = 1.5
DAY = pd.Timedelta("1D").value  # in nanoseconds, as the clock has dates
#: The units of a polars duration, such as "1mo" or "1h30m", as pandas names them.
_POLARS_UNITS = {"m": "1min", "d": "1D", "w": "7D", "mo": "1MS", "q": "3MS", "y": "12MS"}
_POLARS_TERM = r"(\d+)(ns|us|ms|mo|[smhdwqy])"


def read_frequency(freq: Frequency) -> int | pd.offsets.BaseOffset:
    """Return `freq` as a positive whole number, or as a pandas offset that goes forward."""
    try:
        if isinstance(freq, Integral) or re.fullmatch(r"\d+i", str(freq)):
            found = count = int(str(freq).removesuffix("i"))
        elif isinstance(freq, str) and re.fullmatch(f"({_POLARS_TERM})+", freq):
            first, *others = (
                int(count) * to_offset(_POLARS_UNITS.get(unit, unit))
                for count, unit in re.findall(_POLARS_TERM, freq)
            )
            count = (found := sum(others, first)).n
        else:
            count = (found := to_offset(freq)).n
    except (TypeError, ValueError):
        count = 0
    if count < 1:
        raise ValueError(
            "freq must be a pandas offset or its name, such as 'D', 'B' or 'MS', a polars "
            f"duration, such as '1d' or '1mo', or a positive whole number; got {freq!r}."
        )
    return found


def _periods_of(freq: Frequency, clock: Timeline) -> Floats:
    """Return where the times lie on the grid of `freq`, in periods from the first."""
    period = read_frequency(freq)
    if isinstance(period, int) and not clock.dated:
        return (clock.instants - clock.instants.min()) / period
    if isinstance(period, int) or clock.local is None:
        kind, example = ("dates", "'D'") if clock.dated else ("numbers", "1")
        raise ValueError(
            f"The times are {kind}, which freq={freq!r} cannot count. Pass a frequency "
            f"that suits these times, such as freq={example}."
        )
    if isinstance(period, pd.offsets.Tick) and period.nanos % DAY:
        return (clock.instants - clock.instants.min()) / period.nanos
    if isinstance(period, pd.offsets.Tick):  # whole days follow the local clock
        period = pd.offsets.Day(period.nanos // DAY)
    first, last = pd.Timestamp(clock.local.min()), pd.Timestamp(clock.local.max())
    grid = pd.date_range(first.normalize(), last, freq=period.base)
    return np.searchsorted(grid.to_numpy(), clock.local, side="right") / period.n


def _business_days(clock: Timeline) -> Floats:
    """Return how many days from Monday to Friday have begun, since the first time."""
    assert clock.local is not None
    days = clock.local.astype("datetime64[D]")
    return 1.0 * np.busday_count(days.min(), days + np.timedelta64(1, "D"))


@stored("step rule")
class StepRule(NamedTuple):
    """How the history's steps were counted, so that a future's are counted alike.

    The `method` is one of these. The first three measure the lead time from the cutoff,
    and the others serve where times are too uneven for that.

    - "freq": the periods of `freq` that begin after the cutoff, up to the time.
    - "calendar": ``round((time - cutoff) / period)``.
    - "weekdays": the business days from the cutoff to the time.
    - "times": the rank of the time among those that any series has from this cutoff.
    - "rows": the rank of the time within its path.
    """

    method: str
    period: float  #: in the units of `Timeline.instants`
    dated: bool
    first_step: int = 1
    last_step: int = 1
    longest_gap: float = np.inf  #: between a path's rows, or before its first
    freq: Frequency | None = None
    latest: Timeline | None = None  #: the last time with a true value; format 3 lacks it

    @property
    def counts_ranks(self) -> bool:
        """Whether steps are ranks, which know nothing of a row that is not there."""
        return self.method in ("times", "rows")

    def _leads(self, clock: Timeline, start: Ints, end: Ints) -> Ints:
        """Return the number of periods from some positions of the clock to others."""
        if self.freq is not None:
            periods = _periods_of(self.freq, clock)
            return np.ceil((periods[end] - periods[start]).round(2)).astype(np.intp)
        periods = (clock.instants - clock.instants[0]) / self.period
        if self.method == "weekdays" and clock.local is not None:
            periods = _business_days(clock)
        return np.rint(periods[end] - periods[start]).astype(np.intp)

    def steps(self, rows: ForecastRows, paths: Runs) -> Ints:
        """Return each row's step; by lead time, a row at its cutoff has step 0."""
        if self.method == "rows":
            return np.arange(rows.time.size) + 1 - np.repeat(paths.firsts, paths.lengths)
        if self.method == "times":
            opening = rows.cutoff * rows.clock.size
            pairs, places = np.unique(opening + rows.time, return_inverse=True)
            return places + 1 - np.searchsorted(pairs, opening)
        return self._leads(rows.clock, rows.cutoff, rows.time)

    def future_steps(self, rows: ForecastRows, *, has_cutoffs: bool) -> Ints:
        """Return a future's steps, and warn where they are in doubt."""
        if rows.clock.dated != self.dated:
            raise ValueError(
                f"The history's times were {'dates' if self.dated else 'numbers'}, but the "
                "times in this table are not. Use the same type of time in both tables."
            )
        paths = rows.paths()
        steps = self.steps(rows, paths)
        if not has_cutoffs:
            steps += 0 if self.counts_ranks else self.first_step
            steps += self._late_starts(rows, paths, steps).repeat(paths.lengths)
        elif self.counts_ranks:
            # Only a whole horizon shows that a gap after the cutoff is a night or weekend.
            usual = self.longest_gap if steps.max() >= self.last_step else self.period
            if _gaps(rows, paths)[paths.firsts].max() > _LONG_GAP * usual:
                message = (
                    "The history's times are unevenly spaced, so steps are counted by "
                    "rows. Some of these forecasts start long after their cutoff. They may "
                    "wrongly count as step 1, and get intervals that are too narrow. Pass "
                    "the forecasts for every step, or set freq."
                )
                warn(AssumptionWarning(message))
        if not _are_increasing(steps, paths):
            raise ValueError(
                "These times are less than one of the history's periods away from each "
                "other, or from their cutoff. Fit on a history with the same frequency and "
                "the same kind of cutoffs as these forecasts. If the history has only some "
                "of the steps, also set freq."
            )
        return steps

    def _late_starts(self, rows: ForecastRows, paths: Runs, steps: Ints) -> Ints:
        """Return how many steps each path lacks at its start, if no cutoff says so.

        A path with the whole horizon lacks none. A shorter one that does not follow on from
        the history's last true value is in doubt. It is counted from that value, if it
        then still ends within the horizon.
        """
        room = self.last_step - steps[paths.lasts]
        if self.latest is None or room.max() <= 0:
            return np.zeros_like(room)
        clock, firsts = self.latest.followed_by(rows.clock), rows.time[paths.firsts] + 1
        lacking = self._leads(clock, np.zeros_like(firsts), firsts) - self.first_step
        is_late = (room > 0) & (lacking > 0)
        if is_late.any():
            message = (
                f"{is_late.sum():,} of the series have fewer steps than the history, and "
                "their forecasts start more than one period after the history's last true "
                "value. Without a cutoff column their steps are a guess, and the intervals "
                "may be too narrow. Add the cutoff column to the future table, with "
                "reset_index() if it is in the index."
            )
            warn(AssumptionWarning(message))
        return np.where(is_late & (lacking <= room), lacking, 0)


def _gaps(rows: ForecastRows, paths: Runs) -> Floats:
    """Return how long after the row before, or after the cutoff, each row comes."""
    before = np.roll(rows.time, 1)
    before[paths.firsts] = rows.cutoff[paths.firsts]
    return rows.clock.instants[rows.time] - rows.clock.instants[before]


def _are_increasing(steps: Ints, paths: Runs) -> bool:
    """Say whether the steps of every path start at 1 or later, and strictly increase."""
    rising = steps[1:] > steps[:-1]
    rising[paths.lasts[:-1]] = True
    return bool(rising.all() and steps[paths.firsts].min() >= 1)


def _candidate_rules(rows: ForecastRows, paths: Runs) -> list[StepRule]:
    """Return the rules that may fit a history, the likeliest first.

    The period is the mean of the shortest gaps within paths. Business days are tried only
    for daily times that skip weekends.
    """
    clock, gaps = rows.clock, _gaps(rows, paths)
    longest = float(gaps.max())
    if paths.firsts.size < gaps.size:  # a cutoff need not lie on the grid of the times
        gaps[paths.firsts] = np.inf
    period = float(np.mean(gaps, where=gaps <= _UNEVEN_PERIOD * gaps.min()))
    methods = ["calendar", "times", "rows"]
    day = DAY if clock.dated else 1
    is_daily = day / _UNEVEN_PERIOD < period < day * _UNEVEN_PERIOD
    if clock.local is not None and is_daily and longest > 2 * day * _UNEVEN_PERIOD:
        is_weekday = np.is_busday(clock.local.astype("datetime64[D]"))
        methods = ["weekdays", *methods] if is_weekday[rows.time].all() else methods
    return [StepRule(each, period, clock.dated, longest_gap=longest) for each in methods]


def _some_ranks_are_missing(
    rows: ForecastRows, paths: Runs, method: str, steps: Ints
) -> bool:
    """Say whether some path, or by "times" some cutoff, has fewer steps than the others.

    One that reaches the latest time does not count: its other rows may be still to come.
    """
    is_whole = (steps == steps.max()) | (rows.time == rows.time.max())
    if method == "times":
        is_whole = np.isin(rows.cutoff, rows.cutoff[is_whole])
    return not is_whole[paths.lasts].all()


def _inferred_rule(rows: ForecastRows, paths: Runs) -> tuple[StepRule, Ints]:
    """Return the first rule by which most paths span the whole horizon, and the steps."""
    best_share = -1.0  # counting rows always gives increasing steps, so one is found
    for rule in _candidate_rules(rows, paths):
        steps = rule.steps(rows, paths)
        share = np.mean(
            (steps[paths.firsts] == steps.min()) & (steps[paths.lasts] == steps.max())
        )
        if share > best_share and _are_increasing(steps, paths):
            best, best_steps, best_share = rule, steps, share
            if share == 1:
                break
    if best.counts_ranks and _some_ranks_are_missing(rows, paths, best.method, best_steps):
        message = (
            "The times are unevenly spaced, and some series have fewer forecasts per "
            "cutoff than others, so the steps are a guess: they are counted by rows. Set "
            "freq to the frequency of the times, such as 'D', 'B', 'h' or 1."
        )
        warn(AssumptionWarning(message))
    return best, best_steps


def count_steps(rows: ForecastRows, freq: Frequency | None) -> tuple[StepRule, Ints]:
    """Return the rule for the steps of a history, and each row's step."""
    paths, clock = rows.paths(), rows.clock
    if freq is None:
        rule, steps = _inferred_rule(rows, paths)
    else:
        rule = StepRule("freq", np.nan, clock.dated, freq=freq)
        if not _are_increasing(steps := rule.steps(rows, paths), paths):
            raise ValueError(
                f"Some times lie in the same period of freq={freq!r} as their cutoff, or "
                "as another time of their series. Set freq to the actual frequency of the "
                "times."
            )
        leads = (clock.instants[rows.time] - clock.instants[rows.cutoff])[paths.lasts]
        rule = rule._replace(period=float(np.median(leads / steps[paths.lasts])))
    latest = clock.take([rows.time.max(where=~np.isnan(rows.y), initial=0)])
    first, last = int(steps.min()), int(steps.max())
    return rule._replace(first_step=first, last_step=last, latest=latest), steps
