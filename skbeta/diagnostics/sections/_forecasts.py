"""The sections of a report on a table of forecasts, from the table's own summary."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NotRequired

import numpy as np

from ...forecasts._review import ExampleFan, Replayed, TypicalWidth
from ...forecasts._summary import GroupCoverage, TableSummary
from .._blocks import (
    MOST_TIME_ROWS,
    WORST_SHOWN,
    Block,
    Bullets,
    Heading,
    Plot,
    Table,
    as_level,
    as_sentence,
    counted,
    from_to,
    hedged,
    listed,
    number,
    percent,
)
from .._figures import PRECISION, Figures
from .._section import Finding, Records, Remark, Section, Severity, Verdict
from .._style import BLUE, finish, level_line
from ._coverage import is_over_risk, stricter_advice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Overlapping cutoffs that are worth fewer independent ones leave most of the risk assumed.
_FEW_INDEPENDENT = 2
#: The latest cutoff is called bad if it missed this many times the share allowed, and at
#: least this many forecasts, which chance alone seldom does.
_BAD_CUTOFF, _FEWEST_MISSES = 2.5, 20
#: Errors are called growing if the allowance for that is more than this, as a logarithm.
_GROWING = 0.1
_MOST_MARKERS = 60


class ForecastFigures(TableSummary):
    """The summary of a fitted table, the title of its report, and what a review adds."""

    title: str | None
    replay: NotRequired[Replayed | None]  #: these three are since format 4
    widths: NotRequired[list[TypicalWidth]]
    example: NotRequired[ExampleFan]


def opening(data: Figures) -> list[str]:
    """Return the title and the first paragraph."""
    panel = data["panel"]
    what = f"the forecasts in {panel['model']}"
    if (kept := panel["sum_by"]) is not None:
        what = f"the totals of {what}" + (f", by {listed(kept)}" if kept else "")
    unit = "forecast" if kept is None else "total"
    text = (
        f"{as_level(panel['confidence_level'])} prediction intervals for {what}. The "
        f"history has {counted(panel['rows'], unit)}, of which {panel['waiting']:,} lack "
        "a true value. Calibration uses "
        f"{counted(panel['series_count'], 'series', 'series')} and "
        f"{counted(panel['rounds'], 'cutoff')}. Coverage is the share of forecasts whose "
        "true value falls inside the interval."
    )
    return [panel["title"] or f"Coverage report for {panel['model']}", text]


def _next_cutoffs(panel: TableSummary) -> str:
    count = panel["window"]
    return "the next cutoff" if count == 1 else f"the next {count:,} cutoffs"


def promise(data: Figures) -> str:
    """Return what the next intervals promise, as a clause and a sentence."""
    panel = data["panel"]
    mean, has_ties = percent(panel["mean_coverage"]), panel.get("has_ties")
    return (
        f"the intervals of {_next_cutoffs(panel)} should cover "
        f"{f'{mean} or more' if has_ties else f'about {mean}'} on average. The "
        f"probability that they cover less than {as_level(panel['confidence_level'])} is "
        f"{hedged(panel['chance_short'], 'bound' if has_ties else 'estimated')}."
    )


def caution(severity: Severity, promise: str, found: str, advice: str) -> list[Finding]:
    """Return a finding that follows the promise, and keeps its advice beside any other."""
    text = f"{as_sentence(promise)} {found}"
    return [Verdict(severity, "caution", text, advice), Remark(severity, found, advice)]


def _write_flagged(data: Figures) -> Iterator[Block]:
    panel = data["panel"]
    if panel["rounds_needed"]:
        return
    yield Heading("Which series need attention?")
    if not panel["series"]:
        yield (
            "None. No series has more misses than chance explains, or a sudden jump in "
            "its errors."
        )
        return
    yield (
        "These series miss more often than chance explains, or have errors far outside "
        "the intervals. Misses on one side only suggest a biased forecast."
    )
    if any(each["reason"] == "absurd value" for each in panel["series"]):
        yield (
            "An absurd value is an error over ten times as large as the series' other "
            "errors. A typing mistake or a forecast that blew up can cause one. Such a "
            "value counts as a miss, but does not widen the series' intervals. Correct "
            "the value if it is wrong."
        )
    rows = [
        [
            each["label"],
            each["reason"],
            percent(each["coverage"]),
            f"{each['missed_below']:,}",
            f"{each['missed_above']:,}",
        ]
        for each in panel["series"][:WORST_SHOWN]
    ]
    yield Table(["Series", "Reason", "Covered", "Below", "Above"], rows)
    yield (
        "Below and Above count the true values that lay on that side of their interval. "
        'to_frame("series") lists up to 100 series.'
    )


def _judge_flagged(data: Figures, promise: str) -> Iterator[Finding]:
    if count := data["panel"]["flagged"]:
        labels = (each["label"] for each in data["panel"]["series"][:3])
        names = [f"({label})" if ", " in label else label for label in labels]
        if count > len(names):
            names.append(f"{count - len(names):,} more")
        found = (
            f"{counted(count, 'series needs', 'series need')} attention: {listed(names)}."
        )
        advice = "Check the data and the forecasts of those series."
        yield from caution(Severity.FLAGGED_SERIES, promise, found, advice)


def _table(heading: str, groups: list[GroupCoverage]) -> Table:
    """Return the groups' coverage as a table, with neighbours merged if they are many."""
    length, lines = math.ceil(len(groups) / MOST_TIME_ROWS), []
    for start in range(0, len(groups), length):
        span = groups[start : start + length]
        rows = sum(each["rows"] for each in span)
        covered = sum(each["rows"] * each["coverage"] for each in span)
        label = from_to(span[0]["label"], span[-1]["label"])
        lines.append([label, f"{rows:,}", percent(covered / rows)])
    return Table([heading, "Forecasts", "Covered"], lines)


def time_axis(ax: "Axes", times: list[float], *, dated: bool) -> np.ndarray:
    """Set the ticks of an x-axis of dates or whole numbers, and return where times lie."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    if not dated:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        return np.array(times)
    locator = AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    return np.array(times).astype("datetime64[ns]")


def _draw(ax: "Axes", panel: TableSummary, *, by_step: bool) -> None:
    """Draw the held-out coverage of the steps, or of the cutoffs on their dates."""
    groups = panel["steps"] if by_step else panel["cutoffs"]
    x = [float(each["label"]) for each in groups] if by_step else panel["times"]
    ax.plot(
        time_axis(ax, x, dated=panel["dated"] and not by_step),
        [each["coverage"] for each in groups],
        "o-" if len(x) <= _MOST_MARKERS else ".",
        color=BLUE,
        markersize=4,
        label="Covered",
    )
    level_line(ax, panel["confidence_level"], vertical=False)
    finish(ax, "Step" if by_step else "Cutoff", "Coverage", "y")


def _write_past(data: Figures) -> Iterator[Block]:
    panel = data["panel"]
    if panel["rounds_needed"]:
        return
    covered, above = panel["coverage"] or 0.0, panel["missed_above"]
    below = round(1 - covered - above, 12) + 0.0  # or rounding would show as "<0.1%"
    text = (
        f"The current intervals would have covered {percent(covered)} of the past "
        f"forecasts; {percent(above)} of the true values lay above them, and "
        f"{percent(below)} below. The intervals were fitted to "
        "these forecasts, so these figures are not an independent test. Use them to "
        "compare cutoffs, steps and sizes."
    )
    if 0 < (flawless := panel["flawless"]) < panel["series_count"]:
        text += (
            f" The figures leave out {flawless:,} of the series, whose forecasts never "
            "had an error."
        )
    title, table = "Coverage by cutoff", _table("Cutoff", panel["cutoffs"])
    yield Heading(title)
    yield text
    yield Plot(partial(_draw, panel=panel, by_step=False), title, table)
    if len(panel["steps"]) > 1:
        title, table = "Coverage by step", _table("Step", panel["steps"])
        yield Heading(title)
        yield Plot(partial(_draw, panel=panel, by_step=True), title, table)
    if len(panel["sizes"]) > 1:
        sizes = [each | {"label": number(float(each["label"]))} for each in panel["sizes"]]
        yield Heading("Coverage by size of series")
        yield _table("Mean forecast", sizes)


def _judge_past(data: Figures, promise: str) -> Iterator[Finding]:
    panel = data["panel"]
    for latest in panel["cutoffs"][-1:]:
        missed, allowed = 1 - latest["coverage"], 1 - panel["confidence_level"]
        if missed > _BAD_CUTOFF * allowed and missed * latest["rows"] >= _FEWEST_MISSES:
            found = f"The latest cutoff, {latest['label']}, covered {percent(1 - missed)}."
            advice = (
                "Find out what changed at the latest cutoff, and whether the change will "
                "last."
            )
            yield from caution(Severity.ALARM, promise, found, advice)
    if panel["flawless"] == panel["series_count"]:
        text = (
            "No forecast in the history has had an error, so the intervals have no width."
        )
        advice = "Check that the forecasts were made before their true values came."
        yield Verdict(Severity.ZERO_WIDTH, "caution", text, advice)


def _breakdown_records(data: Figures) -> Records:
    panel = data["panel"]
    parts = {"step": panel["steps"], "cutoff": panel["cutoffs"], "size": panel["sizes"]}
    return [{"by": by, **row} for by, rows in parts.items() for row in rows]


def _write_assumed(data: Figures) -> list[Block]:
    items = [
        "Future forecast errors are like the past ones, apart from the recent size of "
        "each series' errors. The intervals cannot foresee a sudden change, or a season "
        "that is not in the history.",
        "The past forecasts were made in the same way as future ones will be, without "
        "seeing their true values.",
        "The stated coverage is for all series together. A single series may have lower "
        "coverage.",
    ]
    return [Heading("What is assumed?"), Bullets(items)]


def _write_law(data: Figures) -> Iterator[Block]:
    panel = data["panel"]
    yield Heading("The distribution of coverage")
    if panel["rounds_needed"]:
        yield "Infinite intervals cover every true value."
        return
    overlap, independent = "", panel["independent_rounds"]
    if round(independent, 1) < panel["rounds"]:
        overlap = (
            " Cutoffs that forecast the same dates repeat information, so the history is "
            f"as informative as {independent:.1f} independent cutoffs."
        )
    yield (
        f"Coverage over {_next_cutoffs(panel)} has a 5% quantile of "
        f"{percent(panel['coverage_low'])} and a 95% quantile of "
        f"{percent(panel['coverage_high'])}. These figures are estimated, not proved, "
        f"from how coverage varied between cutoffs.{overlap}"
    )
    if panel.get("has_ties"):
        yield (
            "Actual coverage may be higher than these two figures suggest. Many true "
            "values are the same, such as 0, so coverage rises in jumps and often "
            "overshoots."
        )


def _judge_law(data: Figures, promise: str) -> Iterator[Finding]:
    panel = data["panel"]
    if needed := panel["rounds_needed"]:
        text = (
            f"The history has true values for {counted(panel['rounds'], 'cutoff')}. That "
            "is too little for the guarantee that you asked for, so the intervals are "
            "infinite."
        )
        yield Verdict(Severity.INFINITE, "bad", text, f"Fit on {needed:,} cutoffs or more.")
    if panel["rise"] > _GROWING:
        found = (
            "The errors have been growing, and may grow faster than the intervals allow "
            "for."
        )
        advice = "Check the forecasts for a bias or a missed trend."
        yield from caution(Severity.GROWING_ERRORS, promise, found, advice)
    if panel["independent_rounds"] < min(_FEW_INDEPENDENT, panel["rounds"]):
        found = (
            "The cutoffs overlap so much that these figures rest mostly on assumptions, "
            "not on data."
        )
        advice = "Add cutoffs that lie a whole horizon apart."
        yield from caution(Severity.DOUBTFUL_RISK, promise, found, advice)
    text = as_sentence(promise)
    is_short = panel["mean_coverage"] < panel["confidence_level"] - PRECISION
    if is_over_risk(
        panel["guarantee"], panel["risk"], panel["chance_short"], is_short=is_short
    ):
        code = 'model.set_params(guarantee="pac").fit(history)'
        yield Verdict(
            Severity.PROMISE, "caution", text, stricter_advice(panel["risk"]), code
        )
    else:
        advice = "Use the intervals, and fit again as true values come in."
        yield Verdict(Severity.PROMISE, "good", text, advice)


def _law_records(data: Figures) -> Records:
    panel = data["panel"]
    law = {
        "name": "adjusted",
        "mean_coverage": panel["mean_coverage"],
        "coverage_low": panel["coverage_low"],
        "coverage_high": panel["coverage_high"],
        "risk_0": panel["chance_short"],
        "kind": "estimated",
    }
    return [law]


FLAGGED_SERIES = Section(
    write=_write_flagged,
    judge=_judge_flagged,
    tables={"series": lambda data: data["panel"]["series"]},
)
PAST_COVERAGE = Section(
    write=_write_past,
    judge=_judge_past,
    tables={
        "breakdown": _breakdown_records,
        "steps": lambda data: data["panel"]["steps"],
        "cutoffs": lambda data: data["panel"]["cutoffs"],
        "sizes": lambda data: data["panel"]["sizes"],
    },
)
ASSUMED = Section(write=_write_assumed)
LAW = Section(write=_write_law, judge=_judge_law, tables={"thresholds": _law_records})
