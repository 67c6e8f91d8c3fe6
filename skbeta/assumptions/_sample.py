"""The calibration scores, as assumptions are told of them and as they are stored."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .._data._labels import take_groups
from .._storage._codec import stored
from .._types import Floats, Ints, RowIndex, ScoreShape
from ..theory._ranks import exact_level

#: An order statistic of many scores is bracketed from a subsample of about this size.
_PILOT_ROWS = 2**14


def _kth_smallest(scores: Floats, k: int) -> float:
    """Return the k-th smallest of the scores, of shape (n,), without copying them all.

    As in Floyd and Rivest's (1975) selection, a subsample gives two values that bracket
    it, and only the scores between them are partitioned. The bracket reaches four standard
    errors either way. If it still misses, as it can in a cycle, all are partitioned.
    """
    if (stride := scores.size // _PILOT_ROWS) > 2:
        pilot = np.concatenate([[-np.inf], np.sort(scores[::stride]), [np.inf]])
        reach = 2 * math.isqrt(pilot.size)
        low, high = pilot.take([k // stride - reach, k // stride + reach], mode="clip")
        not_below = scores >= low
        below = scores.size - np.count_nonzero(not_below)
        between = scores.compress(not_below & (scores <= high))
        if below < k <= below + between.size:
            scores, k = between, k - int(below)
    return float(np.partition(scores, k - 1)[k - 1])


def _descending(scores: Floats) -> Ints:
    """Return the rows from the largest score down, with ties in a scrambled order.

    In the order of the rows, ties would fall together in a cluster or a block.
    """
    order = np.argsort(scores)[::-1]
    if np.all(np.diff(scores[order])):
        return order
    scrambled = np.random.default_rng(0).permutation(scores.size)
    return scrambled[np.argsort(-scores[scrambled], kind="stable")]


@stored("sample")
@dataclass(frozen=True, eq=False)
class CalibrationSample:
    """The scores of a calibration set, and what is known of the rows that they came from.

    It has only `n` and `level` when a law is wanted without data, and `n` is 0 when the
    size is what is being sought.
    """

    n: int
    #: The confidence level that intervals are wanted at.
    level: float
    #: The scores, of shape (n,); with separate tails, a lower and an upper one, (n, 2).
    values: Floats = field(default_factory=lambda: np.empty(0))
    #: The cluster or the period of each row, as a code from 0; (n,).
    groups: Ints | None = None
    #: What each of the values is.
    score_shape: ScoreShape = "unknown"
    _: KW_ONLY
    #: The lower tail's share of the misses, if each tail has its own threshold.
    lower_share: float | None = None
    #: These are the rows of one category of a larger set.
    is_category: bool = False
    #: Bounds stop at a limit or a point mass that some targets are on, so they cover more.
    clipped: bool = False
    #: A score is the largest of those of several outputs.
    joint: bool = False
    #: The scores come from folds, whose models or learned scores are not the ones in use.
    cross_fitted: bool = False
    #: What speaks against the groups or the folds of the whole set, if anything does.
    doubt: str | None = None
    #: The level that the user stated the assumptions at, if `level` is another one.
    stated_level: float | None = None
    #: Where an assumption may keep, under itself, what it derives from the scores.
    cache: dict[object, Any] = field(default_factory=dict, init=False)

    def combine_tails(self, values: Floats) -> Floats:
        """Return one score a row, from `values` of shape (m,) or, for two tails, (m, 2).

        The combined score is ``-min(p_lower / share, p_upper / (1 - share))``, where p is
        the share of rows beyond this one in a tail, as in a weighted Bonferroni test.
        """
        if values.ndim == 1:
            return values
        share = self.lower_share or 0.5
        beyond = 1 - stats.rankdata(values, axis=0) / (len(values) + 1)
        return -np.min(beyond / [share, 1 - share], axis=1)

    @cached_property
    def scores(self) -> Floats | None:
        """One score a row, of shape (n,), if there are data."""
        return self.combine_tails(self.values) if self.values.size else None

    @property
    def combined_shape(self) -> ScoreShape:
        """What one of the `scores` is."""
        return self.score_shape if self.lower_share is None else "two-tailed"

    @cached_property
    def distinct(self) -> int:
        """The number of distinct scores, in the tail that has fewer."""
        columns = [self.ordered] if self.values.ndim == 1 else np.sort(self.values.T)
        return 1 + min(int(np.count_nonzero(each[1:] != each[:-1])) for each in columns)

    def at_level(self, level: float) -> "CalibrationSample":
        """Return the same rows, for intervals at `level`."""
        if level == self.level:
            return self
        return replace(self, level=level, stated_level=self.stated_level or self.level)

    def of_category(self, rows: RowIndex) -> "CalibrationSample":
        """Return the sample of these rows."""
        values, groups = self.values[rows], take_groups(self.groups, rows)
        return replace(self, n=len(values), values=values, groups=groups, is_category=True)

    def require_scores(self, needed_by: object, remedy: str) -> Floats:
        """Return the scores, or explain that `needed_by` cannot do without them."""
        if self.scores is None:
            raise ValueError(
                f"{type(needed_by).__name__} needs calibration scores to estimate from, "
                f"and this call has none. Use calibrate() or an estimator, or {remedy}."
            )
        return self.scores

    @cached_property
    def ordered(self) -> Floats:
        """The scores from smallest to largest."""
        assert self.scores is not None
        return np.sort(self.scores)

    def order_statistic(self, k: int) -> float:
        """Return the k-th smallest score, infinite past the last."""
        if k > self.n:
            return math.inf
        if "ordered" in self.__dict__:
            return float(self.ordered[k - 1])
        assert self.scores is not None
        return _kth_smallest(self.scores, k)

    @property
    def tail_shares(self) -> tuple[float, ...]:
        """Each threshold's share of the misses."""
        share = self.lower_share
        return (1.0,) if share is None else (share, 1 - share)

    @cached_property
    def descending(self) -> list[Ints]:
        """For each threshold, the rows from its largest score down, of shape (n,)."""
        return [_descending(tail) for tail in self.values.reshape(self.n, -1).T]

    @cached_property
    def combined_descending(self) -> Ints:
        """The rows from the largest of the `scores` down, of shape (n,)."""
        if self.lower_share is None:
            return self.descending[0]
        return _descending(np.asarray(self.scores))

    def depths(self, k: int) -> list[int]:
        """Return which largest score each threshold of rank `k` is; 0 if it is infinite.

        Two tails share the n + 1 - k places. The upper one counts only rows that the lower
        one left, as in Tukey's statistically equivalent blocks, so the beta law holds
        also where a row can lie beyond both.
        """
        spare = self.n + 1 - k
        if self.lower_share is None:
            return [spare]
        lower = math.floor(exact_level(self.lower_share) * (spare + 1))
        if lower == spare:
            return [lower, 0]
        taken, candidates = self.descending[0][:lower], self.descending[1][:spare]
        free = np.flatnonzero(~np.isin(candidates, taken))
        return [lower, int(free[spare - lower - 1]) + 1]

    def threshold_rows(self, k: int) -> Ints:
        """Return the row whose score is each finite threshold of rank `k`."""
        pairs = zip(self.descending, self.depths(k), strict=True)
        return np.array([rows[depth - 1] for rows, depth in pairs if depth], np.intp)

    def beyond(self, k: int) -> list[Ints | None]:
        """Return the rows beyond each threshold of rank `k`; None if it is infinite."""
        pairs = zip(self.descending, self.depths(k), strict=True)
        return [rows[: depth - 1] if depth else None for rows, depth in pairs]

    def has_negative_scores(self) -> bool:
        """Say whether the scores can be below zero."""
        if self.combined_shape != "unknown":
            return self.combined_shape != "absolute"
        return self.scores is not None and bool(self.scores.min() < 0)
