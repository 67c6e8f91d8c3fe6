"""What the monitor has seen since calibration: coverage, alarms and growth in width."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NotRequired, TypedDict

import numpy as np

from ..._types import Floats
from ...online._counts import PeriodCounts, merge_spans
from ...online._monitor import Monitor, MonitorState
from .._blocks import (
    MOST_TIME_ROWS,
    Block,
    Heading,
    Plot,
    Table,
    as_level,
    as_p_value,
    counted,
    from_to,
    listed,
    percent,
)
from .._figures import SHORTFALLS, Figures, part_names
from .._inputs import ReportInputs
from .._section import Finding, Remark, Section, Severity, Tone, Verdict
from .._style import BLUE, LOW_PICTURE, finish, level_line, literal
from ._categories import width_ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Periods are merged into spans of at least this many rows, on average.
_FEWEST_ROWS = 50
#: A category is silent if it has missed this many periods, beyond any delay.
_SILENT_PERIODS = 14
#: About so many small letters fit along a picture.
_AXIS_LETTERS = 52


class MonitorFigures(TypedDict):
    """What the monitor has seen since calibration, with the meanings of `Monitor`."""

    rows: int
    coverage: float
    p_value: float
    alarm: bool
    shortfall_p_value: NotRequired[float]  #: reports of format 2 have no such test
    shortfall: NotRequired[bool]
    unit: str
    width_ratio: float | None
    retrain: bool
    #: In reports of format 2, whose categories are not ranked: one, and its coverage.
    weakest: tuple[str, float] | None
    span_ends: list[int]  #: the rows seen by the end of each span
    span_coverage: list[float]
    #: The first period of each span, then the last of all; empty if they are not known.
    span_periods: NotRequired[list[str]]
    #: The categories that have had no true values for long, each with its last period.
    silent: NotRequired[list[tuple[str, str]]]


def _spans(monitor: Monitor, calendars: Sequence[PeriodCounts]) -> tuple[Floats, list[str]]:
    """Return the rows and the misses by the end of each span, and the spans' periods.

    The counts have the shape (spans, 2), and are means over the separate outputs.
    """
    most = int(np.clip(monitor.n // _FEWEST_ROWS, 1, MOST_TIME_ROWS))
    if sum(span.rows for span in calendars[0].spans) != monitor.n:  # some had no period
        history = monitor.history[["rows", "misses"]].to_numpy(dtype=float)
        ends = np.linspace(-1, len(history) - 1, min(most, len(history)) + 1)
        return history[ends.round().astype(int)[1:]], []
    outputs = [merge_spans(calendar.spans, most) for calendar in calendars]
    counts = np.mean([[(s.rows, s.misses) for s in spans] for spans in outputs], axis=0)
    return counts.cumsum(axis=0), [*(s.name for s in outputs[0]), calendars[0].last_name]


def _silent(state: MonitorState, *, delay: int) -> list[tuple[str, str]]:
    """Return the categories that the others have left far behind, the oldest first."""
    calendar, behind = state.period_counts[0], _SILENT_PERIODS + delay
    if len(calendar.spans) < behind:
        return []
    limit = calendar.spans[-behind].key  # a span is one period or more
    found = [
        (label, last)
        for label, last in state.last_periods().items()
        if last.kind == calendar.kind and (last.key,) < (limit,)
    ]
    found.sort(key=lambda pair: (pair[1].key,))
    return [(str(label), last.name) for label, last in found]


def _compute(inputs: ReportInputs, data: Figures) -> None:
    monitor, predictor = inputs.monitor, inputs.model.predictor
    if monitor is None or predictor is None:
        return
    counts, periods = _spans(monitor, predictor.monitor_state.period_counts)
    rows, misses = np.diff(counts, axis=0, prepend=0).T
    data["life"] = {
        "rows": monitor.n,
        "coverage": monitor.coverage,
        "p_value": monitor.p_value,
        "alarm": monitor.alarm,
        "shortfall_p_value": monitor.shortfall_p_value,
        "shortfall": monitor.shortfall,
        "unit": monitor.unit,
        "width_ratio": monitor.width_ratio,
        "retrain": monitor.retrain,
        "weakest": None,
        "span_ends": counts[:, 0].round().astype(int).tolist(),
        "span_coverage": (1 - misses / rows).tolist(),
        "span_periods": periods,
        "silent": _silent(predictor.monitor_state, delay=data["setup"].get("delay", 0)),
    }


def _draw(ax: "Axes", seen: MonitorFigures, level: float) -> None:
    """Draw coverage over each span of the rows that have come in."""
    edges, coverage = [0, *seen["span_ends"]], seen["span_coverage"]
    ax.stairs(coverage, edges, baseline=None, color=BLUE, lw=1.5, label="Covered")
    level_line(ax, level, vertical=False)
    if not (periods := seen.get("span_periods")):
        ax.locator_params(axis="x", nbins=4)
        finish(ax, "Rows since calibration", "Coverage", "y", "x")
        return
    finish(ax, "Period", "Coverage", "y")
    names = [literal(name, 20) for name in periods[:-1]]
    room = _AXIS_LETTERS // (max(map(len, names)) + 3)
    # Spans differ in length, so those are named that begin nearest to evenly spaced places.
    wanted = np.arange(room) * edges[-1] / room
    ticks = np.unique(np.searchsorted(edges[:-1], wanted)[wanted <= edges[-2]])
    gaps = np.diff(np.take(edges, ticks), prepend=-edges[-1])
    ticks = ticks[gaps > edges[-1] / room / 1.5]
    ax.set_xticks(np.take(edges, ticks), np.take(names, ticks), fontsize="small")


def _span_table(seen: MonitorFigures) -> Table:
    ends, periods = seen["span_ends"], seen.get("span_periods")
    spans = zip([0, *ends], ends, map(percent, seen["span_coverage"]), strict=False)
    if not periods:
        rows = [[f"{start + 1:,} to {end:,}", share] for start, end, share in spans]
        return Table(["Rows", "Covered"], rows)
    rows = [
        [period, f"{end - start:,}", share]
        for period, (start, end, share) in zip(periods, spans, strict=False)
    ]
    return Table(["First period", "Rows", "Covered"], rows)


def _summary(data: Figures, *, two_tests: bool) -> str:
    seen, whose = data["life"], ""
    if periods := seen.get("span_periods"):
        first, last = periods[0], periods[-1]
        whose = f" for period {last}" if first == last else f", from {first} to {last}"
    if count := sum(bool(row.get("rows_since")) for row in data["categories"]):
        whose = f" from {counted(count, *part_names(data))}{whose}"
    alarm = "The alarm has gone off" if seen["alarm"] else "There is no alarm"
    text = (
        f"{counted(seen['rows'], 'true value has', 'true values have')} come in{whose}. "
        f"The intervals covered {percent(seen['coverage'])} of them. {alarm} for a change "
        f"(p-value {as_p_value(seen['p_value'])})."
    )
    if two_tests and "shortfall" in seen:
        text += (
            f" There is {'' if seen['shortfall'] else 'no '}clear evidence of coverage "
            "under the confidence level (p-value "
            f"{as_p_value(seen['shortfall_p_value'])})."
        )
    sure = "measured by simulation" if seen["unit"] == "stretch" else "proved"
    return (
        f"{text} However often you look, the probability of ever seeing a false alarm is "
        f"at most 5%. This limit is {sure}."
    )


def _write(data: Figures, *, two_tests: bool) -> Iterator[Block]:
    """Yield the blocks; `two_tests` says that a change and a shortfall are tested apart."""
    if not (seen := data.get("life")):
        return
    yield Heading("Since calibration")
    yield _summary(data, two_tests=two_tests)
    if ratios := width_ratios(data) or list(filter(None, [seen["width_ratio"]])):
        span = from_to(f"{min(ratios):,.2f}", f"{max(ratios):,.2f}")
        yield f"Recent intervals were {span} times as wide as at calibration."
    if silent := seen.get("silent"):
        count = counted(len(silent), "category", "categories")
        names = listed([f"{name} (since {period})" for name, period in silent])
        yield (
            f"No true values have come lately for {count}: {names}. Without true values, "
            "those intervals are neither checked nor adjusted."
        )
    if seen["weakest"] and (seen["alarm"] or seen["retrain"]):
        one, (name, coverage) = part_names(data)[0], seen["weakest"]
        yield f"Look first at {one} {name}, which covered {percent(coverage)}."
    if len(seen["span_ends"]) > 1:
        draw = partial(_draw, seen=seen, level=data["setup"]["confidence_level"])
        yield Plot(draw, "Coverage since calibration", _span_table(seen), LOW_PICTURE)


def _covered(seen: MonitorFigures) -> str:
    rows = counted(seen["rows"], "row")
    return (
        f"The intervals covered {percent(seen['coverage'])} of all {rows} since "
        "calibration."
    )


def _shortfall_verdict(seen: MonitorFigures, level: float) -> Verdict:
    since = "at some time since calibration, the intervals"
    under = f"{since} covered less than {as_level(level)}, by more than"
    advice = (
        "Find out what changed, then retrain or recalibrate on recent rows. Recalibrating "
        "resets the alarm."
    )
    if not seen["alarm"]:
        text = (
            f"Coverage is under the level: {under} the luck of the new rows explains. "
            f"{_covered(seen)} There is no sign of a change: an unlucky calibration set "
            "can cause such a shortfall."
        )
        advice = (
            "Calibrate again on more rows. You can use the rows that have come in since "
            "calibration."
        )
    elif "shortfall" in seen:
        text = (
            f"The alarm has gone off, and coverage is under the level: {under} bad luck "
            f"explains. {_covered(seen)}"
        )
    else:
        text = (
            f"The alarm has gone off: {since} missed more often than bad luck explains. "
            f"{_covered(seen)}"
        )
    return Verdict(Severity.SHORTFALL, "bad", text, advice)


def _alarm_verdict(seen: MonitorFigures, level: float) -> Verdict:
    """Return the verdict on an alarm that has come with no shortfall."""
    tone: Tone = "caution"
    outlook = f"So far there is no clear evidence of coverage under {as_level(level)}, but"
    if seen["coverage"] < level - SHORTFALLS["risk_0.02"]:
        tone = "bad"
        outlook = (
            f"Coverage is well under {as_level(level)}, although bad luck could still "
            "explain the gap. Either way,"
        )
    text = (
        "The alarm has gone off: something has changed, and the intervals miss more often "
        f"than expected at calibration. {_covered(seen)} {outlook} the stated risk no "
        "longer holds."
    )
    advice = (
        "Find out what changed, and recalibrate on recent rows. Recalibrating resets the "
        "alarm."
    )
    return Verdict(Severity.ALARM, tone, text, advice)


def _judge(data: Figures, promise: str) -> Iterator[Finding]:
    if not (seen := data.get("life")):
        return
    level = data["setup"]["confidence_level"]
    if seen.get("shortfall", seen["alarm"]):
        yield _shortfall_verdict(seen, level)
    elif seen["alarm"]:
        yield _alarm_verdict(seen, level)
    elif seen["retrain"]:
        text = (
            f"The intervals have had to grow {seen['width_ratio']:.1f} times as wide as "
            "at calibration, since the predictions have got worse. With the wider "
            f"intervals, {promise}"
        )
        advice = "Retrain the model on recent rows."
        yield Verdict(Severity.WIDENED, "caution", text, advice)
    else:
        text = "The true values that have come in have raised no alarm."
        yield Remark(Severity.NO_ALARM, text, up_to=Severity.PROMISE)


FIXED = Section(compute=_compute, write=partial(_write, two_tests=True), judge=_judge)
TRACKED = Section(compute=_compute, write=partial(_write, two_tests=False), judge=_judge)
