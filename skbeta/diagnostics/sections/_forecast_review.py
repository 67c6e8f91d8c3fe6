"""What a report on forecasts takes from the history's rows: widths, replay and segments."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from scipy import special

from ..._stats._miss_rate import IndependentUnits
from ..._types import Mask, State
from ...forecasts._review import ExampleFan, Review, RowMisses
from ...forecasts._summary import TableSummary
from .._blocks import (
    MOST_TIME_ROWS,
    Block,
    Heading,
    Plot,
    Table,
    as_level,
    counted,
    number,
    percent,
)
from .._figures import SCREENING_LEVEL, Figures
from .._section import Finding, Section, Severity
from .._style import BLUE, INK, finish, fit_in_view, literal
from ._candidates import Condition, SearchedColumn
from ._forecasts import caution, time_axis
from ._remedies import Remedy
from ._segments import MATERIAL_RATIO, Misses, SegmentSearch, find_segments

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The 5% and the 95% quantile of a normal distribution lie this many deviations apart.
_DEVIATIONS_APART = 2 * special.ndtri(0.95)


def _advice(
    column: SearchedColumn, condition: Condition, members: Mask, miss_rate: float
) -> list[Remedy]:
    text = (
        f"Check the forecasts where {condition.words}. If a column that is known in "
        "advance explains their errors, add it to features. Or fit a separate "
        "ForecastIntervals to those rows."
    )
    return [{"text": text, "code": None}]


def _search(rows: RowMisses, level: float) -> SegmentSearch:
    """Search for weak segments, with an even share of the false findings for each column.

    All series share a date's luck, so dates are the units of what they share. For the other
    columns the units are the series, or the dates if those are more.
    """
    dates, series = (
        IndependentUnits("stretches", each) for each in (rows.time, rows.series)
    )
    size = rows.missed.size
    units = max(series, dates, key=lambda each: each.count(size))
    named = [(*each, dates) for each in rows.by_date.items()]
    named += [(*each, units) for each in rows.by_series.items()]
    columns = [
        (SearchedColumn(name, pd.Series(values), code=""), 1 / len(named), own)
        for name, values, own in named
    ]
    misses = Misses(rows.missed, max(1 - level, rows.missed.mean()), None)
    found, tried = find_segments(columns, [misses], _advice)
    return {
        "rows": size,
        "columns": len(columns),
        "columns_in_all": len(columns),
        "candidates": tried,
        "unit": units.kind,
        "units": units.count(size),
        "by": [name for name, _, _ in named],
        "found": found,
    }


def forecast_figures(
    summary: TableSummary, review: Review | None, title: str | None
) -> Figures:
    """Return all that the report on a table of forecasts knows."""
    figures: State = {
        "panel": {**summary, "title": title},
        "observed": {"coverage": summary["coverage"], "p_value": None},
    }
    if review is not None:
        figures["panel"] |= {
            "replay": review.replayed(),
            "widths": review.widths(),
            "example": review.example(),
        }
        if (misses := review.misses()) is not None:
            figures["segments"] = _search(misses, summary["confidence_level"])
    return cast(Figures, figures)


def _draw_fan(ax: "Axes", fan: ExampleFan, *, level: float, dated: bool) -> None:
    past, ahead = (time_axis(ax, fan[key], dated=dated) for key in ("past_times", "times"))
    shown = np.array(fan["past_values"] + fan["forecast"])
    bounds = fit_in_view(ax, shown, np.column_stack([fan["lower"], fan["upper"]]))
    draw, width = (ax.fill_between, 0) if ahead.size > 1 else (ax.vlines, 12)
    draw(
        ahead,
        *bounds,
        color=BLUE,
        alpha=0.25,
        lw=width,
        label=f"{as_level(level)} interval",
    )
    ax.plot(past, fan["past_values"], ".-", color=INK, linewidth=0.8, label="True value")
    ax.plot(ahead, fan["forecast"], ".-", color=BLUE, label="Forecast")
    finish(ax, "", literal(f"Series {fan['series']}"), numbers="y")


def _bound(value: float) -> str:
    return "none" if math.isinf(value) else number(value)


def _write_widths(data: Figures) -> Iterator[Block]:
    panel = data["panel"]
    if "example" not in panel:
        return
    fan, level = panel["example"], panel["confidence_level"]
    yield Heading("What do the intervals look like?")
    yield (
        f"The example is the series {fan['series']}. The intervals are those that the "
        "fitted model would put around the latest forecasts of this series."
    )
    steps = zip(fan["labels"], fan["forecast"], fan["lower"], fan["upper"], strict=True)
    rows = [[label, *map(_bound, values)] for label, *values in steps]
    yield Plot(
        partial(_draw_fan, fan=fan, level=level, dated=panel["dated"]),
        "The latest forecasts of one series, with their intervals and past true values",
        Table(["Time", "Forecast", "Lower", "Upper"], rows[:MOST_TIME_ROWS]),
    )
    yield (
        "The series are grouped by size below, from the smallest to the largest. Each row "
        "of the table shows the forecast with the median width in its group."
    )
    last = len(panel["widths"]) - 1
    names = {0: "Smallest", last: "Largest"} if last else {0: "All"}
    rows = [
        [
            f"{names.get(i, f'Size {i + 1}')} ({each['series']:,} series)",
            *map(_bound, (each["forecast"], each["lower"], each["upper"], each["width"])),
        ]
        for i, each in enumerate(panel["widths"])
    ]
    yield Table(["Group", "Forecast", "Lower", "Upper", "Width"], rows)


def _write_replay(data: Figures) -> Iterator[Block]:
    panel = data["panel"]
    if "replay" not in panel:
        return
    yield Heading("How would the intervals have done?")
    if (replay := panel["replay"]) is None:
        yield (
            "The history has too few cutoffs to test the intervals. A test fits on the "
            "earlier cutoffs and checks a later cutoff. Add more cutoffs to get a test."
        )
        return
    sample = ", on a sample of the series" if replay["is_sample"] else ""
    yield (
        f"The intervals covered {percent(replay['coverage'])} in a replay of "
        f"{counted(replay['rows'], 'forecast')} from the last "
        f"{counted(replay['cutoffs'], 'cutoff')}{sample}. A replay makes each interval "
        "from only the true values that were known at its cutoff."
    )
    if panel.get("has_ties"):
        yield (
            "Many true values are the same, such as 0. As the intervals widen, coverage "
            "therefore rises in jumps, and often overshoots the confidence level."
        )


def _judge_replay(data: Figures, promise: str) -> Iterator[Finding]:
    """Find a replay that missed materially more, and more than its law explains."""
    panel = data["panel"]
    if not (replay := panel.get("replay")):
        return
    spread = (panel["coverage_high"] - panel["coverage_low"]) / _DEVIATIONS_APART
    error = spread / math.sqrt(replay["independent_cutoffs"] / panel["window"])
    shortfall = panel["mean_coverage"] - replay["coverage"]
    allowed = 1 - panel["confidence_level"]
    is_material = 1 - replay["coverage"] >= MATERIAL_RATIO * allowed
    if is_material and shortfall > -special.ndtri(SCREENING_LEVEL) * error:
        found = f"A replay of the last cutoffs covered only {percent(replay['coverage'])}."
        advice = "Find out what made the errors grow, and whether it will happen again."
        yield from caution(Severity.REJECTED, promise, found, advice)


WIDTHS = Section(
    write=_write_widths, tables={"widths": lambda data: data["panel"].get("widths", [])}
)
REPLAY = Section(write=_write_replay, judge=_judge_replay)
