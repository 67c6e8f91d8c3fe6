"""Reports on thresholds that follow the true values, and on life since calibration."""

import json

import numpy as np
import pandas as pd
import pytest
from oracles import Constant, rows
from report_reading import tone, words

import skbeta
from skbeta import BetaConformalRegressor, CoverageReport, Drifting
from skbeta.diagnostics.sections._checks import short_windows


def tracked(X, y, groups=None, **params):
    model = BetaConformalRegressor(Constant(), guarantee="pac", dependence=Drifting(100))
    return model.set_params(**params).conformalize(X, y, groups)


def test_test_rows_are_replayed(rng):
    model = tracked(rows(500), rng.normal(size=500))
    X, y, before = (
        rows(1000),
        np.linspace(1, 4, 1000) * rng.normal(size=1000),
        model.threshold_,
    )
    report, (lower, upper) = model.report(X, y), model.replay(X, y)[1].T
    covered = pd.Series((lower <= y) & (y <= upper))
    counts = covered.rolling(100).sum().dropna()
    assert json.loads(report.to_json())["replay"] == {
        "periods": 1000,
        "stretches": 901,
        "short": (counts < 90).sum(),
        "lowest": counts.min() / 100,
    }
    assert report.observed_coverage == covered.mean()
    assert model.threshold_ == before
    said = words(report) + report.to_html()
    for meaningless in ("extbook", "Wasserstein", "more rows", "calibration set"):
        assert meaningless not in said
    assert "shorter than one window" in words(model.report(X[:50], y[:50]))
    display = skbeta.ForecastDisplay.from_estimator(model, X, y)
    np.testing.assert_allclose(display.rolling_coverage, counts / 100)


def test_what_needs_a_fixed_threshold_is_refused(rng):
    model = tracked(rows(500), rng.normal(size=500))
    with pytest.raises(ValueError, match="Fit a model with those"):
        model.report(vary={"dependence__window": [50]})
    with pytest.raises(ValueError, match="Use ForecastDisplay"):
        skbeta.RiskCurveDisplay.from_estimator(model)
    assert list(skbeta.CoverageLawDisplay.from_estimator(model).curves["pdf"]) == [
        "adjusted"
    ]


@pytest.mark.filterwarnings("ignore:.*no history of their own")
def test_a_panel_with_a_new_series_and_one_that_has_run_away(rng):
    X, periods = (np.arange(900) % 3)[:, None], np.arange(900) // 3
    model = tracked(X, rng.normal(size=900), periods, categories=0)
    report = model.report(X + 1, rng.normal(size=900), periods + 300)
    assert report.to_frame("categories")["observed"].isna().tolist() == [True, False, False]
    for period in range(300, 330):
        model.update([[2]], [1.0], period, intervals=[[0, 0]])
    assert "The intervals of 2 are infinite for now" in words(model.report())


def test_too_many_short_stretches_are_a_finding():
    replay = {"periods": 2000, "stretches": 1901, "lowest": 0.8}
    assert not list(short_windows(replay | {"short": 300}, risk=0.1, window=100))
    assert list(short_windows(replay | {"short": 900}, risk=0.1, window=100))


def test_life_since_calibration_and_the_alarm(rng):
    X = (np.arange(1000) % 2)[:, None]
    model = BetaConformalRegressor(Constant(), guarantee="pac")
    model.set_params(categories=lambda X, y_pred: X[:, 0] > 0)
    model.conformalize(X, rng.normal(size=1000))
    assert "Since calibration" not in words(model.report())
    assert "raised no alarm" in model.update(X, np.zeros(1000)).report().verdict
    report = model.update(X, 9.0 * X[:, 0]).report()
    life = json.loads(report.to_json())["life"]
    assert np.average(
        life["span_coverage"], weights=np.diff([0, *life["span_ends"]])
    ) == pytest.approx(0.75)
    assert "alarm has gone off" in report.verdict
    assert "Category True needs attention: it covered 50.0%" in report.verdict
    assert tone(report) == "bad"
    assert 'alt="Coverage since calibration"' in report.to_html()


def test_widened_intervals_call_for_retraining(rng):
    model = tracked(rows(500), rng.normal(size=500))
    X, y = rows(2000), np.linspace(1, 3, 2000) * rng.normal(size=2000)
    model.update(X, y, intervals=model.replay(X, y)[1])
    assert f"{model.monitor_.width_ratio:.1f} times as wide" in model.report().verdict
    assert "Retrain the model" in words(model.report())


def test_a_weak_range_of_dates_is_mended_by_following_the_true_values(rng):
    X = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=1500, tz="Europe/Paris")})
    y = rng.normal(size=1500) * np.where(np.arange(1500) >= 1200, 2.5, 1)
    model = BetaConformalRegressor(Constant()).conformalize(X, y)
    found = model.report(X, y).to_frame("segments").iloc[0]
    assert found["label"].startswith("day is at least 2023-04")
    exec(found["code"], {"model": model, "X": X, "y": y, "Drifting": Drifting})
    assert model.threshold_ > 3


@pytest.mark.parametrize(
    ("n", "risk", "rate", "colour", "said"),
    [
        (2000, 1e-9, 0.098, "caution", "something has changed"),
        (30, 0.5, 0.14, "bad", "no sign of a change"),
        (2000, 0.1, 0.2, "bad", "alarm has gone off, and coverage is under the level"),
    ],
)
def test_the_verdict_tells_a_change_from_a_shortfall(n, risk, rate, colour, said, rng):
    model = BetaConformalRegressor(Constant(), guarantee="pac", risk=risk)
    model.conformalize(rows(n), rng.normal(size=n))
    report = model.update(rows(5000), 9.0 * (np.arange(5000) < 5000 * rate)).report()
    assert said in words(report)
    assert said in report.verdict
    assert tone(report) == colour


def test_an_alarm_with_very_low_coverage_is_red_before_the_shortfall_is_sure(rng):
    """So it stands with a series that an earlier release stored in mid-stream."""
    model = BetaConformalRegressor(Constant()).conformalize(rows(500), rng.normal(size=500))
    data = json.loads(model.update(rows(80), 3 * rng.normal(size=80)).report().to_json())
    data["life"]["shortfall"] = False
    assert "well under 90%" in CoverageReport.from_json(json.dumps(data)).verdict
