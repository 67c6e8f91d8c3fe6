"""From a table to its intervals: fitting on a history, predicting, and replaying."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data._categories import find_labels, label_index
from .._data._labels import canonical_labels
from .._data._time import format_label
from .._storage._codec import stored
from .._types import Frame, Ints, Label, Mask
from .._warnings import AssumptionWarning, InsufficientCalibrationWarning, warn
from ..assumptions._rank_laws import CoverageGoal
from ._scored import ScoredHistory, score_history
from ._steps import StepRule
from ._summary import TableSummary, summarise
from ._table import LongTable, TableSettings, read_table
from ._totals import PastTotals, sum_history


@stored("fitted table")
class FittedTable(NamedTuple):
    """All that `fit` learns. It holds scores, scales and labels, but none of the rows."""

    history: ScoredHistory
    ids: list[Label]  #: the label of each series, or of each total
    step_rule: StepRule
    totals: PastTotals | None
    summary: TableSummary

    def _positions(self, table: LongTable) -> Ints:
        """Return the code in the history of each of the table's series; -1 if it is new."""
        labels = canonical_labels(table.ids)
        positions = find_labels(label_index(self.ids), labels)
        if positions.max() < 0 and (
            same := {*map(format_label, labels)} & {*map(format_label, self.ids)}
        ):
            message = (
                f"Labels such as {min(same)} are of another type than in the history, so "
                "every series counts as new. Convert them to the history's type."
            )
            warn(AssumptionWarning(message))
        return positions

    def predict(self, future: Frame, goals: Sequence[CoverageGoal]) -> Frame:
        """Return the future with the bounds for each goal; their levels increase."""
        history = self.history
        table = read_table(future, history.settings, step_rule=self.step_rule)
        if self.totals:
            table = self.totals.sum_future(table)
        positions = self._positions(table)
        unsupported = history.unsupported(table.rows, positions)
        if self.totals:
            unsupported |= self.totals.check(table, positions)
        if history.steps.size and unsupported.any():
            why = "lie a step or more beyond those that the history has true values for"
            if history.scale is None:
                why += ", or are of new series while the history has no error to learn from"
            message = (
                f"Some forecasts {why} ({table.describe(unsupported)}). Their intervals "
                "are infinite. Fit on a history that has forecasts like them."
            )
            warn(InsufficientCalibrationWarning(message))
        _warn_if_too_few(history, goals)
        bounds = history.bounds(table.rows, positions, goals)
        bounds[0][:, unsupported], bounds[1][:, unsupported] = -np.inf, np.inf
        return table.with_bounds(bounds, goals)


def _read_history(
    frame: Frame, settings: TableSettings
) -> tuple[LongTable, PastTotals | None, Mask]:
    """Return the rows or totals, what to keep of totals, and which rows can be scored."""
    table, totals = read_table(frame, settings), None
    if settings.sum_by is not None:
        table, totals = sum_history(table)
    return table, totals, ~(np.isnan(table.rows.y) | np.isnan(table.rows.forecast))


def _warn_if_too_few(history: ScoredHistory, goals: Sequence[CoverageGoal]) -> None:
    for goal in goals:
        if needed := history.origins_needed(goal):
            risk = f" at risk={goal.risk:g}" if goal.guarantee == "pac" else ""
            message = (
                f"Too few cutoffs have true values for confidence_level={goal.level:g}"
                f"{risk}: there are {history.origins.size}, and {needed} would do. The "
                "intervals are infinite. Add cutoffs, as with n_windows in "
                "cross_validation."
            )
            warn(InsufficientCalibrationWarning(message))


def fit_table(frame: Frame, settings: TableSettings) -> FittedTable:
    """Learn the scale and the scores from a history, and summarise its coverage."""
    table, totals, known = _read_history(frame, settings)
    rows = table.rows if known.all() else table.rows.take(known)
    history, rows, scores = score_history(rows, settings, series_count=len(table.ids))
    _warn_if_too_few(history, [settings.goal])
    summary = summarise(table, history, rows, scores)
    return FittedTable(
        history, canonical_labels(table.ids), table.step_rule, totals, summary
    )


def replay_table(
    frame: Frame, settings: TableSettings, goals: Sequence[CoverageGoal]
) -> Frame:
    """Return a history with the bounds of a new fit at each cutoff, on what was known.

    This is a rolling-origin evaluation of the intervals themselves.
    """
    table, _, known = _read_history(frame, settings)
    rows, count = table.rows, len(table.ids)
    bounds = np.empty((2, len(goals), rows.y.size))
    for cutoff in np.unique(rows.cutoff):
        past, issued = rows.take(known & (rows.time <= cutoff)), rows.cutoff == cutoff
        history, *_ = score_history(past, settings, series_count=count)
        bounds[..., issued] = history.bounds(rows.take(issued), np.arange(count), goals)
    _warn_if_too_few(history, goals)  # even at the last cutoff
    return table.with_bounds(bounds, goals)
