"""Uneven errors on the calibration rows, and what a width that adapts would save.

A model keeps its calibration rows' predictions but not their features, so only the
predicted value is searched, by the search of `_segments`. The threshold was set on these
rows, which fixes their number of misses and makes that search cautious. A segment is
reported only if widths that follow the prediction also do better in cross-validation.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from ..._data._categories import RowCategories
from ..._types import Floats, Ints, Label
from ...calibration._solution import ThresholdSolution
from ...prediction._local import binned_means
from ...prediction._past_residuals import CalibrationResiduals
from ...prediction._predictor import IntervalPredictor
from ...scores._interval_rule import IntervalRule, outward_scores
from .._blocks import Block, Heading, percent
from .._calibration_rows import KeptErrors, kept_errors
from .._evaluation import Evaluation, all_outputs
from .._figures import Figures, is_infinite
from .._inputs import ReportInputs
from .._section import Finding, Remark, Section, Severity, Verdict
from ._candidates import SearchedColumn
from ._remedies import Remedy, adaptive_width
from ._segments import (
    Misses,
    Segment,
    affordable_rows,
    find_segments,
    units_of,
    weak_segments,
)

_FOLDS, _BINS = 5, 5
#: A smaller share of the interval score is not worth a change of model.
_LEAST_SAVING = 0.02
#: With fewer rows, a bin of the cross-validation would have under ten.
_FEWEST_ROWS = 60
#: Of many categories and outputs, only so many of the largest are searched.
_MOST_SEARCHED = 10
#: No bin's errors are taken to be smaller than this share of the mean error.
_SMALLEST_SCALE = 0.05


class UnevenErrors(TypedDict):
    """Calibration rows that the prediction sets apart, and that are covered too seldom."""

    segment: Segment
    category: str | None
    #: The share of the interval score that widths which follow the prediction save.
    saving: float


class _Rows(NamedTuple):
    """The calibration rows of one output in one category."""

    solution: ThresholdSolution
    kept: KeptErrors
    name: str  #: of the predicted value
    category: Label


def _scales(training: KeptErrors, prediction: Floats) -> Floats:
    """Return the mean size of the training errors near each prediction."""
    bins, centres = binned_means(training.prediction, _BINS)
    sizes = np.abs(training.errors)
    means = np.bincount(bins, sizes) / np.bincount(bins)
    floor = _SMALLEST_SCALE * sizes.mean() or 1.0
    return np.maximum(np.interp(prediction, centres, means), floor)


def _saving(kept: KeptErrors, folds: Ints, rule: IntervalRule, level: float) -> float:
    """Return the share of the interval score that scaled widths save on held-out folds.

    For a bound b on a score s that is missed at the rate a, the loss is
    b + max(s - b, 0) / a. Summed over the tails, that is proportional to the Winkler score.
    Less s, it is proportional to the pinball loss, which is used for a single bound.
    """
    losses = np.zeros(2)  # of one width for all rows, and of scaled widths
    for fold in np.unique(folds):
        held = folds == fold
        training = KeptErrors(kept.prediction[~held], kept.errors[~held])
        if not training.errors.size:
            return 0.0
        scales = np.array([np.ones(held.size), _scales(training, kept.prediction)])
        for _, scores, tail_level in outward_scores(kept.errors, rule.tails, level):
            rate = 1 - tail_level
            thresholds = np.quantile((scores / scales)[:, ~held], tail_level, axis=1)
            bounds, seen = thresholds[:, None] * scales[:, held], scores[held]
            losses += np.sum(bounds + np.maximum(seen - bounds, 0) / rate, axis=1)
            losses -= seen.sum() if rule.is_one_sided else 0
    return float(1 - losses[1] / losses[0]) if losses[0] > 0 else 0.0


def _searched_rows(predictor: IntervalPredictor) -> list[_Rows]:
    """Return the rows of the largest categories, for each output."""
    if not isinstance(residuals := predictor.residuals, CalibrationResiduals):
        return []
    outputs, found = kept_errors(predictor), []
    for j, (prediction, errors) in enumerate(outputs):
        solutions = predictor.thresholds[j % len(predictor.thresholds)].solutions
        name = predictor.summary.output_names[j] if len(outputs) > 1 else "value"
        for label, own in RowCategories(list(solutions), residuals.codes).rows().items():
            solution, kept = solutions[label], KeptErrors(prediction[own], errors[own])
            if solution.n >= _FEWEST_ROWS and not solution.is_infinite:
                found.append(_Rows(solution, kept, f"predicted {name}", label))
    return sorted(found, key=lambda rows: -rows.solution.n)[:_MOST_SEARCHED]


def _search(
    rows: _Rows, rule: IntervalRule, remedy: Remedy, *, weight: float
) -> UnevenErrors | None:
    """Return the finding on these rows, which have this `weight` in the whole search."""
    solution, sample, level = rows.solution, rows.solution.sample, rows.solution.goal.level
    covered = all_outputs(sample.values <= solution.threshold)  # in both tails
    groups = sample.groups
    if groups is not None:  # a category may lack some of them
        groups = np.unique(groups, return_inverse=True)[1]
    taken = affordable_rows(sample.values, sample.n)
    scored = Evaluation(covered, sample.values, groups, members={None: slice(None)})
    units, missed = units_of(solution, scored).take(taken), ~covered[taken]
    kept = KeptErrors(rows.kept.prediction[taken], rows.kept.errors[taken])
    column = SearchedColumn(rows.name, pd.Series(kept.prediction), code="")
    misses = Misses(missed, max(1 - level, missed.mean()), None)
    segments, _ = find_segments([(column, weight, units)], [misses], lambda *_: [remedy])
    if not segments:
        return None
    folds = (np.arange(taken.size) if units.codes is None else units.codes) % _FOLDS
    if not (saving := _saving(kept, folds, rule, level)) >= _LEAST_SAVING:
        return None
    category = None if rows.category is None else str(rows.category)
    return {"segment": segments[0], "category": category, "saving": saving}


def _compute(inputs: ReportInputs, data: Figures) -> None:
    """Search the calibration rows, unless test rows have already shown a segment."""
    model = inputs.model
    if not (inputs.segments and model.predictor and model.score == "absolute"):
        return
    if weak_segments(data):
        return
    if not (remedy := adaptive_width(inputs.shown.solution, model)):
        return
    searched, rule = _searched_rows(model.predictor), model.predictor.rule
    results = (_search(rows, rule, remedy, weight=1 / len(searched)) for rows in searched)
    if found := [each for each in results if each]:
        data["uneven"] = max(found, key=lambda each: each["saving"])


def _finding(uneven: UnevenErrors) -> str:
    segment = uneven["segment"]
    within = "" if uneven["category"] is None else f" in category {uneven['category']}"
    return (
        f"The size of the errors depends on the prediction{within}. Where the "
        f"{segment['label']}, the intervals covered {percent(segment['coverage'])} of "
        f"{segment['rows']:,} calibration rows. Elsewhere they covered "
        f"{percent(segment['coverage_elsewhere'])}."
    )


def _write(data: Figures) -> Iterator[Block]:
    if "uneven" not in data or is_infinite(data):
        return
    yield Heading("Are the errors equally large everywhere?")
    yield f"No. {_finding(data['uneven'])}"
    yield (
        "Widths that follow the prediction lower the interval score by about "
        f"{data['uneven']['saving']:.0%}. The interval score adds a penalty for each miss "
        "to the width, so lower is better. The saving was estimated by cross-validation on "
        "the calibration rows, without training your model again. A conformity score that "
        "also learns from the features may save more."
    )


def _judge(data: Figures, promise: str) -> Iterator[Finding]:
    if not (uneven := data.get("uneven")):
        return
    found, remedy = _finding(uneven), uneven["segment"]["remedies"][0]
    advice = (
        f"{remedy['text']} The change should lower the interval score (width plus a "
        f"penalty for misses) by roughly {uneven['saving']:.0%}."
    )
    text = f"{found} Over all rows together, {promise}"
    # It states no cost, so that undeclared dependence, which can cause it, comes first.
    yield Verdict(Severity.UNEVEN_ERRORS, "caution", text, advice, remedy["code"])
    yield Remark(Severity.UNEVEN_ERRORS, found)


SECTION = Section(compute=_compute, write=_write, judge=_judge)
