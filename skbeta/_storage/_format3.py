"""All that is known of format 3, which commit f508da5 wrote.

Its states are plain data without tags. The migrations give the records of the codec. They
go from the inside out: calibrations, encoders, trackers and monitors, predictors, tables of
forecasts, and reports.
"""

import re
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._types import Label, State
from ._codec import TAG, record

#: The parts of "auto": today's tag of each, and its fields that have been renamed.
_LEARNED_PARTS = {
    "trees": ("trees", {"columns": "features", "cuts": "thresholds"}),
    "shape": ("location-scale model", {"centre": "location", "tilt": "skew"}),
    "member": (
        "hurdle model",
        {"means": "encodings", "shape": "above_floor", "unit": "typical_error"},
    ),
    "target": ("quantile model", {}),
}


def sample(old: State) -> State:
    """Return the record of some calibration scores."""
    new = record("sample", old, n=len(old["values"]))
    new["score_shape"], new["doubt"] = new.pop("shape"), new.pop("doubt_of_groups", None)
    new["is_category"] = new.pop("subset")
    return new


def solution(old: State) -> State:
    """Return the record of a fixed threshold, or of a tracked one at some moment."""
    if TAG in old:  # format 1 held a Calibration, which has migrated itself
        return old
    goal, sides = record("goal", old["goal"]), old["threshold"].tolist()
    threshold = tuple(sides) if len(sides) > 1 else sides[0]
    shared = {
        "sample": sample(old["scores"]),
        "goal": goal,
        "dependence": old["dependence"],
    }
    if "tracked" in old:
        names = ("miss_rate", "dispersion", "freedom", "rows", "level")
        law = record("window law", dict(zip(names, old["window_law"], strict=True)))
        return record(
            "tracked solution", shared, threshold=threshold, law=law, figures=old["tracked"]
        )
    ranked = record(
        "ranked threshold",
        rank=old["rank"],
        threshold=threshold,
        growth=old["growth"],
        chosen_for=None if goal["guarantee"] == "nominal" else goal,
    )
    return record(
        "solution",
        shared,
        stated_shift=old["shift"],
        learned_shift=old["learned_shift"],
        ranked=ranked,
    )


def category_source(predictor: State) -> object:
    """Return a predictor's column of categories, its list of columns, or its function."""
    listed = predictor.get("category_columns")
    pairs = listed or filter(None, [predictor.get("category_column")])
    columns = [record("column", name=name, position=position) for name, position in pairs]
    return columns if listed else columns[0] if columns else predictor["categorize"]


def _label_index(labels: list[Label]) -> dict[Label, int]:
    return {label: i for i, label in enumerate(labels)}


def _renamed(old: State, **names: str) -> State:
    return {names.get(key, key): value for key, value in old.items()}


def _tracker_state(old: State) -> State:
    now, history, usual = old["now"], old["history"], old["usual"]
    scale, centre = (
        record("ewma mixture", _renamed(now[name], behind="penalties"))
        for name in ("scale", "centre")
    )
    controller = _renamed(
        old["steering"], aim="target", surplus="mean_error", owed="backlog"
    )
    ties = {name: history[name] for name in ("score", "value", "repeats")}
    return record(
        "tracker state",
        now,
        scale=scale,
        centre=centre,
        widening=old["push"],
        controller=record("controller", controller),
        pending=old["waiting"],
        ties=record("ties", ties, run=history["ties"]),
        scale_updates=old["age"],
        mean_rows=history["rows"],
        max_rows=history["busiest"],
        recent_threshold=old["recent"],
        baseline_threshold=usual["threshold"],
        baseline_scale=usual["scale"],
    )


def _lane(old: State) -> State:
    new = record(
        "tracker",
        settings=record("tracker settings", _renamed(old["rules"], ties="tie_chance")),
        state=_tracker_state(old["now"]),
        before_open=old["before"] and _tracker_state(old["before"]),
    )
    if old["held"]:
        new["open_rows"] = record("score batch", _renamed(old["held"], columns="series"))
    return new


def _tracker(old: State) -> State:
    pooled = _lane(old["pooled"])
    if not old["categories"]:
        return pooled
    return _lane(old["categories"]) | {
        "pooled": pooled,
        "first_thetas": old["first_thetas"],
    }


def tracked_thresholds(old: State, rule: State) -> State:
    """Return the record of thresholds that follow the true values."""
    return record(
        "tracked thresholds",
        {name: old[name] for name in ("dependence", "codes", "widths")},
        rule=rule,
        goal=record("goal", old["goal"]),
        sample=sample(old["scores"]),
        trackers=tuple(map(_tracker, old["tails"]["trackings"])),
        category_index=_label_index(old["categories"]),
    )


def _e_process(old: State) -> State:
    names = {"placed": "wealth", "patience": "prior_median", "odds": "odds_ratios"}
    return record("e-process", _renamed(old, **names))


def _miss_rate_test(old: State) -> State:
    new = _renamed(
        old, urn="beta_counts", full="unit_rows", open="open_unit", largest="largest_unit"
    )
    e_process = _e_process(new.pop("wealth"))
    return record("miss rate test", new, e_process=e_process)


def _counts_and_tests(ledger: State) -> tuple[State, State]:
    """Return the two records that an old ledger of one output becomes."""
    old = _renamed(ledger, clock="next_number", period_tick="period_number")
    calendar, names = old.pop("calendar", {}), ("key", "name", "rows", "misses")
    spans = [
        record("span", dict(zip(names, each, strict=True)))
        for each in calendar.get("spans", ())
    ]
    counts = record(
        "miss counts",
        by_category=old.pop("counts"),
        cumulative=old.pop("marks"),
        stride=old.pop("stride"),
        by_period=record("period counts", calendar, spans=spans),
    )
    old.pop("pending", None)  # they were taken in before storing
    change, shortfall = (
        tuple(map(_miss_rate_test, old.pop(name, ())))
        for name in ("watches", "level_watches")
    )
    level, joint = old.pop("level", None), old["joint"] and _e_process(old["joint"])
    tests = record("sequential tests", old, change=change, shortfall=shortfall, joint=joint)
    if level is not None:
        tests = record(
            "sequential tests of format 2", tests=tests, counts=counts, level=level
        )
    return counts, tests


def _instant(old: list) -> State:
    return record("instant", dict(zip(("kind", "key", "text", "offset"), old, strict=True)))


def _clock(old: State) -> State:
    new = _renamed(old, places="instant_index", held="open_rows", marks="fingerprints")
    instants, latest = new.pop("instants", ()), new.pop("latest")
    if not latest:
        return record("clock", calls=tuple(old.get("calls", ())))
    if len(latest) == 3:  # format 2 had no offset from UTC
        return record("clock of format 2", clock=record("clock", new), period=latest)
    periods = tuple(map(_instant, instants))
    return record("clock", new, instants=periods, latest=_instant(latest))


def monitor_record(old: State | None) -> State:
    """Return the record of what has been seen since calibration; format 1 has none."""
    if old is None:
        return record("monitor state")
    outputs = [_counts_and_tests(ledger) for ledger in old["ledgers"]]
    return record(
        "monitor state",
        counts=tuple(counts for counts, _ in outputs),
        tests=tuple(tests for _, tests in outputs),
        category_index=_label_index(old["categories"]),
        clock=_clock(old["clocks"]),
    )


def _learned_part(old: Any) -> Any:
    if isinstance(old, dict) and "part" in old:
        if old["part"] == "codebook":
            return record("codebook", old["fields"])
        (tag, renamed), fields = _LEARNED_PARTS[old["part"]], old["fields"].items()
        return record(tag, {renamed.get(k, k): _learned_part(value) for k, value in fields})
    return [_learned_part(each) for each in old] if isinstance(old, list) else old


def score(old: State) -> State:
    """Return the record of a conformity score."""
    fields = dict(old)
    name = fields.pop("name")
    if name == "auto":
        parts = _learned_part(old["parts"])
        keys = "codebook", "quantile_models", "knot_positions"
        fields = dict(zip(keys, parts, strict=True))
    elif name == "user":
        fields = {"given": old["score"]}
    elif name == "normalized":
        fields["encoder"] = old["encoder"] and record("encoder", old["encoder"])
    return record(f"{name} score", fields)


def _thresholds(old: State, rule: State) -> State:
    if old["kind"] == "tracked":
        return tracked_thresholds(old, rule)
    parts = {each["category"]: each for each in old["parts"]}
    return record(
        "fixed thresholds",
        rule=rule,
        solutions={label: solution(each["solution"]) for label, each in parts.items()},
        width_terms={label: (each["gap"], each["scale"]) for label, each in parts.items()},
    )


def _transform(reading: Sequence[Any], score: State, y_range: object) -> State:
    is_count, has_mass_at_zero, padding = reading
    support = record(
        "support",
        y_range=y_range,
        is_count=bool(is_count),
        has_mass_at_zero=bool(has_mass_at_zero),
    )
    return record("residual transform", score=score, support=support, padding=padding)


def _errors_from_scores(old: State) -> State | None:
    """Return the errors of a predictor from format 1 or 2, if its scores have signs."""
    if (
        old["tails"] == "symmetric"
        or old["output_scales"] is not None
        or old["thresholds"][0]["kind"] == "tracked"
        or old["score"]["name"] in ("auto", "quantile")
    ):
        return None
    columns, sign = [], -1 if old["tails"] == "lower" else 1
    for each in old["thresholds"]:
        scores = [solution(part["solution"])["sample"]["values"] for part in each["parts"]]
        columns.append(
            sign * np.concatenate([s.reshape(len(s), -1)[:, -1] for s in scores])
        )
    return {
        "kind": "calibration",
        "readings": [(False, False, 0.0)] * len(columns),
        "positions": np.column_stack(columns),
        "at_floor": np.zeros_like(columns, dtype=bool).T,
        "codes": np.arange(len(scores)).repeat(list(map(len, scores))),
    }


def _residuals(old: State | None, rule: State) -> State:
    if old is None:
        return record("no residuals", transforms=[])
    transforms = [
        _transform(each, rule["score"], rule["y_range"]) for each in old["readings"]
    ]
    if old["kind"] == "calibration":
        return record(
            "calibration residuals",
            transforms=transforms,
            residuals=list(old["positions"].T),
            censored=list(old["at_floor"].T),
            codes=old["codes"],
        )
    keys = "residuals", "censored", "codes", "periods"
    rows = (old["rows"][key] for key in ("positions", "at_floor", "columns", "periods"))
    return record(
        "recent residuals",
        transforms=transforms,
        category_index=_label_index(old["categories"]),
        delay=old["delay"],
        n_periods=old["kept"],
        batches=(record("residual batch", dict(zip(keys, rows, strict=True))),),
    )


def predictor(old: State, model: object) -> State:
    """Return the record of a calibrated model."""
    rule = record(
        "interval rule",
        {name: old[name] for name in ("tails", "y_range", "output_scales")},
        score=score(old["score"]),
    )
    separate = len(old["thresholds"]) > 1
    thresholds = [
        _thresholds(each, rule | {"output": output if separate else None})
        for output, each in enumerate(old["thresholds"])
    ]
    return record(
        "predictor",
        model=model,
        thresholds=thresholds,
        categories=category_source(old),
        summary=record("fit summary", old["background"]),
        monitor_state=monitor_record(old.get("record")),
        residuals=_residuals(old.get("errors") or _errors_from_scores(old), rule),
        guard=record(
            "refit guard",
            model=model,
            score=rule["score"],
            is_refitted=old.get("model_has_changed", False),
        ),
    )


def fitted_model(old: Any) -> Any:
    """Return an ``estimator_``, with a record for each mean of the folds' models."""
    if type(old) is list:
        return list(map(fitted_model, old))
    return (
        record("fold mean", estimators_=old["models_of_folds"])
        if type(old) is dict
        else old
    )


class _Fields(tuple[Any, ...]):
    """Stands in for a named tuple that pickle fills by position."""

    def __new__(cls, *fields: object) -> "_Fields":
        return super().__new__(cls, fields)


#: A predicted distribution was pickled with its private classes, by these paths. They open
#: as bare tuples and namespaces. It also names the scores, `IntervalRule` and `Prediction`
#: where they still are, and fills the last two by position.
STAND_INS: dict[str, dict[str, object]] = {
    "estimation._codebook": {"Codebook": _Fields},
    "estimation._encoding": {"Encoder": SimpleNamespace},
    "prediction.distributions._atoms": {"Atoms": SimpleNamespace, "Source": _Fields},
    "prediction.distributions._errors": {"Reading": _Fields},
    "prediction.distributions._positions": {"Support": _Fields},
    "prediction.distributions._row_laws": {"RowLaws": _Fields},
    "scores._error_shape": {"ErrorShape": _Fields},
    "scores._target_model": {"Member": _Fields, "TargetModel": _Fields},
    "scores._trees": {"Trees": _Fields},
}


def _row_distributions(old: _Fields) -> State:
    (score, _, y_range, *_), (support, padding), atoms, prediction, pools, loc, scale = old
    name = "absolute" if score.name == "normalized" else score.name
    kept = {
        key: value
        for key, value in vars(score).items()
        if key in ("knot_positions", "given")
    }
    with np.errstate(divide="ignore"):
        effective_sizes = 1 / atoms.trusted - 1
    return record(
        "row distributions",
        transform=_transform((*support, padding), record(f"{name} score", kept), y_range),
        prediction=prediction,
        cdfs=record(
            "empirical cdfs",
            values=atoms.positions,
            cdf=atoms.cdf,
            sizes=atoms.ends - atoms.starts,
            min_tails=atoms.shown,
            effective_sizes=effective_sizes,
        ),
        cdf_index=pools,
        loc=loc,
        scale=scale,
    )


def distribution(old: State) -> State:
    """Return the record of a predicted distribution, from the attributes that it had."""
    outputs = list(map(_row_distributions, old["_outputs"]))
    return record("predictive distribution", _outputs=outputs)


def _scale(old: State) -> State:
    prior = dict(old["prior"])
    prior["largest_relative_size"] = prior.pop("reach")
    prior["smallest_size"] = prior.pop("smallest")
    return record(
        "shrinkage scale",
        prior=record("scale prior", prior),
        factors=old["factors"],
        exponents=old["stretches"],
        slopes=old["tilts"],
    )


def _scored_history(old: State, request: State) -> State:
    promise, rounds = request["promise"], old["rounds"]
    settings = request["names"] | promise | {"goal": record("goal", promise["goal"])}
    return record(
        "scored history",
        {key: old[key] for key in ("steps", "sizes", "classes", "scores", "score_classes")},
        settings=record("table settings", settings, y_range=request["y_range"]),
        origins=record(
            "forecast origins", cutoffs=rounds["first_cutoffs"], overlap=rounds["overlap"]
        ),
        class_weights=old["odds"],
        scale=old["scales"] and _scale(old["scales"]),
        score_origins=rounds["of_row"],
    )


def fitted_table(old: State) -> State:
    """Return the record of all that a fitted `ForecastIntervals` holds."""
    rule = dict(old["counting"])
    rule["method"] = rule.pop("way")
    if totals := old["summing"]:
        arrays = {key: totals[key] for key in ("members", "last_steps")}
        totals = record("past totals", arrays, step_columns=totals["along"])
    return record(
        "fitted table",
        history=_scored_history(old["scored"], old["request"]),
        ids=old["ids"],
        step_rule=record("step rule", rule),
        totals=totals,
        summary={key: each for key, each in old["figures"].items() if key != "title"},
    )


def _stated(description: str) -> State:
    """Return the class and the numbers in a text such as ``"AR1(coefficient=0.5)"``."""
    name, _, inside = description.partition("(")
    pairs = re.findall(r"(\w+)=(-?\d[\d.e+-]*)", inside)
    return {"name": name, "parameters": {key: float(value) for key, value in pairs}}


def report(old: State) -> State:
    """Add the assumptions as data, and what formats 1 and 2 did not say of the model."""
    if not (setup := old.get("setup")):  # a report on a table of forecasts
        return old
    stated = {f"stated_{key}": _stated(setup[key]) for key in ("dependence", "shift")}
    rows = sum(row["n"] for row in old.get("categories", ())) or setup["n"]
    about = {
        "title": None,
        "targets": [],
        "model": None,
        "training_rows": None,
        "calibration_rows": rows,
        "total_groups": None,
        "examples": [],
        "refit": None,
        "folds": None,
        "folds_saving": 0.0,
    }
    return old | {"setup": setup | stated, "about": about | old.get("about", {})}


def _estimator(old: State) -> State:
    new = {"cv": None, "n_jobs": None} | old  # formats 1 and 2 had neither
    if "estimator_" in old:
        new["estimator_"] = fitted_model(old["estimator_"])
    if training := old.get("_training"):
        new["_training"] = record("training", training, score=score(training["score"]))
    if old.get("_predictor"):
        new["_predictor"] = predictor(old["_predictor"], new["estimator_"])
    return new


def _forecast_intervals(old: State) -> State:
    new = old | {"freq": None, "features": None}
    return new | {"_table": fitted_table(old["_table"])} if "_table" in old else new


MIGRATIONS: dict[str, Callable[[State], State]] = {
    "calibration": lambda old: {"_solution": solution(old)},
    "estimator": _estimator,
    "report": report,
    "table of forecasts": _forecast_intervals,
}
