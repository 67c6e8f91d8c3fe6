"""How far in time each category has come, and which rows it has been sent already.

Each category keeps its own time. A row is refused if it is older than its category's last
period, and joins that period if it has the same label. Updates are idempotent: a row that
is sent again is recognised by its *fingerprint*, a hash of its category, its period and
its true value, and is left out. The rules for values that tie are heuristics.

Categories are given by `codes`: for each row, the index of its category.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from .._data._labels import Groups
from .._data._time import Instant, TimeLabels
from .._storage._codec import stored
from .._types import Floats, Ints, Label, Mask
from .._warnings import AssumptionWarning, warn

Hashes: TypeAlias = NDArray[np.uint64]

#: The fingerprints of about this many periods are kept.
_PERIODS_REMEMBERED = 32
#: The fingerprints of this many whole calls are kept.
_CALLS_REMEMBERED = 100
#: A call that equals an earlier one is a retry, if the chance of that is under this.
_COINCIDENCE = 0.01
#: The multiplier of Fibonacci hashing: 2**64 over the golden ratio.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_AGAIN = (
    "{} rows, from period {} on, were sent again: the model has already received the same "
    "true values for these periods. The rows are not counted twice. Pass each row once."
)
_MAYBE_AGAIN = (
    "These rows are identical to those of an earlier update, so they may have been sent "
    "again. Without groups skbeta cannot be sure, so it counts the rows twice. Pass the "
    "periods as groups=."
)
_SECOND_ROW = (
    "Period {} has had its true value already, and this update gives it another. A true "
    "value cannot be revised, so both values count as rows of that period. If this is a "
    "new period, give it a new label."
)
_BACKWARDS = (
    "The periods run backwards: there are rows for {}, and {} has seen {}, which is later. "
    "Pass each period once, in order. Leave out rows that arrive too late, or label them "
    "with the period in which they arrived. With categories=, the order is checked "
    "separately for each category."
)


def padded(values: NDArray | list[float], size: int, fill: float) -> NDArray:
    """Return a new vector of `size`: the values of the first categories, then `fill`."""
    out = np.full(size, fill)
    out[: len(values)] = values
    return out


def last_period_codes(periods: Ints, codes: Ints) -> Ints:
    """Return the last period of each category among some rows; -1 if it has none."""
    last = np.full(codes.max() + 1, -1)
    np.maximum.at(last, codes, periods)
    return last


def _in_multiset(values: Hashes, known: Hashes) -> Mask:
    """Mark the values that are in `known`, each at most as often as it occurs there."""
    known, order = np.sort(known[np.isin(known, values)]), np.argsort(values, kind="stable")
    earlier = np.empty_like(order)
    earlier[order] = np.arange(values.size) - np.searchsorted(values[order], values[order])
    return earlier < known.searchsorted(values, "right") - known.searchsorted(values)


class Arrival(NamedTuple):
    """How the n rows of a call stand in time to those that came before."""

    #: Whether they have periods. If not, each row is a period.
    labelled: bool
    #: (n,): the rows that belong to the last period that their category has seen.
    joins: Mask
    #: Where the last period seen in any category falls among the codes of their periods.
    latest: float = -math.inf
    #: Whether their intervals were issued without true values that were due.
    late: bool = False


@stored("clock")
class Clock(NamedTuple):
    """The last period of each of m categories, and the fingerprints of recent rows."""

    #: The distinct periods that are some category's last.
    instants: tuple[Instant, ...] = ()
    #: (m,): the index of each category's last period in `instants`; -1 if it has none.
    instant_index: Ints = np.zeros(0, np.intp)
    #: (m,): the rows that each category has had in its last period.
    open_rows: Ints = np.zeros(0, np.intp)
    #: The last period of any category.
    latest: Instant | None = None
    #: The fingerprints of recent rows, and their sum in each recent call; oldest first.
    fingerprints: Hashes = np.zeros(0, np.uint64)
    calls: tuple[int, ...] = ()
    #: The mean number of rows of a category in a period, at calibration.
    usual_rows: float = 1.0
    #: Whether two calibration rows of one category and period had the same true value.
    has_ties: bool = True

    @classmethod
    def started(cls, y: Floats, codes: Ints, periods: Groups) -> "Clock":
        """Return the clock after the calibration rows."""
        cells = periods.codes * (int(codes.max()) + 1) + codes
        distinct = pd.unique(IncomingRows(cls(), y, cells, None).fingerprints).size
        clock = cls(usual_rows=len(y) / pd.unique(cells).size, has_ties=distinct < len(y))
        is_last = periods.codes == last_period_codes(periods.codes, codes)[codes]
        last = np.flatnonzero(is_last)
        rows = IncomingRows(clock, y[last], codes[last], periods.take(last))
        return rows.clock_after()._replace(calls=())


class IncomingRows:
    """The n rows of one call, compared with a clock.

    Attributes
    ----------
    behind : bool array of shape (n,)
        The rows that are older than the last period of their category.
    joins : bool array of shape (n,)
        The rows that belong to that period.
    """

    def __init__(
        self, clock: Clock, y: Floats, codes: Ints, periods: Groups | None
    ) -> None:
        self._clock, self._y, self._codes = clock, y.reshape(len(y), -1), codes
        self._size = max(int(codes.max()) + 1, clock.instant_index.size)
        self._times = periods and TimeLabels(periods.labels)
        self._periods = np.arange(len(y)) if periods is None else periods.codes
        self._index = padded(clock.instant_index, self._size, -1)
        # Where each instant falls among the codes of these periods; index -1 is for none.
        located, self._latest = np.full(len(clock.instants) + 1, -math.inf), -math.inf
        if self._times and clock.latest:
            self._latest = self._times.locate(clock.latest)
            for i in np.flatnonzero(np.bincount(self._index[codes] + 1)[1:]):
                instant = clock.instants[i]
                is_latest = instant == clock.latest
                located[i] = self._latest if is_latest else self._times.locate(instant)
        self._last_seen = located[self._index]
        self.behind: Mask = self._periods < self._last_seen[codes]
        self.joins: Mask = self._periods == self._last_seen[codes]

    @cached_property
    def fingerprints(self) -> Hashes:
        """The hash of each row's category, period and true value, of shape (n,)."""
        hashes, times = self._codes.astype(np.uint64) * _HASH_MULTIPLIER, self._times
        if times:  # keys are numbers, whose hashes are the same in every process
            keys = np.array([hash(times.key(code)) for code in range(len(times.labels))])
            hashes = (hashes + keys.astype(np.uint64)[self._periods]) * _HASH_MULTIPLIER
        for output in self._y.T:  # adding 0 turns -0 into 0
            hashes = pd.util.hash_array(hashes ^ (output + 0.0).view(np.uint64))
        return hashes

    def sent_again(self, categories: Iterable[Label]) -> Mask:
        """Mark and warn of rows that have plainly come before; refuse other old ones.

        The `categories`, in the order of their codes, are for the message.
        """
        clock, periods, none = self._clock, self._periods, np.zeros(len(self._y), bool)
        is_retry = int(self.fingerprints.sum()) in clock.calls and (
            self.behind.any() or self._chance_of_coincidence() < _COINCIDENCE
        )
        if self._times is None and is_retry:
            warn(AssumptionWarning(_MAYBE_AGAIN))
        if self._times is None or not (self.behind | self.joins).any():
            return none
        again, labels = ~none if is_retry else self._duplicates(), self._times.labels
        if (refused := np.flatnonzero(self.behind & ~again)).size:
            row = refused[periods[refused].argmin()]
            seen = clock.instants[self._index[self._codes[row]]].text
            name = list(categories)[self._codes[row]]
            whose = "the model" if name is None else f"category {name!r}"
            raise ValueError(_BACKWARDS.format(labels[periods[row]], whose, seen))
        if again.any():
            first = labels[periods[again].min()]
            warn(AssumptionWarning(_AGAIN.format(again.sum(), first)))
        if clock.usual_rows == 1 and (second := periods[self.joins & ~again]).size:
            warn(AssumptionWarning(_SECOND_ROW.format(labels[second[0]])))
        return again

    def _chance_of_coincidence(self) -> float:
        """Return the chance that new rows give each category just these values again.

        It is multinomial. If value v has the share p[v] of this call, and comes n[c, v]
        times among the n[c] rows of category c, it is
        ``prod(n[c]!) / prod(n[c, v]!) * prod(p[v] ** n[c, v])``.
        """
        by_value = np.unique(self._y, axis=0, return_counts=True)[1]
        by_both = np.unique(self.fingerprints, return_counts=True)[1]
        orders = special.gammaln(np.bincount(self._codes) + 1).sum()
        orders -= special.gammaln(by_both + 1).sum()
        return math.exp(min(orders + by_value @ np.log(by_value / len(self._y)), 0))

    def _duplicates(self) -> Mask:
        """Mark the rows that are like earlier ones, and cannot be new ones that tie.

        Where values do tie, as counts and zeros do, a like row is taken as new unless the
        whole of its period comes again, and either was full or comes with other periods.
        """
        clock, codes, size = self._clock, self._codes, self._size
        known = _in_multiset(self.fingerprints, clock.fingerprints)
        had = padded(clock.open_rows, size, 0)
        whole = np.bincount(codes, known & self.joins, size) >= had
        whole &= (had >= clock.usual_rows) | (np.bincount(codes, ~self.joins, size) > 0)
        whole |= np.bincount(codes, self.behind, size) > 0
        return known & (whole[codes] | (self._y.any(axis=1) & (not clock.has_ties)))

    def arrival(self) -> Arrival:
        """Return how the rows stand to earlier ones, if none of them is behind."""
        labelled = self._times is not None
        return Arrival(labelled=labelled, joins=self.joins, latest=self._latest)

    def clock_after(self) -> Clock:
        """Return the clock after the rows, if none of them is behind."""
        clock, codes, periods, times = self._clock, self._codes, self._periods, self._times
        calls = (*clock.calls, int(self.fingerprints.sum()))[-_CALLS_REMEMBERED:]
        if times is None:
            return clock._replace(calls=calls)
        last = last_period_codes(periods, codes)
        moved, open_rows = np.flatnonzero(last >= 0), padded(clock.open_rows, self._size, 0)
        open_rows[moved[last[moved] != self._last_seen[moved]]] = 0
        open_rows += np.bincount(codes[periods == last[codes]], minlength=self._size)

        instants = {instant: i for i, instant in enumerate(clock.instants)}
        of_period, index = np.zeros(len(times.labels), np.intp), self._index.copy()
        for period in np.flatnonzero(np.bincount(last[moved])).tolist():
            newest = times.instant(period)
            of_period[period] = instants.setdefault(newest, len(instants))
        index[moved] = of_period[last[moved]]
        used = np.flatnonzero(np.bincount(index + 1)[1:])

        room = int(_PERIODS_REMEMBERED * self._size * clock.usual_rows)
        new = self.fingerprints[np.argsort(periods, kind="stable")]
        return clock._replace(
            instants=tuple(map(list(instants).__getitem__, used)),
            instant_index=np.where(index < 0, -1, np.searchsorted(used, index)),
            open_rows=open_rows,
            latest=clock.latest if self._latest > of_period.size - 1 else newest,
            fingerprints=np.append(clock.fingerprints, new)[-max(room, open_rows.sum()) :],
            calls=calls,
        )
