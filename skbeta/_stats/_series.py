"""The design effect of scores in time order, from the low frequencies of their spectrum.

The long-run variance of a series is its spectral density at frequency zero. It is estimated
for four series at once: the indicators of a miss at three levels, and the coarse ranks of
the scores. The largest result is used, with allowances for what a short window hides.

The allowances are heuristics. docs/series_methods.md describes them, and
benchmarks/fixed/allowances.py shows what each buys. Their constants were set on simulations
and on those cases of benchmarks/fixed/validity.py that are not held out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Ints
from ._design_effect import (
    LOWER_TAIL,
    PLANNING_MARGIN,
    QUANTILES,
    DesignEffect,
    approximate_quantiles,
    probe_levels,
    variance_ratios,
)
from ._spectrum import (
    TERMS,
    FrequencyBand,
    cosine_coefficients,
    find_season,
    has_level_shift,
    has_peak,
    whittle_posterior,
)
from ._time_series import ar1_variance_inflation, von_neumann_correlation

#: The levels that cut the scores into coarse ranks. These use every row, so they show a
#: dependence that the few misses of a short series hide.
_RANK_LEVELS = np.linspace(0.04, 0.96, 13)
#: The design effect that is assumed in choosing the levels at which to measure it.
_INITIAL_EFFECT = 5
#: So many rows are compared with all the quantiles at once, which bounds the memory.
_CHUNK = 2**15
#: Longer series are averaged in blocks, which keeps their low frequencies.
_MOST_BLOCKS = 8192
#: Keeps a constant series from dividing by zero.
_TINY = np.finfo(float).tiny
#: The narrow band is not misled by a peak at a higher frequency. It has few terms to go
#: by, so it asks for more evidence before it leaves a flat spectrum.
_WIDE = FrequencyBand(terms=TERMS, flat_prior=0.5)
_NARROW = FrequencyBand(terms=16, flat_prior=0.8)
#: Scores drift if a memory as long as the window has this posterior probability.
_UNIT_ROOT_CHANCE = 0.75
#: A season that repeats less often than this may as well be drift, and is reported so.
_CYCLES_TO_BE_SURE = 1.75
#: Slow cycles that the window cannot show are allowed this many times the dependence
#: that nothing else explains.
_HIDDEN_PER_SEEN = 2
#: With a season, a serial effect up to the first is noise. The allowance for hidden cycles
#: is at most what would alone leave the second as the effective sample size.
_SEASONAL_NOISE, _SEASONAL_ROWS = 1.5, 40
#: Without a season, the same for a multiple of the effect that an AR(1) explains.
_STEADY_NOISE, _STEADY_ROWS = 1.3, 300
#: The spectrum alone cannot bring the effective sample size under this. Below it the beta
#: tail overstates the risk of the largest scores, which cluster less than the rest.
_FEWEST_ROWS = 20
#: The misses of one subject are taken to correlate at least this much throughout a short
#: panel, as they do when three quarters of the variance of its Gaussian errors persists.
_SUBJECT_CORRELATION = 0.35
#: Over more periods than this, persistent errors begin to show in the spectrum.
_SHORT_PANEL = 50
#: With this many periods, a common shock is allowed twice the persistence that it shows;
#: with twice as many, half as much again. Few periods hide most of a slow shock.
_PERIODS_TO_DOUBLE = 24


class Periods(NamedTuple):
    """The periods of a panel, in which several rows share a time."""

    codes: Ints  #: each row's period, from 0 in time order and without gaps; (n,)
    sizes: Ints  #: the number of rows in each period; (periods,)

    @classmethod
    def of(cls, groups: Ints | None) -> "Periods | None":
        """Return the periods of codes in time order; None if each row is a period."""
        if groups is None:
            return None
        _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        return cls(codes, sizes) if sizes.size < codes.size else None

    @property
    def mean_size(self) -> float:
        """The mean number of rows in a period."""
        return self.codes.size / self.sizes.size

    @property
    def effective_count(self) -> float:
        """The number of equal periods that they amount to, ``n**2 / sum(sizes**2)``."""
        return self.codes.size**2 / float(np.square(self.sizes, dtype=float).sum())


class MissSeries(NamedTuple):
    """Four series in time order: the misses at each probe level, then the coarse ranks."""

    #: Block sums, centred, and of variance 1 if the periods are independent; (4, blocks)
    blocks: Floats
    #: The lag-one correlation of the periods' coarse ranks.
    lag_one: float
    #: The design effect that each series would have if the periods were independent; (4,)
    within: Floats


def _misses_and_ranks(scores: Floats, quantiles: Floats) -> NDArray[np.uint8]:
    """Return each row's values in the four series, of shape (4, n).

    `quantiles` are the scores at the probe levels, followed by those at `_RANK_LEVELS`.
    """
    probes = quantiles.size - _RANK_LEVELS.size
    values = np.empty((probes + 1, scores.size), dtype=np.uint8)
    for start in range(0, scores.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        above = (scores[part] > quantiles[:, None]).view(np.uint8)
        values[:-1, part] = above[:probes]
        above[probes:].sum(axis=0, dtype=np.uint8, out=values[-1, part])
    return values


def _standard_blocks(series: NDArray[np.uint8] | Floats, variances: Floats) -> Floats:
    """Return `series`, of shape (4, periods), as standardized block sums."""
    n = series.shape[1]
    length = max(n // _MOST_BLOCKS, 1)
    sums = series[:, n % length :].reshape(len(series), -1, length).sum(axis=2, dtype=float)
    sums -= sums.sum(axis=1, keepdims=True) / sums.shape[1]
    return sums / np.sqrt(length * variances + _TINY)[:, None]


def _series_of_rows(values: NDArray[np.uint8]) -> MissSeries:
    """Return the series of single rows. Ranks are below 16, so bytes hold all squares."""
    n = values.shape[1]
    variances = np.square(values).sum(axis=1) / n - (values.sum(axis=1) / n) ** 2
    steps = values[-1, 1:] - values[-1, :-1]  # a step down wraps, but its square is right
    lag_one = von_neumann_correlation(np.square(steps).sum() / (n - 1), variances[-1])
    return MissSeries(_standard_blocks(values, variances), lag_one, np.ones(len(values)))


def _series_of_periods(values: NDArray[np.uint8], periods: Periods) -> MissSeries:
    """Return the series of each period's sums, less what its size leads one to expect."""
    n, sizes = values.shape[1], periods.sizes
    sums = np.array([np.bincount(periods.codes, row) for row in values])
    means = sums.sum(axis=1) / n
    # A large period pulls the mean towards itself, so as in a jackknife it is compared
    # with the mean of the others.
    series = (sums - np.outer(means, sizes)) * (1 - 1 / sizes.size) / (1 - sizes / n)
    variances = np.square(series).mean(axis=1)
    independent = np.square(values).sum(axis=1) - n * means**2
    within = (variances * sizes.size + _TINY) / (independent + _TINY)
    lag_one = von_neumann_correlation(np.square(np.diff(series[-1])).mean(), variances[-1])
    return MissSeries(_standard_blocks(series, variances), lag_one, within)


def miss_series(scores: Floats, level: float, periods: Periods | None) -> MissSeries:
    """Return the series of scores, of shape (n,), in time order or else in `periods`."""
    units = scores.size / _INITIAL_EFFECT
    if periods is None:
        levels = np.concatenate([probe_levels(level, units), _RANK_LEVELS])
        quantiles = approximate_quantiles(scores, levels)
        return _series_of_rows(_misses_and_ranks(scores, quantiles))
    units = min(units, periods.effective_count)
    levels = np.concatenate([probe_levels(level, units), _RANK_LEVELS])
    quantiles = np.quantile(scores, levels, method="lower")  # whatever the rows' order
    return _series_of_periods(_misses_and_ranks(scores, quantiles), periods)


class _SerialEffect(NamedTuple):
    """The design effect across periods; without groups each row is a period."""

    quantiles: Floats  #: its `QUANTILES`, the largest over series and bands; (24,)
    unfinished_season: float  #: what a season that ends in mid-cycle adds to them
    low: float  #: the lower confidence limit, for the misses at the level itself
    estimate: float  #: the posterior median for those misses, with their season
    drifts: bool
    is_seasonal: bool


def _median(quantiles: Floats) -> float:
    """Return the median of a design effect, from its `QUANTILES` in rising order."""
    middle = quantiles.size // 2
    return float(quantiles[middle - 1] + quantiles[middle]) / 2


def _serial_effect(series: MissSeries) -> _SerialEffect:
    """Remove a season if there is one, and fit what is left in both frequency bands."""
    coefficients = cosine_coefficients(series.blocks)
    periodograms = coefficients**2
    spectra, freedom, unfinished = periodograms, np.ones(TERMS), np.zeros(len(periodograms))
    if season := find_season(coefficients):
        spectra, freedom, unfinished = season.spectra, season.freedom, season.unfinished
    wide, narrow = (whittle_posterior(spectra, band, freedom) for band in (_WIDE, _NARROW))
    quantiles = np.maximum(wide.quantiles(QUANTILES), narrow.quantiles(QUANTILES)).max(0)

    low, median = wide.effects[0, wide.cumulative[0, :-1].searchsorted([LOWER_TAIL, 0.5])]
    # The grid of spectra leaves out the sampling error of their common scale.
    low *= variance_ratios(min(TERMS, periodograms.shape[1]), LOWER_TAIL)

    drifts = (
        wide.unit_root[-1] > _UNIT_ROOT_CHANCE
        or has_level_shift(series.blocks[-1])
        or (season is not None and season.cycles < _CYCLES_TO_BE_SURE)
    )
    # Where the scores hardly depend, a fast season would change nothing.
    has_fast_season = _median(quantiles) > _SEASONAL_NOISE and has_peak(periodograms[-1])
    return _SerialEffect(
        quantiles=quantiles,
        unfinished_season=float(unfinished.max()),
        low=float(low),
        estimate=float(median + unfinished[0]),
        drifts=bool(drifts),
        is_seasonal=has_fast_season or season is not None,
    )


def _hidden_cycles(serial: _SerialEffect, ar1_effect: float, n: float) -> float:
    """Return what to add to the serial effect for cycles longer than the window.

    A visible season hints at a longer one. So does slow movement beyond the `ar1_effect`
    that the lag-one correlation explains. `n` is the effective sample size that
    independent periods would have.
    """
    if serial.is_seasonal:
        explained, most = _SEASONAL_NOISE, n / _SEASONAL_ROWS
    else:
        explained, most = _STEADY_NOISE * ar1_effect, n / _STEADY_ROWS
    return min(max(_HIDDEN_PER_SEEN * (_median(serial.quantiles) - explained), 0), most)


def _with_sampling_error(effects: Floats, periods: Periods, power: float) -> Floats:
    """Spread quantiles by this `power` of the error of a variance between periods."""
    errors = variance_ratios(max(periods.effective_count - 1, 1), QUANTILES) ** power
    return np.quantile(np.outer(effects, errors), QUANTILES)


def _subject_effect(within: float, periods: Periods) -> float:
    """Return the allowance for subjects, such as shops, whose errors outlast the panel.

    Over T periods it is ``correlation * (T - 1)``, as for clusters, and fades once T is
    large. Such errors are alike in every period, so no spectrum shows them. What may show
    is that periods differ less than independent rows would make them: `within` is under 1.
    """
    count = periods.sizes.size
    correlation = max(_SUBJECT_CORRELATION, 1 - within)
    return correlation * (count - 1) / (1 + (count / _SHORT_PANEL) ** 2)


def _with_panel_allowances(
    effects: Floats, periods: Periods, *, within: float, across: float
) -> Floats:
    """Return the quantiles `effects` with the three allowances that a panel needs.

    `within` and `across` are the design effects within and across periods. The first
    allowance is for a common shock that persists longer than it seems to. All three
    vanish as the periods shrink to one row each.
    """
    grouped = 1 - periods.sizes.size / periods.codes.size
    shock = max(within - 1, 0) * across * _PERIODS_TO_DOUBLE / periods.effective_count
    effects = _with_sampling_error(effects + shock, periods, power=grouped)
    return effects + grouped * _subject_effect(within, periods)


def _capped(effects: Floats, certain: float, n: int) -> Floats:
    """Keep `effects` between 1 and ``n / _FEWEST_ROWS``, unless more is `certain`."""
    return np.maximum(np.minimum(effects, max(certain, n / _FEWEST_ROWS)), 1)


class SeriesEstimate(NamedTuple):
    """The design effect of a series, and what speaks against trusting it."""

    effect: DesignEffect
    drifts: bool
    effective_size: float  #: the rows over the median of `uncapped`
    uncapped: Floats  #: the quantiles of the effect before `_capped`; (24,)
    certain: float  #: the effect that the lag-one correlation shows, which is never capped

    def planned_for(self, n: int) -> Floats:
        """Return the quantiles to plan on, for `n` new rows of the same sort."""
        return _capped(PLANNING_MARGIN * self.uncapped, PLANNING_MARGIN * self.certain, n)


def series_design_effect(
    scores: Floats,
    level: float,
    at_least: Floats | float = 1.0,
    *,
    periods: Periods | None = None,
) -> SeriesEstimate:
    """Estimate the design effect of the share of scores under their `level` quantile.

    It is the effect within periods times the effect across them, with allowances.

    Parameters
    ----------
    scores : ndarray of shape (n,)
        In time order, unless `periods` are given.
    level : float
        The confidence level.
    at_least : ndarray of shape (24,) or float
        Quantiles from another estimate, which the result also respects.
    periods : Periods, optional
        Three or more.
    """
    n = scores.size
    series = miss_series(scores, level, periods)
    serial = _serial_effect(series)
    count = n if periods is None else periods.sizes.size
    ar1_effect = max(ar1_variance_inflation(series.lag_one, at_most=count), 1)
    # Ranks share more of a period's shock than misses do, so they only tell of time.
    within = float(series.within[:-1].max())

    hidden = _hidden_cycles(serial, ar1_effect, n / max(within, 1))
    effects = within * (serial.quantiles + hidden + serial.unfinished_season)
    if periods is not None:
        across = _median(serial.quantiles)
        effects = _with_panel_allowances(effects, periods, within=within, across=across)
    effects = np.maximum(effects, at_least)
    # A season makes neighbours alike without lowering the effective sample size.
    certain = min(within * (1 if serial.is_seasonal else ar1_effect), n)

    estimate, low = (
        min(max(float(series.within[0]) * each, 1.0), float(n))
        for each in (serial.estimate, serial.low)
    )
    return SeriesEstimate(
        effect=DesignEffect(estimate, low, _capped(effects, certain, n)),
        drifts=serial.drifts,
        effective_size=max(n / _median(effects), 1),
        uncapped=effects,
        certain=certain,
    )
