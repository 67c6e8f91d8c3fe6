"""The public methods that the two conformal regressors share."""

from __future__ import annotations

import copy
import math
import os
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from .._data._categories import Categories, check_categories
from .._data._frames import count_rows, level_name, new_frame
from .._data._numbers import (
    count_outputs,
    read_intervals,
    read_single_interval,
    single_number,
)
from .._data._rows import PredictedRows, Rows, read_rows
from .._storage._versions import dump, load
from .._types import Features, Floats, Frame, Label, Params, Seed, State
from .._validation import check_choice, read_levels, read_quantiles
from .._warnings import AssumptionWarning, warn
from ..assumptions._interface import RowAssumption, Shift
from ..assumptions._rank_laws import make_goal
from ..calibration import Calibration
from ..calibration._solution import Request, ThresholdSolution, resolve_assumptions
from ..diagnostics._evaluation import By, evaluate
from ..diagnostics._inputs import Variation
from ..diagnostics._report import CoverageReport, regressor_report
from ..online._monitor import Monitor
from ..prediction._distribution import PredictiveDistribution
from ..prediction._predictor import IntervalPredictor, as_intervals
from ..scores._interval_rule import make_rule
from ..scores._residuals import AbsoluteScore, FittedModel
from ._calibrating import Settings
from ._fitting import Fitted, Training, calibrate_trained, fit_on_folds, fit_on_split
from ._folds import CrossValidation
from ._models import check_regressor, is_trained, tags_of, warn_if_trained
from ._precomputed import Precomputed
from ._routing import (
    PointsAndIntervals,
    refuse_weights,
    route_fit,
    route_predict,
    warn_of_unused,
)

_INHERITED_TAGS = (
    "one_d_array",
    "two_d_array",
    "three_d_array",
    "sparse",
    "categorical",
    "string",
    "dict",
    "positive_only",
    "allow_nan",
)

#: A lock for each regressor. They are kept outside, so that copies and pickles get their
#: own, and by identity, since a subclass that compares by value has no hash.
_LOCKS: dict[int, threading.RLock] = {}


if hasattr(os, "register_at_fork"):  # the thread that held a lock is not in the child
    os.register_at_fork(after_in_child=_LOCKS.clear)


def _lock_of(model: object) -> threading.RLock:
    """Return the lock that serialises changes to this model. Predictions never wait."""
    if (lock := _LOCKS.get(id(model))) is None:
        lock = _LOCKS.setdefault(id(model), threading.RLock())
        weakref.finalize(model, _LOCKS.pop, id(model), None)
    return lock


def _read_new_rows(
    predictor: IntervalPredictor,
    X: Features,
    y: ArrayLike,
    groups: ArrayLike | None,
    params: Params,
) -> tuple[Rows, PredictedRows]:
    """Return rows that follow the calibration, alone and with their predictions."""
    rows = read_rows(
        X,
        y,
        groups,
        ordered=predictor.is_serial,
        sort=predictor.is_online,
        allow_single_label=True,
        targets=predictor.summary.targets,
        y_range=predictor.rule.y_range,
        predict_params=params,
    )
    return rows, predictor.predict_rows(rows)


class ConformalRegressor(MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    """A split conformal regressor; subclasses say which models and which score.

    The fitted state is `estimator_`, `_training` and `_predictor`. None of it is assigned
    until a call has succeeded, so a failed one changes nothing. The predictor holds all
    that calibration made, and `update` swaps it whole.
    """

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"return_interval": True}

    _training: Training | None = None
    _predictor: IntervalPredictor | None = None

    def __init__(
        self,
        estimator: FittedModel = None,
        *,
        confidence_level: float = 0.9,
        guarantee: str = "marginal",
        risk: float = 0.1,
        dependence: RowAssumption | None = None,
        shift: Shift | None = None,
        calibration_size: float = 0.25,
        random_state: Seed = None,
        tails: str | float | None = None,
        y_range: tuple[float | None, float | None] | None = None,
        categories: Categories = None,
        simultaneous: bool = False,
        multioutput: str = "joint",
        cv: CrossValidation = None,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.guarantee = guarantee
        self.risk = risk
        self.dependence = dependence
        self.shift = shift
        self.calibration_size = calibration_size
        self.random_state = random_state
        self.tails = tails
        self.y_range = y_range
        self.categories = categories
        self.simultaneous = simultaneous
        self.multioutput = multioutput
        self.cv = cv
        self.n_jobs = n_jobs

    # What a subclass provides

    def _given_models(self) -> list[FittedModel]:
        """Return the models that the user passed, or the default one."""
        raise NotImplementedError

    def _make_score(self) -> AbsoluteScore:
        raise NotImplementedError

    def _predict_points(self, X: Features, params: Params) -> Floats:
        raise NotImplementedError

    def _models_to_train(self, settings: Settings, *, outputs: int) -> list[FittedModel]:
        return self._given_models()

    def _combine(self, models: list[FittedModel], rows: Rows) -> FittedModel:
        """Return the fitted models as `estimator_`; `rows` may show their order."""
        return models[0]

    def _as_fitted(self, given: FittedModel) -> FittedModel:
        """Return what a user passed for a trained model, in the form of `estimator_`."""
        return given

    def _first_fitted(self) -> FittedModel:
        return self.estimator_

    # Training and calibrating

    def _is_frozen(self) -> bool:
        """Say whether every row can calibrate, because the models need no training."""
        models = self._given_models()
        return all(isinstance(each, FrozenEstimator | Precomputed) for each in models)

    def _settings(self, *, grouped: bool) -> Settings:
        goal = make_goal(self.confidence_level, self.guarantee, self.risk)
        for model in self._given_models():
            check_regressor(model)
        check_categories(self.categories)
        multioutput = check_choice(self.multioutput, "multioutput", ("joint", "separate"))
        several = self.categories is not None or multioutput == "separate"
        if self.simultaneous and not (several and goal.guarantee == "pac"):
            raise ValueError(
                "simultaneous=True shares the risk out among categories or separate "
                "outputs, so it needs categories= or multioutput='separate', and "
                "guarantee='pac'. Mean coverage already holds in each."
            )
        if self.cv is not None and self.calibration_size == 0:
            raise ValueError(
                "calibration_size=0 only trains, and cv calibrates on every row. Leave "
                "one of them out."
            )
        rule = make_rule(self._make_score(), tails=self.tails, y_range=self.y_range)
        dependence, shift = resolve_assumptions(
            self.dependence, self.shift, grouped=grouped
        )
        return Settings(
            Request(goal, dependence, shift, simultaneous=self.simultaneous),
            rule=rule,
            categories=self.categories,
            random_state=self.random_state,
            multioutput=multioutput,
            cv=self.cv,
            n_jobs=self.n_jobs,
        )

    def _prepare(
        self,
        X: Features,
        y: ArrayLike,
        groups: ArrayLike | None,
        *,
        targets: list[Label] | None = None,
    ) -> tuple[Rows, Settings]:
        """Return the checked rows and parameters for a calibration."""
        settings = self._settings(grouped=groups is not None)
        ordered, y_range = settings.is_serial, settings.rule.y_range
        rows = read_rows(X, y, groups, ordered=ordered, targets=targets, y_range=y_range)
        return rows, settings

    def fit(
        self,
        X: Features,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        **fit_params: object,
    ) -> Self:
        """Split the rows, train a clone of the model on some, and calibrate on the rest.

        Rows are split at random; as whole groups if `groups` is given; and in order,
        with the last rows or periods calibrating, under `AR1`, `Mixing` or `Drifting`.
        With a ``FrozenEstimator`` or `Precomputed` every row calibrates. With `cv` nothing
        is held out: each fold trains a clone, which scores the rows that it did not see.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list
            Features, in any form that the wrapped model takes.
        y : array-like of shape (n,) or (n, d)
            Targets.
        groups : array-like of shape (n,), optional
            The cluster of each row; under `Mixing` or `Drifting`, its period.
        **fit_params : dict
            For the wrapped model's ``fit``; those with one value a row are split with
            the rows. If the model's ``predict`` takes one of those too, as XGBoost's
            does ``base_margin``, it reaches the calibration rows. ``sample_weight``
            shapes the model only: the guarantee counts each row once.

        Returns
        -------
        self
            The fitted estimator.
        """
        rows, settings = self._prepare(X, y, groups)
        given = self._given_models()
        for_fit, for_predict = route_fit(
            self, given[0], fit_params, groups=groups, n=rows.n
        )
        rows = replace(rows, fit_params=for_fit, predict_params=for_predict)
        if settings.is_online:
            rows = rows.oldest_first()
        if self._is_frozen():
            warn_of_unused(given[0], for_fit, for_predict)
            return self._conformalize_given(rows, settings)
        warn_if_trained(given, rows)
        models = self._models_to_train(settings, outputs=count_outputs(rows.y))
        if self.cv is None:
            size = self.calibration_size
            fitted = fit_on_split(models, self._combine, rows, settings, size)
        else:
            fitted = fit_on_folds(models, self._combine, rows, settings)
        return self._commit(fitted._replace(training=self._noting_given(fitted.training)))

    def conformalize(
        self,
        X: Features,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        **predict_params: object,
    ) -> Self:
        """Calibrate, or calibrate again, without training.

        This uses the model that `fit` trained or `replace_estimator` took, or else
        `estimator`, which must then be fitted and needs only a ``predict`` method.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list
            Features of rows that the model was not trained on.
        y : array-like of shape (n,) or (n, d)
            Their targets.
        groups : array-like of shape (n,), optional
            The cluster of each row; under `Mixing` or `Drifting`, its period.
        **predict_params : dict
            For the wrapped model's ``predict``, such as an offset for each row.

        Returns
        -------
        self
            The calibrated estimator.
        """
        training = self._training
        targets = training.targets if training else None
        rows, settings = self._prepare(X, y, groups, targets=targets)
        refuse_weights(self._given_models()[0], predict_params)
        rows = replace(rows, predict_params=self._for_predict(predict_params))
        if settings.is_online:
            rows = rows.oldest_first()
        if training is None:
            return self._conformalize_given(rows, settings)
        self._warn_if_given_another(training)
        return self._commit(calibrate_trained(self.estimator_, rows, settings, training))

    def _conformalize_given(self, rows: Rows, settings: Settings) -> Self:
        models = [
            clone(each).fit(rows.X) if isinstance(each, Precomputed) else each
            for each in self._given_models()
        ]
        try:
            fitted = calibrate_trained(self._combine(models, rows), rows, settings, None)
        except NotFittedError as error:
            raise NotFittedError(
                "The wrapped estimator is not fitted. Call fit to train and calibrate "
                "it, or pass an estimator that is already fitted."
            ) from error
        return self._commit(fitted)

    def _commit(self, fitted: Fitted) -> Self:
        with _lock_of(self):
            self.__dict__["estimator_"], self._training, self._predictor = fitted
        return self

    def _calibrated(self) -> IntervalPredictor:
        if self._predictor is not None:
            return self._predictor
        state = "is not fitted and calibrated yet."
        if self.__sklearn_is_fitted__():
            state += " It was only trained, with calibration_size=0."
        raise NotFittedError(
            f"This {type(self).__name__} {state} Call fit, or conformalize for a model "
            "that is already trained."
        )

    # Predicting

    def _for_predict(self, params: Params) -> Params:
        """Return the parameters that reach the wrapped model's predict."""
        return route_predict(self, self._given_models()[0], params) if params else params

    def predict(
        self, X: Features, return_interval: bool = False, **predict_params: object
    ) -> Any:
        """Predict points, and intervals on request.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list
            Features.
        return_interval : bool, default=False
            Return what `predict_interval` returns. This is how intervals pass through
            a ``Pipeline``.
        **predict_params : dict
            For the wrapped model's ``predict``, such as an offset for each row.

        Returns
        -------
        ndarray of shape (m,) or (m, d), or (y_pred, intervals)
            The predictions.
        """
        if return_interval:
            return PointsAndIntervals(self.predict_interval(X, None, **predict_params))
        if not self.__sklearn_is_fitted__():
            self._calibrated()
        return self._predict_points(X, self._for_predict(predict_params))

    def predict_interval(
        self,
        X: Features,
        confidence_level: float | Sequence[float] | None = None,
        **predict_params: object,
    ) -> tuple[Floats, Floats]:
        """Predict points and intervals.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list
            Features.
        confidence_level : float or list of float, optional
            Other levels than the calibrated one, under the same guarantee and
            assumptions. The guarantee holds for each level apart.
        **predict_params : dict
            For the wrapped model's ``predict``, such as an offset for each row.

        Returns
        -------
        y_pred : ndarray of shape (m,), or (m, d) for d outputs
            Point predictions.
        intervals : ndarray of shape (m, 2), or (m, 2, n_levels) for a list
            Lower and upper bounds. For d outputs, (m, d, 2) or (m, d, 2, n_levels).
        """
        predictor, params = self._calibrated(), self._for_predict(predict_params)
        if confidence_level is None:
            return predictor.intervals(X, None, params)
        levels, several = read_levels(confidence_level)
        if not several:
            return predictor.intervals(X, levels[0], params)
        point, bounds = predictor.predict_bounds(X, levels, params)
        return point, as_intervals(bounds)

    def predict_distribution(
        self, X: Features, **predict_params: object
    ) -> PredictiveDistribution:
        """Predict the distribution of each row's true value.

        It is that of the calibration rows' errors, placed and scaled by the conformity
        score; under `Drifting`, that of recent errors at their present size. It is a best
        estimate, calibrated over all rows together, which ``guarantee="pac"`` does not pad.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list
            Features.
        **predict_params : dict
            For the wrapped model's ``predict``, such as an offset for each row.

        Returns
        -------
        distribution
            One object for all the rows. Its ``cdf(y)``, ``sf(y)``, ``ppf(q)``,
            ``rvs(size, random_state)``, ``crps(y)``, ``mean()``, ``median()``, ``std()``
            and ``interval(confidence)`` broadcast as those of a SciPy distribution whose
            parameters have the shape of the predictions. ``sum()`` is the distribution of
            the rows' total, with the same methods.

        References
        ----------
        .. [1] V. Vovk, I. Nouretdinov, V. Manokhin and A. Gammerman, "Cross-conformal
           predictive distributions", 2018.

        Examples
        --------
        >>> import numpy as np
        >>> from skbeta import BetaConformalRegressor, Precomputed
        >>> errors = np.linspace(-10, 10, 199)
        >>> model = BetaConformalRegressor(Precomputed()).fit(np.zeros(199), errors)
        >>> model.predict_distribution([95.0, 105.0]).sf(100).round(2)
        array([0.25, 0.75])
        """
        predictor = self._calibrated()
        prediction = predictor.predict(X, self._for_predict(predict_params))
        return PredictiveDistribution(predictor.distributions(X, prediction))

    def predict_quantiles(
        self, X: Features, quantiles: ArrayLike, **predict_params: object
    ) -> Floats:
        """Predict quantiles of each row's true value, from `predict_distribution`.

        They are best estimates. For a bound with a promise, use ``tails="upper"``.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list
            Features.
        quantiles : array-like of shape (k,)
            Chances between 0 and 1, in any order.
        **predict_params : dict
            For the wrapped model's ``predict``, such as an offset for each row.

        Returns
        -------
        ndarray of shape (m, k), or (m, d, k) for d outputs
            The quantiles, which never cross.

        Warns
        -----
        InsufficientCalibrationWarning
            If a quantile lies beyond what the calibration rows can show; it is infinite.

        Examples
        --------
        >>> import numpy as np
        >>> from skbeta import BetaConformalRegressor, Precomputed
        >>> errors = np.linspace(-10, 10, 199)
        >>> model = BetaConformalRegressor(Precomputed()).fit(np.zeros(199), errors)
        >>> model.predict_quantiles([100.0], [0.25, 0.5, 0.75]).round(1)
        array([[ 94.9, 100. , 105.1]])
        """
        chances = np.array(read_quantiles(quantiles))
        distribution = self.predict_distribution(X, **predict_params)
        column = chances.reshape(-1, *[1] * len(distribution.shape))
        return np.moveaxis(distribution.ppf(column), 0, -1)

    def predict_frame(
        self,
        X: Features,
        confidence_level: float | Sequence[float] | None = None,
        **predict_params: object,
    ) -> Frame:
        """Return what `predict_interval` does, as a frame.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list
            Features.
        confidence_level : float or list of float, optional
            Other levels than the calibrated one.
        **predict_params : dict
            For the wrapped model's ``predict``, such as an offset for each row.

        Returns
        -------
        frame
            In the library of X and with its index; of pandas if X is no frame. The columns
            are ``prediction``, ``lower`` and ``upper``; for a list of levels, ``lower_90``
            and so on. For several outputs they begin with the target's name, as in
            ``price_lower``.

        Examples
        --------
        >>> import numpy as np
        >>> from skbeta import BetaConformalRegressor, Precomputed
        >>> errors = np.linspace(-10, 10, 199)
        >>> model = BetaConformalRegressor(Precomputed()).fit(np.zeros(199), errors)
        >>> model.predict_frame([100.0], [0.5, 0.9]).round(1)
           prediction  lower_50  upper_50  lower_90  upper_90
        0       100.0      94.9     105.1      90.9     109.1
        """
        predictor, (levels, several) = self._calibrated(), read_levels(confidence_level)
        params = self._for_predict(predict_params)
        point, bounds = predictor.predict_bounds(X, levels, params)
        columns = {"prediction": point}
        for level, (lower, upper) in zip(levels, bounds, strict=True):
            suffix = f"_{level_name(level or predictor.level)}" if several else ""
            columns |= {f"lower{suffix}": lower, f"upper{suffix}": upper}
        if point.ndim == 2:
            columns = {
                f"{target}_{name}": values[:, j]
                for j, target in enumerate(predictor.summary.output_names)
                for name, values in columns.items()
            }
        return new_frame(columns, X)

    # Taking in true values

    def update(
        self,
        X: Features,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        intervals: ArrayLike | None = None,
        **predict_params: object,
    ) -> Self:
        """Take in true values. This never trains.

        Under `Drifting` the threshold follows them. Otherwise it stays, and only
        `monitor_` moves. A call that fails changes nothing, nor does one without rows;
        other threads predict from the old state or from the new.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list
            Features of rows whose true values have arrived, as they were when the
            intervals were issued: the weather that was forecast, not the one that came.
        y : array-like of shape (m,) or (m, d)
            Those values.
        groups : array-like of shape (m,), optional
            The cluster of each row; under `Mixing` and `Drifting` its period. A row may
            join the last period of its category, but not an earlier one, and rows that
            are plainly sent again are left out with a warning. Without it each row is a
            period, in order. A single label stands for all the rows.
        intervals : array-like of shape (m, 2) or (m, d, 2), optional
            The intervals that were really issued for these rows, at the calibrated level.
            By default, those that `predict_interval` gives before this call, or gave before
            the first rows of their period came. With
            ``Drifting(delay=...)`` above 1 they are required. For past periods that got
            no intervals, pass those of `replay`.
        **predict_params : dict
            For the wrapped model's ``predict``, such as an offset for each row.

        Returns
        -------
        self
            The estimator.
        """
        with _lock_of(self):  # so that no update is lost, nor undoes a fit beside it
            self._predictor = self._updated(X, y, groups, intervals, predict_params)
        return self

    def _updated(
        self,
        X: Features,
        y: ArrayLike,
        groups: ArrayLike | None,
        intervals: ArrayLike | None,
        predict_params: Params,
    ) -> IntervalPredictor:
        predictor, value = self._calibrated(), single_number(y)
        if math.isnan(value) and np.shape(y)[:1] == (0,) and not count_rows(X):
            return predictor
        if intervals is None and (delay := predictor.thresholds[0].delay) > 1:
            raise ValueError(
                f"With delay={delay} the threshold has moved since these rows got their "
                "intervals. Keep what predict_interval returned, and pass it as intervals=."
            )
        params = self._for_predict(predict_params)
        if groups is None and predictor.takes_single_rows and math.isfinite(value):
            point, present = predictor.intervals(X, None, params)
            if point.size == 1 and math.isfinite(value - point.item()):
                pair = read_single_interval(present if intervals is None else intervals)
                return predictor.updated_by_one(point.item(), value, pair)
        rows, predicted = _read_new_rows(predictor, X, y, groups, params)
        if predictor.is_online:
            predictor.guard.note_latest(rows.X, rows.predict_params, predicted.prediction)
        if intervals is None:
            return predictor.updated(predicted, None)
        issued = rows.from_passed_order(read_intervals(intervals, rows.y.shape))
        return predictor.updated(predicted, np.moveaxis(issued, -1, 0))

    def replay(
        self,
        X: Features,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        confidence_level: float | Sequence[float] | None = None,
        **predict_params: object,
    ) -> tuple[Floats, Floats]:
        """Return what a loop of `predict_interval` and `update` would have issued.

        Each period gets its intervals from the true values that are at least ``delay``
        periods old. The model is left as it was. Without `Drifting`, the result is that
        of `predict_interval`.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list
            Features of rows that follow those seen so far.
        y : array-like of shape (m,) or (m, d)
            Their true values.
        groups : array-like of shape (m,), optional
            The period of each row. Without it each row is a period, in order.
        confidence_level : float or list of float, optional
            Other levels than the calibrated one, as for `predict_interval`.
        **predict_params : dict
            For the wrapped model's ``predict``, such as an offset for each row.

        Returns
        -------
        y_pred, intervals : ndarray
            As from `predict_interval`, with the rows in the order given.
        """
        predictor, params = self._calibrated(), self._for_predict(predict_params)
        levels, several = read_levels(confidence_level)
        rows, predicted = _read_new_rows(predictor, X, y, groups, params)
        point = rows.to_passed_order(predicted.prediction.point)
        intervals = rows.to_passed_order(as_intervals(predictor.replay(predicted, levels)))
        return point, intervals if several else intervals[..., 0]

    @property
    def monitor_(self) -> Monitor:
        """What `update` has seen since calibration: `n`, `coverage`, `p_value`, `alarm`."""
        return self._calibrated().monitor()

    # Changing the model in use

    def _given_is_trained(self) -> bool:
        return any(map(is_trained, self._given_models()))

    def _noting_given(self, training: Training | None) -> Training:
        """Return `training` with a note of what the `estimator` parameter is now."""
        training = training or Training(AbsoluteScore(), rows=None, targets=None)
        return training._replace(
            given=self.estimator, given_was_trained=self._given_is_trained()
        )

    def _warn_if_given_another(self, training: Training) -> None:
        """Warn if `estimator` has become a trained model, which is not the one in use."""
        unchanged = self.estimator is training.given and training.given_was_trained
        if (
            self._given_is_trained()
            and not unchanged
            and self.estimator is not self.estimator_
        ):
            message = (
                "conformalize keeps the model that is in use, and not the trained one that "
                "is now its estimator parameter. To change models, assign model.estimator_ "
                "before conformalize; or under Drifting, call replace_estimator."
            )
            warn(AssumptionWarning(message))

    def _put_in_use(self, model: FittedModel) -> None:
        with _lock_of(self):
            predictor, old = self._predictor, self._training
            training = self._noting_given(old)._replace(rows=None, fingerprints=None)
            if training.score.uncorrected() is not training.score:
                # It learned from the old model's errors, so conformalize learns it anew.
                training = training._replace(score=AbsoluteScore())
            if predictor:
                training = training._replace(targets=predictor.summary.targets)
            self._commit(Fitted(model, training, predictor and predictor.with_model(model)))

    @property
    def estimator_(self) -> FittedModel:
        """The fitted model. After assigning another, call `conformalize`."""
        try:
            return self.__dict__["estimator_"]
        except KeyError:
            raise AttributeError(
                f"This {type(self).__name__} has no estimator_ until it is fitted."
            ) from None

    @estimator_.setter
    def estimator_(self, model: FittedModel) -> None:
        if model is not self.__dict__.get("estimator_"):
            self._put_in_use(self._as_fitted(model))

    @estimator_.deleter
    def estimator_(self) -> None:
        with _lock_of(self):
            for name in ("estimator_", "_training", "_predictor"):
                self.__dict__.pop(name, None)

    def replace_estimator(self, fitted: FittedModel) -> Self:
        """Go on with a retrained model, under `Drifting`.

        The width and the monitor carry over, and the threshold then follows the new model's
        errors. A bias that was learned of the old model is dropped, unless the new model's
        predictions for the latest rows show the same bias. Pass true values to `update`
        before you train on them, since errors on training rows are too small.

        Parameters
        ----------
        fitted : regressor
            A trained model of the same target. It is used without a copy. For quantile
            regression, the lower, the upper and perhaps the median model, in that order.

        Returns
        -------
        self
            The estimator.

        Examples
        --------
        >>> import numpy as np
        >>> from sklearn.linear_model import Ridge
        >>> from skbeta import BetaConformalRegressor, Drifting
        >>> X = np.random.default_rng(0).normal(size=(1000, 2))
        >>> y = X[:, 0] + np.sin(X[:, 1])
        >>> model = BetaConformalRegressor(Ridge(), dependence=Drifting())
        >>> model = model.fit(X[:900], y[:900]).update(X[900:901], y[900:901])
        >>> model.replace_estimator(Ridge().fit(X[:901], y[:901])).monitor_.n
        1
        """
        model = self._as_fitted(fitted)
        for each in model if type(model) is list else [model]:
            check_regressor(each)
            if is_trained(each) is False:
                raise NotFittedError(
                    f"This {type(each).__name__} is not fitted. Train it first; "
                    "replace_estimator never trains."
                )
        with _lock_of(self):
            if not self._calibrated().is_online:
                raise ValueError(
                    "A fixed threshold fits only the model that it was calibrated for. "
                    "Wrap the new model, and call conformalize on rows that it has not "
                    "seen; or use dependence=Drifting(), which follows its errors."
                )
            self._put_in_use(model)
        return self

    # The report and the fitted attributes

    def report(
        self,
        X: Features | None = None,
        y: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        by: By = None,
        vary: Variation | None = None,
        title: str | None = None,
        segments: bool = True,
        **predict_params: object,
    ) -> CoverageReport:
        """Say what coverage to expect, and compare it with test rows if given.

        Parameters
        ----------
        X, y : array-like, optional
            Rows that were used neither to train nor to calibrate; in time order under
            `AR1` and `Mixing`.
        groups : array-like, optional
            The clusters or the periods of the test rows. Without it they are taken to be
            grouped as the calibration rows were.
        by : str, int or array-like, optional
            A column of X, or a value for each test row, to break coverage down by.
        vary : dict, optional
            One parameter and its values for the sensitivity table, as in
            ``{"dependence__correlation": [0.2, 0.5, 0.8]}``.
        title : str, optional
            The heading of the report.
        segments : bool, default=True
            Search the predicted value and the columns of X for test rows that are covered
            too seldom.
        **predict_params : dict
            For the wrapped model's ``predict``, such as an offset for each row.

        Returns
        -------
        CoverageReport
            The report.
        """
        predictor, test = self._calibrated(), None
        if any(given is not None for given in (X, y, groups, by)):
            if X is None or y is None:
                raise ValueError("To compare with test rows, pass both X and y.")
            params = self._for_predict(predict_params)
            test = evaluate(predictor, X, y, groups, by=by, params=params)
        # Advice to call fit must leave the user with this model, calibrated.
        replaced = self._training is not None and self._training.rows is None
        fit_calibrates = self.calibration_size != 0 and not replaced
        return regressor_report(
            predictor,
            test,
            fit_calibrates=fit_calibrates,
            vary=vary,
            title=title,
            segments=segments,
        )

    def _by_category(self, read: Callable[[ThresholdSolution], object]) -> Any:
        """Return something of the solution: in a dict by category, and a list by output."""
        predictor = self._calibrated()
        found = {}
        for category in predictor.thresholds[0].categories:
            values = [read(each.solutions[category]) for each in predictor.thresholds]
            found[category] = values if len(values) > 1 else values[0]
        return found[None] if predictor.categories is None else found

    @property
    def calibration_(self) -> Any:
        """The `Calibration` behind the intervals."""
        return self._by_category(Calibration)

    @property
    def conformity_scores_(self) -> Any:
        """The scores of the calibration rows."""
        return self._by_category(lambda solution: solution.sample.values.copy())

    @property
    def threshold_(self) -> Any:
        """The largest score that the intervals cover."""
        return self._by_category(lambda solution: solution.threshold)

    @property
    def reference_law_(self) -> Any:
        """The law of the coverage if the rows were independent and nothing shifted."""
        return self._by_category(lambda solution: solution.reference)

    @property
    def coverage_law_(self) -> Any:
        """The law of the coverage of the issued intervals, under the assumptions."""
        return self._by_category(lambda solution: solution.law)

    @property
    def n_features_in_(self) -> int:
        """The number of features, as the wrapped model saw it."""
        return self._first_fitted().n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        """The names of the features, as the wrapped model saw them."""
        return self._first_fitted().feature_names_in_

    # scikit-learn's protocols, copies and storage

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the router: `groups` is used here, and the rest goes to the model."""
        mapping = MethodMapping()
        for caller, callee in (("fit", "fit"), ("fit", "predict"), ("predict", "predict")):
            mapping.add(caller=caller, callee=callee)
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        model = self._given_models()[0]
        if self.estimator is None and get_config()["enable_metadata_routing"]:
            model.set_fit_request(sample_weight=True)
        return router.add(estimator=model, method_mapping=mapping)

    def __sklearn_is_fitted__(self) -> bool:
        return "estimator_" in self.__dict__

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if inner := tags_of(self._given_models()[0]):
            for name in _INHERITED_TAGS:
                setattr(tags.input_tags, name, getattr(inner.input_tags, name))
            tags.target_tags.positive_only = inner.target_tags.positive_only
            tags.target_tags.multi_output = inner.target_tags.multi_output
            tags.non_deterministic = inner.non_deterministic
            tags.no_validation = inner.no_validation
            tags.regressor_tags = copy.copy(inner.regressor_tags) or tags.regressor_tags
        return tags

    def __copy__(self) -> Self:
        other = object.__new__(type(self))  # it shares the model and the predictor
        other.__dict__ = dict(vars(self))
        return other

    def __getstate__(self) -> State:
        return dump(super().__getstate__(), key="_format_version")

    def __setstate__(self, state: State) -> None:
        super().__setstate__(load(state, "estimator", key="_format_version"))
