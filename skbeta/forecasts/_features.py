"""The columns in `features`, as a sparse design matrix whose rows sum to 1 for each.

A category has an indicator column. A number has a few *knots*, and a value is shared
between the two around it, so that its effect is a broken line (a linear B-spline).
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from .._data._categories import find_labels, label_index
from .._data._columns import as_numbers, kind_of, plain_column
from .._data._frames import Column
from .._data._labels import canonical_labels
from .._storage._codec import stored
from .._types import Floats, Frame, Ints, Label, Mask
from .._warnings import AssumptionWarning, warn

#: A number has a knot at each of its values if it has no more than this many.
_KNOTS = 5
#: Beyond this many, the rarest categories share one column.
_MOST_CATEGORIES = 100


def read_feature(frame: Frame, name: str) -> pd.Series:
    """Return a column of a frame in a plain type."""
    return plain_column(Column(name).read(frame, "features"), f"The column {name!r}")


def _labels_of(column: pd.Series) -> tuple[Ints, list[Label]]:
    """Return each row's position in a list of labels, whose last one, None, is missing."""
    codes, labels = pd.factorize(column)
    return codes, [
        *canonical_labels(pd.Index(np.asarray(labels), tupleize_cols=False)),
        None,
    ]


def _warn_of_new_values(name: str, column: pd.Series, is_new: Mask) -> None:
    if is_new.any():
        message = (
            f"The feature {name!r} has values that the history lacks, such as "
            f"{column[is_new].iloc[0]}, in {is_new.sum():,} rows. The history shows no "
            "errors for these values, so the intervals of those rows may be too narrow. "
            "Fit on a history that has true values for such rows."
        )
        warn(AssumptionWarning(message))


@stored("categorical feature")
class CategoricalFeature(NamedTuple):
    """A feature whose values are labels; a missing one is the label None."""

    name: str
    labels: list[Label]  #: the commonest first

    @classmethod
    def learned_from(cls, name: str, column: pd.Series) -> Self:
        """Return the coding of the labels that occur in this column."""
        codes, labels = _labels_of(column)
        counts = np.bincount(codes % len(labels), minlength=len(labels))
        order = sorted(np.flatnonzero(counts), key=lambda i: (-counts[i], repr(labels[i])))
        return cls(name, [labels[i] for i in order])

    def design(self, column: pd.Series) -> tuple[sparse.csr_array, Mask]:
        """Return the indicator columns, and the rows whose label is new and has none."""
        codes, labels = _labels_of(column)
        codes = find_labels(label_index(self.labels), labels)[codes]
        width = min(len(self.labels), _MOST_CATEGORIES) or 1
        entries = 1.0 * (codes >= 0), codes.clip(0, width - 1), np.arange(codes.size + 1)
        return sparse.csr_array(entries, shape=(codes.size, width)), codes < 0


@stored("numeric feature")
class NumericFeature(NamedTuple):
    """A feature whose values are numbers; missing ones have a column of their own."""

    name: str
    knots: Floats  #: (knots,) increasing, from the least value to the greatest
    has_missing: bool

    @classmethod
    def learned_from(cls, name: str, column: pd.Series) -> Self:
        """Return knots at evenly spaced quantiles of the column's distinct values."""
        numbers = as_numbers(column)
        knots = np.unique(numbers[~np.isnan(numbers)])
        if knots.size > _KNOTS:
            knots = np.quantile(knots, np.linspace(0, 1, _KNOTS), method="nearest")
        return cls(name, knots, bool(np.isnan(numbers).any()))

    def design(self, column: pd.Series) -> tuple[sparse.csr_array, Mask]:
        """Return the columns, and the rows that lie far beyond the values seen.

        Positive numbers are interpolated in their logarithms. Beyond the outer knots the
        effect stays as it is; *far* is as far again as the knots span.
        """
        if kind_of(column) == "O" and column.notna().any():
            raise TypeError(
                f"The feature {self.name!r} held numbers in the history, and now holds "
                f"{column.dropna().iloc[0]!r}. Give it the same type in both tables."
            )
        numbers, knots = as_numbers(column), self.knots
        is_missing, span = np.isnan(numbers), knots[-1] - knots[0]
        is_new = (numbers <= knots[0] - span) | (numbers >= knots[-1] + span)
        is_new &= (numbers < knots[0]) | (numbers > knots[-1])
        numbers = np.where(is_missing, knots[0], numbers).clip(knots[0], knots[-1])
        if knots[0] > 0:
            numbers, knots = np.log(numbers), np.log(knots)
        position = np.interp(numbers, knots, np.arange(knots.size))
        left, share = np.divmod(np.where(is_missing, knots.size, position), 1)
        shares = np.column_stack([1 - share, share]).ravel()
        columns = np.column_stack([left, left + (share > 0)]).ravel().astype(np.intp)
        entries = shares, columns, 2 * np.arange(numbers.size + 1)
        design = sparse.csr_array(entries, shape=(numbers.size, knots.size + 1))
        return design, is_new | (is_missing & (not self.has_missing))


Feature = CategoricalFeature | NumericFeature


def learn_features(frame: Frame, names: Sequence[str], rows: Ints) -> list[Feature]:
    """Return the coding of each named column, from the values at these `rows`."""
    features: list[Feature] = []
    for name in names:
        column = read_feature(frame, name).iloc[rows]
        is_numeric = kind_of(column) != "O" and not np.isnan(as_numbers(column)).all()
        kind = NumericFeature if is_numeric else CategoricalFeature
        features.append(kind.learned_from(name, column))
    return features


def design_matrix(
    frame: Frame, features: Sequence[Feature], *, warns: bool
) -> sparse.csr_array | None:
    """Return the columns of all the features side by side, with the rows of the frame."""
    blocks = []
    for feature in features:
        column = read_feature(frame, feature.name)
        design, is_new = feature.design(column)
        blocks.append(design)
        if warns:
            _warn_of_new_values(feature.name, column, is_new)
    return sparse.csr_array(sparse.hstack(blocks, format="csr")) if blocks else None
