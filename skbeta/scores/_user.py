"""What users pass as ``conformity_score``: a name, their own object, or one of MAPIE's."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._data._numbers import as_vector, check_length
from .._data._rows import Prediction
from .._types import Features, Floats, Params
from .._validation import check_choice
from ._auto import AutoScore
from ._learned_scale import NormalizedScore, ResidualNormalizedScore
from ._residuals import (
    ROUNDING,
    AbsoluteScore,
    FittedModel,
    GammaScore,
    LogScore,
    StdScore,
    predict_points,
)


@runtime_checkable
class ConformityScore(Protocol):
    """The two methods that an object needs to serve as a custom ``conformity_score``.

    `residual` must return a signed value that increases with y, and `inverse` must turn
    that value back into y. The conformity score is the absolute value of the residual, or
    the signed residual if `tails` asks for separate or one-sided bounds.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor
    >>> class LogRatio:
    ...     def residual(self, y, y_pred, X):
    ...         return np.log(y / y_pred)
    ...
    ...     def inverse(self, residual, y_pred, X):
    ...         return y_pred * np.exp(residual)
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BetaConformalRegressor(conformity_score=LogRatio(), random_state=0)
    >>> bool((model.fit(X, y).predict_interval(X)[1] > 0).all())
    True
    """

    def residual(self, y: Floats, y_pred: Floats, X: Any) -> Floats:
        """Return a signed residual for each row."""

    def inverse(self, residual: Floats, y_pred: Floats, X: Any) -> Floats:
        """Return, for each row, the value of y that would give this residual."""


def _is_mapie_score(score: object) -> bool:
    """Say whether this is a regression score written for MAPIE."""
    return hasattr(score, "get_signed_conformity_scores")


class MapieAdapter:
    """A MAPIE regression score as a `ConformityScore`."""

    def __init__(self, score: Any) -> None:
        if not getattr(score, "prefit", True):
            raise ValueError(
                f"MAPIE's {type(score).__name__} trains on calibration rows unless "
                "prefit=True. Use conformity_score='residual_normalized' or "
                "ResidualNormalizedScore(estimator)."
            )
        if any(word in type(score).__name__ for word in ("Std", "Quantile")):
            raise ValueError(
                f"MAPIE's {type(score).__name__} needs more than point predictions. Use "
                "conformity_score='std' or BetaConformalQuantileRegressor."
            )
        self.score = score

    def residual(self, y: Floats, y_pred: Floats, X: Any) -> Floats:
        return self.score.get_signed_conformity_scores(y, y_pred, X=X)

    def inverse(self, residual: Floats, y_pred: Floats, X: Any) -> Floats:
        return self.score.get_estimation_distribution(
            y_pred[:, None], residual[:, None], X=X
        )


class UserScore(AbsoluteScore):
    """A `ConformityScore` or a MAPIE score behind the interface of the built-in scores."""

    name = "user"
    knows_its_width = False
    adapts_to_rows = True  # it is given X

    def __init__(self, given: Any) -> None:
        self.given = copy.deepcopy(given)
        self.score: ConformityScore = self.given
        if _is_mapie_score(given):
            self.score = MapieAdapter(self.given)
            self.prefers_separate_tails = not given.sym

    def predict(self, model: FittedModel, X: Features, params: Params) -> Prediction:
        point = predict_points(model, X, params)
        return Prediction(point, point, point, X=X)

    def _inverse(self, residual: Floats, prediction: Prediction) -> Floats:
        found = self.score.inverse(residual, prediction.point, prediction.X)
        y = np.asarray(found, dtype=float)
        check_length(y.size, residual.size, "The conformity score's inverse")
        if np.isnan(y).any():
            raise ValueError(
                "The conformity score's inverse returned NaN. If no value of y gives the "
                "requested residual, make inverse return the lowest or highest possible y, "
                "which may be infinite."
            )
        return y.ravel()

    def excess(self, prediction: Prediction, y: Floats, side: int) -> Floats:
        if y.ndim == 2:  # a user's score takes one output at a time
            outputs = [(prediction.of_output(j), each) for j, each in enumerate(y.T)]
            return np.column_stack([self.excess(*output, side) for output in outputs])
        name = "The conformity score's residual"
        residual = as_vector(self.score.residual(y, prediction.point, prediction.X), name)
        check_length(residual.size, y.size, name)
        # The inverse must give y back, and no less for a slightly larger residual.
        back, slack = self._inverse(residual, prediction), 1e-6 * np.abs(y).max()
        larger = self._inverse(residual + 1e-4 * np.abs(residual), prediction)
        if np.abs(back - y).max() > slack + 1e-9 or np.any(larger < back - slack / 1e3):
            raise ValueError(
                "The conformity score's residual must be signed and increase with y, and "
                "its inverse must give y back. That fails on these rows. Check the "
                "residual and inverse methods."
            )
        return side * residual

    def write_bound(
        self, prediction: Prediction, threshold: float | Floats, side: int, out: Floats
    ) -> None:
        threshold = np.broadcast_to(threshold, out.shape)
        if out.ndim == 2:
            for j, column in enumerate(out.T):
                self.write_bound(prediction.of_output(j), threshold[:, j], side, column)
            return
        finite = np.isfinite(threshold)
        residual = side * np.where(finite, threshold + ROUNDING * np.abs(threshold), 0)
        bound = self._inverse(residual, prediction)
        size = np.abs(np.where(np.isfinite(bound), bound, 0)) + np.abs(prediction.point)
        out[:] = np.where(finite, bound + side * 2 * ROUNDING * size, side * np.inf)


#: What ``conformity_score`` takes as text.
NAMED_SCORES: dict[str, Callable[[], AbsoluteScore]] = {
    "absolute": AbsoluteScore,
    "auto": AutoScore,
    "gamma": GammaScore,
    "log": LogScore,
    "std": StdScore,
    "residual_normalized": lambda: NormalizedScore([None]),
}


def resolve_score(score: object) -> AbsoluteScore:
    """Return the score that a name or an object stands for."""
    if isinstance(score, str):
        return NAMED_SCORES[check_choice(score, "conformity_score", NAMED_SCORES)]()
    if isinstance(score, ResidualNormalizedScore):
        return NormalizedScore([score.estimator])
    if not isinstance(score, type) and (
        _is_mapie_score(score) or isinstance(score, ConformityScore)
    ):
        return UserScore(score)
    raise TypeError(
        "conformity_score must be a name, a MAPIE regression score, or an object with "
        f"the residual and inverse methods of skbeta.ConformityScore; got {score!r}."
    )
