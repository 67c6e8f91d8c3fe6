"""Displays of how a model does on test rows: intervals, quantiles and backtests."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._types import Features, Floats, Mask, Model
from .._validation import check_integer
from ..diagnostics._backtest import BacktestResult, backtest
from ..diagnostics._evaluation import Evaluation, evaluate
from ..diagnostics._style import BLUE, ORANGE, RED, finish, fit_in_view, level_line, literal
from ..diagnostics.sections._quantiles import (
    QuantileShares,
    draw_quantiles,
    quantile_calibration,
)
from ..prediction._predictor import IntervalPredictor
from ..prediction._wrapped import predictor_of, unwrap
from ._base import Display, Output, output_position

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def evaluate_estimator(
    estimator: Model, X: Features, y: ArrayLike, groups: ArrayLike | None = None
) -> tuple[IntervalPredictor, Evaluation]:
    """Return the predictor inside a pipeline or a search, and how it does on test rows."""
    model, X = unwrap(estimator, X)
    predictor = predictor_of(model)
    return predictor, evaluate(predictor, X, y, groups)


def select_output(
    predictor: IntervalPredictor, test: Evaluation, output: Output
) -> tuple[Floats, Floats, Floats, str | None]:
    """Return one output's true values, predictions and intervals, and its name if any.

    The shapes are (m,), (m,) and (m, 2). The name stands for the units on an axis.
    """
    assert test.issued is not None
    (rows, points, intervals), summary = test.issued, predictor.summary
    j = output_position(predictor, output)
    name = summary.output_names[j]
    if summary.outputs > 1:
        return rows.y[:, j], points[:, j], intervals[:, j], name
    if name in (summary.targets or ()):
        return rows.y, points, intervals, name
    own = (rows.targets or [None])[0]  # y had no name at calibration, but may have one now
    return rows.y, points, intervals, own if isinstance(own, str) else None


def is_missed(y: Floats, intervals: Floats) -> Mask:
    """Mark the true values that lie outside their intervals; NaN does not."""
    return (y < intervals[:, 0]) | (y > intervals[:, 1])


@dataclass(eq=False, repr=False)
class IntervalDisplay(Display):
    """Intervals against the truth, with the misses marked.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, IntervalDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BetaConformalRegressor().fit(X[:300], y[:300])
    >>> display = IntervalDisplay.from_estimator(model, X[300:], y[300:])
    """

    _title = "Intervals against the true values"

    y_true: Floats
    y_pred: Floats
    intervals: Floats
    _: KW_ONLY
    target: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Model,
        X: Features,
        y: ArrayLike,
        *,
        subsample: int = 500,
        output: Output = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot the intervals of test rows, at most `subsample` of them, evenly spaced."""
        most = check_integer(subsample, "subsample", 1)
        predictor, test = evaluate_estimator(estimator, X, y)
        y_true, y_pred, intervals, target = select_output(predictor, test, output)
        rows = np.linspace(0, y_true.size - 1, min(most, y_true.size)).round().astype(int)
        return cls(y_true[rows], y_pred[rows], intervals[rows], target=target).plot(ax)

    def _draw(self, ax: Axes) -> None:
        x, y, name = self.y_pred, self.y_true, literal(self.target or "value")
        missed, bounds = is_missed(y, self.intervals), fit_in_view(ax, y, self.intervals)
        ax.vlines(x, *bounds, color=BLUE, alpha=0.18, label="Interval")
        ax.plot(
            x[~missed], y[~missed], ".", color=BLUE, label=f"Covered ({np.sum(~missed)})"
        )
        ax.plot(x[missed], y[missed], "x", color=RED, label=f"Missed ({np.sum(missed)})")
        ax.locator_params(axis="x", nbins=5)  # room for long numbers
        finish(ax, f"Predicted {name}", f"True {name}", numbers="xy")


class QuantileCalibrationDisplay(Display):
    """The share of true values under each predicted quantile, less that quantile's level.

    If the distributions are calibrated, the whole curve lies inside the band 19 times in
    20. The band allows for luck in the calibration and the test rows, and for dependence.

    Attributes
    ----------
    shares : dict
        Lists of each ``"quantile"``, the ``"share"`` under it, and the band's ``"low"`` and
        ``"high"`` ends; and the ``"p_value"`` of the whole curve.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, QuantileCalibrationDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BetaConformalRegressor(random_state=0).fit(X[:300], y[:300])
    >>> display = QuantileCalibrationDisplay.from_estimator(model, X[300:], y[300:])
    >>> display.shares["p_value"] > 0.05
    True
    """

    _title = "Are the quantiles right?"

    def __init__(self, shares: QuantileShares) -> None:
        self.shares, self.name = shares, shares["target"]

    @classmethod
    def from_estimator(
        cls,
        estimator: Model,
        X: Features,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        output: Output = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot one output on test rows, whose `groups` are their clusters or periods."""
        predictor, test = evaluate_estimator(estimator, X, y, groups)
        if test.row_laws is None:
            raise ValueError(
                predictor.why_no_distributions()
                or (
                    "Under Drifting the distributions change with each update, so test "
                    "rows cannot be compared with the current distributions. Use "
                    "ForecastDisplay."
                )
            )
        position = output_position(predictor, output)
        solutions = [part.solution for part in predictor.parts.values()]
        shares = quantile_calibration(test, solutions, predictor.summary.output_names)
        return cls(shares[position]).plot(ax)

    def _draw(self, ax: Axes) -> None:
        draw_quantiles(ax, self.shares)


@dataclass(eq=False, repr=False)
class BacktestDisplay(Display):
    """The observed spread of coverage in a `backtest`, beside the predicted one.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BacktestDisplay, BetaConformalRegressor, backtest
    >>> X, y = load_diabetes(return_X_y=True)
    >>> result = backtest(BetaConformalRegressor(), X, y, n_splits=5)
    >>> display = BacktestDisplay(result).plot()
    """

    _title = "Coverage over repeated splits"

    result: BacktestResult

    @classmethod
    def from_estimator(
        cls,
        estimator: Model,
        X: Features,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        """Run `backtest` with these `options`, and plot the result."""
        return cls(backtest(estimator, X, y, groups, **options)).plot(ax)

    def _draw(self, ax: Axes) -> None:
        for values, color, label in (
            (self.result.predicted, ORANGE, "Predicted"),
            (self.result.coverage, BLUE, "Observed"),
        ):
            steps = np.sort(values, axis=None)
            x, shares = np.append(steps[0], steps), np.arange(steps.size + 1) / steps.size
            ax.step(x, shares, where="post", color=color, label=label)
        level_line(ax, self.result.confidence_level)
        finish(ax, "Coverage on the test rows", "Cumulative share of splits", percent="xy")
