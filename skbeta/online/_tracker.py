"""The tracker of one tail: it takes batches of rows through `step`, period by period.

A series' last period stays *open*, since more of its rows may come in a later call. The
tracker keeps those rows and the state from before them, and then takes the step again. A
period thus has the same effect, in however many calls it comes.

A tracker is *live* if intervals were issued from it, so that their misses add to its debt.
It is not during calibration, nor is the pooled one that stands beside categories.
"""

import math
from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from .._storage._codec import stored
from .._types import Floats, Ints, Mask
from ._clock import Arrival, last_period_codes
from ._controller import TrackerSettings
from ._one_row import replay_single_rows, step_one_row
from ._periods import NO_ROWS, Numbers, Period, ScoreBatch, namespace_of, select
from ._step import TrackerState, initial_state, map_fields, step, threshold_at


def _due(state: TrackerState) -> Floats:
    """Return the scale, the centre and the threshold for the next period, as (3, m)."""
    scale, centre, threshold, _ = state.due_forecast()
    return np.array([scale.value, centre.value, threshold])


@stored("tracker")
class Tracker(NamedTuple):
    """The threshold of one series, or those of m categories. It is never written to."""

    settings: TrackerSettings
    state: TrackerState
    #: The rows of each series' open period, and the state from before them.
    open_rows: ScoreBatch = NO_ROWS
    before_open: TrackerState | None = None
    #: With categories: the tracker of all rows, for categories that have had none yet.
    pooled: "Tracker | None" = None
    #: With categories, of shape (1 + G,): the thetas that a new one starts from.
    first_thetas: Floats = np.zeros(0)

    @property
    def overall(self) -> "Tracker":
        """The tracker of all rows together."""
        return self.pooled or self

    def _has_started(self, series: Ints) -> Mask:
        """Mark the series that have had a period; -1 stands for an unknown one."""
        return (series >= 0) & (select(self.state.controller.periods, series) > 0)

    def state_of(self, series: int) -> TrackerState:
        """Return the state that a series' intervals come from."""
        has_started = select(self.state.controller.periods, series)
        return self.state.take(series) if has_started else self.overall.state

    def thresholds(self, miss_rate: float, series: Ints | None) -> Numbers:
        """Return the present threshold of each of these series, or else the pooled one."""
        shared = threshold_at(self.overall.state, self.settings, miss_rate)
        if series is None:
            return shared
        own = threshold_at(self.state, self.settings, miss_rate, series)
        return np.where(self._has_started(series), own, shared)

    def for_new_model(self, moves: Floats, overall: float, *, is_band: bool) -> "Tracker":
        """Return the tracker without the bias that it has learned of the old model.

        The signed errors of an unbiased model have the centre 0. A series keeps its centre
        only if the new model has moved less than half of that way. Those `moves` have the
        shape (m,), and `overall` is that of all rows; NaN stands for unknown.

        Scores beyond a band of quantiles have no such centre, but a band that is right
        needs the threshold 0. So there, only what had narrowed the old band is dropped.
        """
        move = moves if self.pooled else overall

        def unbiased(state: TrackerState) -> TrackerState:
            centre, xp = state.centre.value, namespace_of(state.threshold)
            if is_band:
                return state.recentred(centre - xp.minimum(state.threshold, 0.0))
            return state.recentred(xp.where(2 * move * centre < centre**2, centre, 0.0))

        return self._replace(
            state=unbiased(self.state),
            before_open=self.before_open and unbiased(self.before_open),
            pooled=self.pooled
            and self.pooled.for_new_model(moves, overall, is_band=is_band),
        )

    def fewest_rows(self, series: Ints | None) -> float:
        """Return about how many rows the least practised of those thresholds has seen."""
        shared, own = (
            state.controller.periods * state.mean_rows
            for state in (self.overall.state, self.state)
        )
        if series is None:
            return float(shared)
        rows = np.where(self._has_started(series), select(own, series), shared)
        return float(rows.min(initial=np.inf))

    def updated(self, batch: ScoreBatch, arrival: Arrival) -> "Tracker":
        """Return the tracker after rows that were issued intervals."""
        if batch.scores.size > 1 or self.pooled or arrival.joins[0]:
            return self.follow(batch, arrival, live=True)[0]
        row = batch.scores.item(), batch.values.item(), batch.missed.item()
        state = step_one_row(self.state, self.settings, *row)
        if arrival.labelled:
            return Tracker(self.settings, state, batch, self.state)
        return Tracker(self.settings, state)

    def follow(
        self, batch: ScoreBatch, arrival: Arrival, *, live: bool
    ) -> tuple["Tracker", Floats, Floats]:
        """Return the tracker after a batch of n rows, and the forecasts that they met.

        Returns
        -------
        tracker : Tracker
        shared, own : ndarray of shape (3, n)
            The scale, the centre and the threshold that were due for each row, in the
            pooled tracker and in the row's own series.
        """
        # A category that is behind the others comes too late for the pooled tracker.
        n, in_time = batch.scores.size, batch.periods >= arrival.latest
        rows = batch.pooled().take(in_time)
        pooled, rows = self.overall._reopened(rows, rows.periods == arrival.latest)
        shared = np.repeat(_due(pooled.state)[:, None], n, axis=1)
        pooled, due = pooled._after(rows, arrival, live=live and self.pooled is None)
        shared[:, in_time] = due[:, : in_time.sum()]
        if self.pooled is None:
            return pooled, shared, shared
        tracker, rows = self._with_room_for(batch)._reopened(batch, arrival.joins)
        tracker = tracker._with_new_series(rows, shared, look_ahead=not live)
        tracker, own = tracker._after(rows, arrival, live=live)
        return tracker._replace(pooled=pooled), shared, own[:, :n]

    def as_issued(self, batch: ScoreBatch, arrival: Arrival) -> "Tracker":
        """Return the tracker as it was before the periods that some of these rows join."""
        pooled = self.overall._reopened(batch.pooled(), batch.periods == arrival.latest)[0]
        if self.pooled is None:
            return pooled
        return self._reopened(batch, arrival.joins)[0]._replace(pooled=pooled)

    def replay(self, batch: ScoreBatch, miss_rates: list[float]) -> Floats:
        """Return the thresholds that would be issued in turn, of shape (rates, n)."""
        if (pooled := self.pooled) is None:
            return self._replay(batch, miss_rates, live=True)
        tracker = self._with_room_for(batch)
        if tracker._has_started(batch.series).all():
            return tracker._replay(batch, miss_rates, live=True)
        due = pooled._run(pooled.state, batch.pooled(), live=False)[1]
        own = tracker._with_new_series(batch, due)._replay(batch, miss_rates, live=True)
        shared = pooled._replay(batch.pooled(), miss_rates, live=False)
        return np.where(np.isnan(own), shared, own)

    def _with_room_for(self, batch: ScoreBatch) -> "Tracker":
        """Return the tracker with a place for each series of the batch."""
        if (extra := batch.series.max() + 1 - self.state.n_series) <= 0:
            return self
        empty = initial_state(self.settings, self.first_thetas, *np.ones((4, extra)))
        extend = partial(map_fields, lambda *both: np.concatenate(both, axis=-1))
        before = self.before_open and extend(self.before_open, empty)
        return self._replace(state=extend(self.state, empty), before_open=before)

    def _with_new_series(
        self, batch: ScoreBatch, shared: Floats, *, look_ahead: bool = False
    ) -> "Tracker":
        """Start the series that get their first period in this batch.

        Each starts from the `shared` forecast, as in `follow`, of its earliest row. The
        size of its periods is that of the first, or with `look_ahead` their mean.
        """
        new = np.flatnonzero(~self._has_started(batch.series))
        if not new.size:
            return self
        new = new[np.argsort(batch.periods[new], kind="stable")]
        series, first, own = np.unique(
            batch.series[new], return_index=True, return_inverse=True
        )
        known = look_ahead | (batch.periods[new] == batch.periods[new[first]][own])
        sizes = (each[series] for each in batch.take(new[known]).period_sizes())
        scale, centre, threshold = shared[:, new[first]]
        part = initial_state(self.settings, self.first_thetas, scale, centre, *sizes)
        part = part._replace(threshold=threshold)
        return self._replace(state=self.state.put(series, part))

    def _reopened(self, batch: ScoreBatch, joins: Mask) -> tuple["Tracker", ScoreBatch]:
        """Undo the open periods that some rows join, and put their rows after the batch."""
        if self.before_open is None or not joins.any():
            return self, batch
        period = np.full(self.state.n_series, -1)
        period[batch.series[joins]] = batch.periods[joins]
        again = self.open_rows._replace(periods=period[self.open_rows.series])
        again = again.take(again.periods >= 0)
        if not (series := np.unique(again.series)).size:
            return self, batch
        state = self.state.put(series, self.before_open.take(series))
        return self._replace(state=state), batch.joined(again)

    def _after(
        self, batch: ScoreBatch, arrival: Arrival, *, live: bool
    ) -> tuple["Tracker", Floats]:
        """Do what `_run` does, and keep each series' last period open if it has a label."""
        due = np.empty((3, batch.scores.size))
        if not batch.scores.size:
            return self, due
        last = last_period_codes(batch.periods, batch.series)
        series, untouched = np.flatnonzero(last >= 0), np.ones(self.state.n_series, bool)
        untouched[series] = False
        open_rows = self.open_rows.take(untouched[self.open_rows.series])
        is_open = (batch.periods == last[batch.series]) & arrival.labelled
        state, before, late = self.state, self.before_open, arrival.late
        if not is_open.all():
            state, due[:, ~is_open] = self._run(state, batch.take(~is_open), live, late)
        if arrival.labelled:
            before = (before or self.state).put(series, state.take(series))
            # Series do not bear on each other, so their last periods are taken together.
            rows = batch._replace(periods=np.zeros_like(batch.periods)).take(is_open)
            state, due[:, is_open] = self._run(state, rows, live, late)
            if not live:
                rows = rows._replace(missed=(rows.scores > due[2, is_open]).astype(float))
            open_rows = open_rows.joined(rows)
        before = before if open_rows.scores.size else None
        return self._replace(state=state, open_rows=open_rows, before_open=before), due

    def _step(
        self, part: TrackerState, period: Period, missed: Numbers | None, late: bool = False
    ) -> TrackerState:
        """Return `step` of the series in a period, by the one-row path where it applies."""
        if self.pooled is None and period.counts is None:
            score, value = float(period.scores), float(period.values)
            return step_one_row(part, self.settings, score, value, missed, late=late)
        return step(part, self.settings, period, missed, late=late)

    def _run(
        self, state: TrackerState, batch: ScoreBatch, live: bool, late: bool = False
    ) -> tuple[TrackerState, Floats]:
        """Return the state after a batch, and the forecasts that were due, as (3, n)."""
        due, is_copy = np.empty((3, batch.scores.size)), False
        for period, missed in batch.by_period():
            part = state.take(period.series)
            due[:, period.rows] = period.repeat(_due(part))
            part = self._step(part, period, missed if live else None, late)
            state = state.put(period.series, part, in_place=is_copy)
            is_copy = state is not part
        return state, due

    def _replay(self, batch: ScoreBatch, miss_rates: list[float], *, live: bool) -> Floats:
        """Do what `replay` does, with NaN for the rows of a series that has not started."""
        state, settings, is_copy = self.state, self.settings, False
        out = np.empty((len(miss_rates), batch.scores.size))
        if live and self.pooled is None and miss_rates == [settings.miss_rate]:
            order = np.argsort(batch.periods, kind="stable")
            if np.diff(batch.periods[order]).all():
                scores, values = batch.scores[order].tolist(), batch.values[order].tolist()
                out[0, order] = replay_single_rows(state, settings, scores, values)
                return out

        def issue(miss_rate: float, period: Period) -> Numbers:
            found = threshold_at(state, settings, miss_rate, period.series)
            seen = select(state.controller.periods, period.series)
            return period.repeat(namespace_of(seen).where(seen > 0, found, math.nan))

        delayed: deque[tuple[Period, Numbers | None]] = deque()
        for period, _ in batch.by_period():
            issued = issue(settings.miss_rate, period)
            for i, rate in enumerate(miss_rates):
                is_own = rate == settings.miss_rate
                out[i, period.rows] = issued if is_own else issue(rate, period)
            missed = namespace_of(period.scores).where(period.scores > issued, 1.0, 0.0)
            delayed.append((period, period.mean(missed) if live else None))
            if len(delayed) == settings.delay:
                known, missed = delayed.popleft()
                part = self._step(state.take(known.series), known, missed)
                state = state.put(known.series, part, in_place=is_copy)
                is_copy = state is not part
        return out
