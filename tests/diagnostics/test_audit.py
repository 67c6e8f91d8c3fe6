"""Reports on intervals that skbeta did not make."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from mapie.conformity_scores import AbsoluteConformityScore, GammaConformityScore
from mapie.regression import SplitConformalRegressor
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skbeta import BetaConformalRegressor, audit, calibrate, coverage_score


@pytest.mark.parametrize("level", [0.9, 0.8])
def test_a_mapie_model_gets_the_report_of_its_twin(level, data):
    X, y = data
    fitted = Ridge().fit(X[:100], y[:100])
    peer = SplitConformalRegressor(fitted, level).conformalize(X[100:250], y[100:250])
    twin = BetaConformalRegressor(fitted, confidence_level=level).conformalize(
        X[100:250], y[100:250]
    )
    found, expected = audit(peer, X[250:], y[250:]), twin.report(X[250:], y[250:])
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    assert found.p_value == expected.p_value
    assert "assumed level" in audit(peer).to_frame("checks").index
    with pytest.raises(ValueError, match=r"not confidence_level=0\.5"):
        audit(peer, X, y, confidence_level=0.5)


def test_a_mapie_model_with_separate_tails(data):
    X, y = data
    peer = SplitConformalRegressor(
        Ridge().fit(X, y), conformity_score="gamma"
    ).conformalize(X[:150], y[:150])
    report = audit(peer, X[150:], y[150:], confidence_level=0.9)
    covered = coverage_score(y[150:], peer.predict_interval(X[150:])[1][..., 0])
    assert report.observed_coverage == covered
    assert report.to_frame().loc["adjusted", "rank"] == 144 - 7


def test_bare_scores_and_a_calibration(rng):
    scores, later = rng.exponential(size=(2, 200))
    for given, k in ((scores, 181), (calibrate(scores, guarantee="pac"), 186)):
        covered = np.sum(later <= np.sort(scores)[k - 1])
        expected = stats.betabinom.cdf(covered, 200, k, 201 - k)
        assert audit(given, test_scores=later).p_value == pytest.approx(expected)


def test_other_models_are_refused(data):
    for model in (make_pipeline(Ridge()), Ridge()):
        with pytest.raises(TypeError, match="takes scores, a skbeta regressor or MAPIE's"):
            audit(model.fit(*data))
    with pytest.raises(ValueError, match="test_scores with scores"):
        audit(data[1], *data)


def low_model(X, y, score, level=0.9, cls=SplitConformalRegressor):
    """Return a conformalized model whose predictions are all far too low."""
    peer = cls(Ridge().fit(X, y - 8), level, conformity_score=score)
    return peer.conformalize(X[:200], y[:200])


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("sym", [True, False])
@pytest.mark.parametrize("score", [AbsoluteConformityScore, GammaConformityScore])
def test_tails_and_level_are_read_off_the_intervals(score, sym, level, data):
    X, y = data
    peer = low_model(X, y, score(sym=sym), level)
    assert peer.conformity_scores.min() > 0
    report = audit(peer, X[200:], y[200:])
    row = report.to_frame().loc["adjusted"]
    y_pred, intervals = peer.predict_interval(X[200:])
    unit = y_pred[0] if score is GammaConformityScore else 1
    reaches = (intervals[0, :, 0] - y_pred[0]) * [-1, 1] / unit
    assert np.broadcast_to(row["threshold"], 2) == pytest.approx(reaches)
    assert row["width"] == pytest.approx(np.diff(intervals, axis=1).mean())
    assert not {"assumed level", "assumed symmetry"} & set(report.to_frame("checks").index)
    with pytest.raises(ValueError, match=r"not confidence_level=0\.9"):
        audit(peer, X, y, confidence_level=0.9)


def test_without_test_rows_symmetry_is_a_stated_assumption(data):
    X, y = data
    centred = SplitConformalRegressor(Ridge().fit(X, y)).conformalize(X, y)
    low = low_model(X, y, AbsoluteConformityScore(sym=False))
    notes = [
        audit(peer).to_frame("checks").loc["assumed symmetry"] for peer in (centred, low)
    ]
    assert [note["serious"] for note in notes] == [False, True]


def test_mapie_is_recognised_by_type(data, monkeypatch):
    class Subclass(SplitConformalRegressor):
        pass

    peer = low_model(*data, "absolute", cls=Subclass)
    assert audit(peer).to_frame().loc["adjusted", "rank"] == 181
    namesake = type("SplitConformalRegressor", (Ridge,), {})()
    with pytest.raises(TypeError, match="a skbeta regressor or MAPIE's"):
        audit(namesake)
    monkeypatch.setitem(sys.modules, "mapie.regression", None)  # as if not installed
    with pytest.raises(TypeError, match="a skbeta regressor or MAPIE's"):
        audit(namesake)


def test_the_title_and_the_search_for_segments_are_the_users_to_set(data):
    X, y = data
    peer = low_model(X, y, "absolute")
    reports = [
        audit(peer, X[200:], y[200:], title="Rents", segments=on) for on in (True, False)
    ]
    assert "Rents" in str(reports[0])
    assert ["segments" in json.loads(each.to_json()) for each in reports] == [True, False]


def test_level_is_assumed_where_widths_do_not_show_it(data):
    X, y = data
    peer = SplitConformalRegressor(Ridge().fit(X, y), 0.5, "residual_normalized")
    report = audit(peer.conformalize(X[:300], y[:300]), X[300:], y[300:])
    assert report.p_value < 0.01
    assert "was assumed" in report.verdict
    assert "alibrate" not in report.verdict
    assert "rows left out" in report.to_frame("checks").index


class Handmade(SplitConformalRegressor):
    """Has these scores, and intervals that reach as far as X says."""

    conformity_scores = np.append(np.nan, np.arange(1.0, 100))

    def predict_interval(self, X):
        return np.zeros(len(X)), np.stack([-X, X], axis=1)


@pytest.mark.parametrize(
    ("reaches", "assumed"), [([91, 91], False), ([90, 90], False), ([50, 70], True)]
)
def test_a_rank_may_be_off_by_one_but_must_be_the_same_for_all_rows(reaches, assumed):
    X, y = np.array(reaches, dtype=float)[:, None], np.zeros(2)
    assert (
        audit(Handmade(), X, y, confidence_level=0.9).to_frame().loc["adjusted", "rank"]
        == 90
    )
    assert ("assumed level" in audit(Handmade(), X, y).to_frame("checks").index) == assumed


def test_the_group_of_a_row_without_a_score_is_left_out_too():
    report = audit(Handmade(), groups=np.arange(100), confidence_level=0.9)
    assert json.loads(report.to_json())["setup"]["groups"] == 99


@pytest.mark.parametrize(
    ("level", "n", "known"),
    [(0.975, 500, True), (0.9, 500, True), (0.9, 30, False), (0.937, 500, False)],
)
def test_a_level_is_read_right_or_said_to_be_known_only_up_to_a_rank(level, n, known, rng):
    X, y = rng.normal(size=(900, 2)), rng.normal(size=900)
    peer = SplitConformalRegressor(Ridge().fit(X, y), level).conformalize(X[:n], y[:n])
    report = audit(peer, X[n:], y[n:])
    assert ("known only up to a rank" in " ".join(str(report).split())) != known
    read = json.loads(report.to_json())["setup"]["confidence_level"]
    assert read == pytest.approx(level, abs=0 if known else 1 / n)
    stated = audit(peer, X[n:], y[n:], confidence_level=level)
    assert "level from rank" not in stated.to_frame("checks").index


def test_several_columns_of_true_values_are_refused():
    with pytest.raises(ValueError, match="y must be 1-D"):
        audit(Handmade(), np.ones((2, 1)), np.zeros((2, 2)))


@pytest.mark.parametrize("in_search", [False, True])
def test_a_skbeta_regressor_gets_its_own_report_from_inside_a_pipeline(rng, in_search):
    X = pd.DataFrame({"x": rng.normal(size=400), "kind": rng.choice(list("ab"), 400)})
    y = X["x"] + rng.normal(size=400)
    encode = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    model = pipe = make_pipeline(encode, BetaConformalRegressor(Ridge(), random_state=0))
    if in_search:
        model = GridSearchCV(pipe, {"betaconformalregressor__estimator__alpha": [1]}, cv=2)
    model.fit(X[:300], y[:300])
    regressor = pipe.fit(X[:300], y[:300])[-1]
    expected = regressor.report(encode.transform(X[300:]), y[300:], by=X["kind"][300:])
    found = audit(model, X[300:], y[300:], by="kind")
    assert (found.p_value, found.observed_coverage) == (
        expected.p_value,
        expected.observed_coverage,
    )
    pd.testing.assert_frame_equal(
        found.to_frame("breakdown"), expected.to_frame("breakdown")
    )
    assert repr(audit(regressor)) == repr(regressor.report())
    with pytest.raises(ValueError, match=r"leave out risk, groups.*test_groups"):
        audit(model, X[300:], y[300:], groups=np.arange(100), risk=0.05)


def test_the_advice_on_a_pipeline_runs_as_printed_and_keeps_the_weights(rng):
    X = pd.DataFrame({"x": rng.normal(size=400), "kind": rng.choice(list("ab"), 400)})
    y, weights = X["x"] + rng.normal(size=400), rng.uniform(size=400)
    encode = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    pipe = make_pipeline(encode, BetaConformalRegressor(Ridge()))
    pipe.fit(X, y, betaconformalregressor__sample_weight=weights)
    code = audit(pipe)._document().verdict.code
    assert "sample_weight=sample_weight" in code
    exec(code, names := {"model": pipe, "X": X, "y": y, "sample_weight": weights})
    assert names["model"] is pipe
    assert names["X"] is X
    assert pipe[-1].coverage_law_.cdf(0.9) <= 0.1
