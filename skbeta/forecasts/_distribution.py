"""The distributions of new rows: the history's scores, through each row's working model."""

from typing import NamedTuple

import numpy as np

from .._storage._codec import stored
from .._types import Floats, Ints, Mask
from ..prediction._distribution import (
    EmpiricalCdfs,
    PredictiveDistribution,
    RowDistributions,
)
from ..scores._support import Support
from ._model import RowModels
from ._scored import ScoredHistory
from ._table import LongTable

_NO_TOTAL = (
    "The errors of these forecasts are correlated, so their distributions cannot be added "
    "up. For the distribution of a total, fit ForecastIntervals with sum_by and call its "
    "predict_distribution. For example, sum_by=['unique_id'] gives the total of each "
    "series."
)


@stored("forecast prediction")
class ForecastPrediction(NamedTuple):
    """What is known of m rows in advance. The arrays have shape (m,)."""

    point: Floats  #: the forecast, or NaN
    models: RowModels
    low: Floats  #: the limits of `y_range`, which for a total depend on its parts
    high: Floats
    is_unknown: Mask  #: where the history says nothing

    def take(self, rows: Ints) -> "ForecastPrediction":
        """Return the prediction of these rows."""
        return ForecastPrediction(
            self.point[rows],
            self.models.take(rows),
            self.low[rows],
            self.high[rows],
            self.is_unknown[rows],
        )


@stored("forecast transform")
class ForecastTransform(NamedTuple):
    """The rising map from a score to each row's value."""

    support: Support

    def values(self, prediction: ForecastPrediction, scores: Floats) -> Floats:
        """Return the possible y at each row's score, or at a single one for all rows."""
        values = prediction.models.values(scores)
        values = np.where(prediction.is_unknown, np.copysign(np.inf, scores), values)
        values = self.support.project(values, prediction.point)
        values = values.clip(prediction.low, prediction.high)
        return np.where(np.isnan(prediction.point), np.nan, values)


def distribution_of(
    table: LongTable, history: ScoredHistory, positions: Ints, is_unknown: Mask
) -> PredictiveDistribution:
    """Return the distributions of a future's rows, in the order of the result.

    `positions` has each series' code in the history, and `is_unknown`, of shape (rows,),
    marks the rows that it says nothing of.
    """
    rows, (low, high) = table.rows, table.limits()
    if history.origins.size > 1:
        scores = history.distribution_scores()
    else:
        scores, is_unknown = np.array([-1.0, 1.0]), np.ones_like(is_unknown)
    models = history.row_models(rows, positions)
    prediction = ForecastPrediction(rows.forecast, models, low, high, is_unknown)
    support = history.support._replace(y_range=(float(low.min()), float(high.max())))
    distributions = RowDistributions(
        ForecastTransform(support),
        prediction.take(table.result_order()),
        EmpiricalCdfs.of_sample(
            scores,
            np.zeros(scores.size, dtype=bool),
            unseen_share=1 / (history.scores.size + 1),
        ),
        cdf_index=np.zeros(1, dtype=np.intp),
        loc=np.zeros(1),
        scale=np.ones(1),
        held_out=_NO_TOTAL,
    )
    return PredictiveDistribution([distributions])
