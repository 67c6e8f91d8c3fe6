"""What only a report needs: a replay, typical widths, an example, and the rows' misses.

A replay costs a fit for each cutoff. So `fit` keeps a sample of the history, and these
figures are made from it when a report is asked for.
"""

from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._data._time import format_label
from .._storage._codec import stored
from .._types import Floats, Ints, Label, Mask
from ._features import read_feature
from ._layout import ForecastRows, find_origins, find_runs
from ._model import mean_forecasts
from ._scored import ScoredHistory, recent_rows, replayed_bounds, score_history
from ._seasons import calendar_columns
from ._steps import StepRule
from ._summary import outside_scores, size_classes
from ._table import LongTable, limits_of

#: The sample has about this many rows at most, and this many cutoffs of it are replayed.
_SAMPLE_ROWS, _REPLAYED_CUTOFFS = 30_000, 20
#: The example shows this many true values before its cutoff, if there are as many.
_PAST_SHOWN = 35
_WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]


class Replayed(TypedDict):
    """How the intervals did that would have been issued at the latest cutoffs."""

    coverage: float
    rows: int
    cutoffs: int
    independent_cutoffs: float
    is_sample: bool  #: of some of the series


class TypicalWidth(TypedDict):
    """Among the latest forecasts of some series, the one with the median width today."""

    series: int
    forecast: float
    lower: float
    upper: float
    width: float


class ExampleFan(TypedDict):
    """Today's bounds on the latest forecasts of one series. Times are as in `summarise`."""

    series: str
    labels: list[str]  #: of `times`
    times: list[float]
    forecast: list[float]
    lower: list[float]
    upper: list[float]
    past_times: list[float]
    past_values: list[float]


class RowMisses(NamedTuple):
    """Which past rows today's thresholds miss, and the columns to search by."""

    missed: Mask  #: (rows,)
    by_series: dict[str, NDArray[Any]]  #: each (rows,); the size, then the features
    by_date: dict[str, NDArray[Any]]  #: what all series share on a date
    series: Ints  #: (rows,)
    time: Ints  #: (rows,)


@stored("history sample")
class HistorySample(NamedTuple):
    """Some whole series of a history, with the rows that still lack a true value."""

    rows: ForecastRows  #: without `features`, which not every way of storing can hold
    design: tuple[Floats, Ints, Ints, int] | None  #: their data, indices, indptr and width
    features: dict[str, NDArray[Any]]  #: the columns as they were given; none for totals
    parts: Ints  #: (rows,) as in `LongTable`
    times: list[str]  #: the label of each position of the clock
    is_whole: bool

    @classmethod
    def of(cls, table: LongTable, sizes: Floats) -> Self:
        """Return the sample, which is spread over the `sizes`, of shape (series + 1,)."""
        some = np.arange(table.source.size)[table.rows.subsample(sizes, _SAMPLE_ROWS)]
        rows = recent_rows(table.rows.take(some)._replace(place=some), table.settings)
        assert rows.place is not None
        names = table.settings.features if table.settings.sum_by is None else []
        source, design = table.source[rows.place], rows.features
        return cls(
            rows._replace(features=None, place=np.arange(source.size)),
            None
            if design is None
            else (design.data, design.indices, design.indptr, design.shape[1]),
            {
                name: read_feature(table.frame, name).iloc[source].to_numpy()
                for name in names
            },
            np.broadcast_to(table.parts, table.source.shape)[rows.place],
            list(map(format_label, table.times)),
            is_whole=some.size == table.source.size,
        )

    def whole_rows(self) -> ForecastRows:
        """Return the rows with their features."""
        if self.design is None:
            return self.rows
        *entries, width = self.design
        design = sparse.csr_array(tuple(entries), shape=(self.parts.size, width))
        return self.rows._replace(features=design)


class Review:
    """The figures of a fitted history with finite thresholds, from a sample of it."""

    def __init__(
        self,
        sample: HistorySample,
        history: ScoredHistory,
        rule: StepRule,
        ids: list[Label],
    ) -> None:
        self._sample, self._history, self._rule, self._ids = sample, history, rule, ids
        rows = sample.whole_rows()
        self._rows = rows = rows.where(~np.isnan(rows.forecast))
        self._known = rows.where(~np.isnan(rows.y))
        series = find_runs(rows.series)
        self._latest = rows.take(rows.cutoff == rows.cutoff[series.lasts][series.codes()])
        positions = np.arange(self._latest.series.max() + 1)
        bounds = history.bounds(self._latest, positions, [history.settings.goal])
        limits = limits_of(history.settings, sample.parts[self._latest.place])
        self._bounds = bounds[:, 0].clip(*limits)

    def replayed(self) -> Replayed | None:
        """Return how a replay did; None if it had finite bounds at no cutoff."""
        rows, settings = self._known, self._history.settings
        cutoffs = np.unique(rows.cutoff)[-_REPLAYED_CUTOFFS:]
        bounds, _ = replayed_bounds(rows, settings, self._rule, [settings.goal], cutoffs)
        lower, upper = bounds[:, 0]
        if not (is_finite := np.isfinite(lower) | np.isfinite(upper)).any():
            return None
        origins = find_origins(rows.take(is_finite))
        return {
            "coverage": float(((lower <= rows.y) & (rows.y <= upper))[is_finite].mean()),
            "rows": int(is_finite.sum()),
            "cutoffs": origins.size,
            "independent_cutoffs": origins.effective_size,
            "is_sample": not self._sample.is_whole,
        }

    def widths(self) -> list[TypicalWidth]:
        """Return the typical interval of each class of series by size, smallest first."""
        rows, (lower, upper) = self._latest, self._bounds
        present = np.unique(rows.series)
        classes = size_classes(mean_forecasts(rows, rows.series), present)[rows.series]
        found: list[TypicalWidth] = []
        for own in (np.flatnonzero(classes == each) for each in np.unique(classes)):
            widths = (upper - lower)[own]
            row = own[np.lexsort([rows.forecast[own], widths])[(own.size - 1) // 2]]
            found.append(
                {
                    "series": np.unique(rows.series[own]).size,
                    "forecast": float(rows.forecast[row]),
                    "lower": float(lower[row]),
                    "upper": float(upper[row]),
                    "width": float(upper[row] - lower[row]),
                }
            )
        return found

    def example(self) -> ExampleFan:
        """Return the fan of the series that holds the middle of all that is forecast."""
        latest, known, instants = self._latest, self._known, self._rows.clock.instants
        if (local := self._rows.clock.local) is not None and self._rule.dated:
            instants = local.astype("datetime64[ns]").astype(float)
        present = np.unique(latest.series)
        sizes = mean_forecasts(latest, latest.series)[present]
        order = np.argsort(sizes, kind="stable")
        series = present[order[np.searchsorted(sizes[order].cumsum(), sizes.sum() / 2)]]
        own, past = latest.series == series, known.take(known.series == series)
        times, firsts = np.unique(past.time, return_index=True)
        shown = slice(-_PAST_SHOWN - own.sum(), None)
        return {
            "series": format_label(self._ids[series]),
            "labels": [self._sample.times[time] for time in latest.time[own]],
            "times": instants[latest.time[own]].tolist(),
            "forecast": latest.forecast[own].tolist(),
            "lower": self._bounds[0, own].tolist(),
            "upper": self._bounds[1, own].tolist(),
            "past_times": instants[times[shown]].tolist(),
            "past_values": past.y[firsts[shown]].tolist(),
        }

    def misses(self) -> RowMisses | None:
        """Return the misses of the held-out scores; None if no forecast had an error."""
        settings, count = self._history.settings, len(self._ids)
        history, scored = score_history(
            self._known, settings, self._rule, series_count=count
        )
        rows, thresholds = scored.rows, history.thresholds(settings.goal)
        if scored.residuals is None:
            return None
        by_date = {"step": rows.step} | {
            name: np.take(_WEEKDAYS, codes[rows.time])
            if name == "weekday"
            else codes[rows.time]
            for name, codes in calendar_columns(rows.clock, self._rule).items()
            if np.all(rows.periods == 1)  # a total over time has no weekday
        }
        by_series = {"the series' mean forecast": history.sizes[rows.series] * rows.periods}
        by_series |= {name: v[rows.place] for name, v in self._sample.features.items()}
        missed = np.max(outside_scores(scored, thresholds), axis=0) > 0
        return RowMisses(missed, by_series, by_date, rows.series, rows.time)
