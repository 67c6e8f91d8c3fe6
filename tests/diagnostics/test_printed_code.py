"""Printed code keeps the model's rows as they were, and the costliest finding leads."""

import numpy as np
import pandas as pd
import pytest
from oracles import Constant, rows
from report_reading import words
from scipy import signal

import skbeta
from skbeta import BetaConformalRegressor


def series(rng, n, coefficient):
    return signal.lfilter([1], [1, -coefficient], rng.normal(size=n))


def test_similar_neighbouring_groups_are_not_made_a_time_series(rng):
    groups = np.arange(900) // 3
    y = series(rng, 300, 0.9)[groups] + 0.3 * rng.normal(size=900)
    with pytest.warns(skbeta.AssumptionWarning, match="groups"):
        model = BetaConformalRegressor(Constant()).conformalize(rows(900), y, groups)
    report = model.report()
    assert pd.isna(report.to_frame("checks").loc["serial correlation", "code"])


def test_a_weak_range_of_dates_does_not_replace_the_clusters(rng):
    X = pd.DataFrame({"day": pd.date_range("2020", periods=1500)})
    y, groups = rng.normal(size=1500), np.arange(1500) % 500
    model = BetaConformalRegressor(Constant()).conformalize(X, y, groups)
    report = model.report(X, np.where(X.index > 1200, 4 * y, y), groups + 500)
    assert report.to_frame("segments")["by"][0] == "day"
    assert report.to_frame("segments")["code"].isna().all()


def test_the_code_of_a_check_calibrates_again_as_the_user_did(rng):
    class WithOffset(Constant):
        def predict(self, X, offset=0.0):
            return np.zeros(len(X)) + offset

    X, y, offset = rows(800), series(rng, 800, 0.9), np.zeros(800)
    for dependence in (None, skbeta.AR1(0.05)):
        model = BetaConformalRegressor(WithOffset(), dependence=dependence)
        model.conformalize(X, y, offset=offset)
        [code] = model.report().to_frame("checks")["code"].dropna()
        assert code.endswith(".conformalize(X, y, offset=offset)")
        exec(code, {**vars(skbeta), "model": model, "X": X, "y": y, "offset": offset})
        assert model.calibration_.effective_size < 400


def test_a_correlation_that_costs_nothing_does_not_lead(rng):
    n = 20_000
    y = rng.normal(size=n) * np.exp(0.05 * series(rng, n, 0.95))
    report = BetaConformalRegressor(Constant()).conformalize(rows(n), y).report()
    assert not report.to_frame("checks").loc["serial correlation", "serious"]
    assert "set_params(dependence" not in str(report).partition("What coverage")[0]


def test_a_weak_segment_leads_a_dependence_that_costs_less(rng):
    X, y = rng.uniform(size=(4000, 1)), series(rng, 4000, 0.6)
    model = BetaConformalRegressor(Constant()).conformalize(X, y)
    later = rng.normal(size=4000) * np.where(X[:, 0] > 0.8, 2.5, 0.7)
    verdict = model.report(X, later).verdict
    assert verdict.index("column 0") < verdict.index("serial correlation")


def test_the_segment_that_loses_most_rows_comes_first(rng):
    X = pd.DataFrame({"rare": np.arange(6000) < 120, "common": np.arange(6000) >= 4000})
    missed = X["rare"] | (X["common"] & (X.index % 4 == 0))
    model = BetaConformalRegressor(Constant()).conformalize(X, rng.normal(size=6000))
    found = model.report(X, 99.0 * missed).to_frame("segments")
    assert found["by"].tolist() == ["common", "rare"]


def test_intervals_of_no_width_are_not_said_to_adapt(rng):
    X = rng.uniform(size=(6000, 1))
    model = BetaConformalRegressor(Constant(), conformity_score="auto")
    model.conformalize(X[:1500], 5.0 * (rng.uniform(size=1500) < 0.01))
    assert np.ptp(model.predict_interval(X)[1], axis=1).max() == 0
    missed = rng.uniform(size=6000) < np.where(X[:, 0] > 0.8, 0.2, 0.02)
    text = words(model.report(X, 5.0 * missed))
    assert "already adapts" not in text
    assert "has a width of 0" in text
