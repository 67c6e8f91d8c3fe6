"""Each series' recent mean of some values: now, and held out from each past row.

A past row is scored as a new one would be, so it must not help to set its own level or
scale. With overlapping horizons, nor must any row that shares a period with it.
"""

import math
from typing import NamedTuple

import numpy as np

from .._stats._time_series import discount_factor, discounted_sums
from .._types import Floats, Ints
from ._layout import ForecastRows, find_runs, means_by

#: Where a cutoff has fewer horizons than this behind it, later ones make up the number.
_HELD_OUT_HORIZONS = 4
#: A slow moving average, of this many times the half-life, has this share of the blend.
_SLOW_HALF_LIVES, _SLOW_SHARE = 8, 0.4


def moving_averages(
    values: Floats, first: Ints, end: Ints, half_life: float
) -> tuple[Floats, Floats]:
    """Return a recent mean of each slice ``values[first:end]``, and its effective size.

    `first`, `end` and the results have shape (slices,); an empty slice gives 0 and 0. The
    mean blends a fast and a slow exponentially weighted moving average. With n values and
    the discount factor d, the weights of one sum to ``(1 - d**n) / (1 - d)``, and Kish's
    effective size is that times ``(1 + d) / (1 + d**n)``. The blend has the harmonic mean
    of the two sizes. An infinite `half_life` gives the plain mean. No value is negative.
    """
    count = end - first
    if math.isinf(half_life):
        sums = np.concatenate([[0.0], np.cumsum(values)])
        return (sums[end] - sums[first]) / np.maximum(count, 1), 1.0 * count
    mean, variance = np.zeros(count.size), np.zeros(count.size)
    for multiple, share in ((1, 1 - _SLOW_SHARE), (_SLOW_HALF_LIVES, _SLOW_SHARE)):
        discount = discount_factor(multiple * half_life)
        sums = np.concatenate([[0.0], discounted_sums(values, multiple * half_life)])
        decay = discount ** np.maximum(count, 1)
        weight = share * (1 - discount) / (1 - decay)
        mean += weight * np.maximum(sums[end] - decay * sums[first], 0)
        variance += weight * (1 + decay) / (1 + discount)
    return np.where(count, mean, 0.0), np.where(count, 1 / variance, 0.0)


class Means(NamedTuple):
    """Some means, and how many independent values each is worth; both have one shape."""

    values: Floats
    sizes: Floats


class HeldOut:
    """Which rows of its series each past row may learn from.

    A *cell* is one series at one date. A row learns from the cells up to its cutoff. If
    these are few, it also learns from paths that were issued at or after its date. Neither
    shares a period with it. Rows of a path that learn from the same rows form a *group*.

    Attributes
    ----------
    series : ndarray of shape (present,)
        The series that have rows.
    group : ndarray of shape (rows,)
        The group of each row.
    cutoffs, owners : ndarray of shape (groups,)
        The cutoff of each group, and its series as a position in `series`.
    horizon : float
        The median number of cells that a path spans.
    """

    def __init__(self, rows: ForecastRows) -> None:
        runs, paths, dates = find_runs(rows.series), rows.paths(), rows.clock.size
        self.series, series = rows.series[runs.firsts], runs.codes()
        self._runs, self._paths = runs, paths
        keys, cell, self._cell = series * dates + rows.time, np.arange(series.size), None
        if np.any(keys[1:] <= keys[:-1]):  # horizons overlap, so a cell has several rows
            order = np.argsort(keys, kind="stable")
            same = find_runs(keys[order])
            cell[order] = same.codes()
            keys, self._cell = keys[order[same.firsts]], cell
        self._series_cells = np.searchsorted(keys, np.arange(self.series.size + 1) * dates)
        # A path spans the cells from its series' first after the cutoff, to its own last.
        cutoff_keys = series[paths.firsts] * dates + rows.cutoff[paths.firsts]
        opens = np.searchsorted(keys, cutoff_keys, side="right")
        closes = cell[paths.lasts] + 1
        self.horizon = float(np.median(closes - opens))

        # For each cell, this is the first path that opens after it.
        next_path = np.cumsum(np.bincount(opens, minlength=keys.size + 1))
        path = paths.codes()
        groups = find_runs(path, next_path[cell])
        self.group, self.owners = groups.codes(), series[groups.firsts]
        self.cutoffs = rows.cutoff[groups.firsts]
        self._first, self._end = self._series_cells[self.owners], opens[path[groups.firsts]]

        # Where a group has too few cells before its cutoff, the paths low:high add to them.
        cell, final = cell[groups.firsts], self._series_cells[self.owners + 1] - 1
        wanted = int((_HELD_OUT_HORIZONS - 1) * self.horizon) + 1
        lacking = np.maximum(wanted - (self._end - self._first), 0)
        low, high = next_path[cell], next_path[np.minimum(cell + lacking, final)]
        spanned = np.concatenate([[0], closes])[high] - np.concatenate([opens, [0]])[low]
        self._later, self._later_cells = (low, high), np.where(high > low, spanned, 0.0)

    @property
    def path_count(self) -> int:
        """The number of paths."""
        return self._paths.firsts.size

    def effective_size(self, cells: Floats, correlation: float) -> Floats:
        """Divide counts of cells by Kish's design effect, with horizons as the clusters."""
        return cells / (1 + (np.clip(cells, 1, self.horizon) - 1) * correlation)

    def series_sizes(self, correlation: float) -> Floats:
        """Return how many independent values each series has, of shape (present,)."""
        return self.effective_size(1.0 * np.diff(self._series_cells), correlation)

    def means(
        self, values: Floats, half_life: float, correlation: float = 0.0
    ) -> tuple[Means, Means]:
        """Return the held-out mean of each group, and the latest mean of each series.

        The `values`, of shape (rows,), are never negative. Those of one horizon have this
        `correlation`, and `half_life` is in cells.
        """
        runs, paths, (low, high) = self._runs, self._paths, self._later
        # In units of each series' mean, sums that run across series lose no precision.
        units = np.add.reduceat(values, runs.firsts) / runs.lengths
        values = values / np.where(units, units, 1).repeat(runs.lengths)
        cells = values if self._cell is None else means_by(self._cell, values)
        first = np.concatenate([self._first, self._series_cells[:-1]])
        end = np.concatenate([self._end, self._series_cells[1:]])
        mean, count = moving_averages(cells, first, end, half_life)
        (earlier, latest), (earlier_size, latest_size) = (
            np.split(each, [self.owners.size])
            for each in (mean, self.effective_size(count, correlation))
        )
        totals = np.concatenate([[0.0], np.cumsum(np.add.reduceat(values, paths.firsts))])
        edges = np.append(paths.firsts, values.size)
        later = (totals[high] - totals[low]) / np.maximum(edges[high] - edges[low], 1)
        later_size = self.effective_size(self._later_cells, correlation)
        size = earlier_size + later_size
        then = (earlier * earlier_size + later * later_size) / np.where(size, size, 1)
        return Means(then * units[self.owners], size), Means(latest * units, latest_size)
