"""The search for weak segments: what it finds, what it must not, and the code it gives."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from oracles import Constant, ar1, assert_at_most, clusters, rows
from report_reading import tone
from scipy import sparse, stats

from skbeta import (
    AR1,
    BetaConformalQuantileRegressor,
    BetaConformalRegressor,
    Clustered,
    Mixing,
    Precomputed,
    ScoreShift,
    coverage_score,
)
from skbeta._stats._miss_rate import IndependentUnits, miss_rate_p_value
from skbeta.diagnostics._evaluation import evaluate
from skbeta.diagnostics._inputs import ModelInfo
from skbeta.diagnostics.sections._segments import search_segments
from skbeta.prediction._wrapped import predictor_of

M = 1500


def calibrated(X, y, groups=None, **params):
    model = BetaConformalRegressor(Constant(), guarantee="pac", **params)
    return model.conformalize(X, y, groups)


def search(model, X, y, groups=None):
    """Return what a report's search would, without the cost of the rest of it."""
    predictor = predictor_of(model)
    test = evaluate(predictor, X, y, groups=groups)
    return search_segments(predictor.parts, test, test.issued, ModelInfo())


def errors(rng, weak, ratio=2.5):
    return rng.normal(size=weak.size) * np.where(weak, ratio, 1)


def test_the_verdict_names_the_segment_and_turns_amber(rng):
    X = pd.DataFrame(rng.uniform(size=(M, 20))).add_prefix("x")
    X["area"] = rng.permutation(M) * 100.0
    weak = (X["area"] >= 127_500).to_numpy()
    model, y = calibrated(X, errors(rng, weak)), errors(rng, weak)
    report = model.report(X, y)
    [found] = report.to_frame("segments").to_dict("records")
    inside = (X["area"] >= 128_000).to_numpy()
    assert found["label"] == "area is at least 128,000"
    assert found["label"] in report.verdict
    assert found["rows"] == inside.sum()
    assert found["coverage"] == pytest.approx(np.mean(abs(y[inside]) <= model.threshold_))
    assert "guarantee holds" not in report.verdict
    assert tone(report) != "good"
    off = model.report(X, y, segments=False)
    assert off.to_frame("segments").empty
    assert "low coverage was not run" in " ".join(str(off).split())
    with pytest.raises(TypeError, match="True or False"):
        model.report(X, y, segments="area")


def weak_tables(rng):
    """Return, by name, an X in which one column sets about 15% of the rows apart."""
    u = rng.permutation(M) / M
    weak, noise = u >= 0.85, rng.uniform(size=M)
    label = np.where(weak, 'a "b"', [f"rare {i % 300}" for i in range(M)])
    columns = {"noise": noise, "u": u}
    return weak, {
        "array": np.column_stack([noise, u]),
        "objects": np.column_stack([label.astype(object)[::-1], u]),
        "list": np.column_stack([noise, u]).tolist(),
        "dicts": pd.DataFrame(columns).to_dict("records"),
        "sparse": sparse.coo_matrix(np.column_stack([noise, weak])),
        "polars": pl.DataFrame(columns),
        "arrow": pa.table({"noise": noise, "label": label}),
        "band": pd.DataFrame({("a", "b"): (u + 0.575) % 1}),
        "few labels": pd.DataFrame({"site": np.where(weak, "north", "south")}),
        "many labels": pd.DataFrame({"site": label, "lists": [[1]] * M}),
        "missing": pd.DataFrame({"age": pd.Series(noise, dtype="Float64").mask(weak)}),
        "count": pd.DataFrame({"rooms": np.where(weak, 3, rng.choice([1, 2, 4], M))}),
        "duration": pd.DataFrame({"wait": pd.to_timedelta(u, unit="D")}),
    }


@pytest.mark.parametrize("kind", weak_tables(np.random.default_rng(0))[1])
def test_a_segment_is_found_in_any_table_and_its_own_threshold_mends_it(kind, rng):
    weak, tables = weak_tables(rng)
    X, y, later = tables[kind], errors(rng, weak), errors(rng, weak)
    # Its score cannot be replaced, so the remedy is a category whatever the column is.
    model = BetaConformalQuantileRegressor([Constant(-1), Constant(1)], guarantee="pac")
    model.conformalize(X, y)
    remedies = json.loads(model.report(X, later).to_json())["segments"]["found"][0][
        "remedies"
    ]
    [code] = [each["code"] for each in remedies if "categories" in each["code"]]
    before = coverage_score(later[weak], model.predict_interval(X)[1][weak])
    exec(code, {"model": model, "X": X, "y": y})
    assert before < 0.75 < coverage_score(later[weak], model.predict_interval(X)[1][weak])


def test_the_printed_code_runs_and_the_adaptive_score_mends_a_trend(rng):
    X = rng.uniform(size=(3000, 2))
    y = 10 * X[:, 0] + np.exp(3 * X[:, 0]) * rng.normal(size=3000)
    groups = np.arange(3000) // 3
    model = BetaConformalRegressor(guarantee="pac").fit(X[:M], y[:M], groups[:M])
    report = model.report(X[M:], y[M:], groups[M:])
    printed = [part for part in str(report).split("\n\n") if "set_params" in part]
    assert max(map(len, str(report).splitlines())) <= 80
    names = {"model": model, "X": X[:M], "y": y[:M], "groups": groups[:M]}
    exec(printed[0][printed[0].index("model.set_params") :], names)
    assert model.conformity_score == "auto"
    hard = X[M:, 0] > 0.8
    assert coverage_score(y[M:][hard], model.predict_interval(X[M:][hard])[1]) > 0.8


def test_parameters_stated_for_a_whole_series_give_way_to_categories(rng):
    X = pd.DataFrame({"day": ["Sat", "Sun", "Mon", "Tue", "Wed"] * 300})
    y = errors(rng, (X["day"] == "Sun").to_numpy())
    model = calibrated(X, y, dependence=AR1(0.1))
    [found] = json.loads(model.report(X, y).to_json())["segments"]["found"]
    exec(found["remedies"][-1]["code"], locals() | {"Mixing": Mixing})
    assert model.threshold_["Sun"] > 1.5 * model.threshold_["Mon"]


def independent(rng):
    return rng.normal(size=(600, 10)), rng.normal(size=600), None


def clustered(rng):
    X = rng.normal(size=(30, 5)).repeat(20, axis=0)
    return X, clusters(rng, 0.8, [20] * 30), np.arange(600) // 20


def serial(rng):
    return ar1(rng, 0.98, (5, 600)).T, ar1(rng, 0.95, 600), None


@pytest.mark.parametrize(
    ("draw", "dependence", "tell_groups"),
    [
        (independent, None, True),
        (clustered, Clustered(), True),
        (clustered, Clustered(), False),
        (serial, Mixing(), True),
    ],
)
def test_false_findings_stay_under_five_percent(draw, dependence, tell_groups, rng):
    """Here coverage is the same everywhere, and a little under the level."""
    model = BetaConformalRegressor(Constant(), guarantee="nominal", dependence=dependence)
    X, y, groups = draw(rng)
    model.conformalize(X, y * 1.6 / np.quantile(abs(y), 0.9), groups)
    found = []
    for _ in range(100):
        X, y, groups = draw(rng)
        found.append(bool(search(model, X, y, groups if tell_groups else None)["found"]))
    assert_at_most(found, 0.05)


def test_a_segment_is_found_among_clusters_and_in_a_series(rng):
    X, groups = rng.uniform(size=(M, 10)), np.arange(M) // 10
    scale = np.where(X[:, 4] > 0.85, 2.5, 1)
    for noise, given, dependence in (
        (lambda: clusters(rng, 0.5, [10] * 150), groups, None),
        (lambda: ar1(rng, 0.8, M), None, Mixing()),
    ):
        model = calibrated(X, scale * noise(), given, dependence=dependence)
        assert search(model, X, scale * noise(), given)["found"][0]["by"] == "column 4"


def test_the_p_value_of_units_is_valid_when_each_fails_whole(rng):
    units = IndependentUnits("groups", np.arange(12).repeat(np.arange(1, 13) * 5))
    draws = rng.uniform(size=(3000, 12)) < 0.1
    assert_at_most(
        [miss_rate_p_value(each[units.codes], units, 0.1) <= 0.05 for each in draws], 0.05
    )
    missed = np.arange(50) < 12
    assert miss_rate_p_value(missed, IndependentUnits("rows"), 0.1) == pytest.approx(
        stats.binom.sf(11, 50, 0.1)
    )


def test_what_is_not_worth_a_finding(rng):
    m = 40_000
    X, u = rows(m), rng.uniform(size=m)
    model = BetaConformalRegressor(Constant()).conformalize(
        X[:999], np.arange(1, 1000) / 1000
    )
    half = (np.arange(m) % 2)[:, None]
    for rates in ([0.01, 0.09], [0.08, 0.12], [0.3, 0.3]):  # enough; nearly; low everywhere
        y = np.where(u < np.take(rates, half[:, 0]), 2.0, 0.0)
        assert not search(model, half, y)["found"]


def test_the_true_value_in_x_is_no_segment(rng):
    X = pd.DataFrame({"forecast": rng.normal(size=M)})
    X["y"] = X["forecast"] + rng.normal(size=M)
    model = BetaConformalRegressor(Precomputed("forecast")).fit(X, X["y"])
    assert (
        "y"
        not in model.report(X, X["y"]).to_frame("segments").get("by", pd.Series()).tolist()
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, pd.DataFrame])
def test_a_wide_table_is_screened_down_to_its_telling_columns(form, rng):
    X = (rng.uniform(size=(M, 1000)) < 0.15).astype(float)
    weak = X[:, 777] == 1
    result = search(calibrated(X, errors(rng, weak)), form(X), errors(rng, weak))
    assert (result["columns"], result["columns_in_all"]) == (200, 1000)
    assert result["found"][0]["label"] == "column 777 is 1"


def test_a_long_table_is_sampled_and_text_has_no_columns(rng):
    X = rng.uniform(size=(120_000, 1))
    model = calibrated(X[:M], errors(rng, X[:M, 0] > 0.85))
    result = search(model, X, errors(rng, X[:, 0] > 0.85))
    assert result["rows"] == 50_000
    assert result["found"][0]["by"] == "column 0"
    assert search(model, ["some words"] * 50, rng.normal(size=50))["columns_in_all"] == 0


def test_a_score_shift_cannot_be_kept_and_the_remedy_says_so(rng):
    X = rng.uniform(size=(M, 1))
    y = errors(rng, X[:, 0] > 0.85)
    model = calibrated(X, y, shift=ScoreShift(abs(y)))
    found = model.report(X, y).to_frame("checks").loc["weak segment"]
    assert "the code removes it" in found["message"]
    exec(found["code"], {"model": model, "X": X, "y": y})
    assert model.shift is None


@pytest.mark.parametrize("columns", [1, 7])
def test_a_p_value_is_multiplied_up_for_every_column_and_segment(columns):
    """The columns share two thirds of the false findings; this one has two segments."""
    X = np.zeros((1000, columns))
    X[:100, 0] = 1
    missed = (np.arange(1000) < 40) | (np.arange(1000) >= 950)
    model = calibrated(X, np.linspace(0, 1, 1000))
    [found] = search(model, X, 9.0 * missed)["found"]
    alone = stats.binom.sf(39, 100, 0.1)
    assert found["p_value"] / alone == pytest.approx(2 * columns / (2 / 3))
