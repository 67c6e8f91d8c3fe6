"""Tables of counts and zeros, against the distributions that they were drawn from."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import allowance
from panels import bounds, covered, issue, on_dates, sales, simulate, split
from scipy import stats

from skbeta import ForecastIntervals, interval_score
from skbeta.forecasts._families import Centres, NegativeBinomial, mean_sizes


def winkler(y, intervals):
    return interval_score(y, intervals, confidence_level=0.9)


def test_a_noisy_forecast_of_a_slow_seller_gets_nearly_the_ideal_interval(rng):
    table = sales(rng, series=500, log_rate=-1.5, cutoffs=6)
    history, future = split(table.assign(f=1.0 * rng.poisson(table["f"])))
    result, rates = issue(history, future), table["f"][future.index]
    ideal = np.column_stack(stats.poisson.interval(0.9, rates))
    assert winkler(future["y"], bounds(result)) < 1.15 * winkler(future["y"], ideal)
    assert result["f-hi-90"][(future["f"] == 1) & (rates < 0.5)].mean() < 2
    assert not np.any(bounds(result) % 1)


@pytest.mark.parametrize("tails", [None, "equal", "upper"])
def test_rare_events_get_no_bound_far_over_the_values(rng, tails):
    table = sales(rng, series=60, log_rate=-4, steps=14)
    table["f"] *= 10 ** rng.uniform(-12, 0, len(table))
    result = issue(*split(table), confidence_level=0.95, guarantee="pac", tails=tails)
    assert result["f-hi-95"].max() <= 5 * table["y"].max()


@pytest.mark.parametrize("level", [50, 80])
@pytest.mark.parametrize("whole", [False, True])
def test_certain_zeros_do_not_let_the_other_rows_go_short(rng, level, whole):
    table = sales(rng, series=400, log_rate=2)
    table["f"] *= table["ds"] % 2
    table["y"] = table["f"] * rng.gamma(9, 1 / 9, len(table))
    table["y"] = rng.poisson(table["y"]) if whole else table["y"]
    result = issue(*split(table), confidence_level=level / 100)
    is_open = result["f"] > 0
    share = covered(result, level)[is_open].mean()
    assert share > level / 100 - allowance(level / 100, is_open.sum())
    assert whole or share < level / 100 + 0.01 + allowance(level / 100, is_open.sum())
    assert np.mean(bounds(result[~is_open], level) == 0) > 0.99


def test_a_few_returns_leave_the_counts_as_counts(rng):
    history, future = split(sales(rng, series=200))
    returned = history.assign(y=history["y"].mask(history.index % 200 == 0, -1))
    result = issue(returned, future)
    assert np.abs(bounds(result) - bounds(issue(history, future))).mean() < 0.1
    # A level that must take in the returns does.
    strict = issue(returned, future, confidence_level=0.999, tails="lower")
    assert (strict["f-lo-99.9"] < 0).all()


def test_new_and_waking_sellers_are_believed(rng):
    history, future = split(sales(rng, series=400))
    history.loc[history["region"] == 0, ["f", "y"]] = 0.0
    launched = future["region"] < 2
    future = future.assign(f=future["f"].mask(launched, 40.0))
    result = issue(history.query("region != 1"), future.assign(y=rng.poisson(future["f"])))
    assert covered(result).groupby(result["region"]).mean().min() > 0.9 - allowance(
        0.9, 700
    )


def test_lumpy_amounts_of_any_size_beat_a_width_for_each_series(rng):
    table = sales(rng, series=300, log_rate=-1.5)
    sizes = np.exp(rng.normal(0, 2, 300))[table["unique_id"]]
    table["y"] = (table["y"] > 0) * sizes * rng.gamma(2, 0.5, len(table))
    table["f"] = table.groupby("unique_id")["y"].shift(7, fill_value=0)
    history, future = split(table)
    reach = (history["y"] - history["f"]).abs().groupby(history["unique_id"]).quantile(0.9)
    plain = future[["f"]].to_numpy() + np.outer(reach[future["unique_id"]], [-1, 1])
    units = sizes[future.index, None]
    scores = [
        winkler(future["y"] / units[:, 0], each / units)
        for each in (bounds(issue(history, future)), plain.clip(0))
    ]
    assert scores[0] < scores[1]


@settings(max_examples=8, phases=[Phase.generate])
@given(seed=st.integers(0, 99), whole=st.booleans(), stride=st.sampled_from([2, 7]))
def test_order_labels_library_and_separate_calls_do_not_matter(seed, whole, stride):
    rng = np.random.default_rng(seed)
    table = sales(rng, series=30, cutoffs=7, stride=stride)
    table["y"] = table["y"] * (1 if whole else rng.gamma(4, 1, len(table)))
    history, future = split(table.drop(table.index[::11]))
    expected = bounds(issue(history, future))

    def renamed(table):  # these labels sort in another order
        return pl.from_pandas(table.assign(unique_id=(99 - table["unique_id"]).astype(str)))

    assert_allclose(
        bounds(issue(renamed(history.sample(frac=1)), renamed(future))), expected, rtol=1e-3
    )
    parts = [issue(history, part) for _, part in future.groupby("region")]
    assert_allclose(bounds(pd.concat(parts).sort_index()), expected)


def test_the_negative_binomial_agrees_with_scipy(rng):
    family, means = NegativeBinomial(0.3, 0.1, 0.0), 10 ** rng.uniform(-3, 3, 2000)
    centres, variances = Centres(means, means, means), means * (1.3 + 0.1 * means)
    peer = stats.nbinom(means**2 / (variances - means), means / variances)
    z = rng.uniform(-5, 7.5, means.size)
    counts = family.values(centres, z)
    assert_array_equal(counts, peer.isf(stats.norm.sf(z)))
    lowest, highest = family.residuals(centres, counts)
    assert_allclose(
        stats.norm.sf([lowest, highest]), peer.sf([counts - 1, counts]), rtol=1e-6
    )


def test_the_mean_size_of_a_tie_is_that_of_a_truncated_normal():
    lowest, highest = np.array([[-np.inf, -np.inf, -0.5, 1, 3], [-1, 2, 0.2, 1.5, 3]])
    expected = [
        stats.truncnorm(a, b).expect(abs)
        for a, b in zip(lowest[:-1], highest, strict=False)
    ]
    assert_allclose(mean_sizes(lowest, highest), [*expected, 3], rtol=1e-6)


def test_a_few_storms_are_no_effect_of_the_weekday(rng):
    hours, reaches = pd.date_range("2024-01-01", periods=1009, freq="h"), []
    for _ in range(4):
        table = simulate(rng, series=3, cutoffs=6, steps=168)
        storms = ((rng.uniform(size=85) < 0.1) * rng.lognormal(0, 1, 85)).repeat(12)
        rain = storms[table["ds"]] * rng.exponential(1, len(table))
        table = table.assign(y=rain, f=rain.mean())
        result = issue(*(on_dates(each, hours) for each in split(table)), guarantee="pac")
        assert result["f-lo-90"].min() == 0
        reaches.append(result["f-hi-90"].max() / rain.max())
    assert max(reaches) < 5


@pytest.mark.parametrize("factor", [0, 5, 100])
@pytest.mark.parametrize("is_noisy", [False, True])
def test_one_day_that_is_forecast_to_be_unlike_any_other_is_believed(rng, factor, is_noisy):
    table = sales(rng, series=300, log_rate=3)
    means, is_special = table["f"], table["ds"] == 33
    table["f"] = np.where(
        is_special, factor * means, rng.poisson(means) if is_noisy else means
    )
    table["y"] = rng.poisson(np.where(is_special, factor, 1) * means)
    result = issue(*split(table))[means[table["cutoff"] == 28] > 20]
    shares = covered(result).groupby(is_special[result.index]).agg(["mean", "size"])
    assert (shares["mean"] > 0.9 - allowance(0.9, shares["size"])).all()


@pytest.mark.parametrize("past_forecast", [0, 1e-30, 0.01])
def test_a_dormant_item_that_restarts_is_covered(rng, past_forecast):
    table = sales(rng, series=200, log_rate=0)
    table["y"] *= rng.gamma(4, 0.25, len(table))
    history, future = split(table)
    history.loc[history["region"] == 0, ["f", "y"]] = past_forecast, 0.0
    hits = covered(issue(history, future))[(future["region"] == 0) & (future["f"] > 0.5)]
    assert hits.mean() > 0.9 - allowance(0.9, len(hits))


@pytest.mark.parametrize("typos", [2, 6])
def test_several_mistyped_counts_leave_the_other_series_alone(rng, typos):
    history, future = split(sales(rng, series=100, log_rate=0.5))
    spoilt = history.assign(y=history["y"].mask(history.index < typos, 999999))
    change = bounds(issue(spoilt, future)) - bounds(issue(history, future))
    assert (
        np.abs(change[0 if typos == 2 else 7 :]).mean() < 0.5
    )  # six spoil their own series


def test_a_steady_forecast_that_moves_a_little_keeps_its_correction(rng):
    history, future = split(sales(rng, log_rate=2, series=100).eval("f = f / 2"))
    result = issue(history, future.eval("f = 1.01 * f"))
    assert covered(result).mean() > 0.9 - allowance(0.9, len(result))


def test_a_peak_keeps_the_relative_noise_of_its_forecaster(rng):
    table = sales(rng, series=300, log_rate=3)
    means, lift = table["f"], np.where(table["ds"] == 33, 20, 1)
    table = table.assign(f=lift * rng.poisson(means), y=rng.poisson(lift * means))
    hits = covered(issue(*split(table)))[(table["ds"] == 33) & (means > 20)]
    assert hits.mean() > 0.9 - allowance(0.9, len(hits))


def test_a_forecast_of_rare_amounts_that_jumps_gets_no_absurd_bound(rng):
    table = sales(rng, series=20, log_rate=-3, steps=28)
    history, future = split(table.assign(y=table["y"] * rng.exponential(1, len(table))))
    result = issue(history, future.assign(f=3 * future["f"].clip(upper=0.1)))
    assert result["f-hi-90"].median() < history["y"].max() / 2


def test_a_busy_last_day_does_not_set_the_level_of_a_long_horizon(rng):
    table = sales(rng, series=5, log_rate=-2, steps=168)
    history, future = split(table)
    busy = history.assign(y=history["y"].mask(history["ds"] > 660, 3))
    means = [
        ForecastIntervals("f").fit(each).predict_distribution(future[::20]).mean().sum()
        for each in (history, busy)
    ]
    assert means[1] < 2 * means[0]
