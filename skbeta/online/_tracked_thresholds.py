"""The thresholds of `Drifting`: a tracker for each tail of one rule's scores.

This module turns predicted rows into scores, and trackers into thresholds, laws and
warnings. `_tracker` orders the scores into periods, `_step` takes one period, and
`_controller` has the feedback. The first state comes from `_startup`.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import filterfalse

import numpy as np

from .._data._categories import (
    RowCategories,
    extend_index,
    find_labels,
    index_rows,
    label_index,
    lookalike_note,
)
from .._data._rows import PredictedRows
from .._storage._codec import stored
from .._types import Floats, Ints, Label, Sides
from .._warnings import AssumptionWarning, InsufficientCalibrationWarning, warn
from ..assumptions._interface import RowAssumption, Timing
from ..assumptions._rank_laws import CoverageGoal
from ..assumptions._sample import CalibrationSample
from ..calibration._solution import NullHypothesis, Request, TrackedSolution
from ..scores._interval_rule import IntervalRule
from ..scores._residuals import AbsoluteScore
from ..theory._ranks import exact_level
from ..theory._window import WindowLaw
from ._clock import Arrival, padded
from ._controller import DEGREES_OF_FREEDOM, TrackerSettings
from ._one_row import step_one_row
from ._periods import Numbers, ScoreBatch, select
from ._startup import start_tracker
from ._step import GRID
from ._ties import is_long, scores_and_values
from ._tracker import Tracker

#: Rows that hold fewer misses than this say little of a threshold.
_FEWEST_MISSES = 2
_LABELS_REMEMBERED = 100_000
_INFINITE = (
    "Some bounds are infinite, or at the limits of y_range, because recent intervals "
    "missed far more often than the confidence level allows. A safety rule, the backstop, "
    "makes the intervals cover every value until coverage has caught up. Call report() to "
    "see which series are affected, and check their forecasts."
)


def _batches(rule: IntervalRule, rows: PredictedRows, series: Ints) -> list[ScoreBatch]:
    """Return the rows as a batch for each tail; none of them is marked as missed."""
    periods = np.arange(series.size) if rows.group_codes is None else rows.group_codes
    tails = zip(*scores_and_values(rule, rows.prediction, rows.y), strict=True)
    return [ScoreBatch(periods, series, *tail, np.zeros(series.size)) for tail in tails]


@stored("tracked thresholds")
@dataclass(eq=False, repr=False)
class TrackedThresholds:
    """The thresholds of `Drifting` at one moment; `updated` returns later ones."""

    rule: IntervalRule
    goal: CoverageGoal
    dependence: RowAssumption
    #: The n calibration scores, and the category of each, (n,), if there are categories.
    sample: CalibrationSample
    codes: Ints | None
    #: (calibrated categories, 2, ...): see `width_terms`.
    widths: Floats
    #: One tracker, or those of the lower and the upper tail.
    trackers: tuple[Tracker, ...]
    #: The series of each category in the trackers.
    category_index: dict[Label, int]
    #: The new categories that have been warned of; later thresholds share the set.
    _warned_of: set[Label] = field(default_factory=set, init=False)

    is_online = True
    is_serial = True

    @classmethod
    def calibrated(
        cls,
        rule: IntervalRule,
        request: Request,
        rows: PredictedRows,
        timing: Timing,
        *,
        sample: CalibrationSample,
        width_terms: Mapping[Label, tuple[Numbers, Numbers]],
    ) -> "TrackedThresholds":
        """Return the thresholds after following the calibration rows."""
        goal, lower = request.goal, rule.lower_share
        index = label_index(rows.categories.labels)
        series = index_rows(index, rows.categories, len(rows.y))
        codes = None if None in index else series
        signed = lower is not None or rule.shape != "absolute"
        risk = goal.risk if goal.guarantee == "pac" else None
        shares = (1.0,) if lower is None else (lower, 1 - lower)
        trackers = tuple(
            start_tracker(
                TrackerSettings(share * (1 - goal.level), risk, *timing, signed, share),
                batch,
                by_category=codes is not None,
                labelled=rows.groups is not None,
            )
            for share, batch in zip(shares, _batches(rule, rows, series), strict=True)
        )
        widths = np.array([np.broadcast_arrays(*each) for each in width_terms.values()])
        return cls(rule, goal, request.dependence, sample, codes, widths, trackers, index)

    def _with(
        self, trackers: Iterable[Tracker], category_index: dict[Label, int]
    ) -> "TrackedThresholds":
        fixed = self.rule, self.goal, self.dependence, self.sample, self.codes, self.widths
        later = TrackedThresholds(*fixed, tuple(trackers), category_index)
        later._warned_of = self._warned_of
        return later

    def _moves(self, rows: PredictedRows | None) -> list[tuple[Floats, float]]:
        """Return how far a new model moves each tail's scores: by series, and in all.

        The y of the `rows` are the new model's predictions. Without rows, all is NaN.
        """
        count = len(self.category_index)
        if rows is None:
            return [(np.full(count, np.nan), np.nan)] * len(self.trackers)
        old = rows.prediction
        series = index_rows(self.category_index, rows.categories, len(rows.y))
        moves = self.rule.scores(old, rows.y) - self.rule.scores(old, old.point)
        known, found = series >= 0, []
        sizes = np.bincount(series[known], minlength=count)
        for own in moves.reshape(len(moves), -1).T:
            sums = np.bincount(series[known], own[known], count)
            by_series = np.where(sizes, sums / np.maximum(sizes, 1), own.mean())
            found.append((by_series, float(own.mean())))
        return found

    def for_new_model(
        self, score: AbsoluteScore, rows: PredictedRows | None
    ) -> "TrackedThresholds":
        """Return the thresholds for a new model and its `score`; `rows` as in `_moves`."""
        is_band = score.shape == "quantile" and not score.is_standardized
        trackers = self.trackers
        if is_band or self.rule.tails != "symmetric":
            trackers = tuple(
                tracker.for_new_model(*moves, is_band=is_band)
                for tracker, moves in zip(trackers, self._moves(rows), strict=True)
            )
        later = self._with(trackers, self.category_index)
        later.rule = self.rule._replace(score=score)
        return later

    @property
    def level(self) -> float:
        """The level that the thresholds were calibrated at."""
        return self.goal.level

    @property
    def delay(self) -> int:
        """The number of periods after which a true value moves the thresholds."""
        return self.trackers[0].settings.delay

    @property
    def categories(self) -> list[Label]:
        """The categories that have had rows, at calibration or since."""
        return list(self.category_index)

    def _miss_rates(self, level: float) -> list[float]:
        return [tracker.settings.share * (1 - level) for tracker in self.trackers]

    def _thresholds(self, level: float, series: Ints | None) -> list[Numbers]:
        pairs = zip(self.trackers, self._miss_rates(level), strict=True)
        return [tracker.thresholds(rate, series) for tracker, rate in pairs]

    def _window_law(self, series: int) -> tuple[WindowLaw, dict[str, float]]:
        """Return the law of a series' next window, and its public `estimates`.

        The tails' targets add up, and so do their variances, ``target * dispersion``. The
        debt is that of the tail which is nearest to its limit.
        """
        miss_rate, variance, debts = 0.0, 0.0, []
        for tracker in self.trackers:
            settings, state = tracker.settings, tracker.state_of(series)
            _, target, _, dispersion, debt, *_ = map(float, state.controller)
            rows = float(state.mean_rows)
            least = float(settings.tuning(rows, float(state.max_rows)).least_dispersion)
            miss_rate += target
            variance += target * max(dispersion, least)
            debts.append((debt / settings.debt_limit, debt, settings.debt_limit * rows))
        (_, debt, limit), size = max(debts), settings.window * rows
        law = WindowLaw(
            miss_rate, variance / miss_rate, DEGREES_OF_FREEDOM, size, self.level
        )
        estimates = {"aim": 1 - miss_rate, "spread": math.sqrt(variance)}
        return law, estimates | {"debt": debt, "debt_limit": limit}

    @cached_property
    def solutions(self) -> dict[Label, TrackedSolution]:
        """A snapshot of each category; one that came later has no calibration scores."""
        sample, codes, m = self.sample, self.codes, len(self.category_index)
        members = RowCategories(self.categories[: len(self.widths)], codes).rows()
        thresholds = self._thresholds(self.level, None if codes is None else np.arange(m))
        by_series, solutions = np.array(thresholds).reshape(-1, m).T.tolist(), {}
        for label, series in self.category_index.items():
            rows, sides = members.get(label, np.zeros(0, np.intp)), by_series[series]
            law, estimates = self._window_law(series)
            solutions[label] = TrackedSolution(
                sample if codes is None else sample.of_category(rows),
                goal=self.goal,
                dependence=self.dependence,
                threshold=tuple(sides) if len(sides) > 1 else sides[0],
                law=law,
                figures=estimates,
            )
        return solutions

    @cached_property
    def width_terms(self) -> dict[Label, tuple[Numbers, Numbers]]:
        """Each category's gap and scale; one that came later has their means.

        The width of an interval is the gap, plus the scale times each threshold.
        """
        typical = dict.fromkeys(self.category_index, tuple(self.widths.mean(axis=0)))
        return typical | dict(zip(self.categories, map(tuple, self.widths), strict=False))

    def claims(self) -> dict[Label, NullHypothesis]:
        """Return that the rows of all categories together are covered at the level."""
        rows = float(self.trackers[0].overall.state.mean_rows)
        return {None: NullHypothesis(self.level, rows_per_period=rows, delay=self.delay)}

    def growth(self) -> Floats:
        """Return each category's recent width over that at calibration, of shape (m,).

        It is ``1 + (recent - baseline) / baseline width``, from the thresholds summed over
        the tails. For a series that has become constant, the present threshold counts.
        """
        gap, scale = np.swapaxes(self.widths, 0, 1)
        # A bound lies its offset plus its threshold from the middle, in the score's units.
        offsets = (gap / 2 / scale / self.rule.in_units(1.0)).reshape(len(gap), -1).mean(1)
        offsets = padded(offsets, len(self.category_index), offsets.mean())
        states = [tracker.state for tracker in self.trackers]
        baseline = sum(each.baseline_threshold for each in states)
        recent = sum(
            np.where(
                is_long(each.ties.run, each.controller.target),
                each.threshold,
                each.recent_threshold,
            )
            for each in states
        )
        # A signed threshold may be near zero, where a ratio would mean nothing.
        least = sum(each.baseline_scale for each in states)
        width = np.maximum(baseline + len(states) * offsets, least)
        change = recent - baseline
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(change == 0, 1, np.maximum(1 + change / width, 0))

    def warnings(self) -> list[Warning]:
        """Return warnings of very few calibration rows, and of any doubt about them."""
        sample, codes = self.sample, self.codes
        found: list[Warning] = [AssumptionWarning(sample.doubt)] if sample.doubt else []
        needed = round(_FEWEST_MISSES / min(self._miss_rates(self.level)))
        counts = np.array([sample.n]) if codes is None else np.bincount(codes)
        if (fewest := counts.min()) < needed:
            rows = f"{fewest} calibration rows"
            if codes is not None:
                label, short = self.categories[counts.argmin()], np.sum(counts < needed)
                rows += f" in category {label!r}, and too few in {short} categories in all"
            message = (
                f"With {rows}, the first intervals are rough and coverage_law_ is a guess. "
                f"Both improve with each update. Calibrate on {needed} rows or "
                f"more{'' if codes is None else ' of each category'}, and if you can, on "
                "several times as many periods as Drifting's window."
            )
            found.append(InsufficientCalibrationWarning(message))
        return found

    def warn_of_unseen(self, labels: Iterable[Label]) -> None:
        """Warn of categories that have had no rows, once for each."""
        unseen = filterfalse(self.category_index.__contains__, labels)
        if not (new := [label for label in unseen if label not in self._warned_of]):
            return
        message = (
            f"Some categories have no history of their own, such as {new[0]!r} ({len(new)} "
            "in all). Until their true values arrive, these categories use the threshold "
            "of all rows together, which may be far off. Calibrate on rows that include "
            f"them, if you can.{lookalike_note(new, self.category_index)}"
        )
        warn(InsufficientCalibrationWarning(message))
        if len(self._warned_of) > _LABELS_REMEMBERED:
            self._warned_of.clear()
        self._warned_of.update(new)

    def doubt_of_arrival(self, rows: PredictedRows) -> Warning | None:
        """Return a warning if several rows come without their periods, and that matters."""
        if rows.groups is not None or len(rows.y) == 1:
            return None
        # With a row for each category and no delay, the periods make no difference.
        tracker = self.trackers[0].overall if self.delay > 1 else self.trackers[0]
        if (usual := round(float(np.median(tracker.state.mean_rows)))) == 1:
            return None
        return AssumptionWarning(
            f"The model has had periods of about {usual} rows, but this call has no "
            "groups, so each row counts as a period. Pass the periods as groups=."
        )

    def _checked_level(self, level: float | None, series: Ints | None) -> float:
        """Return the level asked for, and warn if these series know too little of it."""
        if level is None or (level := float(exact_level(level))) == self.level:
            return self.level
        rates, rows = self._miss_rates(level), self.trackers[0].fewest_rows(series)
        rarest = min(*rates, 1 - max(rates)) * (1 + 1e-9)
        if rarest < GRID[-1]:
            reason = f"The model tracks other levels only from {GRID[-1]} to {GRID[0]}"
            remedy = "Fit a model with that confidence_level"
        elif rows < (needed := _FEWEST_MISSES / rarest):
            reason = (
                f"This level needs {needed:.0f} rows, and the thresholds in use have had "
                f"{rows:.0f}"
            )
            remedy = "Ask for a level nearer to 0.5, or calibrate on more rows"
        else:
            return level
        message = f"The bounds at level {level} are extrapolated, and have no guarantee."
        warn(InsufficientCalibrationWarning(f"{message} {reason}. {remedy}."))
        return level

    def _series(self, categories: RowCategories) -> Ints | None:
        """Return the series of each label, and -1 for a new one; None for no categories."""
        if self.codes is None:
            return None
        return find_labels(self.category_index, categories.labels)

    def _as_sides(self, tails: Sequence[Numbers]) -> Sides:
        lower = math.inf if self.rule.tails == "upper" else tails[0]
        return lower, math.inf if self.rule.tails == "lower" else tails[-1]

    def sides(self, categories: RowCategories, level: float | None = None) -> Sides:
        """Return the thresholds of the lower and the upper bounds, for all rows or each."""
        if self.codes is None and level is None and self.rule.tails == "symmetric":
            state = self.trackers[0].state  # the commonest case, kept quick
            if (threshold := state.threshold + state.widening) < math.inf:
                return threshold, threshold
        series = self._series(categories)
        found = self._thresholds(self._checked_level(level, series), series)
        if any(np.any(each == math.inf) for each in found):
            warn(UserWarning(_INFINITE))
        if series is not None:
            rows = 0 if categories.codes is None else categories.codes
            found = [select(each, rows) for each in found]
        return self._as_sides(found)

    def _read(self, rows: PredictedRows) -> tuple[list[ScoreBatch], dict[Label, int]]:
        """Return a batch for each tail, and `category_index` with any new categories."""
        index, series = extend_index(self.category_index, rows.categories, len(rows.y))
        return _batches(self.rule, rows, series), index

    def as_issued(self, rows: PredictedRows, arrival: Arrival) -> "TrackedThresholds":
        """Return the thresholds as they were before any period that these rows join."""
        if arrival.latest < 0 and not arrival.joins.any():
            return self
        pairs = zip(self.trackers, self._read(rows)[0], strict=True)
        trackers = [tracker.as_issued(batch, arrival) for tracker, batch in pairs]
        return self._with(trackers, self.category_index)

    def updated(
        self, rows: PredictedRows, issued: Floats, arrival: Arrival
    ) -> "TrackedThresholds":
        """Return the thresholds after these rows, whose two bounds were `issued`."""
        rule, (batches, index) = self.rule, self._read(rows)
        missed = rule.sides_missed(rows.y, issued)
        if rows.prediction.is_discrete:
            # A value on its bound is tied, and counts as missed if its broken tie is.
            (sides,) = self.as_issued(rows, arrival).replay(rows, [None])
            on_bound = rule.own_values(issued) == rule.own_values(rows.y)
            on_bound = on_bound.reshape(2, len(rows.y), -1).any(axis=2)
            for j, side in enumerate(sides):
                missed[:, j] |= on_bound[j] & (batches[j % len(batches)].scores > side)
        if len(batches) == 1:
            missed = missed[:, :1] | missed[:, 1:]
        elif not rows.prediction.is_discrete:
            # An interval that was emptied is a point, and may have failed on both sides.
            lower, upper = rule.own_values(issued).reshape(2, len(rows.y), -1)
            emptied = ((lower == upper) & ~np.isin(lower, rule.y_range or ())).any(axis=1)
            pairs = zip(batches, self.sides(rows.categories), strict=True)
            exceeded = np.column_stack([batch.scores > side for batch, side in pairs])
            missed = np.where((emptied & exceeded.any(axis=1))[:, None], exceeded, missed)
        trackers = [
            tracker.updated(batch._replace(missed=own.astype(float)), arrival)
            for tracker, batch, own in zip(self.trackers, batches, missed.T, strict=True)
        ]
        return self._with(trackers, index)

    def updated_by_one(self, score: float, y: float, missed: float) -> "TrackedThresholds":
        """Return what `updated` would for one row, one tail, no period and no category."""
        settings, state = self.trackers[0][:2]
        tracker = Tracker(settings, step_one_row(state, settings, score, y, missed))
        return self._with((tracker,), self.category_index)

    def replay(self, rows: PredictedRows, levels: Sequence[float | None]) -> list[Sides]:
        """Return, for each level, the `sides` that each row would be issued."""
        series, batches = self._series(rows.categories), self._read(rows)[0]
        rates = np.array([self._miss_rates(self._checked_level(x, series)) for x in levels])
        tails = map(Tracker.replay, self.trackers, batches, rates.T.tolist())
        return [self._as_sides(each) for each in zip(*tails, strict=True)]
