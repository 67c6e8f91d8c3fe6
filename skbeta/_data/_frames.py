"""Rows and columns of any container, and new frames in the user's own library.

`read_values` is the one way from a column of NumPy, pandas, polars or pyarrow, or a list,
to values that skbeta computes with. Numbers, labels and times are all read through it.
"""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias, cast

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals.exceptions import DuplicateError
from numpy.typing import ArrayLike, NDArray
from pandas.api.extensions import ExtensionArray
from scipy import sparse

from .._storage._codec import stored
from .._types import Features, Floats, Frame, Ints, Label

#: This many dates in random order are in falling order by chance once in 8! = 40,320.
_FEWEST_TO_FALL = 8
#: An error lists at most this many of a frame's columns.
_NAMES_SHOWN = 12

#: A column as NumPy or pandas holds it.
Values: TypeAlias = NDArray[Any] | ExtensionArray | pd.Index | pd.Series


def _as_frame(X: Any) -> nw.DataFrame[Any] | None:
    """Return `X` as a narwhals frame, if it is a frame with distinct column names."""
    if isinstance(X, np.ndarray | list):
        return None
    try:
        frame = nw.from_native(X, pass_through=True)
    except DuplicateError:
        return None
    return frame if isinstance(frame, nw.DataFrame) else None


def check_table(table: object, name: str, required: Mapping[str, Label]) -> list[Label]:
    """Return the column names of a frame that must have rows and certain columns.

    `required` maps each parameter of the user's call to the column that it names.
    """
    names = column_names(table)
    if names is None:
        raise TypeError(
            f"{name} must be a pandas, polars or pyarrow frame with distinct column names, "
            f"got {type(table).__name__}. Collect a lazy frame first."
        )
    for parameter, column in required.items():
        if column not in names:
            raise ValueError(
                f"{name} has no column {column!r}; it has {names[:_NAMES_SHOWN]}. Add the "
                f"column, with reset_index() if it is in the index, or set {parameter}."
            )
    if not count_rows(table):
        raise ValueError(f"{name} has no rows. Pass at least one.")
    return names


def column_names(X: object) -> list[Label] | None:
    """Return the names of the columns, if `X` has any."""
    frame = _as_frame(X)
    return None if frame is None else list(frame.columns)


def count_rows(X: Any) -> int:
    """Return the number of rows of an array, frame, sparse matrix or list."""
    shape = getattr(X, "shape", None)
    if shape:
        return int(shape[0])
    if shape is None and hasattr(X, "__len__") and not isinstance(X, str | dict):
        return len(X)
    if shape is None and hasattr(X, "__array__"):
        return len(np.asarray(X))
    raise TypeError(
        f"Expected an array, a frame or a list with one entry per row, got {type(X)}."
    )


def take_rows(X: Any, rows: Ints) -> Any:
    """Return the rows at these positions, in the same kind of container."""
    if isinstance(X, np.ndarray):
        return X[rows]
    if sparse.issparse(X):
        return (X if X.format in ("csr", "csc", "lil") else X.tocsr())[rows]
    if isinstance(X, list | tuple | range):
        return [X[row] for row in rows]
    try:
        table = nw.from_native(X, allow_series=True, pass_through=True)
    except DuplicateError:
        return X.take(rows)
    if isinstance(table, nw.DataFrame | nw.Series):
        return table[rows].to_native()
    try:
        return X[rows]
    except TypeError:
        return np.asarray(X)[rows]


def writable_copy(X: Any) -> Any:
    """Return a copy of an array, a sparse matrix or a pandas object; other X as it is."""
    if isinstance(X, np.ndarray):
        return X.copy(order="K")
    return X.copy() if isinstance(X, pd.DataFrame | pd.Series) or sparse.issparse(X) else X


@stored("column")
class Column(NamedTuple):
    """A column that is found by its name where X has names, and else by its position."""

    name: Label | None = None
    position: int | None = None

    @classmethod
    def of(cls, X: Features, key: Label) -> "Column":
        """Return the column of `X` that a name or a position stands for."""
        names = column_names(X) or []
        position = int(key) if isinstance(key, Integral) else None
        if key in names or position is None:
            return cls(name=key, position=position)
        return cls(
            names[position] if -len(names) <= position < len(names) else None, position
        )

    def read(self, X: Any, parameter: str) -> ArrayLike:
        """Return its values in `X`; `parameter` is how the user asked for it."""
        frame = None if self.name is None else _as_frame(X)
        if frame is not None and self.name in frame.columns:
            return frame.get_column(self.name).to_native()
        lost = frame is not None and not isinstance(self.name, Integral)
        if self.position is None or lost:
            raise ValueError(
                f"{parameter}={self.name!r} is not a column of X. Pass a frame that has "
                "this column, or the column's position."
            )
        try:
            return _column_at(X, self.position)
        except IndexError:
            raise ValueError(
                f"{parameter}={self.position} is not the position of a column of X. Pass a "
                "table that has this column. Positions start at 0."
            ) from None


def _column_at(X: Any, position: int) -> ArrayLike:
    if isinstance(X, np.ndarray):
        return X[:, position]
    if sparse.issparse(X):
        return X.tocsc()[:, [position]].toarray()
    if (frame := _as_frame(X)) is not None:
        return frame.get_column(frame.columns[position]).to_native()
    return (
        [row[position] for row in X] if isinstance(X, list) else np.asarray(X)[:, position]
    )


def get_column(X: Features, key: Label, parameter: str = "column") -> ArrayLike:
    """Return a column of `X`: by name from a frame, or by position."""
    column = Column(name=key) if isinstance(key, str) else Column.of(X, key)
    return column.read(X, parameter)


def select_columns(X: Any, names: Sequence[Label] | None, *, what: str = "X") -> Features:
    """Return these columns in this order; without names on either side, `X` as it is."""
    frame = None if names is None else _as_frame(X)
    if names is None or frame is None or frame.columns == list(names):
        return X
    positions: dict[Label, int] = {name: i for i, name in enumerate(frame.columns)}
    if missing := [name for name in names if name not in positions]:
        raise ValueError(
            f"{what} lacks the columns {missing}. Pass a frame with the columns that the "
            "model was calibrated with. The columns may be in any order, and extra columns "
            "are allowed."
        )
    return frame.select(nw.nth([positions[name] for name in names])).to_native()


def one_column(values: NDArray[Any], name: str) -> NDArray[Any]:
    """Return a vector, or the one column of a table, as a 1-D array."""
    if values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim != 1:
        raise ValueError(
            f"{name} must be 1-D or have one column, got shape {values.shape}. "
            "Several columns are not supported here: pass one of them."
        )
    return values


def _from_arrow(array: Any) -> pd.Series:
    """Convert an Arrow array. NumPy would give a null in a dictionary another label."""
    try:
        return array.to_pandas(date_as_object=False)
    except (ValueError, TypeError):
        # A dictionary that holds a null is refused; by pyarrow 18, also unsigned indices.
        return array.cast(array.type.value_type).to_pandas(date_as_object=False)


def _from_narwhals(series: Any) -> Values:
    """Convert a narwhals series of polars or the like, without needing pyarrow."""
    dtype = series.dtype
    if isinstance(dtype, nw.Enum):
        return pd.Categorical(series.to_list(), dtype.categories, ordered=True)
    if isinstance(dtype, nw.Categorical):  # whose order is only that of first appearance
        return pd.Categorical(series.to_list())
    if dtype.is_nested() or isinstance(dtype, nw.Int128 | nw.UInt128):
        return np.fromiter(series.to_list(), dtype=object)
    values = series.to_native().to_numpy()
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(dtype.time_zone)
    return values


def _is_arrow_array(values: object) -> bool:
    return type(values).__module__.startswith("pyarrow") and hasattr(values, "null_count")


def numpy_misreads(values: Any) -> bool:
    """Say whether ``np.asarray`` may fail on these numbers, as on 128-bit integers."""
    if nw.dependencies.is_polars_series(values):
        return values.dtype.is_integer()
    return _is_arrow_array(values)


def read_values(values: Any, name: str = "The column") -> Values:
    """Return a column of any library as one of NumPy or pandas, with the same values.

    Nulls become missing values. Time zones are kept, and so is the order of a categorical
    whose order was stated. The result may share memory with `values`, and have its index,
    so it is only to be read, and by position.

    Parameters
    ----------
    values : array-like of shape (n,) or (n, 1)
        A list, an array, or a series or one-column frame of any library.
    name : str
        What an error calls the values.
    """
    if isinstance(values, np.ndarray):
        return one_column(np.asarray(values), name)
    if isinstance(values, pd.MultiIndex):
        return values.to_flat_index()
    if isinstance(values, pd.Series | pd.Index | ExtensionArray):
        return values
    if isinstance(values, list | tuple):
        return np.fromiter(values, dtype=object, count=len(values))
    if _is_arrow_array(values):
        return _from_arrow(values)
    if len(getattr(values, "shape", ())) == 1:
        series = nw.from_native(values, series_only=True, pass_through=True)
        if isinstance(series, nw.Series):
            return _from_narwhals(series)
    elif (frame := _as_frame(values)) is not None and len(frame.columns) == 1:
        return read_values(frame.get_column(frame.columns[0]).to_native())
    return one_column(np.asarray(values), name)


def _as_series(values: Values, name: Label = None) -> pd.Series:
    """Return the values as a series, without letting pandas guess a type for objects."""
    are_objects = isinstance(values, np.ndarray) and values.dtype.kind in "OSU"
    return pd.Series(values, dtype=object if are_objects else None, name=name, copy=False)


def read_column(values: Any, name: str = "The column") -> pd.Series:
    """Return what `read_values` does, as a pandas series."""
    return _as_series(read_values(values, name))


def frame_columns(X: Features) -> list[pd.Series] | None:
    """Return the named columns of a frame of any library, and None for any other X."""
    if isinstance(X, pd.DataFrame):
        return [column for _, column in X.items()]
    if (frame := _as_frame(X)) is None:
        return None
    is_polars = frame.implementation.is_polars()  # its series are wrapped already
    return [
        _as_series(
            _from_narwhals(each) if is_polars else read_values(each.to_native()), each.name
        )
        for each in frame.iter_columns()
    ]


def to_pandas(X: Features) -> pd.DataFrame | None:
    """Return a frame of any library as one of pandas, and None for any other X."""
    if isinstance(X, pd.DataFrame):
        return X
    columns = frame_columns(X)
    return None if columns is None else pd.DataFrame({each.name: each for each in columns})


def stack_rows(X: Any, X_target: Any) -> Any:
    """Return the rows of `X` above those of `X_target`, in the container of `X`."""
    remedy = (
        "Pass X_target in the same form as the X that the conformal regressor receives, "
        "after any earlier pipeline steps."
    )
    if (top := to_pandas(X)) is not None:
        if (bottom := to_pandas(X_target)) is None or set(top) - set(bottom):
            raise ValueError(
                f"X_target must be a frame with the columns {list(top)}. {remedy}"
            )
        both = pd.concat([top, bottom[top.columns]], ignore_index=True)
        categorical = dict.fromkeys(top.select_dtypes("category"), "category")
        return _from_pandas(both.astype(categorical), X)
    if isinstance(X, list):
        is_list = isinstance(X_target, list)
        return X + (X_target if is_list else np.asarray(X_target).tolist())
    if np.shape(X)[1:] != np.shape(X_target)[1:]:
        raise ValueError(
            f"X_target has shape {np.shape(X_target)} but X has {np.shape(X)}. {remedy}"
        )
    if sparse.issparse(X) or sparse.issparse(X_target):
        return sparse.vstack([sparse.csr_matrix(part) for part in (X, X_target)], "csr")
    return np.concatenate([X, X_target])


def _new_series(values: pd.Series, backend: Any) -> nw.Series[Any]:
    """Return a pandas series as one of another library, without needing pyarrow."""
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        utc = _new_series(values.dt.tz_convert(None), backend).dt.replace_time_zone("UTC")
        return utc.dt.convert_time_zone(str(values.dt.tz))
    plain = values.to_numpy()
    if plain.dtype == object:
        plain = np.where(pd.isna(plain), np.array(None), plain).tolist()
    series = nw.new_series(values.name, plain, backend=backend)
    return series.cast(nw.Categorical) if values.dtype == "category" else series


def _from_pandas(table: pd.DataFrame, like: Features) -> Features:
    """Return a pandas frame as one of the library that `like` is from."""
    frame = _as_frame(like)
    if frame is None or isinstance(like, pd.DataFrame):
        return table
    backend = frame.implementation
    columns = {
        name: _new_series(values, backend).to_native() for name, values in table.items()
    }
    return nw.from_dict(columns, backend=backend).to_native()


def date_index(table: object) -> pd.Index | None:
    """Return the index of a pandas frame or series, if it holds dates or periods."""
    index = getattr(table, "index", None)
    return index if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) else None


def dates_out_of_order(table: object) -> str | None:
    """Return what shows that the rows are not oldest first: an index, or a column.

    A column of dates may be of anything, so it counts only if it falls throughout.
    """
    if (index := date_index(table)) is not None:
        return None if index.is_monotonic_increasing or index.hasnans else "index"
    frame = _as_frame(table)
    if frame is None or len(frame) < _FEWEST_TO_FALL:
        return None
    for name, dtype in frame.schema.items():
        if dtype in (nw.Date, nw.Datetime):
            dates = frame.get_column(name)
            if dates.is_sorted(descending=True) and not dates.is_sorted():
                return f"column {name!r}"
    return None


def level_name(level: float) -> str:
    """Return a confidence level as the names of columns have it: 90, or 97.5.

    A level that was once a float32 is named by the decimal that it was written as.
    """
    single = np.float32(level)
    written = float(str(single)) if float(single) == level else float(level)
    return f"{100 * written:.10g}"


def with_columns(
    table: Frame, columns: Mapping[str, Floats], *, rows: Ints | None = None
) -> Frame:
    """Return a copy of a frame with these columns added, or put in place of its own.

    NaN becomes null in polars and Arrow, where only that means missing. If `rows` is
    given, the copy has just those rows, under a new index.
    """
    frame = nw.from_native(cast(Any, table), eager_only=True)
    if rows is not None:
        frame = nw.maybe_reset_index(frame[rows])
    if isinstance(native := frame.to_native(), pd.DataFrame):
        return native.assign(**columns)  # narwhals would share memory with the original
    frame = frame.with_columns(
        nw.new_series(name, values, backend=frame.implementation)
        for name, values in columns.items()
    )
    with_gaps = [name for name, values in columns.items() if np.isnan(values).any()]
    for name in with_gaps:
        frame = frame.with_columns(nw.when(~nw.col(name).is_nan()).then(nw.col(name)))
    return frame.to_native()


def new_frame(columns: dict[str, Floats], X: Any) -> Frame:
    """Return the columns in the library of `X` and with its index; by default in pandas."""
    if isinstance(X, pd.DataFrame | pd.Series):
        return pd.DataFrame(columns, index=X.index)
    table = nw.from_native(X, allow_series=True, pass_through=True)
    if isinstance(table, nw.DataFrame | nw.Series):
        return nw.from_dict(columns, backend=table.implementation).to_native()
    return pd.DataFrame(columns)
