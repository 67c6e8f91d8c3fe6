"""Reading the user's numbers: targets, predictions, scores and issued intervals."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._types import Floats
from ._frames import numpy_misreads, one_column, read_values


def check_length(found: int, expected: int, name: str, other: str = "X") -> None:
    """Refuse `name` unless it has one entry for each row of `other`."""
    if found != expected:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has length {found} but "
            f"{other} has {expected} rows. Pass one value for each row."
        )


def as_floats(values: Any, name: str) -> Floats:
    """Return numbers of any container as a float64 array of the same shape.

    Missing values of every kind become NaN. Dates and durations are refused. The result
    may be `values` itself.
    """
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    if numpy_misreads(values):
        values = read_values(values)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    if hasattr(values, "detach"):  # a Torch tensor, which may carry a gradient
        values = values.detach().cpu()
    values = np.asarray(values)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must be real numbers.")
    if values.dtype == object:
        values = np.where(pd.isna(values), np.nan, values)
    try:
        if values.dtype.kind in "mM":
            raise TypeError(f"got {values.dtype}")
        return values.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers; convert it ({error}).") from None


def _check_finite(values: Floats, name: str) -> Floats:
    # One pass and no temporary; the slow check runs only if the total is not finite. BLAS
    # sums squares faster than NumPy sums.
    if values.size == 1:
        total = values.item()
    else:
        with np.errstate(all="ignore"):
            total = float(values @ values if values.ndim == 1 else values.sum())
    if not math.isfinite(total):
        bad = np.flatnonzero(~np.isfinite(values).reshape(len(values), -1).all(axis=1))
        if bad.size:
            raise ValueError(
                f"{name} contains NaN or infinity in {bad.size} of {len(values)} rows, "
                f"first at position {bad[0]}. Fix or remove those rows. skbeta does not "
                "drop them for you, because that would change which rows the coverage "
                "applies to."
            )
    return values


def as_vector(values: Any, name: str) -> Floats:
    """Return finite numbers as a 1-D float64 array, which may be `values` itself."""
    values = as_floats(values, name)
    return _check_finite(values if values.ndim == 1 else one_column(values, name), name)


def as_outputs(values: Any, name: str) -> Floats:
    """Return finite float64 numbers: a vector for one output, else a column for each."""
    values = as_floats(values, name)
    if values.ndim == 1:
        return _check_finite(values, name)
    if values.ndim != 2 or not values.shape[1]:
        raise ValueError(
            f"{name} must have shape (n,) or (n, n_outputs), got {values.shape}. "
            "Reshape it to one row for each row of X."
        )
    return _check_finite(values[:, 0] if values.shape[1] == 1 else values, name)


def snap_to_limits(y: Floats, y_range: tuple[float, float] | None) -> Floats:
    """Return y with a limit in place of each value that is past it by float32 rounding."""
    for limit, side in zip(y_range or (), (-1, 1), strict=False):
        with np.errstate(over="ignore"):
            rounded = float(np.float32(limit))
        if side * rounded > side * limit and (at_limit := y == rounded).any():
            y = np.where(at_limit, limit, y)
    return y


def check_range(y: Floats, y_range: tuple[float, float] | None, name: str = "y") -> Floats:
    """Return `snap_to_limits` of y, refusing values that no clipped bound could cover.

    NaN passes.
    """
    y = snap_to_limits(y, y_range)
    if y_range and ((y < y_range[0]) | (y > y_range[1])).any():
        raise ValueError(
            f"{name} runs from {np.nanmin(y):g} to {np.nanmax(y):g}, outside "
            f"y_range={y_range}. Widen y_range or correct {name}."
        )
    return y


def count_outputs(values: Floats) -> int:
    """Return the number of outputs in what `as_outputs` returned."""
    return 1 if values.ndim == 1 else values.shape[1]


def read_intervals(intervals: ArrayLike, y_shape: tuple[int, ...]) -> Floats:
    """Return issued intervals as floats of shape (*y_shape, 2), lower bound first."""
    shape, remedy = (*y_shape, 2), "Pass the second item that predict_interval returned"
    try:
        values = np.asarray(intervals, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"intervals must be numbers of shape {shape}. {remedy}.") from None
    if values.shape != shape and not (shape[0] == 1 and values.shape == shape[1:]):
        raise ValueError(
            f"intervals must have shape {shape}, got {values.shape}. {remedy} for these "
            "rows, at the calibrated level."
        )
    values = values.reshape(shape)
    if not (values[..., 0] <= values[..., 1]).all():
        if np.isnan(values).any():
            raise ValueError(f"intervals contains NaN. {remedy}, infinite bounds included.")
        raise ValueError("intervals must have the lower bound first. Swap its columns.")
    return values


def read_single_interval(intervals: Any) -> list[float]:
    """Return the two bounds of one row, quickly if `predict_interval` made them."""
    is_array = type(intervals) is np.ndarray
    if is_array and intervals.shape == (1, 2) and intervals.dtype == float:
        (pair,) = intervals.tolist()
        if pair[0] <= pair[1]:
            return pair
    return read_intervals(intervals, (1,))[0].tolist()


def single_number(y: Any) -> float:
    """Return the value of a y that plainly has one row, and otherwise NaN."""
    if type(y) in (np.ndarray, pd.Series) and y.shape == (1,) and y.dtype.kind in "fiub":
        y = y.tolist()  # which would turn dates and durations into numbers
    plain = type(y) is list and len(y) == 1 and isinstance(y[0], float | int)
    return float(y[0]) if plain else math.nan
