"""Distributions with point masses, from the prediction alone.

One shape that is moved or scaled to each row cannot keep a point mass in its place, nor let
its chance differ from row to row. So where y has point masses, a row's distribution follows
the past rows that had a like prediction:

- P(y < v) and P(y <= v), for each mass v, fall as the prediction rises. They are fitted by
  isotonic regression, as in Henzi, Ziegel and Gneiting (2021), "Isotonic distributional
  regression".
- The remainder has the quantiles of the errors in bins of the prediction, as in Mondrian
  conformal predictive systems (Boström, Johansson and Löfström, 2021).

Both are interpolated between bins. Arrays have one entry for each row of one output.
"""

from typing import NamedTuple, Self

import numpy as np
from sklearn.isotonic import isotonic_regression

from .._data._rows import Prediction
from .._storage._codec import stored
from .._types import Floats, Ints, Mask
from ..scores._quantile_function import LEVELS, moments, prediction_of, remainder_knots
from ..scores._quantile_model import typical_size
from ..scores._support import Support
from ._transform import BAND_PADDING

#: A bin of the remainder has at least about this many rows.
_ROWS_PER_BIN = 50
#: At most this many categories have a model of their own, which bounds the time.
_MAX_MODELS = 200


def centre_of(prediction: Prediction) -> Floats:
    """Return the prediction, or the mean of fitted quantiles: a median may be all 0."""
    if prediction.low is prediction.high:
        return prediction.point
    return (prediction.low + prediction.point + prediction.high) / 3


def spread_of(prediction: Prediction) -> Floats | None:
    """Return the score's scale or the width of its band, if it has either."""
    if prediction.low is prediction.high:
        return prediction.scale
    return prediction.high - prediction.low


def centre_and_spread(prediction: Prediction) -> tuple[Floats, Floats | None]:
    """Return `centre_of` and `spread_of`; of a quantile function, its `moments`."""
    if prediction.knots is not None:
        return moments(prediction)
    return centre_of(prediction), spread_of(prediction)


@stored("kept rows")
class KeptRows(NamedTuple):
    """The `centre_and_spread` and the true values of n past rows."""

    centre: Floats
    y: Floats | None  #: None where the scores and their signs hold the errors
    spread: Floats | None = None

    def take(self, rows: Ints) -> "KeptRows":
        """Return these rows."""
        y, spread = (None if each is None else each[rows] for each in self[1:])
        return KeptRows(self.centre[rows], y, spread)


def quantile_bins(values: Floats, count: int) -> Floats:
    """Return edges for `searchsorted` that cut values into about `count` equal bins."""
    levels = np.arange(1, count) / count
    return np.unique(np.quantile(values, levels, method="lower")) if count > 1 else levels


def binned_means(centre: Floats, count: int) -> tuple[Ints, Floats]:
    """Return each row's bin, and each bin's mean. Equal predictions share a bin."""
    bins = np.searchsorted(quantile_bins(centre, count), centre)
    return bins, np.bincount(bins, centre) / np.bincount(bins)


def _falling_shares(events: Mask, bins: Ints) -> Floats:
    """Return each bin's chance of the event. A pooled block gains one average row."""
    sizes = np.bincount(bins).astype(float)
    shares = np.bincount(bins, events) / sizes
    fitted = isotonic_regression(shares, sample_weight=sizes, increasing=False)
    blocks = np.unique(fitted.round(12), return_inverse=True)[1]
    rows = np.bincount(blocks, sizes)[blocks]
    return (rows * fitted + events.mean()) / (rows + 1)


class _Remainder(NamedTuple):
    """The errors' quantiles in each bin, perhaps in units of each row's spread."""

    centres: Floats  #: (bins,)
    quantiles: Floats  #: (bins, levels)
    padding: float | None  #: what is added to the spread; None if that is not used

    @classmethod
    def fit(cls, centre: Floats, y: Floats, spread: Floats | None) -> "_Remainder":
        """Return the quantiles of y - centre, over the spread if that fits them better."""
        bins, centres = binned_means(
            centre, int(min(y.size / _ROWS_PER_BIN, np.cbrt(y.size)))
        )
        order, ends = np.argsort(bins), np.bincount(bins).cumsum()[:-1]

        def of_errors(errors: Floats, padding: float | None) -> "_Remainder":
            parts = np.split(errors[order], ends)
            table = [np.quantile(each, LEVELS, method="weibull") for each in parts]
            return cls(centres, np.array(table), padding)

        def pinball(candidate: "_Remainder") -> float:
            excess = y[:, None] - candidate.predict(centre, spread)
            return float(np.sum(excess * (LEVELS - (excess < 0))))

        plain = of_errors(y - centre, None)
        if spread is None or not spread.any():
            return plain
        padding = BAND_PADDING * float(spread.mean())
        return min(
            plain, of_errors((y - centre) / (spread + padding), padding), key=pinball
        )

    def predict(self, centre: Floats, spread: Floats | None) -> Floats:
        """Return the quantiles of y, of shape (m, levels)."""
        step = np.interp(centre, self.centres, np.arange(self.centres.size))
        index, slopes = step.astype(np.intp), np.diff(self.quantiles, axis=0, append=0)
        errors = self.quantiles[index] + (step - index)[:, None] * slopes[index]
        if spread is not None and self.padding is not None:
            errors *= (spread + self.padding)[:, None]
        return np.maximum.accumulate(centre[:, None] + errors, axis=1)


class _OneModel(NamedTuple):
    """The chance of each point mass, and the remainder, as functions of the prediction."""

    support: Support
    centres: Floats  #: (bins,)
    chances: Floats  #: (masses, bins)
    remainder: _Remainder
    typical_error: float
    seen: tuple[float, float]  #: the lowest and the highest prediction

    @classmethod
    def fit(cls, rows: KeptRows, support: Support) -> Self:
        """Return the model of rows whose true values have the support's point masses."""
        centre, y, spread = rows
        assert y is not None
        bins, centres = binned_means(centre, int(np.sqrt(y.size)))
        chances = np.array(
            [
                _falling_shares(y <= v, bins) - _falling_shares(y < v, bins)
                for v in support.masses
            ]
        ).clip(0)
        other = ~np.isin(y, support.masses)
        other |= not other.any()
        return cls(
            support,
            centres,
            chances / np.maximum(chances.sum(axis=0), 1),
            _Remainder.fit(
                centre[other], y[other], None if spread is None else spread[other]
            ),
            typical_size((y - centre)[other]),
            seen=(centre.min(), centre.max()),
        )

    def predict(self, rows: KeptRows) -> tuple[Floats, Floats]:
        """Return the remainder's knots, (m, knots), and the chances, (m, masses).

        Past the predictions that were seen, a mass fades by a factor e with each typical
        error, unless it is the limit that they move towards.
        """
        (centre, _, spread), support, chances = rows, self.support, []
        under, over = np.maximum([self.seen[0] - centre, centre - self.seen[1]], 0)
        for mass, by_bin in zip(support.masses, self.chances, strict=True):
            away = under * (mass != support.floor) + over * (mass != support.ceiling)
            fading = np.exp(-away / self.typical_error)
            chances.append(np.interp(centre, self.centres, by_bin) * fading)
        quantiles = self.remainder.predict(centre, spread)
        knots = remainder_knots(quantiles, self.typical_error, support)
        return knots, np.column_stack(chances)


class LocalModel(NamedTuple):
    """A model for each large category, by its code, and one that the others share."""

    own: dict[int, _OneModel]
    shared: _OneModel

    @classmethod
    def fit(cls, rows: KeptRows, support: Support, codes: Ints, *, min_rows: int) -> Self:
        """Return the model of rows in the categories `codes`; `min_rows` make one large."""
        is_large = np.bincount(codes) >= max(min_rows, codes.size / _MAX_MODELS)
        own = {
            code: _OneModel.fit(rows.take(np.flatnonzero(codes == code)), support)
            for code in np.flatnonzero(is_large & (is_large.size > 1)).tolist()
        }
        others = np.flatnonzero(~is_large[codes])
        return cls(
            own,
            _OneModel.fit(rows if others.size < min_rows else rows.take(others), support),
        )

    def predict(self, rows: KeptRows, codes: Ints) -> Prediction:
        """Return the rows' quantile functions, with `NORMAL_KNOTS` as their positions."""
        knots, chances = self.shared.predict(rows)
        for code in self.own.keys() & set(np.unique(codes).tolist()):
            own = np.flatnonzero(np.broadcast_to(codes, len(knots)) == code)
            knots[own], chances[own] = self.own[code].predict(rows.take(own))
        return prediction_of(rows.centre, [knots], [chances], [self.shared.support])
