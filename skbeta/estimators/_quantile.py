"""Conformalized quantile regression, and setting up any library's model for a quantile."""

from __future__ import annotations

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline

from .._data._rows import Rows
from .._types import Features, Floats, Params
from ..scores._residuals import AbsoluteScore, FittedModel, QuantileScore, predict_points
from ._base import ConformalRegressor
from ._calibrating import Settings
from ._models import (
    is_search,
    is_single_output,
    libraries_of,
    rows_to_check,
    untrained_copy,
)

#: Other names for the objective, which would override the one that is set here.
_ALIASES = {
    "lightgbm": {"objective_type", "app", "application", "loss"},
    "catboost": {"objective"},
}


def _quantile_params(model: FittedModel, quantile: float) -> Params:
    """Return the parameters that make a plain model predict this quantile."""
    libraries = libraries_of(model)
    names = model.get_params(deep=False) if hasattr(model, "get_params") else {}
    if "lightgbm" in libraries:
        return {"objective": "quantile", "alpha": quantile}
    if "xgboost" in libraries:
        return {"objective": "reg:quantileerror", "quantile_alpha": quantile}
    if "catboost" in libraries:
        return {"loss_function": f"Quantile:alpha={quantile}"}
    if "default_quantiles" in names:  # the forests of quantile-forest
        return {"default_quantiles": quantile}
    if "sklearn_quantile" in libraries:
        return {"q": quantile}
    if "quantile" in names and "strategy" not in names:
        return {"quantile": quantile} | ({"loss": "quantile"} if "loss" in names else {})
    if {"loss", "alpha", "n_estimators"} <= set(names):
        return {"loss": "quantile", "alpha": quantile}
    raise TypeError(
        f"{type(model).__name__} is not a known quantile model. Use QuantileRegressor, "
        "scikit-learn's gradient boosting, LightGBM, XGBoost, CatBoost or a quantile "
        "forest, or pass a pair (lower, upper) of models set up for their quantiles."
    )


def _inner(model: FittedModel) -> tuple[str, FittedModel] | None:
    """Return the name and the model that a meta-estimator predicts with."""
    if isinstance(model, Pipeline):
        return model.steps[-1]
    if isinstance(model, TransformedTargetRegressor) and model.regressor is not None:
        return "regressor", model.regressor
    if is_search(model) or isinstance(model, MultiOutputRegressor):
        return "estimator", model.estimator
    return None


def _check_grid(search: FittedModel) -> None:
    """Refuse a search whose candidates would undo the setting of the quantile."""
    path, model = [], search.estimator
    while inner := _inner(model):
        path.append(inner[0])
        model = inner[1]
    ours = {"__".join([*path, name]) for name in _quantile_params(model, 0.5)}
    ours |= {"__".join(path[:end]) for end in range(1, len(path) + 1)}
    grids = getattr(search, "param_grid", None) or getattr(
        search, "param_distributions", {}
    )
    for grid in grids if isinstance(grids, list) else [grids]:
        if clash := sorted(ours.intersection(grid)):
            raise ValueError(
                f"The search varies {clash[0]!r}, which skbeta sets for each quantile. "
                "Take it out of the grid, or pass a pair (lower, upper) of searches."
            )


def _for_quantile(model: FittedModel, quantile: float) -> FittedModel:
    """Return an untrained copy of `model` that will predict this quantile."""
    if inner := _inner(model):
        changes = {inner[0]: _for_quantile(inner[1], quantile)}
        if is_search(model):
            _check_grid(model)
            if model.scoring is None:  # R^2 would choose the candidate nearest the mean
                changes["scoring"] = make_scorer(
                    mean_pinball_loss, alpha=quantile, greater_is_better=False
                )
        return clone(model).set_params(**changes)
    changes = _quantile_params(model, quantile)
    aliases = set().union(*(_ALIASES.get(each, ()) for each in libraries_of(model)))
    model = untrained_copy(model)
    if aliases.intersection(params := model.get_params(deep=False)):
        model = type(model)(**{name: params[name] for name in params.keys() - aliases})
    model.set_params(**changes)
    return model


class BetaConformalQuantileRegressor(ConformalRegressor):
    """Conformalized quantile regression that states the risk of too low a coverage.

    A score is how far y lies outside the predicted quantiles, which are sorted where
    they cross. The threshold is negative if they are too wide; an interval that it
    would empty becomes a point. The methods and the other attributes are those of
    `BetaConformalRegressor`.

    Parameters
    ----------
    estimator : regressor, or a pair or triple of them, optional
        One model is cloned for the lower quantile, the upper one and the median, with
        its loss set to match: ``QuantileRegressor``, scikit-learn's gradient boosting,
        LightGBM, XGBoost, CatBoost or a quantile forest, also at the end of a pipeline or
        inside a search. The default is ``HistGradientBoostingRegressor``. Two or three
        models, in any order, are used as they are set up; without a median the point
        prediction is their midpoint. `Precomputed` takes quantiles made elsewhere.
    confidence_level, guarantee, risk, dependence, shift
        As for `BetaConformalRegressor`. `ScaleShift`, `AR1` and a Gaussian `Clustered`
        describe residuals, and are refused.
    calibration_size, random_state, tails, y_range, categories, simultaneous, multioutput
        As for `BetaConformalRegressor`.
    cv, n_jobs
        As for `BetaConformalRegressor`.

    Attributes
    ----------
    estimator_ : list of regressors
        The fitted lower, upper and, if there is one, median model.

    References
    ----------
    .. [1] Y. Romano, E. Patterson and E. Candès, "Conformalized Quantile Regression", 2019,
       arXiv:1905.03222.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import QuantileRegressor
    >>> from skbeta import BetaConformalQuantileRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BetaConformalQuantileRegressor(QuantileRegressor(alpha=0))
    >>> model.fit(X, y).predict_interval(X[:5])[1].shape
    (5, 2)
    """

    def _given_models(self) -> list[FittedModel]:
        if self.estimator is None:
            return [HistGradientBoostingRegressor(max_depth=3, random_state=0)]
        return self._as_fitted(self.estimator)

    def _as_fitted(self, given: FittedModel) -> list[FittedModel]:
        several = isinstance(given, list | tuple) and 0 < len(given) <= 3
        return list(given) if several else [given]

    def _models_to_train(self, settings: Settings, *, outputs: int) -> list[FittedModel]:
        models = self._given_models()
        if len(models) > 1:
            return models
        misses, share = 1 - settings.request.goal.level, settings.rule.lower_share or 0.5
        if settings.rule.is_one_sided:
            misses = min(2 * misses, 1)
        quantiles = round(misses * share, 12), round(1 - misses * (1 - share), 12), 0.5
        models = [_for_quantile(models[0], q) for q in quantiles]
        if outputs > 1 and is_single_output(models[0]):
            return [MultiOutputRegressor(model) for model in models]
        return models

    def _combine(self, models: list[FittedModel], rows: Rows) -> FittedModel:
        """Return the models; of three that the user set up, the median comes last."""
        if len(models) < 3 or len(self._given_models()) < 3:
            return models
        some = rows_to_check(rows)
        points = [predict_points(each, some.X, some.predict_params) for each in models]
        ranks = stats.rankdata(points, axis=0).reshape(3, -1).mean(axis=1)
        if ranks[:2].min() <= ranks[2] <= ranks[:2].max():
            return models
        lower, median, upper = (models[i] for i in np.argsort(ranks))
        return [lower, upper, median]

    def _make_score(self) -> AbsoluteScore:
        return QuantileScore()

    def _predict_points(self, X: Features, params: Params) -> Floats:
        return QuantileScore().predict(self.estimator_, X, params).point

    def _first_fitted(self) -> FittedModel:
        return self.estimator_[0]
