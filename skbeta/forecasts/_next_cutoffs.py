"""The law of the next cutoffs' coverage, and the margin that keeps a guarantee.

A *window* is as many consecutive forecast origins as the guarantee is about. The next
window is taken to be one of the past windows, drawn at random, with all its scores shifted
by ``optimism + trend + spread * T``, where T has Student's t distribution. Scores are like
logarithms, so a shift multiplies the errors.

The draw is a moving-block bootstrap of one block (Künsch, 1989). The shift stands for what
few origins cannot show, as Student's t does in a normal prediction interval. Its form and
the constants are heuristics, which benchmarks/forecast_tables/ablation.py measures.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._storage._codec import stored
from .._storage._versions import StoredAlone
from .._types import Floats, Ints
from ..assumptions._rank_laws import CoverageGoal
from ..theory._law import CoverageLaw
from ._layout import Origins, overlapping_sample_size

#: Before any data, the log scale of one date is taken to have this standard deviation,
#: with this many degrees of freedom.
_PRIOR_SPREAD, _PRIOR_FREEDOM = 0.2, 1.5
#: The variance of a normal sample's log quantile is about this over the sample's size.
_QUANTILE_NOISE = 0.8
#: With this many times the degrees of freedom, Student's t is as good as normal.
_NORMAL_FREEDOM = 100
#: The shrunk fits of the scale are worth about this many parameters.
_FITTED_PARAMETERS = 1.5
#: For each origin that passes, the common log scale drifts by at least this variance.
_LEAST_DRIFT = 0.008
#: No past shows all that can come, so "pac" adds this share of the windows' variance to
#: that of the shift. Their standard deviation counts up to this cap, beyond which it is
#: mostly the noise of a few rows.
_PAC_INFLATION, _PAC_INFLATION_CAP = 0.4, 0.25
#: The worst window, which may be a holiday, is winsorised at this many standard deviations
#: over the second worst.
_WORST_WINDOW = 2.0
#: If the latest window's quantile was above the mean, this share of the excess persists.
_PERSISTENCE = 0.35
#: The prior standard deviation of the trend in the log scale, over one horizon.
_TREND_SPREAD = 0.08
#: However much windows overlap, their sample variance is at least this share of the true.
_LEAST_VARIANCE_SHARE = 0.2
#: Windows are shortened until this many fit. Short ones vary more, which errs wide.
_FEWEST_WINDOWS = 6
#: The windows' cdfs are kept at these quantiles of the scores, densest in the upper tail.
_GRID_LEVELS = special.ndtr(np.linspace(-3, 4.5, 400))


class PastWindows(NamedTuple):
    """The empirical cdf of each past window's scores, and the law of the random shift."""

    grid: Floats  #: (points,) increasing scores, up to the largest
    cdfs: Floats  #: (windows, points) oldest first
    weights: Floats  #: (windows,) in proportion to their rows, with a sum of 1
    optimism: float  #: how much too low scores are, since the scale was fitted to them
    trend: float = 0.0  #: the allowance for errors that are growing
    spread: float = 0.0  #: the scale of Student's t
    freedom: float = math.inf  #: its degrees of freedom

    def quantiles(self, level: float) -> Floats:
        """Return the quantile of each window's scores, of shape (windows,)."""
        return self.grid[(self.cdfs[:, :-1] < level).sum(axis=1)]

    def chance_over(self, scores: Floats, margin: float) -> Floats:
        """Return the chance that each score, once it is shifted, exceeds `margin`."""
        centres = scores + self.optimism + self.trend
        return special.stdtr(self.freedom, (centres - margin) / self.spread)

    def lowest_margin(self, goal: CoverageGoal) -> float:
        """Return the lowest bound on the shifted scores that keeps the guarantee.

        Under "marginal", a score from the pooled windows exceeds it with the chance
        ``1 - level``. Under "pac", a window's quantile exceeds it with the chance `risk`
        at most, and the marginal guarantee holds as well. "nominal" ignores the shift.
        """
        masses = np.diff(self.weights @ self.cdfs, prepend=0)
        if goal.guarantee == "nominal":
            return float(self.grid[np.sum(np.cumsum(masses)[:-1] < goal.level)])
        margin = self._upper_quantile(self.grid, masses, 1 - goal.level)
        if goal.guarantee == "pac":
            quantiles = self.quantiles(goal.level)
            margin = max(margin, self._upper_quantile(quantiles, self.weights, goal.risk))
        return margin

    def _upper_quantile(self, scores: Floats, weights: Floats, chance: float) -> float:
        """Return what a weighted draw of `scores`, shifted, exceeds with this chance."""
        bracket = self.spread * (1 + abs(special.stdtrit(self.freedom, chance)))
        root = optimize.brentq(
            lambda margin: weights @ self.chance_over(scores, margin) - chance,
            scores.min() - bracket,
            scores.max() + bracket + self.optimism + self.trend,
        )
        return root + 1e-10  # on the safe side of the solver's tolerance

    def shifts(self, chances: Floats) -> Floats:
        """Return the quantiles of the random shift."""
        t = special.stdtrit(self.freedom, chances)
        return self.optimism + self.trend + self.spread * t

    def drifted(self, variance: float) -> "PastWindows":
        """Return the windows, with this much more variance in their shift."""
        return self._replace(spread=math.sqrt(self.spread**2 + variance))

    def law(self, margin: float) -> "NextWindowLaw":
        """Return the law of the share of the next window's scores up to `margin`."""
        covered = 1 - self.chance_over(self.grid, margin)
        chances = np.outer(self.weights, -np.diff(covered, prepend=1, append=0))
        values, places = np.unique(np.pad(self.cdfs, ((0, 0), (1, 0))), return_inverse=True)
        masses = np.bincount(places.ravel(), chances.ravel()).astype(float)
        return NextWindowLaw(values, masses)


def fit_windows(
    scores: Floats,
    origin: Ints,
    origins: Origins,
    goal: CoverageGoal,
    *,
    window: int,
    steps: int,
    correlation: float | None,
) -> PastWindows:
    """Return the sliding windows of some scores, with the law of their shift.

    `scores` and their codes of `origin` have shape (rows,). A path has so many `steps`,
    whose signed residuals have this `correlation`; format 3 did not measure it. With m rows
    at an origin, the optimism is ``1 - 1 / m`` times the fitted parameters over the
    effective number of rows: the pooled scale was fitted to those very rows.
    """
    width = min(window, max(origins.size // _FEWEST_WINDOWS, 1))
    grid = np.unique(np.sort(scores)[np.append(_GRID_LEVELS * scores.size, -1).astype(int)])
    cell = (origin + 1) * grid.size + np.searchsorted(grid, scores)
    counts = np.bincount(cell, minlength=(origins.size + 1) * grid.size)
    counts = counts.reshape(-1, grid.size).cumsum(axis=0).cumsum(axis=1)
    counts = counts[width:] - counts[:-width]
    counts = counts[counts[:, -1] > 0]
    rows, origin_rows = counts[:, -1], scores.size / origins.size
    paths = max(origin_rows / steps * origins.effective_size, 1)
    optimism, effect = max(1 - 1 / origin_rows, 0) / paths, steps**0.5
    if correlation is not None:
        effect = 1 + (steps - 1) * correlation**2  # Kish's, for the sizes of a path
        optimism *= _FITTED_PARAMETERS * effect / steps
    windows = PastWindows(grid, counts / rows[:, None], rows / rows.sum(), optimism)
    return _with_shift(
        windows,
        goal,
        overlap=origins.overlap + width - 1,
        # The dates of a path are correlated, and count as the root of their number.
        common_variance=_PRIOR_SPREAD**2 / steps**0.5,
        sampling_variance=_QUANTILE_NOISE / (rows.mean() / effect + 1),
        sampling_is_known=correlation is not None,
    )


def _with_shift(
    windows: PastWindows,
    goal: CoverageGoal,
    *,
    overlap: float,
    common_variance: float,
    sampling_variance: float,
    sampling_is_known: bool,
) -> PastWindows:
    """Add estimation error, so that a window's quantile has the variance of a prediction.

    Let the windows' quantiles have the variance s², and the effective sample size n. Around
    their own mean they show ``s² * (1 - 1 / n)``, and a prediction has
    ``s² * (1 + 1 / n)``, so the shift adds ``2 * s² / n``. An s² under its prior is shrunk
    up towards it. That prior is the variance that all series share, plus that of sampling
    a window's rows. A window overlaps `overlap` windows.

    The mean coverage does not depend on how the next rows happen to fall. So except under
    "pac", their sampling variance counts once, and adds degrees of freedom as a known
    variance does (Satterthwaite, 1946).

    The trend is the larger of two forecasts of the next quantile, less the mean: a share of
    the latest one, and a ridge regression on time. It is never negative.
    """
    weights, quantiles = windows.weights, windows.quantiles(goal.level)
    count = weights.size
    efficiency = 1 / float(weights @ weights) / count  # Kish's, for unequal weights
    size = 1 + (overlapping_sample_size(count, overlap) - 1) * efficiency
    # Overlapping windows tell more of their variance than of their mean.
    freedom = min(count - 1, 1.5 * size - 0.5) * efficiency + _PRIOR_FREEDOM
    prior_variance = common_variance + sampling_variance
    if count > 2:
        rest = np.sort(quantiles)[:-1]
        deviation = max(rest.std(ddof=1), math.sqrt(prior_variance))
        quantiles = np.minimum(quantiles, rest[-1] + _WORST_WINDOW * deviation)
    centred = quantiles - weights @ quantiles
    variance = float(weights @ centred**2) / max(1 - 1 / size, _LEAST_VARIANCE_SHARE)
    variance += max(prior_variance - variance, 0) * _PRIOR_FREEDOM / freedom
    shift_variance = 2 * variance / size
    if goal.guarantee == "pac":
        shift_variance += _PAC_INFLATION * min(variance, _PAC_INFLATION_CAP**2)
    elif sampling_is_known:
        known = min(sampling_variance, variance)
        shift_variance -= known / size
        estimated_share = 2 * (variance - known) / (2 * variance - known)
        freedom /= max(estimated_share**2, 1 / _NORMAL_FREEDOM)

    persisting = _PERSISTENCE * float(centred[-1]) * common_variance / prior_variance
    time = (np.arange(count) - weights @ np.arange(count)) / overlap  # in horizons
    penalty = variance / size / _TREND_SPREAD**2
    slope = (weights * time) @ centred / (weights @ time**2 + penalty)
    trend = max(persisting, float(slope * (time[-1] + 1)), 0)
    return windows._replace(trend=trend, spread=math.sqrt(shift_variance), freedom=freedom)


def drift_variance(origin_levels: Floats, window: int) -> float:
    """Return the variance that one more origin adds to the change in the common log scale.

    It is the slope of the variogram of the logarithms of the `origin_levels`, of shape
    (origins,), from a lag of 1 to that of a window. Noise that does not last cancels in it.
    """
    logs, lag = np.log(origin_levels), min(window, origin_levels.size // 2)
    if lag < 2:
        return _LEAST_DRIFT
    near, far = (float(np.mean((logs[k:] - logs[:-k]) ** 2)) for k in (1, lag))
    return max((far - near) / (lag - 1), _LEAST_DRIFT)


# Pickles of format 3 name this class, in this module, with these two attributes.
@stored("next window law")
class NextWindowLaw(StoredAlone, CoverageLaw):
    """A discrete law of coverage: increasing `values` and their `chances`, (atoms,)."""

    kind = "estimated"

    def __init__(self, values: Floats, chances: Floats) -> None:
        self.values, self.chances = values, chances

    def _cdf(self, t: Floats) -> Floats:
        below = np.concatenate([[0], np.cumsum(self.chances)])
        return np.minimum(below[np.searchsorted(self.values, t, side="right")], 1)

    def _ppf(self, q: Floats) -> Floats:
        return self.values[np.searchsorted(np.cumsum(self.chances)[:-1], q)]

    def _pdf(self, t: Floats) -> Floats:
        if not (half := self.std() / 4):
            return np.zeros_like(t)
        # The atoms are many and small, so they are smoothed by a uniform kernel.
        return (self.cdf(t + half) - self.cdf(t - half)) / (2 * half)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        mean = float(self.chances @ self.values)
        return mean, math.sqrt(self.chances @ (self.values - mean) ** 2)
