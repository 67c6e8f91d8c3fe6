"""The wrapped model: what kind it is, whether it can be used, and what it has seen.

Calibration rows must be new to the model. The last part of this module notices two ways in
which they may not be: a model that comes trained and cannot be reset, and rows passed to
``conformalize`` that `fit` trained on. Both checks are heuristics, and only warn.
"""

import copy
import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import PredefinedSplit
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._data._frames import writable_copy
from .._data._rows import Rows
from .._data._splitting import evenly_spaced_rows
from .._types import Floats, Params
from .._warnings import AssumptionWarning, warn
from ..scores._residuals import AbsoluteScore, FittedModel, own_features, predict_points

#: A model's behaviour is checked on about this many rows.
_ROWS_CHECKED = 500
#: A net with random weights can lean the right way by chance, but rarely explains this
#: share of the variance; one that has learned the rows enough to matter does.
_TRAINED_R2 = 0.1
#: Training rows among the calibration rows matter from this share on. Their number must
#: also be this many standard errors over what repeated values would give by chance.
_LEAKED_SHARE, _STANDARD_ERRORS = 0.02, 4


def tags_of(model: FittedModel) -> Tags | None:
    """Return the tags of a model, or None for an object outside scikit-learn's API."""
    try:
        return get_tags(model.estimator if isinstance(model, FrozenEstimator) else model)
    except (AttributeError, TypeError):
        return None


def libraries_of(model: FittedModel) -> set[str]:
    """Return the packages that the model's class and its bases are from."""
    return {base.__module__.partition(".")[0] for base in type(model).__mro__}


def untrained_copy(model: FittedModel) -> FittedModel:
    """Return a clone; of a model with no parameters to build one from, a deep copy."""
    if "catboost" in libraries_of(model):  # it copies cat_features, which clone refuses
        return type(model)(**model.get_params(deep=False))
    return clone(model, safe=False)


def _nested_params(model: FittedModel) -> Params:
    return model.get_params(deep=True) if hasattr(model, "get_params") else {}


def is_trained(model: FittedModel) -> bool | None:
    """Say whether a model has been trained; None if it does not show that."""
    if not (hasattr(model, "fit") and tags_of(model)):
        return None
    try:
        check_is_fitted(model)
    except NotFittedError:
        tells = hasattr(model, "__sklearn_is_fitted__")
        return False if tells or type(model).__module__.startswith("sklearn.") else None
    return True


def is_single_output(model: FittedModel) -> bool:
    """Say whether the model declares that it predicts one output only."""
    tags = tags_of(model.estimator if is_search(model) else model)
    return tags is not None and not tags.target_tags.multi_output


def is_search(model: FittedModel) -> bool:
    """Say whether the model is a search over the parameters of its `estimator`."""
    return all(hasattr(model, name) for name in ("estimator", "cv", "refit", "scoring"))


def check_regressor(model: FittedModel) -> None:
    """Refuse what cannot be a regressor."""
    inner = model.estimator if isinstance(model, FrozenEstimator) else model
    if any(base.__module__.startswith("statsmodels.tsa") for base in type(inner).__mro__):
        raise TypeError(
            f"{type(inner).__name__} is a statsmodels forecaster: its predict takes dates, "
            "not rows of X. Make out-of-sample predictions with it, and pass those as X "
            "to BetaConformalRegressor(Precomputed())."
        )
    tags = tags_of(model)
    if (tags.estimator_type == "classifier") if tags else hasattr(model, "predict_proba"):
        raise TypeError(
            f"{type(model).__name__} is a classifier, and intervals need a regressor. "
            "Pass a model that predicts a number."
        )
    # Some meta-estimators gain their predict method only when they are fitted.
    declared = tags is not None and tags.estimator_type == "regressor"
    if isinstance(model, type) or not (declared or hasattr(model, "predict")):
        raise TypeError(
            f"estimator must be an instance with a predict method; got {model!r}."
        )


def _check_trainable(model: FittedModel) -> None:
    """Refuse a model that `fit` cannot train."""
    if "statsmodels" in libraries_of(model):
        raise TypeError(
            f"{type(model).__name__} is a statsmodels model, which takes its data when it "
            "is built. Fit it yourself, and call conformalize(X, y) on the result."
        )
    if not hasattr(model, "fit"):
        raise TypeError(
            f"{type(model).__name__} has no fit method. If it is already trained, call "
            "conformalize(X, y) instead of fit."
        )


def _rows_split_by(splitter: object) -> int | None:
    """Return the number of rows that a splitter with fixed positions was made for."""
    if isinstance(splitter, PredefinedSplit):
        return len(splitter.test_fold)
    if isinstance(splitter, list | tuple) and splitter:
        return 1 + max(int(np.max(side)) for pair in splitter for side in pair)
    return None


def check_trains_on_part(model: FittedModel, *, kept: int, given: int) -> None:
    """Refuse a model that is tied to all the `given` rows, when only some are `kept`."""
    remedy = (
        "Split the rows yourself: fit with calibration_size=0, and then call conformalize "
        "on the others"
    )
    tags = tags_of(model)
    if tags is not None and tags.input_tags.pairwise:
        raise ValueError(
            "The model takes a precomputed kernel or distances, whose columns are the "
            f"training rows too, so fit cannot hold rows out. {remedy}, as a matrix "
            "against the training rows."
        )
    for name, value in _nested_params(model).items():
        if name.rpartition("__")[2] == "cv" and (_rows_split_by(value) or 0) > kept:
            raise ValueError(
                f"The model's {name} fixes the positions of rows, but fit trains it on "
                f"{kept} of the {given}. {remedy}; or use a splitter such as KFold."
            )


def train(model: FittedModel, rows: Rows) -> FittedModel:
    """Return a fitted clone of `model`, or the model itself if it is frozen."""
    if isinstance(model, FrozenEstimator):
        return model
    _check_trainable(model)
    model = untrained_copy(model)
    try:
        model.fit(
            own_features(model, rows.X), writable_copy(rows.target), **rows.fit_params
        )
    except ValueError as error:
        if rows.y.ndim == 1 or not is_single_output(model):
            raise
        raise ValueError(
            f"y has {rows.y.shape[1]} columns, and {type(model).__name__} predicts one. "
            "Wrap it in scikit-learn's MultiOutputRegressor."
        ) from error
    return model


def rows_to_check(rows: Rows) -> Rows:
    """Return a few hundred evenly spaced rows, to try a model on."""
    return rows.for_prediction(evenly_spaced_rows(rows.n, at_least=_ROWS_CHECKED))


def _cannot_be_reset(part: object) -> bool:
    """Say whether cloning would copy what this model, or this part of one, has learned."""
    learns = hasattr(part, "fit") or hasattr(part, "state_dict")  # the latter: Torch
    if isinstance(part, type) or not learns or hasattr(part, "rvs"):
        return False
    return not hasattr(part, "get_params")


def _predicts_well(model: FittedModel, rows: Rows, *, any_offset: bool) -> bool:
    """Say whether R² is over `_TRAINED_R2`; with `any_offset`, once errors are centred."""
    some = rows_to_check(rows)
    try:  # on a copy, since a first call builds some nets
        point = predict_points(copy.deepcopy(model), some.X, some.predict_params)
        errors = some.y.reshape(some.n, -1) - point.reshape(some.n, -1)
    except Exception:  # an untrained model may fail in any way
        return False
    left = errors.var(axis=0) if any_offset else np.mean(errors**2, axis=0)
    return bool(np.any(left < (1 - _TRAINED_R2) * some.y.var(axis=0)))


def warn_if_trained(models: list[FittedModel], rows: Rows) -> None:
    """Warn of a model that cannot be reset, and that predicts before it is trained here."""
    for model in models:
        if isinstance(model, FrozenEstimator):
            continue
        opaque = any(map(_cannot_be_reset, (model, *_nested_params(model).values())))
        # Several models are quantiles, which are meant to lie off the target.
        if opaque and _predicts_well(model, rows, any_offset=len(models) > 1):
            message = (
                f"This {type(model).__name__} seems to be trained already, and cannot be "
                "reset, so fit goes on from what it has learned. If that includes these "
                "rows, the intervals are too narrow. Pass an untrained model, or call "
                "conformalize(X, y) with rows that it has not seen."
            )
            return warn(AssumptionWarning(message))


def _fingerprints(y: Floats, point: Floats) -> NDArray[np.uint64]:
    """Return a hash of each row's target and prediction, which stands for any kind of X."""
    with np.errstate(over="ignore"):  # the last digits move with the batch
        table = np.column_stack([y, point.astype(np.float32)])
    return pd.util.hash_pandas_object(pd.DataFrame(table), index=False).to_numpy()


def training_fingerprints(
    score: AbsoluteScore, model: FittedModel, rows: Rows
) -> NDArray[np.uint64] | None:
    """Return hashes of a few of the rows that trained `model`."""
    some = rows_to_check(rows)
    try:
        return _fingerprints(
            some.y, score.predict(model, some.X, some.predict_params).point
        )
    except Exception:  # calibration will fail too, and say why
        return None


def warn_of_training_rows(
    known: NDArray[np.uint64], training_rows: int, y: Floats, point: Floats
) -> None:
    """Warn if these rows hold many of the `training_rows`, of which some are `known`.

    Rows are compared by fingerprint, and only those that occur once among these n rows
    count. By the Good-Turing estimate, a new row equals such a row with chance 2 N2 / n,
    where N2 fingerprints occur twice (Good, "The population frequencies of species and the
    estimation of population parameters", Biometrika, 1953). The matches beyond that are
    scaled up from the `known` rows to all the training rows.

    Parameters
    ----------
    known : ndarray of shape (k,)
        What `training_fingerprints` returned.
    training_rows : int
        The number of rows that trained the model.
    y, point : ndarray of shape (n,) or (n, d)
        The true values and the predictions of the calibration rows.
    """
    values, counts = np.unique(_fingerprints(y, point), return_counts=True)
    matches = np.isin(known, values[counts == 1]).sum()
    by_chance = known.size * 2 * (np.count_nonzero(counts == 2) + 1) / len(y)
    # The matches vary with both sets of rows, and the estimate with the count of pairs.
    excess, variance = matches - by_chance, by_chance * (1 + 3 * known.size / len(y))
    share = min(excess / known.size * training_rows / len(y), 1)
    if excess > _STANDARD_ERRORS * math.sqrt(variance) and share >= _LEAKED_SHARE:
        message = (
            f"About {share:.0%} of these rows trained the model, so its errors on them are "
            "too small and the intervals too narrow. Pass only rows that fit has not seen, "
            "or call fit on them all."
        )
        warn(AssumptionWarning(message))
