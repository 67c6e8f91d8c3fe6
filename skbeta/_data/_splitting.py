"""Splitting rows so that groups stay whole and time runs forward."""

import math
from numbers import Integral

import numpy as np
from sklearn.model_selection import ShuffleSplit

from .._types import Ints, Seed
from .._validation import check_integer, check_number


def hold_out(
    n: int,
    size: float,
    *,
    groups: Ints | None,
    ordered: bool,
    random_state: Seed,
    name: str,
) -> tuple[Ints, Ints]:
    """Return the rows kept and the rows held out, each in their original order.

    `size` is a share, or a count if it is an integer, of the rows or of the groups.
    """
    units = n if groups is None else int(groups.max()) + 1
    if isinstance(size, Integral):
        count = check_integer(size, name, 1)
    else:
        count = math.ceil(round(check_number(size, name, 0, 1, "()") * units, 9))
    if not 0 < count < units:
        what = f"n_samples={n}" if groups is None else f"{units} group(s)"
        raise ValueError(
            f"With {what}, {name}={size} leaves one side of the split empty. Pass more "
            f"{'rows' if groups is None else 'groups'} or change {name}."
        )
    held = np.zeros(units, dtype=bool)
    if ordered:
        held[-count:] = True
    else:
        splitter = ShuffleSplit(1, test_size=count, random_state=random_state)
        held[next(splitter.split(held))[1]] = True
    if groups is not None:
        held = held[groups]
    return np.flatnonzero(~held), np.flatnonzero(held)


def fold_labels(
    n: int,
    folds: int,
    *,
    groups: Ints | None = None,
    ordered: bool = False,
    random_state: int,
) -> Ints:
    """Return a fold for each row: whole groups, blocks of time, or at random."""
    units = n if groups is None else int(groups.max()) + 1
    if ordered:
        labels = np.arange(units) * folds // units
    else:
        labels = np.random.default_rng(random_state).permutation(units) % folds
    return labels if groups is None else labels[groups]


def evenly_spaced_rows(n: int, *, at_least: int) -> Ints:
    """Return evenly spaced rows: all of a few, or else not many more than `at_least`."""
    return np.arange(0, n, n // at_least or 1)
