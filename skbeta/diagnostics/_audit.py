"""A report on any intervals: those of MAPIE, of bare scores, or of a skbeta pipeline.

MAPIE's public API shows the scores and the intervals. The confidence level, and whether
each tail has a threshold of its own, are private: they are read off the intervals, or else
assumed.
"""

from __future__ import annotations

import json
import math
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from .._data._frames import column_names, count_rows, get_column, one_column, take_rows
from .._data._labels import read_groups
from .._data._numbers import as_vector, check_length
from .._data._rows import Rows, read_rows
from .._types import Features, Floats, Model
from ..assumptions._interface import RowAssumption, Shift, is_serial
from ..assumptions._rank_laws import make_goal
from ..calibration._calibration import Calibration, solution_of, solve_scores
from ..calibration._solution import ThresholdSolution
from ..prediction._thresholds import CalibratedPart
from ..prediction._wrapped import is_conformal_regressor, unwrap
from ..theory._ranks import conformal_rank
from ._evaluation import By, Evaluation, IssuedIntervals, evaluate_intervals
from ._figures import Check, make_check
from ._inputs import Variation
from ._report import CoverageReport, audit_report

#: The default of both MAPIE and skbeta.
_DEFAULT_LEVEL = 0.9
_DEFAULT_RISK = 0.1
_PASS_LEVEL = "audit(model, X_test, y_test, confidence_level=...)"
#: Several levels share a rank, so they are tried from the commonest on.
_USUAL_LEVELS = (
    *(0.9, 0.95, 0.8, 0.99, 0.975, 0.995, 0.999),
    *(step / parts for parts in (20, 40, 100) for step in range(1, parts)),
)
#: By chance, the first of this many gaps exceeds all the others together once in 2,000.
_LOWEST_SCORES = 12


class SplitModel(Protocol):
    """The public members of MAPIE's ``SplitConformalRegressor`` that are read."""

    @property
    def conformity_scores(self) -> Floats: ...

    def predict_interval(self, X: Features) -> tuple[Floats, Floats]: ...


def _as_split_model(model: object) -> SplitModel:
    """Return `model` if it is MAPIE's split regressor, or of a subclass."""
    try:
        from mapie.regression import SplitConformalRegressor
    except ImportError:  # then no object is one of MAPIE's
        pass
    else:
        if isinstance(model, SplitConformalRegressor):
            return cast(SplitModel, model)
    raise TypeError(
        "audit takes scores, a skbeta regressor or MAPIE's SplitConformalRegressor, not a "
        f"{type(model).__name__}. For another split conformal method, pass its "
        "calibration scores."
    )


def _issue(model: SplitModel, rows: Rows) -> IssuedIntervals:
    """Return what a model with one confidence level gives for these rows."""
    one_column(rows.y, "y")  # MAPIE has one output
    y_pred, intervals = model.predict_interval(rows.X)
    if intervals.shape[2] != 1:
        raise ValueError("The model has several confidence levels; audit a model with one.")
    return IssuedIntervals(rows, as_vector(y_pred, "The prediction"), intervals[:, :, 0])


def _has_two_thresholds(scores: Floats, issued: IssuedIntervals | None) -> bool:
    """Say whether the scores are signed, as MAPIE keeps them under ``sym=False``."""
    if scores.min() < 0 or issued is None:
        return bool(scores.min() < 0)
    # One positive threshold puts the lower bound under the prediction.
    lower, upper = issued.intervals.T
    point = issued.points.astype(lower.dtype)
    return bool(np.all(lower >= point) and np.any(upper > point))


def _assumed_symmetry(scores: Floats) -> Check:
    """Return the note for positive scores, which may be absolute or signed residuals.

    Absolute residuals of both signs are about as dense at zero as just above it, so the k
    spacings from 0 up to the k-th lowest score are nearly exchangeable exponentials. The
    first then exceeds the sum of the others with chance 2^(1 - k). If it does, the
    residuals are likely to have one sign, and the note is serious.
    """
    lowest = np.sort(scores)[:_LOWEST_SCORES]
    one_sign = bool(lowest[0] > lowest[-1] - lowest[0])
    message = (
        "Without test rows MAPIE does not show whether its intervals are symmetric, so "
        "that is assumed."
    )
    if one_sign:
        message += (
            " No score is near zero, so the errors may all have one sign. If the model "
            "was built with sym=False, its intervals are much narrower than shown here."
        )
    return make_check("assumed symmetry", message, "audit(model, X_test, y_test)", one_sign)


def _upper_ranks(scores: Floats, issued: IssuedIntervals) -> range | None:
    """Return the ranks of the scores that equal the threshold of the upper bound.

    That can be seen if the bound is the prediction plus a constant, or times one. The
    ranks count from 1, and there are several if scores tie.
    """
    y_pred, upper = issued.points, issued.intervals[:, 1]
    if not np.isfinite(upper).all():
        return None
    precision = max(1e-9, 4 * float(np.finfo(upper.dtype).eps))
    units = [np.ones_like(y_pred), *([y_pred] if np.all(y_pred > 0) else [])]
    for unit in units:
        threshold = (upper - y_pred) / unit
        slack = precision * np.max((np.abs(upper) + np.abs(y_pred)) / unit)
        first, last = np.searchsorted(np.sort(scores), threshold[0] + [-slack, slack])
        if np.ptp(threshold) <= slack and first < last:
            return range(first + 1, last + 1)
    return None


def _levels_of(ranks: range, n: int, *, tails: int, stated: float | None) -> list[float]:
    """Return the stated level if it gives one of these upper ranks, or else all that do.

    The likeliest comes first, and last the one that the rank itself implies. With n
    scores, a level has the conformal rank k = ceil((n + 1) * level), and its upper rank is
    ``n + 1 - (n + 1 - k) // tails``.
    """
    implied = [1 - tails * (1 - ranks[0] / (n + 1))] if stated is None else []
    for slack in (0, 1):  # floating point can move MAPIE's rank by one
        levels = [
            level
            for level in dict.fromkeys(_USUAL_LEVELS if stated is None else [stated])
            if ranks[0] - slack
            <= n + 1 - (n + 1 - conformal_rank(n, level)) // tails
            <= ranks[-1] + slack
        ]
        if levels or implied:
            return levels + implied
    raise ValueError(
        f"The model's intervals use rank {ranks[0]} of {n}, which is not "
        f"confidence_level={stated}. Pass the level that it was built with."
    )


def _read_level(
    scores: Floats, issued: IssuedIntervals | None, *, tails: int, stated: float | None
) -> tuple[float, list[Check]]:
    """Return the model's confidence level, with a note if that is not certain."""
    ranks = _upper_ranks(scores, issued) if issued else None
    levels = _levels_of(ranks, scores.size, tails=tails, stated=stated) if ranks else []
    if stated is not None:
        return stated, []
    if not levels:
        message = (
            f"MAPIE does not show its confidence level, so {_DEFAULT_LEVEL} is assumed."
        )
        return _DEFAULT_LEVEL, [
            make_check("assumed level", message, _PASS_LEVEL, serious=False)
        ]
    if len(levels) == 2:  # just one usual level, beside the implied one
        return levels[0], []
    message = (
        "MAPIE does not show its confidence level, so it is known only up to a rank of the "
        f"scores. {levels[0]:.6g} is taken, but nearby levels give the same intervals, and "
        "would have another risk."
    )
    return levels[0], [make_check("level from rank", message, _PASS_LEVEL, serious=False)]


def _read_calibration(
    model: SplitModel,
    issued: IssuedIntervals | None,
    *,
    groups: ArrayLike | None,
    stated_level: float | None,
) -> tuple[Floats, ArrayLike | None, float, list[Check]]:
    """Return how a MAPIE model was calibrated, as far as can be told.

    Returns
    -------
    scores : ndarray of shape (n,), or (n, 2) for the lower and the upper tail
        The scores, without those that are missing.
    groups : array-like of shape (n,) or None
        The groups of those scores.
    level : float
        The confidence level.
    notes : list
        What was left out or assumed.
    """
    scores = np.asarray(model.conformity_scores, dtype=float).ravel()
    kept, notes = np.flatnonzero(~np.isnan(scores)), []
    if groups is not None:
        check_length(count_rows(groups), scores.size, "groups", "the data")
        groups = take_rows(groups, kept)
    if missing := scores.size - kept.size:
        message = f"MAPIE has no score for {missing} rows, so they do not count."
        notes.append(make_check("rows left out", message, serious=False))
    scores = scores[kept]
    tails = 2 if _has_two_thresholds(scores, issued) else 1
    if issued is None and tails == 1:
        notes.append(_assumed_symmetry(scores))
    level, level_notes = _read_level(scores, issued, tails=tails, stated=stated_level)
    if tails == 2:
        scores = np.column_stack([-scores, scores])
    return scores, groups, level, notes + level_notes


def _evaluate_scores(
    solution: ThresholdSolution, test_scores: ArrayLike, groups: ArrayLike | None
) -> Evaluation:
    """Return how the threshold does on the scores of test rows."""
    scores = as_vector(test_scores, "test_scores")
    if not scores.size or solution.sample.values.ndim > 1:
        raise ValueError("test_scores needs at least one score, and a single threshold.")
    grouping = read_groups(groups, scores.size, ordered=solution.is_serial)
    return Evaluation(
        covered=scores <= solution.threshold,
        scores=scores,
        groups=None if grouping is None else grouping.codes,
        members={None: slice(None)},
    )


def _in_units_of_y(solution: ThresholdSolution, test: Evaluation | None) -> CalibratedPart:
    """Return the solution, with widths in the units of the test intervals if any."""
    in_scores = CalibratedPart(solution).width(solution.threshold)
    if test and test.mean_width and 0 < in_scores < math.inf:
        return CalibratedPart(solution, scale=test.mean_width / in_scores)
    return CalibratedPart(solution)


def _ends_in_regressor(model: object) -> bool:
    """Say whether this is a skbeta regressor, or a pipeline or search that ends in one."""
    try:
        return is_conformal_regressor(unwrap(model)[0])
    except TypeError:
        return False


def _unwrapping(model: Any) -> str:
    """Return the line that names the regressor inside a model, and the X that it gets."""
    path, X = "model", "X"
    while not is_conformal_regressor(model):
        if isinstance(model, Pipeline):
            X = f"{path}[:-1].transform({X})" if len(model) > 1 else X
            path, model = f"{path}[-1]", model[-1]
        else:
            inner = "best_estimator_" if hasattr(model, "best_estimator_") else "estimator"
            path, model = f"{path}.{inner}", getattr(model, inner)
    return "" if path == "model" else f"regressor, X_prepared = {path}, {X}"


def _refuse_settings(**given: bool) -> None:
    """Refuse the settings that were given, where the model has its own."""
    if names := [name for name, is_given in given.items() if is_given]:
        raise ValueError(
            f"A skbeta regressor was calibrated with its own settings, so leave out "
            f"{', '.join(names)}. To change a setting, use set_params and fit again. Pass "
            "the groups of the test rows as test_groups."
        )


def audit(
    model: Model | SplitModel | ArrayLike | Calibration,
    X: Features | None = None,
    y: ArrayLike | None = None,
    *,
    confidence_level: float | None = None,
    risk: float = _DEFAULT_RISK,
    dependence: RowAssumption | None = None,
    shift: Shift | None = None,
    groups: ArrayLike | None = None,
    test_groups: ArrayLike | None = None,
    test_scores: ArrayLike | None = None,
    by: By = None,
    vary: Variation | None = None,
    title: str | None = None,
    segments: bool = True,
) -> CoverageReport:
    """Report on a fitted skbeta regressor, a MAPIE model, or bare conformity scores.

    Parameters
    ----------
    model : estimator, SplitConformalRegressor, array-like or Calibration
        A fitted skbeta regressor, alone, at the end of a pipeline or inside a search; a
        conformalized MAPIE model with one confidence level; calibration scores; or the
        result of `calibrate`. The first and the last bring their own settings.
    X, y : array-like, optional
        Test rows for a model. For MAPIE without them, widths are in units of the score,
        and a model whose scores are all positive is taken to be symmetric.
    confidence_level : float, optional
        The level of the intervals. MAPIE keeps it private: by default it is read off
        the test intervals where that is possible, and is otherwise 0.9.
    risk, dependence, shift
        As for `calibrate`.
    groups, test_groups : array-like, optional
        The cluster or period of each calibration score, and of each test row.
    test_scores : array-like, optional
        Scores of test rows, to go with bare scores or a `Calibration`.
    by, vary, title, segments
        As for ``BetaConformalRegressor.report``; `by` and `segments` need `X` and `y`.

    Returns
    -------
    CoverageReport
        The report. For a skbeta regressor it is that of its ``report`` method.

    Examples
    --------
    >>> import numpy as np
    >>> from skbeta import AR1, audit
    >>> scores = np.abs(np.random.default_rng(0).normal(size=200))
    >>> report = audit(scores, dependence=AR1(0.9))
    >>> print(f"{report.to_frame().loc['textbook', 'risk_0.05']:.2f}")
    0.22
    """
    is_model = hasattr(model, "predict")
    with_rows = X is not None or y is not None or by is not None
    if (with_rows and (X is None or y is None or not is_model)) or (
        is_model and test_scores is not None
    ):
        raise ValueError(
            "Pass test rows as both X and y with a model, or as test_scores with scores."
        )
    if _ends_in_regressor(model):
        _refuse_settings(
            confidence_level=confidence_level is not None,
            risk=risk != _DEFAULT_RISK,
            dependence=dependence is not None,
            shift=shift is not None,
            groups=groups is not None,
        )
        if X is not None and isinstance(by, str) and by in (column_names(X) or ()):
            by = get_column(X, by, "by")  # a step of a pipeline may drop it
        regressor, X = unwrap(model, X)
        report = regressor.report(
            X, y, test_groups, by=by, vary=vary, title=title, segments=segments
        )
        figures = json.loads(report.to_json()) | {"unwrapping": _unwrapping(model)}
        return CoverageReport.from_json(json.dumps(figures))
    notes: list[Check] = []
    test, level = None, _DEFAULT_LEVEL if confidence_level is None else confidence_level
    if is_model:
        peer, issued = _as_split_model(model), None
        if X is not None:
            ordered = isinstance(dependence, RowAssumption) and is_serial(dependence)
            issued = _issue(peer, read_rows(X, y, test_groups, ordered=ordered))
            test = evaluate_intervals(issued, by)
        scores, groups, level, notes = _read_calibration(
            peer, issued, groups=groups, stated_level=confidence_level
        )
    if isinstance(model, Calibration):
        solution = solution_of(model)
    else:
        scores = scores if is_model else as_vector(model, "scores")
        solution = solve_scores(
            scores,
            goal=make_goal(level, "nominal", risk),
            dependence=dependence,
            shift=shift,
            groups=groups,
            lower_share=0.5 if scores.ndim == 2 else None,
        )
    part = _in_units_of_y(solution, test)
    if test_scores is not None:
        test = _evaluate_scores(solution, test_scores, test_groups)
    return audit_report(part, test, notes=notes, vary=vary, title=title, segments=segments)
