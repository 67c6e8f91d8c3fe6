"""The distribution of the total of m new rows, from the errors of n held-out rows.

The total is the sum of the rows' centres plus m errors. Their distribution is unknown,
so each simulated total first draws Dirichlet weights for the held-out errors, and then its
m errors from those weights (Rubin, 1981, "The Bayesian bootstrap"). Its variance is about

    m * s^2 * (1 + m / n),

and it keeps the errors' skew. With two values in place of n, this is the paper's beta law.
"""

from typing import NamedTuple

import numpy as np

from .._stats._design_effect import design_effect, midpoints
from .._stats._time_series import ar1_variance_inflation, autocorrelation, equal_blocks
from .._storage._codec import stored
from .._types import Floats, Ints, Mask, RowIndex
from .._warnings import AssumptionWarning, InsufficientCalibrationWarning, warn
from ._local import quantile_bins
from ._transform import tail_bins

#: The number of simulated totals.
DRAWS = 4000
#: Errors are merged into about this many bins; the largest and smallest stay apart.
_BINS = 100
#: Held-out rows are weighted to match the new ones in up to this many bins of each column,
#: of at least this many rows.
_STRATA, _ROWS_PER_STRATUM = 10, 50
_RAKING_ROUNDS = 5
#: Of very many new rows, about this many show their shares of the bins.
_ROWS_COMPARED = 50_000
#: A series is cut into this many blocks, which are then taken for an AR(1) series.
_BLOCKS = 30
#: Fewer independent clusters or blocks show too little of the variance of their mean.
_MIN_UNITS = 8
#: New rows are unlike the held-out ones if this much more of them lies outside their range
#: than chance would put there.
_OUTSIDE_SHARE = 0.1
#: Held-out errors with under this share of the variance that the rows expect are doubted.
_LEAST_VARIANCE = 0.25
#: With fewer values off a point mass, their mean is good to no better than a half.
_MIN_EVENTS = 5


@stored("held-out errors")
class HeldOutErrors(NamedTuple):
    """The errors of the n calibration rows, and what tells the rows apart; each is (n,)."""

    errors: Floats
    centre: Floats
    spread: Floats | None
    categories: Ints
    weights: Floats  #: those of a covariate shift, or ones
    #: The cluster of each row, or in a series its period; None for independent rows.
    units: Ints | None
    off_mass: Mask  #: the true value is not the commonest one
    is_serial: bool
    #: Each fold then has spreads of its own, whose bins those of new rows would not match.
    is_cross_fitted: bool


def _raked(
    held_out: HeldOutErrors, centre: Floats, spread: Floats | None, categories: Ints
) -> Floats:
    """Return weights with which the held-out rows are spread as the new ones are.

    They match the shares of the categories, and of bins of the prediction and its spread,
    by iterative proportional fitting (Deming and Stephan, 1940).
    """
    count = min(held_out.errors.size // _ROWS_PER_STRATUM, _STRATA)
    some: RowIndex = slice(None)
    if centre.size > _ROWS_COMPARED:
        some = np.random.default_rng(0).integers(centre.size, size=_ROWS_COMPARED)
    margins = []
    spread = None if held_out.is_cross_fitted else spread
    for old, new in ((held_out.spread, spread), (held_out.centre, centre)):
        if old is not None and new is not None:
            edges = quantile_bins(old, count)
            margins.append((edges.searchsorted(old), edges.searchsorted(new[some])))
    margins.append((held_out.categories, categories))
    weights = held_out.weights
    for old_bins, new_bins in margins * _RAKING_ROUNDS:
        # No bin is quite emptied, since the next margin may need its rows.
        have = np.bincount(old_bins, weights)
        wanted = np.bincount(new_bins, minlength=have.size)[: have.size] + 1e-9
        weights = weights * (wanted / np.where(have, have, 1))[old_bins]
    return weights / weights.sum()


def _warn_if_unlike(old: Floats, new: Floats) -> None:
    outside = np.mean((new < old.min()) | (new > old.max()))
    if outside > _OUTSIDE_SHARE + 10 / (old.size + 1):  # chance gives 2 / (n + 1)
        message = (
            f"{outside:.0%} of these rows have predictions outside those of the "
            "calibration rows. The distribution of a total assumes that these rows have "
            "errors like the calibration rows' errors, so it may be far off. Calibrate on "
            "rows that resemble the rows you are summing."
        )
        warn(AssumptionWarning(message))


def _warn_if_few_events(off_mass: Mask, weights: Floats) -> None:
    events = weights @ off_mass / (weights @ weights)  # a share of Kish's effective number
    if events < _MIN_EVENTS and not off_mass.all():
        message = (
            f"Among the calibration rows that resemble these rows, only about {events:.0f} "
            "had any other value than the most common one (such as 0). That is too few to "
            "learn how large the other values can be, so the range of the total may be far "
            "too narrow. Calibrate on more rows."
        )
        warn(InsufficientCalibrationWarning(message))


def _dependence(held_out: HeldOutErrors, deviations: Floats) -> tuple[float, float]:
    """Return the design effect of the weighted `deviations`, and its degrees of freedom."""
    units, inflation = held_out.units, 1.0
    assert units is not None
    if held_out.is_serial:
        blocks = equal_blocks(np.bincount(units), _BLOCKS)[units]
        units = np.unique(blocks, return_inverse=True)[1]
        sums = np.bincount(units, deviations).astype(float)
        found = autocorrelation(sums)
        unbiased = found + (1 + 4 * found) / sums.size  # Marriott and Pope, 1954
        inflation = ar1_variance_inflation(max(unbiased, 0), at_most=sums.size)
    shares = np.bincount(units, held_out.weights) / held_out.weights.sum()
    count = 1 / (shares @ shares) / inflation  # uneven or correlated units count as fewer
    if count < _MIN_UNITS:
        what = "stretches of time" if held_out.is_serial else "clusters"
        raise ValueError(
            f"The calibration rows are worth only {count:.0f} independent {what}, but a "
            f"total needs {_MIN_UNITS} to estimate how strongly the errors are correlated. "
            f"Calibrate on more {what}."
        )
    effect = design_effect(deviations, units) * inflation * count / (count - 1)
    # The correlation of blocks is estimated too, which about halves the degrees of freedom.
    return max(effect, 1.0), (count - 1) / (2 if held_out.is_serial else 1)


def _summed_errors(errors: Floats, weights: Floats, m: int) -> Floats:
    """Return `DRAWS` sums of m errors, which are drawn with Dirichlet `weights`."""
    order, rng = np.lexsort([weights, errors]), np.random.default_rng(0)
    errors, weights = errors[order], weights[order]
    bins = tail_bins(midpoints(errors.size), _BINS)
    bins = np.unique(bins[weights > 0], return_inverse=True)[1]
    errors, weights = errors[weights > 0], weights[weights > 0]
    total = np.bincount(bins, weights)
    means = np.bincount(bins, weights * errors) / total
    variances = np.bincount(bins, weights * (errors - means[bins]) ** 2) / total
    rows = 1 / np.bincount(bins, (weights / total[bins]) ** 2)  # Kish's effective number
    chances = rng.gamma(rows, total / rows, (DRAWS, total.size))
    counts = rng.multinomial(m, chances / chances.sum(axis=1, keepdims=True))
    within = (counts * (1 + counts / rows)) @ variances
    return counts @ means + np.sqrt(within) * rng.normal(size=DRAWS)


def simulated_totals(
    held_out: HeldOutErrors, centre: Floats, spread: Floats | None, categories: Ints
) -> Floats:
    """Return `DRAWS` totals of the rows with these predictions; the same at every call.

    Dependent errors are widened by their design effect, as Student's t would allow for its
    estimate. New rows are taken to come in clusters or periods like the held-out ones.
    """
    with np.errstate(over="ignore"):  # the held-out predictions may have fewer digits
        rounded = centre.astype(held_out.centre.dtype, copy=False)
    _warn_if_unlike(held_out.centre, rounded)
    weights = _raked(held_out, rounded, spread, categories)
    _warn_if_few_events(held_out.off_mass, weights)
    mean, m = weights @ held_out.errors, centre.size
    sums = _summed_errors(held_out.errors - mean, weights, m)
    if spread is not None and held_out.spread is not None:
        # The rows may be the wildest of their bin.
        sums *= np.sqrt(
            max(np.mean(spread**2) / (weights @ held_out.spread**2 or np.inf), 1)
        )
    if held_out.units is not None:
        effect, freedom = _dependence(held_out, weights * (held_out.errors - mean))
        rng = np.random.default_rng(1)
        sums *= np.sqrt(min(effect, m) * freedom / rng.chisquare(freedom, DRAWS))
    return centre.sum() + m * mean + sums


def with_unseen_events(
    totals: Floats, mean: Floats, std: Floats, low: float, high: float
) -> Floats:
    """Return the `totals`, half of them from the rows' own moments if they vary far less.

    Among the held-out rows that are like these, none may have left the point mass. The
    other half is a gamma distribution that starts from the nearer limit, `low` or `high`.
    """
    centre, variance = mean.sum(), std @ std
    if totals.var() >= _LEAST_VARIANCE * variance:
        return totals
    side, room = (1, centre - low) if centre - low < high - centre else (-1, high - centre)
    rng, count = np.random.default_rng(2), totals.size // 2
    if 0 < room < np.inf:
        own = centre + side * (rng.gamma(room**2 / variance, variance / room, count) - room)
    else:
        own = rng.normal(centre, np.sqrt(variance), count)
    return np.append(totals[count:], own)
