"""The working model of a table: from each row's true value to a score, and back.

A row's *level* comes from its series' recent values. `_centre` and `_families` turn a true
value into a residual, and `_scale` turns that into a score. The form of each part and the
constants are heuristics, which benchmarks/forecast_tables/ablation.py measures.
"""

from typing import NamedTuple

import numpy as np

from .._storage._codec import stored
from .._types import Floats, Ints, Mask
from ..scores._ties import draw_between, even_draws
from ._centre import Levels, MeanRegression, fit_means
from ._families import (
    Centres,
    Errors,
    Family,
    NegativeBinomial,
    mean_sizes,
    residuals_of,
    values_of,
)
from ._held_out import HeldOut, Means
from ._layout import ForecastRows, Origins, means_by
from ._pooled_scale import Residuals
from ._scale import RowScale, Scale, fit_scale
from ._seasons import Seasons
from ._steps import StepRule

#: A series' level forgets half of what it knew in this many periods, or a longer horizon.
_LEVEL_HALF_LIFE = 12.0
#: A series of zeros counts this many values that are not zero, as Jeffreys' prior does.
_PSEUDO_COUNT = 0.5
#: Such a value has this quantile of the other series' sizes.
_SMALL_SIZE = 0.1
#: A far tail of a working distribution rests on no data. So no value is over this many
#: times the largest of the history, which itself is passed by one like row in n + 1.
_CEILING = 3
#: The mean size of a standard normal residual.
_NORMAL_SIZE = np.sqrt(2 / np.pi)
#: A share of values that is under this is rounding error.
_NO_SHARE = 1e-9


@stored("row models")
class RowModels(NamedTuple):
    """The working models of some rows."""

    family: Family
    centres: Centres
    scale: RowScale
    ceilings: Floats  #: (rows,)

    def take(self, rows: Ints | Mask | slice) -> "RowModels":
        """Return the models of some of the rows."""
        centres, scale = self.centres.take(rows), self.scale.take(rows)
        return RowModels(self.family, centres, scale, self.ceilings[rows])

    def scores(self, y: Floats) -> Floats:
        """Return the score of each true value; of a tie, that which is nearest to 0."""
        return self.scale.scores(np.clip(0, *residuals_of(self.family, self.centres, y)))

    def values(self, scores: Floats) -> Floats:
        """Return the true value at each row's score, or at one score for all rows."""
        values = values_of(self.family, self.centres, self.scale.residuals(scores))
        return np.minimum(values, self.ceilings)


def around_forecasts(rows: ForecastRows) -> Centres:
    """Return the centres of the family `Errors`, which reads only the forecasts."""
    return Centres(rows.forecast, rows.forecast, rows.forecast)


def mean_forecasts(rows: ForecastRows, codes: Ints, count: int = 0) -> Floats:
    """Return the mean |forecast| for one period, of each code and of at least `count`."""
    return means_by(codes, np.abs(rows.forecast) / rows.periods, count)


def _least_scales(family: Family, centres: Centres, targets: Centres) -> Floats:
    """Return the scales at which the `centres` reach the `targets`, of shape (rows,).

    That is the usual scale, plus half of the distance between the two in residuals.
    """
    values = (
        np.rint(targets.point) if isinstance(family, NegativeBinomial) else targets.point
    )
    seen, own = (np.clip(0, *family.residuals(each, values)) for each in (centres, targets))
    return _NORMAL_SIZE + np.abs(seen - own) / 2


@stored("forecast model")
class ForecastModel(NamedTuple):
    """The model for the next cutoff. Arrays by series end with an entry for new ones."""

    seasons: Seasons
    sizes: Floats  #: (series + 1,) the `mean_forecasts`
    levels: Levels  #: (series + 1,) the mean of a new series is the least that it gets
    family: Family
    means: MeanRegression | None  #: None for `Errors`
    scale: Scale
    ceiling: float  #: on the values of rows like the history's; `Errors` has none

    def of(self, rows: ForecastRows, positions: Ints) -> RowModels:
        """Return the models of new rows; `positions` has each series' code, or -1.

        A new series takes its level from its forecasts. So does one that was all zeros and
        is now forecast to start, unless the regression for the means sees to that.
        """
        own = mean_forecasts(rows, rows.series, positions.size)
        before = self.levels.take(positions)
        if self.means is None:
            was_zero = (self.sizes[positions] == 0) & (before.doubt == 1)
            positions = np.where(
                was_zero & (own > _SMALL_SIZE * before.mean), -1, positions
            )
        levels, is_new = self.levels.take(positions), positions < 0
        levels.mean[is_new] = np.maximum(levels.mean, own)[is_new]
        levels, seasons = levels.take(rows.series), self.seasons.indicators(rows.clock)
        centres = around_forecasts(rows)
        scale = self.scale.of(rows, levels.mean, seasons, positions)
        if self.means is not None:
            usual = np.where(is_new, own, self.sizes[positions])
            belief = self.means.belief(rows, levels, usual)
            centres = self.means.centres(rows, levels, seasons, belief)
            # On a day unlike its others, a series that was calm need not be so. And the
            # forecast may be right, or as far out as forecasts usually are.
            odd = np.flatnonzero(belief)
            noisy = rows._replace(forecast=rows.forecast * self.means.noise(belief)).take(
                odd
            )
            targets = self.means.centres(
                noisy, levels.take(odd), seasons, np.sign(belief[odd])
            )
            least = _least_scales(self.family, centres.take(odd), targets)
            least *= np.minimum(2 * np.abs(belief[odd]), 1)
            scale.scale[odd] = np.maximum(scale.scale[odd], least)
        ceilings = self.ceiling * np.rint(self.scale.growth(rows))
        return RowModels(self.family, centres, scale, ceilings)


def _steady_draws(keys: Floats, origins: Ints) -> Floats:
    """Return `even_draws` whose start is no hash of a fitted value: rounding moves it."""
    return even_draws(np.vstack([np.ones(origins.size), keys]), origins)


class HeldOutResiduals(NamedTuple):
    """The residuals of a history's rows, and their scales, each made without its row."""

    lowest: Floats  #: (rows,) under `highest` only for a tie
    highest: Floats  #: (rows,)
    scale: RowScale
    origin_levels: Floats  #: (origins,) how large each origin's were, over the usual

    def scores(self, rows: Mask | slice, origins: Ints) -> Floats:
        """Return the scores of some rows, with ties broken evenly within their origins."""
        lowest, scale = self.lowest[rows], self.scale.take(rows)
        residuals = self.highest[rows].copy()
        if (tied := lowest < residuals).any():
            ties = lowest[tied], residuals[tied], scale.scale[tied], origins[tied]
            residuals[tied] = draw_between(*ties, _steady_draws)
        return scale.scores(residuals)


def _shrunk(means: Means, shares: Floats, small: float) -> Levels:
    """Return the levels of these mean sizes, and shares of values that are not zero.

    Zeros add a pseudo-observation, of the series' own size or else of a `small` one.
    """
    count = np.maximum(means.sizes, 1)
    size = np.full(count.size, small)
    np.divide(means.values, shares, out=size, where=(shares > 0) & (means.values > 0))
    return Levels(
        mean=means.values + size * (1 - shares) * _PSEUDO_COUNT / count,
        share=(shares * count + _PSEUDO_COUNT) / (count + 2 * _PSEUDO_COUNT),
        doubt=1 / (1 + shares * means.sizes),
    )


def _fit_levels(
    rows: ForecastRows, held_out: HeldOut, kind: type[Family], sizes: Floats
) -> tuple[Levels, Levels]:
    """Return the held-out level of each row, and the latest of each of (series + 1,).

    A count's level is that of its true values. Other series may differ in size by any
    factor, so their forecasts help to tell it.
    """
    values = np.abs(rows.y)
    if kind is not NegativeBinomial:
        values = (values + np.abs(rows.forecast)) / 2
    half_life = max(_LEVEL_HALF_LIFE, held_out.horizon)
    then, now = held_out.means(values / rows.periods, half_life)
    is_nonzero = values > 0 if kind is Errors else rows.y > 0
    shares = [np.ones(each.values.size) for each in (then, now)]
    if not is_nonzero.all():
        found = held_out.means(is_nonzero.astype(float), half_life)
        shares = [each.values.clip(max=1) * (each.values > _NO_SHARE) for each in found]
    active = shares[1] > 0
    nonzero_sizes = now.values[active] / shares[1][active] if active.any() else values.max()
    small = float(np.quantile(nonzero_sizes, _SMALL_SIZE, method="lower"))
    past, latest = _shrunk(then, shares[0], small), _shrunk(now, shares[1], small)
    # A row with nothing to learn from is treated as that of a new series is.
    least, typical, alone = latest.mean.min(), np.median(latest.share), past.mean == 0
    alone |= then.sizes == 0
    past.mean[alone] = np.maximum(mean_forecasts(rows, held_out.group)[alone], least)
    past.share[alone] = typical
    table = np.array([np.maximum(sizes, least), np.full(sizes.size, typical), sizes == 0])
    table[:, held_out.series] = latest
    return past.take(held_out.group), Levels(*table)


def fit_model(
    rows: ForecastRows,
    origins: Origins,
    rule: StepRule,
    kind: type[Family],
    *,
    sizes: Floats,
    flawless: Floats,
) -> tuple[ForecastModel, HeldOutResiduals]:
    """Fit the model to the known rows of a history; the last two are as for `fit_scale`."""
    held_out, seasons = HeldOut(rows), Seasons.learned_from(rows, rule)
    indicators = seasons.indicators(rows.clock)
    levels, latest = _fit_levels(rows, held_out, kind, sizes)
    family: Family
    means, family, centres = None, Errors(), around_forecasts(rows)
    if kind is not Errors:
        is_count = kind is NegativeBinomial
        means, family, centres = fit_means(
            rows, levels, indicators, sizes, is_count=is_count
        )
    lowest, highest = residuals_of(family, centres, rows.y)
    signs, mean_size = 1.0 * (lowest > 0) - (highest < 0), mean_sizes(lowest, highest)
    residuals = Residuals(rows, levels.mean, indicators, signs, mean_size, kind is Errors)
    fitted = fit_scale(residuals, held_out, origins, sizes, flawless)
    ceiling = np.inf if kind is Errors else _CEILING * float(rows.y.max())
    model = ForecastModel(seasons, sizes, latest, family, means, fitted.scale, ceiling)
    return model, HeldOutResiduals(lowest, highest, fitted.held_out, fitted.origin_levels)
