"""The opening of a report: what is predicted, an example, and a picture of intervals."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NotRequired, TypedDict

import numpy as np

from ..._types import Floats
from .._blocks import OUTPUTS_SHOWN, Block, Plot, as_level, counted, listed, number
from .._evaluation import IssuedIntervals
from .._figures import Figures, is_infinite
from .._inputs import ReportInputs
from .._section import Section
from .._style import BLUE, LOW_PICTURE, finish, fit_in_view, literal
from .._tuning import TunedParameter, tuned_parameters, tuning_text
from ._checks import NEGATIVE_BOUNDS, check_named
from ._remedies import saving_of_folds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Test rows are sorted into at most this many bins, of about this many rows or more.
_MOST_BINS, _FEWEST_ROWS = 9, 30
#: Few rows still get this many bins, if each can have this many rows.
_FEWEST_BINS, _SMALLEST_BIN = 5, 3
#: The scores whose own name is not a value of ``conformity_score``.
_SCORE_NAMES = {
    "normalized": '"residual_normalized"',
    "quantile": "the distance outside the predicted quantiles",
    "user": "your own",
}


class Example(TypedDict):
    """One interval, in the units of the target."""

    target: str | None
    prediction: float
    lower: float
    upper: float


class About(TypedDict):
    """What the report is on."""

    title: str | None
    targets: list[str]
    model: str | None
    training_rows: int | None
    calibration_rows: int  #: of all categories together
    total_groups: int | None  #: those that trained and those that calibrated
    examples: list[Example]  #: of one row, for each output
    refit: str | None  #: the call that makes new parameters take effect
    folds: int | None  #: those of ``cv``
    #: The share of the width of "pac" intervals that ``cv`` would save; 0 if it is little.
    folds_saving: float
    score: NotRequired[str]  #: the conformity score; an audit does not know it
    tuned: NotRequired[list[TunedParameter]]


class Profile(TypedDict):
    """Typical intervals, from low to high predictions of the first output."""

    prediction: list[float]
    lower: list[float]
    upper: list[float]
    covered: list[float]  #: the share of like test rows, if there are any
    rows: NotRequired[list[int]]  #: the number of those rows


def _examples(inputs: ReportInputs, targets: list[str]) -> list[Example]:
    """Return the interval of a typical calibration row, or else of a test row."""
    example = inputs.model.summary.example
    if example is None and inputs.test and (issued := inputs.test.issued):
        points = issued.points.reshape(len(issued.points), -1)
        row = np.argsort(points[:, 0])[len(points) // 2]
        example = np.vstack([points[row], issued.intervals[row].reshape(-1, 2).T])
    if example is None:
        return []
    names: list[str | None] = [*targets] or [None]
    return [
        {"target": name, "prediction": point, "lower": lower, "upper": upper}
        for name, (point, lower, upper) in zip(names, example.T.tolist(), strict=True)
    ]


def _profile(intervals: Floats, covered: list[float]) -> Profile:
    """Return the profile of `intervals`, of shape (3, bins): prediction, lower, upper."""
    point, lower, upper = intervals.tolist()
    return {"prediction": point, "lower": lower, "upper": upper, "covered": covered}


def _test_profile(issued: IssuedIntervals) -> Profile:
    """Return the median interval in each bin of the predictions, and the bin's coverage."""
    m = len(issued.rows.y)
    point, inside = issued.points.reshape(m, -1)[:, 0], issued.inside.reshape(m, -1)[:, 0]
    intervals = np.vstack([point, issued.intervals.reshape(m, -1, 2)[:, 0].T])
    count = np.clip(m // _FEWEST_ROWS, _FEWEST_BINS, _MOST_BINS)
    count = min(count, max(m // _SMALLEST_BIN, 1))
    bins = np.searchsorted(np.quantile(point, np.arange(1, count) / count), point)
    members = [bins == each for each in np.unique(bins)]
    medians = [
        np.quantile(intervals[:, rows], 0.5, axis=1, method="lower") for rows in members
    ]
    covered = [float(inside[rows].mean()) for rows in members]
    profile = _profile(np.transpose(medians), covered)
    profile["rows"] = [int(rows.sum()) for rows in members]
    return profile


def _compute(inputs: ReportInputs, data: Figures) -> None:
    model, summary = inputs.model, inputs.model.summary
    targets = [name for name in summary.targets or () if isinstance(name, str)]
    if summary.outputs > 1:
        targets = summary.output_names
    hashes = summary.group_hashes
    data["about"] = {
        "title": inputs.title,
        "targets": targets,
        "model": model.name,
        "training_rows": summary.training_rows,
        "calibration_rows": inputs.calibration_rows,
        "total_groups": None if hashes is None else hashes.size,
        "examples": _examples(inputs, targets),
        "refit": model.refit_method and model.refit_call(),
        "folds": summary.folds,
        "folds_saving": saving_of_folds(inputs.solutions, growth=model.growth_with_folds),
    }
    if model.predictor:
        data["about"]["score"] = model.score
        data["about"]["tuned"] = tuned_parameters(model.predictor.model)
    known = summary.profile
    if known is None and summary.example is not None:  # as older models have it
        known = summary.example[:, :1]
    if inputs.test and inputs.test.issued:
        data["profile"] = _test_profile(inputs.test.issued)
    elif known is not None and not inputs.monitor:
        data["profile"] = _profile(np.unique(known, axis=1), [])


def _subject(data: Figures) -> str:
    """Return what is predicted, by what, and from how many rows."""
    about, seen = data["about"], data["observed"]
    text = f"{as_level(data['setup']['confidence_level'])} prediction intervals"
    if about["targets"]:
        text += f" for {listed(about['targets'])}"
    if about["model"]:
        text += f", around the predictions of {about['model']}"
    trained, folds = about["training_rows"], about["folds"]
    calibration = counted(about["calibration_rows"], "row")
    uses = f"The interval width was calibrated on {calibration}."
    if folds:
        uses = f"{uses[:-1]}, by {folds}-fold cross-validation."
    if trained:
        is_same = folds and trained == about["calibration_rows"]
        training = "the same rows" if is_same else counted(trained, "row")
        uses += f" The model was trained on {training}."
    if seen:
        uses += f" The test set has {counted(seen['rows'], 'row')}."
    sentences = [f"{text}.", uses]
    if score := about.get("score"):
        name = _SCORE_NAMES.get(score, f'"{score}"')
        sentences.append(f"The conformity score is {name}.")
    return " ".join([*sentences, tuning_text(about.get("tuned", []))]).rstrip()


def _example_text(example: Example, *, named: bool) -> str:
    point, lower, upper = example["prediction"], example["lower"], example["upper"]
    gap = min(abs(upper - point) or math.inf, abs(point - lower) or math.inf)
    low, high = number(lower, gap), number(upper, gap)
    if math.isinf(lower):
        interval = "has no limits" if math.isinf(upper) else f"is {high} or less"
    else:
        interval = f"is {low} or more" if math.isinf(upper) else f"is {low} to {high}"
    name = f" for {example['target']}" if named else ""
    return f"where the prediction{name} is {number(point, gap)}, the interval {interval}"


def opening(data: Figures, *, example: str = "For example,") -> list[str]:
    """Return the title and the first paragraphs; `example` introduces the example."""
    about = data["about"]
    targets, examples = listed(about["targets"], 3), about["examples"]
    title = f"Coverage report for {targets}" if targets else "Coverage report"
    several = len(examples) > 1
    shown = [_example_text(each, named=several) for each in examples[:OUTPUTS_SHOWN]]
    inside = "true value falls inside its interval"
    if several and "parts" not in data["setup"]:
        inside = f"{counted(len(examples), 'true value')} all fall inside their intervals"
    meaning = f"Coverage is the share of new rows whose {inside}."
    if check_named(data, NEGATIVE_BOUNDS) and any(each["lower"] < 0 for each in examples):
        meaning = f"If y cannot be negative, set y_range=(0, None). {meaning}"
    if shown:
        meaning = f"{example} {'; '.join(shown)}. {meaning}"
    return [about["title"] or title, _subject(data), meaning]


def _draw(ax: "Axes", data: Figures) -> None:
    """Draw typical intervals side by side, each under the coverage of rows like it."""
    profile, level = data["profile"], data["setup"]["confidence_level"]
    point, covered = profile["prediction"], profile["covered"]
    places, bounds = np.arange(len(point)), np.array([profile["lower"], profile["upper"]])
    lower, upper = fit_in_view(ax, np.array(point), bounds.T)
    label = f"Typical {as_level(level)} interval"
    if covered:
        label += ", and test rows covered"
    bars = ax.bar(places, upper - lower, 0.5, lower, color=BLUE, alpha=0.3, label=label)
    ax.plot(places, point, "o", color=BLUE, markersize=4)
    if covered:
        shares, rows = [f"{share:.0%}" for share in covered], profile.get("rows")
        if rows and max(rows) < _FEWEST_ROWS:  # a percentage would hide how few they are
            pairs = zip(covered, rows, strict=True)
            shares = [f"{share * count:.0f} of {count}" for share, count in pairs]
        ax.bar_label(bars, shares, fontsize="small", padding=1)
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + (top - bottom) / 10)
    margin = 0.7 + max(_FEWEST_BINS - places.size, 0) / 2  # keeps a lone bar narrow
    ax.set_xlim(-margin, places.size - 1 + margin)
    named = places[:: 1 if places.size <= _FEWEST_BINS else 2]
    gap = float(np.ptp(point)) / 10 or abs(point[0]) or 1.0
    decimals = 1 - math.floor(math.log10(gap))
    names = [number(round(point[i], decimals), gap) for i in named]
    ax.set_xticks(named, names, fontsize="small")
    ax.locator_params(axis="y", nbins=5)
    target = literal(next(iter(data["about"]["targets"]), None) or "Value", 16)
    finish(ax, "Prediction (dot), from low to high", target, numbers="y")


def _write(data: Figures) -> Iterator[Block]:
    if "profile" in data and not is_infinite(data):
        alt = "Typical intervals, from low to high predictions"
        yield Plot(partial(_draw, data=data), alt, height=LOW_PICTURE)


SECTION = Section(compute=_compute, write=_write)
