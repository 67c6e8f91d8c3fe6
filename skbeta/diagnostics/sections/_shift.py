"""How much further shift the intervals can take, and what other assumptions would do."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, TypedDict, cast

import numpy as np
from sklearn.base import clone

from ..._stats._design_effect import midpoints
from ...assumptions import IID, ScaleShift, WassersteinBall
from ...assumptions._interface import FittedShift, RowAssumption, holds_rows, restore_shift
from ...assumptions._rank_laws import RankLaws
from ...calibration._solution import ThresholdSolution
from ...prediction._thresholds import CalibratedPart
from ...theory._law import chance_below
from .._blocks import Block, Heading, Plot, Table, as_level, number, percent
from .._figures import PRECISION, SHORTFALLS, Figures
from .._inputs import ReportInputs, Variation
from .._section import Section
from .._style import BLUE, RED, finish, level_line, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUADRATURE_NODES = 200
_CHANGES = {
    "shift__ratio": "errors on new rows grew by a given factor",
    "shift__radius": "a change in new rows moved coverage by a given amount, on average",
}


class ShiftTolerance(TypedDict):
    """The shift at which coverage reaches one floor."""

    coverage: float  #: the floor
    holds: bool  #: whether coverage is above it with no further shift
    scale_ratio: float | None  #: as growth of the errors, if thresholds grow with them
    radius: float  #: as a Wasserstein distance W1


class SensitivityRow(TypedDict):
    """What the issued intervals deliver at one value, and the width that would do."""

    value: float | str
    mean_coverage: float
    risk: float
    width_needed: float
    kind: str


class Sensitivity(TypedDict):
    """The sensitivity table for one parameter."""

    parameter: str
    rows: list[SensitivityRow]


def _guarantee_to_keep(solution: ThresholdSolution) -> str:
    """Return the solution's guarantee; "nominal" promises nothing, so "marginal" then."""
    return "pac" if solution.goal.guarantee == "pac" else "marginal"


def _grows_with_errors(solution: ThresholdSolution) -> bool:
    """Say whether errors that are r times as large give scores r times as large."""
    if solution.sample.score_shape == "unknown":
        return not solution.sample.has_negative_scores()
    return solution.sample.score_shape in ("absolute", "signed")


def tolerated_growth(solution: ThresholdSolution, floor: float) -> float | None:
    """Return r = q / q_floor: the threshold in use over the one calibrated at `floor`.

    Since P(r S <= q) = P(S <= q_floor), scores that have grown r times are covered as the
    floor's own threshold covers today's. So the figure is as true as the calibration is,
    under any dependence and shift. Of two tails, the smaller ratio counts.
    """
    if not _grows_with_errors(solution):
        return None
    at_floor, guarantee = solution, _guarantee_to_keep(solution)
    if (floor, guarantee) != (solution.goal.level, solution.goal.guarantee):
        at_floor = solution.solved_with(level=floor, guarantee=guarantee)
    issued, needed = np.atleast_1d(solution.threshold, at_floor.threshold)
    if at_floor.is_infinite or min(issued.min(), needed.min()) <= 0:
        return None
    return float(np.min(issued / needed))


def shift_tolerance(
    solution: ThresholdSolution, shortfalls: Iterable[float]
) -> list[ShiftTolerance]:
    """Return how much further shift leaves coverage above each floor, level - shortfall.

    The radius is the least Wasserstein distance W1 from the law of coverage to a law that
    breaks the promise at the floor f. On the line, W1 is the integral of the gap between
    two quantile functions. With Q that of the law, the radius is therefore

    - max(mean - f, 0) for a promise on average;
    - the integral of max(Q(u) - f, 0) over 0 < u < risk for "pac", since the cheapest way
      to break it moves the lowest `risk` of the law's mass down to f.
    """
    law, goal, is_pac = solution.law, solution.goal, solution.goal.guarantee == "pac"
    # Rounded, as 0.9 - 0.05 is not the level 0.85 in floating point.
    floors = [round(goal.level - gap, 12) if gap else goal.level for gap in shortfalls]
    promised = float(law.ppf(goal.risk)) if is_pac else law.mean()
    mass, moved = 1.0, np.array([promised])
    if is_pac:
        mass, moved = goal.risk, law.ppf(goal.risk * midpoints(_QUADRATURE_NODES))
    rows: list[ShiftTolerance] = []
    for floor in (each for each in floors if each > 0):
        holds, ratio = promised >= floor - PRECISION, tolerated_growth(solution, floor)
        if holds and ratio is not None:  # an estimate at another level may ask for more
            ratio = max(ratio, 1.0)
        radius = float(mass * np.maximum(moved - floor, 0).mean())
        rows.append(
            {"coverage": floor, "holds": holds, "scale_ratio": ratio, "radius": radius}
        )
    return rows


def _default_variation(
    solution: ThresholdSolution,
) -> tuple[str, float, list[float]] | None:
    """Return a parameter, the value that it has, and values to try."""
    shift = solution.shift.stated
    if solution.laws.at_horizon:  # each row would cost a rank search of costly laws
        return None
    if shift is None:
        if solution.sample.has_negative_scores():
            return "shift__radius", 0, [0, 0.002, 0.005, 0.01, 0.02]
        return "shift__ratio", 1, [1, 1.05, 1.1, 1.2, 1.5]
    for name, value in shift.get_params(deep=False).items():
        if name == "ratio":
            return "shift__ratio", value, [value * f for f in (0.9, 1, 1.1, 1.2, 1.5)]
        if name in ("radius", "fraction"):
            return f"shift__{name}", value, [min(value * f, 1) for f in (0, 0.5, 1, 1.5, 2)]
    return None


def _varied(
    solution: ThresholdSolution, parameter: str, value: object
) -> tuple[RowAssumption, FittedShift]:
    """Return the dependence and the bound shift, with one parameter changed."""
    side, _, name = parameter.partition("__")
    dependence, shift = solution.dependence, solution.shift.stated
    stand_ins = {"ratio": ScaleShift(1, "empirical"), "radius": WassersteinBall(0)}
    if side == "shift" and shift is None:
        shift = stand_ins.get(name)
    choices = [
        f"{prefix}__{each}"
        for prefix, assumption in (("dependence", dependence), ("shift", shift))
        if assumption is not None and not holds_rows(assumption)
        for each in assumption.get_params(deep=False)
    ]
    if parameter not in choices:
        if shift is None:
            choices += [f"shift__{each}" for each in stand_ins]
        hint = " Declare a dependence to vary one." if isinstance(dependence, IID) else ""
        choose = f"choose one of {choices}" if choices else "no assumption has a size"
        raise ValueError(f"Cannot vary {parameter!r}; {choose}.{hint}")
    if side == "dependence":
        return clone(dependence).set_params(**{name: value}), solution.shift
    varied = clone(shift).set_params(**{name: value})
    return dependence, restore_shift(varied, solution.shift.learned(), solution.sample)


def _sensitivity_row(
    part: CalibratedPart, solution: ThresholdSolution, parameter: str, value: object
) -> SensitivityRow:
    dependence, shift = _varied(solution, parameter, value)
    needed = solution.solved_with(
        guarantee=_guarantee_to_keep(solution), dependence=dependence, shift=shift
    )
    law = solution.law_under(needed.laws, shift)
    return {
        "value": cast(float, value) if isinstance(value, Real) else str(value),
        "mean_coverage": law.mean(),
        "risk": chance_below(law, solution.goal.level),
        "width_needed": part.width(needed.threshold),
        "kind": law.kind,
    }


def _as_issued(solution: ThresholdSolution, laws: RankLaws) -> ThresholdSolution:
    """Return the solution under these laws, with the growth that its threshold has had.

    A negative threshold is not scaled, so its own law only bounds what growth adds.
    """
    ranked = solution.ranked
    return ThresholdSolution(
        solution.sample,
        goal=solution.goal,
        dependence=solution.dependence,
        shift=solution.shift,
        ranked=ranked._replace(growth=1.0) if np.max(ranked.threshold) < 0 else ranked,
        known_laws=laws,
    )


def _checked_variation(vary: Variation) -> tuple[str, Sequence[object]]:
    if isinstance(vary, Mapping) and len(vary) == 1:
        [(parameter, values)] = vary.items()
        if np.asarray(values, dtype=object).ndim == 1:
            return parameter, values
    raise ValueError("vary takes one parameter and its values: {'shift__ratio': [1, 1.2]}.")


def sensitivity(part: CalibratedPart, vary: Variation | None) -> Sensitivity | None:
    """Return the table for the parameter in `vary`, or for a default one.

    Each row has the law of the issued threshold if the parameter had that value, and the
    width of the threshold that would have been calibrated with it.
    """
    laws = part.solution.laws
    issued = others = _as_issued(part.solution, laws)
    if vary is not None:
        parameter, given = _checked_variation(vary)
        rows = [_sensitivity_row(part, issued, parameter, value) for value in given]
    elif variation := _default_variation(issued):
        parameter, stated, values = variation
        if issued.is_serial and laws.law_of_rank:  # which is too slow for a default
            others = _as_issued(issued, laws.approximate())
        rows = [
            _sensitivity_row(part, issued if value == stated else others, parameter, value)
            for value in values
        ]
    else:
        return None
    return {"parameter": parameter, "rows": rows}


def _compute(inputs: ReportInputs, data: Figures) -> None:
    solution = inputs.shown.solution
    data["sensitivity"] = sensitivity(inputs.shown, inputs.vary)
    if solution.rank <= solution.n:
        data["shift_tolerance"] = shift_tolerance(solution, SHORTFALLS.values())


def _refuse_vary(inputs: ReportInputs, data: Figures) -> None:
    if inputs.vary is not None:
        raise ValueError(
            "Under Drifting the threshold depends on the whole history, so vary= cannot "
            "say what other settings would do. Fit a model with those, and report on it."
        )


def draw_sensitivity(ax: "Axes", table: Sensitivity, level: float) -> None:
    """Draw mean coverage and the chance of under-covering against a parameter."""
    rows, name = table["rows"], literal(table["parameter"], 40)
    values = [row["value"] for row in rows]
    if any(isinstance(value, str) for value in values):
        values = [literal(value, 12) for value in values]
    means, risks = [row["mean_coverage"] for row in rows], [row["risk"] for row in rows]
    ax.plot(values, means, "o-", color=BLUE, label="Mean coverage")
    ax.plot(values, risks, "s-", color=RED, label="Probability of too little coverage")
    level_line(ax, level, vertical=False)
    meaning = " (growth of the errors)" if name == "shift__ratio" else ""
    finish(ax, name + meaning, "Coverage or probability", "y")


def _tolerance_cells(row: ShiftTolerance) -> list[str]:
    floor, ratio, radius = as_level(row["coverage"]), row["scale_ratio"], row["radius"]
    if not row["holds"]:
        return [floor, "already below", "already below"]
    distance = f"{radius:.4f}" if radius >= 5e-5 else "<0.0001"
    return [floor, percent(ratio and ratio - 1), distance]


def _sensitivity_cells(row: SensitivityRow) -> list[str]:
    value = row["value"] if isinstance(row["value"], str) else number(row["value"])
    mean, risk = percent(row["mean_coverage"]), percent(row["risk"])
    return [value, mean, risk, number(row["width_needed"])]


def _write(data: Figures) -> Iterator[Block]:
    setup, tolerance, varied = data["setup"], data["shift_tolerance"], data["sensitivity"]
    if tolerance or varied:
        yield Heading("How much shift can the intervals take?")
    if tolerance:
        is_pac = setup["guarantee"] == "pac"
        sense = f"at risk {as_level(setup['risk'])}" if is_pac else "on average"
        yield (
            "The table shows how much more the data can change before coverage falls "
            f"under a minimum, {sense}. The W1 (Wasserstein) distance is the size "
            "of a change of any kind: how far the change moves coverage, on average."
        )
        header = ["Minimum coverage", "Errors may grow by", "W1 distance"]
        cells = list(map(_tolerance_cells, tolerance))
        if any(row["scale_ratio"] and row["holds"] for row in tolerance):
            yield "The growth of the errors is estimated from the calibration scores."
        else:  # the column would hold only dashes
            header, *cells = ([floor, distance] for floor, _, distance in (header, *cells))
        yield Table(header, cells)
    if varied:
        parameter, level = varied["parameter"], setup["confidence_level"]
        change = _CHANGES.get(parameter, "an assumption had another value")
        yield (
            f"What if {change}? The next figures show the coverage of your intervals for "
            f"several values of {parameter}. Width needed is the width that would then "
            "keep the guarantee. Kind of figures: "
            f"{', '.join(dict.fromkeys(row['kind'] for row in varied['rows']))}."
        )
        risk = f"Probability under {as_level(level)}"
        cells = list(map(_sensitivity_cells, varied["rows"]))
        table = Table(["Value", "Mean coverage", risk, "Width needed"], cells)
        draw = partial(draw_sensitivity, table=varied, level=level)
        yield Plot(draw, f"Coverage against {parameter}", table)


FIXED = Section(
    compute=_compute,
    write=_write,
    tables={
        "shift_tolerance": lambda data: data["shift_tolerance"],
        "sensitivity": lambda data: (
            varied["rows"] if (varied := data["sensitivity"]) else []
        ),
    },
)
#: A tracked threshold has neither figure, so its tables are empty.
TRACKED = Section(compute=_refuse_vary, write=_write, tables=FIXED.tables)
