"""What a row's width may depend on: its features, its weekday and its hour."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from oracles import allowance
from panels import bounds, covered, issue, on_dates, sales, simulate, split

from skbeta import AssumptionWarning, ForecastIntervals


def with_errors(rng, table, spread):
    return table.assign(y=table["f"] * (1 + spread * rng.normal(size=len(table))))


def assert_even(result, by):
    shares = covered(result).groupby(by, observed=True, dropna=False).agg(["mean", "size"])
    assert (abs(shares["mean"] - 0.9) < 0.02 + allowance(0.9, shares["size"])).all(), shares


@pytest.fixture
def promoted(rng):
    table = simulate(rng, series=800, steps=7)
    table["on"] = rng.uniform(size=len(table)) < 0.15
    return split(with_errors(rng, table, np.where(table["on"], 0.3, 0.05)))


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize(
    "values", [(False, True), (0, 1), ("no", "yes"), (None, "yes"), (np.nan, 0.2)]
)
def test_promotions_are_covered_in_any_type_and_library(promoted, library, values):
    history, future = (t.assign(on=[values[on] for on in t["on"]]) for t in promoted)
    result = issue(
        library(history.sample(frac=1, random_state=0)), library(future), features="on"
    )
    assert_allclose(bounds(result), bounds(issue(*promoted, features=["on"])))
    assert_even(
        future.assign(**dict(zip(["f-lo-90", "f-hi-90"], bounds(result).T, strict=True))),
        promoted[1]["on"],
    )


def test_the_forecasters_own_width_is_a_feature(rng):
    table = simulate(rng, series=500, steps=7)
    spread = 0.03 * np.exp(rng.normal(size=len(table)))
    history, future = split(with_errors(rng, table, spread).assign(own=spread * table["f"]))
    result = issue(history, future, features=["own"])
    assert_even(result, pd.qcut(spread[future.index], 4))


def test_a_promotion_that_the_forecast_ignores_lifts_a_count(rng):
    table = sales(rng, series=600)
    table["on"] = rng.uniform(size=len(table)) < 0.15
    table["y"] = rng.poisson(table["f"] * np.where(table["on"], 4, 1))
    result = issue(*split(table), features=["on"]).query("on")
    assert covered(result).mean() > 0.9 - allowance(0.9, len(result))


def test_a_total_has_the_mean_of_its_features(rng):
    table = simulate(rng, series=1500, cutoffs=6, steps=7)
    table["on"] = (table["unique_id"] + table["cutoff"]) % 5 == 0
    history, future = split(with_errors(rng, table, np.where(table["on"], 0.3, 0.05)))
    result = issue(history, future, features=["on"], sum_by=["unique_id"])
    sums = future.groupby("unique_id", as_index=False)[["y", "on"]].sum()
    assert_even(result.merge(sums), sums["on"])


@pytest.mark.parametrize(
    ("past", "new"), [(["a", "b"], "c"), ([0, 0], 1), ([0, 1], 2), ([1.5, 2.5], np.nan)]
)
def test_a_value_that_the_history_lacks_is_named(rng, past, new):
    history, future = split(simulate(rng))
    history = history.assign(x=np.resize(past, len(history)))
    with pytest.warns(AssumptionWarning, match=f"'x' has values .* such as {new}, in 160"):
        result = issue(history, future.assign(x=new), features=["x"])
    assert np.isfinite(bounds(result)).all()


def test_a_value_whose_true_values_have_not_come_is_still_new(rng):
    history, future = split(simulate(rng, stride=1))
    with pytest.warns(AssumptionWarning, match="history lacks"):
        issue(history.assign(x=history["y"].isna()), future.assign(x=True), features=["x"])


def test_bad_features_are_refused(promoted):
    history, future = promoted
    with pytest.raises(ValueError, match="known in advance"):
        ForecastIntervals("f", features=["y"]).fit(history)
    model = ForecastIntervals("f", features=["on"]).fit(history)
    with pytest.raises(ValueError, match="future has no column 'on'"):
        model.predict(future.drop(columns="on"))
    with pytest.raises(TypeError, match="held numbers"):
        model.predict(future.assign(on="yes"))


@pytest.mark.parametrize(
    ("times", "cycle"),
    [
        (np.arange(200), 7),
        (pd.date_range("2024-01-01", periods=200), 7),
        (pd.date_range("2024-01-01", periods=200, freq="h", tz="Asia/Tokyo"), 24),
        (pd.date_range("2000-01-01", periods=200, freq="MS"), 12),
    ],
)
def test_a_busy_season_stays_busy_when_the_cutoff_moves(rng, times, cycle):
    table = simulate(rng, series=400, steps=cycle)
    table.loc[table["cutoff"] == 4 * cycle, ["cutoff", "ds"]] += 3
    is_busy = table["ds"] % cycle >= cycle - 2
    history, future = split(with_errors(rng, table, np.where(is_busy, 0.3, 0.1)))
    result = issue(on_dates(history, times), on_dates(future, times))
    assert_even(result, is_busy[future.index])


def test_a_mix_of_features_that_was_never_seen_gets_no_absurd_width(rng):
    table, names = simulate(rng, series=200).assign(f=100.0), list("abcd")
    which = rng.integers(12, size=len(table))
    table[names] = which[:, None] == np.arange(4)
    history, future = split(with_errors(rng, table, np.where(which < 4, 0.2, 0.02)))
    result = issue(history, future.assign(**dict.fromkeys(names, True)), features=names)
    assert result["f-hi-90"].max() < 3 * history["y"].max()


@pytest.mark.parametrize(("share", "lift"), [(0.02, 5), (0.01, 30), (0.002, 5)])
def test_a_rare_promotion_that_the_forecast_ignores_gets_a_fitting_width(rng, share, lift):
    table = with_errors(rng, simulate(rng, series=100, cutoffs=6, steps=7), 0.05)
    table["on"] = (rng.uniform(size=len(table)) < share) | (table["ds"] == 40)
    table["y"] *= np.where(table["on"], lift, 1)
    result = issue(*split(table), features=["on"]).query("on")
    assert covered(result).mean() > 0.9 - allowance(0.9, len(result))
    assert np.median(result["f-hi-90"] / result["y"]) < 3
