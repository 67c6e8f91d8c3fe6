"""Models inside models: the mean of the folds, and skbeta's regressor within others."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._data._numbers import as_floats
from .._storage._codec import stored
from .._storage._versions import StoredAlone
from .._types import Features, Floats
from ..scores._residuals import FittedModel, call_predict, own_features
from ._predictor import IntervalPredictor


def _mean(predictions: list[Any]) -> Floats:
    first, *others = (as_floats(each, "The model's prediction") for each in predictions)
    return sum(others, start=first) / len(predictions)


@stored("fold mean")
class FoldMean(StoredAlone):
    """The ``estimator_`` under ``cv``: the mean of the folds' models, in `estimators_`."""

    def __init__(self, estimators_: list[FittedModel]) -> None:
        self.estimators_ = estimators_

    def predict(self, X: Features, **params: object) -> Floats | tuple[Floats, ...]:
        """Return the mean of what the models predict, and of any standard deviations."""
        predictions = [call_predict(model, X, params) for model in self.estimators_]
        if params.get("return_std"):
            return tuple(_mean(list(part)) for part in zip(*predictions, strict=True))
        return _mean(predictions)

    @property
    def n_features_in_(self) -> int:
        """The number of features, as the models saw it."""
        return self.estimators_[0].n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        """The names of the features, as the models saw them."""
        return self.estimators_[0].feature_names_in_

    def __repr__(self) -> str:
        return f"FoldMean({len(self.estimators_)} of {self.estimators_[0]!r})"


def _transformed(pipeline: Pipeline, X: Features) -> Features:
    """Return X as it reaches the last step at prediction time, when samplers do nothing."""
    X = own_features(pipeline, X)
    for _, step in pipeline.steps[:-1]:
        if not (step is None or isinstance(step, str) or hasattr(step, "fit_resample")):
            X = step.transform(X)
    return X


def unwrap(estimator: Any, X: Features | None = None) -> tuple[Any, Any]:
    """Return the conformal regressor that `estimator` ends in, and the X that it gets."""
    while not hasattr(type(estimator), "predict_interval"):
        if isinstance(estimator, Pipeline):
            X = None if X is None else _transformed(estimator, X)
            estimator = estimator.steps[-1][1]
        elif isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(
                f"{type(estimator).__name__} gives no intervals. Wrap it in "
                "BetaConformalRegressor, or end the pipeline with that."
            )
    return estimator, X


def is_conformal_regressor(estimator: object) -> bool:
    """Say whether this is one of skbeta's regressors."""
    return hasattr(type(estimator), "_calibrated")


def predictor_of(estimator: Any) -> IntervalPredictor:
    """Return the predictor inside one of skbeta's regressors; raise if it is not fitted.

    This is the one way in for the layers below the estimators.
    """
    return estimator._calibrated()


def is_frozen(estimator: Any) -> bool:
    """Say whether the ``fit`` of one of skbeta's regressors only calibrates."""
    return estimator._is_frozen()
