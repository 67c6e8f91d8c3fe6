"""Predictions that were made elsewhere."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.model_selection import cross_val_score

from skbeta import (
    BetaConformalQuantileRegressor,
    BetaConformalRegressor,
    Precomputed,
    coverage_scorer,
)


@pytest.fixture
def table(rng):
    point = rng.uniform(10, 20, 200)
    frame = pd.DataFrame({"shop": ["a", "b"] * 100, "low": point - 1, "point": point})
    return frame.assign(high=point + 2), point + rng.normal(size=200)


@pytest.mark.parametrize("method", ["fit", "conformalize"])
@pytest.mark.parametrize("convert", [np.asarray, list, pd.Series, pd.DataFrame, pl.Series])
def test_every_row_calibrates_the_predictions_themselves(convert, method, table):
    point, y = table[0]["point"].to_numpy(), table[1]
    model = getattr(BetaConformalRegressor(Precomputed()), method)(convert(point), y)
    margin = np.sort(abs(y - point))[180]
    for form in (convert, np.asarray):
        y_pred, intervals = model.predict_interval(form(point))
        np.testing.assert_array_equal(y_pred, point)
        np.testing.assert_allclose(intervals, point[:, None] + [-margin, margin])


@pytest.mark.parametrize("columns", ["point", ["point"], 2])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
def test_other_columns_give_categories(convert, columns, table):
    X, y = table
    model = BetaConformalRegressor(Precomputed(columns), categories="shop")
    model = pickle.loads(pickle.dumps(model.fit(convert(X.to_dict("list")), y)))
    assert model.threshold_["b"] == np.sort(abs(y - X["point"])[1::2])[90]
    assert model.predict(X.iloc[:, ::-1]).tolist() == X["point"].tolist()
    with pytest.raises(ValueError, match="columns='point' is not a column"):
        model.predict_interval(X.drop(columns="point"))


@pytest.mark.parametrize(
    "estimator",
    [
        Precomputed(["low", "high"]),
        Precomputed(["low", "point", "high"]),
        (Precomputed("low"), Precomputed("high")),
    ],
    ids=["pair", "triple", "two models"],
)
def test_quantile_pairs(estimator, table):
    X, y = table
    model = BetaConformalQuantileRegressor(estimator).fit(X, y)
    np.testing.assert_array_equal(
        model.conformity_scores_, np.maximum(X.low - y, y - X.high)
    )


def test_several_outputs_are_read_by_name(table):
    X, y = table[0][["low", "high"]], table[1][:, None] + [-1, 2]
    model = BetaConformalRegressor(Precomputed()).fit(X, y)
    np.testing.assert_array_equal(model.predict(table[0].iloc[:, ::-1]), X)


def test_it_works_in_cross_validation_and_names_text_among_predictions(table):
    model = BetaConformalRegressor(Precomputed("point"))
    assert cross_val_score(model, *table, scoring=coverage_scorer).min() > 0.7
    with pytest.raises(
        ValueError, match=r"Precomputed\(columns=\.\.\.\).*must hold numbers"
    ):
        BetaConformalRegressor(Precomputed()).fit(*table)


def test_nine_ready_quantiles_are_told_which_columns_to_pick():
    table = np.tile(np.arange(9.0), (50, 1))
    with pytest.raises(ValueError, match=r"\(50, 9\).*Precomputed\(\[0, 8, 4\]\)"):
        BetaConformalQuantileRegressor(Precomputed()).fit(table, np.zeros(50))
