"""Each row's quantile function, and its inverse, on the scale of normal scores.

A row's y is the point mass v_j with probability p_j, and otherwise comes from a remainder
with the cdf C. So, with w = 1 - sum(p),

    F(y) = w * C(y) + the sum of p_j over v_j <= y.

The remainder's quantile function joins its knots by straight lines, and goes straight on
past the ends. A level u is held as its normal score, the z with Phi(z) = u, which keeps
both tails precise. Counts are the rounded values of all this.

Each function has a `side`. For -1 it works on -y, so that a lower bound is an upper one.
"""

import numpy as np
from scipy import special, stats

from .._data._rows import Prediction
from .._stats._design_effect import midpoints
from .._types import Floats, Ints
from ._residuals import ROUNDING
from ._support import Support

#: The quantiles that are learned: as those of the standard normal, and as levels.
NORMAL_SCORES = np.linspace(-2.75, 2.75, 23)
LEVELS = stats.norm.cdf(NORMAL_SCORES)
#: Where the knots would lie for a standard normal y. Two on each side extend the others.
NORMAL_KNOTS = np.concatenate([[-8.25, -5.5], NORMAL_SCORES, [5.5, 8.25]])
#: The length of the outermost segments in typical errors, which fits `NORMAL_KNOTS`.
_OUTER_SEGMENT = 3.5
#: A position this near to a knot's gives just that knot.
_ON_KNOT = 1e-13
#: Past this normal score a tail's probability underflows, and point masses are ignored.
_FAR = 30.0
#: The remainder keeps at least this probability, so that no value is ruled out.
_MIN_REMAINDER = 1e-6
#: A normal score loses less than this on its way to a level and back.
_LEVEL_ROUNDING = 1e-9
#: Scaling by this share moves no level by more than a few points.
_MAX_RESCALING = 0.1


def with_outer_knots(quantiles: Floats, half_range: Floats, typical: float) -> Floats:
    """Return the knots, (m, knots), of rows with these `quantiles`, (m, levels).

    Past another half of their range, all rows go on at one slope, set by the `typical`
    error. Otherwise an outlier in a calm row would stand for a huge one in a wild row.
    """
    first, last = quantiles[:, 0] - half_range, quantiles[:, -1] + half_range
    lowest = np.nextafter(first - _OUTER_SEGMENT * typical, -np.inf)
    highest = np.nextafter(last + _OUTER_SEGMENT * typical, np.inf)
    return np.column_stack([lowest, first, quantiles, last, highest])


def remainder_knots(quantiles: Floats, typical: float, support: Support) -> Floats:
    """Return `with_outer_knots`, of which only the outermost pass a floor or a ceiling."""
    half_range = np.maximum((quantiles[:, -1] - quantiles[:, 0]) / 2, typical)
    if not support.masses:
        return with_outer_knots(quantiles, half_range, typical)
    knots = with_outer_knots(quantiles.clip(*support.remainder_range), half_range, typical)
    knots[:, 1:-1] = knots[:, 1:-1].clip(support.floor, support.ceiling)
    return knots


def prediction_of(
    point: Floats, knots: list[Floats], chances: list[Floats], supports: list[Support]
) -> Prediction:
    """Return the prediction of m rows, from a list of each output's parts.

    The knots have the shape (m, knots), and the masses' chances (m, masses).
    """
    own = (slice(None), 0) if point.ndim == 1 else slice(None)
    stacked = knots[0] if point.ndim == 1 else np.stack(knots, axis=1)
    masses = is_count = None
    if most := max(len(each.masses) for each in supports):
        masses = np.zeros((len(point), len(supports), 2, most))
        for j, (support, p) in enumerate(zip(supports, chances, strict=True)):
            if count := len(support.masses):  # spare places repeat the last, with no chance
                masses[:, j, 0] = (*support.masses, *support.masses[-1:] * (most - count))
                masses[:, j, 1, :count] = p * (1 - _MIN_REMAINDER)
        masses = masses[own]
    if any(flags := [each.is_count for each in supports]):
        is_count = np.broadcast_to(flags, (len(point), len(flags)))[own]
    median = stacked[..., stacked.shape[-1] // 2]
    return Prediction(
        point, median, median, knots=stacked, masses=masses, is_count=is_count
    )


def moments(prediction: Prediction) -> tuple[Floats, Floats]:
    """Return roughly each row's mean and standard deviation, for one output.

    Each learned knot stands for the levels that are nearest to its own.
    """
    assert prediction.knots is not None
    edges = stats.norm.cdf((NORMAL_SCORES[1:] + NORMAL_SCORES[:-1]) / 2)
    weights, inner = np.diff(edges, prepend=0, append=1), prediction.knots[:, 2:-2]
    mean = inner @ weights
    variance = np.square(inner - mean[:, None]) @ weights
    if prediction.masses is not None:
        values, chances, rest = _masses_of(prediction.masses, 1)
        own, mean = mean, rest * mean + (chances * values).sum(axis=0)
        between = (chances * (values - mean) ** 2).sum(axis=0)
        variance = rest * (variance + (own - mean) ** 2) + between
    return mean, np.sqrt(variance)


def _segment(knots: Floats, index: Ints, side: int) -> tuple[Floats, Floats]:
    """Return the ends of a segment of each row."""
    knots = knots[..., ::side]
    if index.ndim == 0:
        return side * knots[..., index], side * knots[..., index + 1]
    index = np.broadcast_to(index, knots.shape[:-1])[..., None]
    start, end = (np.take_along_axis(knots, index + i, -1)[..., 0] for i in (0, 1))
    return side * start, side * end


def _position_on(knots: Floats, positions: Floats, y: Floats, side: int) -> Floats:
    """Return the first position at which the line through the knots reaches y.

    Between knots k_i and k_j at t_i and t_j, it is
    t_i + (t_j - t_i) (y - k_i) / (k_j - k_i).
    """
    inner = knots[..., 1:-1]
    index = (inner < y[..., None] if side > 0 else inner > y[..., None]).sum(axis=-1)
    start, end = _segment(knots, index, side)
    share = (side * y - start) / (end - start)
    found = positions[index] + share * np.diff(positions)[index]
    # A value that is past a knot stays clear of the positions that count as on it.
    return np.maximum(found, np.where(index, positions[index] + 2 * _ON_KNOT, -np.inf))


def _value_on(knots: Floats, positions: Floats, at: float | Floats, side: int) -> Floats:
    """Return `side` times the value of the line through the knots `at` some position."""
    finite = np.isfinite(at)
    position = np.where(finite, at, 0.0)
    index = np.asarray(positions[1:-1].searchsorted(position - _ON_KNOT))
    start, end = _segment(knots, index, side)
    position += _ON_KNOT + 2 * ROUNDING * np.abs(position)
    share = (position - positions[index]) / (positions[index + 1] - positions[index])
    limit = np.where(index < positions.size - 2, end, np.inf)
    return np.where(finite, np.minimum(start + share * (end - start), limit), at)


def _normal_score(below: Floats, above: Floats) -> Floats:
    """Return the z with these probabilities on its two sides, from the smaller of them."""
    size = special.ndtri(np.minimum(below, above).clip(0))
    return np.where(below < above, size, -size)


def _masses_of(masses: Floats, side: int) -> tuple[Floats, Floats, Floats]:
    """Return side * v in rising order and p, each of shape (masses, m), and w."""
    values, chances = masses[..., ::side].transpose(-2, -1, *range(masses.ndim - 2))
    return side * values, chances, 1 - chances.sum(axis=0)


def _ranked(remainder: Floats, side: int) -> tuple[Floats, Floats]:
    """Return the rising positions of k values, and the normal scores of their ranks."""
    return side * remainder[::side], special.ndtri(midpoints(remainder.size))


def position_of(
    prediction: Prediction,
    positions: Floats,
    y: Floats,
    side: int,
    remainder: Floats | None = None,
) -> Floats:
    """Return the first position at which the quantile function reaches y.

    The knots stand at `positions`. With point masses, those must be `NORMAL_KNOTS`; and
    `remainder` may hold the sorted positions that held-out values had on the remainder's
    knots, whose empirical distribution then stands for the normal one.
    """
    assert prediction.knots is not None
    if prediction.is_count is not None:  # the lowest value that is rounded to y or more
        y = np.where(prediction.is_count, side * (np.ceil(side * y) - 0.5), y)
    z = _position_on(prediction.knots, positions, y, side)
    if prediction.masses is None:
        return z
    if remainder is not None:
        z = np.interp(z, *_ranked(remainder, side), left=-_FAR, right=_FAR)
    values, chances, rest = _masses_of(prediction.masses, side)
    passed = values < side * y
    below = rest * special.ndtr(z) + (chances * passed).sum(axis=0)
    above = rest * special.ndtr(-z) + (chances * ~passed).sum(axis=0)
    is_far = (np.abs(z) > _FAR) & (np.minimum(below, above) < special.ndtr(-_FAR))
    return np.where(is_far, z, _normal_score(below, above).clip(-_FAR, _FAR))


def value_at(
    prediction: Prediction,
    positions: Floats,
    at: float | Floats,
    side: int,
    remainder: Floats | None = None,
) -> Floats:
    """Return the value of the quantile function at a position, for all rows or each.

    With K point masses, let c_k be the remainder's quantile at the level
    (u - p_1 - ... - p_k) / w. The result is
    min(c_0, max(v_1, min(c_1, ... max(v_K, c_K)))).
    """
    assert prediction.knots is not None
    if prediction.masses is None:
        found = _value_on(prediction.knots, positions, at, side)
    else:
        values, chances, rest = _masses_of(prediction.masses, side)
        ranked = None if remainder is None else _ranked(remainder, side)
        near = np.clip(at + _LEVEL_ROUNDING, -_FAR, _FAR)
        below, above, is_far = special.ndtr(near), special.ndtr(-near), np.abs(near) == _FAR
        for k in range(len(values), -1, -1):
            z = _normal_score(
                (below - chances[:k].sum(axis=0)) / rest,
                (above - chances[k:].sum(axis=0)) / rest,
            )
            z = np.where(is_far & np.isfinite(z), at, z)
            if ranked:
                z = np.where(np.isfinite(z), np.interp(z, ranked[1], ranked[0]), z)
            own = (
                _value_on(prediction.knots, positions, z, side)
                if np.isfinite(z).any()
                else z
            )
            if k < len(values):
                own = np.minimum(own, np.maximum(values[k], found))
            found = own
    if prediction.is_count is not None:
        found = np.where(prediction.is_count, np.floor(found + 0.5), found)
    return side * found + 0.0  # never -0.0


def tempered_remainder(
    found: Floats, prediction: Prediction, y: Floats, rows: Ints
) -> Floats:
    """Return the sorted positions `found` for the remainder's `rows`, fit for any row.

    A calm row's outlier would be many times as large in a wild row, which raises the mean.
    So past the learned knots, the k-th largest value of an average row is held to the k-th
    largest that was seen. Amounts over a floor are then scaled, by a tenth at most, so that
    the mean of all n rows is about that of `y`.
    """
    assert prediction.knots is not None
    assert prediction.masses is not None
    values, chances, rest = _masses_of(prediction.masses, 1)
    average = np.broadcast_to(
        rest @ prediction.knots / rest.sum(), (rows.size, NORMAL_KNOTS.size)
    )
    seen, last = _position_on(average, NORMAL_KNOTS, np.sort(y[rows]), 1), NORMAL_SCORES[-1]
    found = found.clip(np.minimum(seen, -last), np.maximum(seen, last))
    floor, is_count = y.min(), prediction.is_count is not None and prediction.is_count.any()
    if is_count or floor != values[0, 0]:
        return found
    amounts = _value_on(average, NORMAL_KNOTS, found, 1) - floor
    # The largest of n residuals has half a row's probability more than the others.
    predicted = rest.sum() * amounts.mean() + amounts[-1] / 2
    wanted = np.sum(y - floor) - np.sum(chances * (values - floor))
    factor = np.clip(wanted / predicted, 1 - _MAX_RESCALING, 1 + _MAX_RESCALING)
    return _position_on(average, NORMAL_KNOTS, floor + factor * amounts, 1)
