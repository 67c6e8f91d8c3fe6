"""Checks that the data fit the assumptions, each with the code that would mend it."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from ..._data._labels import hash_labels, take_groups
from ..._stats._miss_rate import binomial_p_value
from ..._warnings import AssumptionWarning
from ...assumptions import Clustered
from ...calibration._advice import warnings_of
from ...calibration._solution import ThresholdSolution
from .._blocks import Block, Code, listed, number, percent
from .._calibration_rows import has_negative_values
from .._evaluation import IssuedIntervals
from .._figures import SCREENING_LEVEL, Check, Figures, make_check
from .._inputs import ModelInfo, ReportInputs
from .._section import Finding, Records, Remark, Section, Severity, Verdict, caveat
from ._dependence import (
    CLUSTER_EFFECT,
    SERIAL_CORRELATION,
    undeclared_dependence,
    understated_dependence,
)
from ._remedies import adaptive_width
from ._segments import weak_segments, with_article
from ._settings import dependence_name

if TYPE_CHECKING:
    from ._test_rows import Replay

#: The names of the checks that the verdict has words of its own for.
SAME_GROUPS, ASSUMED_LEVEL = "same groups", "assumed level"
TIED_VALUES, NEGATIVE_BOUNDS = "tied values", "negative bounds"
_WEAK_SEGMENT, _OUT_OF_RANGE = "weak segment", "predictions out of range"
#: The level of the test of short windows.
_WINDOWS_LEVEL = 0.01
#: The test groups are the known ones again if these hold this share of the test rows.
_KNOWN_SHARE = 0.5
#: This share of impossible bounds is worth a word.
_MANY_BOUNDS = 0.1
_MOST_OF_ONE_CHECK = 3
#: How the verdict names a check whose own name does not say enough.
_IN_A_SENTENCE = {
    "serial correlation": "serial correlation in the errors",
    "cluster effect": "a cluster effect in the errors",
    "stronger dependence": "stronger dependence between the errors than you stated",
    "short stretches": "too many time windows with low coverage",
}


def _ties(solution: ThresholdSolution) -> Iterator[Check]:
    sample, expected = solution.sample, solution.laws.distinct_scores or solution.n
    # Rows that share one score, such as zeros, are no sign of repeated records.
    commonest = np.unique(sample.combine_tails(sample.values), return_counts=True)[1].max()
    if sample.distinct + commonest - 1 < 0.99 * expected:
        message = (
            f"The {solution.n:,} calibration scores take only {sample.distinct:,} "
            "distinct values. Ties that come from counts or rounding are harmless: they "
            "only raise coverage. But if the same records are in the table several times, "
            "pass their ids as groups."
        )
        yield make_check("ties", message, serious=False)


def _calibration_checks(
    solution: ThresholdSolution, model: ModelInfo, *, level: float
) -> Iterator[Check]:
    """Yield all that the calibration rows say against the assumptions."""
    for warning in warnings_of(solution):
        strained = isinstance(warning, AssumptionWarning)
        name = "strained assumption" if strained else "too little data"
        yield make_check(name, str(warning))
    scores, groups = solution.sample.values, solution.sample.groups
    yield from undeclared_dependence(
        solution, model, scores, groups, rows="Calibration", level=level
    )
    yield from understated_dependence(solution, model)
    yield from _ties(solution)


def _out_of_range(model: ModelInfo, issued: IssuedIntervals | None) -> Iterator[Check]:
    """Look whether predictions leave `y_range`, on any test rows or at calibration."""
    if model.y_range is None:
        return
    (low, high), share, rows = model.y_range, model.summary.outside_range, "calibration"
    if issued and (outside := np.mean((issued.points < low) | (issued.points > high))):
        share, rows = float(outside), "test"
    if share:
        ends = {"under": low, "over": high}.items()
        limits = [f"{side} {number(end)}" for side, end in ends if math.isfinite(end)]
        message = (
            f"{percent(share)} of the predictions for the {rows} rows are "
            f"{' or '.join(limits)}, outside y_range. y_range clips the bounds but not "
            "the predictions. Such a prediction lies outside its own interval, and the "
            "interval can shrink to a point. The guarantee still holds. Clip the "
            "predictions before showing them, or use a model that predicts within the "
            "range."
        )
        yield make_check(_OUT_OF_RANGE, message, serious=False)


def _same_groups(
    solution: ThresholdSolution, model: ModelInfo, issued: IssuedIntervals
) -> Iterator[Check]:
    """Look whether the test rows come from clusters that the model has already seen."""
    known, groups = model.summary.group_hashes, issued.rows.groups
    if groups is None or known is None or not isinstance(solution.dependence, Clustered):
        return
    again = np.isin(hash_labels(groups.labels), known)
    if again[groups.codes].mean() < _KNOWN_SHARE:
        return
    message = (
        f"{again.sum():,} of the {again.size:,} test groups were also used to train or "
        "calibrate the model. With groups, the guarantee is for new groups, so these rows "
        "cannot test it. If future rows will come from the same groups, fit without "
        "groups, as the code below does; categories= can then give each group its own "
        "guarantee. If future rows will be later observations of the same groups, pass "
        "their dates as groups and set dependence=Drifting(). If the test groups are new "
        "and only reuse the labels, give them different labels."
    )
    code = f"model.set_params(dependence=None).{model.refit_call(groups=False)}"
    yield make_check(SAME_GROUPS, message, code)


def _negative_bounds(
    model: ModelInfo, issued: IssuedIntervals | None, data: Figures
) -> Iterator[Check]:
    """Look whether an example's or many lower bounds are under 0, where no y is."""
    if model.y_range or model.predictor is None:
        return
    shown = [each["lower"] for each in data["about"]["examples"]]
    shown += data["profile"]["lower"] if "profile" in data else []
    lower = issued.intervals[..., 0] if issued else np.zeros(1)
    if (share := np.mean((lower < 0) & np.isfinite(lower))) >= _MANY_BOUNDS:
        found = f"{share:.0%} of the test rows' lower bounds are negative"
    elif any(-math.inf < bound < 0 for bound in shown):
        found = "Some typical lower bounds are negative"
    else:
        return
    known = [has_negative_values(model.predictor), issued and issued.rows.y.min() < 0]
    if any(known) or all(each is None for each in known):
        return
    message = (
        f"{found}, but no true value is. If y cannot be negative, set y_range=(0, None). "
        "The intervals then get narrower, at no cost in coverage."
    )
    code = model.refit_code("y_range=(0, None)")
    yield make_check(NEGATIVE_BOUNDS, message, code, serious=False)


def _point_masses(inputs: ReportInputs) -> Iterator[Check]:
    """Say what point masses and counts do to the coverage of the score in use."""
    model = inputs.model
    transforms = model.predictor.residuals.transforms if model.predictor else []
    masses = sorted({value for each in transforms for value in each.support.masses})
    found = "The true values are counts."
    if masses:
        found = f"Many true values are exactly {listed([number(v) for v in masses])}."
    if model.score == "auto" and (masses or any(t.support.is_count for t in transforms)):
        message = (
            f"{found} An interval that reaches such a value covers all the rows with that "
            "value at once, so expect coverage above the confidence level. Narrower "
            "intervals would cover too few of the rows that are hardest to predict."
        )
        yield make_check(TIED_VALUES, message, serious=False)
    elif masses and (remedy := adaptive_width(inputs.shown.solution, model)):
        message = (
            f"{found} Rows that are nearly sure to have such a value are easy to cover. "
            f"They can hide low coverage of the other rows. {remedy['text']}"
        )
        yield make_check("point masses", message, remedy["code"], serious=False)


def short_windows(replay: "Replay", risk: float, window: int) -> Iterator[Check]:
    """Look whether more windows fell short than the share `risk`, by a binomial test.

    Only as many count as trials as fit without overlap, which errs towards no finding.
    """
    if not replay["stretches"]:
        return
    trials, share = replay["periods"] / window, replay["short"] / replay["stretches"]
    if binomial_p_value(share * trials, trials, risk) <= _WINDOWS_LEVEL:
        message = (
            f"{share:.0%} of the time windows in the test rows had coverage under the "
            f"confidence level, where {risk:.0%} were expected. ForecastDisplay shows "
            "when coverage was low."
        )
        yield make_check("short stretches", message)


def _interval_checks(inputs: ReportInputs, data: Figures) -> Iterator[Check]:
    """Yield the checks of the issued intervals, whatever kind of threshold gave them."""
    model, issued = inputs.model, inputs.test.issued if inputs.test else None
    yield from _out_of_range(model, issued)
    yield from _point_masses(inputs)
    if issued:
        yield from _same_groups(inputs.shown.solution, model, issued)
    yield from _negative_bounds(model, issued, data)
    for segment in weak_segments(data)[:1]:
        remedy = segment["remedies"][0]
        where = with_article(segment["label"])
        found = f"Coverage is {segment['coverage']:.1%} where {where}."
        yield make_check(_WEAK_SEGMENT, f"{found} {remedy['text']}", remedy["code"])


def _compute_fixed(inputs: ReportInputs, data: Figures) -> None:
    test, noun = inputs.test, (inputs.model.part_kind or "category").capitalize()
    level = SCREENING_LEVEL / len(inputs.parts)  # Bonferroni's correction
    for label, part in inputs.parts.items():
        found = list(_calibration_checks(part.solution, inputs.model, level=level))
        if test and label in test.members:
            rows, known = test.members[label], {check["name"] for check in found}
            scores = test.for_part(label).scores[rows]
            groups = take_groups(test.groups, rows)
            more = undeclared_dependence(
                part.solution, inputs.model, scores, groups, rows="Test", level=level
            )
            found += [check for check in more if check["name"] not in known]
        if label is not None:
            for check in found:
                check["message"] = f"{noun} {label}: {check['message']}"
        data["checks"] += found
    if check_named(data, CLUSTER_EFFECT):  # rows that are sorted by cluster are no series
        for check in data["checks"]:
            if check["name"] == SERIAL_CORRELATION and check["code"]:
                check["code"] = inputs.model.refit_code("dependence=Clustered()", "groups")
                check["message"] = (
                    f"{check['message'].partition('). ')[0]}). The rows may be sorted by "
                    "group, so pass their groups."
                )
    data["checks"] += _interval_checks(inputs, data)


def _compute_tracked(inputs: ReportInputs, data: Figures) -> None:
    checks, parts = data["checks"], inputs.parts
    if predictor := inputs.model.predictor:
        warnings = predictor.thresholds[0].warnings()
        checks += [make_check("too little data", str(warning)) for warning in warnings]
    infinite = [str(label) for label, part in parts.items() if part.solution.is_infinite]
    if infinite and None not in parts:
        message = (
            f"The intervals of {listed(infinite)} are infinite for now, since so many of "
            "their recent rows were missed. Find out what changed there."
        )
        checks.append(make_check("infinite intervals", message))
    if "replay" in data:
        risk = max(row["risk_0"] for row in (*data["thresholds"], *data["categories"]))
        checks += short_windows(data["replay"], risk, data["setup"]["window"])
    checks += _interval_checks(inputs, data)


def check_named(data: Figures, name: str) -> Check | None:
    """Return the first result of a check, if it found something."""
    return next((check for check in data["checks"] if check["name"] == name), None)


def serious_doubts(data: Figures) -> list[Check]:
    """Return the results that make the stated risk doubtful, the costliest first."""
    doubts = [
        check
        for check in data["checks"]
        if check["serious"] and check["name"] not in (_WEAK_SEGMENT, SAME_GROUPS)
    ]
    return sorted(doubts, key=lambda check: -check.get("cost", math.inf))


def _records(data: Figures) -> Records:
    return [{k: v for k, v in check.items() if k != "cost"} for check in data["checks"]]


def _write_found(data: Figures) -> Iterator[Block]:
    """Yield what the checks found, to stand under the assumptions."""
    found = [check for check in data["checks"] if check["name"] != _WEAK_SEGMENT]
    if "window" not in data["setup"]:  # the section on coverage has said it
        found = [check for check in found if check["name"] != TIED_VALUES]
    found.sort(key=lambda check: (not check["serious"], check["name"]))
    for name, alike in groupby(found, key=lambda check: check["name"]):
        same = list(alike)
        for check in same[:_MOST_OF_ONE_CHECK]:
            yield f"{name.capitalize()}. {check['message']}"
        if len(same) > _MOST_OF_ONE_CHECK:
            yield (
                f"{len(same) - _MOST_OF_ONE_CHECK:,} more findings of this kind are in "
                'to_frame("checks").'
            )
        if same[0]["code"]:
            yield Code(same[0]["code"])


def _write_fixed(data: Figures) -> list[Block]:
    looked_for = {
        "IID": (
            ". They look for similar errors in neighbouring rows, and within any groups "
            "that you passed"
        ),
        "Clustered": ". They look for similar errors in neighbouring groups",
    }.get(dependence_name(data), "")
    nothing = f"The checks found nothing against these assumptions{looked_for}."
    return list(_write_found(data)) or [nothing]


def _judge(data: Figures, promise: str, *, otherwise: str) -> Iterator[Finding]:
    """Yield the findings; `otherwise` leads from a doubt to the promise."""
    if doubts := serious_doubts(data):
        names = dict.fromkeys(check["name"] for check in doubts)
        problems = ", and ".join(_IN_A_SENTENCE.get(name, name) for name in names)
        found = f"The checks found a problem that can affect coverage: {problems}."
        if len(names) > 1:
            found = f"The checks found problems that can affect coverage: {problems}."
        first = next((c for c in doubts if c["code"] or "cost" in c), doubts[0])
        text = f"Do not rely on the stated risk yet. {found} {otherwise}, {promise}"
        severity, cost = Severity.DOUBTFUL_RISK, doubts[0].get("cost")
        yield Verdict(severity, "caution", text, first["message"], first["code"], cost)
        yield Remark(severity, found)
    if same := check_named(data, SAME_GROUPS):
        found = (
            "The test rows come from the same groups as the calibration or training rows, "
            "but the guarantee is for new groups."
        )
        advice = (
            "If new rows will come from these same groups, fit without the groups. "
            "Otherwise, test on groups that the model has never seen."
        )
        text = f"{found} For new groups, {promise}"
        yield Verdict(Severity.SAME_GROUPS, "caution", text, advice, same["code"])
        yield Remark(Severity.SAME_GROUPS, found, up_to=Severity.INFINITE)
    if outside := check_named(data, _OUT_OF_RANGE):
        yield caveat(f"{outside['message'].partition('. ')[0]}.")  # its first sentence


FIXED = Section(
    compute=_compute_fixed,
    write=_write_fixed,
    judge=partial(_judge, otherwise="If the assumptions hold"),
    tables={"checks": _records},
)
TRACKED = Section(
    compute=_compute_tracked,
    write=_write_found,
    judge=partial(_judge, otherwise="Apart from these findings"),
    tables=FIXED.tables,
)
