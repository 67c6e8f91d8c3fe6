"""Coverage of the test rows by the bins of the predicted value, and of the column `by`."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, TypedDict

import numpy as np
import pandas as pd
from scipy import special

from ..._data._time import format_label
from ..._types import Floats, Mask
from .._blocks import OUTPUTS_SHOWN, Block, Plot, Table, column_value, percent
from .._evaluation import Evaluation
from .._figures import Figures, tested
from .._section import Records, Section
from .._style import BLUE, finish, level_line, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 12


class BreakdownRow(TypedDict):
    """Coverage of some of the test rows, with 90% limits."""

    label: str
    rows: int
    coverage: float
    low: float
    high: float


class Breakdown(TypedDict):
    """Coverage by the bins of one column."""

    by: str
    rows: list[BreakdownRow]


def _bins(values: pd.Series) -> pd.Categorical:
    """Return few enough labels: the quintiles of a number, or the commonest values."""
    if values.dtype.kind in "iufmM" and values.nunique() > _MOST_LABELS:
        fifths = pd.qcut(values.rank(method="min"), 5, labels=False, duplicates="drop")
        spans = values.groupby(fifths).agg(["min", "max"])
        text = partial(column_value, column=values, marks=spans["min"])
        names = {i: f"{text(low)} to {text(high)}" for i, low, high in spans.itertuples()}
        labels, order = fifths.map(names), list(names.values())
    else:
        counts = values.value_counts()
        kept = counts.index[counts > 0][:_MOST_LABELS]
        kept = kept.sort_values() if values.dtype.kind in "iuf" else kept
        order = list(map(format_label if values.dtype.kind == "M" else str, kept))
        labels = values.astype(object).map(dict(zip(kept, order, strict=True)))
    labels = labels.astype(object).fillna("(other)").mask(values.isna(), "(missing)")
    return pd.Categorical(labels, list(dict.fromkeys([*order, "(other)", "(missing)"])))


def _bin_coverage(label: str, covered: pd.Series, design_effect: float) -> BreakdownRow:
    """Return the coverage of one bin, with 90% limits after Clopper and Pearson (1934).

    With the effective size n = rows / design_effect and x = n * coverage, they are the 5%
    quantile of Beta(x, n - x + 1) and the 95% quantile of Beta(x + 1, n - x).
    """
    size = max(covered.size / design_effect, 1)
    hits = covered.mean() * size
    return {
        "label": label,
        "rows": covered.size,
        "coverage": covered.mean(),
        "low": special.betaincinv(hits, size - hits + 1, 0.05) if hits > 0 else 0.0,
        "high": special.betaincinv(hits + 1, size - hits, 0.95) if hits < size else 1.0,
    }


def breakdowns(test: Evaluation, outputs: list[str], effect: float) -> list[Breakdown]:
    """Return coverage by the predicted value of the first outputs, and by `test.by`."""

    def by(name: str, values: pd.Series, covered: Mask | Floats) -> Breakdown:
        bins = pd.Series(covered).groupby(_bins(values), observed=True)
        rows = [_bin_coverage(str(label), each, effect) for label, each in bins]
        return {"by": name, "rows": rows}

    found, separate = [], test.covered.ndim == 2
    if test.issued:
        points = test.issued.points.reshape(len(test.covered), -1)
        names = outputs[:OUTPUTS_SHOWN] if len(outputs) > 1 else ["value"]
        for j, name in enumerate(names):
            covered = test.covered[:, j] if separate else test.covered
            found.append(by(f"predicted {name}", pd.Series(points[:, j]), covered))
    if test.by:  # the outputs of a row may all be missed together, so it counts once
        found.append(by(*test.by, test.covered.mean(axis=1) if separate else test.covered))
    return found


def _draw(ax: "Axes", breakdown: Breakdown, level: float) -> None:
    """Draw coverage with error bars for each bin of a column."""
    rows = breakdown["rows"]
    coverage, low, high = np.array([(r["coverage"], r["low"], r["high"]) for r in rows]).T
    places, errors = np.arange(coverage.size), np.abs([coverage - low, high - coverage])
    ax.errorbar(
        coverage, places, xerr=errors, fmt="o", color=BLUE, capsize=3, label="Covered"
    )
    ax.set_yticks(places, [literal(row["label"], 22) for row in rows], fontsize="small")
    ax.set_ylim(places.size - 0.5, -0.5)
    level_line(ax, level)
    finish(ax, f"Coverage by {literal(breakdown['by'])}", "", "x")


def _cells(row: BreakdownRow) -> list[str]:
    limits = f"{percent(row['low'])} to {percent(row['high'])}"
    return [row["label"], f"{row['rows']:,}", percent(row["coverage"]), limits]


def _write(data: Figures) -> Iterator[Block]:
    """Yield the pictures, which stand under the heading of the weak segments."""
    seen = tested(data)
    for each in seen["breakdowns"] if seen else []:
        cells = list(map(_cells, each["rows"]))
        table = Table(
            [f"By {each['by']}", "Rows", "Covered", "90% confidence interval"], cells
        )
        draw = partial(_draw, breakdown=each, level=data["setup"]["confidence_level"])
        yield Plot(draw, f"Coverage by {each['by']}", table, height=0.9 + 0.25 * len(cells))


def _records(data: Figures) -> Records:
    found = data["observed"]["breakdowns"] if data["observed"] else []
    return [{"by": each["by"], **row} for each in found for row in each["rows"]]


SECTION = Section(write=_write, tables={"breakdown": _records})
