"""Displays of the law of a threshold's coverage. They need a model, and no test rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from .._types import Floats, Label, Model
from .._validation import check_number
from ..assumptions._interface import FittedShift, RankedThreshold
from ..assumptions._rank_laws import RankLaws
from ..assumptions._sample import CalibrationSample
from ..calibration._solution import ThresholdSolution, radius_of
from ..diagnostics._blocks import percent
from ..diagnostics._inputs import Variation, weakest_category
from ..diagnostics._style import BLUE, LAW_NAMES, LAW_STYLES, finish
from ..diagnostics.sections._rows_needed import planning_laws
from ..diagnostics.sections._shift import Sensitivity, draw_sensitivity, sensitivity
from ..diagnostics.sections._thresholds import (
    Curves,
    compared_laws,
    draw_distance,
    draw_laws,
    law_curves,
)
from ..prediction._thresholds import CalibratedPart, parts_of
from ..prediction._wrapped import predictor_of, unwrap
from ..theory._beta import beta_reference
from ..theory._law import CoverageLaw, chance_below
from ..theory._ranks import conformal_rank
from ._base import Display, Output, check_category, output_position

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The points on a risk curve. Each costs a search for a rank.
_SIZES = 80


def _choose_part(
    estimator: Model, category: Label, output: Output, *, fixed: bool
) -> tuple[CalibratedPart, str | None]:
    """Return one threshold of a model, and its name; by default the one with least data.

    The outputs of a joint box share their threshold. `fixed` refuses a tracked one.
    """
    predictor = predictor_of(unwrap(estimator)[0])
    if fixed and predictor.is_online:
        raise ValueError(
            "This Display is for a fixed threshold, and under Drifting it follows the true "
            "values. Use ForecastDisplay or CoverageLawDisplay."
        )
    position = output_position(predictor, output)
    thresholds = predictor.thresholds[position if len(predictor.thresholds) > 1 else 0]
    parts = parts_of(thresholds)
    check_category(category, list(parts))
    category = weakest_category(parts) if category is None else category
    label = predictor.part_label(thresholds.rule, category)
    return parts[category], None if label is None else str(label)


def _curves(solution: ThresholdSolution, names: Sequence[str]) -> Curves:
    """Return the cdfs and densities of some of the laws that the report compares."""
    compared = compared_laws(solution)
    return law_curves({name: compared[name][1] for name in names}, solution.goal.level)


@dataclass(eq=False, repr=False)
class CoverageLawDisplay(Display):
    """The reference, textbook and adjusted laws, with the bad tail shaded.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, CoverageLawDisplay
    >>> model = BetaConformalRegressor(guarantee="pac").fit(*load_diabetes(return_X_y=True))
    >>> display = CoverageLawDisplay.from_estimator(model)
    """

    _title = "The coverage to expect"

    curves: Curves
    confidence_level: float
    _: KW_ONLY
    name: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Model,
        *,
        category: Label = None,
        output: Output = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot a calibrated model's laws; of its smallest category by default."""
        part, name = _choose_part(estimator, category, output, fixed=False)
        solution = part.solution
        if solution.window:  # the law of a window has nothing to be compared with
            curves = law_curves({"adjusted": solution.law}, solution.goal.level)
        else:
            curves = _curves(solution, ["reference", "textbook", "adjusted"])
        return cls(curves, solution.goal.level, name=name).plot(ax)

    def _draw(self, ax: Axes) -> None:
        draw_laws(ax, self.curves, self.confidence_level)


@dataclass(eq=False, repr=False)
class WassersteinDisplay(Display):
    """The cdfs of the textbook threshold and the reference; their gap is W_1.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, ScaleShift, WassersteinDisplay
    >>> model = BetaConformalRegressor(shift=ScaleShift(1.1))
    >>> model = model.fit(*load_diabetes(return_X_y=True))
    >>> display = WassersteinDisplay.from_estimator(model)
    >>> round(display.radius, 2)
    0.03
    """

    _title = "Distance from the beta reference"

    curves: Curves
    radius: float
    _: KW_ONLY
    name: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Model,
        *,
        category: Label = None,
        output: Output = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot a calibrated model's distance from the beta reference."""
        part, name = _choose_part(estimator, category, output, fixed=True)
        curves = _curves(part.solution, ["reference", "textbook"])
        return cls(curves, radius_of(part.solution).value, name=name).plot(ax)

    def _draw(self, ax: Axes) -> None:
        draw_distance(ax, self.curves, self.radius)


def _holds_at_any_size(solution: ThresholdSolution) -> bool:
    """Say whether the effect of the shift owes nothing to the calibration rows."""
    shift, laws = solution.shift, solution.laws.long_run().approximate()
    if shift.is_estimated:
        return False
    cut = RankedThreshold(min(conformal_rank(solution.n, solution.goal.level), solution.n))
    bare = CalibrationSample(solution.n, solution.goal.level)
    return shift.law(bare, laws, cut).mean() == shift.law(solution.sample, laws, cut).mean()


def _risk(
    solution: ThresholdSolution,
    shift: FittedShift,
    laws: RankLaws,
    floor: float,
    *,
    in_use: bool,
) -> float:
    """Return the risk under `laws` of the guarantee's threshold, or of the textbook one."""
    goal, sample = solution.goal, CalibrationSample(laws.n, solution.goal.level)
    growth = solution.ranked.growth if in_use else 1.0

    def law_at(each: RankLaws, rank: int) -> CoverageLaw:
        return shift.law(sample, each, RankedThreshold(rank, growth=growth))

    rank = goal.lowest_rank(laws, law_at) if in_use else conformal_rank(laws.n, goal.level)
    return chance_below(law_at(laws, rank), floor) if rank <= laws.n else math.nan


def _risk_curves(
    solution: ThresholdSolution, floor: float
) -> tuple[Floats, dict[str, Floats]]:
    """Return sizes around the model's own, and each threshold's chance under `floor`.

    At each size n the calibration's laws are resized, the threshold's rank k is chosen
    again, and the risk is P(D < floor) under the law of its coverage D. For the reference,
    D ~ Beta(k, n + 1 - k) with k = ceil((n + 1) * level).

    Returns
    -------
    sizes : ndarray of shape (n_sizes,)
        Numbers of calibration rows, over two orders of magnitude.
    risks : dict of ndarray of shape (n_sizes,)
        By the name of the law. A risk is NaN where the intervals would be infinite.
    """
    level, laws = solution.goal.level, planning_laws(solution)
    smallest = max(2 / (1 - level), solution.n / 10)
    sizes = np.geomspace(smallest, 100 * smallest, _SIZES).round()
    sizes = np.union1d(sizes, [max(solution.n, sizes[0])])
    resized = [laws.resize(int(n)) for n in sizes]
    reference = (beta_reference(each.n, conformal_rank(each.n, level)) for each in resized)
    risks = {"reference": np.array([law.cdf(floor) for law in reference])}
    # An estimated shift is left out, which is fair only to a threshold that undoes it.
    carried = _holds_at_any_size(solution)
    shift = solution.shift if carried else FittedShift()
    for name, in_use in (("textbook", False), ("adjusted", True)):
        undoes = in_use and solution.goal.guarantee != "nominal"
        if undoes or carried:
            risks[name] = np.array(
                [_risk(solution, shift, each, floor, in_use=in_use) for each in resized]
            )
    return sizes, risks


@dataclass(eq=False, repr=False)
class RiskCurveDisplay(Display):
    """The risk of under-covering against calibration size, for the intervals in use.

    The textbook threshold and its reference stand beside them, and a dot marks the model's
    own risk. A shift that was estimated cannot be carried to other sizes, so a threshold
    that does not undo it has no curve.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, RiskCurveDisplay
    >>> model = BetaConformalRegressor().fit(*load_diabetes(return_X_y=True))
    >>> display = RiskCurveDisplay.from_estimator(model, tolerance=0.05)
    """

    _title = "Risk by number of calibration rows"

    sizes: Floats
    risks: dict[str, Floats]
    floor: float
    n: int
    _: KW_ONLY
    risk: float | None = None
    name: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Model,
        *,
        tolerance: float = 0.02,
        category: Label = None,
        output: Output = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot the chance of coverage more than `tolerance` under the level."""
        part, name = _choose_part(estimator, category, output, fixed=True)
        solution, level = part.solution, part.solution.goal.level
        floor = level - check_number(tolerance, "tolerance", 0, level, "[)")
        sizes, risks = _risk_curves(solution, floor)
        risk = chance_below(solution.law, floor)
        return cls(sizes, risks, floor, solution.n, risk=risk, name=name).plot(ax)

    def _draw(self, ax: Axes) -> None:
        for name, curve in self.risks.items():
            ax.plot(self.sizes, curve, label=LAW_NAMES[name], **LAW_STYLES[name])
        label = f"Your {self.n:,} rows"
        if self.risk is None:
            ax.axvline(self.n, color=BLUE, linestyle=":", label=label)
        else:
            label = f"{label}: {percent(self.risk)}"
            [dot] = ax.plot(self.n, self.risk, "o", color=BLUE, label=label)
            dot.set(markeredgecolor="white", markersize=9, clip_on=False, zorder=4)
        ax.set(xscale="log", ylim=(0, None))
        ylabel = f"Probability of coverage under {100 * self.floor:g}%"
        finish(ax, "Calibration rows", ylabel, percent="y", numbers="x")


@dataclass(eq=False, repr=False)
class SensitivityDisplay(Display):
    """What the issued intervals deliver as one parameter of an assumption varies.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, SensitivityDisplay
    >>> model = BetaConformalRegressor().fit(*load_diabetes(return_X_y=True))
    >>> display = SensitivityDisplay.from_estimator(model, {"shift__ratio": [1, 1.2, 1.4]})
    """

    _title = "If the assumption is wrong"

    table: Sensitivity
    confidence_level: float
    _: KW_ONLY
    name: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Model,
        vary: Variation | None = None,
        *,
        category: Label = None,
        output: Output = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot the sensitivity table that ``estimator.report(vary=vary)`` has."""
        part, name = _choose_part(estimator, category, output, fixed=True)
        table = sensitivity(part, vary)
        if table is None:
            raise ValueError("This model has no default parameter to vary; pass vary=.")
        return cls(table, part.solution.goal.level, name=name).plot(ax)

    def _draw(self, ax: Axes) -> None:
        draw_sensitivity(ax, self.table, self.confidence_level)
