"""A fitted model with its thresholds: it issues intervals, and takes in true values.

Shapes are given for m rows. With d outputs, a prediction has the shape (m, d) in place of
(m,), and so has each bound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, NoReturn, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._data._categories import (
    NO_CATEGORIES,
    CategorySource,
    RowCategories,
    extend_index,
    has_dates,
    label_index,
    match_known_labels,
    read_categories,
)
from .._data._numbers import as_outputs, count_outputs
from .._data._rows import PredictedRows, Prediction, Rows
from .._storage._codec import stored
from .._types import Features, Floats, Ints, Label, Mask, Params, Sides
from .._warnings import AssumptionWarning, warn
from ..online._clock import Arrival, IncomingRows
from ..online._monitor import Monitor, MonitorState
from ..online._tracked_thresholds import TrackedThresholds
from ..scores._interval_rule import IntervalRule
from ..scores._residuals import ROUNDING, FittedModel, own_features
from ._distribution import RowDistributions
from ._past_residuals import PastResiduals
from ._refit_guard import RefitGuard
from ._thresholds import CalibratedPart, Thresholds, parts_of

#: Confidence levels, where None stands for the calibrated one.
Levels: TypeAlias = Sequence[float | None]

#: Bounds within this share of each other are the same; a period moves them by more.
_SAME_BOUND = 1e-3
_LATE = (
    "These true values span more periods than delay={}, so they came late. Some intervals "
    "were issued without them, and for those intervals neither the stated risk nor the "
    "limit on misses (the backstop) holds. If true values always arrive in such batches, "
    "set Drifting(delay=) to the number of periods in a batch. To catch up on periods for "
    "which you issued no intervals, call replay and pass its intervals to update as "
    "intervals=."
)


@stored("fit summary")
class FitSummary(NamedTuple):
    """What is known of the call that calibrated, for later calls and for the report."""

    outputs: int = 1
    #: The name of y, or the names of its columns.
    targets: list[Label] | None = None
    #: The predict parameters that the calibration rows each had a value of.
    row_params: Sequence[str] = ()
    #: None if the model came trained.
    training_rows: int | None = None
    #: The number of folds that the calibration scores came from; None for a plain split.
    folds: int | None = None
    #: The share of the calibration rows' predictions that lie outside y_range.
    outside_range: float = 0.0
    #: Prediction, lower and upper bound of a typical calibration row: shape (3, outputs).
    example: Floats | None = None
    #: The same for rows from low to high predictions of the first output: shape (3, rows).
    profile: Floats | None = None
    #: `hash_labels` of all the groups that were passed, to train or to calibrate.
    group_hashes: NDArray[np.uint64] | None = None
    #: The names of the parameters that were passed for training.
    fit_params: Sequence[str] = ()

    @property
    def output_names(self) -> list[str]:
        """A distinct name for each output."""
        named = [name for name in self.targets or () if not isinstance(name, int)]
        if len(set(map(str, named))) == self.outputs:
            return [str(name) for name in named]
        return [f"output {j}" for j in range(self.outputs)]


@stored("predictor")
@dataclass(eq=False)
class IntervalPredictor:
    """A calibrated model. It never changes: taking in true values returns another.

    Attributes
    ----------
    model : fitted model
        The point model, or the list of quantile models.
    thresholds : list of Thresholds
        One set of thresholds, or with separate outputs one for each output.
    categories : CategorySource
        Where the category of a row is found.
    summary : FitSummary
        What is known of the call that calibrated.
    monitor_state : MonitorState
        What the monitor has seen since calibration.
    residuals : PastResiduals
        What predictive distributions are made from.
    guard : RefitGuard
        It notices if the model is trained again.
    rule, level, is_serial, is_online
        Those of the first thresholds. They are the same for every output.
    """

    model: FittedModel
    thresholds: list[Thresholds]
    categories: CategorySource
    summary: FitSummary
    monitor_state: MonitorState
    residuals: PastResiduals
    guard: RefitGuard

    def __post_init__(self) -> None:
        first = self.thresholds[0]
        self.rule, self.level = first.rule, first.level
        self.is_serial, self.is_online = first.is_serial, first.is_online
        self._is_plain = self.rule.is_plain and not self.summary.row_params

    def _replace(self, **changes: object) -> Self:
        """Return a copy with these attributes, faster than the constructor would."""
        other = object.__new__(type(self))
        other.__dict__ = self.__dict__ | changes
        return other

    def with_model(self, model: FittedModel) -> Self:
        """Return a copy around another model.

        Online thresholds go on from where they are, less any bias that was learned of
        the old model and that the new one is not seen to share. Fixed ones fit only a model
        that predicts as the old one did, and refuse to serve any other.
        """
        score, thresholds, guard = self.rule.score, self.thresholds, self.guard
        if self.is_online and not guard.predicts_alike(model):
            seen, categories = guard.compare(model), NO_CATEGORIES
            if not (seen and seen.keeps_correction()):
                score = score.uncorrected()
            if seen is None or score is not self.rule.score:
                seen = None
            else:
                categories = self.categories_of(seen.X, seen.old.point)
            moved = seen and PredictedRows(seen.old, seen.new, categories)
            thresholds = [
                each.for_new_model(score, moved)
                for each in thresholds
                if isinstance(each, TrackedThresholds)
            ]
        return self._replace(
            model=model,
            thresholds=thresholds,
            rule=thresholds[0].rule,
            guard=guard.with_model(model, score, must_agree=not self.is_online),
            residuals=self.residuals.for_new_model(),
        )

    def part_label(self, rule: IntervalRule, category: Label) -> Label:
        """Return the key in `parts` of a category under one of the thresholds' rules."""
        if rule.output is None:
            return category
        output = self.summary.output_names[rule.output]
        return output if category is None else f"{category}, {output}"

    @property
    def parts(self) -> dict[Label, CalibratedPart]:
        """The solution and the widths of each category or separate output; else of None."""
        return {
            self.part_label(each.rule, category): part
            for each in self.thresholds
            for category, part in parts_of(each).items()
        }

    # Predictions, intervals and distributions

    def predict(self, X: Features, params: Params | None = None) -> Prediction:
        """Return the models' predictions for these rows, with what the score needs."""
        params = params or {}
        if missing := [key for key in self.summary.row_params if params.get(key) is None]:
            message = (
                f"The model was calibrated with {missing[0]}, but this call does not pass "
                f"it, so these intervals have no guarantee. Pass {missing[0]}= for these "
                "rows too."
            )
            warn(AssumptionWarning(message))
        if self.guard.is_refitted:
            self._refuse_changed_model()
        prediction = self.rule.score.predict(self.model, X, params)
        self.guard.after_predict()
        self._check_outputs(prediction.point)
        if self.guard.needs_probe:
            self.guard.set_probe(X, params, prediction)
        return prediction

    def predict_rows(self, rows: Rows) -> PredictedRows:
        """Return rows whose true values are known, with predictions and categories."""
        prediction = self.predict(rows.X, rows.predict_params)
        prediction.check_matches(rows.y)
        categories = self.categories_of(rows.X, prediction.point)
        return PredictedRows(prediction, rows.y, categories, rows.groups)

    def _refuse_changed_model(self) -> NoReturn:
        remedy = "Call conformalize again, on rows that the model was not trained on"
        if self.is_online:
            remedy = (
                "Call replace_estimator with the retrained model, to continue from the "
                "current threshold"
            )
        raise ValueError(
            "The wrapped model has been trained again since it was calibrated, so the "
            f"calibration no longer applies. {remedy}. If you plan to keep training a "
            "model, wrap a copy.deepcopy of it instead."
        )

    def _check_outputs(self, point: Floats) -> None:
        outputs = count_outputs(point)
        if outputs != self.summary.outputs:
            raise ValueError(
                f"The model predicts {outputs} output(s) for these rows, but was "
                f"calibrated with {self.summary.outputs}. Pass X in the same form."
            )

    def categories_of(self, X: Features, point: Floats) -> RowCategories:
        """Return the categories of the rows that have these point predictions."""
        found = read_categories(self.categories, X, point)
        if has_dates(found):  # whose type differs from library to library
            return match_known_labels(found, self.thresholds[0].categories)
        return found

    def bounds(
        self, prediction: Prediction, categories: RowCategories, levels: Levels
    ) -> Floats:
        """Return bounds of shape (levels, 2, m)."""
        self.thresholds[0].warn_of_unseen(categories.labels)
        sides = [[t.sides(categories, level) for level in levels] for t in self.thresholds]
        return self._bounds_at(prediction, sides, levels)

    def _bounds_at(
        self, prediction: Prediction, sides: list[list[Sides]], levels: Levels
    ) -> Floats:
        """Return the bounds for the `sides` of each set of thresholds at each level."""
        out = np.empty((len(levels), 2, *prediction.point.shape))
        for each, by_level in zip(self.thresholds, sides, strict=True):
            for (lower, upper), pair in zip(by_level, out, strict=True):
                each.rule.write_bounds(prediction, lower, upper, pair)
        if len(levels) > 1:
            _nest([out[i] for i in np.argsort([each or self.level for each in levels])])
        return out

    def predict_bounds(
        self, X: Features, levels: Levels, params: Params
    ) -> tuple[Floats, Floats]:
        """Return the point predictions of these rows, and their `bounds`."""
        prediction = self.predict(X, params)
        categories = self.categories_of(X, prediction.point)
        return prediction.point, self.bounds(prediction, categories, levels)

    def intervals(
        self, X: Features, level: float | None, params: Params
    ) -> tuple[Floats, Floats]:
        """Return points, and intervals of shape (m, 2) at one level."""
        if level is None and self._is_plain and not (params or self.guard.needs_probe):
            return self._plain_intervals(X)
        point, bounds = self.predict_bounds(X, [level], params)
        return point, as_intervals(bounds)[..., 0]

    def _plain_intervals(self, X: Features) -> tuple[Floats, Floats]:
        """Return ``point`` and ``point -+ threshold``, as `bounds` would but faster."""
        if self.guard.is_refitted:
            self._refuse_changed_model()
        own = X if self.categories is None else own_features(self.model, X)
        point, thresholds = self.model.predict(own), self.thresholds[0]
        self.guard.after_predict()
        value = math.nan  # for one row, Python's arithmetic beats NumPy's
        if type(point) is np.ndarray and point.shape == (1,) and point.dtype.char == "d":
            value = point.item()
        if not math.isfinite(value):
            point = as_outputs(point, "The model's prediction")
            self._check_outputs(point)
        categories = NO_CATEGORIES
        if self.categories is not None:
            categories = self.categories_of(X, point)
            thresholds.warn_of_unseen(categories.labels)
        margin = thresholds.sides(categories)[0] * (1 + ROUNDING)
        if math.isfinite(value) and isinstance(margin, float):
            return point, np.array(((value - margin, value + margin),))
        out = np.empty((2, point.size))
        np.subtract(point, margin, out=out[0])
        np.add(point, margin, out=out[1])
        return point, out.T

    def why_no_distributions(self) -> str | None:
        """Return the reason why this model has no predictive distributions, if any."""
        return self.residuals.why_no_distributions(self.thresholds[0])

    def distributions(self, X: Features, prediction: Prediction) -> list[RowDistributions]:
        """Return the predictive distributions of these rows, for each output."""
        categories = self.categories_of(X, prediction.point)
        return self.residuals.distributions(self.thresholds, prediction, categories)

    # Taking in true values

    def _started_monitor(self) -> MonitorState:
        """Return the monitor's state, with its tests set up if nothing has come yet."""
        if self.monitor_state.is_started:
            return self.monitor_state
        claims = [each.claims() for each in self.thresholds]
        return self.monitor_state.started(claims, self.thresholds[0].categories)

    def monitor(self) -> Monitor:
        """Return how the intervals have done since calibration."""
        state, every = self._started_monitor(), self.thresholds
        labels = [
            self.part_label(each.rule, category)
            for each in every
            for category in state.category_index
        ]
        growth = [ratios for each in every if (ratios := each.growth()) is not None]
        return state.snapshot(labels, growth)

    def _index(self, rows: PredictedRows) -> tuple[dict[Label, int], Ints]:
        """Return the index of each category, with any new ones, and that of each row."""
        known = self.monitor_state.category_index or label_index(
            self.thresholds[0].categories
        )
        return extend_index(known, rows.categories, len(rows.y))

    def updated(self, rows: PredictedRows, issued: Floats | None) -> Self:
        """Return the predictor after these rows, whose bounds `issued` have shape (2, m).

        Without those, the rows are taken to have had the bounds in force for their period.
        """
        (index, codes), clock = self._index(rows), self.monitor_state.clock
        arrival = Arrival(labelled=False, joins=np.zeros(codes.size, bool))
        if self.is_serial:
            incoming = IncomingRows(clock, rows.y, codes, rows.groups)
            if (again := incoming.sent_again(index)).all():
                return self
            if again.any():
                rows, codes = rows.take(np.flatnonzero(~again)), codes[~again]
                issued = None if issued is None else issued[:, ~again]
                incoming = IncomingRows(clock, rows.y, codes, rows.groups)
            arrival, clock = incoming.arrival(), incoming.clock_after()
        doubt = self.thresholds[0].doubt_of_arrival(rows)
        if self.is_online and self._came_late(rows, codes, issued):
            arrival = arrival._replace(late=True)
            doubt = doubt or AssumptionWarning(_LATE.format(self.thresholds[0].delay))
        if doubt:
            warn(doubt)
        if issued is None:
            then = [each.as_issued(rows, arrival) for each in self.thresholds]
            issuer = self._replace(thresholds=then)
            issued = issuer.bounds(rows.prediction, rows.categories, [None])[0]
        missed = [each.rule.sides_missed(rows.y, issued) for each in self.thresholds]
        state = self._started_monitor().updated(
            [np.logical_or(each[:, 0], each[:, 1]) for each in missed],
            rows.groups,
            codes=codes,
            category_index=index,
            clock=clock,
            serial=self.is_serial,
        )
        return self._replace(
            thresholds=[each.updated(rows, issued, arrival) for each in self.thresholds],
            monitor_state=state,
            residuals=self.residuals.updated(rows),
        )

    def _came_late(self, rows: PredictedRows, codes: Ints, issued: Floats | None) -> bool:
        """Say whether the rows span more than the delay, and their bounds took no notice.

        Bounds took no notice if, of those that a replay moves, most differ from the replay.
        """
        delay = self.thresholds[0].delay
        if codes.size <= delay or not (late := _past_delay(rows, codes, delay)).any():
            return False
        if issued is None:
            return True
        present = self.bounds(rows.prediction, rows.categories, [None])[0]
        issued, present, replayed = (
            (bounds - rows.prediction.point)[:, late]
            for bounds in (issued, present, self._replayed_bounds(rows, [None])[0])
        )
        moved, stale = (
            ~np.isclose(each, replayed, rtol=_SAME_BOUND, atol=0)
            for each in (present, issued)
        )
        return bool(2 * np.sum(moved & stale) > moved.sum())

    @property
    def takes_single_rows(self) -> bool:
        """Whether `updated_by_one` applies, to a row without groups."""
        is_plain = self.categories is None and self.rule.is_plain
        return is_plain and self.monitor_state.takes_single_rows

    def updated_by_one(self, point: float, y: float, issued: Sequence[float]) -> Self:
        """Return what `updated` would for one row, with Python's quicker arithmetic."""
        missed = 0.0 if issued[0] <= y <= issued[1] else 1.0
        return self._replace(
            thresholds=[self.thresholds[0].updated_by_one(abs(y - point), y, missed)],
            monitor_state=self.monitor_state.updated_by_one(missed),
            residuals=self.residuals.updated_by_one(point, y),
        )

    def replay(self, rows: PredictedRows, levels: Levels) -> Floats:
        """Return the bounds that the rows would get in turn, of shape (levels, 2, m)."""
        if doubt := self.thresholds[0].doubt_of_arrival(rows):
            warn(doubt)
        self.thresholds[0].warn_of_unseen(rows.categories.labels)
        if self.is_online and rows.groups is not None:
            codes = self._index(rows)[1]
            incoming = IncomingRows(self.monitor_state.clock, rows.y, codes, rows.groups)
            if seen := np.count_nonzero(incoming.behind | incoming.joins):
                message = (
                    f"{seen} of these rows are in periods that the model has already seen, "
                    "so their replayed intervals use information from the future. Replay "
                    "only later periods, or fit a model on earlier periods."
                )
                warn(AssumptionWarning(message))
        return self._replayed_bounds(rows, levels)

    def _replayed_bounds(self, rows: PredictedRows, levels: Levels) -> Floats:
        sides = [each.replay(rows, levels) for each in self.thresholds]
        return self._bounds_at(rows.prediction, sides, levels)


def _nest(rising: list[Floats]) -> None:
    """Make the bounds at each level hold those at the level below, in place.

    An empty interval has become a point, which may lie anywhere, so it moves inside the
    next one. Estimated thresholds can dip as the level rises, and are then raised.
    """
    for outer, inner in pairwise(reversed(rising)):
        np.copyto(inner, np.clip(inner, *outer), where=inner[0] == inner[1])
    for inner, outer in pairwise(rising):
        np.minimum(outer[0], inner[0], out=outer[0])
        np.maximum(outer[1], inner[1], out=outer[1])


def _past_delay(rows: PredictedRows, codes: Ints, delay: int) -> Mask:
    """Mark the rows that have `delay` or more periods of their category before them."""
    periods = np.arange(codes.size) if rows.group_codes is None else rows.group_codes
    if (span := periods.max() + 1) <= delay:
        return np.zeros(codes.size, bool)
    cells, own = np.unique(codes * span + periods, return_inverse=True)
    return own - np.searchsorted(cells, codes * span) >= delay


def as_intervals(bounds: Floats) -> Floats:
    """Return bounds of shape (levels, 2, m) as users get them, of shape (m, 2, levels)."""
    return bounds.T if bounds.ndim == 3 else bounds.transpose(2, 3, 1, 0)
