"""Split conformal intervals around a point regressor."""

from __future__ import annotations

from sklearn.linear_model import LinearRegression

from .._data._categories import Categories
from .._types import Features, Floats, Params, Seed
from ..assumptions._interface import RowAssumption, Shift
from ..scores._residuals import AbsoluteScore, FittedModel, predict_points
from ..scores._user import resolve_score
from ._base import ConformalRegressor
from ._folds import CrossValidation


class BetaConformalRegressor(ConformalRegressor):
    """A split conformal regressor that states the risk of too low a coverage.

    Parameters
    ----------
    estimator : regressor, optional
        The model to wrap; ``LinearRegression()`` by default. X and y reach it as they
        are. For predictions that were made elsewhere, pass `Precomputed`.
    confidence_level : float, default=0.9
        The coverage to reach.
    guarantee : {"marginal", "pac", "nominal"}, default="marginal"
        With ``"marginal"``, coverage reaches the level on average over calibration sets.
        With ``"pac"`` ("probably approximately correct"), the probability that coverage is
        under the level is at most `risk`. ``"nominal"`` is the textbook threshold, which
        ignores `dependence` and `shift`; the other two are never narrower than it.
    risk : float, default=0.1
        The probability of coverage under the level that ``"pac"`` accepts.
    dependence : IID, Clustered, AR1, Mixing or Drifting, optional
        How the rows depend on each other. By default `IID`, or ``Clustered()`` if groups
        are passed. Under `Drifting` the threshold follows the values passed to `update`.
    shift : ScaleShift, ScoreShift, CovariateShift, Contamination or \
WassersteinBall, optional
        How future data differ from the calibration data. By default they do not.
    conformity_score : str or object, default="absolute"
        How the width varies between rows. ``"absolute"`` gives every row the same width.
        ``"auto"``, which we recommend, learns how the centre, size and skew of the
        residuals depend on the features. The width can also be proportional to the
        prediction (``"gamma"``), to a learned scale (``"residual_normalized"`` or a
        `ResidualNormalizedScore`) or to the model's standard deviation (``"std"``).
        ``"log"`` gives the prediction times and divided by a factor. A MAPIE regression
        score or a `ConformityScore` also works.
    calibration_size : float or int, default=0.25
        The share or the number of rows that `fit` holds out for calibration. If there are
        groups, it counts groups. With 0, `fit` only trains. It is not used with `cv`.
    random_state : int or RandomState, optional
        Seeds the split or the folds.
    tails : {"symmetric", "equal", "lower", "upper"} or float, optional
        The default, ``"symmetric"``, uses one threshold for both bounds. ``"equal"`` sets
        each bound separately, with as many misses below as above. A number is the share of
        the misses that may lie below. ``"lower"`` and ``"upper"`` give only that bound. A
        MAPIE score with ``sym=False`` defaults to ``"equal"``.
    y_range : (float or None, float or None), optional
        Limits that the target never leaves; bounds are clipped to them.
    categories : str, int, list of them, or callable, optional
        A column of X, or a function ``(X, y_pred) -> labels``. Each category gets its
        own threshold and guarantee (Mondrian calibration). A list of columns gives a
        category for each combination, labelled by a tuple.
    simultaneous : bool, default=False
        Make `risk` the probability that any category or separate output has coverage
        under the level. By default the risk applies to each one by itself.
    multioutput : {"joint", "separate"}, default="joint"
        For a y with several columns. With ``"joint"``, a row counts as covered only if all
        its outputs are. With ``"separate"``, each output has its own guarantee.
    cv : int, splitter or list of splits, optional
        Use cross-validation, so that every row both trains and calibrates. This narrows the
        intervals of a small table, and we recommend ``cv=5``. The prediction is the mean of
        the folds' models, and groups are never split. For a time series, each fold trains
        only on earlier rows, and one more model is trained on all rows to predict. The
        risk is then measured in benchmarks and not proved, so ``coverage_law_.kind`` is
        ``"estimated"``. With `Precomputed` or a trained model, `cv` is used only to learn
        the conformity score.
    n_jobs : int, optional
        The number of folds that are trained at once, on the active joblib backend.

    Attributes
    ----------
    estimator_ : regressor
        The fitted model. With `cv`, except for a time series, it predicts the mean of the
        folds' models, which are in its ``estimators_``.
    calibration_ : Calibration
        The threshold, with the distributions of its coverage.
    conformity_scores_ : ndarray
        The scores of the calibration rows; two columns with separate tails.
    threshold_ : float
        The largest score that the intervals cover; a pair with separate tails.
    reference_law_ : CoverageLaw
        The distribution of the coverage if the rows were independent, with no shift.
    coverage_law_ : CoverageLaw
        The distribution of the intervals' coverage under `dependence` and `shift`.
    monitor_ : object
        How the intervals have done on the rows passed to `update`.

    Notes
    -----
    With `categories`, the attributes from `calibration_` to `coverage_law_` are dicts by
    category. With separate outputs they, or the values of those dicts, are lists by output.

    References
    ----------
    .. [1] Ramos, Graziadei and Cabezas, "Conformal Prediction via Transported Beta Laws".
    .. [2] V. Vovk, "Conditional Validity of Inductive Conformal Predictors", 2012,
       arXiv:1209.2673.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BetaConformalRegressor(guarantee="pac", random_state=0).fit(X, y)
    >>> y_pred, intervals = model.predict_interval(X[:5])
    >>> intervals.shape
    (5, 2)
    >>> model.coverage_law_
    CoverageLaw(Beta(105, 7), kind='exact')
    """

    def __init__(
        self,
        estimator: FittedModel = None,
        *,
        confidence_level: float = 0.9,
        guarantee: str = "marginal",
        risk: float = 0.1,
        dependence: RowAssumption | None = None,
        shift: Shift | None = None,
        conformity_score: object = "absolute",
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
        super().__init__(
            estimator,
            confidence_level=confidence_level,
            guarantee=guarantee,
            risk=risk,
            dependence=dependence,
            shift=shift,
            calibration_size=calibration_size,
            random_state=random_state,
            tails=tails,
            y_range=y_range,
            categories=categories,
            simultaneous=simultaneous,
            multioutput=multioutput,
            cv=cv,
            n_jobs=n_jobs,
        )
        self.conformity_score = conformity_score

    def _given_models(self) -> list[FittedModel]:
        return [LinearRegression() if self.estimator is None else self.estimator]

    def _make_score(self) -> AbsoluteScore:
        return resolve_score(self.conformity_score)

    def _predict_points(self, X: Features, params: Params) -> Floats:
        return predict_points(self.estimator_, X, params)
