"""The figures of a report: plain data, and at once the schema of its JSON.

The keys are released, so they keep their names. Each part is defined and computed by its
section. A part that a report may lack is `NotRequired`.
"""

import math
from typing import TYPE_CHECKING, Literal, NotRequired, TypedDict

from ._blocks import counted

if TYPE_CHECKING:
    from .sections._categories import CategoryRow
    from .sections._forecasts import ForecastFigures
    from .sections._monitor import MonitorFigures
    from .sections._opening import About, Profile
    from .sections._quantiles import QuantileShares
    from .sections._remedies import Remedy
    from .sections._rows_needed import RowsNeeded
    from .sections._segments import SegmentSearch
    from .sections._settings import Setup
    from .sections._shift import Sensitivity, ShiftTolerance
    from .sections._test_rows import Observed, Replay
    from .sections._thresholds import Curves, Distance, ThresholdRow
    from .sections._uneven import UnevenErrors

#: The key of each risk, and how far under the level coverage is in that event.
SHORTFALLS: dict[Literal["risk_0", "risk_0.02", "risk_0.05"], float] = {
    "risk_0": 0.0,
    "risk_0.02": 0.02,
    "risk_0.05": 0.05,
}
#: The level of the tests of overall coverage, of weak segments and of the quantiles.
SIGNIFICANCE = 0.05
#: The level of the rough tests that every report makes unasked: those of undeclared
#: dependence, and those that flag a series. It is low since a report is read many times.
SCREENING_LEVEL = 0.005
#: A coverage or a chance this near its target has reached it: laws are computed no finer.
PRECISION = 1e-6


class Check(TypedDict):
    """What one check of the assumptions found; a serious result changes the verdict."""

    name: str
    message: str
    code: str | None
    serious: bool
    #: How much lower the coverage of an unlucky calibration set is, if that is known.
    cost: NotRequired[float]


class Figures(TypedDict):
    """All that a report knows."""

    setup: "Setup"
    thresholds: list["ThresholdRow"]
    distance: "Distance | None"  #: None for a tracked threshold
    shift_tolerance: list["ShiftTolerance"]
    size_needed: "RowsNeeded | None"
    sensitivity: "Sensitivity | None"
    observed: "Observed | None"
    categories: list["CategoryRow"]
    checks: list[Check]
    curves: "Curves"
    about: "About"
    profile: NotRequired["Profile"]
    #: With test rows, the way to a width that follows X, if it does not yet.
    adapting: NotRequired["Remedy"]
    quantiles: NotRequired[list["QuantileShares"]]
    replay: NotRequired["Replay"]
    #: For a regressor inside a pipeline or a search, the code that comes first.
    unwrapping: NotRequired[str]
    life: NotRequired["MonitorFigures"]
    segments: NotRequired["SegmentSearch"]
    uneven: NotRequired["UnevenErrors"]  #: found on the calibration rows
    #: A report on a table of forecasts has only this, `observed` and `segments`.
    panel: NotRequired["ForecastFigures"]


def make_check(
    name: str, message: str, code: str | None = None, serious: bool = True
) -> Check:
    """Return the result of a check, with any code that would mend what it found."""
    return {"name": name, "message": message, "code": code, "serious": serious}


def threshold_named(data: Figures, name: str) -> "ThresholdRow":
    """Return the "reference", the "textbook", the "adjusted" or the "pac" threshold."""
    return next(row for row in data["thresholds"] if row["name"] == name)


def is_infinite(data: Figures) -> bool:
    """Say whether no threshold in use is finite."""
    return math.isinf(threshold_named(data, "adjusted")["width"])


def part_names(data: Figures) -> tuple[str, str]:
    """Return what has a threshold of its own, in the singular and the plural."""
    return {
        "output": ("output", "outputs"),
        "output and category": ("output and category", "pairs of output and category"),
    }.get(data["setup"].get("parts", ""), ("category", "categories"))


def window_text(data: Figures) -> str:
    """Return the length of the windows that a tracked threshold is judged on."""
    return counted(data["setup"]["window"], "period")


def tested(data: Figures) -> "Observed | None":
    """Return the figures of the test rows, unless infinite intervals had to cover them."""
    return data["observed"] if "replay" in data or not is_infinite(data) else None
