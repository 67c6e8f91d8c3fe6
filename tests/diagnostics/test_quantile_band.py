"""The band for the share of true values under each predicted quantile."""

import numpy as np
import pandas as pd
import pytest
from oracles import allowance, ar1, assert_at_most, clusters
from report_reading import words

from skbeta import (
    BetaConformalRegressor,
    CovariateShift,
    Drifting,
    Mixing,
    Precomputed,
    ScaleShift,
)
from skbeta.diagnostics.sections._quantiles import (
    QUANTILES,
    EffectiveSizes,
    quantile_shares,
)
from skbeta.plotting import QuantileCalibrationDisplay


def fitted(y, groups=None, X=None, **params):
    X = np.zeros(y.shape) if X is None else X
    model = BetaConformalRegressor(Precomputed(list(range(y.ndim))), **params)
    return model.fit(X.reshape(len(y), -1), y, groups)


def shares_of(model, y, groups=None, X=None):
    X = np.zeros(y.shape) if X is None else X
    return model.report(X.reshape(len(y), -1), y, groups, segments=False).to_frame(
        "quantiles"
    )


def outside(band, known, new):
    """Say for each pair of samples whether some share leaves the band, by brute force."""
    ranks = np.round(QUANTILES * (known.shape[1] + 1)).astype(int)
    shares = (new[:, :, None] <= np.sort(known)[:, None, ranks - 1]).mean(axis=1)
    return ((shares < np.array(band["low"])) | (shares > np.array(band["high"]))).any(
        axis=1
    )


@pytest.mark.parametrize(("n", "m"), [(49, 400), (399, 100)])
def test_the_band_holds_all_shares_at_once_19_times_in_20(n, m, rng):
    band = quantile_shares(
        np.zeros(1), np.ones(1), EffectiveSizes(n, m), target=None, outputs=1
    )
    left = outside(band, rng.normal(size=(3000, n)), rng.normal(size=(3000, m)))
    assert left.mean() == pytest.approx(0.05, abs=allowance(0.05, 3000))


@pytest.mark.parametrize("case", ["clusters", "unknown clusters", "series"])
def test_it_allows_for_dependence(case, rng):
    """The band of independent rows would be left in most of these draws."""
    groups = None if case == "series" else np.arange(500) // 10
    if case == "series":
        known, new = ar1(rng, 0.8, (2, 600, 500))
    else:
        known, new = clusters(rng, 0.5, [10] * 50, (2, 600))
    model = fitted(known[0], groups, dependence=Mixing() if case == "series" else None)
    band = shares_of(model, new[0], groups if case == "clusters" else None)
    assert_at_most(outside(band, known, new), 0.05)
    assert outside(shares_of(fitted(known[0]), new[0]), known, new).mean() > 0.25
    assert outside(band, known, new + 1.5).mean() > 0.8


def test_the_shares_are_those_under_the_models_quantiles(rng):
    model, y = fitted(rng.normal(size=199)), 1.5 * rng.normal(size=1000)
    table, X = shares_of(model, y), np.zeros((1000, 1))
    under = y[:, None] <= model.predict_quantiles(X, QUANTILES)
    assert table["share"].to_numpy() == pytest.approx(under.mean(axis=0))
    report = model.report(X, y)
    assert "Are the quantiles right? No. The predicted" in words(report)
    assert "does not use the features to learn" in words(report)
    assert "share of true values under each quantile" in report.to_html()
    display = QuantileCalibrationDisplay.from_estimator(model, X, y)
    assert display.shares["share"] == table["share"].tolist()


def test_ties_and_small_categories_do_not_bias_the_shares(rng):
    """With each calibration row tested too, no luck is left."""
    y = np.maximum(rng.normal(size=2000), 0)
    assert shares_of(fitted(y), y)["share"].to_numpy() == pytest.approx(
        QUANTILES, abs=0.002
    )
    X = np.column_stack([np.zeros(6000), np.arange(6000) % 100])
    model = fitted(rng.normal(size=1200), X=X[:1200], categories=1, guarantee="nominal")
    table = shares_of(model, rng.normal(size=6000), X=X)
    assert table["share"].iloc[[0, -1]].tolist() == pytest.approx([0.02, 0.98], abs=0.009)


def test_of_several_outputs_the_worst_is_shown_and_pays_for_being_picked(rng):
    known, new = rng.normal(size=(300, 2)), rng.normal(size=(300, 2)) + np.array([0, 1])
    known, new = (pd.DataFrame(each, columns=["rent", "size"]) for each in (known, new))
    model = fitted(known)
    assert "No for size, the output with the largest deviation" in words(
        model.report(0 * new.to_numpy(), new)
    )
    both, alone = shares_of(model, new), shares_of(fitted(known["rent"]), new["rent"])
    assert both["p_value"][0] == pytest.approx(min(2 * alone["p_value"][0], 1))
    assert both["high"][24] > alone["high"][24]


@pytest.mark.parametrize(
    ("params", "reason"),
    [
        ({"dependence": Drifting()}, "ForecastDisplay"),
        ({"shift": ScaleShift(1.1)}, "no distribution"),
    ],
)
def test_a_model_with_nothing_to_test_lacks_that_part(params, reason, rng):
    model, X, y = (
        fitted(rng.normal(size=300), **params),
        np.zeros((99, 1)),
        rng.normal(size=99),
    )
    assert model.report(X, y).to_frame("quantiles").empty
    assert "quantiles right" not in words(model.report(X, y))
    with pytest.raises(ValueError, match=reason):
        QuantileCalibrationDisplay.from_estimator(model, X, y)


def test_heavy_rows_in_the_tails_widen_the_band(rng):
    y, X = rng.normal(size=1000), np.zeros((1000, 1))
    weights = np.where(abs(y) > 1.8, 3.0, 1.0)
    widths = []
    for each in (weights, rng.permutation(weights)):
        model = fitted(y, shift=CovariateShift(weights=each), confidence_level=0.2)
        band = shares_of(model, rng.normal(size=20_000), X=X.repeat(20))
        widths.append(band["high"][2] - band["low"][2])
    assert widths[0] > 1.15 * widths[1]
