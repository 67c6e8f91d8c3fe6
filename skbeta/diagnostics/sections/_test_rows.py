"""The coverage of the test rows, against what the law of coverage expects of them."""

from collections.abc import Iterator
from typing import TypedDict

import numpy as np

from ..._stats._miss_rate import combined_p_value, rough_design_effect
from ..._types import Floats, Ints, Mask
from .._blocks import Block, Heading, as_level, as_p_value, counted, percent
from .._empirical_coverage import FixedCoverage, overall_quantiles
from .._evaluation import Evaluation, all_outputs
from .._figures import PRECISION, SIGNIFICANCE, Figures, part_names, tested, window_text
from .._inputs import ReportInputs, with_fold_count
from .._section import Finding, Remark, Section, Severity, Verdict
from ._breakdown import Breakdown, breakdowns
from ._checks import ASSUMED_LEVEL, TIED_VALUES, check_named, serious_doubts
from ._coverage import refit_with
from ._segments import weak_segments
from ._settings import SERIES, dependence_name

#: Test rows have little power where luck alone can put them this far under the level.
_LOW_POWER_GAP = 0.1
#: Under this p-value, bad luck is not offered as an explanation.
_BEYOND_LUCK = 0.001


class Observed(TypedDict):
    """Coverage of the test rows, and what the law expects of it."""

    rows: int
    coverage: float
    mean_width: float | None
    expected: float
    expected_low: float | None  #: the 5% quantile; None for a tracked threshold
    expected_high: float | None  #: the 95% quantile
    effective_size: float
    p_value: float  #: one-sided, with Bonferroni's correction over the categories
    breakdowns: list[Breakdown]


class Replay(TypedDict):
    """The sliding windows of the test rows, for a tracked threshold."""

    periods: int
    stretches: int  #: the number of windows, over all thresholds
    short: int  #: how many of them cover less than the level
    lowest: float | None


def _observed(inputs: ReportInputs, test: Evaluation, design_effect: float) -> Observed:
    misses = sum(each.m * (1 - each.law.mean()) for each in inputs.test_laws.values())
    return {
        "rows": len(test.covered),
        "coverage": test.covered.mean(),
        "mean_width": test.mean_width,
        "expected": 1 - misses / test.covered.size,
        "expected_low": None,
        "expected_high": None,
        "effective_size": len(test.covered) / design_effect,
        "p_value": combined_p_value(list(inputs.p_values.values())),
        "breakdowns": breakdowns(test, inputs.model.summary.output_names, design_effect),
    }


def _compute_fixed(inputs: ReportInputs, data: Figures) -> None:
    if not (test := inputs.test):
        return
    laws = [each for each in inputs.test_laws.values() if isinstance(each, FixedCoverage)]
    effect = max((float(np.median(each.effects)) for each in laws), default=1.0)
    data["observed"] = seen = _observed(inputs, test, effect)
    if laws:  # else no test row is of a category that calibrated
        limits = overall_quantiles(inputs.test_laws, test, np.array([0.05, 0.95]))
        seen["expected_low"], seen["expected_high"] = limits


def rolling_coverage(covered: Mask, periods: Ints, window: int) -> Floats:
    """Return the share of rows covered in each run of `window` periods.

    `covered` and `periods` have the shape (rows,), and the periods are coded 0 to T - 1.
    The result has the shape (T - window + 1,), or is empty if T is under `window`.
    """
    rows, hits = (np.bincount(periods + 1, each).cumsum() for each in (None, covered))
    return (hits[window:] - hits[:-window]) / (rows[window:] - rows[:-window])


def _compute_tracked(inputs: ReportInputs, data: Figures) -> None:
    if not (test := inputs.test):
        return
    setup, periods, shares = data["setup"], test.periods, []
    effect = rough_design_effect(~all_outputs(test.covered), periods)
    data["observed"] = _observed(inputs, test, effect)
    for label, rows in test.members.items():  # each threshold has windows of its own
        own = np.unique(periods[rows], return_inverse=True)[1]
        covered = test.for_part(label).covered[rows]
        shares.append(rolling_coverage(covered, own, setup["window"]))
    coverage = np.concatenate(shares)
    data["replay"] = {
        "periods": int(periods.max()) + 1,
        "stretches": coverage.size,
        "short": int(np.sum(coverage < setup["confidence_level"] - PRECISION)),
        "lowest": float(coverage.min()) if coverage.size else None,
    }


def _write_fixed(data: Figures) -> Iterator[Block]:
    if not (seen := tested(data)):
        return
    span = effective = ""
    if seen["expected_low"] is not None:
        low, high = percent(seen["expected_low"]), percent(seen["expected_high"])
        span = f". Nine tests in ten give between {low} and {high}"
    if seen["effective_size"] < 0.95 * seen["rows"]:
        effective = f" (as informative as {seen['effective_size']:,.0f} independent rows)"
    answer = "No sign of a change."
    if seen["p_value"] < SIGNIFICANCE:
        answer = "A real change, or a wrong assumption."
        if check_named(data, ASSUMED_LEVEL):
            answer = "The answer depends on the model's confidence level, which is unknown."
    if check_named(data, TIED_VALUES):
        span = " or more, because an interval covers all the rows with a tied value at once"
    where = f" in some {part_names(data)[0]}" if data["categories"] else ""
    yield Heading("Bad luck or a real change?")
    yield (
        f"{answer} The intervals covered {percent(seen['coverage'])} of "
        f"{counted(seen['rows'], 'test row')}{effective}. We expected "
        f"{percent(seen['expected'])}{span}. The p-value is "
        f"{as_p_value(seen['p_value'])}. It is the probability that chance alone, in the "
        "calibration and the test rows, gives the observed coverage or "
        f"less{where}."
    )


def _write_tracked(data: Figures) -> Iterator[Block]:
    if not (seen := data["observed"]):
        return
    replay, level = data["replay"], as_level(data["setup"]["confidence_level"])
    yield Heading("How would the intervals have done?")
    yield (
        f"The test rows were replayed over {counted(replay['periods'], 'period')}, with "
        "each true value passed to the model when it would have arrived. The intervals "
        f"covered {percent(seen['coverage'])} of {counted(seen['rows'], 'test row')}; "
        f"{percent(seen['expected'])} is expected. The p-value is "
        f"{as_p_value(seen['p_value'])}. It is the probability that chance alone gives "
        "the observed coverage or less."
    )
    if not replay["stretches"]:
        yield f"The test rows are shorter than one window of {window_text(data)}."
        return
    yield (
        f"Of all windows of {window_text(data)}, "
        f"{percent(replay['short'] / replay['stretches'])} covered less than {level}, and "
        f"the worst covered {percent(replay['lowest'])}. Neighbouring windows share "
        "most of their rows, so these figures are rough unless the test period is many "
        "windows long."
    )


def _agreement(*, low_power: bool) -> Remark:
    text = "The test rows are consistent with these figures."
    if low_power:
        text = (
            "The test rows do not contradict these figures, but they are so few that they "
            "could show only a large fault."
        )
    return Remark(Severity.TEST_AGREES, text, up_to=Severity.PROMISE)


def _rejection(data: Figures, seen: Observed, advice: str, code: str | None) -> Verdict:
    """Return the verdict on test rows that are covered less than the law expects."""
    subject, coverage, expected = "Coverage", seen["coverage"], seen["expected"]
    rows = [row for row in data["categories"] if row["p_value"] is not None]
    if rows:
        # Of the categories that luck does not explain, the one that falls furthest short.
        p_values = [row["p_value"] or 0.0 for row in rows]
        limit = max(SIGNIFICANCE / len(rows), min(p_values))
        worst = max(
            (row for row, p_value in zip(rows, p_values, strict=True) if p_value <= limit),
            key=lambda row: row["mean_coverage"] - (row["observed"] or 0.0),
        )
        subject = f"Where the {part_names(data)[0]} is {worst['name']}, coverage"
        coverage, expected = worst["observed"] or 0.0, worst["mean_coverage"]
    text = (
        f"{subject} on the test rows is too low to be explained by chance: "
        f"{percent(coverage)} seen, {percent(expected)} expected."
    )
    # With categories, the one that is named need not be the one that is covered least.
    level = data["setup"]["confidence_level"]
    if min([coverage, *(row["observed"] or 0.0 for row in rows)]) < level:
        return Verdict(Severity.REJECTED, "bad", text, advice, code)
    text += (
        " The gap points to a change in the data, although coverage is not under "
        f"{as_level(level)}."
    )
    return Verdict(Severity.REJECTED, "caution", text, advice, code)


def _drifting_code(data: Figures) -> str | None:
    """Return the line that makes the width adapt over time, for a skbeta model."""
    parameters = "dependence=Drifting()"
    if data["setup"]["stated_shift"]["name"] != "none":
        parameters += ", shift=None"
    return refit_with(data, with_fold_count(parameters, data["about"]["folds"]))


def _advice_on_rejection(data: Figures, p_value: float) -> tuple[str, str | None]:
    """Return what to do about a fixed threshold that the test rows reject, and its code."""
    for check in serious_doubts(data):
        if check["code"] or "cost" in check:
            return f"Revise the assumptions. {check['message']}", check["code"]
    preparation = (
        "Check that the test rows were prepared in the same way as the training rows. If "
        "they were, the data have probably changed."
    )
    if dependence_name(data) in SERIES:
        advice = (
            "Recalibrate on recent rows, or set dependence=Drifting() so that the width "
            "adapts over time."
        )
        if p_value < _BEYOND_LUCK:
            advice = f"{preparation} {advice}"
        return advice, _drifting_code(data)
    if p_value < _BEYOND_LUCK:
        advice = f"{preparation} In that case, calibrate on rows like the test rows."
    else:
        advice = (
            "If the test rows are from another time, place or source, calibrate on rows "
            "like them. If the test rows are a random sample of the same table, this "
            "result is bad luck: 1 test in 20 fails by chance."
        )
    found = weak_segments(data)
    if not found or (remedy := found[0]["remedies"][0])["code"] is None:
        return advice, None
    advice += f" You can also make coverage more even across rows. {remedy['text']}"
    return advice, remedy["code"]


def _judge_fixed(data: Figures, promise: str) -> Iterator[Finding]:
    if not (seen := data["observed"]):
        return
    level, low = data["setup"]["confidence_level"], seen["expected_low"]
    if seen["mean_width"] == 0:
        text = (
            "Every test interval has a width of 0, so it covers only a true value that "
            "equals its bounds."
        )
        yield Remark(Severity.ZERO_WIDTH, text)
    if seen["p_value"] >= SIGNIFICANCE:
        yield _agreement(low_power=low is not None and low < level - _LOW_POWER_GAP)
    elif assumed := check_named(data, ASSUMED_LEVEL):
        text = (
            f"Test coverage is {percent(seen['coverage'])}, under the {as_level(level)} "
            "that was assumed. The model may have been built for a lower level."
        )
        advice = "Pass the confidence level that the model was built for."
        yield Verdict(Severity.REJECTED, "caution", text, advice, assumed["code"])
    else:
        yield _rejection(data, seen, *_advice_on_rejection(data, seen["p_value"]))


def _judge_tracked(data: Figures, promise: str) -> Iterator[Finding]:
    seen = data["observed"]
    if seen and seen["p_value"] < SIGNIFICANCE:
        advice = "Look for a sudden change in the series, and retrain if the change lasts."
        yield _rejection(data, seen, advice, None)
    elif seen:
        yield _agreement(low_power=not data["replay"]["stretches"])


FIXED = Section(compute=_compute_fixed, write=_write_fixed, judge=_judge_fixed)
TRACKED = Section(compute=_compute_tracked, write=_write_tracked, judge=_judge_tracked)
