"""What users store must open in every later release.

The files in tests/stored are never rewritten. When the format version rises, run this
file as a script to add the files of the new version; with the oldest dependencies, so that
all can read them.
"""

import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from mapie.conformity_scores import GammaConformityScore
from oracles import Constant, LogRatio, WithStd
from panels import sales, simulate, split
from scipy import stats
from stored_parts import figures_of, make_parts

import skbeta
from skbeta import (
    AR1,
    BetaConformalQuantileRegressor,
    BetaConformalRegressor,
    Calibration,
    Clustered,
    Contamination,
    CovariateShift,
    CoverageReport,
    Drifting,
    ForecastIntervals,
    Mixing,
    Precomputed,
    ResidualNormalizedScore,
    ScaleShift,
    ScoreShift,
    WassersteinBall,
    calibrate,
)
from skbeta._storage._codec import SCHEMAS
from skbeta._storage._format1 import PRIVATE_PATHS
from skbeta._storage._versions import FORMAT_VERSION

STORED = Path(__file__).parent / "stored"
VERSIONS = [int(path.stem[-1]) for path in sorted(STORED.glob("estimators_*.pkl"))]
X, GROUPS = np.arange(400.0)[:, None] % 2, np.arange(400) // 5


def fitted_models():
    """Return models of every sort that holds no fitted object of another library."""
    y = 5 + np.random.default_rng(0).normal(size=400)
    cases = [
        {},
        {"dependence": Clustered(), "categories": 0, "y_range": (0, None)},
        {"dependence": Clustered(0.3), "shift": ScaleShift(1.1), "guarantee": "pac"},
        {
            "dependence": AR1(0.3),
            "shift": Contamination(0.01, 0.5),
            "conformity_score": "gamma",
        },
        {"dependence": Mixing(), "shift": WassersteinBall(0.001), "tails": 0.4},
        {"shift": ScoreShift(np.linspace(0, 3, 50))},
        {"shift": CovariateShift(weights=1 + X[:, 0])},
        {"conformity_score": ResidualNormalizedScore(Constant(2.0))},
        {"conformity_score": "std"},
        {"conformity_score": LogRatio()},
    ]
    models = [BetaConformalRegressor(WithStd(5.0), **case) for case in cases]
    models.append(BetaConformalQuantileRegressor((Constant(4.0), Constant(6.0))))
    for model in models:
        grouped = isinstance(model.dependence, Clustered)
        model.set_params(calibration_size=0.5, random_state=0).fit(
            X, y, GROUPS if grouped else None
        )
    return models, y


@pytest.mark.parametrize("version", VERSIONS)
def test_stored_estimators_open_whole(version):
    stored, _ = pickle.loads((STORED / f"estimators_{version}.pkl").read_bytes())
    for model, intervals, mean, kind in stored:
        # That score calls np.exp, whose last digit depends on NumPy and on the processor.
        ulps = int(isinstance(getattr(model, "conformity_score", None), LogRatio))
        np.testing.assert_array_max_ulp(model.predict_interval(X[:2])[1], intervals, ulps)
        assert np.all(np.diff(model.predict_interval(X[:2], 0.5)[1]) < np.diff(intervals))
        row = model.report().to_frame().loc["adjusted"]
        assert row["kind"] == kind
        assert kind == "estimated" or row["mean_coverage"] == pytest.approx(mean, abs=1e-5)
        assert model.get_params()["confidence_level"] == 0.9


def models_in_use():
    """Return models of the sorts that format 1 lacks, after an update, and later rows."""
    rng, days = np.random.default_rng(0), np.datetime64("2024-01-01") + np.arange(400) // 2
    table, y = np.c_[np.full((400, 2), 5.0), X], 5 + 0.5 * rng.normal(size=(400, 2))
    cases = [
        ({"dependence": Drifting(20), "categories": 2, "tails": "equal"}, y[:, 0], days),
        ({"dependence": Drifting(20), "multioutput": "separate"}, y, None),
        ({"dependence": Mixing(), "conformity_score": "log"}, y, days),
        ({"dependence": Clustered(max_size=5), "guarantee": "pac"}, y[:, 0], GROUPS),
    ]
    found = []
    for params, target, groups in cases:
        model = BetaConformalRegressor(Precomputed([0, 1][: target.ndim]), **params)
        parts = [
            (table[rows], target[rows], None if groups is None else groups[rows])
            for rows in (slice(300), slice(300, 350), slice(350, None))
        ]
        found.append((model.fit(*parts[0]).update(*parts[1]), parts[2]))
    return found


@pytest.mark.parametrize("version", VERSIONS[1:])
@pytest.mark.filterwarnings("ignore:.*so they came late")
def test_models_stored_in_use_go_on(version):
    _, stored = pickle.loads((STORED / f"estimators_{version}.pkl").read_bytes())
    assert len(stored) >= 4
    for model, later, intervals, coverage in stored:
        np.testing.assert_allclose(
            model.predict_interval(later[0])[1], intervals, rtol=1e-12
        )
        seen = model.monitor_.n
        assert model.monitor_.coverage == coverage
        assert model.update(*later).monitor_.n == 2 * seen


def models_of_format_3():
    """Return models of the sorts that format 2 lacks, each with a table to answer for."""
    rng, day = np.random.default_rng(0), np.arange(600) // 6
    table = {"f": np.full(600, 5.0), "shop": np.arange(600) % 3, "size": np.arange(600) % 2}
    y = np.maximum(5 + (1 + 4 * table["size"]) * rng.normal(size=600), 0)
    frame = pd.DataFrame(table)
    regressors = [
        BetaConformalRegressor(WithStd(5.0), cv=3).fit(frame.to_numpy(), y),
        BetaConformalRegressor(Precomputed("f"), cv=3, conformity_score="auto").fit(
            frame, y
        ),
        BetaConformalRegressor(
            Precomputed("f"), dependence=Drifting(20), categories=["shop", "size"]
        )
        .fit(frame[:594], y[:594], day[:594])
        .update(frame[594:], y[594:], day[594:]),
    ]
    history = {
        "unique_id": np.arange(600) % 6,
        "cutoff": day,
        "ds": day + 1,
        "f": table["f"],
    }
    future = {name: history[name][-6:] for name in ("unique_id", "ds", "f")}
    rows = {name: values[:6] for name, values in table.items()}
    forecasts = ForecastIntervals("f").fit(pd.DataFrame(history | {"y": y}))
    return [*((model, rows) for model in regressors), (forecasts, future)]


def models_of_format_4():
    """Return models of zeros, counts and features, each with a table to answer for."""
    rng = np.random.default_rng(0)
    counts, smooth = sales(rng, series=20), simulate(rng, series=20)
    offer = rng.random(len(counts)) < 0.2
    cases = [
        (
            counts.assign(offer=offer, y=counts["y"] + rng.poisson(2 * offer)),
            {"features": ["offer"], "freq": 1},
        ),
        (counts.assign(y=counts["y"] * rng.gamma(2, size=len(counts))), {"tails": "upper"}),
        (counts, {"sum_by": ["unique_id"], "guarantee": "pac"}),
        (smooth, {"tails": "equal", "guarantee": "pac"}),
    ]
    found = []
    for table, params in cases:
        history, future = split(table)
        model = ForecastIntervals("f", **params).fit(history)
        found.append((model, future.drop(columns="y").to_dict("list")))
    regressor = BetaConformalRegressor(Precomputed("f"), cv=3, conformity_score="auto")
    regressor.fit(counts[["f"]], counts["y"])
    return [*found, (regressor, counts[["f"]][::70].to_dict("list"))]


def answers(model, table):
    frame = pd.DataFrame(table)
    if isinstance(model, ForecastIntervals):
        return model.predict(frame).to_numpy(dtype=float)
    X = frame if isinstance(model.estimator, Precomputed) else frame.to_numpy()
    return np.c_[model.predict_interval(X)[1], model.predict_quantiles(X, [0.2, 0.7])]


def test_format_3_keeps_folds_learned_scores_distributions_and_tables_of_forecasts():
    stored = pickle.loads((STORED / "more_3.pkl").read_bytes())
    assert len(stored) == 4
    for model, table, expected in stored:
        np.testing.assert_allclose(answers(model, table), expected, rtol=1e-6)
        assert model.report().verdict
    with pytest.raises(ValueError, match=r"earlier release.*fit\(history\)"):
        model.predict_quantiles(pd.DataFrame(table), [0.5])


def all_answers(model, table):
    if not isinstance(model, ForecastIntervals):
        return answers(model, table)
    quantiles = model.predict_distribution(pd.DataFrame(table)).ppf(0.7)
    return np.c_[answers(model, table), quantiles]


def test_format_4_keeps_zeros_counts_features_and_totals():
    stored = pickle.loads((STORED / "more_4.pkl").read_bytes())
    assert len(stored) == 9
    for model, table, expected in stored:
        np.testing.assert_allclose(all_answers(model, table), expected, rtol=1e-6)
        assert model.report().verdict


PARTS_3 = pickle.loads((STORED / "parts_3.pkl").read_bytes())


@pytest.mark.parametrize("name", PARTS_3)
def test_format_3_keeps_parts_that_were_stored_by_themselves(name):
    stored, figures = PARTS_3[name]
    part = pickle.loads(stored)
    for each in (part, pickle.loads(pickle.dumps(part))):
        assert figures_of(name, each) == pytest.approx(figures, rel=1e-6)


def test_a_model_of_format_1_can_be_updated():
    stored, _ = pickle.loads((STORED / "estimators_1.pkl").read_bytes())
    for model, *_ in stored:
        groups = GROUPS if isinstance(model.dependence, Clustered) else None
        assert model.update(X, np.full(400, 5.0), groups).monitor_.coverage == 1


def assert_as_stored(entry):
    model = entry["model"]
    intervals = model.predict_interval(np.array(entry["X"]))[1]
    np.testing.assert_allclose(intervals, entry["intervals"], rtol=1e-12)
    parts = model.calibration_
    parts = list(parts.values()) if isinstance(parts, dict) else [parts]
    assert [each.rank for each in parts] == entry["ranks"]
    assert [each.estimates.get("weighting_effect") for each in parts] == pytest.approx(
        [each.get("weighting_effect") for each in entry["estimates"]]
    )
    assert model.report().verdict


def test_format_1_keeps_what_was_learned_and_mapies_scores():
    entries, _ = pickle.loads((STORED / "more_1.pkl").read_bytes())
    for entry in entries.values():
        assert_as_stored(entry)
        assert_as_stored(pickle.loads(pickle.dumps(entry)))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_format_1_keeps_the_default_scale_model():
    pytest.importorskip("sklearn", "1.9", reason="it holds trees of scikit-learn 1.9")
    entry = pickle.loads((STORED / "learned_scale_1.pkl").read_bytes())
    assert_as_stored(entry)
    assert_as_stored(pickle.loads(pickle.dumps(entry)))


def test_format_1_keeps_results_and_models_that_are_not_calibrated(rng):
    _, stored = pickle.loads((STORED / "more_1.pkl").read_bytes())
    result, table = stored["backtest"]
    assert result.to_frame()[list(table)].to_dict("list") == table
    assert "Backtest over 3 splits" in str(result)
    calibration, threshold, risk = stored["calibration"]
    assert calibration.threshold == threshold
    assert calibration.law.cdf(0.9) == pytest.approx(risk)
    report, p_value = stored["report"]
    assert report.p_value == p_value
    assert stored["law"].mean() == pytest.approx(28 / 31)
    assert all(display.plot().ax_.lines for display in stored["displays"])
    y = 5 + rng.normal(size=400)
    assert stored["only trained"].conformalize(X, y).calibration_.n == 400
    assert stored["unfitted"].fit(X, y, np.arange(400) // 2).calibration_.n == 100


@pytest.mark.parametrize("version", VERSIONS)
def test_stored_reports_open_whole(version):
    for stored in json.loads((STORED / f"reports_{version}.json").read_text()):
        report = CoverageReport.from_json(json.dumps(stored))
        assert report.p_value == stored["observed"]["p_value"]
        assert report.to_frame()["risk_0"].tolist() == [
            r["risk_0"] for r in stored["thresholds"]
        ]
        assert json.loads(report.to_json()).keys() >= stored.keys()
        assert "Verdict" in str(pickle.loads(pickle.dumps(report)))
        assert "<img" in report.to_html()


def test_a_new_process_predicts_the_same(data, tmp_path):
    models = [
        BetaConformalRegressor(**params).fit(*data)
        for params in (
            {"conformity_score": "residual_normalized", "shift": CovariateShift(data[0])},
            {"conformity_score": GammaConformityScore()},
            {"dependence": AR1(0.5), "shift": ScoreShift(stats.chi(1.1), stats.halfnorm())},
        )
    ]
    expected = [(m.predict_interval(data[0])[1], m.coverage_law_.mean()) for m in models]
    joblib.dump((models, pickle.dumps(models), data[0]), tmp_path / "models")
    code = (
        "import sys, pickle, joblib\n"
        "models, pickled, X = joblib.load(sys.argv[1])\n"
        "models += pickle.loads(pickled)\n"
        "found = [(m.predict_interval(X)[1], m.coverage_law_.mean()) for m in models]\n"
        "sys.stdout.buffer.write(pickle.dumps(found))"
    )
    output = subprocess.check_output([sys.executable, "-c", code, tmp_path / "models"])
    np.testing.assert_equal(pickle.loads(output), 2 * expected)


class NameRecorder(pickle.Unpickler):
    """Notes each class or function of skbeta that a pickle names."""

    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.named = set()

    def find_class(self, module, name):
        if module.partition(".")[0] == "skbeta":
            self.named.add(f"{module}.{name}")
        return super().find_class(module, name)


def models_that_learn():
    y = 5 + np.random.default_rng(0).normal(size=400)
    return [
        BetaConformalRegressor(random_state=0, **params).fit(X, y)
        for params in (
            {"conformity_score": "residual_normalized", "categories": 0},
            {"conformity_score": GammaConformityScore(), "shift": CovariateShift(X)},
        )
    ]


@pytest.mark.filterwarnings("ignore:.*so they came late")
def test_a_pickle_names_public_classes_only():
    models = [
        *fitted_models()[0],
        *models_that_learn(),
        *dict(models_in_use()),
        *dict(models_of_format_3()),
        *dict(models_of_format_4()),
    ]
    result = skbeta.backtest(models[0], X, np.arange(400), n_splits=2)
    stored = [models, models[0].calibration_, models[0].report(), result]
    recorder = NameRecorder(pickle.dumps(stored))
    recorder.load()
    assert {"skbeta.Calibration", "skbeta.AR1"} <= recorder.named
    assert recorder.named <= {f"skbeta.{name}" for name in skbeta.__all__}


def test_parts_that_are_pickled_alone_name_no_private_module():
    for name, part in make_parts().items():
        if name == "law: forecasts" or not name.startswith("law"):
            recorder = NameRecorder(pickle.dumps(part))
            assert figures_of(name, recorder.load()) == figures_of(name, part)
            assert recorder.named == {"skbeta._restore"}, name


def stored_keys():
    return {tag: sorted(SCHEMAS[tag].keys.values()) for tag in sorted(SCHEMAS)}


def test_no_tag_or_key_of_the_present_format_is_lost():
    pinned = json.loads((STORED / f"keys_{FORMAT_VERSION}.json").read_text())
    today = stored_keys()
    lost = {tag: set(keys) - set(today.get(tag, ())) for tag, keys in pinned.items()}
    assert pinned.keys() <= today.keys()
    assert {tag: keys for tag, keys in lost.items() if keys} == {}


def test_old_pickles_find_the_functions_of_a_scale_shift():
    function = pickle.loads(b"cskbeta.theory._halfnormal\nhalfnormal_map\n.")
    assert function is skbeta.theory.halfnormal_map


def test_models_round_trip_through_skops():
    for model in (*fitted_models()[0], *models_that_learn()):
        data = skops.io.dumps(model)
        types = skops.io.get_untrusted_types(data=data)
        assert not [name for name in types if name.startswith("skbeta.") and "._" in name]
        again = skops.io.loads(data, trusted=types)
        np.testing.assert_array_equal(
            again.predict_interval(X, [0.8, 0.9])[1],
            model.predict_interval(X, [0.8, 0.9])[1],
        )


def test_a_distribution_round_trips_through_skops(data):
    X, y = data
    predicted = BetaConformalRegressor().fit(X, y).predict_distribution(X)
    stored = skops.io.dumps(predicted)
    opened = skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))
    np.testing.assert_array_equal(opened.cdf(y), predicted.cdf(y))


@pytest.mark.parametrize("version", [3, FORMAT_VERSION])
def test_the_users_own_attributes_come_back_untouched(version):
    notes = {"stored_as": "sample", 1: np.float64(2)}
    notes["itself"] = notes
    model = BetaConformalRegressor()
    model.notes_, model.rmse_ = notes, np.float64(1.25)
    opened = BetaConformalRegressor()
    opened.__setstate__(model.__getstate__() | {"_format_version": version})
    assert opened.notes_ is notes
    assert type(opened.rmse_) is np.float64


def test_a_costly_law_of_format_1_opens():
    law = pickle.loads((STORED / "law_1.pkl").read_bytes())
    assert law.mean() == pytest.approx(
        skbeta.coverage_law(100, 91, dependence=AR1(0.5)).mean()
    )


@pytest.mark.filterwarnings("ignore:.*so they came late")
def test_a_report_that_skops_stored_in_format_2_knows_its_window():
    report = next(iter(dict(models_in_use()))).report()
    data = json.loads(report.to_json())
    del data["format_version"], data["setup"]["window"], data["setup"]["delay"]
    old = object.__new__(CoverageReport)
    old.__setstate__({"_data": data})
    again = skops.io.loads(skops.io.dumps(report), trusted=["skbeta.CoverageReport"])
    assert old.verdict == again.verdict == report.verdict


def test_format_1_finds_the_tick_formatter_of_a_drawn_display():
    assert pickle.loads(b"cskbeta.diagnostics._plots\n_percent_tick\n.")(0.9, 0) == "90%"


def test_no_module_takes_a_path_that_format_1_needs():
    package = Path(skbeta.__file__).parent
    for path in PRIVATE_PATHS:
        assert not package.joinpath(*path.split(".")).with_suffix(".py").exists()


def test_a_newer_format_and_other_json_are_refused():
    newer = FORMAT_VERSION + 1
    state = calibrate(range(20)).__getstate__() | {"format_version": newer}
    with pytest.raises(ValueError, match="Upgrade skbeta"):
        object.__new__(Calibration).__setstate__(state)
    with pytest.raises(ValueError, match="Upgrade skbeta"):
        BetaConformalRegressor().__setstate__({"_format_version": newer})
    for text, message in (
        (json.dumps({"format_version": newer}), "Upgrade skbeta"),
        ('{"format_version": 1}', "lacks setup"),
        ("[]", "not a coverage report"),
        ("report.json", "not JSON"),
    ):
        with pytest.raises(ValueError, match=message):
            CoverageReport.from_json(text)


def write_keys():
    lines = (
        f"{json.dumps(tag)}: {json.dumps(keys)}" for tag, keys in stored_keys().items()
    )
    (STORED / f"keys_{FORMAT_VERSION}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write_keys()
    models, y = fitted_models()
    rows = [model.report().to_frame().loc["adjusted"] for model in models]
    stored = [
        (model, model.predict_interval(X[:2])[1], float(row["mean_coverage"]), row["kind"])
        for model, row in zip(models, rows, strict=True)
    ]
    in_use = [
        (model, later, model.predict_interval(later[0])[1], model.monitor_.coverage)
        for model, later in models_in_use()
    ]
    with open(STORED / f"estimators_{FORMAT_VERSION}.pkl", "xb") as file:
        pickle.dump((stored, in_use), file, protocol=4)
    reports = [model.report(X, y, by=pd.Series(X[:, 0], name="x")) for model in models[:2]]
    with open(STORED / f"reports_{FORMAT_VERSION}.json", "x") as file:
        file.write(f"[{','.join(report.to_json() for report in reports)}]\n")
    with open(STORED / f"more_{FORMAT_VERSION}.pkl", "xb") as file:
        more = [
            (model, table, all_answers(model, table))
            for model, table in (*models_of_format_3(), *models_of_format_4())
        ]
        pickle.dump(more, file, protocol=4)
