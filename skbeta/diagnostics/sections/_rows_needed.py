"""How many calibration rows would make the sampling error small, and whether that helps."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypedDict

import numpy as np

from ..._stats._series import PLANNING_MARGIN
from ..._types import Floats
from ...assumptions._rank_laws import RankLaws
from ...calibration._planning import size_within
from ...calibration._solution import ThresholdSolution
from ...theory._law import weakest
from ...theory._ranks import conformal_rank
from .._blocks import Block, Heading, as_level, counted, hedged, number
from .._figures import SHORTFALLS, Figures, is_infinite, threshold_named
from .._inputs import ReportInputs
from .._section import Section
from ._coverage import is_short_on_average

_LIMIT = (
    " More rows only reduce the random variation of coverage. They do not restore "
    "coverage that is lost because new rows differ from the calibration rows."
)


class RowsNeeded(TypedDict):
    """The size that keeps the textbook threshold within `tolerance` of the level."""

    tolerance: float
    rows: int | None  #: None if no practical number does
    groups: int | None
    kind: str


def planning_laws(solution: ThresholdSolution) -> RankLaws:
    """Return beta laws for the sampling error of the textbook threshold, to be resized."""
    laws, own = solution.planning_laws, solution.laws
    if laws.effects_at and own.design_effect < own.n:  # else it was too short to estimate
        return replace(laws, effects_at=partial(_without_margin, laws.effects_at))
    if own.estimate and own.clusters is not None:
        # The law of the clusters allows for a rare large one, which a design effect does
        # not. It is counted in the variance here, and so not in the offset too.
        laws = replace(laws, offset=0.0)
        rank = min(conformal_rank(solution.n, solution.goal.level), solution.n)
        of_clusters = solution.shift.weighted(solution.sample, own).law(rank)
        variance_ratio = (of_clusters.std() / laws.law(rank).std()) ** 2
        return laws.approximate(laws.effects * max(variance_ratio, 1))
    return laws


def _without_margin(effects_at: Callable[[int], Floats], rows: int) -> Floats:
    """Leave out what is planned for a new estimate; the textbook threshold makes none."""
    return np.maximum(effects_at(rows) / PLANNING_MARGIN, 1)


def size_needed(solution: ThresholdSolution) -> RowsNeeded:
    """Return how many rows bring the textbook threshold within two points of the level.

    That is the size n at which P(D_n < level - t) <= risk, where t is the tolerance and the
    coverage D_n has the beta law of n / d rows, for the design effect d. By the normal
    approximation it is about d * level * (1 - level) * (z / t)^2, where z is the normal
    quantile at 1 - risk. For d = 1 the law is that of Vovk (2012), "Conditional validity of
    inductive conformal predictors".
    """
    laws, goal = planning_laws(solution), solution.goal
    tolerance = min(SHORTFALLS["risk_0.02"], goal.level / 2)
    rows, per_group = size_within(laws, RankLaws.law, goal, tolerance), laws.rows_per_group
    return {
        "tolerance": tolerance,
        "rows": rows,
        "groups": math.ceil(rows / per_group) if rows and per_group else None,
        "kind": weakest(laws.kind, "estimated" if solution.estimates else "exact"),
    }


def _compute(inputs: ReportInputs, data: Figures) -> None:
    data["size_needed"] = size_needed(inputs.shown.solution)


def _rows_text(data: Figures, needed: RowsNeeded) -> str:
    """Return the size in words, as in "about 900 rows (45 groups)"."""
    if needed["rows"] is None:
        return "more than any practical number of rows"
    unit = "period" if "periods" in data["setup"] else "group"
    groups = f" ({counted(needed['groups'], unit)})" if needed["groups"] else ""
    return f"{'' if needed['kind'] == 'exact' else 'about '}{needed['rows']:,} rows{groups}"


def _answer(data: Figures, needed: RowsNeeded) -> str:
    """Say what more rows would do for the intervals in use."""
    setup, issued = data["setup"], threshold_named(data, "adjusted")
    if setup["guarantee"] == "pac":
        return (
            "The guarantee needs no more rows. More rows would narrow the intervals, "
            "because the safety margin for an unlucky calibration set would shrink."
        )
    if is_short_on_average(data):
        return (
            "Do not count on it. Coverage is too low on average, because these intervals "
            "do not allow for the dependence or shift that you stated. Use "
            'guarantee="marginal" or "pac", which allow for both.'
        )
    floor = as_level(setup["confidence_level"] - needed["tolerance"])
    chance = issued["risk_0.02"]
    if needed["tolerance"] == SHORTFALLS["risk_0.02"] and chance <= setup["risk"]:
        return (
            f"Not much. With your {setup['n']:,} calibration rows, the probability of "
            f"coverage under {floor} is {hedged(chance, issued['kind'])}. You accept a "
            f"risk of {as_level(setup['risk'])}, and a shortfall of more than 2 percentage "
            "points is no more likely than that. A smaller shortfall can be much more "
            "likely."
        )
    if needed["rows"] is None or needed["rows"] <= setup["n"]:
        return (
            f"More rows may not keep coverage above {floor}. The remaining risk does not "
            "come from the random choice of calibration rows."
        )
    text = (
        f"Yes. You have {setup['n']:,} calibration rows. With {_rows_text(data, needed)}, "
        f"the probability that an unlucky calibration set gives coverage under {floor} "
        f"falls to {as_level(setup['risk'])}."
    )
    if setup["shift"] != "none" or "horizon" in setup["stated_dependence"]["parameters"]:
        text += _LIMIT
    return text


def _write(data: Figures) -> Iterator[Block]:
    if data["size_needed"] and not (data["categories"] or is_infinite(data)):
        yield Heading("Would more rows help?")
        yield _answer(data, data["size_needed"])


def _write_details(data: Figures) -> Iterator[Block]:
    if needed := data["size_needed"]:
        yield Heading("Sampling error")
        yield (
            "An unlucky calibration set lowers the coverage of the textbook interval. The "
            f"loss can exceed {number(100 * needed['tolerance'])} percentage points. To "
            f"limit the probability of such a loss to {as_level(data['setup']['risk'])}, "
            f"you need {_rows_text(data, needed)}.{_LIMIT}"
        )


SECTION = Section(compute=_compute, write=_write)
DETAILS = Section(write=_write_details)
