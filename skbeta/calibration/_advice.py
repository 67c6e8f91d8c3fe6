"""The warnings that a calibration calls for, with what would mend them."""

import math

from .._data._labels import Groups
from .._data._time import TimeLabels, are_dates
from .._stats._time_series import ENOUGH_ROWS, serial_correlation
from .._types import Floats
from .._warnings import AssumptionWarning, InsufficientCalibrationWarning
from ..assumptions._clustered import Clustered
from ..assumptions._interface import RowAssumption
from ..assumptions._rank_laws import RankLaws
from ..theory._ranks import exact_level
from ._solution import ThresholdSolution

_NOT_FOR_FORECASTS = (
    "Clustered() assumes that the groups are independent. Its guarantee is for a new group "
    "drawn at random, not for a future period. To forecast, keep the groups and pass "
    "dependence=Drifting() if true values will keep arriving, or dependence=Mixing() if "
    "they will not."
)


def _remedy(solution: ThresholdSolution) -> str:
    """Say what would make an infinite threshold finite."""
    laws, goal, shift = solution.laws, solution.goal, solution.shift
    spare = 1  # the places that must lie at or above the threshold
    if solution.sample.lower_share is not None:
        lower = exact_level(solution.sample.lower_share)
        spare = math.ceil(1 / min(lower, 1 - lower))
    rows: int | str | None
    if goal.guarantee == "nominal":
        rows = goal.fewest_rows(laws, RankLaws.law, spare)
    else:
        rows = shift.rows_needed(solution.sample, laws, goal, spare)
    if isinstance(rows, str):
        return rows
    asking_less = "lower confidence_level"
    if goal.guarantee == "pac":
        asking_less += " or raise risk"
    if rows is None:
        return (
            "No number of rows would be enough under these assumptions: allow for a "
            f"smaller shift or decoupling, or {asking_less}."
        )
    estimated = laws.estimate or shift.is_estimated
    if rows <= solution.n:
        rows = 2 * solution.n
    needed = f"{'about' if estimated else 'at least'} {rows} rows"
    if laws.rows_per_group:
        groups = "periods" if solution.is_serial else "groups"
        needed += f" ({math.ceil(rows / laws.rows_per_group)} {groups} like these)"
    remedy = f"Calibrate on {needed}, or {asking_less}."
    if laws.clusters is None or not laws.rows_per_group or solution.is_serial:
        return remedy
    others = ["raise calibration_size"]
    if goal.guarantee == "pac":
        others.append("use guarantee='marginal'")
    if laws.estimate:
        others.append("state Clustered(correlation=...)")
    return (
        f"{remedy} If you cannot get more groups, {' or '.join(others)}. If new rows will "
        "come from these same groups, leave groups out."
    )


def calls_for_warning(solution: ThresholdSolution) -> bool:
    """Say whether there are warnings, without the cost of working out their advice."""
    found = solution.laws.warnings or solution.shift.warnings
    return bool(solution.is_infinite or found or solution.sample.doubt)


def warnings_of(solution: ThresholdSolution) -> list[Warning]:
    """Return the warnings, without issuing them."""
    found = [*solution.laws.warnings, *solution.shift.warnings]
    if doubt := solution.sample.doubt:
        found.append(AssumptionWarning(doubt))
    if solution.is_infinite:
        message = (
            f"The interval is infinite: with {solution.n} calibration rows, no finite "
            f"threshold gives the {solution.goal.guarantee!r} guarantee at level "
            f"{solution.goal.level:g}. {_remedy(solution)}"
        )
        found.insert(0, InsufficientCalibrationWarning(message))
    return found


def time_in_groups(
    dependence: RowAssumption, scores: Floats, groups: Groups | None
) -> str | None:
    """Return a warning's text, if clusters are dates or follow on from each other."""
    if groups is None or not isinstance(dependence, Clustered):
        return None
    if are_dates(groups.labels):
        return f"The groups are dates. {_NOT_FOR_FORECASTS}"
    try:
        ranks = TimeLabels(groups.labels).ranks()
    except ValueError:  # names, which have no order
        return None
    some = slice(None, None, len(scores) // ENOUGH_ROWS or 1)
    sizes = scores[some] if scores.ndim == 1 else scores[some].max(axis=1)
    if correlation := serial_correlation(sizes, ranks[groups.codes[some]]):
        found = f"Neighbouring groups have similar errors (correlation {correlation:.2f})"
        return f"{found}, as periods of time do. {_NOT_FOR_FORECASTS}"
    return None
