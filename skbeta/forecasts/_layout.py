"""The layout of a rolling-origin evaluation: its clock, sorted rows and origins.

Only the keys of a table matter here: its series, cutoffs and times.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._data._time import TimeLabels
from .._storage._codec import stored
from .._types import Floats, Ints, Mask

#: What all series share is learned from about this many rows at most.
POOLED_ROWS = 500_000


class Runs(NamedTuple):
    """The runs of consecutive rows that have the same keys."""

    firsts: Ints  #: (runs,) the first row of each
    lengths: Ints  #: (runs,)

    @property
    def lasts(self) -> Ints:
        """The last row of each run, of shape (runs,)."""
        return self.firsts + self.lengths - 1

    def codes(self) -> Ints:
        """Return the number of each row's run, of shape (rows,)."""
        return np.repeat(np.arange(self.firsts.size), self.lengths)


def find_runs(*keys: Ints) -> Runs:
    """Return the runs within which none of the keys, each of shape (rows,), changes."""
    changes = np.zeros(keys[0].size, dtype=bool)
    changes[:1] = True
    for key in keys:
        changes[1:] |= key[1:] != key[:-1]
    firsts = np.flatnonzero(changes)
    return Runs(firsts, np.concatenate([firsts[1:], [changes.size]]) - firsts)


def sorting_order(*keys: Ints) -> Ints:
    """Return the stable order of rows by several codes, of which the first counts most."""
    sizes = [int(key.max()) + 1 for key in keys] + [keys[0].size]
    if math.prod(sizes) >= 2**63:
        return np.lexsort(keys[::-1])
    # Sorting one number that ends in the row's position is far quicker than an argsort.
    packed = np.zeros(keys[0].size, dtype=np.int64)
    for key, size in zip((*keys, np.arange(packed.size)), sizes, strict=True):
        packed *= size
        packed += key
    packed.sort()
    return packed % sizes[-1]


def means_by(codes: Ints, values: Floats, size: int = 0) -> Floats:
    """Return the mean value for each code, and for at least `size`; 0 where it has none."""
    counts = np.bincount(codes, minlength=size)
    return np.bincount(codes, values, minlength=size) / np.maximum(counts, 1)


def averaging(codes: Ints, weights: Floats | Ints) -> sparse.csr_array:
    """Return the matrix that takes the weighted mean of the rows of each code."""
    shares = weights / np.bincount(codes, weights)[codes]
    return sparse.csr_array((shares, (codes, np.arange(codes.size))))


@stored("table clock")
class Timeline(NamedTuple):
    """The distinct cutoffs and times of a table, oldest first."""

    instants: Floats  #: (times,) as `TimeLabels.as_numbers` gives them
    local: NDArray[np.datetime64] | None  #: (times,) the local dates, if they are known
    dated: bool  #: whether the `instants` are nanoseconds since 1970
    keys: Floats | None = None  #: (times,) the times as they were given, if numbers

    @classmethod
    def of(cls, times: TimeLabels, latest: "Timeline | None" = None) -> "Timeline":
        """Return the clock of these times, on the same scale as a history's `latest`.

        A key such as 202403 is a month or a week, by the keys that it comes with.
        """
        keys = (
            np.asarray(times.for_axis(), dtype=float) if times.kind == "numbers" else None
        )
        instants = times.as_numbers()
        if keys is not None and latest is not None and latest.keys is not None:
            both, places = np.unique(np.append(latest.keys, keys), return_inverse=True)
            numbers = TimeLabels(pd.Index(both)).as_numbers()[places]
            instants = numbers[1:] - numbers[0] + latest.instants[0]
        return cls(instants, times.local_dates(), times.kind == "dates", keys)

    @property
    def size(self) -> int:
        """The number of times."""
        return self.instants.size

    def take(self, times: Sequence[int]) -> "Timeline":
        """Return the clock of some of the times."""
        local = None if self.local is None else self.local[times]
        keys = None if self.keys is None else self.keys[times]
        return Timeline(self.instants[times], local, self.dated, keys)

    def followed_by(self, other: "Timeline") -> "Timeline":
        """Return the times of both clocks, as they stand."""
        local = None
        if self.local is not None and other.local is not None:
            local = np.concatenate([self.local, other.local])
        return Timeline(np.concatenate([self.instants, other.instants]), local, self.dated)


@stored("forecast rows")
class ForecastRows(NamedTuple):
    """Forecasts, sorted by series, cutoff and time. A total counts as a series."""

    series: Ints  #: (rows,) codes from 0
    cutoff: Ints  #: (rows,) positions in `clock`
    time: Ints  #: (rows,) positions in `clock`
    step: Ints  #: (rows,) from 1
    forecast: Floats  #: (rows,) NaN where it is missing
    y: Floats  #: (rows,) NaN where the true value has not come
    clock: Timeline
    periods: Ints | int = 1  #: (rows,) how many times each total sums over
    features: sparse.csr_array | None = None  #: (rows, columns); of a total, their means
    place: Ints | None = None  #: (rows,) where each row came from, if that is needed

    def take(self, rows: Ints | Mask | slice) -> "ForecastRows":
        """Return some of the rows, on the same clock."""
        columns: dict[str, Any] = self._asdict()
        taken = {name: v[rows] for name, v in columns.items() if hasattr(v, "shape")}
        return self._replace(**taken)

    def where(self, kept: Mask) -> "ForecastRows":
        """Return the rows that are marked, with no copy if all are."""
        return self if kept.all() else self.take(kept)

    def paths(self) -> Runs:
        """Return the paths, each of which is one series' forecasts from one cutoff."""
        return find_runs(self.series, self.cutoff)

    def subsample(self, sizes: Floats, at_most: int) -> Mask | slice:
        """Select about `at_most` rows, as a systematic sample of whole series.

        The series are put in order of their `sizes`, of shape (series,), and every k-th is
        taken, so the sample depends on no random seed.
        """
        if self.series.size <= at_most:
            return slice(None)
        present = np.flatnonzero(np.bincount(self.series))
        by_size = present[np.argsort(sizes[present], kind="stable")]
        every = min(math.ceil(self.series.size / at_most), present.size)
        chosen = np.zeros(sizes.size, dtype=bool)
        chosen[by_size[every // 2 :: every]] = True
        return chosen[self.series]


@stored("forecast origins")
class Origins(NamedTuple):
    """The forecast origins, which are the independent units of the law of coverage.

    An origin is a cutoff, or several consecutive ones that have no series in common, as
    when some shops are forecast on Mondays and the rest on Tuesdays.
    """

    cutoffs: Ints  #: (origins,) the first cutoff of each, as a position in the clock
    overlap: float  #: the origins within one horizon; 1 if horizons do not overlap

    @property
    def size(self) -> int:
        """The number of origins."""
        return self.cutoffs.size

    @property
    def effective_size(self) -> float:
        """The effective sample size of the origins, given their overlap."""
        return overlapping_sample_size(max(self.size, 1), self.overlap)

    def of(self, rows: ForecastRows) -> Ints:
        """Return the origin of each row, of shape (rows,)."""
        is_first = np.bincount(self.cutoffs, minlength=rows.clock.size)
        return (np.cumsum(is_first) - 1)[rows.cutoff]


def find_origins(rows: ForecastRows) -> Origins:
    """Return the origins: a new one starts when a series is forecast for a second time.

    The overlap is ``1 / mean(min(gap / horizon, 1))``, over the gaps between successive
    cutoffs of one series.
    """
    paths = rows.paths()
    series, cutoff = rows.series[paths.firsts], rows.cutoff[paths.firsts]
    again = np.flatnonzero(series[1:] == series[:-1]) + 1
    previous = np.full(rows.clock.size, -1)
    np.maximum.at(previous, cutoff[again], cutoff[again - 1])
    firsts: list[int] = []
    for each in np.flatnonzero(np.bincount(cutoff)).tolist():
        if not firsts or previous[each] >= firsts[-1]:
            firsts.append(each)
    horizon = rows.time[paths.lasts] - cutoff
    unshared = np.minimum((cutoff[again] - cutoff[again - 1]) / horizon[again - 1], 1)
    overlap = 1 / float(unshared.mean()) if again.size else 1.0
    return Origins(np.array(firsts, dtype=np.intp), overlap)


def overlapping_sample_size(count: int, overlap: float) -> float:
    """Return the effective sample size of the mean of `count` overlapping horizons.

    Two that lie k origins apart are taken to be correlated by the share of their horizons
    that they have in common, ``rho(k) = max(1 - k / overlap, 0)``, as moving sums of white
    noise are. With n for `count`, the variance of their mean gives
    ``n**2 / (n + 2 * sum((n - k) * rho(k)))``.
    """
    lags = np.arange(1, count)
    correlations = np.maximum(1 - lags / overlap, 0)
    return count**2 / (count + 2 * float((count - lags) @ correlations))
