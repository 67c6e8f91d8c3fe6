"""Rows that come in independent clusters."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .._stats._design_effect import DesignEffect, cluster_design_effect, weighted_size
from .._types import Floats, Ints
from .._validation import check_choice, check_integer, check_number
from .._warnings import InsufficientCalibrationWarning
from ..theory._clusters import GaussianClusters
from ..theory._dirichlet import least_favourable_law
from ..theory._gaussian import SCORES
from ._interface import Dependence, check_gaussian_score
from ._rank_laws import RankLaws
from ._sample import CalibrationSample
from ._unit_laws import EstimatedUnitLaws, WeightedUnits, limited_cluster_law

MISSING_GROUPS = (
    "Clustered needs the group of each row, and no groups arrived. Pass them as "
    "fit(X, y, groups=...), conformalize(X, y, groups=...) or calibrate(scores, "
    "groups=...). Through GridSearchCV, cross_validate or a Pipeline, first call "
    "sklearn.set_config(enable_metadata_routing=True); then pass groups=... to fit, "
    "or params={'groups': ...} to cross_validate."
)

#: Below these numbers of groups, and of equal groups that they amount to, it warns.
_FEWEST_TO_TRUST, _FEWEST_EFFECTIVE = 15, 5


class Clustered(Dependence):
    """Rows in independent clusters, such as the visits of a patient.

    Coverage is the probability of covering a new row from a new cluster. Each cluster
    counts in proportion to its size.

    Parameters
    ----------
    correlation : float in [0, 1], optional
        Correlation between the residuals of two rows in the same cluster (the intraclass
        correlation), in a Gaussian random-intercept model. At 1, all rows of a cluster
        have the same residual. By default no model is assumed: the effect of the clusters
        is estimated, and the threshold allows for the estimation error.
    sizes : int or list of int, optional
        One size for all clusters, or a list with the size of each. By default the sizes
        come from `groups`. Without groups, consecutive rows form the clusters, and the
        last cluster is smaller if a single size does not divide the number of rows.
    score : {"absolute", "signed"}, default="absolute"
        Used with `correlation`. Whether the conformity score is the absolute residual or
        the signed residual. One-sided bounds use the signed residual.
    max_size : int, optional
        The most rows that any cluster can have, including future clusters. The guarantee
        is then proved without a model or an estimate, and holds however the clusters
        differ. The distribution of coverage has ``kind="bound"``. At level 0.9 and risk
        0.1, ``"pac"`` needs 22 clusters of `max_size` rows, or more if the clusters are
        smaller.

    References
    ----------
    .. [1] Ramos, Graziadei and Cabezas, "Conformal Prediction via Transported Beta Laws".

    Examples
    --------
    >>> from skbeta import Clustered, coverage_law
    >>> law = coverage_law(200, 181, dependence=Clustered(0.8, sizes=10))
    >>> print(f"{law.cdf(0.85):.3f}")
    0.182
    >>> bound = coverage_law(220, 220, dependence=Clustered(max_size=10))
    >>> print(f"{bound.cdf(0.9):.3f} {bound.kind}")
    0.098 bound
    """

    max_size: int | None = None  # for objects that were stored without it

    def __init__(
        self,
        correlation: float | None = None,
        sizes: int | ArrayLike | None = None,
        score: str = "absolute",
        max_size: int | None = None,
    ) -> None:
        self.correlation = correlation
        self.sizes = sizes
        self.score = score
        self.max_size = max_size

    def _repeated_sizes(self, sample: CalibrationSample) -> Ints:
        """Return cluster sizes which, repeated as needed, make up the rows."""
        if self.sizes is None:
            if sample.groups is not None:
                return np.bincount(sample.groups)
            if sample.scores is None:
                raise ValueError("Without data, Clustered needs sizes=, as in sizes=10.")
            raise ValueError(MISSING_GROUPS)
        one = isinstance(self.sizes, Integral)
        listed = np.atleast_1d(np.asarray(self.sizes, dtype=object))
        stated = np.array([check_integer(size, "sizes", 1) for size in listed], dtype=int)
        any_total = one or sample.is_category or not sample.n
        if not stated.size or not (any_total or stated.sum() == sample.n):
            raise ValueError(
                f"The cluster sizes add up to {stated.sum()}, but there are {sample.n} "
                "calibration rows. Correct sizes=, or pass groups= instead."
            )
        if sample.groups is None:
            if sample.is_category:
                raise ValueError(MISSING_GROUPS)
            return stated
        found = np.bincount(sample.groups)
        expected = np.sort(np.repeat(*_size_counts(stated, sample.n)))
        if not sample.is_category and not np.array_equal(np.sort(found), expected):
            raise ValueError(
                f"sizes contradicts groups, whose {found.size} clusters have "
                f"{found.min()} to {found.max()} rows. Leave sizes out to use the groups."
            )
        return found

    def _codes(self, sample: CalibrationSample) -> Ints:
        """Return the cluster of each row."""
        pattern = self._repeated_sizes(sample)
        if sample.groups is not None:
            return sample.groups
        sizes = np.tile(pattern, -(-sample.n // pattern.sum()))
        return np.repeat(np.arange(sizes.size), sizes)[: sample.n]

    def _fit(self, sample: CalibrationSample) -> RankLaws:
        laws = self._laws(sample)
        if sample.scores is None:
            return laws
        largest = laws.size_limit or int(self._repeated_sizes(sample).max())
        return replace(laws, largest_cluster=largest, needs_groups=self.sizes is None)

    def _laws(self, sample: CalibrationSample) -> RankLaws:
        """Return the laws of the model that the parameters choose."""
        check_choice(self.score, "score", SCORES)
        if self.max_size is not None:
            return self._limited_laws(sample, check_integer(self.max_size, "max_size", 1))
        if self.correlation is None:
            scores = sample.require_scores(self, "give max_size, or correlation and sizes")
            return _estimated_laws(sample, scores, self._codes(sample))
        correlation = check_number(self.correlation, "correlation", 0, 1)
        score = check_gaussian_score(self, sample, instead="Clustered()")
        pattern = self._repeated_sizes(sample)
        n = sample.n or int(pattern.sum())
        laws = _gaussian_laws(pattern, correlation, score, sample.level, n)
        return (
            laws if sample.scores is None else replace(laws, clusters=self._codes(sample))
        )

    def _limited_laws(self, sample: CalibrationSample, limit: int) -> RankLaws:
        """Return the proved laws for clusters of at most `limit` rows."""
        if self.correlation is not None:
            raise ValueError(
                "Clustered takes correlation or max_size, but not both: correlation "
                "assumes a Gaussian model of the residuals, and max_size assumes no model. "
                "Leave one of them out."
            )
        if sample.scores is not None or self.sizes is not None:
            largest = int(self._repeated_sizes(sample).max())
            if largest > limit:
                raise ValueError(
                    f"A cluster has {largest} rows, more than max_size={limit}. Raise "
                    "max_size to the most rows that any cluster can have, or keep at most "
                    f"{limit} random rows of each cluster. If you sample rows, the "
                    "coverage applies to rows sampled in the same way."
                )
        laws = _least_favourable_laws(limit, sample.n or limit)
        if sample.scores is None or limit == 1:
            return laws
        codes = self._codes(sample)
        units = WeightedUnits(codes)
        bound = partial(limited_cluster_law, sample, units, limit)
        return replace(
            laws,
            law_of_rank=partial(bound, sample.n),
            planned_law=bound,
            clusters=codes,
            rows_per_group=sample.n / units.totals.size,
            weighted_size=units.weighted_size,
        )


def _least_favourable_laws(limit: int, n: int) -> RankLaws:
    """Return the laws to plan by when no cluster has more than `limit` rows."""
    return RankLaws(
        n,
        kind="bound",
        effects=np.array([float(limit)]),
        offset=0.0,
        law_of_rank=partial(least_favourable_law, n, limit=limit) if limit > 1 else None,
        rebuild=partial(_least_favourable_laws, limit),
        rows_per_group=limit,
        weighted_size=limit,
        size_limit=limit,
    )


def _too_few_groups(units: WeightedUnits, n: int) -> tuple[Warning, ...]:
    """Return a warning if the groups are too few to estimate their effect well."""
    count = units.totals.size
    if count >= _FEWEST_TO_TRUST and n / units.weighted_size >= _FEWEST_EFFECTIVE:
        return ()
    found = f"There are too few calibration groups ({count})"
    if count >= _FEWEST_TO_TRUST:
        found = (
            f"A few of the {count} calibration groups hold most rows, which leaves too few "
            "large groups"
        )
    outcome = " well, so the stated risk is rough"
    if units.are_too_few:
        outcome = ", so each group counts as one row"
    message = (
        f"{found} to estimate the dependence within groups{outcome}. Calibrate on 20 or "
        "more groups of similar size, or pass Clustered(correlation=...)."
    )
    return (InsufficientCalibrationWarning(message),)


def _estimated_laws(sample: CalibrationSample, scores: Floats, codes: Ints) -> RankLaws:
    """Return the laws of clusters with no model; both arrays have shape (n,)."""
    units, n = WeightedUnits(codes), sample.n
    largest = units.weighted_size
    if largest == 1:
        return RankLaws(n, rows_per_group=1)
    if units.are_too_few:
        effect = DesignEffect.worst_case(largest)
    else:
        effect = cluster_design_effect(scores, codes, sample.level)
    estimated = EstimatedUnitLaws(sample=sample, units=units)
    return RankLaws(
        n,
        kind="estimated",
        effects=effect.quantiles,
        estimate=effect,
        # Beta laws of other samples, such as test scores, lose the worst-case unit as well.
        offset=min(1 - sum(estimated.worst_cases) / effect.quantiles.mean(), 0.0),
        law_of_rank=estimated.law,
        planned_law=estimated.planned_law,
        clusters=codes,
        rows_per_group=n / units.totals.size,
        weighted_size=largest,
        details={"indicator_correlation": (effect.estimate - 1) / (largest - 1)},
        warnings=_too_few_groups(units, n),
    )


def _size_counts(pattern: Ints, n: int) -> tuple[Ints, Ints]:
    """Return the distinct sizes, and their counts, when `pattern` repeats to n rows."""
    rounds, left = divmod(n, int(pattern.sum()))
    partial_round = np.diff(np.minimum(np.cumsum(pattern), left), prepend=0)
    sizes, index = np.unique(np.append(pattern, partial_round), return_inverse=True)
    counts = np.bincount(index, np.repeat([rounds, 1], pattern.size)).astype(np.intp)
    used = (sizes > 0) & (counts > 0)
    return sizes[used], counts[used]


def _gaussian_laws(
    pattern: Ints, correlation: float, score: str, level: float, n: int
) -> RankLaws:
    """Return the exact laws of n random-intercept rows, whose sizes repeat `pattern`."""
    model = GaussianClusters(*_size_counts(pattern, n), correlation, score)
    return RankLaws(
        n,
        effects=np.array([model.design_effect(level)]),
        law_of_rank=model.law,
        rebuild=partial(_gaussian_laws, pattern, correlation, score, level),
        rows_per_group=float(pattern.mean()),
        weighted_size=weighted_size(pattern),
        distinct_scores=int(model.counts.sum()) if correlation == 1 else None,
    )
