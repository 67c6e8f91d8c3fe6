"""``conformity_score="auto"``: where y falls among quantiles that are learned for its row.

This is distributional conformal prediction (Chernozhukov, Wüthrich and Zhu,
doi:10.1073/pnas.2107794118). One threshold picks a pair of quantiles from every row, so
each level and each tail has a shape of its own, and intervals are nested.

`QuantileModel` learns each row's quantile function, which `_quantile_function` evaluates.
Its knots have the shape (m, knots), or (m, d, knots) for d outputs. Their positions, on the
scale of the score, are the same for all rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._data._encoding import Codebook
from .._data._numbers import check_length
from .._data._rows import PredictedRows, Prediction
from .._data._splitting import evenly_spaced_rows
from .._types import Features, Floats, Ints, Params
from ._old_formats import FloorAmongKnots
from ._quantile_function import (
    NORMAL_KNOTS,
    position_of,
    prediction_of,
    tempered_remainder,
    value_at,
)
from ._quantile_model import QuantileModel, inner_folds
from ._residuals import (
    AbsoluteScore,
    FittedModel,
    fold_splits,
    predict_points,
    split_outputs,
)
from ._ties import Draws, draw_between, even_draws

#: The rows whose intervals set the positions of the knots.
_ROWS_MEASURED = 500
#: Rows are predicted in blocks that fit the processor's cache.
_BLOCK_ROWS = 256
#: A value that has a shorter stretch of positions is not tied; that is rounding.
_MIN_TIE = 1e-6


def _predict(
    model: QuantileModel | FloorAmongKnots, table: Floats, point: Floats
) -> tuple[Floats, Floats]:
    """Return one output's knots, (m, knots), and its masses' chances, (m, masses)."""
    knots = np.empty((len(point), NORMAL_KNOTS.size))
    chances = np.empty((len(point), len(model.support.masses)))
    for start in range(0, len(point), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        knots[block], chances[block] = model.predict_block(table[block], point[block])
    return knots, chances


def _knot_positions(models: list[QuantileModel], knots: list[Floats]) -> Floats:
    """Return positions in proportion to the mean width between each pair of knots.

    So the mean width is in proportion to the threshold, as with the other scores. With
    point masses that cannot be, and the positions are normal scores.
    """
    if any(each.support.masses for each in models):
        return NORMAL_KNOTS
    widths = np.array([(each - each[:, ::-1]).mean(axis=0) for each in knots])
    shape = (widths / widths[:, -1:]).mean(axis=0) * NORMAL_KNOTS[-1]
    return 0.99 * shape + 0.01 * NORMAL_KNOTS  # they must rise where the knots do not


def _encode(
    rows: PredictedRows, *, ordered: bool
) -> tuple[Codebook, Floats, list[PredictedRows]]:
    """Return a codebook for X, the table that it reads, and each output with that as X."""
    X: Any = rows.prediction.X
    codebook = Codebook.learned_from(X, inner_folds(rows, ordered=ordered))
    table = codebook.read(X)
    outputs = split_outputs(rows._replace(prediction=rows.prediction._replace(X=table)))
    return codebook, table, [rows._replace(prediction=p, y=y) for p, y in outputs]


class AutoScore(AbsoluteScore):
    """The position of y on its row's quantile function, which has one model an output.

    The knots of that function stand at `knot_positions`. Position 0 is the median. For
    `remainder`, which only distributions use, see `position_of`.
    """

    name = "auto"
    shape = "quantile"
    knows_its_width = False
    is_standardized = adapts_to_rows = True

    def __init__(
        self,
        codebook: Codebook | None = None,
        quantile_models: Sequence[QuantileModel | FloorAmongKnots] | None = None,
        knot_positions: Floats | None = None,
        remainder: Floats | None = None,
    ) -> None:
        self.remainder = remainder
        self.codebook, self.quantile_models = codebook, quantile_models or []
        self.knot_positions = np.empty(0) if knot_positions is None else knot_positions
        self.needs_training = codebook is None

    def was_trained_as(self, other: AbsoluteScore) -> bool:
        return isinstance(other, AutoScore)

    def uncorrected(self) -> AutoScore:
        models = [
            model._replace(members=[each.uncorrected() for each in model.members])
            for model in self.quantile_models
        ]
        return AutoScore(self.codebook, models, self.knot_positions, self.remainder)

    def without_models(self) -> AutoScore:
        return AutoScore(knot_positions=self.knot_positions, remainder=self.remainder)

    def for_distributions(
        self, prediction: Prediction, y: Floats, categories: Ints | None
    ) -> tuple[AutoScore, Floats]:
        """Return the score with its remainder calibrated on the rows, and their residuals.

        Otherwise one very large claim would pass for a level that every row can reach,
        however small its chance of any claim. The rows are those of one output.
        """
        rows = np.empty(0, np.intp)
        if (masses := prediction.masses) is not None:
            is_mass = (masses[:, 0] == y[:, None]) & (masses[:, 1] > 0)
            rows = np.flatnonzero(~is_mass.any(axis=1))
        if rows.size < 2:
            return self, self.standardized_residuals(prediction, y, categories)
        alone = prediction._replace(X=None, masses=None).take(rows)
        found = np.sort(self.standardized_residuals(alone, y[rows]))
        score = AutoScore(knot_positions=self.knot_positions, remainder=found)
        residuals = score.standardized_residuals(prediction, y, categories)
        score.remainder = tempered_remainder(found, prediction, y, rows)
        return score, residuals

    def trained(self, rows: PredictedRows, *, ordered: bool = False) -> AutoScore:
        codebook, table, outputs = _encode(rows, ordered=ordered)
        fit = partial(QuantileModel.fit, n_categories=codebook.counts, ordered=ordered)
        models = [fit(each, [np.arange(len(table))]) for each in outputs]
        some = evenly_spaced_rows(len(table), at_least=_ROWS_MEASURED)
        knots = [
            _predict(model, table[some], each.prediction.point[some])[0]
            for model, each in zip(models, outputs, strict=True)
        ]
        return AutoScore(codebook, models, _knot_positions(models, knots))

    def cross_trained(
        self, rows: PredictedRows, folds: Ints, *, ordered: bool = False
    ) -> tuple[AutoScore, Prediction]:
        codebook, table, outputs = _encode(rows, ordered=ordered)
        fit = partial(QuantileModel.fit, n_categories=codebook.counts, ordered=ordered)
        training, held_out = zip(*fold_splits(folds, ordered=ordered), strict=True)
        models, knots, chances = [], [], []
        for each in outputs:
            model = fit(each, training)
            knots.append(np.empty((folds.size, NORMAL_KNOTS.size)))
            chances.append(np.empty((folds.size, len(model.support.masses))))
            for member, own in zip(model.members, held_out, strict=True):
                alone, point = model._replace(members=[member]), each.prediction.point[own]
                knots[-1][own], chances[-1][own] = _predict(alone, table[own], point)
            # In time, the latest rows must count, as they do for the point model.
            models.append(fit(each, [np.arange(folds.size)]) if ordered else model)
        score = AutoScore(codebook, models, _knot_positions(models, knots))
        supports = [each.support for each in models]
        return score, prediction_of(rows.prediction.point, knots, chances, supports)

    def predict(self, model: FittedModel, X: Features, params: Params) -> Prediction:
        assert self.codebook is not None
        point, table = predict_points(model, X, params), self.codebook.read(X)
        points = point[None] if point.ndim == 1 else point.T
        check_length(len(point), len(table), "The model's prediction")
        if len(points) != len(self.quantile_models):
            raise ValueError(
                f"The model predicts {len(points)} output(s), but the conformity score was "
                f"learned for {len(self.quantile_models)}. Call fit again."
            )
        pairs = zip(self.quantile_models, points, strict=True)
        parts = [_predict(each, table, column) for each, column in pairs]
        knots, chances = map(list, zip(*parts, strict=True))
        supports = [each.support for each in self.quantile_models]
        return prediction_of(point, knots, chances, supports)

    def excess(self, prediction: Prediction, y: Floats, side: int) -> Floats:
        """Return the lowest threshold at which the bound on this side takes in y."""
        return position_of(prediction, self.knot_positions, y, side, self.remainder)

    def size(self, prediction: Prediction, y: Floats) -> Floats:
        """Return the larger excess, or 0: an interval always holds the median."""
        below, above = (self.excess(prediction, y, side) for side in (-1, 1))
        return np.maximum(np.maximum(below, above), 0)

    def tie_broken_excess(
        self, prediction: Prediction, y: Floats, categories: Ints | None, draws: Draws
    ) -> tuple[Floats, Floats]:
        """Return the excess below and above, with each tie broken by the `draws`."""
        below, above = (self.excess(prediction, y, side) for side in (-1, 1))
        if (tied := below + above < -_MIN_TIE).any():
            first, last, positions = above[tied], -below[tied], self.knot_positions
            low, high = np.interp([first, last], positions, NORMAL_KNOTS)
            rows = np.nonzero(tied)[0]
            codes = np.zeros_like(rows) if categories is None else categories[rows]
            drawn = draw_between(low, high, prediction.point[tied], codes, draws)
            above[tied] = np.interp(drawn, NORMAL_KNOTS, positions).clip(first, last)
            below[tied] = -above[tied]
        return below, above

    def standardized_residuals(
        self, prediction: Prediction, y: Floats, categories: Ints | None = None
    ) -> Floats:
        """Return the position of y, with ties broken."""
        return self.tie_broken_excess(prediction, y, categories, even_draws)[1]

    def write_bound(
        self, prediction: Prediction, threshold: float | Floats, side: int, out: Floats
    ) -> None:
        out[:] = value_at(prediction, self.knot_positions, threshold, side, self.remainder)
