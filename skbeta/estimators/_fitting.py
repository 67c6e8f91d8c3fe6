"""The three ways to fit: on a split, on folds, or around a model that is trained already.

Each ends in `build_predictor`, with predictions for rows that their model did not see.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.parallel import Parallel, delayed

from .._data._rows import PredictedRows, Prediction, Rows, is_per_row
from .._data._splitting import fold_labels
from .._storage._codec import stored
from .._types import Floats, Ints, Label
from .._warnings import AssumptionWarning, warn
from ..prediction._predictor import IntervalPredictor
from ..prediction._wrapped import FoldMean
from ..scores._residuals import AbsoluteScore, FittedModel
from ._calibrating import Settings, build_predictor
from ._folds import (
    Fold,
    cross_fitting_warning,
    folds_from_labels,
    go_forward,
    latest_window,
    scored_rows,
)
from ._models import (
    check_trains_on_part,
    train,
    training_fingerprints,
    warn_of_training_rows,
)

#: On a split, a score learns from out-of-fold errors in this many folds of training rows.
_SCORE_FOLDS = 3

#: Makes an ``estimator_`` of the trained models, and may try them on the rows.
Combine: TypeAlias = Callable[[list[FittedModel], Rows], FittedModel]


@stored("training")
class Training(NamedTuple):
    """What `fit` leaves for later calibrations, beside the model."""

    score: AbsoluteScore  #: with any scale that was learned from the training rows
    rows: int | None
    targets: list[Label] | None
    #: The `estimator` parameter at the time, and whether that had been trained already.
    given: FittedModel = None
    given_was_trained: bool = False
    #: Hashes that a few of the training rows can be known again by.
    fingerprints: NDArray[np.uint64] | None = None


class Fitted(NamedTuple):
    """All that a call of `fit` or `conformalize` leaves."""

    model: FittedModel
    training: Training | None  #: None if the model came trained
    predictor: IntervalPredictor | None  #: None if it is not calibrated


def _predict(score: AbsoluteScore, model: FittedModel, rows: Rows) -> Prediction:
    prediction = score.predict(model, rows.X, rows.predict_params)
    prediction.check_matches(rows.y)
    return prediction


def _with_points(rows: Rows, point: Floats) -> PredictedRows:
    """Return rows with out-of-sample point predictions, for a score to learn from."""
    prediction = Prediction(point, point, point, X=rows.X)
    return PredictedRows(prediction, rows.y, groups=rows.groups)


def _training(model: FittedModel, rows: Rows, score: AbsoluteScore) -> Training:
    fingerprints = training_fingerprints(score, model, rows)
    return Training(score, rows=rows.n, targets=rows.targets, fingerprints=fingerprints)


def _warn_of_zero_weights(rows: Rows, held: Ints) -> None:
    for name, weights in rows.fit_params.items():
        if name.endswith("sample_weight") and is_per_row(name, weights, rows.n):
            zeros = np.count_nonzero(np.asarray(weights, dtype=float)[held] == 0)
            if zeros:
                message = (
                    f"{zeros} calibration rows have a sample_weight of 0. They still set "
                    "the width, since weights shape only the model. If the intervals need "
                    "not cover such rows, leave them out of X and y."
                )
                return warn(AssumptionWarning(message))


def _predict_out_of_fold(
    score: AbsoluteScore, models: list[FittedModel], rows: Rows, folds: list[Fold]
) -> Prediction:
    """Return each fold's predictions for the rows that it scores, in the rows' order."""
    parts = [
        _predict(score, model, rows.for_prediction(fold.scored))
        for model, fold in zip(models, folds, strict=True)
    ]
    order = np.argsort(np.concatenate([fold.scored for fold in folds]))

    def joined(field: str) -> Floats:
        return np.concatenate([getattr(each, field) for each in parts])[order]

    point, first = joined("point"), parts[0]
    low, high = (point, point) if first.low is first.high else map(joined, ("low", "high"))
    return Prediction(point, low, high, None if first.scale is None else joined("scale"))


def _learn_score(model: FittedModel, rows: Rows, settings: Settings) -> AbsoluteScore:
    """Return the score, trained on the out-of-fold errors of clones of `model`."""
    groups = rows.group_codes
    if groups is not None and not groups.any():  # one group cannot be kept whole
        groups = None
    labels = fold_labels(
        rows.n, _SCORE_FOLDS, groups=groups, ordered=settings.is_serial, random_state=0
    )
    point = np.empty_like(rows.y)
    for fold in folds_from_labels(labels):
        fitted, scored = train(model, rows.take(fold.training)), rows.take(fold.scored)
        point[fold.scored] = _predict(AbsoluteScore(), fitted, scored).point
    return settings.rule.score.trained(
        _with_points(rows, point), ordered=settings.is_serial
    )


def fit_on_split(
    models: list[FittedModel], combine: Combine, rows: Rows, settings: Settings, size: float
) -> Fitted:
    """Train on some rows, and calibrate on a share or number `size` of them, if any."""
    part, held = rows, None
    if size != 0:
        kept, held = settings.split(rows, size)
        for each in models:
            check_trains_on_part(each, kept=kept.size, given=rows.n)
        part = rows.take(kept)
    model = combine([train(each, part) for each in models], part)
    if settings.rule.score.needs_training:
        settings = settings.with_score(_learn_score(models[0], part, settings))
    training = _training(model, part, settings.rule.score)
    if held is None:
        return Fitted(model, training, None)
    _warn_of_zero_weights(rows, held)
    scored = rows.for_prediction(held)
    prediction = _predict(settings.rule.score, model, scored)
    predictor = build_predictor(
        model, scored, prediction, settings, passed=rows, training_rows=part.n
    )
    return Fitted(model, training, predictor)


def _mean_of(models: list[FittedModel]) -> FittedModel:
    if type(models[0]) is list:  # a model for each quantile
        return [FoldMean(list(each)) for each in zip(*models, strict=True)]
    return FoldMean(models)


def fit_on_folds(
    models: list[FittedModel], combine: Combine, rows: Rows, settings: Settings
) -> Fitted:
    """Score each row by a model that did not see it, and calibrate on all those scores."""
    folds = settings.folds(rows, trains=True)
    parts = [fold.training for fold in folds]
    for each in models:
        check_trains_on_part(each, kept=min(map(len, parts)), given=rows.n)
    is_forward = settings.is_serial or go_forward(folds, rows.n)
    if is_forward:  # the model in use must know the latest rows too
        parts.append(latest_window(folds, rows, ordered=settings.is_serial))
    trained = Parallel(n_jobs=settings.n_jobs)(
        delayed(train)(each, rows.take(part)) for part in parts for each in models
    )
    size = len(models)
    by_fold = [combine(trained[i : i + size], rows) for i in range(0, len(trained), size)]
    model = by_fold.pop() if is_forward else _mean_of(by_fold)

    held, labels = scored_rows(folds)
    _warn_of_zero_weights(rows, held)
    scored, score = rows.for_prediction(held), settings.rule.score
    plain = AbsoluteScore() if score.needs_training else score
    prediction = _predict_out_of_fold(plain, by_fold, rows, folds)._replace(X=scored.X)
    doubt = cross_fitting_warning(
        rows,
        folds,
        by_fold,
        point=prediction.point,
        score=plain,
        level=settings.request.goal.level,
        ordered=settings.is_serial,
    )
    if score.needs_training:
        errors = _with_points(scored, prediction.point)
        score, prediction = score.cross_trained(errors, labels, ordered=settings.is_serial)
    settings = settings.cross_fitted(len(folds), doubt).with_score(score)
    training = _training(model, rows, score)
    predictor = build_predictor(
        model, scored, prediction, settings, passed=rows, training_rows=rows.n
    )
    return Fitted(model, training, predictor)


def calibrate_trained(
    model: FittedModel, rows: Rows, settings: Settings, training: Training | None
) -> Fitted:
    """Calibrate a trained model.

    A score that `fit` has not trained learns here: fold by fold under ``cv``, or else on
    half of the rows. That is not kept for later calls, which may pass these rows again.
    """
    scored, score = rows, settings.rule.score
    if training and score.needs_training and score.was_trained_as(training.score):
        score = training.score
    if not score.needs_training:
        prediction = _predict(score, model, rows)
    elif settings.cv is None:
        part, scored = map(rows.for_prediction, settings.split(rows, 0.5))
        point = _predict(AbsoluteScore(), model, part).point
        score = score.trained(_with_points(part, point), ordered=settings.is_serial)
        prediction = _predict(score, model, scored)
    else:
        folds = settings.folds(rows, trains=False)
        held, labels = scored_rows(folds)
        scored, settings = rows.for_prediction(held), settings.cross_fitted(len(folds))
        errors = _with_points(scored, _predict(AbsoluteScore(), model, scored).point)
        score, prediction = score.cross_trained(errors, labels, ordered=settings.is_serial)
    count = training.rows if training else None
    if training and count and training.fingerprints is not None:
        warn_of_training_rows(training.fingerprints, count, scored.y, prediction.point)
    settings = settings.with_score(score)
    predictor = build_predictor(
        model, scored, prediction, settings, passed=rows, training_rows=count
    )
    return Fitted(model, training, predictor)
