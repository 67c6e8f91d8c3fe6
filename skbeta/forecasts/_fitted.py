"""From a table to its intervals: fitting on a history, predicting, and replaying."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data._categories import find_labels, label_index
from .._data._frames import level_name
from .._data._labels import canonical_labels
from .._data._time import format_label
from .._storage._codec import stored
from .._types import Frame, Ints, Label, Mask
from .._warnings import AssumptionWarning, InsufficientCalibrationWarning, warn
from ..assumptions._rank_laws import CoverageGoal
from ..prediction._distribution import PredictiveDistribution
from ._distribution import distribution_of
from ._features import Feature
from ._old_formats import ClassedHistory
from ._review import HistorySample, Review
from ._scored import ScoredHistory, origins_needed, replayed_bounds, score_history
from ._steps import StepRule
from ._summary import TableSummary, summarise
from ._table import LongTable, TableSettings, read_table
from ._totals import PastTotals, sum_history


@stored("fitted table")
class FittedTable(NamedTuple):
    """All that `fit` learns. Of the rows, it holds only a sample for the report."""

    history: ScoredHistory | ClassedHistory
    ids: list[Label]  #: the label of each series, or of each total
    step_rule: StepRule
    totals: PastTotals | None
    summary: TableSummary
    features: Sequence[Feature] = ()
    sample: HistorySample | None = None  #: format 3 kept none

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

    def _read_future(self, future: Frame) -> tuple[LongTable, Ints, Mask]:
        """Return the table, each series' `_positions`, and the unsupported rows."""
        history, rule = self.history, self.step_rule
        table = read_table(future, history.settings, step_rule=rule, features=self.features)
        if self.totals:
            table = self.totals.sum_future(table)
        positions = self._positions(table)
        unsupported = history.unsupported(table.rows, positions)
        if self.totals:
            unsupported |= self.totals.check(table, positions)
        if history.steps.size and unsupported.any():
            why = "lie far beyond the steps that the history has true values for"
            if not history.scores.any():
                why += (
                    ", or belong to new series while the history has no error to learn from"
                )
            message = (
                f"Some forecasts {why} ({table.describe(unsupported)}). Their intervals "
                "are infinite. Fit on a history that has forecasts like them."
            )
            warn(InsufficientCalibrationWarning(message))
        return table, positions, unsupported

    def predict(self, future: Frame, goals: Sequence[CoverageGoal]) -> Frame:
        """Return the future with the bounds for each goal; their levels increase."""
        table, positions, unsupported = self._read_future(future)
        _warn_if_too_few(self.history, goals)
        bounds = self.history.bounds(table.rows, positions, goals)
        bounds[0][:, unsupported], bounds[1][:, unsupported] = -np.inf, np.inf
        return table.result(table.bound_columns(bounds, goals))

    def distribution(self, future: Frame) -> tuple[LongTable, PredictiveDistribution]:
        """Return the future as it was read, and the distributions of the result's rows."""
        if not isinstance(history := self.history, ScoredHistory):
            raise ValueError(
                "This model was stored by an earlier release, which did not save the data "
                "that predict_distribution needs. Call fit(history) again."
            )
        table, positions, unsupported = self._read_future(future)
        if history.origins.size < 2:
            message = (
                "Fewer than two cutoffs have true values, so the quantiles are infinite. "
                "Add cutoffs to the history, for example by raising n_windows in "
                "cross_validation."
            )
            warn(InsufficientCalibrationWarning(message))
        return table, distribution_of(table, history, positions, unsupported)

    def quantiles(self, future: Frame, chances: Sequence[float]) -> Frame:
        """Return the future with a column for the quantile of each chance."""
        table, distribution = self.distribution(future)
        names = (f"{table.settings.model}-q-{level_name(each)}" for each in chances)
        values = distribution.ppf(np.reshape(chances, (-1, 1)))
        return table.result(dict(zip(names, values, strict=True)))

    def review(self) -> Review | None:
        """Return what a report adds to the summary, if there is anything to show."""
        if self.sample is None or self.summary["rounds_needed"]:
            return None
        assert isinstance(self.history, ScoredHistory)
        if np.isnan(self.sample.rows.y + self.sample.rows.forecast).all():
            return None
        return Review(self.sample, self.history, self.step_rule, self.ids)


def _read_history(
    frame: Frame, settings: TableSettings
) -> tuple[LongTable, PastTotals | None]:
    """Return the rows or the totals, and what to keep of totals."""
    table = read_table(frame, settings)
    return (table, None) if settings.sum_by is None else sum_history(table)


def _warn_if_too_few(
    history: ScoredHistory | ClassedHistory, goals: Sequence[CoverageGoal]
) -> None:
    """Warn of too few cutoffs for a level, or of too few rows to tell two levels apart."""
    for goal in goals:
        if needed := origins_needed(history, goal):
            risk = f" at risk={goal.risk:g}" if goal.guarantee == "pac" else ""
            message = (
                "Too few cutoffs have true values for "
                f"confidence_level={goal.level:g}{risk}: there are {history.origins.size}, "
                f"and {needed} would do. The intervals are infinite. Add cutoffs to the "
                "history, for example by raising n_windows in cross_validation."
            )
            warn(InsufficientCalibrationWarning(message))
    rows = (
        round(history.scores.size / max(history.origins.size, 1)) * history.settings.window
    )
    need_all = [goal for goal in goals if math.ceil(goal.level * rows - 1e-9) == rows]
    if rows and len(need_all) > 1 and goals[0].guarantee == "pac":
        low, high = (f"{level_name(goal.level)}%" for goal in need_all[:2])
        message = (
            f"Under guarantee='pac', the {low} and {high} intervals are almost the same. "
            f"The guarantee applies to a window of {rows} forecasts, and with so few, both "
            "levels require every forecast to be covered. Use guarantee='marginal', or a "
            "longer window."
        )
        warn(InsufficientCalibrationWarning(message))


def fit_table(frame: Frame, settings: TableSettings) -> FittedTable:
    """Learn the model and the scores from a history, and summarise its coverage."""
    table, totals = _read_history(frame, settings)
    rule = table.step_rule
    known = table.rows.where(~np.isnan(table.rows.y + table.rows.forecast))
    history, scored = score_history(known, settings, rule, series_count=len(table.ids))
    _warn_if_too_few(history, [settings.goal])
    return FittedTable(
        history,
        ids=canonical_labels(table.ids),
        step_rule=rule,
        totals=totals,
        summary=summarise(table, history, scored),
        features=table.features,
        sample=HistorySample.of(table, history.sizes),
    )


def replay_table(
    frame: Frame, settings: TableSettings, goals: Sequence[CoverageGoal]
) -> Frame:
    """Return a history with the bounds of a new fit at each cutoff, on what was known.

    This is a rolling-origin evaluation of the intervals themselves.
    """
    table, _ = _read_history(frame, settings)
    rows, cutoffs = table.rows, np.unique(table.rows.cutoff)
    bounds, history = replayed_bounds(rows, settings, table.step_rule, goals, cutoffs)
    _warn_if_too_few(history, goals)  # even at the last cutoff
    return table.result(table.bound_columns(bounds, goals), with_truth=True)
