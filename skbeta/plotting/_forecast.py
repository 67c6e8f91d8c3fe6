"""Displays over time: intervals with their rolling coverage, and the fan of a forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._data._categories import read_categories
from .._data._frames import count_rows, date_index, to_pandas
from .._data._labels import read_groups
from .._data._numbers import as_floats, check_length
from .._data._rows import Rows
from .._data._time import TimeLabels, format_label
from .._types import Features, Frame, Ints, Label, Model
from .._validation import check_integer, check_probability
from ..diagnostics._blocks import counted
from ..diagnostics._style import (
    BLUE,
    INK,
    RED,
    add_title,
    finish,
    fit_in_view,
    level_line,
    literal,
    require_matplotlib,
)
from ..diagnostics.sections._test_rows import rolling_coverage
from ._base import Display, Output, check_category, titled
from ._test_rows import evaluate_estimator, is_missed, select_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Where periods are drawn: dates in local time, or numbers.
Times = NDArray[np.datetime64 | np.number]

#: By default a window is this share of the periods, if the model has no shorter one.
_WINDOW_SHARE = 0.2
#: The true values before a fan reach back this many horizons.
_HORIZONS_SHOWN = 5


def _read_times(column: object, name: str) -> tuple[Ints, pd.Series]:
    """Return each row's period, coded in time order, and where each period is drawn.

    Local dates repeat when the clocks go back, so the series is indexed by keys that do
    not: instants, or else the times themselves. Keys also match the periods of two tables.
    """
    refusal = f"Pass dates or numbers as {name}, all of one kind and none missing."
    try:
        periods = read_groups(column, count_rows(column), ordered=True)
    except ValueError:
        raise ValueError(refusal) from None
    assert periods is not None
    labels = TimeLabels(periods.labels)
    if (times := labels.for_axis()) is None:
        raise ValueError(refusal)
    keys = labels.as_numbers() if labels.kind == "dates" else times
    return periods.codes, pd.Series(times, index=keys)


def _time_of_rows(
    rows: Rows, X: Features, y: ArrayLike, groups: ArrayLike | None
) -> pd.Index:
    """Return each row's period, or else its date in an index, or else its position.

    X and y are as the user passed them, since a pipeline may drop the index.
    """
    if (periods := read_groups(groups, rows.n, ordered=True)) is not None:
        can_draw = TimeLabels(periods.labels).for_axis() is not None
        return periods.row_labels() if can_draw else pd.Index(periods.codes)
    for table in (y, X):
        if (dates := date_index(table)) is not None and not dates.hasnans:
            return rows.from_passed_order(dates)
    return pd.RangeIndex(rows.n)


def _format_dates(ax: Axes, time: Times) -> None:
    """Write the ticks of the x-axis as short dates, if they are dates."""
    from matplotlib.dates import ConciseDateFormatter

    if time.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def _two_axes(ax: Axes | Sequence[Axes] | None) -> tuple[Axes, Axes]:
    """Return an upper and a lower axes: those given, or two in the place of one."""
    from matplotlib import pyplot

    if ax is None:
        ax = pyplot.subplots(figsize=(8, 5.5), layout="constrained")[1]
    if not isinstance(ax, pyplot.Axes):
        top, bottom = ax
        return top, bottom
    if (place := ax.get_subplotspec()) is None:
        raise ValueError("This axes is on no grid, so it cannot be split. Pass two axes.")
    grid = place.subgridspec(2, 1, height_ratios=(2, 1))
    top = ax.figure.add_subplot(grid[0])
    bottom = ax.figure.add_subplot(grid[1], sharex=top)
    top.tick_params(labelbottom=False)
    ax.remove()
    return top, bottom


def _cutoff_codes(table: pd.DataFrame, column: str) -> Ints:
    """Return each row's cutoff, coded in time order; 0 if the table has no such column."""
    if column not in table:
        return np.zeros(len(table), dtype=np.intp)
    return _read_times(table[column], column)[0]


def _true_values(table: pd.DataFrame, target: str, cutoff: str) -> pd.Series:
    """Return the true value of each period in the index, as its latest cutoff knows it.

    Rows of one period and cutoff are the parts of a total, which is missing if any is.
    """
    values = as_floats(table[target], target) if target in table else np.nan
    y = pd.Series(values, table.index, name=target)
    parts = y.groupby([table.index, _cutoff_codes(table, cutoff)])
    return parts.agg(lambda each: each.to_numpy().sum()).groupby(level=0).last()


def _rows_of_series(table: pd.DataFrame, ids: list[str], series: Label) -> pd.DataFrame:
    """Return the rows of one series, which has a label for each of the id columns."""
    labels = series if len(ids) > 1 and isinstance(series, tuple) else (series,)
    if len(labels) != len(ids) or not {*ids} <= {*table}:
        raise ValueError(
            f"The series {series!r} is looked for in the columns {ids}, but a table has "
            f"{list(table)}. Set id_col to the columns that name a series; for totals, to "
            "those that sum_by kept, as in id_col='region'."
        )
    for name, label in zip(ids, labels, strict=True):
        table = table[table[name] == label]
    return table


def _latest_fan(table: pd.DataFrame, model: str, cutoff: str) -> pd.DataFrame:
    """Return the forecasts and bounds of the latest cutoff, as floats in time order."""
    cutoffs = _cutoff_codes(table, cutoff)
    fan = table[cutoffs == cutoffs.max()].sort_index()
    if not fan.index.is_unique:
        raise ValueError("These rows are of several series. Set id_col to their column.")
    prefixes = f"{model}-lo-", f"{model}-hi-"
    names = [model, *(name for name in fan if str(name).startswith(prefixes))]
    return pd.DataFrame({name: as_floats(fan[name], name) for name in names}, fan.index)


@dataclass(eq=False, repr=False)
class FanDisplay(Display):
    """One series of a table of forecasts, with a band for each level.

    Attributes
    ----------
    fan : DataFrame
        The forecasts, in the column `model`, and their bounds; indexed by period.
    truth : Series
        The true values, indexed by period.
    times : Series, optional
        Where each period is drawn. Without it, the indexes are dates or numbers themselves.
    """

    _title = "Forecast"

    fan: pd.DataFrame
    truth: pd.Series
    model: str
    name: str | None
    times: pd.Series | None = None

    def _time_of(self, index: pd.Index) -> Times:
        return (index if self.times is None else self.times.loc[index]).to_numpy()

    def _draw(self, ax: Axes) -> None:
        fan, model, time = self.fan, self.model, self._time_of(self.fan.index)
        truth = self.truth.loc[: fan.index[-1]].tail(_HORIZONS_SHOWN * max(time.size, 4))
        past = self._time_of(truth.index)
        ax.plot(past, truth, ".-", color=INK, linewidth=0.8, label="True value")
        ax.plot(time, fan[model], ".-", color=BLUE, label="Forecast")
        low, high = f"{model}-lo-", f"{model}-hi-"
        levels = [name.removeprefix(low) for name in map(str, fan) if name.startswith(low)]
        if not levels:
            raise ValueError(f"The table has no '{low}...'. Pass what predict returned.")
        levels.sort(key=float, reverse=True)
        bands = np.array([fan[[low + each, high + each]] for each in levels])
        ax.update_datalim([(0, y) for y in bands[np.isfinite(bands)]], updatex=False)
        ax.autoscale_view()
        ends = ax.set_ylim(ax.get_ylim())  # infinite bounds run to the edge
        for i, (level, band) in enumerate(zip(levels, np.clip(bands, *ends), strict=True)):
            shade = 0.15 + 0.3 * i / len(levels)
            draw, width = (ax.fill_between, 0) if time.size > 1 else (ax.vlines, 12)
            draw(
                time, *band.T, color=BLUE, alpha=shade, lw=width, label=f"{level}% interval"
            )
        y = truth.reindex(fan.index).to_numpy()
        if (missed := is_missed(y, bands[0])).any():
            ax.plot(time[missed], y[missed], "x", color=RED, label="Missed")
        _format_dates(ax, time)
        finish(ax, "", literal(truth.name), numbers="y")


class ForecastDisplay:
    """Intervals over time with their misses, above rolling coverage and the level.

    For a table of forecasts, `from_forecasts` draws one series with its fan.

    Parameters
    ----------
    time : array-like of shape (m,)
        The date or the number of each row's period, in any order.
    y_true : array-like of shape (m,)
        The true values.
    intervals : array-like of shape (m, 2)
        The intervals that were issued.
    confidence_level : float, default=0.9
        The level to compare coverage with.
    window : int, optional
        The periods that coverage is averaged over; by default a fifth of them.
    target, name : str, optional
        What is forecast, for the axis; and which series, for the title.

    Attributes
    ----------
    periods, rolling_coverage : ndarray
        The end of each whole window, and the share of its rows that was covered.
    ax_, coverage_ax_, figure_
        After `plot`: the upper axes, the lower one, and their figure.

    Examples
    --------
    >>> import numpy as np
    >>> from skbeta import BetaConformalRegressor, ForecastDisplay, Mixing
    >>> series = np.random.default_rng(0).normal(size=2001).cumsum()
    >>> X, y = series[:-1, None], series[1:]
    >>> model = BetaConformalRegressor(dependence=Mixing()).fit(X[:1500], y[:1500])
    >>> display = ForecastDisplay.from_estimator(model, X[1500:], y[1500:], window=100)
    >>> display.rolling_coverage.shape
    (401,)
    """

    def __init__(
        self,
        time: ArrayLike,
        y_true: ArrayLike,
        intervals: ArrayLike,
        *,
        confidence_level: float = 0.9,
        window: int | None = None,
        target: str | None = None,
        name: str | None = None,
    ) -> None:
        y, bounds = as_floats(y_true, "y_true"), as_floats(intervals, "intervals")
        if not y.size or bounds.shape != (y.size, 2):
            raise ValueError(
                "Pass for each row a true value and an interval; got shapes "
                f"{y.shape} and {bounds.shape}."
            )
        check_length(count_rows(time), y.size, "time", "y_true")
        codes, times = _read_times(time, "time")
        periods = times.to_numpy()
        order = np.argsort(codes, kind="stable")
        codes, self.y_true, self.intervals = codes[order], y[order], bounds[order]
        self.confidence_level = check_probability(confidence_level, "confidence_level")
        self.time, self.target, self.name = periods[codes], target, name
        if window is None:
            window = max(round(_WINDOW_SHARE * periods.size), 1)
        self.window = check_integer(window, "window", 1, periods.size)
        lower, upper = self.intervals.T
        covered = (lower <= self.y_true) & (self.y_true <= upper)
        self.periods = periods[self.window - 1 :]
        self.rolling_coverage = rolling_coverage(covered, codes, self.window)

    @classmethod
    def from_estimator(
        cls,
        estimator: Model,
        X: Features,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        window: int | None = None,
        category: Label = None,
        output: Output = None,
        ax: Axes | Sequence[Axes] | None = None,
    ) -> Self:
        """Plot what a model would have issued for test rows, period by period.

        Parameters
        ----------
        estimator : estimator
            A fitted conformal regressor, or a pipeline or search that ends in one. Under
            `Drifting` the rows are replayed, and the model stays as it was.
        X, y : array-like
            The test rows, in time order unless `groups` or a date index gives their time.
        groups : array-like, optional
            The period of each row. Without it, the dates in a pandas index are used.
        window : int, optional
            By default the window of `Drifting` if there are twice as many periods, and
            otherwise a fifth of the periods.
        category : label, optional
            With categories, the series to show; by default that of the first row, once
            any date index has put the rows in order.
        output : str or int, optional
            With several outputs, the one to show; by default the first.
        ax : Axes or two Axes, optional
            Where to draw. A single one is replaced by two.

        Returns
        -------
        ForecastDisplay
            The display, drawn.
        """
        predictor, test = evaluate_estimator(estimator, X, y, groups)
        y_true, _, intervals, target = select_output(predictor, test, output)
        assert test.issued is not None
        time = _time_of_rows(test.issued.rows, X, y, groups)
        members = read_categories(
            predictor.categories, test.issued.rows.X, test.issued.points
        ).rows()
        check_category(category, list(members))
        category = next(iter(members)) if category is None else category
        rows = members[category]
        own = next(iter(predictor.parts.values())).solution.window
        if window is None and own and 2 * own <= time[rows].nunique():
            window = own
        return cls(
            time[rows],
            y_true[rows],
            intervals[rows],
            confidence_level=predictor.level,
            window=window,
            target=target,
            name=None if category is None else str(category),
        ).plot(ax)

    @staticmethod
    def from_forecasts(
        forecasts: Frame,
        model: str,
        series: Label = None,
        *,
        history: Frame | None = None,
        id_col: str | Sequence[str] | None = "unique_id",
        time_col: str = "ds",
        cutoff_col: str = "cutoff",
        target_col: str = "y",
        ax: Axes | None = None,
    ) -> Display:
        """Plot one series of a table of forecasts, with its fan of intervals.

        Parameters
        ----------
        forecasts : frame
            What `ForecastIntervals.predict` or ``replay`` returned. Each level in it is
            drawn, for the series' latest cutoff.
        model : str
            The column of forecasts.
        series : label, optional
            The series to show; by default that of the first row. With several id columns,
            a tuple.
        history : frame, optional
            A table with earlier true values, which are drawn before the fan. For totals
            by date, it may have their parts, and `id_col` is the column that was kept.
        id_col, time_col, cutoff_col, target_col
            As for `ForecastIntervals`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        display
            It has ``ax_``, ``figure_`` and ``plot``.
        """
        rows = to_pandas(forecasts)
        if rows is None or not {time_col, model} <= {*rows}:
            raise ValueError(f"Pass a frame with the columns {time_col!r} and {model!r}.")
        tables = [rows] if history is None else [pd.DataFrame(to_pandas(history)), rows]
        ids = [id_col] if isinstance(id_col, str) else list(id_col or [])
        if series is None and ids and {*ids} <= {*rows}:
            first = tuple(rows[name].iloc[0] for name in ids)
            series = first if len(ids) > 1 else first[0]
        if series is not None:
            tables = [_rows_of_series(each, ids, series) for each in tables]
        if tables[-1].empty:
            raise ValueError(f"The column {id_col!r} has no series {series!r}.")
        truths, times = [], []
        for table in (each for each in tables if len(each)):  # the forecasts come last
            codes, periods = _read_times(table[time_col], time_col)
            indexed = table.set_axis(periods.index[codes])
            truths.append(_true_values(indexed, target_col, cutoff_col))
            times.append(periods)
        return FanDisplay(
            fan=_latest_fan(indexed, model, cutoff_col),
            truth=pd.concat(truths).groupby(level=0).last(),
            model=model,
            name=None if series is None else format_label(series),
            times=pd.concat(times).groupby(level=0).last(),
        ).plot(ax)

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Self:
        """Draw on two axes, in the place of one, or on a new figure."""
        require_matplotlib()
        top, bottom = _two_axes(ax)
        self._draw_intervals(top)
        self._draw_coverage(bottom)
        add_title(top, titled("Intervals over time", self.name))
        self.ax_, self.coverage_ax_, self.figure_ = top, bottom, top.figure
        return self

    def _draw_intervals(self, ax: Axes) -> None:
        time, y = self.time, self.y_true
        missed, bounds = is_missed(y, self.intervals), fit_in_view(ax, y, self.intervals)
        if np.any(time[1:] == time[:-1]):  # several rows a period form no one band
            ax.vlines(time, *bounds, color=BLUE, alpha=0.18, label="Interval")
            ax.plot(time, y, ".", color=INK, markersize=2, label="True value")
        else:
            ax.fill_between(time, *bounds, color=BLUE, alpha=0.3, lw=0, label="Interval")
            ax.plot(time, y, color=INK, linewidth=0.6, label="True value")
        label = f"Missed ({missed.sum():,} of {missed.size:,})"
        ax.plot(time[missed], y[missed], "x", color=RED, markersize=4, label=label)
        finish(ax, "", literal(self.target or "Value"), numbers="y")

    def _draw_coverage(self, ax: Axes) -> None:
        time, coverage, level = self.periods, self.rolling_coverage, self.confidence_level
        ax.plot(time, coverage, color=BLUE, label=f"Last {counted(self.window, 'period')}")
        shortfall = np.minimum(coverage, level)
        ax.fill_between(time, shortfall, level, color=RED, alpha=0.25, linewidth=0)
        level_line(ax, level, vertical=False)
        _format_dates(ax, time)
        finish(ax, "Date" if time.dtype.kind == "M" else "Period", "Coverage", percent="y")
