"""What a report is computed from: the thresholds, the model, the test rows and options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._data._categories import CategorySource
from .._types import Label
from ..calibration._solution import ThresholdSolution
from ..online._monitor import Monitor
from ..prediction._predictor import FitSummary, IntervalPredictor
from ..prediction._thresholds import CalibratedPart
from ..prediction._wrapped import FoldMean
from ._empirical_coverage import EmpiricalCoverage, predictive_laws
from ._evaluation import Evaluation
from ._figures import Check

#: The threshold of each category or separate output; a single one has the label None.
Parts = Mapping[Label, CalibratedPart]
#: One parameter, such as ``"shift__ratio"``, and the values to try.
Variation = Mapping[str, Sequence[object]]


def with_fold_count(parameters: str, folds: int | None) -> str:
    """Add ``cv`` to new parameters that change the dependence of a model with `folds`.

    A splitter may not suit the new dependence; a number of folds always does.
    """
    if folds and "dependence=" in parameters and "cv=" not in parameters:
        return f"{parameters}, cv={max(folds, 2)}"
    return parameters


class ModelInfo(NamedTuple):
    """What a report knows of the model, beside its thresholds.

    The defaults are those of an audit, which knows the model only by its scores.
    """

    predictor: IntervalPredictor | None = None
    summary: FitSummary = FitSummary()
    name: str | None = None  #: of the class that predicts
    refit_method: str | None = None  #: the one that makes new parameters take effect
    score: str = "absolute"
    score_adapts: bool = False  #: whether the width already follows X
    #: How many times as many rows would calibrate with ``cv``.
    growth_with_folds: float = 1.0
    categories: CategorySource = None
    y_range: tuple[float, float] | None = None
    #: What has a threshold of its own, if not only a category.
    part_kind: str | None = None

    @property
    def has_groups(self) -> bool:
        """Whether the model was given groups."""
        return self.summary.group_hashes is not None

    def refit_call(self, groups: str | bool = True) -> str:
        """Return the call that calibrates again.

        `groups` is the code of new groups, True to keep any that the model was given, or
        False to leave them out.
        """
        arguments = ["X", "y"]
        if isinstance(groups, str):
            arguments.append(f"groups={groups}")
        elif groups and self.has_groups:
            arguments.append("groups=groups")
        names = [*self.summary.row_params]
        names += self.summary.fit_params if self.refit_method == "fit" else []
        # A pipeline's parameter has its step in front, and the user's variable has not.
        arguments += [f"{name}={name.rpartition('__')[2]}" for name in dict.fromkeys(names)]
        return f"{self.refit_method or 'fit'}({', '.join(arguments)})"

    def refit_code(self, parameters: str, groups: str | bool = True) -> str:
        """Return the line that sets these parameters and calibrates again."""
        parameters = with_fold_count(parameters, self.summary.folds)
        target = f"model.set_params({parameters})"
        if self.refit_method is None:  # the audit of another library's model
            target = f"model = BetaConformalRegressor(estimator, {parameters})"
        return f"{target}.{self.refit_call(groups)}"


def _class_name(model: object) -> str:
    """Return the class that does the predicting, inside any pipeline or search."""
    if isinstance(model, FoldMean):
        return _class_name(model.estimators_)
    if type(model).__module__.startswith("skbeta"):  # Precomputed, which only passes on
        return "another model"
    if isinstance(model, list | tuple):
        return _class_name(model[0])
    if isinstance(model, FrozenEstimator):
        return _class_name(model.estimator)
    if isinstance(model, Pipeline):
        return _class_name(model[-1])
    best = getattr(model, "best_estimator_", None)
    return type(model).__name__ if best is None else _class_name(best)


def model_info(predictor: IntervalPredictor, *, fit_calibrates: bool) -> ModelInfo:
    """Return what a report needs to know of a conformal regressor."""
    summary, score = predictor.summary, predictor.rule.score
    training_rows = (summary.training_rows or 0) if fit_calibrates else 0
    growth, part_kind = 1.0, None
    if training_rows and not (summary.folds or predictor.is_online):
        solutions = predictor.thresholds[0].solutions.values()
        growth += training_rows / sum(solution.n for solution in solutions)
    if len(predictor.thresholds) > 1:
        part_kind = "output" if predictor.categories is None else "output and category"
    return ModelInfo(
        predictor=predictor,
        summary=summary,
        name=_class_name(predictor.model),
        refit_method="fit" if training_rows else "conformalize",
        score=score.name,
        score_adapts=score.adapts_to_rows,
        growth_with_folds=growth,
        categories=predictor.categories,
        y_range=predictor.rule.y_range,
        part_kind=part_kind,
    )


def weakest_category(parts: Parts) -> Label:
    """Return the category with the fewest effective rows, but a finite one if any is."""

    def strength(category: Label) -> tuple[bool, float]:
        solution = parts[category].solution
        return solution.is_infinite, solution.effective_size

    return min(parts, key=strength)


def _typical_category(parts: Parts) -> Label:
    """Return the calibrated category whose law has the median spread; finite if any is."""

    def usability(category: Label) -> tuple[bool, bool]:
        solution = parts[category].solution
        return not solution.is_infinite, solution.n > 0

    best = max(map(usability, parts))
    usable = [category for category in parts if usability(category) == best]
    usable.sort(key=lambda category: parts[category].solution.law.std())
    return usable[len(usable) // 2]


@dataclass(frozen=True)
class ReportInputs:
    """The arguments of a report, and what several sections derive from them."""

    parts: Parts
    test: Evaluation | None
    vary: Variation | None
    title: str | None
    segments: bool
    model: ModelInfo = field(default_factory=ModelInfo)
    notes: Sequence[Check] = ()  #: what an audit had to leave out or assume

    def __post_init__(self) -> None:
        if not (self.title is None or isinstance(self.title, str)):
            raise TypeError(f"title must be text or None; got {self.title!r}.")
        if not isinstance(self.segments, bool | np.bool_):
            raise TypeError(
                f"segments must be True or False; got {self.segments!r}. To see coverage "
                "by a column of your choice, pass it as by=."
            )

    @cached_property
    def solutions(self) -> list[ThresholdSolution]:
        """The solution of each part."""
        return [part.solution for part in self.parts.values()]

    @cached_property
    def shown_label(self) -> Label:
        """The part that details are given for: the weakest, or if tracked a typical one."""
        choose = _typical_category if self.solutions[0].window else weakest_category
        return choose(self.parts)

    @property
    def shown(self) -> CalibratedPart:
        """The threshold of `shown_label`."""
        return self.parts[self.shown_label]

    @property
    def calibration_rows(self) -> int:
        """The rows of all categories together. Separate outputs share theirs."""
        rows = sum(solution.n for solution in self.solutions)
        return rows // self.model.summary.outputs if self.model.part_kind else rows

    @cached_property
    def test_laws(self) -> Mapping[Label, EmpiricalCoverage]:
        """For each part that has test rows, the law of the share of them covered."""
        return predictive_laws(self.parts, self.test) if self.test else {}

    @cached_property
    def p_values(self) -> dict[Label, float]:
        """For each part that has test rows, the chance of coverage as low as theirs."""
        return {label: law.p_value() for label, law in self.test_laws.items()}

    @cached_property
    def monitor(self) -> Monitor | None:
        """The model's monitor, once true values have come in."""
        predictor = self.model.predictor
        if predictor is None or not predictor.monitor_state.is_started:
            return None
        monitor = predictor.monitor()
        return monitor if monitor.n else None
