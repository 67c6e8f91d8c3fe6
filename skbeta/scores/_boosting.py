"""Gradient boosting of small trees, stopped early by cross-validation.

The method is stochastic gradient boosting (Friedman, 2001, "Greedy function
approximation"; 2002, "Stochastic gradient boosting") of extremely randomized trees
(Geurts, Ernst and Wehenkel, 2006). The settings are heuristics, measured by
``benchmarks.tables.widths``.

scikit-learn grows each tree, but its ensembles take milliseconds to answer for one row.
Here the trees are kept as plain arrays and walked all at once, which takes microseconds.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.tree import ExtraTreeRegressor

from .._storage._codec import stored
from .._types import Floats, Ints

_N_BINS = 256
#: A tree chooses among at most this many features, so wide tables cost little more.
_MAX_FEATURES = 24
#: Boosting stops after this many rounds, or after so many without a gain out of fold.
_MAX_ROUNDS, _PATIENCE = 60, 6
_LEARNING_RATE = 0.25
#: From more rows than this, each tree draws this many with replacement.
_MAX_ROWS_PER_TREE = 2000
#: A residual pulls on a scale no more than one of this many scales would.
_MAX_SIZE_RATIO = 8.0
#: Huber's loss turns from quadratic to linear at this many scales.
_HUBER_DELTA = 0.5
#: The least curvature of the logistic loss, which bounds a step near 0 and 1.
_MIN_CURVATURE = 0.02


@stored("trees")
class Trees(NamedTuple):
    """Regression trees whose predictions add up. The nodes of all are numbered together."""

    roots: Ints  #: (trees,)
    features: Ints  #: (nodes,) the column that a node splits on
    thresholds: Floats  #: (nodes,) a larger value goes right, and a missing one left
    children: Ints  #: (2 * nodes,) left and right in turn; a leaf is its own child
    values: Floats  #: (nodes,)
    depth: int  #: that of the deepest tree

    @classmethod
    def concatenate(cls, parts: Sequence["Trees"], *, weight: float) -> "Trees":
        """Return the trees whose sum is `weight` times that of all the `parts`."""
        starts = np.cumsum([0] + [len(part.values) for part in parts[:-1]])
        shifted = list(zip(parts, starts, strict=True))
        return cls(
            roots=np.concatenate([part.roots + start for part, start in shifted]),
            features=np.concatenate([part.features for part in parts]),
            thresholds=np.concatenate([part.thresholds for part in parts]),
            children=np.concatenate([part.children + start for part, start in shifted]),
            values=weight * np.concatenate([part.values for part in parts]),
            depth=max(part.depth for part in parts),
        )

    def predict(self, table: Floats) -> Floats:
        """Return the sum of the leaves that each row of an (n, features) table reaches."""
        cells, row_starts = table.ravel(), np.arange(len(table)) * table.shape[1]
        nodes = self.roots[:, None].repeat(len(table), axis=1)  # (trees, n)
        for _ in range(self.depth):
            places = self.features.take(nodes)
            places += row_starts
            goes_right = cells.take(places) > self.thresholds.take(nodes)
            nodes *= 2
            nodes += goes_right
            nodes = self.children.take(nodes)
        return self.values.take(nodes).sum(axis=0)


class TreeGrower:
    """Grows extremely randomized trees on a table that is binned at its quantiles.

    On bins, neither a feature's unit nor its outliers matter. Missing values are lowest.

    Attributes
    ----------
    table : ndarray of shape (n, features)
    edges : ndarray of shape (features, bins)
        The upper edge of each bin, halfway between two distinct values.
    binned : ndarray of shape (n, features)
        The bin of each value.
    """

    def __init__(self, table: Floats) -> None:
        self.table = np.ascontiguousarray(table)
        self.random = np.random.RandomState(0)
        self.edges = np.empty((table.shape[1], _N_BINS))
        self.binned = np.empty(table.shape, dtype=np.float32)
        steps = np.arange(_N_BINS) * len(table) // _N_BINS
        for j, column in enumerate(np.where(np.isnan(table), -np.inf, table).T):
            rising = np.append(np.sort(column), np.finfo(float).max)
            following = rising[:-1].searchsorted(rising[steps], side="right")
            self.edges[j] = rising[steps] / 2 + rising[following] / 2
            self.binned[:, j] = self.edges[j].searchsorted(column)
        self._spreads = self.binned.std(axis=0) + 1  # a feature may be constant

    def _choose_features(self, binned: NDArray[np.float32], target: Floats) -> Ints:
        """Return the features that correlate most with `target`, and as many at random."""
        if binned.shape[1] <= _MAX_FEATURES:
            return np.arange(binned.shape[1])
        centred = (target - target.mean()).astype(np.float32)
        strengths = np.abs(centred @ binned) / self._spreads
        best, rest = np.split(np.argsort(-strengths), [_MAX_FEATURES // 2])
        return np.append(best, self.random.permutation(rest)[: best.size])

    def grow(
        self,
        rows: Ints,
        target: Floats,
        *,
        weights: Floats | None = None,
        max_depth: int = 3,
        min_samples_leaf: int = 15,
    ) -> Trees:
        """Return a least-squares tree; `target` and `weights` have the shape of `rows`."""
        binned = self.binned.take(rows, axis=0)
        chosen = self._choose_features(binned, target)
        model = ExtraTreeRegressor(
            max_depth=max_depth, min_samples_leaf=min_samples_leaf, random_state=self.random
        )
        binned = binned.take(chosen, axis=1)
        tree = model.fit(binned, target, sample_weight=weights, check_input=False).tree_
        children = np.column_stack([tree.children_left, tree.children_right])
        leaves = np.flatnonzero(children[:, 0] < 0)
        children[leaves] = leaves[:, None]
        features = chosen[np.maximum(tree.feature, 0)]
        return Trees(
            roots=np.zeros(1, dtype=np.intp),
            features=features,
            thresholds=self.edges[features, tree.threshold.astype(np.intp)],
            children=children.ravel(),
            values=tree.value[:, 0, 0].copy(),
            depth=tree.max_depth,
        )


#: A loss takes the fitted values f of some rows, and the positions of those rows. For each
#: it returns the loss, the Newton step (minus the gradient over the expected curvature) and
#: that curvature, which weighs the step; or None if all the rows weigh the same.
Loss: TypeAlias = Callable[[Floats, Ints], tuple[Floats, Floats, Floats | None]]


def winsorized_gamma_loss(
    log_scale: Floats, sizes: Floats, *, largest_ratio: float
) -> tuple[Floats, Floats]:
    """Return each row's loss log(s) + size / s, and its negative slope in log(s).

    Past the `largest_ratio` of size to s, the loss grows only as the logarithm of that
    ratio, so the slope stays bounded. All arrays have the shape (n,).
    """
    ratios = sizes * np.exp(-log_scale)
    capped = np.minimum(ratios, largest_ratio)
    beyond = largest_ratio * np.log(np.maximum(ratios / largest_ratio, 1))
    return log_scale + capped + beyond, capped - 1


def gamma_loss(sizes: Floats, signs: Floats) -> Loss:
    """Return the loss log(s) + size / s of a scale s = exp(sign * f).

    It is that of a gamma regression with a log link. Beyond `_MAX_SIZE_RATIO` the ratio
    size / s counts only by its logarithm, so that an outlier has a bounded pull.
    """

    def loss(fitted: Floats, rows: Ints) -> tuple[Floats, Floats, None]:
        losses, slopes = winsorized_gamma_loss(
            signs[rows] * fitted, sizes[rows], largest_ratio=_MAX_SIZE_RATIO
        )
        return losses, signs[rows] * slopes, None

    return loss


def huber_loss(residuals: Floats, scale: Floats) -> Loss:
    """Return the loss of Huber (1964) for a location f, at z = (residual - f) / scale.

    It is z^2 / 2 up to |z| = delta, and linear beyond. Its expected curvature is
    P(|z| < delta), which is taken from Laplace's distribution.
    """
    curvature = 1 - np.exp(-_HUBER_DELTA)

    def loss(fitted: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        own = scale[rows]
        z = (residuals[rows] - fitted) / own
        capped = np.clip(z, -_HUBER_DELTA, _HUBER_DELTA)
        return capped * (z - capped / 2), capped * own / curvature, own**-2

    return loss


def logistic_loss(events: Floats, offsets: Floats) -> Loss:
    """Return the loss log(1 + exp(g)) - event * g of events, 0 or 1, at g = offset + f."""

    def loss(fitted: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        fitted = fitted + offsets[rows]
        p = expit(fitted)
        curvature = np.maximum(p * (1 - p), _MIN_CURVATURE)
        losses = np.logaddexp(0, fitted) - events[rows] * fitted
        return losses, (events[rows] - p) / curvature, curvature

    return loss


def gain_less_standard_error(before: Floats, after: Floats) -> float:
    """Return by how much the rows' mean loss fell, less the standard error of that."""
    gains = before - after
    return float(gains.mean() - gains.std() / np.sqrt(gains.size))


class BoostingResult(NamedTuple):
    """What boosting learned."""

    trees: Trees | None  #: the mean of the folds' models; None if they found nothing
    out_of_fold: Floats  #: (n,) for each row, by the model that did not see it


def boost(grower: TreeGrower, loss: Loss, folds: Ints) -> BoostingResult:
    """Boost one model without each fold, and stop all at the least loss out of fold.

    `folds` has the shape (n,). By the one-standard-error rule (Breiman, Friedman, Olshen
    and Stone, 1984), the trees are dropped unless they gain more than that.
    """
    rows, n_folds = np.arange(folds.size), int(folds.max()) + 1
    training = [np.flatnonzero(folds != fold) for fold in range(n_folds)]
    fitted = np.zeros((n_folds, folds.size))
    first_losses = loss(fitted[0], rows)[0]
    trees: list[Trees] = []
    best_losses, best_rounds, best = first_losses, 0, fitted[0].copy()
    for rounds in range(1, _MAX_ROUNDS + 1):
        for values, some in zip(fitted, training, strict=True):
            if some.size > _MAX_ROWS_PER_TREE:
                some = some[grower.random.randint(some.size, size=_MAX_ROWS_PER_TREE)]
            _, steps, weights = loss(values[some], some)
            trees.append(grower.grow(some, steps, weights=weights))
            values += _LEARNING_RATE * trees[-1].predict(grower.table)
        losses = loss(out_of_fold := fitted[folds, rows], rows)[0]
        if losses.mean() < best_losses.mean():
            best_losses, best_rounds, best = losses, rounds, out_of_fold
        elif rounds >= best_rounds + _PATIENCE:
            break
    if gain_less_standard_error(first_losses, best_losses) <= 0:
        return BoostingResult(None, np.zeros(folds.size))
    mean = Trees.concatenate(
        trees[: best_rounds * n_folds], weight=_LEARNING_RATE / n_folds
    )
    return BoostingResult(mean, best)
