"""Residuals divided by a learned scale: |y - prediction| / scale(x).

This is the normalized score of Papadopoulos, Gammerman and Vovk (2008), or the locally
weighted one of Lei, G'Sell, Rinaldo, Tibshirani and Wasserman (2018). The scale is a
regression of the absolute residuals on X.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator

from .._data._encoding import Encoder
from .._data._frames import column_names, select_columns, take_rows
from .._data._numbers import as_outputs
from .._data._rows import PredictedRows, Prediction
from .._types import Features, Floats, Ints, Label, Model, Params
from ._residuals import (
    AbsoluteScore,
    FittedModel,
    call_predict,
    fold_splits,
    own_features,
    predict_points,
    read_scale,
)

#: A learned scale is kept above this share of the mean size of the residuals.
_MIN_SCALE = 0.1
#: An error that is this many times the next largest says nothing of scale.
_ABSURD = 30


class ResidualNormalizedScore(BaseEstimator):
    """``conformity_score="residual_normalized"``, with a scale model of your choice.

    The scale model predicts the absolute residual from the same X as the main model. In
    ``fit``, the scale model is trained on out-of-fold residuals of the training set,
    which takes three more fits of the main model. If the main model was fitted elsewhere,
    half of the rows that you pass train the scale model, and the other half are used for
    calibration.

    Parameters
    ----------
    estimator : regressor, optional
        The scale model. Its predictions are kept above a tenth of the mean absolute
        residual. The default is small boosted trees that accept mixed-type frames, sparse
        matrices and text. A ``FrozenEstimator`` is not trained again, so no rows are set
        aside for it.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from skbeta import BetaConformalRegressor, ResidualNormalizedScore
    >>> X, y = load_diabetes(return_X_y=True)
    >>> score = ResidualNormalizedScore(Ridge())
    >>> model = BetaConformalRegressor(conformity_score=score).fit(X, y)
    >>> model.predict_interval(X[:3])[1].shape
    (3, 2)
    """

    def __init__(self, estimator: Model | None = None) -> None:
        self.estimator = estimator


def _default_scale_model(n: int) -> HistGradientBoostingRegressor:
    return HistGradientBoostingRegressor(
        max_iter=40, max_depth=3, min_samples_leaf=max(20, n // 50), random_state=0
    )


def _describe_settings(model: FittedModel) -> str:
    """Return text that is the same for a model and for its trained clone."""
    params = model.get_params(deep=True) if hasattr(model, "get_params") else {}
    return repr((type(model), sorted(params.items())))


class NormalizedScore(AbsoluteScore):
    """``|y - prediction|`` over the prediction of a scale model, one for each output.

    The default scale model reads X through an `encoder`. One that was trained on a frame
    gets the same `columns` in the same order. Until there are `floors` for their
    predictions, the models are yet to be trained. With several `folds`, the models are
    listed fold by fold, and the scale is their mean.
    """

    name = "normalized"
    is_standardized = adapts_to_rows = True

    def __init__(
        self,
        models: list[FittedModel],
        *,
        floors: list[float] | None = None,
        encoder: Encoder | None = None,
        columns: list[Label] | None = None,
        folds: int = 1,
    ) -> None:
        self.folds = folds
        self.models, self.encoder, self.columns = models, encoder, columns
        self.floors = [0.0] if isinstance(models[0], FrozenEstimator) else floors
        self.needs_training = self.floors is None

    def was_trained_as(self, other: AbsoluteScore) -> bool:
        """Say whether `other` is this score, with the same scale model, after training."""
        if not isinstance(other, NormalizedScore):
            return False
        if self.models[0] is None or other.encoder is not None:
            return self.models[0] is None and other.encoder is not None
        return _describe_settings(self.models[0]) == _describe_settings(other.models[0])

    def without_models(self) -> AbsoluteScore:
        return AbsoluteScore()

    def trained(self, rows: PredictedRows, *, ordered: bool = False) -> NormalizedScore:
        return self._fit(rows, self._encoder_for(rows.prediction.X))

    def cross_trained(
        self, rows: PredictedRows, folds: Ints, *, ordered: bool = False
    ) -> tuple[NormalizedScore, Prediction]:
        X, point = rows.prediction.X, rows.prediction.point
        encoder, scale, scores = self._encoder_for(X), np.empty_like(point), []
        for training, own in fold_splits(folds, ordered=ordered):
            scores.append(self._fit(rows.take(training), encoder))
            scale[own] = scores[-1].scale(take_rows(X, own), point[own])
        if ordered:  # the latest rows must count, as they do for the point model
            scores = [self._fit(rows, encoder)]
        mean = NormalizedScore(
            [model for each in scores for model in each.models],
            floors=[floor for each in scores for floor in each.floors or ()],
            encoder=encoder,
            columns=scores[0].columns,
            folds=len(scores),
        )
        return mean, Prediction(point, point, point, scale)

    def _encoder_for(self, X: Any) -> Encoder | None:
        return Encoder.learned_from(X) if self.models[0] is None else None

    def _fit(self, rows: PredictedRows, encoder: Encoder | None) -> NormalizedScore:
        given, X, n = self.models[0], rows.prediction.X, len(rows.y)
        table, models, floors = encoder.transform(X) if encoder else X, [], []
        for sizes in np.abs(rows.y - rows.prediction.point).reshape(n, -1).T:
            if (
                n > 1
                and 0 < _ABSURD * (second := np.partition(sizes, -2)[-2]) < sizes.max()
            ):
                sizes = np.minimum(sizes, second)
            model = _default_scale_model(n) if given is None else clone(given, safe=False)
            model.fit(own_features(model, table), sizes)
            models.append(model)
            floors.append(float(sizes.mean()) * _MIN_SCALE or 1.0)
        return NormalizedScore(
            models, floors=floors, encoder=encoder, columns=column_names(X)
        )

    def scale(self, X: Features, point: Floats) -> Floats:
        """Return the scale of each of these predictions."""
        X, name = select_columns(X, self.columns), "The scale model's predictions"
        table = self.encoder.transform(X) if self.encoder else X
        scales = np.column_stack(
            [
                np.maximum(as_outputs(call_predict(each, table, {}), name), floor)
                for each, floor in zip(self.models, self.floors or (), strict=True)
            ]
        )
        if self.folds > 1:
            scales = np.mean(np.hsplit(scales, self.folds), axis=0)
        remedy = "Clip the frozen model's output, or pass it unfrozen."
        return read_scale(scales, point, name, remedy)

    def predict(self, model: FittedModel, X: Features, params: Params) -> Prediction:
        point = predict_points(model, X, params)
        return Prediction(point, point, point, self.scale(X, point))
