"""Points and intervals always come from one model, whichever way that changes."""

import copy
import json
import pickle

import lightgbm
import numpy as np
import pytest
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge, SGDRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skbeta import (
    AssumptionWarning,
    BetaConformalQuantileRegressor,
    BetaConformalRegressor,
    Drifting,
)


def stored(model):
    return pickle.loads(pickle.dumps(model))


def assign(model, new):
    model.estimator_ = new


@pytest.fixture
def running(data):
    X, y = data
    model = BetaConformalRegressor(Ridge(), dependence=Drifting(50)).fit(X[:300], y[:300])
    for row in range(300, 320):
        model.update(X[[row]], y[[row]])
    return model


@pytest.mark.parametrize("change", [BetaConformalRegressor.replace_estimator, assign])
@pytest.mark.parametrize("before", [copy.copy, stored])
def test_a_new_model_goes_on_from_the_threshold_and_the_monitor(
    change, before, running, data
):
    (X, y), model = data, before(running)
    new = Ridge().fit(X[:, :2], y + 50)  # which takes other columns, too
    change(model, new)
    for each in (model, stored(model)):
        assert (each.threshold_, each.monitor_) == (running.threshold_, running.monitor_)
        for point in (each.predict(X[:, :2]), each.predict_interval(X[:, :2])[0]):
            np.testing.assert_array_equal(point, new.predict(X[:, :2]))
    assert model.update(X[:1, :2], y[:1] + 50).monitor_.n == 21
    assert model.conformalize(X[:, :2], y + 50).estimator_ is new


def test_quantile_models_are_replaced_together(data):
    X, y = data
    pairs = [[Ridge().fit(X, y + centre + side) for side in (-1, 1)] for centre in (0, 9)]
    model = BetaConformalQuantileRegressor(pairs[0], dependence=Drifting()).conformalize(
        X, y
    )
    before = model.predict_interval(X)[1]
    assert model.replace_estimator(tuple(pairs[1])) is model
    np.testing.assert_allclose(model.predict_interval(X)[1], before + 9)


def test_a_replacement_that_cannot_serve_changes_nothing(running, data):
    (X, y), before = data, pickle.dumps(running)
    for new, error, message in [
        (Ridge(), NotFittedError, "Train it first"),
        (Ridge().fit(X, np.c_[y, y]), ValueError, "another number of outputs"),
        ("ridge", TypeError, "predict method"),
    ]:
        with pytest.raises(error, match=message):
            running.replace_estimator(new)
    assert pickle.dumps(running) == before


def test_a_fixed_threshold_serves_no_other_model_until_calibrated_again(data):
    X, y = data
    model, new = BetaConformalRegressor().fit(X, y), Ridge().fit(X, y + 5)
    with pytest.raises(ValueError, match="call conformalize"):
        model.replace_estimator(new)
    model.estimator_ = FrozenEstimator(model.estimator_)  # which predicts the same
    assert model.predict_interval(X)[1].shape == (400, 2)
    model.estimator_ = new
    for each in (model, stored(model)):
        with pytest.raises(ValueError, match="Call conformalize again"):
            each.predict_interval(X)
        point = each.conformalize(X, y + 5).predict_interval(X)[0]
        np.testing.assert_array_equal(point, new.predict(X))


def test_a_model_that_learns_online_is_told_of_replace_estimator(data):
    X, y = data
    learner = SGDRegressor().fit(X, y)
    model = BetaConformalRegressor(learner, dependence=Drifting()).conformalize(X, y)
    for _ in range(2):
        learner.partial_fit(X[:10], y[:10] + 1)
        with pytest.raises(ValueError, match="Call replace_estimator"):
            model.predict_interval(X)
        point = model.replace_estimator(learner).predict_interval(X)[0]
        np.testing.assert_array_equal(point, learner.predict(X))


def test_conformalize_says_that_it_ignores_a_new_estimator_parameter(data):
    (X, y), later = (each[:200] for each in data), [each[200:] for each in data]
    model = stored(BetaConformalRegressor(Ridge().fit(X, y)).fit(X, y)).conformalize(*later)
    with pytest.warns(AssumptionWarning, match="keeps the model.*replace_estimator"):
        model.set_params(estimator=Ridge().fit(X, y + 5)).conformalize(*later)


@pytest.mark.parametrize("cv", [None, 3])
def test_conformalize_on_rows_that_trained_the_model_warns(cv, data):
    X, y = data
    model = BetaConformalRegressor(ExtraTreesRegressor(5), cv=cv).fit(X[:200], y[:200])
    model.conformalize(X[200:], y[200:])
    with pytest.warns(AssumptionWarning, match=r"About [1-4]\d% of these rows trained"):
        stored(model).conformalize(X[:99:-1], y[:99:-1])


@pytest.mark.parametrize("values", [2, 10, 30, 100])
def test_rows_that_are_equal_by_chance_are_not_taken_for_training_rows(values, rng):
    for _ in range(10):
        X, y = rng.integers(values, size=(900, 1)), rng.poisson(5, 900)
        model = BetaConformalRegressor().fit(X[:600], y[:600])
        assert model.conformalize(X[600:], y[600:]).calibration_.n == 300


@pytest.mark.parametrize("passed_on", [lambda model: model, copy.copy, stored])
@pytest.mark.parametrize(
    ("level", "columns", "move"), [(0, 2, 0), (1e5, 3, 3), (1e9, 3, 3), (0, 3, 0.1)]
)
def test_no_refit_escapes_the_guard(passed_on, level, columns, move, data):
    X, y = data
    owned = Ridge().fit(X, y + level)
    model = copy.copy(BetaConformalRegressor(owned).conformalize(X, y + level))
    owned.fit(X[:, :columns], y + level + move)
    with pytest.raises(ValueError, match="trained again"):
        passed_on(model).predict_interval(X[:, :columns])


@pytest.mark.parametrize("used_first", [False, True])
def test_a_loaded_model_is_watched_too(used_first, data):
    X, y = data
    model = stored(BetaConformalRegressor(Ridge()).fit(X, y))
    model.estimator_.set_params(tol=0.1)
    if used_first:
        model.predict_interval(X[:1])
    model.estimator_.fit(X, y + 1)
    with pytest.raises(ValueError, match="trained again"):
        model.predict_interval(X)


def test_trees_that_grow_outside_python_are_noticed(data):
    X, y = data
    table = lightgbm.Dataset(X, y, free_raw_data=False)
    booster = lightgbm.train({"verbose": -1}, table, 5, keep_training_booster=True)
    model = BetaConformalRegressor(booster).conformalize(X, y)
    model.predict_interval(X)
    booster.update()
    with pytest.raises(ValueError, match="trained again"):
        model.predict_interval(X)


def test_deleting_the_model_leaves_no_intervals_behind(running, data):
    del running.estimator_
    for method in (running.predict, running.predict_interval):
        with pytest.raises(NotFittedError):
            method(data[0])


@pytest.mark.parametrize("replaced", [False, True])
def test_advice_keeps_a_model_that_fit_would_lose_or_not_calibrate(replaced, running, data):
    X, y = data
    if replaced:
        model = running.replace_estimator(Ridge().fit(X, y))
    else:
        model = BetaConformalRegressor(calibration_size=0).fit(X, y + 1).conformalize(X, y)
    assert json.loads(model.report().to_json())["about"]["refit"].startswith("conformalize")


@pytest.mark.parametrize("bias", [-2, 2])
@pytest.mark.parametrize("tails", ["upper", "equal"])
@pytest.mark.parametrize("categories", [None, 1])
def test_a_bias_that_is_retrained_away_leaves_the_bounds(rng, bias, tails, categories):
    day = np.arange(400).repeat(20)
    X = np.c_[rng.normal(size=day.size), np.arange(day.size) % 2]
    y, old = X[:, 0] + rng.normal(size=day.size), day < 300
    biased = FrozenEstimator(Ridge().fit(X, y + bias))
    params = {"dependence": Drifting(delay=3), "tails": tails, "categories": categories}
    model = BetaConformalRegressor(biased, **params).fit(X[old], y[old], day[old])
    model.replace_estimator(Ridge().fit(X, y))
    soon = (day >= 300) & (day < 310)
    point, intervals = stored(model).replay(X[soon], y[soon], day[soon])
    chances = np.diff(stats.norm.cdf(intervals - point[:, None]))
    assert 0.85 < chances.mean() < 0.95


def test_a_band_that_was_too_wide_does_not_narrow_the_next_one(rng):
    X, y = np.zeros((2000, 1)), rng.normal(size=2000)

    def band(half):
        return [
            DummyRegressor(strategy="constant", constant=c).fit(X, y) for c in (-half, half)
        ]

    model = BetaConformalQuantileRegressor(band(4), dependence=Drifting()).conformalize(
        X, y
    )
    intervals = model.replace_estimator(band(1.645)).predict_interval(X[:1])[1]
    np.testing.assert_allclose(intervals, [[-1.645, 1.645]])


@pytest.mark.parametrize("is_better", [False, True])
def test_auto_corrects_a_new_model_only_if_it_has_the_old_bias(rng, is_better):
    X = rng.uniform(-2, 2, (3000, 2))
    mean = X[:, 0] + 4 * X[:, 1] ** 2
    y = mean + rng.normal(size=3000)
    model = BetaConformalRegressor(Ridge(), dependence=Drifting(), conformity_score="auto")
    model.fit(X[:2000], y[:2000])
    new = make_pipeline(PolynomialFeatures(1 + is_better), Ridge()).fit(X, y)
    intervals = stored(model.replace_estimator(new)).predict_interval(X[2000:])[1]
    assert np.abs(intervals.mean(axis=1) - mean[2000:]).mean() < 0.5
    intervals = model.conformalize(X[1000:2000], y[1000:2000]).predict_interval(X[2000:])[1]
    assert np.ptp(intervals, axis=1).mean() < 5


@pytest.mark.parametrize("tails", ["upper", "equal"])
@pytest.mark.parametrize("categories", [None, 1])
def test_a_bias_that_retraining_leaves_stays_corrected(rng, tails, categories):
    day = np.arange(300).repeat(10)
    X = np.c_[rng.normal(size=day.size), np.arange(day.size) % 2]
    y, old = X[:, 0] + day / 50 + rng.normal(size=day.size), day < 293
    params = {"dependence": Drifting(), "tails": tails, "categories": categories}
    model = BetaConformalRegressor(FrozenEstimator(Ridge().fit(X[old], y[old])), **params)
    model.fit(X[old], y[old], day[old]).update(
        X[day == 293], y[day == 293], day[day == 293]
    )
    before = model.predict_interval(X[:10])[1]
    after = model.replace_estimator(Ridge().fit(X, y)).predict_interval(X[:10])[1]
    np.testing.assert_allclose(after, before, atol=0.2)


def test_a_new_model_is_compared_on_the_latest_rows(rng):
    X = np.c_[np.arange(4000) >= 2000, rng.normal(size=4000)]
    y = -2 * X[:, 0] + rng.normal(size=4000)
    old = FrozenEstimator(Ridge().fit(X[:2000], y[:2000]))
    model = BetaConformalRegressor(old, dependence=Drifting(), tails="upper").fit(
        X[:2000], y[:2000]
    )
    model.update(X[2000:], y[2000:], intervals=model.replay(X[2000:], y[2000:])[1])
    point, intervals = model.replace_estimator(Ridge().fit(X, y)).predict_interval(X[-1:])
    assert intervals[0, 1] - point[0] > 0.8


def test_the_array_of_a_single_row_may_be_reused_after_its_update(rng):
    X = rng.normal(size=(1000, 1))
    y = X[:, 0] + 5 + rng.normal(size=1000)
    old, new = (Ridge(alpha).fit(X, X[:, 0]) for alpha in (1, 50))
    model = BetaConformalRegressor(
        FrozenEstimator(old), dependence=Drifting(), tails="upper"
    )
    row = np.zeros((1, 1))
    before = model.fit(X, y).update(row, [5.0]).predict_interval(row)[1]
    row += 10
    after = model.replace_estimator(new).predict_interval(np.zeros((1, 1)))[1]
    np.testing.assert_allclose(after, before, atol=0.1)
