"""What was asked for and what is assumed, and the part of it that no report can check."""

from collections.abc import Iterator
from numbers import Real
from typing import NotRequired, TypedDict

import numpy as np

from ...assumptions._interface import RowAssumption, Shift, describe, timing_of
from .._blocks import Block, Bullets, Heading, as_level, counted, number
from .._figures import Figures, part_names
from .._inputs import ReportInputs
from .._section import Finding, Section, caveat

#: The assumptions under which the rows are a stationary series.
SERIES = ("AR1", "Mixing")
_NO_LEAK = (
    "Whether the calibration and test rows were kept out of the model's training and "
    "tuning."
)


class StatedAssumption(TypedDict):
    """An assumption's class, or "none", and those of its parameters that are numbers."""

    name: str
    parameters: dict[str, float]


class Setup(TypedDict):
    """What was asked for and assumed; `n` is that of `category`, if one is named."""

    confidence_level: float
    guarantee: str
    risk: float
    n: int
    groups: int | None
    dependence: str  #: as it is shown, such as "AR1(coefficient=0.5)"
    shift: str
    stated_dependence: StatedAssumption
    stated_shift: StatedAssumption
    category: str | None
    one_sided: bool
    #: For a tracked threshold: the periods that its promise is about, and those that a
    #: true value takes to arrive.
    window: NotRequired[int]
    delay: NotRequired[int]
    periods: NotRequired[int]  #: where the rows were grouped into periods
    output_widths: NotRequired[list[float]]  #: the mean widths of a joint box
    parts: NotRequired[str]  #: what has its own threshold, if not only a category


def _stated(assumption: RowAssumption | Shift | None) -> StatedAssumption:
    if assumption is None:
        return {"name": "none", "parameters": {}}
    given = assumption.get_params(deep=False).items()
    numbers = {name: float(value) for name, value in given if isinstance(value, Real)}
    return {"name": type(assumption).__name__, "parameters": numbers}


def setup_of(inputs: ReportInputs) -> Setup:
    """Return the settings. Tracked categories are described together, fixed ones by one."""
    label, part, solution = inputs.shown_label, inputs.shown, inputs.shown.solution
    per_group, described = solution.laws.rows_per_group, [solution]
    setup: Setup = {
        "confidence_level": solution.goal.level,
        "guarantee": solution.goal.guarantee,
        "risk": solution.goal.risk,
        "n": solution.n,
        "groups": round(solution.n / per_group) if per_group else None,
        "dependence": describe(solution.dependence),
        "shift": solution.shift.description,
        "stated_dependence": _stated(solution.dependence),
        "stated_shift": _stated(solution.shift.stated),
        "category": None if label is None else str(label),
        "one_sided": part.one_sided,
    }
    if timing := timing_of(solution.dependence):
        setup["window"], setup["delay"] = timing
        setup["category"], setup["n"] = None, inputs.calibration_rows
        described = inputs.solutions
    if solution.is_serial and solution.sample.groups is not None:
        codes = (each.sample.groups for each in described)
        setup["periods"] = max(np.unique(each).size for each in codes if each is not None)
    if inputs.model.part_kind:
        setup["parts"] = inputs.model.part_kind
    if (widths := part.widths(solution.threshold)).size > 1:
        setup["output_widths"] = widths.tolist()
    return setup


def dependence_name(data: Figures) -> str:
    """Return the class of the stated dependence, such as "IID"."""
    return data["setup"]["stated_dependence"]["name"]


def _clusters_text(given: dict[str, float]) -> str:
    text = (
        "Rows come in groups. Rows of the same group may have similar errors, and "
        "different groups are independent. The guarantee is for rows of new groups. "
    )
    if "max_size" in given:
        return text + (
            f"No group has more than {counted(int(given['max_size']), 'row')}. The "
            "correlation within a group is neither assumed nor estimated."
        )
    if "correlation" in given:
        return text + (
            "The errors are assumed to be normal, with a correlation of "
            f"{number(given['correlation'])} within a group."
        )
    return text + "The correlation within a group was estimated from the data."


def _series_text(name: str, given: dict[str, float], *, in_periods: bool) -> str:
    text = "The rows are a time series, and"
    if in_periods:
        text = (
            "The rows are grouped into periods of time. Rows of the same period may have "
            "similar errors, and"
        )
    text += " errors may be correlated with earlier errors. "
    if "coefficient" in given:
        text += (
            "The errors are assumed to be normal, with a correlation of "
            f"{number(given['coefficient'])} from one row to the next."
        )
    elif "long_run_variance" in given:
        text += "You stated the strength of the correlation; it was not estimated."
    else:
        text += (
            "The strength of the correlation was "
            f"estimated{', for normal errors' if name == 'AR1' else ''}."
        )
    if "horizon" in given:
        text += (
            f" The guarantee is for the one row {counted(int(given['horizon']), 'step')} "
            "after the last calibration row, not for every forecast that far ahead."
        )
    return text


def _dependence_text(setup: Setup) -> tuple[str, list[str]]:
    """Return what is assumed of the dependence, and the part that cannot be checked."""
    stated = setup["stated_dependence"]
    name, given = stated["name"], stated["parameters"]
    if name == "IID":
        return "Rows are independent of each other.", [
            "Whether rows share a person, place or day that you did not pass as groups."
        ]
    if name == "Clustered":
        unchecked = [
            "Whether several groups share something larger, such as a region or a year."
        ]
        if "max_size" in given:
            unchecked.append("Whether a future group will be larger than the stated limit.")
        return _clusters_text(given), unchecked
    if name in SERIES:
        return _series_text(name, given, in_periods="periods" in setup), [
            "Whether the series has a season or regime that is longer than the data seen "
            "so far."
        ]
    return f"Rows depend on each other as {setup['dependence']} states.", []


def _shift_text(setup: Setup) -> tuple[str, str]:
    """Return what is assumed of new rows, and the part that cannot be checked."""
    name, given = setup["stated_shift"]["name"], setup["stated_shift"]["parameters"]
    assumed = f"New rows differ as {setup['shift']} states."
    unchecked = "Whether new rows will differ by more than you stated."
    if name == "none":
        assumed = "New rows are like the calibration rows."
        unchecked = "Whether future rows will be like the rows seen so far."
    elif name == "CovariateShift":
        assumed = (
            "New rows have a different distribution of features. The calibration rows are "
            "weighted to match it."
        )
        unchecked = (
            "Whether the target depends on the features in the same way on new rows: y "
            "given X must stay the same. The weights correct only the distribution of the "
            "features. Checking this assumption takes new rows with their true values."
        )
    elif name == "ScoreShift":
        assumed = "Errors on new rows follow the sample or the distribution that you gave."
        unchecked = (
            "Whether the sample or distribution that you gave still describes the errors "
            "in production."
        )
    elif name == "ScaleShift":
        assumed = (
            f"You declared that errors on new rows are {number(given['ratio'])} times as "
            "large as on the calibration rows."
        )
    elif name == "Contamination":
        assumed = (
            f"With a probability of {as_level(given['fraction'])}, something goes wrong "
            f"that leaves coverage at {as_level(given['coverage'])}."
        )
    elif name == "WassersteinBall":
        assumed = (
            "New rows may differ in any way that moves coverage by "
            f"{number(100 * given['radius'])} percentage points on average."
        )
    return assumed, unchecked


def _assumed(data: Figures, text: str) -> list[Block]:
    if folds := data["about"]["folds"]:
        text += (
            f" With cv, the rows were split into {folds} folds, and each fold's errors "
            "come from a model that was fitted without that fold. This method assumes "
            "that the model barely changes when a fold is left out. The stated risk is "
            "therefore approximate: it held in benchmarks, but is not proved."
        )
    return [Heading("What is assumed?"), text]


def _write_fixed_assumed(data: Figures) -> list[Block]:
    setup = data["setup"]
    return _assumed(data, f"{_dependence_text(setup)[0]} {_shift_text(setup)[0]}")


def _write_tracked_assumed(data: Figures) -> list[Block]:
    text = (
        "The series may change in any way. True values arrive "
        f"{counted(data['setup']['delay'], 'period')} after their interval is issued, and "
        "the interval width adapts to them."
    )
    return _assumed(data, text)


def _write_fixed_uncheckable(data: Figures) -> list[Block]:
    items = [_shift_text(data["setup"])[1], *_dependence_text(data["setup"])[1], _NO_LEAK]
    return [Heading("What cannot be checked?"), Bullets(items)]


def _write_tracked_uncheckable(data: Figures) -> list[Block]:
    on_time = (
        "Whether true values will keep arriving on time, for every row. Coverage just "
        "after a sudden change is low until the width has caught up."
    )
    return [Heading("What cannot be checked?"), Bullets([on_time, _NO_LEAK])]


def _judge(data: Figures, promise: str) -> Iterator[Finding]:
    """Yield the limits that a reader who stops at the verdict must still know."""
    if data["distance"] and "long_run_variance" in data["distance"]["estimates"]:
        yield caveat(
            "The risk is higher if the series has seasons or regimes longer than the "
            "calibration window."
        )
    if data["about"]["folds"]:
        yield caveat(
            "With cv, the stated probability of too little coverage is approximate: it "
            "held in benchmarks, but is not proved."
        )
    if data["setup"]["stated_shift"]["name"] == "CovariateShift":
        yield caveat(
            "The guarantee needs the distribution of y given X to stay the same. Rows "
            "without true values cannot confirm that."
        )


def _write_details(data: Figures) -> Iterator[Block]:
    setup = data["setup"]
    rows = counted(setup["n"], "calibration row")
    if groups := setup.get("periods") or setup["groups"]:
        rows += f" in {counted(groups, 'period' if 'periods' in setup else 'group')}"
    risk = f" at risk {as_level(setup['risk'])}" if setup["guarantee"] == "pac" else ""
    yield Heading("Settings")
    yield (
        f'{as_level(setup["confidence_level"])} intervals, "{setup["guarantee"]}" '
        f"guarantee{risk}, {rows}. Dependence: {setup['dependence']}. "
        f"Shift: {setup['shift']}."
    )
    if setup["category"] is not None and data["distance"]:
        yield f"These details are for {part_names(data)[0]} {setup['category']}."


FIXED_ASSUMED = Section(write=_write_fixed_assumed, judge=_judge)
TRACKED_ASSUMED = Section(write=_write_tracked_assumed, judge=_judge)
FIXED_UNCHECKABLE = Section(write=_write_fixed_uncheckable)
TRACKED_UNCHECKABLE = Section(write=_write_tracked_uncheckable)
DETAILS = Section(write=_write_details)
