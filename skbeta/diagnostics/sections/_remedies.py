"""The changes that would mend a weak segment, and what cross-fitting would save.

A remedy is code for the user to run, and leaves a model that can be pickled. The choice
among remedies is a heuristic, which benchmarks/findings/advice.py follows on real tables.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
from scipy import special

from ..._data._frames import Column
from ..._types import Ints, Label, Mask
from ...assumptions import AR1, Clustered, Mixing, ScaleShift, ScoreShift
from ...calibration._solution import ThresholdSolution
from .._inputs import ModelInfo
from ._candidates import Condition, SearchedColumn, quoted

#: A smaller saving is not worth training five models, nor giving up an exact law.
_LEAST_SAVING = 0.04
#: "pac" allows fewer misses than the level does, by at most so many standard deviations.
_FURTHEST = 10
#: A category needs about this many expected misses among its calibration rows to be sure
#: of a finite threshold, under any guarantee at the usual risks.
_MISSES_FOR_A_THRESHOLD = 5
#: Where "auto" leaves under this many times the misses allowed, a cut in a number gains
#: nothing to speak of.
_GRAVE_MISSES = 2.5
_IMPORTS = {"np.": "import numpy as np", "pd.": "import pandas as pd"}


class Remedy(TypedDict):
    """A way to mend a weak segment."""

    text: str
    code: str | None


class RemedyContext(NamedTuple):
    """The model that has a weak segment."""

    solution: ThresholdSolution
    model: ModelInfo
    effective_rows: float  #: of the calibration, in all categories
    categories: Ints  #: of shape (rows,): the present category of each searched row
    column_code: str  #: gives a column of X, once its key is put in
    has_width: bool  #: false if every interval in the search is a single point


class _Change(NamedTuple):
    """New parameters for the model, and the words that go with them."""

    text: str
    parameters: str
    definition: str = ""  #: of a function that the parameters name

    def adding(self, parameter: str, text: str = "") -> "_Change":
        parameters = f"{self.parameters}, {parameter}"
        return self._replace(text=self.text + text, parameters=parameters)

    def with_folds(self) -> "_Change":
        text = (
            " There are few calibration rows, so the code also sets cv=5, which uses every "
            "row for calibration. The stated risk is then approximate: it held in "
            "benchmarks, but is not proved."
        )
        return self.adding("cv=5", text)

    def without_score_shift(self, solution: ThresholdSolution) -> "_Change":
        if not isinstance(solution.shift.stated, ScoreShift):
            return self
        text = (
            " Your ScoreShift describes the current conformity scores of all rows, so the "
            "code removes it. State the shift again in another way."
        )
        return self.adding("shift=None", text)

    def as_remedy(self, model: ModelInfo, groups: str | bool = True) -> Remedy:
        code = self.definition + model.refit_code(self.parameters, groups)
        imports = [statement for use, statement in _IMPORTS.items() if use in code]
        return {"text": self.text, "code": "\n".join([*imports, code])}


def _pac_half_width(solution: ThresholdSolution, growth: float) -> float:
    """Return the "pac" threshold of standard normal errors, at `growth` times the rows.

    With n effective rows, j is the most misses for which Beta(n + 1 - j, j) is under the
    level with a chance of at most the risk. The threshold is the normal quantile at
    1 - j / (2 (n + 1)).
    """
    level, rows = solution.goal.level, solution.effective_size * growth
    most = math.ceil((1 - level) * rows) + 1
    misses = np.arange(max(most - math.ceil(_FURTHEST * math.sqrt(most)), 1), most + 1)
    misses = misses[misses < rows + 1]
    kept = misses[special.betainc(rows + 1 - misses, misses, level) <= solution.goal.risk]
    return float(-special.ndtri(kept[-1] / (rows + 1) / 2)) if kept.size else math.inf


def saving_of_folds(
    solutions: Sequence[ThresholdSolution], *, growth: float, share: float = 1.0
) -> float:
    """Return the share of the width of "pac" intervals that `growth` times the rows save.

    It is 1 if they make infinite intervals finite, and 0 if it is too small to advise.
    Errors are taken to be normal; with heavier tails, and with the better training that
    folds give, more is saved. Only a `share` of the rows calibrates without folds.
    """
    if growth == 1:
        return 0.0
    rows = np.array([each.n for each in solutions], dtype=float)
    before = np.array([_pac_half_width(each, share) for each in solutions])
    after = np.array([_pac_half_width(each, share * growth) for each in solutions])
    if np.isinf(before).any():
        return float(np.isinf(after).sum() < np.isinf(before).sum())
    saving = float(1 - rows @ after / (rows @ before))
    return saving if saving >= _LEAST_SAVING else 0.0


def _lacks_groups(solution: ThresholdSolution) -> bool:
    return isinstance(solution.dependence, Clustered) and solution.sample.groups is None


def _needs_residuals(solution: ThresholdSolution) -> bool:
    """Say whether an assumption describes residuals, which the scores of "auto" are not."""
    dependence = solution.dependence
    is_gaussian = isinstance(dependence, AR1) or (
        isinstance(dependence, Clustered) and dependence.correlation is not None
    )
    return is_gaussian or isinstance(solution.shift.stated, ScaleShift)


def _learned_score(solution: ThresholdSolution, model: ModelInfo) -> _Change | None:
    """Return the change to a learned score, with folds if it would be short of rows."""
    needs_residuals = _needs_residuals(solution)
    if model.score in ("auto", "quantile") or (model.score_adapts and needs_residuals):
        return None
    name = "residual_normalized" if needs_residuals else "auto"
    text = "Let the interval width adapt to how hard each row is to predict."
    change = _Change(text, f'conformity_score="{name}"')
    if model.summary.folds or solution.window or model.refit_method is None:
        return change
    if model.refit_method == "fit":
        saving = saving_of_folds([solution], growth=model.growth_with_folds)
    else:  # around a trained model, the score would learn from half of the rows
        saving = saving_of_folds([solution], growth=2, share=0.5)
    return change.with_folds() if saving else change


def adaptive_width(solution: ThresholdSolution, model: ModelInfo) -> Remedy | None:
    """Return the way to a width that follows X, if it does not yet and could."""
    if model.score_adapts or _lacks_groups(solution):
        return None
    change = _learned_score(solution, model)
    return change and change.without_score_shift(solution).as_remedy(model)


def _affordable(
    change: _Change, labels: Ints | Mask, context: RemedyContext
) -> _Change | None:
    """Return the change if each new category has rows enough, if need be by folds."""
    sizes = np.unique([context.categories, labels], axis=1, return_counts=True)[1]
    rows = context.effective_rows * sizes.min() / sizes.sum()
    needed = _MISSES_FOR_A_THRESHOLD / (1 - context.solution.goal.level)
    stated = context.solution.dependence
    if isinstance(stated, AR1) or (isinstance(stated, Mixing) and stated.long_run_variance):
        change = change.adding("dependence=Mixing()")  # what was stated is of all the rows
    if rows >= needed:
        return change
    return change.with_folds() if rows * context.model.growth_with_folds >= needed else None


def _category_keys(model: ModelInfo) -> list[Label] | None:
    """Return the columns that make the present categories; None if a function does."""
    source = model.categories
    if callable(source):
        return None
    columns = [source] if isinstance(source, Column) else source or []
    return [column.position if column.name is None else column.name for column in columns]


def _by_column(column: SearchedColumn, context: RemedyContext) -> _Change | None:
    """Return the change that adds the column to the categories, if it can be one."""
    values, keys = column.values, _category_keys(context.model)
    if keys is None or column.key is None or column.key in keys or values.isna().any():
        return None
    names, within = ", ".join(map(quoted, [*keys, column.key])), ""
    if keys:
        names, within = f"[{names}]", ", within each existing category"
    text = f"Give each value of {column.name} its own coverage guarantee{within}."
    change = _Change(text, f"categories={names}")
    return _affordable(change, pd.factorize(values)[0], context)


def _by_function(
    condition: Condition, members: Mask, context: RemedyContext
) -> _Change | None:
    """Return the change that sets the segment apart, within any present categories."""
    arguments, present = ", present=model.categories", ["present(X, y_pred)"]
    if (keys := _category_keys(context.model)) is not None:
        arguments = ""
        present = [f"{context.column_code.format(quoted(key))}.tolist()" for key in keys]
    labels, within = f"np.array({condition.code})", ""
    if present:
        labels = f"list(zip({', '.join(present)}, ({condition.code}).tolist()))"
        within = ", within each existing category"
    # A pickle finds a function by its name, so a later one must have another.
    name = f"segments_{len(np.unique([context.categories, members], axis=1).T)}"
    change = _Change(
        f"Give these rows their own coverage guarantee{within}. Keep the function in a "
        "module that can be imported wherever the model is loaded.",
        f"categories={name}",
        f"def {name}(X, y_pred{arguments}):\n    return {labels}\n",
    )
    return _affordable(change, members, context)


def _over_time(
    column: SearchedColumn, solution: ThresholdSolution, model: ModelInfo
) -> Remedy:
    if solution.window:
        return {
            "text": (
                "The errors changed faster than the interval width could adapt. Find out "
                "what happened in that period. If the change lasts, fit again on recent "
                "rows."
            ),
            "code": f"model.{model.refit_call()}",
        }
    if isinstance(solution.dependence, Clustered):
        text = (
            "The errors change over time. Calibrate on recent rows, and keep passing their "
            "groups. If new rows will be later rows of the same groups, use "
            "dependence=Drifting() instead, with the dates as groups."
        )
        return {"text": text, "code": None}
    text = (
        "The errors change over time. Let the interval width adapt as new true values "
        "arrive."
    )
    change = _Change(text, "dependence=Drifting(), shift=None")
    if model.has_groups and solution.is_serial:  # the groups are periods already
        return change.as_remedy(model)
    return change.as_remedy(model, groups=column.code.removesuffix(".to_numpy()"))


def remedies(
    column: SearchedColumn,
    condition: Condition,
    members: Mask,
    miss_rate: float,
    context: RemedyContext,
) -> list[Remedy]:
    """Return the ways to mend the segment with these `members`, the best first."""
    solution, model = context.solution, context.model
    if column.values.dtype.kind == "M":  # a category of past dates would mend no new row
        return [_over_time(column, solution, model)]
    if _lacks_groups(solution):
        text = (
            "Pass each row's cluster as groups when you fit. The width can adapt to each "
            "row only if the clusters are known."
        )
        return [{"text": text, "code": None}]
    auto, own = _learned_score(solution, model), _by_column(column, context)
    # A score that follows X already was chosen for it, and is the last thing to give up.
    changes = list(filter(None, [own, auto] if model.score_adapts else [auto, own]))
    if changes:
        return [each.without_score_shift(solution).as_remedy(model) for each in changes]
    is_mild = miss_rate < _GRAVE_MISSES * (1 - solution.goal.level)
    if model.score == "auto" and is_mild and context.has_width:
        text = (
            "The interval width already adapts to each row, and no method covers every "
            "segment alike. If these rows need a guarantee, mark them in a column of X "
            "and add it to categories."
        )
        return [{"text": text, "code": None}]
    if change := _by_function(condition, members, context):
        return [change.without_score_shift(solution).as_remedy(model)]
    text = (
        "These rows are too few for a guarantee of their own. Collect more rows like "
        "them, or give the model a feature that explains their errors."
    )
    return [{"text": text, "code": None}]
