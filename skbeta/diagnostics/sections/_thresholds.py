"""The threshold in use beside the textbook one, and their distance from the beta law.

The "adjusted" threshold is the one in use. The "textbook" one has the rank
ceil((n + 1) * level), under the stated assumptions. The "reference" is that rank for
independent rows without a shift, whose coverage has the law Beta(k, n + 1 - k).
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from ..._types import Floats, Threshold
from ...calibration._solution import ThresholdSolution, radius_of
from ...prediction._thresholds import CalibratedPart
from ...theory import (
    berry_esseen_radius,
    coverage_gap_bound,
    markov_tail_bound,
    sharp_tail_bound,
)
from ...theory._law import CoverageLaw, chance_below
from ...theory._ranks import conformal_rank
from .._blocks import Block, Heading, Plot, Table, as_level, number, percent
from .._figures import SHORTFALLS, Figures, threshold_named
from .._inputs import ReportInputs
from .._section import Section
from .._style import LAW_NAMES, LAW_STYLES, ORANGE, finish, level_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = {
    "exact": "the figures are exact for this number of rows, if the assumptions hold",
    "bound": "the figures are a worst case, and true coverage is at least this good",
    "asymptotic": "the figures are an approximation that improves with more rows",
    "estimated": "the figures use estimates from the data, with a margin for their error",
}
_W1_KINDS = {
    "exact": "Here W1 is exact, if the assumptions hold.",
    "bound": "Here W1 is computed from a worst-case distribution of coverage.",
    "asymptotic": "Here W1 is an approximation that improves with more rows.",
    "estimated": "Here W1 is estimated from the data.",
}

ThresholdRow = TypedDict(
    "ThresholdRow",
    {
        "name": str,
        "rank": int,
        "threshold": Threshold,
        "width": float,
        "mean_coverage": float,
        "coverage_low": float,  # the 5% quantile of the law
        "coverage_high": float,  # its 95% quantile
        "risk_0": float,
        "risk_0.02": float,
        "risk_0.05": float,
        "kind": str,
    },
)


class Curves(TypedDict):
    """Laws on one grid of coverages, by name. Read from JSON, the arrays are lists."""

    coverage: Floats  #: of shape (points,), as is each cdf and density
    cdf: dict[str, Floats]
    pdf: dict[str, Floats]


class Distance(TypedDict):
    """How far the textbook threshold's law is from the reference, and what follows."""

    radius: float  #: the Wasserstein distance W1
    radius_interval: tuple[float, float]
    gap_bound: float  #: on the gap between mean coverage and the level
    bad_coverage: float
    markov_bound: float  #: on the chance of `bad_coverage` or less
    sharp_bound: float
    berry_esseen_radius: float | None
    effective_size: float
    estimates: dict[str, float]
    kind: str


def threshold_row(
    name: str, part: CalibratedPart, solution: ThresholdSolution, law: CoverageLaw
) -> ThresholdRow:
    """Return the figures of one threshold under one law, in the units of `part`."""
    level = solution.goal.level
    low, high = law.interval(0.9)
    return {
        "name": name,
        "rank": solution.rank,
        "threshold": solution.threshold,
        "width": part.width(solution.threshold),
        "mean_coverage": law.mean(),
        "coverage_low": low,
        "coverage_high": high,
        "risk_0": chance_below(law, level - SHORTFALLS["risk_0"]),
        "risk_0.02": chance_below(law, level - SHORTFALLS["risk_0.02"]),
        "risk_0.05": chance_below(law, level - SHORTFALLS["risk_0.05"]),
        "kind": law.kind,
    }


def compared_laws(
    solution: ThresholdSolution,
) -> dict[str, tuple[ThresholdSolution, CoverageLaw]]:
    """Return the reference, the textbook and the adjusted threshold, with their laws."""
    textbook = solution.solved_with(guarantee="nominal")
    same = textbook.threshold == solution.threshold and textbook.rank == solution.rank
    return {
        "reference": (textbook, textbook.reference),
        "textbook": (textbook, solution.law if same else textbook.law),
        "adjusted": (solution, solution.law),
    }


def law_curves(laws: Mapping[str, CoverageLaw], level: float) -> Curves:
    """Return the cdf and density of each law on one grid that shows them all."""
    ends = np.array([law.ppf([0.001, 0.999]) for law in laws.values()])
    low, high = min(ends.min(), level), max(ends.max(), level)
    pad = max(high - low, 1e-4) / 20
    grid = np.linspace(max(low - pad, 0), min(high + pad, 1), 160)
    for first, last in ends:  # a narrow law gets points of its own
        if last - first < (high - low) / 4:
            grid = np.union1d(grid, np.linspace(first - 1e-9, last + 1e-9, 60).clip(0, 1))
    inner = np.clip(grid, 1e-4, 1 - 1e-4)
    return {
        "coverage": grid,
        "cdf": {name: law.cdf(grid) for name, law in laws.items()},
        "pdf": {name: law.pdf(inner) for name, law in laws.items()},
    }


def _compute_comparison(inputs: ReportInputs, data: Figures) -> None:
    part, solution = inputs.shown, inputs.shown.solution
    compared = compared_laws(solution)
    laws = {name: law for name, (_, law) in compared.items()}
    if solution.goal.guarantee != "pac":
        pac = solution.solved_with(guarantee="pac")
        compared["pac"] = pac, pac.law
    data["thresholds"] = [threshold_row(key, part, *pair) for key, pair in compared.items()]
    data["curves"] = law_curves(laws, solution.goal.level)


def draw_laws(ax: "Axes", curves: Curves, level: float) -> None:
    """Draw each density, and shade the part that under-covers."""
    t = np.asarray(curves["coverage"])
    for name in curves["pdf"]:
        style = LAW_STYLES[name]
        density, cdf = np.asarray(curves["pdf"][name]), np.asarray(curves["cdf"][name])
        ax.plot(t, density, label=LAW_NAMES[name], **style)
        # Mass that the density does not account for is a point mass.
        atoms = np.diff(cdf) - np.diff(t) * np.maximum(density[1:], density[:-1])
        for position in t[1:][atoms > 0.02]:
            ax.axvline(position, linewidth=2.5, **style)
        if name != "reference":
            tail = np.append(t[t < level], level)
            heights = np.interp(tail, t, density)
            ax.fill_between(tail, heights, color=style["color"], alpha=0.25, linewidth=0)
    level_line(ax, level)
    ax.set(ylim=(0, None), yticks=[])
    unit = "calibration set" if "reference" in curves["pdf"] else "time window"
    finish(ax, f"Coverage of one {unit} (shaded: too low)", "Density", "x")


def _write_comparison(data: Figures) -> Iterator[Block]:
    rows, level = data["thresholds"], data["setup"]["confidence_level"]
    yield Heading("The thresholds side by side")
    yield (
        '"Adjusted" is the interval in use. For comparison, "textbook" is the usual '
        'conformal interval under your assumptions, and "reference" is that interval if '
        "rows were independent and nothing shifted."
    )
    width = "Distance to bound" if data["setup"]["one_sided"] else "Mean width"
    lines = [
        ["Rank of the threshold score", *(f"{r['rank']:,}" for r in rows)],
        [width, *(number(r["width"]) for r in rows)],
        ["Mean coverage", *(percent(r["mean_coverage"]) for r in rows)],
        ["Coverage, 5% quantile", *(percent(r["coverage_low"]) for r in rows)],
        ["Coverage, 95% quantile", *(percent(r["coverage_high"]) for r in rows)],
        *(
            [f"Probability under {as_level(level - gap)}", *(percent(r[key]) for r in rows)]
            for key, gap in SHORTFALLS.items()
            if gap < level
        ),
        ["Kind of figures", *(r["kind"] for r in rows)],
    ]
    header = ["", *("If pac" if r["name"] == "pac" else r["name"].title() for r in rows)]
    yield Table(header, lines)
    kinds = dict.fromkeys(row["kind"] for row in rows)
    yield " ".join(f"{kind.title()}: {_KINDS[kind]}." for kind in kinds)
    alt = "The distributions of coverage, with too little coverage shaded"
    yield Plot(partial(draw_laws, curves=data["curves"], level=level), alt)


def _compute_distance(inputs: ReportInputs, data: Figures) -> None:
    """Add W1 = the integral of |F - G| over the textbook law's cdf F and the reference's G.

    The bounds that follow from it are those of `skbeta.theory`, after Ramos, Graziadei and
    Cabezas, "Conformal Prediction via Transported Beta Laws".
    """
    solution = inputs.shown.solution
    n, level, laws = solution.n, solution.goal.level, solution.laws
    radius, radius_interval = radius_of(solution)
    rank, bad = min(conformal_rank(n, level), n), max(level - max(SHORTFALLS.values()), 0)
    approximation = None
    if solution.is_serial and solution.shift.stated is None and not laws.at_horizon:
        variance = laws.design_effect * level * (1 - level)
        approximation = berry_esseen_radius(n, level, variance, laws.decoupling)
    data["distance"] = {
        "radius": radius,
        "radius_interval": radius_interval,
        "gap_bound": coverage_gap_bound(radius, n),
        "bad_coverage": bad,
        "markov_bound": markov_tail_bound(n, rank, bad, radius),
        "sharp_bound": sharp_tail_bound(n, rank, bad, radius),
        "berry_esseen_radius": approximation,
        "effective_size": solution.effective_size,
        "estimates": solution.estimates,
        "kind": threshold_named(data, "textbook")["kind"],
    }


def draw_distance(ax: "Axes", curves: Curves, radius: float | None = None) -> None:
    """Draw the reference and textbook cdfs, and the area between them."""
    t, cdfs = curves["coverage"], curves["cdf"]
    for name in ("reference", "textbook"):
        ax.plot(t, cdfs[name], label=LAW_NAMES[name], **LAW_STYLES[name])
    label = "Area between" if radius is None else f"W1 = {radius:.4f}"
    ax.fill_between(
        t, cdfs["reference"], cdfs["textbook"], color=ORANGE, alpha=0.25, label=label
    )
    finish(ax, "Coverage", "Cumulative probability", "xy")


def _write_distance(data: Figures) -> Iterator[Block]:
    distance = data["distance"]
    assert distance is not None
    yield Heading("Distance from the beta reference")
    yield (
        "The Wasserstein distance W1 compares two distributions of coverage: the textbook "
        "one and the reference. W1 is the area between their cumulative distribution "
        f"functions. {_W1_KINDS[distance['kind']]} The bounds in the table are worst "
        "cases for the textbook interval, not for the interval in use. They hold for any "
        "distribution of coverage that is no further than W1 from the reference."
    )
    alt = "The area between the two cumulative distribution functions"
    yield Plot(partial(draw_distance, curves=data["curves"]), alt)
    low, high = distance["radius_interval"]
    bad = f"Probability under {as_level(distance['bad_coverage'])}"
    rows = [
        ["Effective sample size", f"{distance['effective_size']:,.0f}"],
        ["W1 distance", f"{distance['radius']:.4f}"],
        *([["90% interval of W1", f"{low:.4f} to {high:.4f}"]] if high > low else []),
        ["Largest gap between mean coverage and the level", f"{distance['gap_bound']:.4f}"],
        [f"{bad}, Markov bound", percent(distance["markov_bound"])],
        [f"{bad}, sharp bound", percent(distance["sharp_bound"])],
    ]
    if (approximation := distance["berry_esseen_radius"]) is not None:
        rows.append(["Berry-Esseen W1 (asymptotic)", f"{approximation:.4f}"])
    for name, value in distance["estimates"].items():
        rows.append([f"Estimated {name.replace('_', ' ')}", number(value)])
    yield Table(["Quantity", "Value"], rows)


COMPARISON = Section(
    compute=_compute_comparison,
    write=_write_comparison,
    tables={"thresholds": lambda data: data["thresholds"]},
)
DISTANCE = Section(compute=_compute_distance, write=_write_distance)
