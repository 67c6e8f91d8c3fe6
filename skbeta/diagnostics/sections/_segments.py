"""The search of the test rows for segments that are covered too seldom.

A segment's null hypothesis is that its rows are missed at a rate of at most
max(1 - level, the miss rate of all rows). The search makes a weighted Bonferroni
correction, with weights that are fixed before any miss is looked at: column c gets the
share w_c of the 5% of false findings, and splits it evenly among its K_c segments. So a
segment's p-value is multiplied by K_c / w_c, and the chance of any false finding is at most
5%, whichever segments are then tried and however they overlap.

Binomial p-values screen the segments. Those that pass are tested again, the clearest first,
with whole groups or blocks of time as the independent units.
benchmarks/findings/segments.py measures false findings and power.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Literal, NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd
from scipy import special

from ..._data._frames import take_rows
from ..._stats._miss_rate import (
    IndependentUnits,
    binomial_p_value,
    miss_rate_p_value,
    serial_blocks,
)
from ..._types import Features, Floats, Ints, Mask
from ...calibration._solution import ThresholdSolution
from .._blocks import (
    Block,
    Code,
    Heading,
    Table,
    UnlessAdvised,
    as_p_value,
    counted,
    listed,
    percent,
)
from .._evaluation import Evaluation, IssuedIntervals, all_outputs
from .._figures import SIGNIFICANCE, Figures, tested
from .._inputs import ModelInfo, Parts, ReportInputs, weakest_category
from .._section import Finding, Records, Remark, Section, Severity, Verdict
from ._candidates import (
    FEWEST_ROWS,
    Candidates,
    Condition,
    SearchedColumn,
    candidates_of,
    searched_columns,
)
from ._remedies import Remedy, RemedyContext, remedies

#: The predicted value is where intervals fail most often, so it gets this weight.
_PREDICTION_WEIGHT = 1 / 3
#: In a large sample any segment differs a little. A finding is missed this many times as
#: often as it should be: at level 0.9, it covers 87% or less.
MATERIAL_RATIO = 1.3
#: The bounds on cost. A wide X keeps `_ROWS_ALWAYS_KEPT` rows whatever its cells number.
_MOST_ROWS, _MOST_CELLS, _ROWS_ALWAYS_KEPT = 50_000, 5_000_000, 2_000
_MOST_SUSPECTS, _MOST_FOUND = 300, 3


#: A column to search, its share of the false findings, and the units that its tests count.
WeightedColumn = tuple[SearchedColumn, float, IndependentUnits]
#: From a segment's column, condition, rows and miss rate, to the ways to mend it.
Advisor = Callable[[SearchedColumn, Condition, Mask, float], list[Remedy]]


class Segment(TypedDict):
    """Test rows that one column sets apart, and that are covered too seldom."""

    by: str
    label: str  #: the condition, as in "area is at least 2,000"
    rows: int
    coverage: float
    coverage_elsewhere: float
    p_value: float  #: allows for the whole search, and for dependence
    remedies: list[Remedy]
    #: The coverage of all rows that it costs: its misses beyond those allowed, and beyond
    #: those of clearer segments, as a share of all rows.
    cost: NotRequired[float]


class SegmentSearch(TypedDict):
    """What was searched, and what was found."""

    rows: int
    columns: int  #: of X; the predicted value is always searched
    columns_in_all: int
    candidates: int
    #: What counted as independent; "unknown groups" are taken to be like calibration's.
    unit: Literal["rows", "groups", "unknown groups", "stretches"]
    units: int
    by: NotRequired[list[str]]  #: for a table of forecasts, the columns searched
    found: list[Segment]


class Misses(NamedTuple):
    """Which rows were missed, by the intervals of one separate output or by all."""

    missed: Mask  #: of shape (rows,)
    rate: float  #: that of the null hypothesis
    output: str | None


class _Suspect(NamedTuple):
    """A segment that would be a finding if the rows were independent."""

    #: rows * KL - log(multiplier): Chernoff's bound on -log(p_value), without underflow.
    evidence: float
    p_value: float
    multiplier: float  #: the correction for the search, which `p_value` includes
    candidates: Candidates
    which: int
    misses: Misses
    units: IndependentUnits
    cost: float = 0.0  #: that of `Segment`, once it is confirmed


def units_of(solution: ThresholdSolution, test: Evaluation) -> IndependentUnits:
    """Return the rows, groups or blocks of time that count as independent."""
    laws, groups = solution.laws, test.groups
    if solution.is_serial:
        rows_per_period = 1 if groups is None else laws.rows_per_group or 1
        effect = laws.design_effect / rows_per_period
        return serial_blocks(~all_outputs(test.covered), test.periods, effect)
    if groups is not None and groups.max() + 1 < groups.size:
        return IndependentUnits("groups", groups)
    if groups is None and laws.weighted_size > 1:
        return IndependentUnits("unknown groups", rows_each=laws.weighted_size)
    return IndependentUnits("rows")


def affordable_rows(X: Features, m: int) -> Ints:
    """Return the positions of as many of the m rows as the search can afford."""
    shape: tuple[int, ...] = getattr(X, "shape", ())
    width = max(shape[1], 1) if len(shape) == 2 else 1
    most = min(_MOST_ROWS, max(_MOST_CELLS // width, _ROWS_ALWAYS_KEPT))
    if m <= most:
        return np.arange(m)
    # At random, since every k-th row could keep step with a cycle; the same each time.
    return np.sort(np.random.default_rng(0).choice(m, most, replace=False))


def _prediction_columns(points: Floats, names: list[str]) -> list[SearchedColumn]:
    if points.ndim == 1:
        return [SearchedColumn("predicted value", pd.Series(points), "y_pred")]
    return [
        SearchedColumn(f"predicted {name}", pd.Series(points[:, j]), f"y_pred[:, {j}]")
        for j, name in enumerate(names)
    ]


def _is_target(column: SearchedColumn, y: Floats) -> bool:
    """Say whether X holds the true values: extreme ones are missed by any interval."""
    if column.values.dtype.kind not in "iuf":
        return False
    values = column.values.to_numpy(dtype=float, na_value=np.nan)
    return bool((values == y.reshape(len(y), -1).T).all(axis=1).any())


def _suspects(
    candidates: Candidates, weight: float, misses: Misses, units: IndependentUnits
) -> Iterator[_Suspect]:
    rows, counts, rate = candidates.totals(), candidates.totals(misses.missed), misses.rate
    multiplier = rows.size / weight
    p_values = multiplier * binomial_p_value(counts, rows, rate)
    material = counts >= MATERIAL_RATIO * rate * rows
    for which in np.flatnonzero(material & (p_values <= SIGNIFICANCE)).tolist():
        seen = counts[which] / rows[which]
        divergence = special.rel_entr([seen, 1 - seen], [rate, 1 - rate]).sum()
        evidence = rows[which] * divergence - math.log(multiplier)
        yield _Suspect(
            evidence, p_values[which], multiplier, candidates, which, misses, units
        )


def _p_value(suspect: _Suspect, rows: Mask) -> float:
    missed, rate = suspect.misses.missed[rows], suspect.misses.rate
    if missed.size < FEWEST_ROWS or missed.mean() < MATERIAL_RATIO * rate:
        return 1.0
    return suspect.multiplier * miss_rate_p_value(missed, suspect.units.take(rows), rate)


def _confirmed(suspects: list[_Suspect], m: int) -> Iterator[_Suspect]:
    """Yield those that dependence does not explain, nor a segment that came before."""
    explained = np.zeros(m, dtype=bool)
    for suspect in sorted(suspects, key=lambda each: -each.evidence)[:_MOST_SUSPECTS]:
        members = suspect.candidates.members(suspect.which)
        if _p_value(suspect, members & ~explained) > SIGNIFICANCE:
            continue
        p_value = max(suspect.p_value, _p_value(suspect, members))
        if p_value <= SIGNIFICANCE:
            excess = suspect.misses.missed[members & ~explained] - suspect.misses.rate
            explained |= members
            yield suspect._replace(p_value=p_value, cost=float(excess.sum() / m))


def _segment(found: _Suspect, advise: Advisor) -> Segment:
    candidates, (missed, _, output) = found.candidates, found.misses
    members, condition = candidates.members(found.which), candidates.condition(found.which)
    miss_rate = float(missed[members].mean())
    return {
        "by": candidates.column.name,
        "label": condition.words + (f", for {output}" if output else ""),
        "rows": int(members.sum()),
        "coverage": 1 - miss_rate,
        "coverage_elsewhere": 1 - float(missed[~members].mean()),
        "p_value": found.p_value,
        "remedies": advise(candidates.column, condition, members, miss_rate),
        "cost": found.cost,
    }


def find_segments(
    columns: list[WeightedColumn], outputs: list[Misses], advise: Advisor
) -> tuple[list[Segment], int]:
    """Return the weak segments of these columns, and the number of segments tried."""
    tried = 0
    suspects: list[_Suspect] = []
    for column, weight, units in columns:
        candidates = candidates_of(column)
        for misses in outputs:
            tried += candidates.starts.size
            suspects += _suspects(candidates, weight / len(outputs), misses, units)
    found = islice(_confirmed(suspects, outputs[0].missed.size), _MOST_FOUND)
    ranked = sorted(found, key=lambda each: -each.cost)
    return [_segment(each, advise) for each in ranked], tried


def search_segments(
    parts: Parts, test: Evaluation, issued: IssuedIntervals, model: ModelInfo
) -> SegmentSearch:
    """Return the segments that are covered less than the level, and than all the rows."""
    solution, names = parts[weakest_category(parts)].solution, model.summary.output_names
    m = len(test.covered)
    separate = test.covered.ndim == 2
    allowed = 1 - solution.goal.level
    kept = affordable_rows(issued.rows.X, m)
    missed = ~test.covered.reshape(m, -1)[kept]  # of shape (rows, separate outputs)
    outputs = [
        Misses(each, max(allowed, each.mean()), name if separate else None)
        for each, name in zip(missed.T, names, strict=False)
    ]
    X = issued.rows.X if kept.size == m else take_rows(issued.rows.X, kept)
    y = issued.rows.y[kept]
    columns, width, column_code = searched_columns(X, missed.max(axis=1))
    predicted = _prediction_columns(issued.points[kept], names)
    share = _PREDICTION_WEIGHT if width else 1.0
    units = units_of(solution, test).take(kept)
    weights = [(column, share / len(predicted), units) for column in predicted]
    weights += [
        (each, (1 - share) / width, units) for each in columns if not _is_target(each, y)
    ]
    categories = np.zeros(m, np.intp)
    for code, rows in enumerate(test.members.values()):
        categories[rows] = code
    size = sum(part.solution.effective_size for part in parts.values()) / len(outputs)
    has_width = bool(np.any(issued.intervals[..., 0] < issued.intervals[..., 1]))
    context = RemedyContext(solution, model, size, categories[kept], column_code, has_width)
    found, tried = find_segments(weights, outputs, partial(remedies, context=context))
    return {
        "rows": kept.size,
        "columns": len(columns),
        "columns_in_all": width,
        "candidates": tried,
        "unit": units.kind,
        "units": units.count(kept.size),
        "found": found,
    }


def _compute(inputs: ReportInputs, data: Figures) -> None:
    if inputs.segments and (test := inputs.test) and test.issued:
        data["segments"] = search_segments(inputs.parts, test, test.issued, inputs.model)


def weak_segments(data: Figures) -> list[Segment]:
    """Return the segments that were found, the costliest first."""
    return data["segments"]["found"] if "segments" in data else []


def with_article(label: str) -> str:
    """Return a segment's label as it reads in a sentence."""
    return f"the {label}" if label.startswith("predicted ") else label


def _rows_name(data: Figures) -> str:
    return "past forecasts" if "panel" in data else "test rows"


def _searched(search: SegmentSearch, data: Figures) -> str:
    if "by" in search:
        return f"A search by {listed(search['by'], most=8)}"
    seen = tested(data)
    text = "A search by the predicted value"
    if search["columns"] < search["columns_in_all"]:
        text += f" and {search['columns']:,} of the {search['columns_in_all']:,} columns"
    elif search["columns"]:
        text += f" and {counted(search['columns'], 'column')}"
    if seen and search["rows"] < seen["rows"]:
        text += f", on a sample of {search['rows']:,} test rows"
    return text


def _write(data: Figures) -> Iterator[Block | UnlessAdvised]:
    search, is_table = data.get("segments"), "panel" not in data
    seen = tested(data) if is_table else None
    if not (seen and (search or seen["breakdowns"]) if is_table else search):
        return
    yield Heading("Where do the intervals fail?")
    if not search:
        yield (
            "The guarantee is for all rows together, not for each segment of the data. "
            "The search for segments with low coverage was not run."
        )
        return
    searched, found = _searched(search, data), search["found"]
    if not search["candidates"]:
        yield f"The {_rows_name(data)} are too few or too alike to search for segments."
    elif not found:
        yield (
            f"{searched} found no segment that is covered too seldom. The search can miss "
            "a segment that is small, or whose coverage is only a little low."
        )
    else:
        yield (
            f"{searched} found segments whose coverage is lower than chance explains. The "
            "guarantee is for all rows together, so it does not protect these segments. "
            "After you change the model, check the result on new test data."
        )
        rows = [[s["label"], f"{s['rows']:,}", percent(s["coverage"])] for s in found]
        yield Table(["Segment", "Rows", "Covered"], rows)
        for i, remedy in enumerate(found[0]["remedies"]):
            text, code = remedy["text"], remedy["code"]
            paragraph = f"Another possible fix: {text}" if i else text
            yield UnlessAdvised(text, [paragraph, Code(code)] if code else [paragraph])
    if search["unit"] == "unknown groups":
        yield "Pass the groups of the test rows to let the search find weaker effects."


def _write_details(data: Figures) -> Iterator[Block]:
    if not (search := data.get("segments")):
        return
    units = {
        "rows": "The search treats the rows as independent.",
        "groups": f"The search treats the {search['units']:,} groups as independent.",
        "unknown groups": (
            "The test groups are unknown, so the search divides the number of rows by the "
            "typical size of a group."
        ),
        "stretches": (
            f"The search treats {search['units']:,} blocks of time as independent."
        ),
    }
    how = units[search["unit"]]
    if "by" in search:
        how = "The search treats whole series or whole dates as independent."
    proof = (
        ""
        if search["unit"] in ("rows", "groups")
        else " The 5% limit is measured by simulation, not proved."
    )
    yield Heading("The search for weak segments")
    yield (
        f"{counted(search['candidates'], 'segment')} were tried on {search['rows']:,} "
        f"{_rows_name(data)}. {how} Each p-value is corrected for the number of segments "
        "tried (Bonferroni), so the probability of any false finding is at most "
        f"5%.{proof}"
    )
    if rows := [[each["label"], as_p_value(each["p_value"])] for each in search["found"]]:
        yield Table(["Segment", "p-value"], rows)


def _judge(data: Figures, promise: str) -> Iterator[Finding]:
    if not (segments := weak_segments(data)):
        return
    first, remedy = segments[0], segments[0]["remedies"][0]
    text = (
        f"The intervals fail where {with_article(first['label'])}: they covered "
        f"{percent(first['coverage'])} of those {first['rows']:,} {_rows_name(data)}, and "
        f"{percent(first['coverage_elsewhere'])} of the others."
    )
    yield Remark(Severity.WEAK_SEGMENT, text)
    if others := listed([segment["by"] for segment in segments[1:]]):
        text += f" The list below also has weak segments that are defined by {others}."
    text += (
        f" {'Overall' if data.get('categories') else 'Over all rows together'}, {promise}"
    )
    advice, code, cost = remedy["text"], remedy["code"], first.get("cost")
    yield Verdict(Severity.WEAK_SEGMENT, "caution", text, advice, code, cost)


def _records(data: Figures) -> Records:
    return [
        {key: value for key, value in each.items() if key not in ("remedies", "cost")}
        | {"code": each["remedies"][0]["code"]}
        for each in weak_segments(data)
    ]


SECTION = Section(
    compute=_compute, write=_write, judge=_judge, tables={"segments": _records}
)
DETAILS = Section(write=_write_details)
