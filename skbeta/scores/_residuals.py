"""The base of all conformity scores, and the scores that learn nothing.

A score has two directions. `excess` takes y to how far it lies beyond the prediction on one
side, and `write_bound` takes a threshold back to the y that has this excess. By default,

    excess above = (y - high) / scale,    excess below = (low - y) / scale,

where low and high are the point prediction unless the model predicts quantiles. So most
scores only say, in `predict`, what the scale is. Arrays have the shape (m,) for m rows, or
(m, d) for d outputs.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._data._frames import writable_copy
from .._data._numbers import as_outputs, check_length
from .._data._rows import PredictedRows, Prediction
from .._storage._codec import stored
from .._types import Features, Floats, Ints, Model, Params, RowIndex, ScoreShape
from ..theory._ranks import conformal_rank
from ._ties import Draws

#: A score is computed with two roundings. Widening the threshold by this share puts
#: every row whose score is within it inside the bounds, ties included.
ROUNDING = 4 * float(np.finfo(float).eps)
#: A share of a half-width loses less than this on its way to a score and back.
_SHARE_ROUNDING = 1e-9
#: The models of these libraries leave X alone, unless they are told not to copy it.
_CAREFUL_LIBRARIES = frozenset({"sklearn", "lightgbm", "xgboost", "catboost", "skbeta"})
#: The attributes by which scikit-learn's meta-estimators hold other models.
_HOLDERS = frozenset({"steps", "estimator", "estimators", "regressor", "base_estimator"})


#: A point model; for quantile scores, the lower, upper and perhaps median model.
FittedModel: TypeAlias = Any


def own_features(model: Model, X: Any) -> Features:
    """Return X for a model to use; a copy if the model may write to it.

    skbeta uses X again, for other folds, other quantiles, a scale or categories. A step
    with ``copy=False``, or a user's own class, would leave those a changed X.
    """
    attributes = getattr(model, "__dict__", {})
    is_known = type(model).__module__.partition(".")[0] in _CAREFUL_LIBRARIES
    in_place = attributes.get("copy_X") is False or attributes.get("copy") is False
    is_safe = is_known and not in_place and _HOLDERS.isdisjoint(attributes)
    return X if is_safe else writable_copy(X)


def call_predict(model: Model, X: Features, params: Params) -> Any:
    """Return what the model's predict returns."""
    X = own_features(model, X)
    if not params:
        return model.predict(X)
    # The predict of a search takes no parameters, but that of its winner does.
    return getattr(model, "best_estimator_", model).predict(X, **params)


def predict_points(model: Model, X: Features, params: Params) -> Floats:
    """Return the model's predictions as finite floats, one a row and output."""
    return as_outputs(call_predict(model, X, params), "The model's prediction")


def check_positive(scale: Floats, what: str, remedy: str) -> Floats:
    """Return `scale` if it can divide a residual."""
    if scale.size and scale.min() <= 0:
        raise ValueError(
            f"{what} must be positive, but {np.count_nonzero(scale <= 0)} of "
            f"{scale.size} are not (the smallest is {scale.min():g}). {remedy}"
        )
    return scale


def read_scale(values: ArrayLike, point: Floats, what: str, remedy: str) -> Floats:
    """Return a positive scale for each prediction; one a row serves all its outputs."""
    scale = as_outputs(values, what)
    check_length(len(scale), len(point), what)
    if scale.ndim < point.ndim:
        scale = np.broadcast_to(scale[:, None], point.shape)
    if scale.shape != point.shape:
        raise ValueError(f"{what} have shape {scale.shape}, not {point.shape}. {remedy}")
    return check_positive(scale, what, remedy)


def each_output(prediction: Prediction) -> list[Prediction]:
    """Return the prediction of each output on its own."""
    if prediction.point.ndim == 1:
        return [prediction]
    return [prediction.of_output(j) for j in range(prediction.point.shape[1])]


def split_outputs(rows: PredictedRows) -> list[tuple[Prediction, Floats]]:
    """Return the prediction and the true values of each output."""
    columns = rows.y.reshape(len(rows.y), -1).T
    return list(zip(each_output(rows.prediction), columns, strict=True))


def fold_splits(folds: Ints, *, ordered: bool) -> Iterator[tuple[Ints, Ints]]:
    """Yield, for each fold, the rows that its score may learn from, and its own rows.

    In time those are the earlier folds; the first has none, and takes the later ones.
    """
    labels = np.unique(folds)
    if labels.size < 2:
        raise ValueError(
            "A learned conformity score needs at least two folds with out-of-fold "
            "predictions. Pass a larger cv, or conformity_score='absolute'."
        )
    for label in labels:
        others = folds < label if ordered and label > labels[0] else folds != label
        yield np.flatnonzero(others), np.flatnonzero(folds == label)


@stored("absolute score")
class AbsoluteScore:
    """``|y - prediction|``, and the base of the other scores."""

    name = "absolute"
    shape: ScoreShape = "absolute"
    #: `unit` and `reach` give the width of an interval. If not, it is measured.
    knows_its_width = True
    #: The scores of different outputs are on one scale already.
    is_standardized = False
    #: The width follows the columns of X, so a learned score would be no step forward.
    adapts_to_rows = False
    prefers_separate_tails = False
    #: It has yet to be `trained`, on rows that will not calibrate.
    needs_training = False
    #: The fitted models of its own, which must not be trained again behind its back.
    models: Sequence[FittedModel] = ()

    def __init_subclass__(cls) -> None:
        """Store the score by its name, and refuse one that would open as another."""
        needed = ["name", "cross_trained"] if "trained" in vars(cls) else ["name"]
        if missing := [each for each in needed if each not in vars(cls)]:
            raise TypeError(f"{cls.__name__} must define its own {', '.join(missing)}.")
        stored(f"{cls.name} score")(cls)

    def trained(self, rows: PredictedRows, *, ordered: bool = False) -> "AbsoluteScore":
        """Return this score after learning from rows that will not calibrate.

        Their predictions are out of sample, and hold X. `ordered` rows are in time order.
        """
        return self

    def cross_trained(
        self, rows: PredictedRows, folds: Ints, *, ordered: bool = False
    ) -> tuple["AbsoluteScore", Prediction]:
        """Return the score for new rows, and its prediction of the rows that trained it.

        A row is judged by a score that was learned without its fold. Only a score that
        `needs_training` has this.
        """
        raise NotImplementedError

    def was_trained_as(self, other: "AbsoluteScore") -> bool:
        """Say whether `other` is this score, with the same settings, after training."""
        return False

    def uncorrected(self) -> "AbsoluteScore":
        """Return the score without what it has learned of its model's bias, if anything."""
        return self

    def without_models(self) -> "AbsoluteScore":
        """Return a score that does the same with a `Prediction`, but need not make one."""
        return self

    def predict(self, model: FittedModel, X: Features, params: Params) -> Prediction:
        """Return the model's predictions, with all else that the score needs of X."""
        point = predict_points(model, X, params)
        return Prediction(point, point, point)

    def excess(self, prediction: Prediction, y: Floats, side: int) -> Floats:
        """Return how far y is above the prediction (`side` 1) or below it (-1)."""
        excess = y - prediction.high if side > 0 else prediction.low - y
        if prediction.scale is not None:
            excess /= prediction.scale
        return excess

    def size(self, prediction: Prediction, y: Floats) -> Floats:
        """Return the larger excess of the two sides, which is the symmetric score."""
        above = self.excess(prediction, y, 1)
        if prediction.low is prediction.high:
            return np.abs(above, out=above)
        return np.maximum(above, self.excess(prediction, y, -1), out=above)

    def tie_broken_excess(
        self, prediction: Prediction, y: Floats, categories: Ints | None, draws: Draws
    ) -> tuple[Floats, Floats] | None:
        """Return the excess below and above to calibrate on, if this score breaks ties.

        `categories` has a code for each row, if there are any.
        """
        return None

    def standardized_residuals(
        self, prediction: Prediction, y: Floats, categories: Ints | None = None
    ) -> Floats:
        """Return the threshold at which the upper bound is y, for a distribution."""
        return self.excess(prediction, y, 1)

    def write_bound(
        self, prediction: Prediction, threshold: float | Floats, side: int, out: Floats
    ) -> None:
        """Write the y whose excess on this side is `threshold`."""
        margin = side * (threshold + ROUNDING * np.abs(threshold))
        if prediction.scale is not None:
            margin = np.multiply(prediction.scale, margin, out=out)
        np.add(prediction.high if side > 0 else prediction.low, margin, out=out)

    def bounds(self, prediction: Prediction, threshold: float | Floats) -> Floats:
        """Return the lower and the upper bound at a threshold, of shape (2, m)."""
        out = np.empty((2, *prediction.point.shape))
        for side, bound in zip((-1, 1), out, strict=True):
            self.write_bound(prediction, threshold, side, bound)
        return out

    def unit(self, prediction: Prediction) -> Floats | None:
        """Return what the `reach` of each row's bounds is multiplied by, unless by 1."""
        return prediction.scale

    def reach(self, thresholds: Floats) -> Floats:
        """Return how far the lower and the upper threshold move a bound, in `unit`."""
        return thresholds


class GammaScore(AbsoluteScore):
    """``|y - prediction| / prediction``."""

    name = "gamma"

    def predict(self, model: FittedModel, X: Features, params: Params) -> Prediction:
        point = check_positive(
            predict_points(model, X, params),
            "Under conformity_score='gamma', predictions",
            "Use a model that predicts positive values, or another score.",
        )
        return Prediction(point, point, point, point)


class LogScore(AbsoluteScore):
    """``|log(y / prediction)|``."""

    name = "log"

    def predict(self, model: FittedModel, X: Features, params: Params) -> Prediction:
        point = check_positive(
            predict_points(model, X, params),
            "Under conformity_score='log', predictions",
            "Train on log(y) with TransformedTargetRegressor, or use another score.",
        )
        return Prediction(point, point, point)

    def excess(self, prediction: Prediction, y: Floats, side: int) -> Floats:
        remedy = "For a target that can be zero, use 'gamma' or 'residual_normalized'."
        check_positive(y, "Under conformity_score='log', the values of y", remedy)
        return side * np.log(y / prediction.point)

    def write_bound(
        self, prediction: Prediction, threshold: float | Floats, side: int, out: Floats
    ) -> None:
        # The ratio is rounded before its logarithm is taken, also where that is near 0.
        margin = side * (threshold + ROUNDING * (1 + np.abs(threshold)))
        with np.errstate(over="ignore"):
            np.multiply(prediction.point, np.exp(margin), out=out)

    def unit(self, prediction: Prediction) -> Floats:
        return prediction.point

    def reach(self, thresholds: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.stack([-np.expm1(-thresholds[0]), np.expm1(thresholds[1])])


class StdScore(AbsoluteScore):
    """``|y - prediction|`` over the model's own standard deviation."""

    name = "std"
    adapts_to_rows = True
    is_standardized = True

    def predict(self, model: FittedModel, X: Features, params: Params) -> Prediction:
        remedy = "Use a model such as BayesianRidge, or 'residual_normalized'."
        try:
            point, std = call_predict(model, X, params | {"return_std": True})
        except TypeError as error:
            if "return_std" not in str(error):
                raise
            raise TypeError(
                f"conformity_score='std' needs predict(X, return_std=True). {remedy}"
            ) from error
        point = as_outputs(point, "The model's prediction")
        scale = read_scale(std, point, "The predicted standard deviations", remedy)
        return Prediction(point, point, point, scale)


class QuantileScore(AbsoluteScore):
    """How far y lies outside a pair of predicted quantiles; negative inside them.

    This is max(low - y, y - high), the score of conformalized quantile regression (Romano,
    Patterson and Candès, 2019).

    Far under the calibrated level, an interval that shrank equally from both ends would
    lose its median, and narrow ones would close first. So under a `pivot`, each side of the
    band (low - pivot, high + pivot) shrinks in proportion, and reaches the median at
    pivot - `depth`. Such thresholds come from `inner_size`. If the pivot is 0 or an order
    statistic of the scores, the rows under it are still exchangeable, and every rank keeps
    its law (Tukey, 1947).
    """

    name = "quantile"
    shape = "quantile"
    adapts_to_rows = True

    def __init__(self, pivot: float = 0.0, depth: float | None = None) -> None:
        self.pivot, self.depth = pivot, depth

    def with_pivot(
        self, prediction: Prediction, y: Floats, members: Iterable[RowIndex], level: float
    ) -> "QuantileScore":
        """Return the score with a pivot at or under each category's textbook threshold."""
        scores, pivot = self.size(prediction, y), 0.0
        for own in (scores[rows] for rows in members):
            rank = min(conformal_rank(own.size, level), own.size)
            pivot = min(pivot, float(np.partition(own, rank - 1)[rank - 1]))
        halves = np.maximum((prediction.high - prediction.low) / 2 + pivot, 0)
        return QuantileScore(pivot, float(halves.mean()) or None)

    def _median(self, prediction: Prediction) -> Floats:
        """Return the point prediction, kept within the band at the pivot."""
        low, high = prediction.low - self.pivot, prediction.high + self.pivot
        return np.where(low < high, np.clip(prediction.point, low, high), (low + high) / 2)

    def _half_width(self, prediction: Prediction, side: int) -> Floats:
        """Return how far the bound at the pivot lies from the median."""
        end = prediction.high if side > 0 else prediction.low
        return np.maximum(side * (end - self._median(prediction)) + self.pivot, 0)

    def inner_size(self, prediction: Prediction, y: Floats) -> Floats:
        """Return the `size`; under the pivot, the threshold whose bounds just hold y."""
        size, deviation = self.size(prediction, y), y - self._median(prediction)
        if self.depth is None:
            return size
        above, below = (self._half_width(prediction, side) for side in (1, -1))
        half, is_inside = np.where(deviation > 0, above, below), size < self.pivot
        shares = np.abs(deviation) / np.where(half > 0, half, np.inf)
        return np.where(is_inside, self.pivot - self.depth * (1 - shares), size)

    def write_bound(
        self, prediction: Prediction, threshold: float | Floats, side: int, out: Floats
    ) -> None:
        super().write_bound(prediction, threshold, side, out)
        if self.depth is not None and np.any(is_inside := threshold < self.pivot):
            share = 1 - (self.pivot - threshold) / self.depth + _SHARE_ROUNDING
            reach = np.clip(share, 0, 1) * self._half_width(prediction, side)
            out[:] = np.where(is_inside, self._median(prediction) + side * reach, out)

    def predict(self, model: FittedModel, X: Features, params: Params) -> Prediction:
        if len(model) > 1:
            first, second, *median = (predict_points(each, X, params) for each in model)
        else:
            table = np.asarray(call_predict(model[0], X, params))
            if table.ndim not in (2, 3) or table.shape[-1] not in (2, 3):
                raise ValueError(
                    "One quantile model must predict 2 or 3 columns: the lower quantile, "
                    f"the upper one and perhaps the median. Its shape is {table.shape}. "
                    "Pick those columns, as in Precomputed([0, 8, 4]) for nine deciles, or "
                    "pass a pair (lower, upper) of models."
                )
            first, *median, second = (
                as_outputs(column, "The model's prediction")
                for column in np.moveaxis(np.sort(table), -1, 0)
            )
        low, high = np.minimum(first, second), np.maximum(first, second)  # uncross
        point = np.clip(median[0], low, high) if median else (low + high) / 2
        return Prediction(point, low, high)
