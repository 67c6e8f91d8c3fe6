"""The look that all pictures share. Matplotlib is imported only to draw."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._types import Floats, Params
from ._blocks import as_level, number
from ._text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Past these, the digits of a tick are rounding error.
_TICK_DECIMALS, _TICK_DIGITS = 14, 8
_LEGEND_COLUMNS, _LEGEND_ROW_POINTS = 2, 12
#: The height in inches of a picture that needs little room.
LOW_PICTURE = 2.3
GREY, ORANGE, BLUE, RED = "#6b7482", "#d9770b", "#1f62b0", "#c0281c"
INK = "#1d2430"
LAW_STYLES: dict[str, Params] = {
    "reference": {"color": GREY, "linestyle": "--", "zorder": 3},
    "textbook": {"color": ORANGE},
    "adjusted": {"color": BLUE},
}
LAW_NAMES = {
    "reference": "Beta reference",
    "textbook": "Textbook",
    "adjusted": "Adjusted (in use)",
}


def require_matplotlib() -> None:
    """Explain how to get the plots if Matplotlib is missing."""
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        raise ImportError("Plots need matplotlib: run `pip install matplotlib`.") from None


def literal(text: object, most: int = 28) -> str:
    """Return users' text shortened, and safe from being read as mathematics."""
    text = printable(str(text))
    return (text if len(text) <= most else text[: most - 3] + "...").replace("$", r"\$")


def percent_tick(value: float, position: int) -> str:
    """Return a share as a percentage."""
    return f"{round(100 * value, 6):g}%"  # a lambda would make figures unpicklable


def number_tick(value: float, position: int | None) -> str:
    """Return a tick in the units of the data, with no offset or power of ten aside."""
    return number(round(value, _TICK_DECIMALS), beside=value / 10**_TICK_DIGITS)


def add_title(ax: "Axes", title: str) -> None:
    """Put a title above the legend that `finish` drew."""
    rows = math.ceil(len(ax.get_legend_handles_labels()[0]) / _LEGEND_COLUMNS)
    ax.set_title(title, pad=_LEGEND_ROW_POINTS * (rows + 1))


def finish(
    ax: "Axes", xlabel: str, ylabel: str, percent: str = "", numbers: str = ""
) -> None:
    """Label the axes and add the legend.

    `percent` names the axes that show shares, and `numbers` those in the units of the data,
    each as "x", "y" or "xy".
    """
    from matplotlib.ticker import MaxNLocator

    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    for name in percent:
        axis = getattr(ax, f"{name}axis")
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(percent_tick)
    for name in numbers:
        getattr(ax, f"{name}axis").set_major_formatter(number_tick)
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=_LEGEND_COLUMNS,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
    )


def fit_in_view(ax: "Axes", y: Floats, intervals: Floats) -> Floats:
    """Set the y-axis, and return the lower and the upper bounds cut off at its ends."""
    finite = np.concatenate([y, intervals[np.isfinite(intervals)]])
    pad = np.ptp(finite) / 20 or 1
    ends = finite.min() - pad, finite.max() + pad
    ax.set_ylim(ends)
    return np.clip(intervals.T, *ends)


def level_line(ax: "Axes", level: float, vertical: bool = True) -> None:
    """Mark the confidence level."""
    line = ax.axvline if vertical else ax.axhline
    line(
        level, color="black", linewidth=0.8, linestyle=":", label=f"Level {as_level(level)}"
    )
