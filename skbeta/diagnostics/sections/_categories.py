"""Each category or separate output: its threshold, and how it has done since calibration.

With true values since calibration, the categories are ranked, the worst first, and those
that have done worse than luck explains are flagged. The rule for tracked thresholds is a
heuristic, whose false findings and power benchmarks/findings/monitoring.py measures.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, NotRequired

import numpy as np
import pandas as pd
from scipy import special

from ..._stats._miss_rate import binomial_p_value, bonferroni
from ..._types import Floats, Mask
from ...calibration._solution import ThresholdSolution
from ...online._monitor import ALARM_LEVEL, RETRAIN_RATIO
from ...online._step import BASELINE_PERIODS, RECENT_ROWS
from .._blocks import (
    WORST_SHOWN,
    Block,
    Heading,
    Table,
    as_level,
    as_p_value,
    counted,
    listed,
    number,
    percent,
    times,
)
from .._figures import SCREENING_LEVEL, Figures, part_names, window_text
from .._inputs import ReportInputs
from .._section import Finding, Remark, Section, Severity, Verdict
from ._thresholds import ThresholdRow, threshold_row

#: A series is flagged for its misses only if it has this many times those allowed.
_MATERIAL_MISSES = 1.5
#: The logarithm of a width that is learned from n rows errs by about this over the root
#: of n: at level 0.9, by 0.9 for normal errors and 1.4 for heavy-tailed ones.
_WIDTH_NOISE = 1.2
#: Intervals that have grown this much are flagged, whatever the cause and the other series.
_PLAIN_GROWTH = 3
#: So many series show how much sound ones differ.
_FEWEST_PEERS = 8
#: A series is intermittent if its largest errors are this many times the upper quartile of
#: their sizes. Normal errors reach about 2.
_INTERMITTENT_RATIO = 8
#: With this share of intermittent series, the others are likely to be so too.
_INTERMITTENT_SHARE = 0.25
#: A sound threshold is seldom over this many times the largest error.
_BEYOND_LARGEST = 2
#: If more than this share of the series have widened, the whole panel has.
_WHOLE_PANEL = 2 / 3
_MOST_SHOWN = 20


class CategoryRow(ThresholdRow):
    """The threshold of one category, and how it did on the test rows."""

    n: int
    observed: float | None
    p_value: float | None
    #: What the monitor has seen of it, and whether that is worse than luck explains.
    rows_since: NotRequired[int]
    coverage_since: NotRequired[float | None]
    width_ratio: NotRequired[float | None]
    needs_attention: NotRequired[bool]


class Flags(NamedTuple):
    """How badly each category has done. Both arrays have the shape (categories,)."""

    score: Floats  #: larger is worse; minus infinity if it has had no rows
    flagged: Mask


def _fixed_flags(
    table: pd.DataFrame, solutions: list[ThresholdSolution], data: Figures
) -> Flags:
    """Flag by the monitor's two p-values of each category, with Bonferroni's correction."""
    p_values = table[["p_value", "shortfall_p_value"]].fillna(1).to_numpy()
    # Among categories with no evidence against them, the least covered comes first.
    score = -np.log(p_values.min(axis=1)) - table["coverage"] * 1e-6
    flagged = bonferroni(p_values).min(axis=1) <= ALARM_LEVEL
    return Flags(score.fillna(-np.inf).to_numpy(), flagged)


def _against_empirical_null(z: Floats) -> Floats:
    """Return z-scores less the centre that most series share, over their spread.

    That is the empirical null of Efron (2004), "Large-scale simultaneous hypothesis
    testing", here never more lenient than the standard normal. Broken series lie above the
    median, so the standard deviation is read from the distance down to the 16% quantile.
    """
    known = z[np.isfinite(z)]
    if known.size < _FEWEST_PEERS:
        return z
    low, median = np.quantile(known, [special.ndtr(-1), 0.5])
    return (z - max(median, 0)) / max(median - low, 1)


def flag_series(
    table: pd.DataFrame, *, level: float, calibration_rows: Floats, effects: Floats
) -> Flags:
    """Flag the tracked series that miss too often, or whose intervals have grown.

    `table` is the monitor's, with a row for each series; `calibration_rows` and the design
    `effects` have the shape (series,). Each series gets two z-scores. One is the normal
    quantile of the binomial p-value of its misses. With m rows since calibration, n before
    it, a design effect d and a moving average of R rows, the other is::

        log(width_ratio) / (c * sqrt(d / n + d / R) * (1 - exp(-2 m / R)))

    The last factor allows for the average's start at the width of the calibration. For a
    series that came later, its first periods stand in for n. Each z-score is held against
    those of the other series, and then against Bonferroni's limit.
    """
    rows, coverage, ratio = table[["n", "coverage", "width_ratio"]].to_numpy(float).T
    missed = 1 - coverage
    p_values = binomial_p_value(missed * rows, rows, 1 - level, design_effect=effects)
    by_misses = -special.ndtri(np.clip(p_values, 1e-300, 1 - 1e-12))
    with np.errstate(divide="ignore", invalid="ignore"):
        learned_from = (
            np.where(calibration_rows, calibration_rows, BASELINE_PERIODS) / effects
        )
        noise = _WIDTH_NOISE * np.sqrt(1 / learned_from + effects / RECENT_ROWS)
        by_width = np.log(ratio) / noise / -np.expm1(-2 * rows / RECENT_ROWS)
    # A series with no miss has no p-value to speak of, and says nothing of the spread.
    by_misses = _against_empirical_null(np.where(missed > 0, by_misses, np.nan))
    by_width = _against_empirical_null(np.where(rows > 0, by_width, np.nan))
    limit = -special.ndtri(SCREENING_LEVEL / np.sum(rows > 0))
    flagged = (by_misses > limit) & (missed >= _MATERIAL_MISSES * (1 - level))
    flagged |= (by_width > limit) & (ratio >= RETRAIN_RATIO)
    flagged |= (ratio >= _PLAIN_GROWTH) & (rows > 0)
    score = np.nan_to_num(np.fmax(by_misses, by_width), nan=-limit)
    return Flags(np.where(rows > 0, score, -np.inf), flagged)


def _is_ordinary_intermittent(solutions: Sequence[ThresholdSolution]) -> Mask:
    """Mark the intermittent series whose threshold their calibration scores explain.

    A slow seller's threshold moves between nothing and the size of a sale, so its growth
    means nothing. Among many such, one may have had no large sale yet, so theirs count.
    """
    scores = [each.sample.values if each.n else np.zeros(0) for each in solutions]
    sizes = [np.sort(np.abs(s), axis=None) if s.size > 1 else np.zeros(2) for s in scores]
    usual, second, largest = np.array([s[[3 * (s.size - 1) // 4, -2, -1]] for s in sizes]).T
    thresholds = np.array([np.max(each.threshold) for each in solutions])
    intermittent = second > _INTERMITTENT_RATIO * usual  # one outlier is not enough
    if intermittent.mean() >= _INTERMITTENT_SHARE:
        typical = np.median(largest[intermittent])
        return thresholds <= _BEYOND_LARGEST * np.maximum(largest, typical)
    return intermittent & (thresholds <= _BEYOND_LARGEST * largest)


def _rows_per_period(solution: ThresholdSolution) -> float:
    if not solution.n:
        return np.nan
    periods = solution.sample.groups
    return 1.0 if periods is None else solution.n / np.unique(periods).size


def _tracked_flags(
    table: pd.DataFrame, solutions: list[ThresholdSolution], data: Figures
) -> Flags:
    sizes = np.array([_rows_per_period(each) for each in solutions])
    ratios = table["width_ratio"].mask(_is_ordinary_intermittent(solutions))
    return flag_series(
        table.assign(width_ratio=ratios),
        level=data["setup"]["confidence_level"],
        calibration_rows=np.array([each.n for each in solutions], dtype=float),
        # The rows of a period may all be alike, and so may the periods within a delay.
        effects=np.nan_to_num(sizes, nan=np.nanmedian(sizes)) * data["setup"]["delay"],
    )


def _compute(
    inputs: ReportInputs,
    data: Figures,
    *,
    flags: Callable[[pd.DataFrame, list[ThresholdSolution], Figures], Flags],
) -> None:
    test, laws, rows = inputs.test, inputs.test_laws, data["categories"]
    if None in inputs.parts:
        return
    for label, part in inputs.parts.items():
        observed = None
        if test and label in laws:
            observed = test.for_part(label).covered[laws[label].rows].mean()
        rows.append(
            {
                **threshold_row(str(label), part, part.solution, part.solution.law),
                "n": part.solution.n,
                "observed": observed,
                "p_value": inputs.p_values.get(label),
            }
        )
    if inputs.monitor is None or (table := inputs.monitor.by_category) is None:
        return
    positions = {label: i for i, label in enumerate(table.index)}
    table = table.iloc[[positions[label] for label in inputs.parts]]
    score, flagged = flags(table, inputs.solutions, data)
    for row, seen, flag in zip(rows, table.to_dict("records"), flagged, strict=True):
        row["rows_since"] = seen["n"]
        row["coverage_since"] = seen["coverage"] if seen["n"] else None
        if (ratio := seen.get("width_ratio")) is not None:
            row["width_ratio"] = None if np.isnan(ratio) else ratio
        row["needs_attention"] = bool(flag)
    data["categories"] = [rows[i] for i in np.lexsort((-score, ~flagged))]


def _monitored(data: Figures) -> list[CategoryRow]:
    """Return the categories that have had true values since calibration, worst first."""
    return [row for row in data["categories"] if row.get("rows_since")]


def width_ratios(data: Figures) -> list[float]:
    """Return how the width of each category that has had true values has grown."""
    ratios = (row.get("width_ratio") for row in _monitored(data))
    return [ratio for ratio in ratios if ratio is not None]


def _since_calibration(data: Figures, *, with_growth: bool) -> Iterator[Block]:
    (one, many), rows = part_names(data), _monitored(data)
    count = sum(row["needs_attention"] for row in rows)
    most = min(max(count, WORST_SHOWN), _MOST_SHOWN)
    found = f"{counted(count, 'needs', 'need')} attention (!)"
    text = (
        "The table shows the results since calibration, worst first. Of "
        f"{counted(len(rows), one, many)} with true values, "
        f"{found if count else 'none stands out by more than luck explains'}."
    )
    header = [one.capitalize(), "Rows", "Covered", "Width"]
    if with_growth:
        text += " Growth is the recent width divided by the width at calibration."
        header.append("Growth")
    if len(data["categories"]) > most:
        text += ' to_frame("categories") has the full table.'
    lines = [
        [
            f"! {row['name']}" if row["needs_attention"] else row["name"],
            f"{row['rows_since']:,}",
            percent(row["coverage_since"]),
            number(row["width"]),
            times(row.get("width_ratio")),
        ]
        for row in rows[:most]
    ]
    yield text
    yield Table(header, [line[: len(header)] for line in lines])


def _expected(data: Figures, *, over: str) -> Iterator[Block]:
    """Yield what to expect of each category; of many, of the weakest or the smallest."""
    rows, (one, many), seen = data["categories"], part_names(data), data["observed"]
    if len(rows) > _MOST_SHOWN:
        yield (
            f"The table shows the {_MOST_SHOWN} {'weakest' if seen else 'smallest'} of "
            f'{len(rows):,} {many}; to_frame("categories") has the full table.'
        )
        rows = sorted(
            rows,
            key=lambda row: (1 if row["p_value"] is None else row["p_value"], row["n"]),
        )
    yield (
        "Rows is the number of calibration rows. Expected is the mean coverage to expect. "
        "Risk is the probability that coverage is under "
        f"{as_level(data['setup']['confidence_level'])}{over}."
    )
    header = [one.capitalize(), "Rows", "Width", "Expected", "Risk"]
    if seen:
        header += ["On test", "p-value"]
    lines = [
        [
            row["name"],
            f"{row['n']:,}",
            number(row["width"]),
            *map(percent, (row["mean_coverage"], row["risk_0"], row["observed"])),
            as_p_value(row["p_value"]),
        ]
        for row in rows[:_MOST_SHOWN]
    ]
    yield Table(header, [line[: len(header)] for line in lines])


def _write(data: Figures, *, tracked: bool, monitored: bool) -> Iterator[Block]:
    """Yield the tables, at the place for a model that has had true values or has not."""
    if not data["categories"] or monitored != ("life" in data):
        return
    yield Heading(f"Each {part_names(data)[0]}")
    if _monitored(data):
        yield from _since_calibration(data, with_growth=tracked)
        if tracked and not data["observed"]:  # what to expect is alike for all
            return
    over = f" over a window of {window_text(data)}" if tracked else ""
    yield from _expected(data, over=over)


def _symptoms(row: CategoryRow) -> str:
    text = f"covered {percent(row['coverage_since'])} of its {row['rows_since']:,} rows"
    if (ratio := row.get("width_ratio")) and ratio >= RETRAIN_RATIO:
        wide = f"{ratio:,.1f} times as wide as at calibration"
        text += f", and its intervals are {'infinite' if math.isinf(ratio) else wide}"
    return text


def _judge(data: Figures, promise: str) -> Iterator[Finding]:
    if not (rows := [row for row in data["categories"] if row.get("needs_attention")]):
        return
    (one, many), worst, seen = part_names(data), rows[0], data["life"]
    found = f"{one.capitalize()} {worst['name']} needs attention: it {_symptoms(worst)}."
    if len(rows) > 1:
        names = listed([row["name"] for row in rows], most=5)
        found = (
            f"{len(rows):,} {many} need attention: {names}. The worst, {worst['name']}, "
            f"{_symptoms(worst)}."
        )
    yield Remark(Severity.FLAGGED_SERIES, found)
    grown = [ratio >= RETRAIN_RATIO for ratio in width_ratios(data)]
    if seen["retrain"] and sum(grown) > _WHOLE_PANEL * len(grown):
        return  # the monitor's verdict on the growth says more
    text = (
        f"{found} All {many} together covered {percent(seen['coverage'])} of "
        f"{counted(seen['rows'], 'row')} since calibration, with no alarm."
    )
    advice = (
        f"Look at the data and the predictions of the flagged {many}. Retrain if the "
        "problem lasts."
    )
    yield Verdict(Severity.FLAGGED_SERIES, "caution", text, advice)


#: Once true values have come in, the categories stand near the top of the report.
FIXED_MONITORED = Section(
    compute=partial(_compute, flags=_fixed_flags),
    write=partial(_write, tracked=False, monitored=True),
    judge=_judge,
    tables={"categories": lambda data: data["categories"]},
)
TRACKED_MONITORED = Section(
    compute=partial(_compute, flags=_tracked_flags),
    write=partial(_write, tracked=True, monitored=True),
    judge=_judge,
    tables=FIXED_MONITORED.tables,
)
FIXED_UNMONITORED = Section(write=partial(_write, tracked=False, monitored=False))
TRACKED_UNMONITORED = Section(write=partial(_write, tracked=True, monitored=False))
