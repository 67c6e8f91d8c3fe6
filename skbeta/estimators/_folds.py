"""The ``cv`` parameter: which rows each model trains on, and which it scores.

Cross-fitting has no exact law, and its risk is measured in benchmarks/folds.py. The second
half of this module looks for the cases that fail there. Its rules are heuristics.
"""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, PredefinedSplit, check_cv
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import check_random_state

from .._data._encoding import standardized_table
from .._data._frames import take_rows
from .._data._rows import Rows
from .._data._splitting import evenly_spaced_rows, fold_labels
from .._types import Features, Floats, Ints, Seed
from .._validation import check_integer
from .._warnings import AssumptionWarning, warn
from ..scores._residuals import AbsoluteScore, FittedModel
from ._routing import splits_by_group

CrossValidation: TypeAlias = int | BaseCrossValidator | Iterable[tuple[Ints, Ints]] | None

_USE_A_NUMBER = "Pass a number of folds, as in cv=5"
#: Limits on the cost: the rows whose neighbours are sought, among how many, and how far.
_ROWS_SEARCHED, _MOST_ROWS, _NEIGHBOURS = 500, 50_000, 10
#: A copy is this many times nearer than the nearest other row: in X, and in y.
_NEARER_IN_X, _NEARER_IN_Y = 3, 10
#: Distances under this are rounding errors; the columns are standardized.
_ROUNDING = 1e-5
#: Where a smaller share of the rows has a copy, the risk stays near the stated one.
_MANY_REPEATS = 0.25
#: Wider rows, such as images, are too slow to search for repeats.
_WIDEST_SEARCHED = 2000
#: The models must disagree on this part of the share that may be missed, and on this many
#: rows. Their mean then misses two or three times as many new ones.
_UNSTABLE_SHARE, _FEWEST_UNSTABLE = 0.25, 4
_ROWS_TRIED = 5000
#: Least squares errs most at one column a row, and has recovered at about this many.
_PAST_INTERPOLATION = 2


class Fold(NamedTuple):
    """The positions of the rows that a model trains on, and of those that it scores."""

    training: Ints
    scored: Ints


def folds_from_labels(labels: Ints) -> list[Fold]:
    """Return a fold for each label, which scores its rows and trains on all others."""
    return [
        Fold(np.flatnonzero(labels != label), np.flatnonzero(labels == label))
        for label in np.unique(labels)
    ]


def _units_of(rows: Rows) -> Ints:
    """Return each row's cluster or period; without groups, its position."""
    return np.arange(rows.n) if rows.groups is None else rows.groups.codes


def _check_count(rows: Rows, needed: int, cv: int) -> None:
    count = int(_units_of(rows).max()) + 1
    if count < needed:
        what = "rows" if rows.groups is None else "groups"
        raise ValueError(
            f"cv={cv} needs at least {needed} {what}, and there are {count} "
            f"(n_samples={rows.n}). Pass more {what}, or fewer folds."
        )


def _random_folds(rows: Rows, count: int, random_state: Seed) -> list[Fold]:
    _check_count(rows, needed=count, cv=count)
    seed = check_random_state(random_state).randint(2**31 - 1)
    labels = fold_labels(rows.n, count, groups=rows.group_codes, random_state=seed)
    return folds_from_labels(labels)


def _forward_folds(rows: Rows, count: int, *, gap: int, trains: bool) -> list[Fold]:
    """Cut time into blocks. If a model `trains`, one more comes first, to begin on.

    The last `gap` periods before a block are left out: their values would not be known.
    """
    blocks, when = count + trains, _units_of(rows)
    _check_count(rows, needed=blocks * (1 + gap), cv=count)
    labels = fold_labels(
        rows.n, blocks, groups=rows.group_codes, ordered=True, random_state=0
    )
    scored = [np.flatnonzero(labels == each) for each in range(blocks)[-count:]]
    return [Fold(np.flatnonzero(when < when[own].min() - gap), own) for own in scored]


def _groups_for(splitter: object, rows: Rows) -> ArrayLike | None:
    """Return the groups to split by: the user's labels, as ``cross_val_score`` gives them.

    scikit-learn's own splitters get codes, so that labels of any type give the same folds;
    and nothing if they would only warn that they ignore it.
    """
    if rows.groups is None:
        return None
    if type(splitter).__module__.startswith("sklearn."):
        return rows.groups.codes if splits_by_group(splitter) else None
    return rows.groups.row_labels().to_numpy()


def _splitter_folds(rows: Rows, cv: CrossValidation) -> list[Fold]:
    splitter = check_cv(cv)
    grouping = _groups_for(splitter, rows)
    positions = np.arange(rows.n)  # which also reads a mask
    if isinstance(cv, PredefinedSplit) or not hasattr(cv, "split"):
        positions = rows.to_passed_order(positions)  # they are those of X as it was passed
    return [
        Fold(positions[training], np.sort(positions[scored]))
        for training, scored in splitter.split(rows.X, rows.target, grouping)
    ]


def _check_scored_once(folds: list[Fold], n: int) -> None:
    if not folds or not all(fold.training.size and fold.scored.size for fold in folds):
        raise ValueError(
            "cv gave no folds, or one with no rows to train on or to score; a generator "
            f"serves only one fit. {_USE_A_NUMBER}, a splitter or a list."
        )
    times = np.bincount(np.concatenate([fold.scored for fold in folds]), minlength=n)
    if again := np.count_nonzero(times > 1):
        raise ValueError(
            f"cv scores {again} rows more than once, which would count them as more "
            f"evidence than they are. {_USE_A_NUMBER}, or a splitter such as KFold."
        )
    if any(np.isin(fold.scored, fold.training).any() for fold in folds):
        raise ValueError(
            "cv scores rows with a model that was trained on them, so the intervals would "
            f"be too narrow. {_USE_A_NUMBER}, or a splitter such as KFold."
        )


def _check_clusters_whole(folds: list[Fold], codes: Ints) -> None:
    if any(np.isin(codes[fold.scored], codes[fold.training]).any() for fold in folds):
        raise ValueError(
            "cv trains on some rows of a group and scores others, so the intervals would "
            f"be too narrow for new groups. {_USE_A_NUMBER}, or GroupKFold."
        )


def _check_forward(folds: list[Fold], when: Ints, *, gap: int) -> None:
    leads = [when[fold.scored].min() - when[fold.training].max() for fold in folds]
    if min(leads) < 0:
        raise ValueError(
            "cv trains on rows that are later than those it scores, so the intervals would "
            f"be too narrow for the future. {_USE_A_NUMBER}, or TimeSeriesSplit on rows "
            "that are sorted by time."
        )
    if min(leads) <= gap:
        message = (
            "cv trains on rows whose true values would not be known when the rows that it "
            "scores are forecast, since it cuts through a period or leaves no gap for the "
            f"delay. The intervals may be too narrow. {_USE_A_NUMBER}."
        )
        warn(AssumptionWarning(message))


def make_folds(
    cv: CrossValidation,
    rows: Rows,
    *,
    ordered: bool,
    delay: int,
    trains: bool,
    random_state: Seed,
) -> list[Fold]:
    """Return folds that keep groups whole and, if the rows are `ordered`, go forward.

    True values come `delay` periods late. `trains` is false if only a score will learn.
    """
    gap = delay - 1 if trains else 0
    if isinstance(cv, Integral):
        count = check_integer(cv, "cv", 2)
        if ordered:
            return _forward_folds(rows, count, gap=gap, trains=trains)
        return _random_folds(rows, count, random_state)
    folds, units = _splitter_folds(rows, cv), _units_of(rows)
    _check_scored_once(folds, rows.n)
    if ordered:
        _check_forward(folds, units, gap=gap)
        return sorted(folds, key=lambda fold: units[fold.scored].min())
    if rows.groups is not None:
        _check_clusters_whole(folds, units)
    return folds


def go_forward(folds: list[Fold], n: int) -> bool:
    """Say whether several folds of n rows are in an order, as those of a time series are.

    That is so if no two of them each train on rows that the other scores.
    """
    fold_of = np.full(n, len(folds))
    for i, fold in enumerate(folds):
        fold_of[fold.scored] = i
    trains_on = np.array(
        [np.isin(np.arange(len(folds)), fold_of[each.training]) for each in folds]
    )
    return len(folds) > 1 and not np.any(trains_on & trains_on.T)


def latest_window(folds: list[Fold], rows: Rows, *, ordered: bool) -> Ints:
    """Return the rows that train the model in use, after folds that go forward.

    Those are all the rows, unless the folds slide and have left the oldest behind.
    """
    when, last = _units_of(rows) if ordered else np.arange(rows.n), folds[-1]
    return np.flatnonzero(when >= when[np.append(last.training, last.scored)].min())


def scored_rows(folds: list[Fold]) -> tuple[Ints, Ints]:
    """Return the rows that some fold scores, in their given order, and the fold of each."""
    rows = np.concatenate([fold.scored for fold in folds])
    labels = np.repeat(np.arange(len(folds)), [fold.scored.size for fold in folds])
    order = np.argsort(rows)
    return rows[order], labels[order]


def repeated_share(X: Features, y: Floats, groups: Ints | None) -> float:
    """Return a low estimate of the share of rows that have a copy in another group.

    Equal X is common where columns have few values. So y must agree too, more often than
    it does with the nearest row that is no copy. If the copy's y is far nearer for a of m
    rows, and the other row's for b, the estimate is (a - b - sqrt(2 (a + b))) / m.

    Parameters
    ----------
    X : container with n rows
    y : ndarray of shape (n,) or (n, d)
    groups : ndarray of shape (n,), optional
        The code of each row's group.
    """
    if len(y) <= _NEIGHBOURS + 1:
        return 0.0
    rows = np.random.default_rng(0).permutation(len(y))[:_MOST_ROWS]
    X, y = take_rows(X, rows), y[rows].reshape(rows.size, -1)
    units = rows if groups is None else groups[rows]
    table = standardized_table(X)
    tried = np.arange(min(rows.size, _ROWS_SEARCHED))
    search = NearestNeighbors(n_neighbors=_NEIGHBOURS + 1, algorithm="brute").fit(table)
    distances, nearest = search.kneighbors(table[tried])
    # Among exact copies a row need not come first in its own list.
    copy = np.where(nearest[:, 0] == tried, nearest[:, 1], nearest[:, 0])
    jumps = _NEARER_IN_X * distances[:, 1:-1] + _ROUNDING < distances[:, 2:]
    other = nearest[tried, jumps.argmax(axis=1) + 2]
    to_copy, to_other = (np.abs(y[each] - y[tried]).sum(axis=1) for each in (copy, other))
    suspect = jumps.any(axis=1) & (units[copy] != units[tried])
    alike = np.sum(suspect & (_NEARER_IN_Y * to_copy < to_other))
    by_chance = np.sum(suspect & (_NEARER_IN_Y * to_other < to_copy))
    error = np.sqrt(2 * (alike + by_chance))  # copies come in pairs
    return float(max(alike - by_chance - error, 0) / tried.size)


def _count_columns(rows: Rows) -> int:
    return math.prod(getattr(rows.X, "shape", ())[1:])


def _check_duplicates(rows: Rows) -> str | None:
    if _count_columns(rows) > _WIDEST_SEARCHED and not hasattr(rows.X, "nnz"):
        return None
    share = repeated_share(rows.X, rows.y, rows.group_codes)
    if share < _MANY_REPEATS:
        return None
    return (
        f"At least {share:.0%} of the rows repeat another, exactly or nearly, so under cv "
        "they are scored by a model that has seen their copy. Unless new rows will repeat "
        "these as often, the intervals are too narrow. Drop the copies, or give each row "
        "and its copies one label in groups=."
    )


def _check_stability(
    rows: Rows, models: list[FittedModel], point: Floats, score: AbsoluteScore, level: float
) -> str | None:
    """Look for models that disagree so much that one alone takes their mean off target.

    A score counts such an error for one model. The mean has those of all the models. With K
    models, a row is unstable if the range of their predictions is over K times the `level`
    quantile of the out-of-fold errors, which are those of `point`.
    """
    errors = np.abs(rows.y - point)
    limit = len(models) * np.quantile(errors, level, axis=0, method="higher")
    tried = evenly_spaced_rows(rows.n, at_least=_ROWS_TRIED)
    enough = max(_UNSTABLE_SHARE * (1 - level) * tried.size, _FEWEST_UNSTABLE)
    large = tried[(errors[tried] > limit).reshape(tried.size, -1).any(axis=1)]
    if large.size < enough:
        return None
    some = rows.for_prediction(large)
    points = [score.predict(model, some.X, some.predict_params).point for model in models]
    unstable = np.sum(np.ptp(points, axis=0) > limit, axis=0).max()
    if unstable < enough:
        return None
    return (
        f"The folds' models disagree widely on {unstable / tried.size:.0%} of the rows, "
        "while most errors are small. The prediction is the mean of these models, and a "
        "large error of any one of them spoils it. So under cv the intervals may be too "
        "narrow. Use a smoother model, such as a forest or a model with a penalty, or "
        "leave cv out for a plain split, whose risk is proved."
    )


def _check_interpolation(rows: Rows, folds: list[Fold]) -> str | None:
    """Look for a refit on all rows that nears one row a column (the double descent)."""
    columns, most = _count_columns(rows), max(fold.training.size for fold in folds)
    if not most < columns < _PAST_INTERPOLATION * rows.n:
        return None
    return (
        f"For a time series, cv measures models that were trained on up to {most} rows, "
        f"and then predicts with a model trained on all {rows.n}. With {columns} columns, "
        "that is about as many features as rows. A linear model with little or no penalty "
        "is far worse at that size, so its intervals would be too narrow. If your model is "
        "linear, drop columns, add a penalty, or leave cv out."
    )


def cross_fitting_warning(
    rows: Rows,
    folds: list[Fold],
    models: list[FittedModel],
    *,
    point: Floats,
    score: AbsoluteScore,
    level: float,
    ordered: bool,
) -> str | None:
    """Return a warning's text, if there is cause for one.

    `models` are those of the `folds`, and `point` is their prediction, by `score`, of the
    rows that they scored.
    """
    if len(folds) < 2:
        return (
            "cv has one fold, so only its rows calibrate. Leave cv out for a plain split, "
            "whose risk is proved, or pass a number of folds, as in cv=5."
        )
    if ordered:
        return _check_interpolation(rows, folds)
    if go_forward(folds, rows.n):
        return (
            "The folds of cv go forward, as for a time series, so the model in use was "
            "trained again, up to the last row. But no dependence is declared, so the "
            "stated risk treats the rows as independent, and may be too low. For a time "
            "series, set dependence=Mixing(), or Drifting() if true values keep arriving."
        )
    scored = rows.for_prediction(scored_rows(folds)[0])
    return _check_duplicates(rows) or _check_stability(scored, models, point, score, level)
