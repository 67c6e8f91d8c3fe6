"""Intervals for a long table of forecasts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from .._storage._versions import dump, load
from .._types import Frame, State
from .._validation import check_integer, read_levels, read_quantiles
from ..assumptions._rank_laws import CoverageGoal, make_goal
from ..diagnostics._report import CoverageReport, forecast_report
from ..forecasts._fitted import FittedTable, fit_table, replay_table
from ..forecasts._steps import Frequency, read_frequency
from ..forecasts._table import TableSettings
from ..prediction._distribution import PredictiveDistribution
from ..scores._interval_rule import make_rule
from ..scores._residuals import AbsoluteScore
from ..theory._law import CoverageLaw


def _goals(
    goal: CoverageGoal, levels: float | Sequence[float] | None
) -> list[CoverageGoal]:
    """Return the goal at each distinct level, in increasing order; None is its own."""
    goals = {
        goal if level is None else make_goal(level, goal.guarantee, goal.risk)
        for level in read_levels(levels)[0]
    }
    return sorted(goals, key=lambda each: each.level)


def _listed(names: str | Sequence[str] | None) -> list[str] | None:
    """Return the name of a column, or several names, as a list."""
    if names is None:
        return None
    return [names] if isinstance(names, str) or not np.iterable(names) else list(names)


class ForecastIntervals(BaseEstimator):
    """Intervals for a table of forecasts: many series, several steps, few cutoffs.

    It learns from past forecasts and their true values, and needs no model. The errors of
    all series and steps are put on one scale and pooled. The risk is estimated from how the
    cutoffs differ, because a bad month is bad for every series. There is no ``update``
    method: add to the history and fit again. The order of the rows never matters.

    Parameters
    ----------
    model : str
        The column of forecasts.
    confidence_level : float, default=0.9
        The share of true values to cover.
    guarantee : {"marginal", "pac", "nominal"}, default="marginal"
        With ``"marginal"``, the forecasts from the next `window` cutoffs together cover
        the level on average. With ``"pac"`` they cover less with a chance of at most
        `risk`. ``"nominal"`` takes the plain quantile of the pooled scores.
    risk : float, default=0.1
        The chance that ``"pac"`` allows.
    window : int, default=1
        How many cutoffs the promise is about.
    sum_by : list of str, optional
        The columns to keep; the intervals are then for the sums over the others, within a
        cutoff. ``["unique_id"]`` gives each series' total over the horizon,
        ``["region", "ds"]`` each region's by date, and ``[]`` the grand total.
    tails : {"symmetric", "equal", "lower", "upper"} or float, optional
        The default, ``"symmetric"``, puts the bounds equally far from the forecast. For
        small counts and for values that are often zero, it makes each tail of the row's
        own skewed distribution equally unlikely.
        ``"equal"`` shares the misses equally between the sides, and a number gives the
        lower side's share. ``"lower"`` and ``"upper"`` give that bound alone.
    y_range : (float or None, float or None), optional
        Limits on the true value of one row, such as ``(0, None)``, to clip the bounds to.
    features : list of str, optional
        Columns, in both tables, that are known in advance and that the size of the errors
        may depend on, such as a promotion. They hold numbers or categories. The weekday and
        the hour of dates are used without being named.
    freq : str, pandas offset or int, optional
        The grid of the times: a pandas offset or its name, a polars duration, or a whole
        number. By default it is inferred, with a warning if that is doubtful.
    id_col : str, list of str or None, default="unique_id"
        The column or columns that tell the series apart; None for a single series.
    time_col, cutoff_col, target_col : str
        The columns of the time that is forecast, the last time that the forecast could
        use, and the true value. Times are dates or whole numbers.

    Attributes
    ----------
    coverage_law_ : CoverageLaw
        The law of the pooled coverage of the next `window` cutoffs. It is estimated.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skbeta import ForecastIntervals
    >>> keys = [range(200), [0, 7, 14, 21], range(1, 8)]
    >>> table = pd.MultiIndex.from_product(keys, names=["unique_id", "cutoff", "step"])
    >>> table = table.to_frame(index=False).eval("ds = cutoff + step")
    >>> table["Naive"] = 10.0 + table["unique_id"]
    >>> table["y"] = np.random.default_rng(0).poisson(table["Naive"])
    >>> history, future = table.query("cutoff < 21"), table.query("cutoff == 21")
    >>> result = ForecastIntervals("Naive").fit(history).predict(future)
    >>> covered = result["y"].between(result["Naive-lo-90"], result["Naive-hi-90"])
    >>> print(f"{covered.mean():.1f}")
    0.9
    >>> totals = ForecastIntervals("Naive", sum_by=["unique_id"]).fit(history)
    >>> list(totals.predict(future).columns)
    ['unique_id', 'cutoff', 'Naive', 'Naive-lo-90', 'Naive-hi-90']
    """

    def __init__(
        self,
        model: str,
        confidence_level: float = 0.9,
        *,
        guarantee: str = "marginal",
        risk: float = 0.1,
        window: int = 1,
        sum_by: Sequence[str] | None = None,
        tails: str | float | None = None,
        y_range: tuple[float | None, float | None] | None = None,
        features: Sequence[str] | None = None,
        freq: Frequency | None = None,
        id_col: str | Sequence[str] | None = "unique_id",
        time_col: str = "ds",
        cutoff_col: str = "cutoff",
        target_col: str = "y",
    ) -> None:
        self.model = model
        self.confidence_level = confidence_level
        self.guarantee = guarantee
        self.risk = risk
        self.window = window
        self.sum_by = sum_by
        self.tails = tails
        self.y_range = y_range
        self.features = features
        self.freq = freq
        self.id_col = id_col
        self.time_col = time_col
        self.cutoff_col = cutoff_col
        self.target_col = target_col

    def _checked_sum_by(self) -> list[str] | None:
        if (kept := _listed(self.sum_by)) is None:
            return None
        if {self.model, self.target_col} & {*kept}:
            raise ValueError(
                "sum_by must list the columns to keep, such as that of the series, and not "
                f"the values to sum; got {self.sum_by!r}."
            )
        return [name for name in dict.fromkeys(kept) if name != self.cutoff_col]

    def _settings(self) -> TableSettings:
        if isinstance(self.confidence_level, list | tuple):
            raise TypeError(
                "confidence_level must be a single number here. For several levels, call "
                "predict(future, confidence_level=[...])."
            )
        goal = make_goal(self.confidence_level, self.guarantee, self.risk)
        rule = make_rule(AbsoluteScore(), tails=self.tails, y_range=self.y_range)
        window = check_integer(self.window, "window", 1)
        if self.freq is not None:
            read_frequency(self.freq)
        ids = _listed(self.id_col) or []
        names = self.model, *ids, self.time_col, self.cutoff_col, self.target_col
        if not all(isinstance(name, str) for name in names) or len({*names}) < len(names):
            raise ValueError(
                "model, id_col, time_col, cutoff_col and target_col must name different "
                f"columns, got {names}. For several models, fit one ForecastIntervals each."
            )
        features = list(dict.fromkeys(_listed(self.features) or []))
        if self.target_col in features:
            raise ValueError(
                f"features must be known in advance, and {self.target_col!r} holds the "
                "true values. Take it out of features."
            )
        return TableSettings(
            model=self.model,
            id_col=ids[0] if len(ids) == 1 else ids,
            time_col=self.time_col,
            cutoff_col=self.cutoff_col,
            target_col=self.target_col,
            freq=self.freq,
            features=features,
            sum_by=self._checked_sum_by(),
            y_range=rule.y_range,
            goal=goal,
            window=window,
            tails=rule.tails,
        )

    def _fitted(self) -> FittedTable:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This ForecastIntervals is not fitted. Call fit(history).")
        return self._table

    def fit(self, history: Frame, y: None = None) -> Self:
        """Learn the scales and the thresholds from past forecasts.

        Parameters
        ----------
        history : pandas, polars or pyarrow frame
            A row for each series, cutoff and time, with the forecast and the true value.
            A true value that has not come is missing.
        y : None
            Not used; the true values are a column of `history`.

        Returns
        -------
        self
            The fitted estimator.
        """
        if y is not None:
            raise TypeError(
                f"Pass the true values as the column {self.target_col!r}, not as y."
            )
        self._table = fit_table(history, self._settings())
        return self

    def predict(
        self, future: Frame, confidence_level: float | Sequence[float] | None = None
    ) -> Frame:
        """Add bounds to forecasts that were made after the history's true values came.

        Parameters
        ----------
        future : pandas, polars or pyarrow frame
            The forecasts. Without a cutoff column, each series' first time is its step 1.
        confidence_level : float or list of float, optional
            Other levels than the fitted one. The guarantee holds for each apart.

        Returns
        -------
        frame
            A copy of `future` with the columns ``"<model>-lo-90"`` and ``"<model>-hi-90"``,
            and so on for each level. With `sum_by`, a row for each total: those columns,
            the cutoff if it was given, and the summed forecast with its bounds. Missing
            bounds are NaN in pandas, and null in polars and pyarrow.
        """
        fitted = self._fitted()
        return fitted.predict(
            future, _goals(fitted.history.settings.goal, confidence_level)
        )

    def predict_quantiles(self, future: Frame, quantiles: ArrayLike) -> Frame:
        """Add quantiles of the true values, from `predict_distribution`.

        They are best estimates. For a bound with a promise, use ``tails="upper"``.

        Parameters
        ----------
        future : pandas, polars or pyarrow frame
            As for `predict`.
        quantiles : float or list of float
            Chances between 0 and 1.

        Returns
        -------
        frame
            That of `predict`, with columns such as ``"<model>-q-10"`` and
            ``"<model>-q-97.5"`` in place of the bounds. They never cross.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> from skbeta import ForecastIntervals
        >>> days = np.arange(400)
        >>> sold = np.random.default_rng(0).poisson(2, days.size)
        >>> history = pd.DataFrame({"cutoff": days, "ds": days + 1, "f": 2.0, "y": sold})
        >>> intervals = ForecastIntervals("f", id_col=None).fit(history)
        >>> intervals.predict_quantiles(pd.DataFrame({"ds": [401], "f": 2.0}), [0.5, 0.9])
            ds    f  f-q-50  f-q-90
        0  401  2.0     2.0     4.0
        """
        return self._fitted().quantiles(future, read_quantiles(quantiles))

    def predict_distribution(self, future: Frame) -> PredictiveDistribution:
        """Return the distribution of each true value, or with `sum_by`, of each total.

        It follows the history's errors, including any bias, and has whole numbers if the
        true values were. It does not depend on the level, the guarantee or the tails.

        Parameters
        ----------
        future : pandas, polars or pyarrow frame
            As for `predict`.

        Returns
        -------
        distribution
            As from `BetaConformalRegressor.predict_distribution`, for the rows that
            `predict` returns, in their order. For a total, use `sum_by`, not ``sum``.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> from skbeta import ForecastIntervals
        >>> days = np.arange(400)
        >>> sold = np.random.default_rng(0).poisson(2, days.size)
        >>> history = pd.DataFrame({"cutoff": days, "ds": days + 1, "f": 2.0, "y": sold})
        >>> intervals = ForecastIntervals("f", id_col=None).fit(history)
        >>> tomorrow = intervals.predict_distribution(pd.DataFrame({"ds": [401], "f": 2.0}))
        >>> tomorrow.sf(2).round(1)  # the chance of selling more than 2
        array([0.3])
        """
        return self._fitted().distribution(future)[1]

    def replay(
        self, history: Frame, confidence_level: float | Sequence[float] | None = None
    ) -> Frame:
        """Return what would have been issued at each cutoff, from what was known then.

        This is `fit` and `predict` at every cutoff, on the true values up to that time.
        It uses this table alone, needs no earlier `fit`, and changes nothing.

        Parameters
        ----------
        history : pandas, polars or pyarrow frame
            As for `fit`.
        confidence_level : float or list of float, optional
            As for `predict`.

        Returns
        -------
        frame
            As for `predict`; totals keep their true values. The bounds are infinite while
            too little was known.
        """
        settings = self._settings()
        return replay_table(history, settings, _goals(settings.goal, confidence_level))

    def report(self, *, title: str | None = None) -> CoverageReport:
        """Say what coverage and widths to expect, and where the intervals have failed.

        It replays the latest cutoffs, and so takes as long as several fits.

        Parameters
        ----------
        title : str, optional
            The heading of the report.

        Returns
        -------
        CoverageReport
            The report. Its tables are ``"thresholds"``, ``"steps"``, ``"cutoffs"``,
            ``"sizes"``, those three as ``"breakdown"``, ``"series"``, ``"widths"`` and
            ``"segments"``.
        """
        fitted = self._fitted()
        return forecast_report(fitted.summary, fitted.review(), title=title)

    @property
    def coverage_law_(self) -> CoverageLaw:
        """The law of the pooled coverage of the next `window` cutoffs."""
        history = self._fitted().history
        return history.thresholds(history.settings.goal).law()

    def __sklearn_is_fitted__(self) -> bool:
        return "_table" in self.__dict__

    def __getstate__(self) -> State:
        return dump(super().__getstate__(), key="_format_version")

    def __setstate__(self, state: State) -> None:
        super().__setstate__(load(state, "table of forecasts", key="_format_version"))
