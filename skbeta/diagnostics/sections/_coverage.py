"""What the intervals in use promise, what coverage to expect, and what they cost."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._blocks import (
    Block,
    Heading,
    as_level,
    as_sentence,
    counted,
    from_to,
    hedged,
    listed,
    number,
    percent,
)
from .._figures import (
    PRECISION,
    SHORTFALLS,
    Figures,
    is_infinite,
    part_names,
    threshold_named,
    window_text,
)
from .._inputs import ReportInputs
from .._section import Finding, Section, Severity, Verdict
from ._checks import SAME_GROUPS, TIED_VALUES, check_named
from ._settings import dependence_name
from ._thresholds import ThresholdRow, threshold_row

_HEADING = Heading("What coverage will I really get?")


def _in_use(data: Figures) -> Sequence[ThresholdRow]:
    return data["categories"] or [threshold_named(data, "adjusted")]


def _kind(data: Figures, row: ThresholdRow) -> str:
    """Return the kind to word a law by. With broken ties even an estimate is a bound."""
    return "bound" if check_named(data, TIED_VALUES) else row["kind"]


def is_short_on_average(data: Figures) -> bool:
    """Say whether the mean coverage of some threshold is under the level."""
    lowest = min(row["mean_coverage"] for row in _in_use(data))
    return lowest < data["setup"]["confidence_level"] - PRECISION


def is_over_risk(guarantee: str, risk: float, chance: float, *, is_short: bool) -> bool:
    """Say whether this `chance` of under-covering, or a short mean, calls for care."""
    return guarantee != "pac" and (is_short or chance > risk)


def stricter_advice(risk: float) -> str:
    """Return the advice for a chance of under-covering that is over the `risk`."""
    return (
        f"To limit the probability of too little coverage to {as_level(risk)}, use the "
        'stricter guarantee="pac". The intervals will be wider.'
    )


def _is_within_risk(data: Figures) -> bool:
    """Say whether every threshold under-covers no more often than the user accepts."""
    return not is_over_risk(
        data["setup"]["guarantee"],
        data["setup"]["risk"],
        max(row["risk_0"] for row in _in_use(data)),
        is_short=is_short_on_average(data),
    )


def _largest_risk(data: Figures) -> tuple[str, str]:
    """Return the largest chance of under-covering, and the words for whose it is."""
    worst = max(_in_use(data), key=lambda row: row["risk_0"])
    if not data["categories"]:
        return hedged(worst["risk_0"], _kind(data, worst)), ""
    each = f" in each {part_names(data)[0]} taken alone"
    return f"up to {percent(worst['risk_0'])}", each


def _familywise_risk(data: Figures) -> str:
    """Return a sentence on the chance that any of several thresholds under-covers.

    For independent thresholds with risks r_i it is 1 - prod(1 - r_i). Those that share
    rows, groups or periods get Boole's bound sum(r_i), which is also the expected number.
    """
    rows = data["categories"]
    if len(rows) < 2:
        return ""
    risks = [row["risk_0"] for row in rows]
    start = (
        f" The probability that at least one of the {len(rows):,} {part_names(data)[1]} "
        "has too little coverage is"
    )
    if dependence_name(data) == "IID" and "parts" not in data["setup"]:
        chance = min(1 - math.prod(1 - risk for risk in risks), math.nextafter(1, 0))
        kinds = {row["kind"] for row in rows} - {"exact"}
        return f"{start} {hedged(chance, max(kinds, default='exact'))}."
    if sum(risks) < 1:
        return f"{start} up to {percent(sum(risks))}."
    return (
        f" Of the {len(rows):,} {part_names(data)[1]}, expect about {sum(risks):,.0f} to "
        "have too little coverage."
    )


def fixed_promise(data: Figures) -> str:
    """Return what fixed thresholds promise, as a clause and the sentences that limit it."""
    level, rows = as_level(data["setup"]["confidence_level"]), _in_use(data)
    chance, each = _largest_risk(data)
    if _is_within_risk(data):
        text = (
            f"coverage is {level} or more{each}, unless the calibration set was unlucky. "
            f"The probability of such bad luck is {chance}."
        )
    else:
        lowest = min(rows, key=lambda row: row["mean_coverage"])
        least = " or more" if _kind(data, lowest) == "bound" or len(rows) > 1 else ""
        short = ", which is under the confidence level" if is_short_on_average(data) else ""
        text = (
            f"coverage is {percent(lowest['mean_coverage'])}{least} on average over "
            f"calibration sets{short}. For your particular calibration set, the "
            f"probability that coverage is under {level}{each} is {chance}."
        )
    return text + _familywise_risk(data)


def tracked_promise(data: Figures) -> str:
    """Return what tracked thresholds promise, as a clause."""
    mean = percent(min(row["mean_coverage"] for row in _in_use(data)))
    chance, each = _largest_risk(data)
    return (
        f"coverage is about {mean}{' or more' if each else ''} in the long run{each}. "
        f"Over shorter times coverage varies: {chance} of all windows of "
        f"{window_text(data)} are expected to cover less than "
        f"{as_level(data['setup']['confidence_level'])}."
    )


def _chances(data: Figures, of: str) -> str:
    """Return a sentence for each floor of coverage; `of` says what its figures are."""
    issued, level = threshold_named(data, "adjusted"), data["setup"]["confidence_level"]
    floors = (
        f"under {as_level(level - gap)} is {hedged(issued[key], _kind(data, issued))}"
        for key, gap in SHORTFALLS.items()
        if gap < level
    )
    return " ".join(f"The {of} coverage {each}." for each in floors)


def _width_name(data: Figures) -> str:
    return "distance from prediction to bound" if data["setup"]["one_sided"] else "width"


def _expected_coverage(data: Figures) -> str:
    issued, category = threshold_named(data, "adjusted"), data["setup"]["category"]
    mean, low = percent(issued["mean_coverage"]), percent(issued["coverage_low"])
    start = ""
    if category is not None:
        start = (
            f"This answer and the next are for {part_names(data)[0]} {category}, "
            "which has the least data among those with finite intervals. "
        )
    if tied := check_named(data, TIED_VALUES):
        return f"{start}On average {mean} or more. {tied['message']}"
    if issued["kind"] == "bound":
        return (
            f"{start}On average {mean} or more. Your assumptions give only a lower limit. "
            "Coverage depends on which rows happened to be in the calibration set: 19 "
            f"sets in 20 give {low} or more."
        )
    return (
        f"{start}{mean} on average. Coverage depends on which rows happened to be in the "
        f"calibration set: 9 sets in 10 give between {low} and "
        f"{percent(issued['coverage_high'])}."
    )


def _against_textbook(data: Figures, name: str) -> str:
    """Return the width of a threshold, compared with that of the textbook one."""
    width, plain = (threshold_named(data, each)["width"] for each in (name, "textbook"))
    if math.isinf(width):
        return "infinite"
    if width == plain:
        return f"{number(width)}, the same as for a plain conformal interval"
    if plain == 0:
        return (
            f"{number(width)}; a plain conformal interval would be a single point, "
            "since most predictions are exact"
        )
    more = "unlike"
    if 0 < plain < math.inf:
        side = "more" if width > plain else "less"
        more = f"{percent(abs(width / plain - 1))} {side} than"
    return f"{number(width)}, {more} a plain conformal interval ({number(plain)})"


def _cost(data: Figures) -> str:
    setup, start = data["setup"], f"The mean {_width_name(data)} is"
    risk = as_level(setup["risk"])
    if "output_widths" not in setup:
        text = f"{start} {_against_textbook(data, 'adjusted')}."
        if setup["guarantee"] != "pac":
            text += (
                ' Setting guarantee="pac" would limit the probability of too little '
                f"coverage to {risk}. The mean {_width_name(data)} would then be "
                f"{_against_textbook(data, 'pac')}."
            )
        return text
    # The sides of a box differ in their units, so its cost is given only as a share.
    pairs = zip(data["about"]["targets"], setup["output_widths"], strict=True)
    text = (
        f"{start} {listed([f'{number(width)} for {name}' for name, width in pairs], 12)}."
    )
    plain, strict = threshold_named(data, "textbook"), data["thresholds"][-1]
    if 0 < plain["width"] < strict["width"] < math.inf:
        text += (
            f" Limiting the probability of too little coverage to {risk} takes "
            f"{percent(strict['width'] / plain['width'] - 1)} more width than a plain "
            "conformal box."
        )
    return text


def _folds_advice(saving: float) -> str:
    gain = "finite" if saving == 1 else f"roughly {saving:.0%} narrower"
    return (
        'With cv=5 every row is used for both training and calibration, which makes "pac" '
        f"intervals {gain}. Five models are trained, and the stated risk is then "
        "approximate: it held in benchmarks, but is not proved."
    )


def _write_fixed(data: Figures) -> Iterator[Block]:
    if is_infinite(data):
        return
    yield _HEADING
    yield _expected_coverage(data)
    yield _chances(data, "probability of")
    yield Heading("What does the guarantee cost in width?")
    yield _cost(data)
    if saving := data["about"]["folds_saving"]:
        yield _folds_advice(saving)


def refit_with(data: Figures, parameters: str) -> str | None:
    """Return the line that changes parameters, if the report is on a skbeta model."""
    call = data["about"]["refit"]
    return call and f"model.set_params({parameters}).{call}"


def _infinite_verdict(data: Figures) -> Verdict:
    setup, about = data["setup"], data["about"]
    is_pac, groups = setup["guarantee"] == "pac", setup["groups"]
    advice = (
        "Calibrate on more rows, or ask for a lower confidence level or a weaker "
        "guarantee. The checks below say how many rows are needed."
    )
    if dependence_name(data) == "Clustered" and groups:
        total = about["total_groups"]
        in_all = f", of {total:,} in all" if total and total > groups else ""
        advice = (
            f"Calibration used {counted(groups, 'group')}{in_all}. If new rows will come "
            "from the same groups, leave the groups out. Otherwise, collect more groups. "
            "If you cannot, use a larger share of the groups for calibration, state the "
            "correlation within a group, or ask for "
            f"{'coverage on average or ' if is_pac else ''}a lower confidence level."
        )
    code = same["code"] if (same := check_named(data, SAME_GROUPS)) else None
    if not code and is_pac and about["folds_saving"] == 1:
        advice = (
            f"Use cross-validation, so that every row is used for calibration. {advice}"
        )
        code = refit_with(data, "cv=5")
    text = (
        "The intervals are infinite: these calibration rows cannot support the guarantee "
        "with a finite width."
    )
    return Verdict(Severity.INFINITE, "bad", text, advice, code)


def _judge_fixed(data: Figures, promise: str) -> Iterator[Finding]:
    if is_infinite(data):
        yield _infinite_verdict(data)
    setup, saving = data["setup"], data["about"]["folds_saving"]
    if not _is_within_risk(data):
        text, parameters = as_sentence(promise), 'guarantee="pac"'
        advice = stricter_advice(setup["risk"])
        if saving:
            advice += (
                " With cv=5 every row is used for calibration, so the intervals widen less."
            )
            parameters += ", cv=5"
        code = refit_with(data, parameters)
        yield Verdict(Severity.PROMISE, "caution", text, advice, code)
        return
    advice = (
        "Check the intervals on rows that the model has not seen: pass test rows to the "
        "report."
    )
    code = None
    if saving and setup["guarantee"] == "pac" and "life" not in data:
        advice, code = _folds_advice(saving), refit_with(data, "cv=5")
    elif data["observed"] or "life" in data:
        advice = "Nothing for now. Check again as new true values arrive."
    holds = "should hold" if data["about"]["folds"] else "holds"
    text = f"The guarantee {holds} under your assumptions: {promise}"
    yield Verdict(Severity.PROMISE, "good", text, advice, code)


def _compute_tracked(inputs: ReportInputs, data: Figures) -> None:
    """Add the law of a typical threshold, with the median width of the categories."""
    solution = inputs.shown.solution
    row = threshold_row("adjusted", inputs.shown, solution, solution.law)
    widths = [each["width"] for each in data["categories"] if np.isfinite(each["width"])]
    if widths:
        row["width"] = float(np.median(widths))
    data["thresholds"] = [row]


def _write_tracked(data: Figures) -> Iterator[Block]:
    issued, setup = threshold_named(data, "adjusted"), data["setup"]
    one, whose = part_names(data)[0], "coverage"
    if setup["category"] is not None:  # as reports of format 2 have it
        whose = f"the coverage of {one} {setup['category']}"
    elif data["categories"]:
        whose = f"the coverage of a typical {one}"
    means = [row["mean_coverage"] for row in _in_use(data)]
    low, high = percent(min(means)), percent(max(means))
    yield _HEADING
    yield (
        f"About {from_to(low, high)} in the long "
        f"run{'' if low == high else f', by {one}'}. Over a window of "
        f"{window_text(data)}, {whose} varies: 9 windows in 10 have coverage between "
        f"{percent(issued['coverage_low'])} and {percent(issued['coverage_high'])}."
    )
    yield _chances(data, "expected share of windows with")
    if math.isfinite(issued["width"]) and "output_widths" not in setup:
        width = number(issued["width"])
        yield f"For the next period, the typical {_width_name(data)} is {width}."


def _judge_tracked(data: Figures, promise: str) -> Iterator[Finding]:
    if is_infinite(data):
        yield Verdict(
            Severity.INFINITE,
            "bad",
            "The intervals are infinite for now: so many recent rows were missed that no "
            "finite width keeps the long-run guarantee.",
            "Keep passing in true values, and find out what changed. Retrain if the "
            "change lasts.",
        )
    text = f"The intervals adapt as true values arrive: {promise}"
    advice = (
        "Pass in the true values as they arrive, with update. The guarantee depends on "
        "those updates."
    )
    yield Verdict(Severity.PROMISE, "good", text, advice)


FIXED = Section(write=_write_fixed, judge=_judge_fixed)
TRACKED = Section(
    compute=_compute_tracked,
    write=_write_tracked,
    judge=_judge_tracked,
    tables={"thresholds": lambda data: data["thresholds"]},
)
