"""Labelled rows, with the parameters and predictions that travel with them."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._types import Features, Floats, Ints, Label, Mask, Params
from .._warnings import AssumptionWarning, warn
from ._categories import NO_CATEGORIES, RowCategories
from ._frames import (
    column_names,
    count_rows,
    date_index,
    dates_out_of_order,
    select_columns,
    take_rows,
)
from ._labels import Groups, read_groups, single_group
from ._numbers import as_outputs, check_length, check_range, count_outputs


def is_per_row(name: str, value: object, n: int) -> bool:
    """Say whether a parameter has one value for each of `n` rows."""
    last = name.rpartition("__")[2]
    if "eval_" in last or last.endswith("_val") or isinstance(value, str | dict | set):
        return False  # validation data have rows of their own, even if just as many
    if not (getattr(value, "shape", None) or isinstance(value, list | tuple)):
        return False
    if last == "sample_weight":
        check_length(count_rows(value), n, name)
    return count_rows(value) == n


def take_params(params: Params, rows: Ints, n: int) -> Params:
    """Return the parameters for some of `n` rows."""
    return {
        name: take_rows(value, rows) if is_per_row(name, value, n) else value
        for name, value in params.items()
    }


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows with known true values, and all that has one entry for each of them.

    Attributes
    ----------
    X : container with n rows
        The features, in the user's own container.
    target : container with n rows
        The true values, in the user's own container.
    y : ndarray of shape (n,) or (n, d)
        The true values as finite floats.
    groups : Groups, optional
        The cluster or period of each row.
    fit_params, predict_params : dict
        For the wrapped model. Those with one value a row stay with their rows.
    positions : ndarray of shape (n,), optional
        Where each row was among those that the user passed; None if nothing has moved.
    """

    X: Features
    target: ArrayLike
    y: Floats
    groups: Groups | None = None
    fit_params: Params = field(default_factory=dict)
    predict_params: Params = field(default_factory=dict)
    positions: Ints | None = None

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.y)

    @property
    def group_codes(self) -> Ints | None:
        """The group of each row as 0, 1, 2, ...; periods are in time order."""
        return None if self.groups is None else self.groups.codes

    @property
    def targets(self) -> list[Label] | None:
        """The name of y or the names of its columns, if it has any."""
        name = getattr(self.target, "name", None)
        return column_names(self.target) or (
            [name] if isinstance(name, str) and name else None
        )

    @property
    def row_params(self) -> list[str]:
        """The predict parameters that have one value a row."""
        params = self.predict_params
        return [name for name in params if is_per_row(name, params[name], self.n)]

    def for_prediction(self, rows: Ints) -> "Rows":
        """Return these rows, given in rising order, without what only training needs."""
        return self if rows.size == self.n else replace(self, fit_params={}).take(rows)

    def take(self, rows: Ints) -> "Rows":
        """Return some of the rows; parameters with one value a row go with them."""
        return Rows(
            take_rows(self.X, rows),
            target=take_rows(self.target, rows),
            y=self.y[rows],
            groups=None if self.groups is None else self.groups.take(rows),
            fit_params=take_params(self.fit_params, rows, self.n),
            predict_params=take_params(self.predict_params, rows, self.n),
            positions=rows if self.positions is None else self.positions[rows],
        )

    def oldest_first(self) -> "Rows":
        """Return the rows sorted by a date index of X, unless groups give their periods."""
        if self.groups is not None or (index := date_index(self.X)) is None:
            return self
        if index.is_monotonic_increasing or index.hasnans:
            return self
        if index.is_monotonic_decreasing:  # so that rows of one date are turned round too
            return self.take(np.arange(self.n)[::-1])
        return self.take(index.argsort(kind="stable"))

    def from_passed_order(self, values: Any) -> Any:
        """Return values that the user passed for each row, in the order of these rows."""
        return values if self.positions is None else take_rows(values, self.positions)

    def to_passed_order(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return an array with an entry for each row, in the order that was passed."""
        return values if self.positions is None else values[np.argsort(self.positions)]


def _refuse_several_inputs(X: Features, n: int) -> None:
    """Refuse a list or dict with an array for each input of a net."""
    inputs = list(X.values()) if isinstance(X, dict) else X
    if not isinstance(inputs, list | tuple) or len(inputs) in (0, n):
        return
    if all(getattr(each, "shape", ())[:1] == (n,) for each in inputs):
        raise ValueError(
            f"X holds {len(inputs)} arrays of {n} rows, as for a neural network with "
            "several inputs, but skbeta needs one entry per row. Join the arrays into one "
            "array that the model splits again, or pass the model's predictions as X to "
            "BetaConformalRegressor(Precomputed())."
        )


def _warn_if_out_of_order(X: Features, y: ArrayLike) -> None:
    for name, table in (("X", X), ("y", y)):
        if where := dates_out_of_order(table):
            message = (
                f"The dates in the {where} of {name} do not rise from row to row. Without "
                "groups, skbeta assumes that the rows are in time order. (Only Drifting "
                "sorts the rows, and only by a date index of X.) Sort them oldest first, "
                "or pass the dates as groups=."
            )
            return warn(AssumptionWarning(message))


def read_rows(
    X: Features,
    y: ArrayLike | None,
    groups: ArrayLike | None = None,
    *,
    ordered: bool = False,
    sort: bool = False,
    allow_single_label: bool = False,
    targets: list[Label] | None = None,
    y_range: tuple[float, float] | None = None,
    predict_params: Params | None = None,
) -> Rows:
    """Return the checked rows; X itself is left to the wrapped model.

    Parameters
    ----------
    X, y, groups : array-like
        What the user passed.
    ordered : bool
        The groups are periods. Without groups, the rows should be in time order, and
        dates that show otherwise are warned of.
    sort : bool
        Return the rows `Rows.oldest_first`, as a tracked threshold needs them.
    allow_single_label : bool
        A scalar may be passed as `groups`, and is the label of every row.
    targets : list, optional
        The names by which a frame of several outputs is read.
    y_range : (float, float), optional
        Limits that y must keep to.
    predict_params : dict, optional
        For the wrapped model's ``predict``.
    """
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None."
        )
    if targets and len(targets) > 1:
        y = cast(ArrayLike, select_columns(y, targets, what="y"))
    values = as_outputs(y, "y")
    _refuse_several_inputs(X, len(values))
    n = count_rows(X)
    check_length(len(values), n, "y")
    if not n:
        raise ValueError("X and y have no rows (0 samples). Pass at least one.")
    if ordered and groups is None and n > 1:
        _warn_if_out_of_order(X, y)
    if groups is not None and allow_single_label and pd.api.types.is_scalar(groups):
        grouping: Groups | None = single_group(groups, n, ordered=ordered)
    else:
        grouping = read_groups(groups, n, ordered=ordered)
    rows = Rows(
        X,
        target=y,
        y=check_range(values, y_range),
        groups=grouping,
        predict_params=predict_params or {},
    )
    return rows.oldest_first() if sort else rows


class Prediction(NamedTuple):
    """What the models predict for m rows.

    Attributes
    ----------
    point : ndarray of shape (m,), or (m, d) for d outputs
        The point predictions.
    low, high : ndarray of that shape
        The predicted quantiles. For a model without any, both are `point` itself.
    scale : ndarray of that shape, optional
        What a normalized score divides the residuals by.
    X : container with m rows, optional
        The features, for a score that needs them.
    knots : ndarray of that shape with a last axis of levels, optional
        The values of each row's quantile function, for a score that learns it.
    masses : ndarray of that shape with two last axes (2, masses), optional
        The values of any point masses, in rising order, and their probabilities. The
        `knots` are then those of the other values.
    is_count : boolean ndarray of the shape of `point`, optional
        Where the quantile function is rounded to whole numbers.
    """

    point: Floats
    low: Floats
    high: Floats
    scale: Floats | None = None
    X: Features | None = None
    knots: Floats | None = None
    masses: Floats | None = None
    is_count: Mask | None = None

    @property
    def is_discrete(self) -> bool:
        """Whether the rows' quantile functions have point masses, or give counts."""
        return self.masses is not None or self.is_count is not None

    def _part(self, index: Ints | tuple[slice, int], X: Features | None) -> "Prediction":
        point = self.point[index]
        low = point if self.low is self.point else self.low[index]
        high = low if self.high is self.low else self.high[index]
        scale, knots, masses = (
            None if part is None else part[index]
            for part in (self.scale, self.knots, self.masses)
        )
        is_count = None if self.is_count is None else self.is_count[index]
        return Prediction(point, low, high, scale, X, knots, masses, is_count)

    def of_output(self, output: int) -> "Prediction":
        """Return the predictions of one of several outputs."""
        return self._part((slice(None), output), self.X)

    def take(self, rows: Ints) -> "Prediction":
        """Return the predictions of these rows."""
        return self._part(rows, None if self.X is None else take_rows(self.X, rows))

    def check_matches(self, y: Floats) -> None:
        """Refuse targets that are not those of these predictions."""
        check_length(len(self.point), len(y), "The model's prediction")
        if self.point.shape != y.shape:
            raise ValueError(
                f"The model predicts {count_outputs(self.point)} output(s), but y has "
                f"{count_outputs(y)}. Pass a column of y for each output of the model."
            )


class PredictedRows(NamedTuple):
    """Rows whose true values are known, with what the models predicted for them.

    Attributes
    ----------
    prediction : Prediction
        The predictions.
    y : ndarray of shape (n,) or (n, d)
        The true values.
    categories : RowCategories
        The category of each row.
    groups : Groups, optional
        The cluster or period of each row.
    """

    prediction: Prediction
    y: Floats
    categories: RowCategories = NO_CATEGORIES
    groups: Groups | None = None

    @property
    def group_codes(self) -> Ints | None:
        """The group of each row as 0, 1, 2, ...; periods are in time order."""
        return None if self.groups is None else self.groups.codes

    def take(self, rows: Ints) -> "PredictedRows":
        """Return some of the rows, in the order given."""
        return PredictedRows(
            self.prediction.take(rows),
            self.y[rows],
            categories=self.categories.take(rows),
            groups=None if self.groups is None else self.groups.take(rows),
        )
