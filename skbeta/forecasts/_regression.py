"""What the pooled regressions share: their columns, their fit and their prediction."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._storage._codec import stored
from .._types import Floats, Ints, Mask

#: A regression is fitted to about this many rows at most.
REGRESSION_ROWS = 20_000


def firm_threshold(values: Floats, low: float, high: float) -> Floats:
    """Return 0 for values within the range, and whole values at twice its ends or more.

    In between it is linear (Gao and Bruce, 1997). The range holds 0.
    """
    beyond = 2 * (values - values.clip(low, high))
    return np.where(np.abs(beyond) < np.abs(values), beyond, values)


class Columns(NamedTuple):
    """The regressors of some rows. An intercept comes before them."""

    numbers: list[Floats]  #: each of shape (rows,)
    features: sparse.csr_array | None  #: (rows, columns)
    seasons: Floats  #: (times, columns) the indicators of each time
    time: Ints  #: (rows,)

    def matrix(self, rows: Mask | Ints | slice) -> Floats:
        """Return the design matrix of some of the rows."""
        time = self.time[rows]
        blocks = [np.ones(time.size), *(each[rows] for each in self.numbers)]
        blocks += [] if self.features is None else [self.features[rows].toarray()]
        return np.column_stack([*blocks, self.seasons[time]])

    def ranges(self, rows: Mask | slice) -> Floats:
        """Return the least and the greatest of each number, of shape (numbers, 2)."""
        taken = (each[rows] for each in self.numbers)
        return np.array([[each.min(), each.max()] for each in taken])

    def times(self, fits: Floats, fit_of_time: Ints, ranges: Floats) -> Floats:
        """Return each row of the design matrix times its time's row of `fits`.

        The numbers are first clipped to their `ranges`. The matrix is never made.
        """
        ends = [1, 1 + len(ranges), fits.shape[1] - self.seasons.shape[1]]
        intercepts, slopes, _, seasonal = np.split(fits[fit_of_time], ends, axis=1)
        total = (intercepts[:, 0] + np.sum(self.seasons * seasonal, axis=1))[self.time]
        for values, slope, limits in zip(self.numbers, slopes.T, ranges, strict=True):
            clipped = values.clip(*limits)
            clipped *= slope[self.time] if len(fits) > 1 else slope[0]
            total += clipped
        if self.features is not None:
            effects = self.features @ fits[:, ends[1] : ends[2]].T
            total += effects[np.arange(total.size), fit_of_time[self.time]]
        return total


@stored("linear predictor")
class LinearPredictor(NamedTuple):
    """Fitted coefficients. A number beyond the range of their fit is clipped."""

    coefficients: Floats  #: in the order of `Columns.matrix`
    ranges: Floats  #: (numbers, 2)

    def of(self, columns: Columns) -> Floats:
        """Return the predictor of each row."""
        only_fit = np.zeros(len(columns.seasons), dtype=np.intp)
        return columns.times(self.coefficients[None], only_fit, self.ranges)
