"""The known rows of a history as held-out scores, and the bounds that they give.

A *threshold* is the largest score that is covered on one side. Each side starts from its
own quantile of the scores. One *margin* is then added to both, which `_next_cutoffs`
chooses so that the guarantee is kept.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import constants

from .._stats._design_effect import midpoints
from .._storage._codec import stored
from .._types import Floats, Ints, Mask
from ..assumptions._rank_laws import CoverageGoal, make_goal
from ..scores._interval_rule import outward_scores, uncrossed
from ..scores._support import Support
from ._absurd import absurd_rows
from ._centre import choose_family
from ._families import Errors
from ._layout import POOLED_ROWS, ForecastRows, Origins, find_origins, means_by
from ._model import (
    ForecastModel,
    HeldOutResiduals,
    RowModels,
    around_forecasts,
    fit_model,
    mean_forecasts,
)
from ._next_cutoffs import NextWindowLaw, PastWindows, drift_variance, fit_windows
from ._scale import RowScale
from ._steps import StepRule
from ._table import TableSettings

#: A series' older cutoffs are forgotten, beyond both this many and this many windows.
_CUTOFFS_KEPT, _WINDOWS_KEPT = 400, 8
#: An error under this share of the forecast is rounding.
ROUNDING = 1e-9
#: Steps are extrapolated by this share of the last one seen, or by this many if that is
#: more: a long weekend may have two holidays.
_EXTRA_SHARE, _EXTRA_STEPS = 0.5, 2
#: Separate tails move the origins by this many times the jackknife's distance. A bias that
#: lasts makes few origins look more alike than they are.
_CENTRE_ALLOWANCE = 2
#: A distribution has at least this many scores, which meet this many factors. These are
#: from the shift that is fitted for this goal.
_FEWEST_DRAWS, _FACTORS = 2000, 40
_DISTRIBUTION_GOAL = make_goal(0.9, "marginal", 0.1)
#: An origin's centre is its mean, with the scores winsorised at these quantiles.
_WINSORISED = 0.05, 0.95


def furthest_step(last_seen: Ints | int) -> Ints:
    """Return the last step that errors are extrapolated to; 0 if none has been seen."""
    extra = np.maximum(_EXTRA_SHARE * last_seen, _EXTRA_STEPS).astype(np.intp)
    return np.where(last_seen, last_seen + extra, 0)


class Thresholds(NamedTuple):
    """The thresholds for one goal, and what their law of coverage is made from."""

    values: Floats  #: (2,) below and above; in format 3, (2, classes + 1)
    windows: PastWindows | None = None  #: None if all is covered for certain
    margin: float = 0.0

    def law(self) -> NextWindowLaw:
        """Return the law of the next window's coverage."""
        if self.windows is None:
            return NextWindowLaw(values=np.ones(1), chances=np.ones(1))
        return self.windows.law(self.margin)


class Scores(Protocol):
    """The scores of a history, in any format."""

    @property
    def settings(self) -> TableSettings: ...
    @property
    def origins(self) -> Origins: ...
    @property
    def scores(self) -> Floats: ...


def origins_needed(history: Scores, goal: CoverageGoal) -> int | None:
    """Return how many origins like these the goal needs, if these are too few.

    Two are needed to show how origins differ. The worst of n is exceeded with a chance
    of 1 / (n + 1), and under "pac" Student's t is trusted to reach from there to the
    square of that chance. Besides, a tail that may miss a share a of the rows needs
    1 / a - 1 scores, as in split conformal prediction.
    """
    needed, tails = 2, history.settings.tails
    if goal.guarantee == "pac":
        needed = max(needed, math.ceil(goal.risk**-0.5 - 1 - 1e-9))
    if history.scores.size:
        share = 1 if isinstance(tails, str) else min(tails, 1 - tails)
        scores = math.ceil(1 / (share * (1 - goal.level)) - 1 - 1e-9)
        needed = max(needed, math.ceil(scores * history.origins.size / history.scores.size))
    return needed if needed > history.origins.size else None


def with_margin(
    quantiles: Floats, windows: PastWindows, goal: CoverageGoal, tails: str | float
) -> Thresholds:
    """Return the thresholds: the `quantiles`, and the margin that keeps the guarantee."""
    margin = windows.lowest_margin(goal)
    # A threshold on absolute scores is never negative, so exact forecasts are covered.
    floor = 0 if tails == "symmetric" else -np.inf
    return Thresholds(np.maximum(quantiles + margin, floor), windows, margin)


@stored("calibrated history")
class ScoredHistory(NamedTuple):
    """What is kept of a history. Arrays by series end with an entry for new ones.

    The scores are those of all known rows, or if these are many, of some whole series.
    """

    settings: TableSettings
    steps: Ints  #: (steps,) those at which a true value is known
    origins: Origins
    sizes: Floats  #: (series + 1,) the `mean_forecasts`; NaN without a known row
    scores: Floats  #: (scores,) signed
    score_origins: Ints  #: (scores,)
    model: ForecastModel | None = None  #: None if no forecast has had an error
    support: Support = Support()
    #: The last time with a true value, and the usual gap between origins, as instants.
    latest: float = 0.0
    spacing: float = math.inf
    drift: float = 0.0  #: see `drift_variance`

    def _recentred(self, *, follows_bias: bool, is_pac: bool) -> Floats:
        """Return the scores, with each origin's centre moved further from that of all.

        Separate tails follow the history's bias, in which the next origin had no part. So
        a past one is moved to where it would lie had it been left out: by 1 / (n - 1) of
        its distance, as in the jackknife of a mean. "pac" moves it under any tails, since
        a few origins seldom show how far all series can be off together.
        """
        share = is_pac / (self.origins.size - 1)
        if follows_bias:  # origins that overlap almost wholly still show a little
            share += _CENTRE_ALLOWANCE / max(self.origins.effective_size - 1, 0.5)
        if not share:
            return self.scores
        z, origins = np.sinh(self.scores), self.score_origins
        centres = means_by(origins, z.clip(*np.quantile(z, _WINSORISED)))[origins]
        return np.arcsinh(z + share * (centres - centres.mean()))

    def _windows(self, scores: Floats, goal: CoverageGoal, window: int) -> PastWindows:
        assert self.model is not None
        return fit_windows(
            scores,
            self.score_origins,
            self.origins,
            goal,
            window=window,
            steps=self.steps.size,
            correlation=self.model.scale.pooled.correlation,
        )

    def thresholds(self, goal: CoverageGoal) -> Thresholds:
        """Return the thresholds for the goal; infinite if the history is too short."""
        values, tails = np.full(2, np.inf), self.settings.tails
        if origins_needed(self, goal):
            return Thresholds(values)
        follows_bias = not isinstance(tails, str) and goal.guarantee != "nominal"
        scores = self._recentred(follows_bias=follows_bias, is_pac=goal.guarantee == "pac")
        excess = np.full(scores.size, -np.inf)
        for sides, outward, level in outward_scores(scores, tails, goal.level):
            values[sides] = quantile = np.quantile(outward, level, method="higher")
            excess = np.maximum(excess, outward - quantile)
        if self.model is None:
            return Thresholds(values)
        windows = self._windows(excess, goal, self.settings.window)
        return with_margin(values, windows, goal, tails)

    def distribution_scores(self) -> Floats:
        """Return scores whose empirical distribution is that of the next origin's.

        As in the law of coverage, each past score's distance from the median is multiplied
        by factors from the random shift. Few scores are repeated, to meet many factors.
        """
        z = np.sort(np.sinh(self._recentred(follows_bias=True, is_pac=False)))
        if self.model is None:
            return z
        median = np.median(z)
        sizes = np.arcsinh(np.abs(np.sinh(self.scores) - median))
        windows = self._windows(sizes, _DISTRIBUTION_GOAL, window=1)
        z = z.repeat(math.ceil(_FEWEST_DRAWS / z.size))
        # The multiples of the golden ratio spread the factors evenly along the scores.
        which = (np.arange(z.size) * constants.golden % 1 * _FACTORS).astype(np.intp)
        factors = np.exp(windows.shifts(midpoints(_FACTORS)))
        return np.arcsinh(median + (z - median) * factors[which])

    def unsupported(self, rows: ForecastRows, positions: Ints) -> Mask:
        """Return the rows that the history says nothing of; `positions` as in `bounds`."""
        beyond = rows.step > furthest_step(int(self.steps.max(initial=0)))
        if self.model is None:  # only a series that goes on as it was stays without errors
            sizes = self.sizes[positions][rows.series]
            beyond |= np.isnan(sizes) | ((sizes == 0) & (rows.forecast != 0))
        return beyond

    def row_models(self, rows: ForecastRows, positions: Ints) -> RowModels:
        """Return the working models of new rows; `positions` as in `bounds`."""
        if (missing := np.isnan(rows.forecast)).any():  # they must not move the others
            known, count = rows.take(~missing), positions.size
            usual = mean_forecasts(known, known.series, count)[rows.series] * rows.periods
            rows = rows._replace(forecast=np.where(missing, usual, rows.forecast))
        if self.model is None:
            ones = np.ones(rows.y.size)
            return RowModels(
                Errors(), around_forecasts(rows), RowScale(0 * ones, ones), np.inf * ones
            )
        return self.model.of(rows, np.where(np.isnan(self.sizes[positions]), -1, positions))

    def _drift_margins(
        self, rows: ForecastRows, thresholds: Thresholds, goal: CoverageGoal
    ) -> Floats | float:
        """Return what to add for a window's later cutoffs, if there is no new fit."""
        if thresholds.windows is None or self.settings.window == 1:
            return 0.0
        passed = (rows.clock.instants - self.latest) / self.spacing
        passed = np.rint(passed).clip(0, self.settings.window - 1)
        counts, which = np.unique(passed, return_inverse=True)
        drifted = (thresholds.windows.drifted(count * self.drift) for count in counts)
        margins = np.array([each.lowest_margin(goal) for each in drifted])
        return np.maximum(margins - thresholds.margin, 0)[which][rows.cutoff]

    def bounds(
        self, rows: ForecastRows, positions: Ints, goals: Sequence[CoverageGoal]
    ) -> Floats:
        """Return the lower and upper bounds, of shape (2, goals, rows).

        For each series of `rows`, `positions` has its code in the history, or -1.
        """
        models = self.row_models(rows, positions)
        slack = ROUNDING * np.abs(rows.forecast) * isinstance(models.family, Errors)
        has_floor = self.support.is_nonnegative and not isinstance(models.family, Errors)
        supported = ~self.unsupported(rows, positions)
        bounds = np.empty((2, len(goals), rows.y.size))
        bounds[0], bounds[1] = -np.inf, np.inf
        for i, goal in enumerate(goals):
            thresholds = self.thresholds(goal)
            extra = self._drift_margins(rows, thresholds, goal)
            for j, side in enumerate((-1, 1)):
                if np.isfinite(thresholds.values[j]):
                    values = models.values(side * (thresholds.values[j] + extra))
                    if has_floor:
                        values = np.maximum(values, 0)
                    np.copyto(bounds[j, i], values + side * slack, where=supported)
        return uncrossed(bounds)


class ScoredRows(NamedTuple):
    """The rows of a history that were scored."""

    rows: ForecastRows
    residuals: HeldOutResiduals | None  #: None if no forecast has had an error
    absurd: ForecastRows  #: these taught the model nothing, and are not among the `rows`


def recent_rows(rows: ForecastRows, settings: TableSettings) -> ForecastRows:
    """Return the rows of each series' paths that are not yet forgotten."""
    paths, most = rows.paths(), max(_CUTOFFS_KEPT, _WINDOWS_KEPT * settings.window)
    owner = rows.series[paths.firsts]
    age = np.cumsum(np.bincount(owner))[owner] - np.arange(owner.size)
    return rows.where(np.repeat(age <= most, paths.lengths))


def _is_error(rows: ForecastRows) -> Mask:
    return np.abs(rows.y - rows.forecast) > ROUNDING * np.abs(rows.forecast)


def _with_model(
    scored: ScoredRows,
    settings: TableSettings,
    rule: StepRule,
    *,
    steps: Ints,
    known_sizes: Floats,
) -> tuple[ScoredHistory, ScoredRows]:
    """Fit the working model to rows that have some errors, and score them.

    `steps` and `known_sizes` become the history's `steps` and `sizes`.
    """
    rows, sizes = scored.rows, np.nan_to_num(known_sizes)
    has_errors = np.bincount(rows.series, _is_error(rows), sizes.size) > 0
    path_counts = np.bincount(rows.series[rows.paths().firsts], minlength=sizes.size)
    erring = rows.where(has_errors[rows.series])
    support = Support.infer(erring.y, erring.forecast)
    is_count = not np.any(rows.y % 1)
    is_nonnegative = support.is_nonnegative or (is_count and bool(rows.y.min() >= 0))
    support = support._replace(is_count=is_count)
    if (kind := choose_family(erring.y, support)) is Errors:
        # What was certain is always covered, and would hide the misses of the rest.
        rows = erring.where(_is_error(erring) | ~np.isin(erring.y, support.masses))
    origins = find_origins(rows)
    flawless = path_counts * ~has_errors / origins.overlap
    model, residuals = fit_model(rows, origins, rule, kind, sizes=sizes, flawless=flawless)
    starts = rows.clock.instants[origins.cutoffs]
    some = rows.subsample(sizes, POOLED_ROWS)
    score_origins = origins.of(rows)[some]
    scores = residuals.scores(some, score_origins)
    history = ScoredHistory(
        settings,
        steps=steps,
        origins=origins,
        sizes=known_sizes,
        scores=scores,
        score_origins=score_origins,
        model=model,
        support=Support(is_count=is_count, is_nonnegative=is_nonnegative),
        latest=float(rows.clock.instants[rows.time.max()]),
        spacing=float(np.median(np.diff(starts))) if starts.size > 1 else math.inf,
        drift=drift_variance(residuals.origin_levels, settings.window),
    )
    # An absurd row may come again, so it still counts as the miss that it would be today.
    absurd = scored.absurd
    if absurd.y.size:
        absurd = absurd.take(np.isin(absurd.series, rows.series[some]))
    if absurd.y.size:
        models = history.row_models(absurd, np.arange(absurd.series.max() + 1))
        scores = np.append(scores, models.scores(absurd.y))
        score_origins = np.append(score_origins, origins.of(absurd).clip(min=0))
    history = history._replace(scores=scores, score_origins=score_origins)
    return history, scored._replace(rows=rows, residuals=residuals)


def score_history(
    rows: ForecastRows, settings: TableSettings, rule: StepRule, *, series_count: int
) -> tuple[ScoredHistory, ScoredRows]:
    """Score the `rows`, which all have a forecast and a true value; there may be none."""
    rows = recent_rows(rows, settings)
    steps, is_error = np.flatnonzero(np.bincount(rows.step)), _is_error(rows)
    is_absurd = absurd_rows(rows) if is_error.any() else is_error
    if not (is_error & ~is_absurd).any():  # nothing would be left to learn from
        is_absurd = np.zeros_like(is_absurd)
    absurd, rows = rows.take(is_absurd), rows.where(~is_absurd)
    scored = ScoredRows(rows, None, absurd)
    sizes = mean_forecasts(rows, rows.series, series_count + 1)
    sizes[np.bincount(rows.series, minlength=sizes.size) == 0] = np.nan
    if is_error.any():
        return _with_model(scored, settings, rule, steps=steps, known_sizes=sizes)
    origins = find_origins(rows)
    history = ScoredHistory(
        settings, steps, origins, sizes, np.zeros(rows.y.size), origins.of(rows)
    )
    return history, scored


def replayed_bounds(
    rows: ForecastRows,
    settings: TableSettings,
    rule: StepRule,
    goals: Sequence[CoverageGoal],
    cutoffs: Ints,
) -> tuple[Floats, ScoredHistory]:
    """Return the bounds of a new fit at each of the `cutoffs`, and the last of those fits.

    Each fit has the true values up to its cutoff. The bounds have shape (2, goals, rows),
    and are NaN for the rows of other cutoffs.
    """
    known, count = ~np.isnan(rows.y + rows.forecast), int(rows.series.max()) + 1
    bounds = np.full((2, len(goals), rows.y.size), np.nan)
    for cutoff in cutoffs:
        past, issued = rows.take(known & (rows.time <= cutoff)), rows.cutoff == cutoff
        history, _ = score_history(past, settings, rule, series_count=count)
        bounds[..., issued] = history.bounds(rows.take(issued), np.arange(count), goals)
    return bounds, history
