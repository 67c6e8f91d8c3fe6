"""From the user's long table to sorted rows with checked keys, and back with bounds."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data._frames import (
    Column,
    check_table,
    count_rows,
    level_name,
    read_column,
    select_columns,
    with_columns,
)
from .._data._labels import Groups, align_times, read_labels
from .._data._numbers import as_floats, check_range
from .._data._time import TimeLabels, format_label
from .._storage._codec import stored
from .._types import Floats, Frame, Ints, Mask
from .._warnings import AssumptionWarning, warn
from ..assumptions._rank_laws import CoverageGoal
from ._features import Feature, design_matrix, learn_features
from ._layout import ForecastRows, Timeline, find_runs, sorting_order
from ._steps import Frequency, StepRule, count_steps


@stored("table settings")
class TableSettings(NamedTuple):
    """The parameters of `ForecastIntervals`, once they are checked."""

    model: str
    id_col: str | list[str] | None
    time_col: str
    cutoff_col: str
    target_col: str
    sum_by: list[str] | None  #: without `cutoff_col`, which is always kept
    y_range: tuple[float, float] | None
    goal: CoverageGoal
    window: int
    tails: str | float  #: "symmetric", "lower", "upper", or the lower tail's share
    freq: Frequency | None = None
    features: Sequence[str] = ()

    @property
    def id_columns(self) -> list[str]:
        """The columns that tell the series apart; none if there is one series."""
        return [self.id_col] if isinstance(self.id_col, str) else self.id_col or []


def limits_of(settings: TableSettings, parts: Ints) -> tuple[Floats, Floats]:
    """Return the least and the greatest sum of so many rows, each of shape (totals,)."""
    low, high = settings.y_range or (-np.inf, np.inf)
    return np.multiply(low, parts), np.multiply(high, parts)


class LongTable(NamedTuple):
    """A frame, and its rows or its totals in sorted order."""

    frame: Frame
    settings: TableSettings
    rows: ForecastRows
    source: Ints  #: (rows,) the position in `frame` of each row, or of a total's first part
    ids: pd.Index  #: (series,) the label of each series
    times: pd.Index  #: (times,) the label of each position of the clock
    step_rule: StepRule
    features: Sequence[Feature]
    has_cutoffs: bool  #: a future need not have that column
    parts: Ints | int = 1  #: (rows,) how many forecasts each total sums
    members: Ints | int = 1  #: (rows,) how many series each total's path sums

    def key_columns(self) -> list[str]:
        """Return the columns that tell one row of the result from another."""
        names = self.settings
        kept = [*names.id_columns, names.time_col] if names.sum_by is None else names.sum_by
        return [*kept, names.cutoff_col] if self.has_cutoffs else kept

    def describe(self, rows: Mask) -> str:
        """Return, for a message, how many these rows are and the keys of the first."""
        return _describe(self.frame, self.source[rows], self.key_columns())

    def limits(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest value of each row, each of shape (rows,)."""
        return limits_of(self.settings, np.broadcast_to(self.parts, self.source.shape))

    def result_order(self) -> Ints:
        """Return the position among the sorted rows of each row of the result."""
        places = np.arange(self.source.size)
        if self.settings.sum_by is None:
            places[self.source] = places.copy()
        return places

    def result(self, columns: dict[str, Floats], *, with_truth: bool = False) -> Frame:
        """Return a copy of the frame, or a frame of the totals, with more columns.

        Their values are in the `result_order`. Totals may keep their true values.
        """
        names = self.settings
        if names.sum_by is None:
            return with_columns(self.frame, columns)
        sums = {names.target_col: self.rows.y} if with_truth else {}
        sums[names.model] = self.rows.forecast
        keys: Any = select_columns(self.frame, [*self.key_columns(), *sums])
        return with_columns(keys, sums | columns, rows=self.source)

    def bound_columns(
        self, bounds: Floats, goals: Sequence[CoverageGoal]
    ) -> dict[str, Floats]:
        """Return the columns of the result for `bounds`, of shape (2, goals, rows).

        `bounds` is overwritten. The goals' levels increase, and the intervals are widened
        where needed so that they are nested.
        """
        for i in range(1, len(goals)):
            bounds[0, i] = np.fmin(bounds[0, i - 1], bounds[0, i])
            bounds[1, i] = np.fmax(bounds[1, i - 1], bounds[1, i])
        if self.settings.y_range:
            np.clip(bounds, *self.limits(), out=bounds)
        bounds[..., np.isnan(self.rows.forecast)] = np.nan
        order = self.result_order()
        return {
            f"{self.settings.model}-{side}-{level_name(goal.level)}": bounds[j, i, order]
            for i, goal in enumerate(goals)
            for j, side in enumerate(("lo", "hi"))
        }


def _column(frame: Frame, name: str) -> object:
    """Return a column by its name, which `check_table` has found."""
    return Column(name).read(frame, name)


def _describe(frame: Frame, positions: Ints, names: Sequence[str]) -> str:
    keys = ", ".join(
        f"{name}={format_label(read_column(_column(frame, name)).iloc[positions[0]])}"
        for name in names
    )
    return f"{positions.size:,} in all" + (f", the first at {keys}" if keys else "")


def read_key(frame: Frame, name: str) -> Groups:
    """Return a column of labels, coded in their own order and not in that of the rows."""
    return read_labels(_column(frame, name), f"The column {name!r}").sorted_by_label()


def read_keys(frame: Frame, names: Sequence[str]) -> Groups:
    """Return the combinations of the labels in these columns, as tuples in their order."""
    if not names:
        return Groups(np.zeros(count_rows(frame), dtype=np.intp), pd.Index(["total"]))
    columns = [read_key(frame, name) for name in names]
    order = sorting_order(*(each.codes for each in columns))
    runs = find_runs(*(each.codes[order] for each in columns))
    codes, firsts = np.empty_like(order), order[runs.firsts]
    codes[order] = runs.codes()
    labels = zip(*(each.labels[each.codes[firsts]] for each in columns), strict=True)
    return Groups(codes, pd.Index(list(labels), tupleize_cols=False))


def _read_series(frame: Frame, settings: TableSettings) -> Groups:
    """Return each row's series. A single one without an id is named after its values."""
    if isinstance(settings.id_col, str):
        return read_key(frame, settings.id_col)
    found = read_keys(frame, settings.id_columns)
    return (
        found if settings.id_col else Groups(found.codes, pd.Index([settings.target_col]))
    )


def _read_values(frame: Frame, name: str) -> Floats:
    """Return the forecasts or the true values, which may be missing but not infinite."""
    try:
        values = as_floats(_column(frame, name), f"The column {name!r}")
    except ValueError as error:
        raise TypeError(str(error)) from None
    if infinite := np.count_nonzero(np.isinf(values)):
        raise ValueError(
            f"The column {name!r} is infinite in {infinite:,} rows. Correct those values, "
            "or replace them with NaN."
        )
    return values


def _read_times(frame: Frame, names: Sequence[str]) -> tuple[list[Ints], TimeLabels]:
    """Return these columns as positions on one clock, and the times of that clock."""
    columns = [read_labels(_column(frame, name), f"The column {name!r}") for name in names]
    with suppress(ValueError):
        positions, times = align_times(columns)
        if times.kind in ("dates", "numbers", "weeks"):
            return positions, times
    held = " and ".join(
        f"{name!r} holds {column.labels[0]!r}"
        for name, column in zip(names, columns, strict=True)
    )
    raise ValueError(
        f"Times and cutoffs must be all dates or all whole numbers, but {held}. Convert "
        "them, for example with pandas.to_datetime. Either all dates or none must have a "
        "time zone."
    )


def read_table(
    frame: Frame,
    settings: TableSettings,
    *,
    step_rule: StepRule | None = None,
    features: Sequence[Feature] = (),
) -> LongTable:
    """Read a history; or, given the history's `step_rule` and `features`, a future.

    A future's true values are not read. If it has no cutoffs, each series' first time
    stands in for its cutoff.
    """
    is_future = step_rule is not None
    roles = ["model", "time_col"]
    roles += [] if is_future else ["cutoff_col", "target_col"]
    required = {role: getattr(settings, role) for role in roles}
    for role in ("id_col", "sum_by", "features"):
        if isinstance(names := getattr(settings, role) or [], str):
            required[role] = names
        else:
            required |= {f"{role}[{i}]": name for i, name in enumerate(names)}
    present = check_table(frame, "future" if is_future else "history", required)
    timed = [name for name in (settings.time_col, settings.cutoff_col) if name in present]
    (time, *cutoffs), times = _read_times(frame, timed)
    series, ids = _read_series(frame, settings)
    source, keys = sorting_order(series, *cutoffs, time), [*settings.id_columns, *timed]
    series, time = series[source], time[source]
    cutoff = cutoffs[0][source] if cutoffs else time[find_runs(series).firsts][series]

    repeated = (time[1:] == time[:-1]) & (cutoff[1:] == cutoff[:-1])
    if (repeated := repeated & (series[1:] == series[:-1])).any():
        hint = f" Forecasts from several cutoffs need the column {settings.cutoff_col!r}."
        raise ValueError(
            f"Some rows have duplicate keys ({_describe(frame, source[1:][repeated], keys)}"
            f"). Keep one of each, as with drop_duplicates({keys}, keep='last')."
            + ("" if cutoffs else hint)
        )
    if cutoffs and (early := time <= cutoff).any():
        raise ValueError(
            "Some times are not after their cutoff "
            f"({_describe(frame, source[early], keys)}). A cutoff is the last time whose "
            "true value the forecast could use. Drop those rows, or move cutoffs back."
        )

    forecast = _read_values(frame, settings.model)[source]
    clock = Timeline.of(times, step_rule.latest if step_rule else None)
    # The steps and the true values are filled in below.
    rows = ForecastRows(series, cutoff, time, time, forecast, forecast, clock)
    if step_rule is None:
        y = _read_values(frame, settings.target_col)[source]
        y = check_range(y, settings.y_range, repr(settings.target_col))
        step_rule, step = count_steps(rows._replace(y=y), settings.freq)
        features = learn_features(frame, settings.features, source[~np.isnan(y + forecast)])
        outcome = "Those rows are left out, and so are any totals that include them."
    else:
        y = np.full(forecast.size, np.nan)
        step = step_rule.future_steps(rows, has_cutoffs=bool(cutoffs))
        outcome = (
            "Their bounds will be missing too, and so will any totals that include them."
        )
    if (missing := np.isnan(forecast)).any():
        message = (
            f"Some forecasts in {settings.model!r} are missing "
            f"({_describe(frame, source[missing], keys)}). {outcome} Fill in the "
            "forecasts, or drop those rows."
        )
        warn(AssumptionWarning(message))
    design = design_matrix(frame, features, warns=is_future)
    rows = rows._replace(
        step=step, y=y, features=None if design is None else design[source]
    )
    return LongTable(
        frame, settings, rows, source, ids, times.labels, step_rule, features, bool(cutoffs)
    )
