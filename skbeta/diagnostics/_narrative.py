"""The words and tables of a report, apart from how they are laid out."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ._forecast import SHORTFALLS, Data


class Table(NamedTuple):
    """Rows of text; the first column holds labels."""

    header: list[str]
    rows: list[list[str]]


class Code(NamedTuple):
    """A line to type."""

    text: str


class Plot(NamedTuple):
    """A picture, which only HTML shows."""

    name: str
    alt: str
    position: int = 0


Block = str | Table | Code | Plot


class Section(NamedTuple):
    """A heading and what stands under it."""

    title: str
    blocks: list[Block]


_KINDS = {
    "exact": "holds at this size if the assumptions hold",
    "bound": "a worst case; true coverage is at least this good",
    "asymptotic": "an approximation that improves with more rows",
    "estimated": "rests on estimates from the data, with an allowance for their error",
}


_TERMS = (
    'Those figures are for the intervals in use ("adjusted"). For comparison, "textbook" '
    'is the usual conformal interval under your assumptions, and "reference" is that '
    "interval if rows were independent and nothing shifted."
)


def _percent(value: float | None) -> str:
    if value is None:
        return "-"
    if 0 < value < 0.0005 or 0.9995 <= value < 1:
        return "<0.1%" if value < 0.5 else ">99.9%"
    return f"{value:.1%}"


def _level(value: float) -> str:
    return f"{100 * value:.6g}%"


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    if math.isinf(value):
        return "infinite"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def _p(value: float | None) -> str:
    return "-" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def _columns(data: Data) -> dict[str, Data]:
    return {row["name"]: row for row in data["thresholds"]}


def verdict(data: Data) -> tuple[str, str]:
    """Return a tone ("good", "caution" or "bad") and the sentences that come first."""
    setup, issued, seen = data["setup"], _columns(data)["adjusted"], data["observed"]
    hedge = {"exact": "", "bound": "at most "}.get(issued["kind"], "about ")
    level, chance = _level(setup["confidence_level"]), hedge + _percent(issued["risk_0"])
    doubts = dict.fromkeys(check["name"] for check in data["checks"] if check["serious"])
    doubt = f"The checks found: {', '.join(doubts)}." if doubts else ""
    if math.isinf(issued["width"]):
        return "bad", (
            "The intervals are infinite: these calibration rows cannot keep the "
            "guarantee. The checks below say what would."
        )
    if seen and seen["p_value"] < 0.05:
        where = " in at least one category" if data["categories"] else ""
        return "bad", (
            f"Coverage on the test rows is lower than bad luck explains{where}: "
            f"{_percent(seen['coverage'])} seen, {_percent(seen['expected'])} expected. "
            f"Recalibrate on recent rows, or revise the assumptions. {doubt}"
        ).strip()
    if doubts:
        return "caution", (
            f"Do not rely on the stated risk yet. {doubt} If the assumptions did hold, "
            f"the chance of coverage under {level} would be {chance}."
        )
    agrees = " The test rows are consistent with this." if seen else ""
    if setup["guarantee"] == "pac":
        where = " in each category" if data["categories"] else ""
        limit = f"at most {_level(setup['risk'])}" if where else chance
        return "good", (
            f"The guarantee holds under your assumptions: coverage is {level} or more"
            f"{where}, except with a chance of {limit}.{agrees}"
        )
    short = issued["mean_coverage"] < setup["confidence_level"] - 1e-6
    if not short and issued["risk_0"] <= setup["risk"]:
        return "good", f"Coverage is under {level} with a chance of {chance}.{agrees}"
    return "caution", (
        f"Coverage is {_percent(issued['mean_coverage'])} on average over calibration "
        f"sets{', short of the level' * short}. With your one set, the chance that it is "
        f"under {level} is {chance}.{agrees}"
    )


def summary(data: Data) -> str:
    """Return the line that says what the report is about."""
    setup = data["setup"]
    groups = f" in {setup['groups']:,} groups" if setup["groups"] else ""
    risk = f" at risk {_level(setup['risk'])}" if setup["guarantee"] == "pac" else ""
    text = (
        f'{_level(setup["confidence_level"])} intervals, "{setup["guarantee"]}" '
        f"guarantee{risk}, {setup['n']:,} calibration rows{groups}. Dependence: "
        f"{setup['dependence']}. Shift: {setup['shift']}."
    )
    if setup["category"] is not None:
        text += (
            f" These figures and answers 1 to 4 are for the smallest category with finite "
            f"intervals, {setup['category']}; a table below has every category."
        )
    return text


def _cost(data: Data) -> str:
    columns, setup = _columns(data), data["setup"]
    textbook = columns["textbook"]["width"]

    def against(row: Data) -> str:
        if math.isinf(row["width"]):
            return "infinite"
        if row["width"] == textbook:
            return f"{_number(textbook)}, the same as the textbook threshold gives"
        more = f"{row['width'] / textbook - 1:.1%} more than" if textbook else "against"
        return f"{_number(row['width'])}, {more} the textbook {_number(textbook)}"

    what = "distance from prediction to bound" if setup["one_sided"] else "width"
    text = f"The mean {what} is {against(columns['adjusted'])}."
    if "pac" in columns:
        text += (
            f' With guarantee="pac", which holds the chance of under-covering to '
            f"{_level(setup['risk'])}, it would be {against(columns['pac'])}."
        )
    return text


def _size(data: Data) -> str:
    setup, needed = data["setup"], data["size_needed"]
    floor = _level(setup["confidence_level"] - needed["tolerance"])
    aim = f"the textbook threshold above {floor} coverage at risk {_level(setup['risk'])}"
    if needed["rows"] is None:
        return f"No practical number of rows keeps {aim}."
    about = "" if needed["kind"] == "exact" else "about "
    groups = f" ({needed['groups']:,} groups)" if needed["groups"] else ""
    text = f"It takes {about}{needed['rows']:,} rows{groups} to keep {aim}. "
    if needed["rows"] <= setup["n"]:
        text += "You have enough."
    else:
        more = f" ({needed['groups'] - setup['groups']:,} groups)" if groups else ""
        text += f"That is {needed['rows'] - setup['n']:,} more rows{more} than you have."
    if setup["shift"] != "none" or "horizon" in setup["dependence"]:
        text += " More rows only cut sampling error; they do not undo a shift or a horizon."
    return text


def _test_blocks(data: Data) -> Iterator[Block]:
    seen = data["observed"]
    if not seen:
        yield "Unknown without test rows. Call report(X_test, y_test) to find out."
        return
    span = ""
    if seen["expected_low"] is not None:
        low, high = _percent(seen["expected_low"]), _percent(seen["expected_high"])
        span = f", and 9 times in 10 between {low} and {high}"
    worth = ""
    if seen["effective_size"] < 0.95 * seen["rows"]:
        worth = f" (worth {seen['effective_size']:,.0f} independent ones)"
    answer = (
        "A real change, or a wrong assumption."
        if seen["p_value"] < 0.05
        else "No sign of a change."
    )
    yield (
        f"{answer} The intervals covered {_percent(seen['coverage'])} of {seen['rows']:,} "
        f"test rows{worth}. Allowing for luck in both the calibration and the test rows, "
        f"one expects {_percent(seen['expected'])}{span}. The chance of coverage this "
        f"low{' in some category' * bool(data['categories'])} (the p-value) is "
        f"{_p(seen['p_value'])}."
    )
    for position, part in enumerate(seen["breakdowns"]):
        yield Plot("breakdown", f"Coverage by {part['by']}", position)
        yield Table(
            [f"By {part['by']}", "Rows", "Covered", "90% limits"],
            [
                [
                    r["label"],
                    f"{r['rows']:,}",
                    _percent(r["coverage"]),
                    f"{_percent(r['low'])} to {_percent(r['high'])}",
                ]
                for r in part["rows"]
            ],
        )
    if seen["breakdowns"]:
        yield "The guarantee is for all rows together; categories= gives each part its own."


def _comparison(data: Data) -> Iterator[Block]:
    rows, level = data["thresholds"], data["setup"]["confidence_level"]
    lines: list[tuple[str, str, Callable[[Any], str]]] = [
        ("Rank", "rank", "{:,}".format),
        (
            "Distance to bound" if data["setup"]["one_sided"] else "Mean width",
            "width",
            _number,
        ),
        ("Mean coverage", "mean_coverage", _percent),
        ("Unlucky set (1 in 20)", "coverage_low", _percent),
        ("Lucky set (1 in 20)", "coverage_high", _percent),
        *(
            (f"Chance under {_level(level - gap)}", f"risk_{gap:g}", _percent)
            for gap in SHORTFALLS
            if gap < level
        ),
        ("Kind", "kind", str),
    ]
    header = ["", *("If pac" if r["name"] == "pac" else r["name"].title() for r in rows)]
    yield Table(
        header, [[label, *(form(r[key]) for r in rows)] for label, key, form in lines]
    )
    kinds = dict.fromkeys(row["kind"] for row in rows)
    yield " ".join(f"{kind.title()}: {_KINDS[kind]}." for kind in kinds)


def _categories(data: Data) -> Table:
    level, seen = _level(data["setup"]["confidence_level"]), bool(data["observed"])
    header = ["Category", "Rows", "Width", "Coverage", f"Under {level}"]
    return Table(
        header + ["Seen", "p-value"] * seen,
        [
            [
                r["name"],
                f"{r['n']:,}",
                _number(r["width"]),
                _percent(r["mean_coverage"]),
                _percent(r["risk_0"]),
            ]
            + [_percent(r["observed"]), _p(r["p_value"])] * seen
            for r in data["categories"]
        ],
    )


def _check_blocks(data: Data) -> Iterator[Block]:
    for check in data["checks"]:
        yield f"{check['name'].capitalize()}. {check['message']}"
        if check["code"]:
            yield Code(check["code"])
    if not data["checks"]:
        yield (
            "No sign of undeclared serial correlation, cluster effects or ties. Clusters "
            "can only be checked where groups are passed."
        )


def _shift_blocks(data: Data) -> Iterator[Block]:
    setup = data["setup"]
    if data["shift_tolerance"]:
        sense = (
            f"at risk {_level(setup['risk'])}"
            if setup["guarantee"] == "pac"
            else "on average"
        )
        yield (
            f"How much further change leaves coverage above a floor {sense}: as growth of "
            "the errors (estimated from the scores), or as any change that moves "
            "coverage by a given amount on average (the W1 distance)."
        )
        yield Table(
            ["Floor", "Errors may grow by", "W1 distance"],
            [
                [
                    _level(r["coverage"]),
                    _percent(r["scale_ratio"] and r["scale_ratio"] - 1),
                    f"{r['radius']:.4f}" if r["radius"] >= 5e-5 else "<0.0001",
                ]
                if r["holds"]
                else [_level(r["coverage"]), "already below", "-"]
                for r in data["shift_tolerance"]
            ],
        )
    if table := data["sensitivity"]:
        meaning = ", the factor by which errors grow," * (
            table["parameter"] == "shift__ratio"
        )
        yield (
            f"What the intervals in use deliver if {table['parameter']}{meaning} has "
            "another value, and the width that would keep the guarantee then."
        )
        yield Plot("sensitivity", f"Coverage against {table['parameter']}")
        yield Table(
            [
                "Value",
                "Mean coverage",
                f"Chance under {_level(setup['confidence_level'])}",
                "Width needed",
                "Kind",
            ],
            [
                [
                    r["value"] if isinstance(r["value"], str) else _number(r["value"]),
                    _percent(r["mean_coverage"]),
                    _percent(r["risk"]),
                    _number(r["width_needed"]),
                    r["kind"],
                ]
                for r in table["rows"]
            ],
        )


def _technical(data: Data) -> Iterator[Block]:
    far = data["distance"]
    yield (
        "W1, the Wasserstein distance, is the area between the cdfs of the textbook and "
        f"the reference law; its kind here is {far['kind']}. The bounds hold for any law "
        "that close to the reference."
    )
    yield Plot("distance", "The area between the two cdfs")
    low, high = far["radius_interval"]
    bad = f"Chance under {_level(far['bad_coverage'])}"
    rows = [
        ["Effective sample size", f"{far['effective_size']:,.0f}"],
        ["W1 distance", f"{far['radius']:.4f}"],
        *[["90% interval of W1", f"{low:.4f} to {high:.4f}"]] * (high > low),
        ["Gap of mean coverage to the level, at most", f"{far['gap_bound']:.4f}"],
        [f"{bad}, Markov bound", _percent(far["markov_bound"])],
        [f"{bad}, sharp bound", _percent(far["sharp_bound"])],
    ]
    if far["berry_esseen_radius"] is not None:
        rows.append(["Berry-Esseen W1 (asymptotic)", f"{far['berry_esseen_radius']:.4f}"])
    rows += [
        [f"Estimated {k.replace('_', ' ')}", _number(v)]
        for k, v in far["estimates"].items()
    ]
    yield Table(["Quantity", "Value"], rows)


def sections(data: Data) -> list[Section]:
    """Return the report's sections, in reading order."""
    issued, level = _columns(data)["adjusted"], data["setup"]["confidence_level"]
    worst = "at worst " * (issued["kind"] == "bound")
    coverage = (
        f"{(worst + _percent(issued['mean_coverage'])).capitalize()} on average. Your "
        "calibration rows are one random draw: 9 draws in 10 give between "
        f"{_percent(issued['coverage_low'])} and {_percent(issued['coverage_high'])}."
    )
    chances = ", ".join(
        f"under {_level(level - gap)} is {_percent(issued[f'risk_{gap:g}'])}"
        for gap in SHORTFALLS
        if gap < level
    )
    laws = Plot("laws", "The laws of coverage, with the chance of under-covering shaded")
    found = [
        Section("1. What coverage will I really get?", [coverage]),
        Section(
            "2. How likely is it to be bad?",
            [f"The chance of coverage {chances}.", _TERMS, laws],
        ),
        Section("3. What does the guarantee cost in width?", [_cost(data)]),
        Section("4. How many more rows or groups would fix it?", [_size(data)]),
        Section("5. Is what I see bad luck or a real change?", list(_test_blocks(data))),
        Section("Each category", [_categories(data)] if data["categories"] else []),
        Section("Checks of the assumptions", list(_check_blocks(data))),
        Section("The thresholds side by side", list(_comparison(data))),
        Section("How much shift can the intervals take?", list(_shift_blocks(data))),
        Section("Distance from the beta reference", list(_technical(data))),
    ]
    return [section for section in found if section.blocks]
