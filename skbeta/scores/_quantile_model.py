"""The conditional quantiles of one output, as ``"auto"`` learns them.

The residual y - prediction follows a location-scale model with a skew. At level p,

    Q(p | x) = a(p) + location(x) + b(p) * exp(log_scale(x) + sign(b(p)) * skew(x)).

The three functions of x are boosted in turn, and a and b are empirical quantiles. Each part
is kept only as far as it helps on rows that it did not learn from, so residuals that do not
depend on x end with constant quantiles. A hurdle model (Cragg, 1971) gives each point mass,
such as zero, a probability of its own, and the quantiles are then those of the remainder.

The recipe and its constants are heuristics, measured by ``benchmarks.tables.widths``.
A *table* is an array of shape (n, features), as `Codebook` reads it from X.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from sklearn import config_context
from sklearn.linear_model import GammaRegressor, LogisticRegression

from .._data._rows import PredictedRows
from .._data._splitting import fold_labels
from .._storage._codec import stored
from .._types import Floats, Ints
from ._boosting import (
    BoostingResult,
    TreeGrower,
    Trees,
    boost,
    gain_less_standard_error,
    gamma_loss,
    huber_loss,
    logistic_loss,
)
from ._quantile_function import LEVELS, NORMAL_SCORES, remainder_knots
from ._support import Support

#: Candidates are compared at every other level, from 2% to 98%.
_COMPARED = slice(3, -3, 2)
#: The weights that a further candidate can get.
_STACKING_WEIGHTS = (0.0, 0.25, 0.5, 0.75, 1.0)
_INNER_FOLDS = 3
#: With fewer rows, the quantiles are constant and symmetric. More would teach small trees
#: little, and only take time.
_MIN_ROWS, _MAX_ROWS = 60, 10_000
#: A prior counts as this many rows: normal quantiles for the empirical ones, and the mean
#: of all the rows for that of a category.
_PRIOR_ROWS = 10
#: An error counts for at least this share of the typical one, so no scale runs to zero.
_MIN_SIZE = 0.01
#: In the line of a remainder's scale it counts for at most this many, against outliers.
_MAX_SIZE = 10
#: The shares of the prediction that the values beside point masses may follow.
_SLOPES = (1.0, 0.5, 0.0)
#: A row's own residual is part of its category's mean, which the folds cannot correct.
#: So the means are used only where they differ at this level of significance.
_SIGNIFICANCE = 0.01


def inner_folds(rows: PredictedRows, *, ordered: bool) -> Ints:
    """Return a fold for each row, on which a score can test what it learns from them.

    The folds keep `ordered` rows in blocks of time, and groups whole if there are enough.
    """
    groups = rows.groups
    codes = groups.codes if groups and len(groups.labels) >= _INNER_FOLDS else None
    return fold_labels(
        len(rows.y), _INNER_FOLDS, groups=codes, ordered=ordered, random_state=0
    )


def typical_size(errors: Floats) -> float:
    """Return the mean size of the nonzero errors, winsorized at 95%; 1 without any."""
    sizes = np.abs(errors[errors != 0])
    if not sizes.size:
        return 1.0
    return float(np.minimum(sizes, np.quantile(sizes, 0.95, method="lower")).mean())


def _shrunk_quantiles(errors: Floats, *, symmetric: bool) -> Floats:
    """Return the quantiles at the `LEVELS`, shrunk towards those of a normal distribution.

    That has the mean 0, and the standard deviation sqrt(pi / 2) times the typical size.
    """
    normal = NORMAL_SCORES * typical_size(errors) * np.sqrt(np.pi / 2) * errors.any()
    share = _PRIOR_ROWS / (_PRIOR_ROWS + errors.size)
    seen = np.append(errors, -errors) if symmetric else errors
    return share * normal + (1 - share) * np.quantile(seen, LEVELS, method="weibull")


def _out_of_fold_quantiles(errors: Floats, folds: Ints, *, symmetric: bool) -> Floats:
    """Return each row's quantiles from the other folds, of shape (n, compared levels)."""
    others = (errors[folds != fold] for fold in range(folds.max() + 1))
    by_fold = [_shrunk_quantiles(each, symmetric=symmetric)[_COMPARED] for each in others]
    return np.array(by_fold)[folds]


def _rescale(
    quantiles: Floats, location: Floats, log_scale: Floats, skew: Floats
) -> Floats:
    """Return location + q * exp(log_scale + sign(q) * skew), of shape (n, levels)."""
    below, above = np.exp(log_scale - skew)[:, None], np.exp(log_scale + skew)[:, None]
    return location[:, None] + quantiles * np.where(quantiles < 0, below, above)


def _stacking_weights(residuals: Floats, candidates: list[Floats]) -> Floats:
    """Return a convex weight for each candidate's quantiles, of shape (n, compared levels).

    This is greedy stacking: each further candidate is mixed in with the weight that lowers
    the pinball loss most, less a standard error.
    """
    # The expected pinball loss of a normal quantile is the density there. Dividing by it
    # makes all the levels count alike.
    level_weights = 1 / stats.norm.pdf(NORMAL_SCORES[_COMPARED])

    def pinball(quantiles: Floats) -> Floats:
        excess = residuals[:, None] - quantiles
        return (excess * (LEVELS[_COMPARED] - (excess < 0))) @ level_weights

    mixed, weights = candidates[0], np.ones(1)
    for candidate in candidates[1:]:
        losses = [pinball(mixed + each * (candidate - mixed)) for each in _STACKING_WEIGHTS]
        gains = [gain_less_standard_error(losses[0], each) for each in losses]
        weight = _STACKING_WEIGHTS[np.argmax(gains)]
        mixed = mixed + weight * (candidate - mixed)
        weights = np.append((1 - weight) * weights, weight)
    return weights


def _boost_log_scale(grower: TreeGrower, errors: Floats, folds: Ints) -> BoostingResult:
    sizes = np.abs(errors) / typical_size(errors) + _MIN_SIZE
    return boost(grower, gamma_loss(sizes, np.ones_like(sizes)), folds)


def _boost_skew(grower: TreeGrower, errors: Floats, folds: Ints) -> BoostingResult:
    above = errors > 0
    typical = np.where(above, typical_size(errors[above]), typical_size(errors[~above]))
    sizes = np.abs(errors) / typical + _MIN_SIZE
    return boost(grower, gamma_loss(sizes, np.where(above, 1.0, -1.0)), folds)


@stored("location-scale model")
class LocationScaleModel(NamedTuple):
    """The residual's quantiles, by the formula above. Absent trees count as 0."""

    constant: Floats  #: (levels,) a(p)
    scaled: Floats  #: (levels,) b(p)
    location: Trees | None = None
    log_scale: Trees | None = None
    skew: Trees | None = None

    @classmethod
    def fit(
        cls, table: Floats, residuals: Floats, folds: Ints, *, symmetric: bool = True
    ) -> LocationScaleModel:
        """Return the model of these residuals, no richer than the `folds` bear out.

        `symmetric` is what is assumed of them where there are too few to tell.
        """
        zeros = np.zeros(LEVELS.size)
        if residuals.size < _MIN_ROWS or np.ptp(residuals) == 0:
            return cls(_shrunk_quantiles(residuals, symmetric=symmetric), zeros)
        unit, grower = typical_size(residuals), TreeGrower(table)
        residuals = residuals / unit
        errors = residuals - (median := np.median(residuals))
        scale = _boost_log_scale(grower, errors, folds)
        sizes = typical_size(errors) * np.exp(scale.out_of_fold)
        location = boost(grower, huber_loss(errors, sizes), folds)
        if location.trees:  # what is left is smaller, and may be so in other places
            errors = errors - location.out_of_fold
            scale = _boost_log_scale(grower, errors, folds)
        errors = errors / np.exp(scale.out_of_fold)
        skew = _boost_skew(grower, errors, folds)
        errors = errors / np.exp(np.sign(errors) * skew.out_of_fold)

        # Four candidates, from the plainest to the richest: the quantiles of the residuals,
        # and those of the standardized errors; each made symmetric, and as they are.
        samples = list(product([residuals, errors], [True, False]))
        candidates = [
            _out_of_fold_quantiles(each, folds, symmetric=s) for each, s in samples
        ]
        fitted = median + location.out_of_fold, scale.out_of_fold, skew.out_of_fold
        candidates[2:] = [_rescale(each, *fitted) for each in candidates[2:]]
        weights = unit * _stacking_weights(residuals, candidates)
        quantiles = np.array([_shrunk_quantiles(each, symmetric=s) for each, s in samples])
        terms, learned = weights[:, None] * quantiles, weights[2:].sum()
        if not learned:
            return cls(terms[0] + terms[1], zeros)
        return cls(
            constant=terms[0] + terms[1] + learned * median,
            scaled=terms[2] + terms[3],
            location=location.trees and Trees.concatenate([location.trees], weight=learned),
            log_scale=scale.trees,
            skew=skew.trees,
        )

    def quantiles(self, table: Floats) -> Floats:
        """Return the quantiles of each row, of shape (n, levels)."""
        fitted = (
            trees.predict(table) if trees else np.zeros(len(table))
            for trees in (self.location, self.log_scale, self.skew)
        )
        return self.constant + _rescale(self.scaled, *fitted)


def _target_encoding(codes: Ints, ranks: Floats, n_categories: int) -> Floats | None:
    """Return each category's mean of some centred ranks, if the categories differ.

    The mean is sum / (rows + `_PRIOR_ROWS`) (Micci-Barreca, 2001). The test is that of
    Kruskal and Wallis (1952): sum(sum^2 / rows) / var(ranks) against chi-squared.
    """
    sums, rows = (np.bincount(codes, each, n_categories) for each in (ranks, None))
    critical = stats.chi2.isf(_SIGNIFICANCE, np.count_nonzero(rows) - 1)
    differ = np.sum(sums**2 / np.maximum(rows, 1)) > ranks.var() * critical
    return sums / (rows + _PRIOR_ROWS) if differ else None


def _features(table: Floats, point: Floats, encodings: list[tuple[int, Floats]]) -> Floats:
    """Return what the trees split on: the prediction, the table and its encoded columns."""
    encoded = (means[table[:, j].astype(np.intp)] for j, means in encodings)
    return np.column_stack([point, table, *encoded])


def _normal_scores(point: Floats) -> tuple[Floats, Floats]:
    """Return distinct quantiles of the predictions, and their normal scores."""
    points, equal = np.unique(np.quantile(point, LEVELS), return_inverse=True)
    return points, np.bincount(equal, NORMAL_SCORES) / np.bincount(equal)


@stored("hurdle")
class Hurdle(NamedTuple):
    """The log odds of a point mass: a curve in the prediction, plus any trees."""

    points: Floats  #: rising predictions, between which the curve is straight
    log_odds: Floats  #: its values there
    trees: Trees | None = None

    @classmethod
    def fit(
        cls, rows: PredictedRows, table: Floats, mass: float, *, ordered: bool
    ) -> Hurdle:
        """Return the hurdle of `mass`: a line in the prediction's normal score, and trees.

        Trees alone would stop short of the rows that are nearly certain, at both ends.
        """
        on_mass, point = rows.y == mass, rows.prediction.point
        if point.size < _MIN_ROWS or on_mass.all() or not on_mass.any():
            return cls(
                np.zeros(1), special.logit([(on_mass.sum() + 0.5) / (point.size + 1)])
            )
        points, scores = _normal_scores(point)
        line = LogisticRegression().fit(np.interp(point, points, scores)[:, None], on_mass)
        log_odds = line.decision_function(scores[:, None])
        loss = logistic_loss(on_mass.astype(float), np.interp(point, points, log_odds))
        folds = inner_folds(rows, ordered=ordered)
        return cls(points, log_odds, boost(TreeGrower(table), loss, folds).trees)

    def predict(self, table: Floats, point: Floats) -> Floats:
        """Return the probability of the mass, of shape (n,)."""
        change = self.trees.predict(table) if self.trees else 0.0
        return special.expit(np.interp(point, self.points, self.log_odds) + change)


def _centre(y: Floats, point: Floats) -> tuple[float, float]:
    """Return the intercept and slope of the line in `point` of least absolute error.

    A prediction may rise with the chance of a claim, and say nothing of a claim's size.
    """
    lines = [(float(np.median(y - slope * point)), slope) for slope in _SLOPES]
    return min(lines, key=lambda line: np.abs(y - line[0] - line[1] * point).sum())


def _scale_curve(residuals: Floats, point: Floats) -> tuple[Floats, Floats]:
    """Return predictions, and a scale at each: a gamma regression on their normal scores.

    A remainder often has too few rows for trees to find even this.
    """
    points, scores = _normal_scores(point)
    sizes = np.minimum(np.abs(residuals) / typical_size(residuals), _MAX_SIZE) + _MIN_SIZE
    line = GammaRegressor(alpha=_PRIOR_ROWS / point.size)
    line.fit(np.interp(point, points, scores)[:, None], sizes)
    return points, np.exp(line.coef_ * scores)


@stored("hurdles and remainder")
class HurdleModel(NamedTuple):
    """The probability of each point mass, and the quantiles of the remainder."""

    #: Columns of categories, each with how high or how large its categories' residuals run.
    encodings: list[tuple[int, Floats]]
    #: For each point mass, its odds among the rows that are on no earlier one: a
    #: continuation-ratio model.
    hurdles: list[Hurdle]
    remainder: LocationScaleModel
    typical_error: float
    #: The remainder's residuals are y - intercept - slope * prediction, over any `scale`:
    #: a curve through some predictions and the scale at each.
    intercept: float = 0.0
    slope: float = 1.0
    scale: tuple[Floats, Floats] | None = None

    @classmethod
    def fit(
        cls,
        rows: PredictedRows,
        *,
        masses: Sequence[float],
        n_categories: dict[int, int],
        ordered: bool,
    ) -> HurdleModel:
        """Return the model of rows whose X is a table; `n_categories` is by column."""
        table, point = np.asarray(rows.prediction.X), rows.prediction.point
        residuals, n = rows.y - point, point.size
        ranks = stats.rankdata([residuals, np.abs(residuals)], axis=1) / (n + 1) - 0.5
        encodings = []
        for (j, count), each in product(n_categories.items(), ranks):
            means = _target_encoding(table[:, j].astype(np.intp), each, count)
            if means is not None:
                encodings.append((j, means))
        table, hurdles = _features(table, point, encodings), []
        for mass in masses:
            hurdles.append(Hurdle.fit(rows, table, mass, ordered=ordered))
            if (left := np.flatnonzero(rows.y != mass)).size:
                rows, table = rows.take(left), table[left]
        point, folds = rows.prediction.point, inner_folds(rows, ordered=ordered)
        intercept, slope = _centre(rows.y, point) if masses else (0.0, 1.0)
        residuals = rows.y - intercept - slope * point
        typical, scale = typical_size(residuals), None
        if masses:
            scale = _scale_curve(residuals, point)
            residuals = residuals / np.interp(point, *scale)
        model = LocationScaleModel.fit(table, residuals, folds, symmetric=not masses)
        return cls(encodings, hurdles, model, typical, intercept, slope, scale)

    def uncorrected(self) -> HurdleModel:
        """Return the model without its location: the prediction is then the median.

        Beside point masses a prediction is no median, so the line through it stays.
        """
        model = self.remainder
        median = 0 if self.hurdles else (model.constant + model.scaled)[LEVELS.size // 2]
        return self._replace(
            remainder=model._replace(constant=model.constant - median, location=None)
        )

    def predict(self, table: Floats, point: Floats) -> tuple[Floats, Floats]:
        """Return quantiles of shape (n, levels), and the masses' chances, (n, masses)."""
        table, left = _features(table, point, self.encodings), np.ones(point.size)
        chances = np.empty((point.size, len(self.hurdles)))
        for chance, hurdle in zip(chances.T, self.hurdles, strict=True):
            chance[:] = left * hurdle.predict(table, point)
            left = left - chance
        quantiles = self.remainder.quantiles(table)
        if self.scale:
            quantiles *= np.interp(point, *self.scale)[:, None]
        return quantiles + (self.intercept + self.slope * point)[:, None], chances


def mean_of_members(
    members: list[HurdleModel], table: Floats, point: Floats
) -> tuple[Floats, Floats, float]:
    """Return the mean of the members' quantiles, chances and typical errors."""
    quantiles, chances = zip(*(each.predict(table, point) for each in members), strict=True)
    typical, count = sum(each.typical_error for each in members), len(members)
    return (
        reduce(np.add, quantiles) / count,
        reduce(np.add, chances) / count,
        typical / count,
    )


@stored("conditional quantiles")
class QuantileModel(NamedTuple):
    """The distribution of y on its `support`: the mean of some `members`."""

    members: list[HurdleModel]
    support: Support

    @classmethod
    @config_context(skip_parameter_validation=True)
    def fit(
        cls,
        rows: PredictedRows,
        subsets: Sequence[Ints],
        *,
        n_categories: dict[int, int],
        ordered: bool,
    ) -> QuantileModel:
        """Return the model with a member for each subset of rows whose X is a table."""
        support = Support.infer(rows.y, rows.prediction.point)
        fit_member = partial(HurdleModel.fit, n_categories=n_categories, ordered=ordered)
        members = []
        for subset in subsets:
            if subset.size > _MAX_ROWS:
                subset = np.sort(np.random.default_rng(0).permutation(subset)[:_MAX_ROWS])
            members.append(fit_member(rows.take(subset), masses=support.masses))
        return cls(members, support)

    def predict_block(self, table: Floats, point: Floats) -> tuple[Floats, Floats]:
        """Return the remainder's knots, (n, knots), and the chances, (n, masses)."""
        quantiles, chances, typical = mean_of_members(self.members, table, point)
        return remainder_knots(quantiles, typical, self.support), chances
