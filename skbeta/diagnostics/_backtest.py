"""Backtests: the spread of coverage over repeated splits, observed and predicted."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._data._labels import Groups, read_groups
from .._data._numbers import as_vector, check_length
from .._data._rows import read_rows
from .._data._time import are_dates
from .._stats._time_series import serial_correlation
from .._types import Features, Floats, Model, Seed
from .._validation import check_integer, check_probability
from .._warnings import AssumptionWarning, collect_warnings, warn
from ..assumptions import CovariateShift
from ..assumptions._interface import Shift, is_serial, timing_of
from ..calibration._solution import resolve_assumptions
from ..prediction._wrapped import is_conformal_regressor, is_frozen
from ..theory._ranks import exact_level
from ._backtest_splits import SplitResult, SplitRunner
from ._blocks import Table
from ._text import format_table

#: Random splits that are run before asking whether the groups follow on from each other.
#: At the default test size they test nine groups in ten.
_PILOT_SPLITS = 8


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult:
    """The outcome of `backtest`; print it for a summary.

    Attributes
    ----------
    coverage, width, p_value : ndarray of shape (n_splits,)
        On each split's test rows: coverage, mean width, and the p-value of a report.
    predicted : ndarray of shape (n_splits, 50)
        Evenly spaced quantiles of the coverage that each split's law predicts for its
        test rows.
    confidence_level : float
        The level of the intervals.
    notes : tuple of str
        What to know before trusting the comparison; the summary ends with them.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, backtest
    >>> X, y = load_diabetes(return_X_y=True)
    >>> result = backtest(BetaConformalRegressor(), X, y, n_splits=5)
    >>> result.to_frame().shape
    (5, 6)
    """

    coverage: Floats
    width: Floats
    p_value: Floats
    predicted: Floats
    confidence_level: float
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return one row a split, with the mean and 90% range predicted for it."""
        # Quantile i is at (i + 0.5) / 50, so the third from each end is at 5%.
        return pd.DataFrame(
            {
                "coverage": self.coverage,
                "width": self.width,
                "p_value": self.p_value,
                "predicted_mean": self.predicted.mean(axis=1),
                "predicted_low": self.predicted[:, 2],
                "predicted_high": self.predicted[:, -3],
            }
        )

    def __repr__(self) -> str:
        level = self.confidence_level
        figures: dict[str, Callable[[Floats], float | np.floating]] = {
            "Mean": np.mean,
            "Standard deviation": np.std,
            "5% quantile": lambda values: np.quantile(values, 0.05),
            "95% quantile": lambda values: np.quantile(values, 0.95),
            f"Splits under {100 * level:g}%": lambda values: np.mean(values < level),
        }
        rows = [
            [name, f"{f(self.coverage):.1%}", f"{f(self.predicted):.1%}"]
            for name, f in figures.items()
        ]
        header = ["Coverage of the test rows", "Observed", "Predicted"]
        alarms = np.mean(self.p_value < 0.05)
        remarks = [
            f"Splits whose coverage is significantly low (p < 0.05): {alarms:.1%} (up to "
            "5% expected).",
            f"Median width: {np.median(self.width):.4g}. Splits with infinite width: "
            f"{np.mean(np.isinf(self.width)):.1%}.",
            *self.notes,
        ]
        wrapper = textwrap.TextWrapper(80, initial_indent="  ", subsequent_indent="  ")
        return "\n".join(
            [
                f"Backtest over {self.coverage.size} splits",
                format_table(Table(header, rows)),
                *map(wrapper.fill, remarks),
            ]
        )


def _row_weights(shift: Shift | None, n: int) -> Floats | None:
    """Return the weights of a `CovariateShift`, if it states one for each of n rows."""
    stated = shift.weights if isinstance(shift, CovariateShift) else None
    if stated is None or callable(stated):
        return None
    weights = as_vector(stated, "weights")
    check_length(weights.size, n, "weights")
    return weights


def _as_periods(groups: ArrayLike | None, n: int) -> Groups | None:
    """Return clusters in the order of their labels, if that could be an order in time."""
    try:
        with collect_warnings():
            return read_groups(groups, n, ordered=True)
    except ValueError:
        return None


def _run(runner: SplitRunner, seed: int) -> tuple[list[SplitResult], str | None]:
    """Return the results, and the reason if clusters were split forward in time.

    Random splits of periods mix past and future, so any model would seem to keep its
    promise. Clusters are therefore taken for periods if their labels are dates, or if a
    pilot of random splits shows that the scores of neighbouring labels are correlated.
    `seed` chooses the rows of `SplitRunner.pretrained`.
    """
    periods = None if runner.forward else _as_periods(runner.groups, runner.rows.size)
    if periods is None:
        return runner.pretrained(seed).run(), None
    if are_dates(periods.labels):
        reason = "The groups are dates"
    else:
        at_random = runner.pretrained(seed)
        pilot = at_random.run(slice(_PILOT_SPLITS), keep_scores=True)
        tested = np.concatenate([at_random.split(i)[1] for i in range(len(pilot))])
        scores = np.concatenate([each.scores for each in pilot])
        if (correlation := serial_correlation(scores, periods.codes[tested])) is None:
            return pilot + at_random.run(slice(_PILOT_SPLITS, None)), None
        reason = (
            "In the order of their labels, neighbouring groups have similar errors "
            f"(correlation {correlation:.2f})"
        )
    in_time = replace(runner, forward=True, codes=periods.codes)
    return in_time.pretrained(seed).run(), reason


def _warn_once(results: Sequence[SplitResult], why_forward: str | None) -> list[str]:
    """Warn once for all the splits, and once of `why_forward`; return the messages."""
    found: list[Warning] = []
    if why_forward:
        message = (
            f"{why_forward}, so the splits ran forward in time. The model takes its groups "
            "for independent, and its prediction may be too narrow. If they are periods, "
            "use dependence=Mixing(), or Drifting() if errors change over time."
        )
        found.append(AssumptionWarning(message))
    if warned := [each.warning for each in results if each.warning]:
        message = f"{len(warned)} of {len(results)} splits warned, the first: {warned[0]}"
        found.append(type(warned[0])(message))
    for warning in found:
        warn(warning)
    return [str(warning) for warning in found]


def backtest(
    model: Model,
    X: Features,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    n_splits: int = 100,
    test_size: float = 0.25,
    refit: bool = True,
    n_jobs: int | None = None,
    progress: bool = False,
    random_state: Seed = None,
) -> BacktestResult:
    """Fit and test a model on many splits, and compare coverage with its prediction.

    Groups stay whole. Under `AR1`, `Mixing` or `Drifting`, a window of half the periods
    slides forward, and its last ones test; so it does if groups are dates, or follow on
    from each other. A `Drifting` model is replayed over one of its windows. Test rows
    come from the same data, so the prediction leaves out any shift. Rows are taken in the
    order in which ``fit`` takes them.

    Parameters
    ----------
    model : BetaConformalRegressor or BetaConformalQuantileRegressor
        The model; it is copied, and need not be fitted.
    X, y : array-like
        The data, in any form that the model's ``fit`` takes.
    groups : array-like, optional
        The cluster of each row; under `Mixing` or `Drifting`, its period.
    n_splits : int, default=100
        The number of splits.
    test_size : float, default=0.25
        The share of rows or groups that tests in each.
    refit : bool, default=True
        If False, train once on half of the data (not at all if the wrapped model is a
        ``FrozenEstimator`` or `Precomputed`), and only calibrate again on splits of
        the rest. Those are plain splits, whatever the model's ``cv``.
    n_jobs : int, optional
        Parallel jobs, on the active joblib backend. Results do not depend on it.
    progress : bool, default=False
        Show a progress bar on standard error.
    random_state : int or RandomState, optional
        Seeds the splits. A wrapped model that is random needs its own seed.

    Returns
    -------
    BacktestResult
        Observed and predicted coverage of each split.

    Warns
    -----
    InsufficientCalibrationWarning, AssumptionWarning
        Once for all the splits that warned, and if groups look like periods.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, backtest
    >>> X, y = load_diabetes(return_X_y=True)
    >>> result = backtest(BetaConformalRegressor(), X, y, n_splits=40, random_state=0)
    >>> print(f"{result.coverage.mean():.1f} {result.predicted.mean():.1f}")
    0.9 0.9
    """
    if not is_conformal_regressor(model):
        raise TypeError(
            f"backtest needs a skbeta regressor, not a {type(model).__name__}. Put a "
            "pipeline or search inside it: BetaConformalRegressor(pipeline)."
        )
    regressor: Any = model
    n_splits = check_integer(n_splits, "n_splits", 1)
    level = float(exact_level(regressor.confidence_level))
    dependence, shift = resolve_assumptions(
        regressor.dependence, regressor.shift, grouped=groups is not None
    )
    serial, timing = is_serial(dependence), timing_of(dependence, shift)
    window = timing.window if timing else None
    with collect_warnings():  # each split's fit gives those that still apply
        rows = read_rows(X, y, groups, ordered=serial, sort=timing is not None)
    *seeds, training_seed = (
        check_random_state(random_state).randint(2**31 - 2, size=n_splits + 1).tolist()
    )
    runner = SplitRunner(
        model=regressor,
        X=X,
        y=y,
        groups=groups,
        weights=_row_weights(shift, rows.n),
        rows=rows.from_passed_order(np.arange(rows.n)),
        codes=rows.group_codes,
        seeds=seeds,
        test_size=check_probability(test_size, "test_size"),
        forward=serial,
        window=window,
        refit=refit or is_frozen(regressor),  # whose fit only calibrates
        n_jobs=n_jobs,
        progress=progress,
    )
    results, why_forward = _run(runner, training_seed)
    notes = _warn_once(results, why_forward)
    if serial or why_forward:
        notes.append(
            "The splits move forward in time and overlap, so the observed spread is rough."
        )
    if window:
        notes.append(
            f"Each split is replayed over {window} periods, or over half of all periods "
            "if that is fewer."
        )
    if regressor.cv is not None:
        notes.append(
            "With cv the predicted coverage is measured, not proved. This backtest is "
            "such a measurement."
            if runner.refit
            else (
                "With refit=False each split calibrates one model in the plain way, so "
                "this backtest does not test cv."
            )
        )
    if shift is not None:
        notes.append(
            "The test rows are not shifted, so the predicted coverage leaves the shift out."
        )
    if any(each.is_bound for each in results):
        notes.append(
            "The predicted coverage is a worst case, so observed coverage may well be "
            "higher."
        )
    return BacktestResult(
        coverage=np.array([each.coverage for each in results]),
        width=np.array([each.width for each in results]),
        p_value=np.array([each.p_value for each in results]),
        predicted=np.array([each.predicted for each in results]),
        confidence_level=level,
        notes=tuple(notes),
    )
