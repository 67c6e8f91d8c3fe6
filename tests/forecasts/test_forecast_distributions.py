"""The quantiles and the distributions of forecasts and of their totals."""

import pickle

import numpy as np
import polars as pl
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from oracles import allowance
from panels import sales, simulate, split
from scipy import stats

from skbeta import AssumptionWarning, ForecastIntervals, InsufficientCalibrationWarning


def test_quantiles_follow_a_biased_forecast(rng):
    table = simulate(rng, series=1000, cutoffs=8)
    history, future = split(table.assign(y=table["f"] * rng.normal(1.2, 0.1, len(table))))
    result = (
        ForecastIntervals("f").fit(history).predict_quantiles(future, [0.1, 0.5, 0.975])
    )
    assert list(result.columns[-3:]) == ["f-q-10", "f-q-50", "f-q-97.5"]
    for chance, name in zip([0.1, 0.5, 0.975], result.columns[-3:], strict=True):
        share = stats.norm.cdf(result[name] / result["f"], 1.2, 0.1).mean()
        assert abs(share - chance) < 0.01 + allowance(chance, len(history))


def test_counts_have_whole_quantiles_and_nearly_their_true_chances(rng):
    history, future = split(sales(rng, series=500, cutoffs=6))
    distribution = ForecastIntervals("f").fit(history).predict_distribution(future)
    quantiles = distribution.ppf(np.linspace(0.01, 0.99, 50)[:, None])
    assert not np.any(quantiles % 1)
    assert (np.diff(quantiles, axis=0) >= 0).all()
    for count in (0, 2):
        assert (
            np.abs(distribution.sf(count) - stats.poisson.sf(count, future["f"])).mean()
            < 0.02
        )
    assert distribution.mean().sum() == pytest.approx(future["f"].sum(), rel=0.05)


def test_the_chance_that_a_total_passes_a_capacity(rng):
    history, future = split(sales(rng, series=400, log_rate=1, cutoffs=9))
    model = ForecastIntervals("f", sum_by=["unique_id"]).fit(history)
    means = model.predict(future)["f"]
    capacity = np.floor(means + means**0.5)
    chances = model.predict_distribution(future).sf(capacity)
    assert abs(np.mean(chances - stats.poisson.sf(capacity, means))) < 0.02
    with pytest.raises(ValueError, match="sum_by"):
        model.predict_distribution(future).sum()


def test_rows_keep_the_order_of_the_future_in_any_library(rng):
    history, future = split(simulate(rng))
    model, shuffled = (
        ForecastIntervals("f").fit(history),
        future.sample(frac=1, random_state=0),
    )
    expected = model.predict_quantiles(future, 0.8)["f-q-80"][shuffled.index]
    assert_array_equal(model.predict_distribution(shuffled).ppf(0.8), expected)
    assert_array_equal(
        model.predict_quantiles(pl.from_pandas(shuffled), [0.8])["f-q-80"], expected
    )


def test_few_cutoffs_that_differ_widen_the_distribution(rng):
    history, future = split(simulate(rng, series=300, cutoffs=4, steps=1, shock=0.6))
    model = ForecastIntervals("f", guarantee="nominal", tails="equal").fit(history)
    (lower, upper), plain = (
        model.predict_distribution(future).interval(0.9),
        model.predict(future),
    )
    assert (upper - lower > 1.03 * (plain["f-hi-90"] - plain["f-lo-90"])).all()


def test_y_range_limits_a_total_by_its_parts(rng):
    history, future = split(simulate(rng).assign(f=0.9).eval("y = y % 1"))
    model = ForecastIntervals("f", y_range=(0, 1), sum_by=["unique_id"]).fit(history)
    assert model.predict_distribution(future.assign(f=1.7)).ppf(0.99).max() == 4


def test_what_the_history_cannot_tell_is_missing_or_infinite(rng):
    history, future = split(simulate(rng, series=8))
    model = ForecastIntervals("f").fit(history)
    with pytest.warns(AssumptionWarning, match="missing"):
        distribution = model.predict_distribution(
            future.assign(f=[np.nan, *future["f"][1:]])
        )
    for values in (distribution.sf(1), distribution.ppf(0.5), distribution.mean()):
        assert np.isnan(values).tolist() == [True] + [False] * 31
    with pytest.warns(InsufficientCalibrationWarning, match="far beyond"):
        assert np.isinf(
            model.predict_distribution(future.eval("ds = ds + 9")).ppf(0.9)
        ).all()
    with pytest.warns(InsufficientCalibrationWarning, match="Too few cutoffs"):
        model.fit(history.query("cutoff == 0"))
    with pytest.warns(InsufficientCalibrationWarning, match="Fewer than two"):
        assert np.isinf(model.predict_quantiles(future, 0.9)["f-q-90"]).all()
    with pytest.raises(ValueError, match="quantiles"):
        model.predict_quantiles(future, [90])


@pytest.mark.parametrize("whole", [False, True])
def test_a_model_with_features_and_its_distribution_are_stored(rng, whole):
    table = sales(rng).assign(kind=lambda t: t["region"].astype(str))
    history, future = split(table.assign(y=table["y"] * (1 if whole else 1.5)))
    model = ForecastIntervals("f", features=["kind", "region"]).fit(history)
    distribution = model.predict_distribution(future)
    assert b"skbeta." not in pickle.dumps((model, distribution))
    stored = skops.io.dumps(model)
    opened = skops.io.loads(stored, trusted=["skbeta.ForecastIntervals"])
    assert repr(opened.report()) == repr(model.report())
    for each in (
        opened.predict_distribution(future),
        pickle.loads(pickle.dumps(distribution)),
    ):
        assert_allclose(each.sf(1), distribution.sf(1))
