"""The columns of any X as plain numbers, times or labels, for models and breakdowns."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn.feature_extraction.text import HashingVectorizer

from .._types import Floats, Label
from .._warnings import AssumptionWarning, warn
from ._frames import frame_columns, read_column
from ._time import DATE_TYPES, DURATION_TYPES

#: A sparse matrix with more columns stays sparse, and no more keys of dicts are read.
_WIDEST_DENSE = 200
#: What ``pandas.api.types.infer_dtype`` calls numbers.
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def record_keys(X: Any) -> list[Label] | None:
    """Return the commonest keys, in the order of their names, if the rows are dicts."""
    is_vector = isinstance(X, list | tuple) or getattr(X, "ndim", None) == 1
    if not (is_vector and isinstance(next(iter(X), None), Mapping)):
        return None
    counts = Counter(key for row in X for key in row)
    commonest = sorted(counts, key=lambda key: (-counts[key], str(key)))[:_WIDEST_DENSE]
    return sorted(commonest, key=str)


def _as_array(X: Any, width: int | None) -> NDArray[Any]:
    if not isinstance(X, list | tuple):
        return np.asarray(X.detach().cpu() if hasattr(type(X), "detach") else X)
    with suppress(ValueError):  # arrays of several shapes
        array = np.asarray(X, dtype=object)
        if width != 1 or array.size == len(X):
            return array
    return np.fromiter(X, dtype=object)


def read_columns(
    X: Any, keys: list[Label] | None, *, width: int | None = None
) -> list[pd.Series] | sparse.csr_matrix:
    """Return the columns of X; or a sparse matrix, if X is text or wide and sparse.

    Rows of unequal lengths make one column. If that was the `width` of earlier rows, so do
    rows that happen to be equally long.
    """
    if sparse.issparse(X):
        if X.shape[1] > _WIDEST_DENSE:
            return X.tocsr()
        X = X.toarray()
    if (columns := frame_columns(X)) is not None:
        return columns
    if keys:
        return [
            pd.Series([row.get(key) for row in X], dtype=object, name=key) for key in keys
        ]
    X = _as_array(X, width)
    if X.ndim == 1 and isinstance(X[0], str | bytes):
        return HashingVectorizer(n_features=2**12).transform(map(str, X))
    if X.ndim == 1 and isinstance(X[0], dict):  # for a model stored without `keys`
        X = list(X)
    elif not X.dtype.names:
        X = X.reshape(len(X), -1)
    return [column for _, column in pd.DataFrame(X).items()]


def kind_of(column: pd.Series) -> str:
    """Return NumPy's letter for the values: "f", "M" for dates, "m", or "O" for labels."""
    kind = column.dtype.kind
    if kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
        found = pd.api.types.infer_dtype(column.dropna().to_numpy(dtype=object))
        dates = set(DATE_TYPES) - {"period"}  # periods are labels to a model
        named = {"f": (*_NUMBERS, "boolean"), "M": dates, "m": DURATION_TYPES}
        return next((letter for letter, names in named.items() if found in names), "O")
    return "f" if kind in "biuf" else kind if kind in "mM" else "O"


def as_numbers(column: pd.Series) -> Floats:
    """Return floats, with times in seconds, and NaN for whatever is no finite number."""
    kind = kind_of(column)
    if kind in "mM":
        if isinstance(column.dtype, pd.ArrowDtype):
            column = pd.Series(column.to_numpy())
        if kind == "M":
            column = pd.to_datetime(column, utc=True, errors="coerce").dt.tz_localize(None)
            column = column.to_numpy() - np.datetime64(0, "s")
        return pd.to_timedelta(column, errors="coerce").to_numpy() / np.timedelta64(1, "s")
    if kind == "O":
        given, column = column, pd.to_numeric(column.astype(str), errors="coerce")
        if column.count() < given.count():
            message = (
                f"The column {given.name!r} held numbers or times when the conformity "
                "score was learned, and now holds other values. Those values are treated "
                "as missing, so the intervals may be too narrow. Convert the column to its "
                "earlier type."
            )
            warn(AssumptionWarning(message))
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _local_dates(values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    return pd.to_datetime(values).dt.tz_localize(None)


def plain_column(values: object, name: str = "The column") -> pd.Series:
    """Return the values in a type that can be compared and counted.

    Dates are in local time. Lists, arrays and dicts count as missing.
    """
    column = read_column(values, name).reset_index(drop=True)
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.ArrowDtype):
        column = pd.Series(column.to_numpy(dtype=object, na_value=None))
    if column.dtype == np.float16:  # which pandas cannot count
        return column.astype(float)
    kind = pd.api.types.infer_dtype(column)
    if kind in DATE_TYPES:
        try:
            return _local_dates(column)
        except (ValueError, OverflowError):  # several zones, or years out of range
            return column
    if column.dtype != object:
        return column
    if kind in _NUMBERS:
        return pd.to_numeric(column)
    if kind.startswith("mixed"):
        return column.where(column.map(pd.api.types.is_hashable))
    return column.infer_objects()
