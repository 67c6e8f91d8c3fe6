"""A plain summary of how a history's held-out scores fare against its own thresholds.

It is made in `fit`, since the history is not stored. Its keys are those of a report's JSON,
so they stay as they are; "rounds" there are forecast origins.
"""

from collections.abc import Callable
from typing import Literal, NotRequired, TypedDict

import numpy as np

from .._data._time import format_label
from .._stats._design_effect import design_effect
from .._stats._miss_rate import binomial_p_value, bonferroni
from .._types import Floats, Ints, Mask
from ..online._monitor import ALARM_LEVEL
from ..theory._law import chance_below
from ._layout import ForecastRows, find_runs, means_by
from ._scored import ScoredHistory, ScoredRows, Thresholds, origins_needed
from ._table import LongTable

#: A series' latest errors have jumped if their scores lie this far beyond the thresholds,
#: on average. The errors are then about three times as large as the bounds allow.
_JUMP = 1.1
#: At most this many flagged series are listed.
_MOST_LISTED = 100
#: Series are put in this many classes by size.
_SIZE_CLASSES = 5


Reason = Literal["misses often", "errors jumped", "absurd value"]


class GroupCoverage(TypedDict):
    """The held-out coverage of the past forecasts of one step, origin or size."""

    label: str
    rows: int
    coverage: float


class FlaggedCoverage(GroupCoverage):
    """The held-out coverage of a series that needs attention."""

    missed_above: int
    missed_below: int
    reason: Reason


class TableSummary(TypedDict):
    """What was asked, what to expect, and how the past forecasts were covered."""

    model: str
    sum_by: list[str] | None
    confidence_level: float
    guarantee: str
    risk: float
    window: int
    series_count: int
    rows: int
    waiting: int  #: rows without a true value
    flawless: int  #: series that have had no error
    rounds: int  #: forecast origins: cutoffs with no series in common count as one
    independent_rounds: float  #: their effective sample size
    rounds_needed: int | None  #: if there are too few; the lists are then empty
    mean_coverage: float
    coverage_low: float  #: the 5% quantile of the law of coverage
    coverage_high: float  #: its 95% quantile
    chance_short: float  #: that coverage is under the level
    coverage: float | None
    missed_above: float  #: the share of the rows whose true value was over the interval
    rise: float  #: what the thresholds allow for growing errors, as a logarithm
    steps: list[GroupCoverage]
    cutoffs: list[GroupCoverage]
    times: list[float]  #: of `cutoffs`; if `dated`, in nanoseconds since 1970
    dated: bool
    sizes: list[GroupCoverage]  #: the label is the mean size of the forecasts
    series: list[FlaggedCoverage]  #: the worst of those `flagged`
    flagged: int
    #: Whether ties were broken, so that coverage is higher than its law says.
    has_ties: NotRequired[bool]


def size_classes(sizes: Floats, present: Ints) -> Ints:
    """Return each series' class, by the quantiles of the `sizes` of those `present`."""
    ordered = np.sort(sizes[present])
    return np.searchsorted(ordered[:-1], sizes) * _SIZE_CLASSES // ordered.size


def outside_scores(scored: ScoredRows, thresholds: Thresholds) -> tuple[Floats, Floats]:
    """Return how far each held-out score lies below and above the thresholds, (rows,).

    A tie is covered if any of its scores is, as it would be in an interval.
    """
    lowest = highest = np.zeros(scored.rows.y.size)
    if (residuals := scored.residuals) is not None:
        lowest = highest = residuals.scale.scores(residuals.highest)
        if residuals.lowest is not residuals.highest:
            lowest = residuals.scale.scores(np.maximum(residuals.lowest, np.finfo("f").min))
    return -highest - thresholds.values[0], lowest - thresholds.values[1]


def _coverage_by(
    codes: Ints, missed: Mask, label: Callable[[int], str]
) -> list[GroupCoverage]:
    """Return the coverage for each code that occurs; both arrays have shape (rows,)."""
    rows = np.bincount(codes)
    misses = np.bincount(codes[missed], minlength=rows.size)
    return [
        {
            "label": label(i),
            "rows": int(rows[i]),
            "coverage": float(1 - misses[i] / rows[i]),
        }
        for i in np.flatnonzero(rows).tolist()
    ]


def _flag_series(
    table: LongTable,
    history: ScoredHistory,
    rows: ForecastRows,
    excess: Floats,
    above: Mask,
    absurd: ForecastRows,
) -> list[FlaggedCoverage]:
    """Return the series with an absurd row, too many misses or a jump, worst first.

    `excess` is how far each score lies beyond its threshold, and `above` marks the misses
    over the interval; both have shape (rows,). Each series gets a binomial test, with
    Bonferroni's correction, against the greater of the pooled and the allowed miss rate.
    The design effect is that of the paths as clusters, times the overlap of the origins.
    """
    paths, series, origins = rows.paths(), find_runs(rows.series), history.origins
    missed = excess > 0
    misses = np.add.reduceat(missed, series.firsts, dtype=np.intp)
    misses_above = np.add.reduceat(above, series.firsts, dtype=np.intp)
    rate = max(missed.mean(), 1 - history.settings.goal.level)
    effect = design_effect(missed - rate, paths.codes(), variance=rate * (1 - rate))
    effect = max(effect, 1) * origins.overlap
    p_values = binomial_p_value(misses, series.lengths, rate, design_effect=effect)
    often = bonferroni(p_values) < ALARM_LEVEL
    latest = np.searchsorted(paths.firsts, series.lasts, side="right") - 1
    jump = np.add.reduceat(excess, paths.firsts)[latest] / paths.lengths[latest]
    is_current = origins.of(rows.take(series.lasts)) >= origins.size - 1 - origins.overlap
    codes = rows.series[series.firsts]
    counts = np.bincount(absurd.series, minlength=len(table.ids))
    absurd_above = np.bincount(
        absurd.series[absurd.y > absurd.forecast], minlength=counts.size
    )
    is_absurd = counts[codes] > 0
    flagged = np.flatnonzero(often | is_absurd | (is_current & (jump > _JUMP)))
    flagged = flagged[np.lexsort((-jump[flagged], p_values[flagged], ~is_absurd[flagged]))]
    # An absurd row is not among the rows. It counts as a miss, even if no other is left.
    tallies = np.array([counts, counts, absurd_above])
    tallies[:, codes] += np.array([series.lengths, misses, misses_above])
    is_often = np.isin(np.arange(counts.size), codes[often])
    found = []
    for code in [*np.setdiff1d(absurd.series, codes), *codes[flagged]]:
        size, missed_in_all, missed_above = tallies[:, code].tolist()
        reason: Reason = "misses often" if is_often[code] else "errors jumped"
        found.append(
            FlaggedCoverage(
                label=format_label(table.ids[code]),
                rows=size,
                coverage=1 - missed_in_all / size,
                missed_above=missed_above,
                missed_below=missed_in_all - missed_above,
                reason="absurd value" if counts[code] else reason,
            )
        )
    return found


def summarise(table: LongTable, history: ScoredHistory, scored: ScoredRows) -> TableSummary:
    """Return the summary of a `table`, given what `score_history` returned for it."""
    settings, goal, origins = history.settings, history.settings.goal, history.origins
    thresholds = history.thresholds(goal)
    law = thresholds.law()
    low, high = law.interval(0.9)
    summary = TableSummary(
        model=str(settings.model),
        sum_by=None if settings.sum_by is None else list(map(str, settings.sum_by)),
        confidence_level=goal.level,
        guarantee=goal.guarantee,
        risk=goal.risk,
        window=settings.window,
        series_count=int(np.isfinite(history.sizes).sum()),
        rows=table.rows.y.size,
        waiting=int(np.isnan(table.rows.y).sum()),
        rounds=origins.size,
        independent_rounds=origins.effective_size,
        rounds_needed=origins_needed(history, goal),
        mean_coverage=law.mean(),
        coverage_low=float(low),
        coverage_high=float(high),
        chance_short=chance_below(law, goal.level),
        flawless=0,
        coverage=None,
        missed_above=0.0,
        rise=thresholds.windows.trend if thresholds.windows else 0.0,
        steps=[],
        cutoffs=[],
        times=[],
        dated=table.step_rule.dated,
        sizes=[],
        series=[],
        flagged=0,
        has_ties=history.model is not None and history.model.means is not None,
    )
    if summary["rounds_needed"]:
        return summary

    rows, (below, over) = scored.rows, outside_scores(scored, thresholds)
    excess, above = np.maximum(below, over), over > 0
    missed, present = excess > 0, rows.series[find_runs(rows.series).firsts]
    classes = size_classes(history.sizes, present)
    sizes = means_by(classes[rows.series], np.abs(rows.forecast))
    cutoffs = list(map(format_label, table.times[origins.cutoffs]))
    flagged = _flag_series(table, history, rows, excess, above, scored.absurd)
    return summary | {
        "flawless": summary["series_count"] - (present.size if history.model else 0),
        "coverage": float(1 - missed.mean()),
        "missed_above": float(above.mean()),
        "steps": _coverage_by(rows.step, missed, str),
        "cutoffs": _coverage_by(origins.of(rows), missed, lambda i: cutoffs[i]),
        "times": rows.clock.instants[origins.cutoffs].tolist(),
        "sizes": _coverage_by(classes[rows.series], missed, lambda i: f"{sizes[i]:.3g}"),
        "series": flagged[:_MOST_LISTED],
        "flagged": len(flagged),
    }
