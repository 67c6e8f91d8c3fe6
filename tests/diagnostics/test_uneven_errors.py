"""Without test rows, a report finds uneven errors on the calibration rows."""

import json

import numpy as np
import pandas as pd
import pytest
from report_reading import tone, words
from scipy import signal, stats

import skbeta
from skbeta import BetaConformalRegressor, Precomputed, interval_score

AUTO = 'conformity_score="auto"'


def growing(rng, n=1500):
    """Return predictions, and true values whose errors grow with them."""
    X = rng.uniform(1, 10, (n, 1))
    return X, X[:, 0] * (1 + 0.2 * rng.normal(size=n))


def found(report):
    return json.loads(report.to_json()).get("uneven")


def first_code(report):
    return "model.set_params" + words(report).partition("model.set_params")[2][:60]


def test_auto_is_the_first_advice_and_saves_about_what_is_said(rng):
    (X, y), (X_new, y_new) = growing(rng, 4000), growing(rng, 20_000)
    model = BetaConformalRegressor(Precomputed()).conformalize(X, y)
    report = model.report()
    assert AUTO in first_code(report)
    assert tone(report) == "caution"
    before = interval_score(y_new, model.predict_interval(X_new)[1], 0.9)
    exec(found(report)["segment"]["remedies"][0]["code"], {"model": model, "X": X, "y": y})
    after = interval_score(y_new, model.predict_interval(X_new)[1], 0.9)
    assert found(report)["saving"] == pytest.approx(1 - after / before, abs=0.05)
    assert f"{found(report)['saving']:.0%}" in words(report)
    assert found(model.report()) is None


@pytest.mark.parametrize(
    "params",
    [
        {"tails": "equal"},
        {"tails": "upper"},
        {"y_range": (0, None)},
        {"guarantee": "pac"},
        {"dependence": skbeta.Mixing()},
        {"categories": lambda X, y_pred: np.arange(len(X)) % 2},
    ],
    ids=lambda params: next(iter(params)),
)
def test_uneven_errors_are_found_under_other_settings(params, rng):
    X, y = growing(rng, 3000)
    model = BetaConformalRegressor(Precomputed(), **params).conformalize(X, abs(y))
    assert AUTO in first_code(model.report())


@pytest.mark.parametrize("multioutput", ["joint", "separate"])
def test_the_uneven_output_is_named(multioutput, rng):
    X, y = growing(rng, 8000)
    other = rng.normal(size=8000)
    y = pd.DataFrame({"even": other + rng.normal(size=8000), "price": y})
    model = BetaConformalRegressor(multioutput=multioutput).fit(np.c_[X, other], y)
    assert "predicted price" in model.report().verdict


def test_clusters_are_kept_and_test_rows_do_not_hide_the_finding(rng):
    (X, y), groups = growing(rng), np.arange(1500) // 3
    model = BetaConformalRegressor(Precomputed()).conformalize(X, y, groups)
    assert "groups=groups" in found(model.report())["segment"]["remedies"][0]["code"]
    assert found(model.report(X[:20], X[:20, 0]))
    assert found(model.report(X, X[:, 0]))
    assert found(model.report(segments=False)) is None


def test_auto_is_not_advised_where_it_is_refused(rng):
    model = BetaConformalRegressor(Precomputed(), dependence=skbeta.AR1(0.1))
    text = words(model.conformalize(*growing(rng)).report())
    assert AUTO not in text
    assert "residual_normalized" in text


@pytest.mark.parametrize("kind", ["independent", "clusters", "series"])
def test_even_errors_seldom_raise_the_finding(kind, rng):
    n, repeats, alarms, groups, dependence = 600, 40, 0, None, None
    for _ in range(repeats):
        draws = rng.normal(size=(2, n))
        if kind == "clusters":
            groups = np.arange(n) // 10
            draws = 0.5 * draws + rng.normal(size=(2, n // 10))[:, groups]
        elif kind == "series":
            draws, dependence = signal.lfilter([1], [1, -0.8], draws), skbeta.Mixing()
        model = BetaConformalRegressor(Precomputed(), dependence=dependence)
        model.conformalize(draws[0], draws.sum(axis=0), groups)
        alarms += found(model.report()) is not None
    assert alarms <= stats.binom.ppf(0.99, repeats, 0.05)
