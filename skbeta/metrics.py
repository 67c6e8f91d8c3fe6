"""Metrics of prediction intervals, and scorers for searches and cross-validation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from ._data._frames import select_columns
from ._data._numbers import as_floats, as_outputs, check_length, snap_to_limits
from ._data._rows import read_rows
from ._types import Features, Floats, Mask
from ._validation import check_choice, check_probability
from .prediction._wrapped import is_conformal_regressor, predictor_of, unwrap

__all__ = [
    "coverage_score",
    "coverage_scorer",
    "interval_score",
    "mean_width",
    "neg_crps_scorer",
    "neg_interval_score_scorer",
    "neg_mean_width_scorer",
]

#: A float, or an array of them by output or level.
Score: TypeAlias = Any
_Scorer = TypeVar("_Scorer")


def _holds_outputs(bounds: Floats) -> bool:
    """Say whether intervals are of several outputs, where no targets show it."""
    if bounds.shape[1:] != (2, 2):
        return bounds.ndim == 4 or (bounds.ndim == 3 and bounds.shape[1] != 2)
    # Two levels are nested, one inside the other, and two outputs are not.
    lower, upper = bounds[:, 0], bounds[:, 1]
    nested = any(
        np.all(
            (lower[:, i] <= lower[:, j])
            & (lower[:, j] <= upper[:, j])
            & (upper[:, j] <= upper[:, i])
        )
        for i, j in ((0, 1), (1, 0))
    )
    return not nested and bool(np.all(bounds[..., 0] <= bounds[..., 1]))


def _bounds(intervals: ArrayLike, y: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the lower and the upper bounds, of shape ([levels,] outputs, rows)."""
    given = as_floats(intervals, "intervals")
    several = _holds_outputs(given) if y is None else y.ndim == 2
    bounds = given if several or given.ndim < 2 else given[:, None]
    if bounds.ndim not in (3, 4) or bounds.shape[2] != 2 or not bounds.size:
        raise ValueError(
            "intervals must have shape (m, 2), or (m, d, 2) for d outputs, with an "
            f"optional last axis for confidence levels; got {given.shape}. Pass the second "
            "result of predict_interval."
        )
    lower, upper = bounds[:, :, 0].T, bounds[:, :, 1].T
    if not np.all(lower <= upper):
        raise ValueError(
            "intervals has NaN, or a lower bound above its upper one. Pass the second "
            "result of predict_interval unchanged."
        )
    if y is not None:
        check_length(len(y), len(bounds), "y_true", "intervals")
        if y.size != len(y) * bounds.shape[1]:
            raise ValueError(
                f"y_true has shape {y.shape}, but the intervals are of {bounds.shape[1]} "
                "outputs. Pass y_true with one column per output."
            )
    return lower, upper


def _average(values: Floats | Mask, multioutput: str) -> Score:
    """Return the mean over rows, and over the outputs unless each is wanted."""
    check_choice(multioutput, "multioutput", ("uniform_average", "raw_values"))
    means = values.mean(axis=-1)
    if multioutput == "raw_values":
        return means.T
    return means.mean(axis=-1) if means.ndim > 1 else float(means.mean())


def coverage_score(
    y_true: ArrayLike, intervals: ArrayLike, *, multioutput: str = "joint"
) -> Score:
    """Return the share of targets that lie in their interval, ends included.

    Parameters
    ----------
    y_true : array-like of shape (m,) or (m, d)
        Targets.
    intervals : array-like of shape (m, 2) or (m, d, 2), perhaps with a last axis of levels
        Lower and upper bounds, which may be infinite.
    multioutput : {"joint", "uniform_average", "raw_values"}, default="joint"
        How to combine several outputs. ``"joint"`` gives the share of rows in which every
        output is covered. ``"uniform_average"`` gives the mean of the outputs' coverages.
        ``"raw_values"`` gives each output's coverage, along the first axis.

    Returns
    -------
    float, or ndarray of shape (n_levels,)
        The coverage.

    Examples
    --------
    >>> from skbeta import coverage_score
    >>> coverage_score([1, 5], [[0, 2], [0, 4]])
    0.5
    """
    check_choice(multioutput, "multioutput", ("joint", "uniform_average", "raw_values"))
    y = as_outputs(y_true, "y_true")
    lower, upper = _bounds(intervals, y)
    covered = (lower <= y.T) & (upper >= y.T)
    if multioutput == "joint":
        return _average(covered.min(axis=-2, keepdims=True), "uniform_average")
    return _average(covered, multioutput)


def mean_width(intervals: ArrayLike, *, multioutput: str = "uniform_average") -> Score:
    """Return the mean width of the intervals, which is infinite if any interval is.

    Parameters
    ----------
    intervals : array-like of shape (m, 2) or (m, d, 2), perhaps with a last axis of levels
        Lower and upper bounds. Shape (m, 2, 2) is read as two confidence levels if the
        intervals are nested, and as two outputs otherwise.
    multioutput : {"uniform_average", "raw_values"}, default="uniform_average"
        How to combine several outputs. ``"uniform_average"`` gives their mean, and
        ``"raw_values"`` gives one value per output, along the first axis.

    Returns
    -------
    float, or ndarray of shape (n_levels,)
        The mean width.

    Examples
    --------
    >>> from skbeta import mean_width
    >>> mean_width([[0, 2], [0, 4]])
    3.0
    """
    lower, upper = _bounds(intervals)
    return _average(upper - lower, multioutput)


def interval_score(
    y_true: ArrayLike,
    intervals: ArrayLike,
    confidence_level: float | Sequence[float],
    *,
    multioutput: str = "uniform_average",
) -> Score:
    """Return Winkler's interval score: width, plus a penalty for misses.

    With ``alpha = 1 - confidence_level``, a row with bounds l and u scores::

        (u - l) + 2 / alpha * (max(l - y, 0) + max(y - u, 0))

    Lower is better. The score is proper for central intervals; see Gneiting and Raftery
    (2007), "Strictly proper scoring rules, prediction, and estimation".

    Parameters
    ----------
    y_true : array-like of shape (m,) or (m, d)
        Targets.
    intervals : array-like of shape (m, 2) or (m, d, 2), perhaps with a last axis of levels
        Lower and upper bounds. An infinite bound gives an infinite score.
    confidence_level : float or list of float
        The level of the intervals, or of each set of them.
    multioutput : {"uniform_average", "raw_values"}, default="uniform_average"
        How to combine several outputs. ``"uniform_average"`` gives their mean, and
        ``"raw_values"`` gives one value per output, along the first axis.

    Returns
    -------
    float, or ndarray of shape (n_levels,)
        The mean score.

    Examples
    --------
    >>> from skbeta import interval_score
    >>> interval_score([1, 5], [[0, 2], [0, 4]], confidence_level=0.5)
    5.0
    """
    y = as_outputs(y_true, "y_true")
    lower, upper = _bounds(intervals, y)
    levels = [check_probability(c, "confidence_level") for c in np.ravel(confidence_level)]
    if len(levels) != lower.size // y.size:
        raise ValueError("Pass one confidence_level for each set of intervals.")
    alpha = 1 - np.reshape(levels, (*lower.shape[:-2], 1, 1))
    distance = np.maximum(lower - y.T, 0) + np.maximum(y.T - upper, 0)
    return _average(upper - lower + 2 / alpha * distance, multioutput)


class _ScorerInputs(NamedTuple):
    """The true values and the intervals of test rows, and what the intervals promise."""

    y: Any  #: shape (m,) or (m, d); None if a scorer of widths was given none
    intervals: Floats  #: shape (m, 2) or (m, d, 2)
    level: float
    joint: bool  #: whether a row's outputs are promised to be covered together


def _scorer_inputs(
    estimator: object, X: Features, y: Any, groups: ArrayLike | None
) -> _ScorerInputs:
    """Return the intervals that the test rows get: under `Drifting`, one after another."""
    model, X = unwrap(estimator, X)
    if not is_conformal_regressor(model):  # another library's, with a like interface
        level = getattr(model, "confidence_level", math.nan)
        return _ScorerInputs(y, model.predict_interval(X)[1], level, joint=True)
    predictor = predictor_of(model)
    replays = predictor.is_online and y is not None
    _, intervals = model.replay(X, y, groups) if replays else model.predict_interval(X)
    if y is not None:  # it is not checked here, since a scorer of widths may ignore it
        names = predictor.summary.targets if predictor.summary.outputs > 1 else None
        y = as_floats(select_columns(y, names, what="y"), "y")
        y = snap_to_limits(y, predictor.rule.y_range)
    return _ScorerInputs(y, intervals, predictor.level, joint=predictor.rule.output is None)


def _request_for_groups() -> MetadataRequest:
    request = MetadataRequest(owner="scorer")
    request.score.add_request(param="groups", alias=True)
    return request


def _takes_groups(scorer: _Scorer) -> _Scorer:
    """Let metadata routing hand the test rows' groups to this scorer."""
    vars(scorer)["get_metadata_routing"] = _request_for_groups
    return scorer


@_takes_groups
def coverage_scorer(
    estimator: object, X: Features, y: ArrayLike, *, groups: ArrayLike | None = None
) -> float:
    """Score by coverage; pass it as ``scoring=``.

    Wider intervals always score higher, so use this scorer to check a model, not to
    select one.

    Parameters
    ----------
    estimator : estimator
        A fitted conformal regressor, or a pipeline or search that ends in one.
    X, y : array-like
        Test rows.
    groups : array-like, optional
        The periods of the test rows. A `Drifting` model is scored on the intervals that
        ``replay`` issues for these periods.

    Returns
    -------
    float
        The `coverage_score` of the intervals; for separate outputs, their mean.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.model_selection import cross_val_score
    >>> from skbeta import BetaConformalRegressor, coverage_scorer
    >>> X, y = load_diabetes(return_X_y=True)
    >>> cross_val_score(BetaConformalRegressor(), X, y, scoring=coverage_scorer).shape
    (5,)
    """
    y, intervals, _, joint = _scorer_inputs(estimator, X, y, groups)
    return coverage_score(y, intervals, multioutput="joint" if joint else "uniform_average")


@_takes_groups
def neg_mean_width_scorer(
    estimator: object,
    X: Features,
    y: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
) -> float:
    """Score by minus the mean width; pass it as ``scoring=``.

    Parameters
    ----------
    estimator : estimator
        A fitted conformal regressor, or a pipeline or search that ends in one.
    X, y : array-like
        Test rows; `y` is used under `Drifting` only.
    groups : array-like, optional
        The periods of the test rows. A `Drifting` model is scored on the intervals that
        ``replay`` issues for these periods.

    Returns
    -------
    float
        Minus `mean_width`, so infinite intervals rank last.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, neg_mean_width_scorer
    >>> X, y = load_diabetes(return_X_y=True)
    >>> neg_mean_width_scorer(BetaConformalRegressor().fit(X, y), X) < 0
    True
    """
    return -mean_width(_scorer_inputs(estimator, X, y, groups).intervals)


@_takes_groups
def neg_interval_score_scorer(
    estimator: object, X: Features, y: ArrayLike, *, groups: ArrayLike | None = None
) -> float:
    """Score by minus the interval score at the calibrated level; pass it as ``scoring=``.

    Parameters
    ----------
    estimator : estimator
        A fitted conformal regressor, or a pipeline or search that ends in one.
    X, y : array-like
        Test rows.
    groups : array-like, optional
        The periods of the test rows. A `Drifting` model is scored on the intervals that
        ``replay`` issues for these periods.

    Returns
    -------
    float
        Minus `interval_score`, so infinite intervals rank last.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, neg_interval_score_scorer
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BetaConformalRegressor().fit(X[:300], y[:300])
    >>> neg_interval_score_scorer(model, X[300:], y[300:]) < 0
    True
    """
    y, intervals, level, _ = _scorer_inputs(estimator, X, y, groups)
    return -interval_score(y, intervals, level)


def neg_crps_scorer(estimator: object, X: Features, y: ArrayLike) -> float:
    """Score by minus the mean CRPS of ``predict_distribution``; pass it as ``scoring=``.

    The continuous ranked probability score judges a whole distribution, in the units of y:
    for a cdf F, it is the integral of ``(F(t) - [y <= t])**2`` over t.
    A `Drifting` model is scored in its current state, without ``replay``.

    Parameters
    ----------
    estimator : estimator
        A fitted conformal regressor, or a pipeline or search that ends in one.
    X, y : array-like
        Test rows.

    Returns
    -------
    float
        Minus the mean CRPS over all rows and outputs.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.model_selection import cross_val_score
    >>> from skbeta import BetaConformalRegressor, neg_crps_scorer
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BetaConformalRegressor(random_state=0)
    >>> print(f"{cross_val_score(model, X, y, scoring=neg_crps_scorer).mean():.0f}")
    -32
    """
    model, X = unwrap(estimator, X)
    values = read_rows(X, y, targets=predictor_of(model).summary.targets).y
    distribution = model.predict_distribution(X)
    if values.shape != distribution.shape:
        raise ValueError(
            f"y has the shape {values.shape}, and the predictions {distribution.shape}. "
            "Pass one value for each row and output."
        )
    return -float(distribution.crps(values).mean())
