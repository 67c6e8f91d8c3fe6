"""Sums of forecasts within a cutoff, as a table whose series are the totals.

A column of `sum_by` either tells totals apart, as a region does, or changes along a path,
as the time or its week does. Totals that differ only in the second kind, the *step
columns*, are the steps of one series. Without step columns, whole paths are summed.
"""

from typing import NamedTuple

import numpy as np

from .._storage._codec import stored
from .._types import Ints, Mask
from .._warnings import AssumptionWarning, warn
from ._layout import ForecastRows, averaging, find_runs, sorting_order
from ._scored import furthest_step
from ._table import LongTable, read_key, read_keys


@stored("past totals")
class PastTotals(NamedTuple):
    """What the history's totals were like, to hold a future's to.

    The arrays describe each total at its latest cutoff, and end with an entry for new ones.
    """

    step_columns: list[str]
    members: Ints  #: (totals + 1,) how many series it summed
    last_steps: Ints  #: (totals + 1,) for a new total, that of a whole path

    def sum_future(self, table: LongTable) -> LongTable:
        """Return the totals of a future, summed as those of the history were."""
        return _sum_rows(table, self.step_columns, self.last_steps[-1])

    def check(self, totals: LongTable, positions: Ints) -> Mask:
        """Warn of totals that have lost a series; return those that sum more steps.

        For each series of `totals`, `positions` has its code in the history, or -1.
        """
        position = positions[totals.rows.series]
        why = (
            "they sum fewer series than at the history's latest cutoff. Add the missing "
            "series. If those series have ended, this warning stops once you fit on a "
            "history whose latest cutoff no longer has them."
        )
        _warn_of_missing_parts(totals, totals.members < self.members[position], why)
        return (totals.rows.step > furthest_step(self.last_steps[position])) & (
            not self.step_columns
        )


def _warn_of_missing_parts(totals: LongTable, rows: Mask, why: str) -> None:
    if rows.any():
        message = f"Some totals have a missing part ({totals.describe(rows)}): {why}"
        warn(AssumptionWarning(message))


def _overdue(rows: ForecastRows) -> Mask:
    """Return the true values that are missing, and are not merely still to come.

    Either their series has a later one, or some series has one over a horizon later.
    """
    missing, series = np.isnan(rows.y), find_runs(rows.series)
    latest = np.maximum.reduceat(np.where(missing, -1, rows.time), series.firsts)
    instants = rows.clock.instants
    horizon = (instants[rows.time] - instants[rows.cutoff]).max()
    old = instants[rows.time] < instants[max(latest.max(), 0)] - horizon
    return missing & ((rows.time < latest[rows.series]) | old)


def _sum_rows(
    table: LongTable,
    step_columns: list[str],
    last_step: int,
    *,
    pending: Mask | None = None,
) -> LongTable:
    """Return the totals, and warn of those that lack a row or an overdue true value.

    A whole path ends at `last_step`. In a history, `pending`, of shape (rows,), marks the
    last rows of paths whose other rows are still to come. Their totals get no true value.
    """
    rows, kept = table.rows, table.settings.sum_by or []
    series, ids = read_keys(
        table.frame, [name for name in kept if name not in step_columns]
    )
    series = series[table.source]
    cutoff = rows.cutoff if table.has_cutoffs else np.zeros_like(rows.cutoff)
    keys = series, cutoff, read_keys(table.frame, step_columns).codes[table.source]
    order = sorting_order(*keys, rows.time)
    runs = find_runs(*(key[order] for key in keys))
    # The labels of the step columns need not sort as time does.
    in_time = sorting_order(
        *(key[order[runs.lasts]] for key in (series, cutoff, rows.time))
    )
    firsts = order[runs.firsts[in_time]]

    def over_parts(operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        return operation.reduceat(values[order], runs.firsts)[in_time]

    step = over_parts(np.maximum, rows.step)
    waiting = np.False_ if pending is None else over_parts(np.maximum, pending)
    by_date = find_runs(*(key[order] for key in (*keys, rows.time)))
    periods = np.bincount(runs.codes()[by_date.firsts])[in_time]
    total_of_row = np.empty_like(order)
    total_of_row[order] = np.argsort(in_time)[runs.codes()]
    sums = ForecastRows(
        series=series[firsts],
        cutoff=cutoff[firsts],
        time=over_parts(np.maximum, rows.time),
        step=step if step_columns else np.maximum(step, last_step),
        forecast=over_parts(np.add, rows.forecast),
        y=np.where(waiting, np.nan, over_parts(np.add, rows.y)),
        clock=rows.clock,
        periods=periods,
        features=rows.features
        if rows.features is None
        else averaging(total_of_row, np.ones(order.size)) @ rows.features,
    )
    opens_path, path = np.bincount(rows.paths().firsts, minlength=order.size), sums.paths()
    members = np.add.reduceat(over_parts(np.add, opens_path), path.firsts)[path.codes()]
    parts = runs.lengths[in_time]
    totals = table._replace(
        rows=sums, source=table.source[firsts], ids=ids, parts=parts, members=members
    )

    dates = periods if step_columns else last_step + 1 - table.step_rule.first_step
    why = (
        "a series lacks a step. These totals sum only the rows that are present. Add the "
        "missing rows, with zeros where the amount is zero."
    )
    _warn_of_missing_parts(totals, (parts < members * dates) & ~waiting, why)
    if pending is not None:
        why = (
            f"a value of {table.settings.target_col!r} is missing although later values "
            "have arrived. These totals are left out. Fill in the value, with 0 if nothing "
            "happened, or drop that series' forecasts."
        )
        _warn_of_missing_parts(totals, over_parts(np.maximum, _overdue(rows)), why)
    return totals


def sum_history(table: LongTable) -> tuple[LongTable, PastTotals]:
    """Return the totals of a history, and what to keep of them."""
    rows, settings, paths = table.rows, table.settings, table.rows.paths()

    def follows_time(name: str) -> bool:
        codes = read_key(table.frame, name).codes[table.source]
        if find_runs(rows.series, rows.cutoff, codes).firsts.size > paths.firsts.size:
            return True
        # Each path may lie within one week. The week still depends on the time alone.
        of_time = np.zeros(rows.clock.size, dtype=np.intp)
        of_time[rows.time] = codes
        changes = find_runs(rows.series, codes).firsts.size > len(table.ids)
        return changes and np.array_equal(of_time[rows.time], codes)

    kept = settings.sum_by or []
    step_columns = [
        name for name in kept if name == settings.time_col or follows_time(name)
    ]
    # A history may leave out the rows that are still to come, so a path that reaches its
    # series' latest time need not be whole. The commonest end of the others is the horizon.
    latest = np.maximum.reduceat(rows.time, find_runs(rows.series).firsts)
    is_latest = rows.time == latest[rows.series]
    ends = rows.step[paths.lasts[~is_latest[paths.lasts]]]
    last_step = int(np.bincount(ends).argmax() if ends.size else rows.step.max())
    pending = is_latest & (rows.step < last_step) & (not step_columns)
    totals = _sum_rows(table, step_columns, last_step, pending=pending)
    lasts = find_runs(totals.rows.series).lasts
    members = np.append(np.take(totals.members, lasts), 0)
    last_steps = np.append(totals.rows.step[lasts], last_step)
    return totals, PastTotals(step_columns, members, last_steps)
