"""From a fitted model and its predictions for held-out rows to a predictor of intervals."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._data._categories import (
    Categories,
    CategorySource,
    index_rows,
    label_index,
    locate_categories,
    read_categories,
)
from .._data._frames import count_rows
from .._data._labels import hash_labels
from .._data._numbers import count_outputs
from .._data._rows import PredictedRows, Prediction, Rows
from .._data._splitting import evenly_spaced_rows, hold_out
from .._types import Features, Floats, Ints, Label, RowIndex, Seed
from .._warnings import AssumptionWarning, InsufficientCalibrationWarning, warn
from ..assumptions._clustered import MISSING_GROUPS
from ..assumptions._interface import (
    CalibrationRows,
    Members,
    is_serial,
    needs_groups_to_split,
    timing_of,
)
from ..calibration._solution import Request
from ..metrics import interval_score
from ..online._clock import Clock
from ..online._monitor import MonitorState
from ..prediction._past_residuals import calibration_residuals
from ..prediction._predictor import FitSummary, IntervalPredictor
from ..prediction._recent_residuals import recent_residuals
from ..prediction._refit_guard import RefitGuard
from ..prediction._thresholds import Thresholds, calibrate_thresholds
from ..scores._interval_rule import IntervalRule
from ..scores._residuals import AbsoluteScore, FittedModel
from ._folds import CrossValidation, Fold, make_folds

#: The share of the calibration rows that scales the outputs of a joint box, and the
#: number of independent rows past which more would barely improve the scales.
_SCALING_SHARE, _MOST_SCALING_ROWS = 0.2, 500
#: The report's examples are spread over the predictions of about this many rows.
_EXAMPLES, _EXAMPLE_ROWS = 9, 101
#: A score is compared with one pooled width on about this many rows, and may be this many
#: times worse without a warning.
_ROWS_COMPARED, _MUCH_WORSE = 10_000, 3


class Settings(NamedTuple):
    """The estimator's parameters, checked."""

    request: Request
    rule: IntervalRule
    categories: Categories
    random_state: Seed
    multioutput: str
    cv: CrossValidation
    n_jobs: int | None

    @property
    def is_serial(self) -> bool:
        """Whether the rows are in time order, and any groups are periods."""
        return is_serial(self.request.dependence)

    @property
    def is_online(self) -> bool:
        """Whether the threshold will follow the true values."""
        return timing_of(self.request.dependence, self.request.shift) is not None

    def with_score(self, score: AbsoluteScore) -> "Settings":
        """Return the settings with the score that was learned."""
        return self._replace(rule=self.rule._replace(score=score))

    def cross_fitted(self, folds: int, doubt: str | None = None) -> "Settings":
        """Return the settings for scores that came from so many folds."""
        return self._replace(request=self.request._replace(folds=folds, doubt=doubt))

    def _check_groups(self, rows: Rows) -> None:
        if needs_groups_to_split(self.request.dependence) and rows.groups is None:
            raise ValueError(MISSING_GROUPS)

    def folds(self, rows: Rows, *, trains: bool) -> list[Fold]:
        """Return the folds of `cv`; `trains` is false if only the score will learn."""
        self._check_groups(rows)
        timing = timing_of(self.request.dependence, self.request.shift)
        return make_folds(
            self.cv,
            rows,
            ordered=self.is_serial,
            delay=timing.delay if timing else 1,
            trains=trains,
            random_state=self.random_state,
        )

    def split(self, rows: Rows, size: float) -> tuple[Ints, Ints]:
        """Return the rows kept and those held out, with groups whole and time in order."""
        self._check_groups(rows)
        return hold_out(
            rows.n,
            size,
            groups=rows.group_codes,
            ordered=self.is_serial,
            random_state=self.random_state,
            name="calibration_size",
        )


def _category_finder(
    categories: CategorySource, score: AbsoluteScore, fitted: FittedModel, rows: Rows
) -> Members | None:
    """Return a function from unlabelled X to the rows of each category, if possible."""
    params, needs_model = rows.predict_params, callable(categories)
    if categories is None or (needs_model and rows.row_params):
        return None

    def members(X: Features) -> dict[Label, RowIndex]:
        point = (
            score.predict(fitted, X, params).point
            if needs_model
            else np.empty(count_rows(X))
        )
        return read_categories(categories, X, point).rows()

    return members


def _output_scales(score: AbsoluteScore, prediction: Prediction, y: Floats) -> Floats:
    """Return the mean size of each output's score, of shape (d,); never zero."""
    sizes = (
        np.abs(y - prediction.point)
        if score.shape == "quantile"
        else score.size(prediction, y)
    )
    scales = sizes.mean(axis=0)
    for fallback in (np.abs(y).mean(axis=0), 1.0):
        scales = np.where(scales > 0, scales, fallback)
    return scales


def _joint_rule(
    rows: Rows, prediction: Prediction, settings: Settings
) -> tuple[IntervalRule, Ints | None]:
    """Return the rule of a joint box, and the rows left to calibrate it, unless all are.

    The beta law is exact only if the scales of the outputs owe nothing to those rows. Under
    cross-fitting it is not exact anyway, so all rows serve both.
    """
    rule, y, left = settings.rule, rows.y, None
    units = rows.n if rows.groups is None else len(rows.groups.labels)
    if rule.score.is_standardized or units < 2:
        return rule._replace(output_scales=np.ones(y.shape[1])), None
    if not settings.request.folds:
        spent = min(math.ceil(_SCALING_SHARE * units), _MOST_SCALING_ROWS)
        scaling, left = settings.split(rows, units - spent)
        prediction, y = prediction.take(scaling), y[scaling]
    return rule._replace(output_scales=_output_scales(rule.score, prediction, y)), left


def _examples(predictor: IntervalPredictor, rows: PredictedRows) -> Floats:
    """Return predictions and bounds from low to high, of shape (3, examples, outputs)."""
    some = evenly_spaced_rows(len(rows.y), at_least=_EXAMPLE_ROWS)
    first_output = rows.prediction.point[some].reshape(some.size, -1)[:, 0]
    middles = np.arange(1, 2 * _EXAMPLES, 2) * some.size // (2 * _EXAMPLES)
    chosen = some[np.argsort(first_output)[middles]]
    typical = rows.prediction.take(chosen)
    bounds = predictor.bounds(typical, rows.categories.take(chosen), [None])[0]
    return np.array([typical.point, *bounds]).reshape(3, _EXAMPLES, -1)


def _warn_if_worse_than_pooled(
    rule: IntervalRule, rows: PredictedRows, level: float
) -> None:
    """Warn of a scale that does harm, as one in proportion to a prediction near 0 can.

    It is judged by the Winkler score of the textbook intervals on the calibration rows.
    """
    if not rule.score.knows_its_width or rule.score.unit(rows.prediction) is None:
        return
    some = evenly_spaced_rows(len(rows.y), at_least=_ROWS_COMPARED)
    prediction, y = rows.prediction._replace(X=None).take(some), rows.y[some]

    def winkler(score: AbsoluteScore, prediction: Prediction) -> Floats:
        threshold = np.quantile(score.size(prediction, y), level, axis=0)
        intervals = np.stack(list(score.bounds(prediction, threshold)), axis=-1)
        return np.asarray(interval_score(y, intervals, level, multioutput="raw_values"))

    point = prediction.point
    own = winkler(rule.score, prediction)
    pooled = winkler(AbsoluteScore(), Prediction(point, point, point))
    if np.any((own > _MUCH_WORSE * pooled) & (pooled > 0)):
        message = (
            f"With conformity_score={rule.score.name!r} the intervals are far worse than "
            "with one width for all rows. Some rows have a tiny scale, such as a "
            "prediction near 0, and a large error, which blows up the other rows' bounds. "
            "Use conformity_score='auto' or 'absolute'."
        )
        warn(AssumptionWarning(message))


def _issue_warnings(thresholds: Iterable[Thresholds], *, scaled_outputs: bool) -> None:
    """Issue each warning once, though it may be true of several outputs."""
    kinds = {str(found): type(found) for each in thresholds for found in each.warnings()}
    for message, kind in kinds.items():
        if scaled_outputs and kind is InsufficientCalibrationWarning:
            message += " Pass a quarter more than that: a fifth scale the outputs."
        warn(kind(message))


def _share_outside(point: Floats, y_range: tuple[float, float] | None) -> float:
    return float(np.mean((point < y_range[0]) | (point > y_range[1]))) if y_range else 0.0


def build_predictor(
    model: FittedModel,
    rows: Rows,
    prediction: Prediction,
    settings: Settings,
    *,
    passed: Rows,
    training_rows: int | None,
) -> IntervalPredictor:
    """Calibrate a model, and issue the warnings of that calibration.

    Parameters
    ----------
    model : fitted model
        The model that will predict new rows.
    rows : Rows
        The calibration rows.
    prediction : Prediction
        What models that were not trained on those rows predict for them.
    settings : Settings
        The estimator's parameters, with the score trained.
    passed : Rows
        All the rows of the user's call, of which `rows` were taken.
    training_rows : int or None
        The number of rows that trained the model, if that is known.
    """
    outputs, score, left = count_outputs(rows.y), settings.rule.score, None
    rules = settings.rule.for_each_output(outputs)
    if outputs > 1 and settings.multioutput == "joint":
        rule, left = _joint_rule(rows, prediction, settings)
        rules = [rule]
    if left is not None:
        rows, prediction = rows.take(left), prediction.take(left)

    source = locate_categories(settings.categories, rows.X)
    categories = read_categories(source, rows.X, prediction.point)
    predicted = PredictedRows(prediction, rows.y, categories, rows.groups)
    members, chosen = _category_finder(source, score, model, rows), None
    if rows.n < passed.n:
        chosen = np.zeros(passed.n, dtype=bool)
        chosen[rows.positions] = True
    for_shift = CalibrationRows(rows.X, chosen=chosen, members=members, outputs=outputs)
    request = settings.request.shared_among(len(rules)).shared_among(len(categories.labels))
    thresholds = [
        calibrate_thresholds(rule, request, predicted, for_shift) for rule in rules
    ]

    monitor = MonitorState()
    if settings.is_serial and rows.groups is not None:
        codes = index_rows(label_index(categories.labels), categories, rows.n)
        monitor = MonitorState(clock=Clock.started(rows.y, codes, rows.groups))
    guard = RefitGuard(model, score)
    if not request.folds:  # whose models are not the one in use
        guard.set_probe(rows.X, rows.predict_params, prediction)
    summary = FitSummary(
        outputs=outputs,
        targets=rows.targets,
        row_params=rows.row_params,
        fit_params=[name for name in passed.fit_params if not name.endswith("groups")],
        training_rows=training_rows,
        folds=request.folds,
        outside_range=_share_outside(prediction.point, settings.rule.y_range),
        group_hashes=None if passed.groups is None else hash_labels(passed.groups.labels),
    )
    predictor = IntervalPredictor(
        model,
        thresholds,
        categories=source,
        summary=summary,
        monitor_state=monitor,
        residuals=recent_residuals(rules[0], predicted, thresholds[0].delay)
        if thresholds[0].is_online
        else calibration_residuals(rules[0], predicted),
        guard=guard,
    )
    examples = _examples(predictor, predicted)
    predictor.summary = summary._replace(
        example=examples[:, _EXAMPLES // 2], profile=examples[..., 0]
    )

    _warn_if_worse_than_pooled(rules[0], predicted, request.goal.level)
    _issue_warnings(thresholds, scaled_outputs=left is not None)
    if settings.is_serial and members and rows.n < passed.n and not callable(source):
        thresholds[0].warn_of_unseen(members(passed.X))  # a series without recent rows
    return predictor
