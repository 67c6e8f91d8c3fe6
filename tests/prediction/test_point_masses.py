"""Zeros, ceilings and counts: intervals and distributions, against the true laws."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import ERRORS, assert_at_most
from scipy import special, stats
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge

from skbeta import (
    BetaConformalQuantileRegressor,
    BetaConformalRegressor,
    Drifting,
    Precomputed,
    coverage_score,
)
from skbeta.scores._quantile_function import (
    NORMAL_KNOTS,
    position_of,
    prediction_of,
    tempered_remainder,
    value_at,
)
from skbeta.scores._support import Support
from skbeta.scores._ties import even_draws


def claims(n, rng):
    """Return each row's expected cost, its cost, and its chance of a claim: 9% in all."""
    chance = special.expit(rng.normal(size=n) - 2.7)
    return 200 * chance, (rng.uniform(size=n) < chance) * rng.gamma(2, 100, n), chance


def model_of(score="auto", **params):
    return BetaConformalRegressor(
        Precomputed(), conformity_score=score, random_state=0, **params
    )


def assert_near(found, expected, values, rows):
    """Allow for the error of a mean of so many `rows` that are spread as the `values`."""
    assert abs(np.mean(found) - np.mean(expected)) <= ERRORS * np.std(values) / rows**0.5


@pytest.mark.parametrize(
    ("y", "masses", "limits"),
    [
        ([0] * 10 + [*np.arange(90) + 0.5], (0,), (0, np.inf)),
        ([0] * 9 + [*np.arange(91) + 0.5], (), (0, np.inf)),
        ([-5] + [0] * 20 + [*np.arange(79) + 0.5], (0,), (-np.inf, np.inf)),
        ([100] * 20 + [*np.arange(80) + 0.5], (100,), (-np.inf, 100)),
        ([0] * 10 + [1] * 30 + [2] * 35 + [3] * 25, (0,), (0, np.inf)),
        ([0.5] * 30 + [1.5] * 35 + [2.5] * 35, (0.5, 1.5, 2.5), (0.5, 2.5)),
        ([7] * 100, (), (-np.inf, np.inf)),
    ],
)
def test_which_values_are_point_masses(y, masses, limits, rng):
    y = rng.permutation(y).astype(float)
    support = Support.infer(y, y)
    assert (support.masses, support.limits) == (masses, limits)


def test_a_cycle_does_not_hide_a_point_mass(rng):
    y = rng.normal(size=7000)
    y[3::7] = 1.0
    assert Support.infer(y, y).masses == (1.0,)


@pytest.mark.parametrize("side", [-1, 1])
def test_the_quantile_function_is_that_of_a_normal_with_point_masses(side):
    values, chances = np.array([-1.0, 0.3]), np.array([0.2, 0.5])
    y = np.array([-1e9, -3, -1, -0.5, 0.3, 0.4, 5, 1e9])
    prediction = prediction_of(
        y,
        [np.tile(NORMAL_KNOTS, (y.size, 1))],
        [np.tile(chances, (y.size, 1))],
        [Support(masses=tuple(values))],
    )
    before = 0.3 * stats.norm.cdf(side * y) + (side * values < side * y[:, None]) @ chances
    found = position_of(prediction, NORMAL_KNOTS, y, side)
    np.testing.assert_allclose(stats.norm.cdf(found), before, atol=1e-5)
    back = value_at(prediction, NORMAL_KNOTS, found, side)
    assert (side * back >= side * y).all()
    np.testing.assert_allclose(back, y, rtol=1e-6)


def test_draws_are_even_within_each_category():
    categories = np.arange(200) % 2
    draws = even_draws(np.full((2, 200), 0.3), categories)
    for own in (draws[categories == 0], draws[categories == 1]):
        assert np.abs(np.sort(own) - np.arange(100) / 100).max() < 0.03


@pytest.mark.parametrize("tails", ["symmetric", "equal", "upper"])
def test_certain_zeros_do_not_pay_for_the_risky_rows(tails, rng):
    model = model_of(tails=tails).fit(*claims(8000, rng)[:2])
    point, _, chance = claims(4000, rng)
    upper, risky = model.predict_interval(point)[1][:, 1], chance > 0.2
    missed = chance * stats.gamma.sf(upper, 2, scale=100)
    share = 0.1 if tails == "upper" else 0.05
    assert missed[risky].mean() < share + ERRORS * np.sqrt(share / (2000 * risky.mean()))
    assert np.mean(upper[chance < 0.02] == 0) > 0.9
    assert model.coverage_law_.kind == "bound"
    assert "expect coverage above the confidence level" in " ".join(
        str(model.report()).split()
    )


def test_the_report_points_one_pooled_width_to_auto(rng):
    checks = model_of("absolute").fit(*claims(2000, rng)[:2]).report().to_frame("checks")
    (code,) = checks.loc[checks["message"].str.contains("exactly 0"), "code"]
    assert "auto" in code


def test_pac_keeps_its_risk_where_ties_are_broken(rng):
    """With few zeros the bound is nearly attained: the lower tail's alone are free."""

    def draw(n):
        return np.ones((n, 1)), (rng.uniform(size=n) > 0.06) * rng.gamma(2, size=n)

    model = BetaConformalRegressor(
        DummyRegressor(), conformity_score="auto", guarantee="pac"
    )
    model, failures = model.fit(*draw(1000)), []
    for _ in range(300):
        lower, upper = model.conformalize(*draw(150)).predict_interval([[1.0]])[1][0]
        inside = np.diff(stats.gamma.cdf([lower, upper], 2)).item()
        failures.append(0.94 * inside + 0.06 * (lower <= 0) < 0.9)
    assert_at_most(failures, 0.1)


def test_a_tracked_threshold_does_not_let_them_pay_either(rng):
    point, y, chance = claims(5000, rng)
    model = model_of(dependence=Drifting()).fit(point[:2000], y[:2000])
    intervals = model.replay(point[2000:], y[2000:])[1]
    risky = chance[2000:] > 0.2
    missed = (chance[2000:] * stats.gamma.sf(intervals[:, 1], 2, scale=100))[risky]
    assert missed.mean() < 0.1


@pytest.mark.parametrize("tails", ["symmetric", "equal"])
def test_ties_are_tracked_alike_in_one_call_or_many(tails, rng):
    point, y, _ = claims(900, rng)
    model = model_of(dependence=Drifting(), tails=tails).fit(point[:800], y[:800])
    whole, replayed = (
        pickle.loads(pickle.dumps(model)),
        model.replay(point[800:], y[800:])[1],
    )
    for i, expected in enumerate(replayed, start=800):
        np.testing.assert_allclose(model.predict_interval(point[[i]])[1][0], expected)
        model.update(point[[i]], y[[i]])
    whole.update(point[800:], y[800:], intervals=replayed)
    for method in ("predict_interval", "predict_quantiles"):
        arguments = (point, [0.5, 0.95])
        found, expected = (getattr(m, method)(*arguments)[-1] for m in (whole, model))
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("score", ["absolute", "gamma", "auto"])
def test_counts_keep_their_mean_and_their_chance_of_zero(score, rng):
    rate = 0.2 * np.exp(0.7 * rng.normal(size=41000))
    y, new = rng.poisson(rate[:40000]), rate[40000:]
    found = model_of(score, calibration_size=30000).fit(rate[:40000], y)
    found = found.predict_distribution(new)
    assert_near(found.sf(0), -np.expm1(-new), y > 0, rows=30000)
    assert_near(found.mean(), new, y, rows=30000)
    slow = new < 0.1
    few = rate[:40000] < 0.1
    assert_near(found.sf(0)[slow], -np.expm1(-new[slow]), y[few] > 0, rows=0.75 * few.sum())


@pytest.mark.parametrize("score", ["absolute", "auto"])
@pytest.mark.parametrize("place", ["floor", "middle", "ceiling"])
def test_a_mass_may_be_anywhere(score, place, rng):
    point = rng.normal(size=9000)
    latent = point + rng.normal(size=9000)
    low, high = {"floor": (-np.inf, 0), "middle": (-2, 0.5), "ceiling": (0, np.inf)}[place]
    y = np.where((low < latent) & (latent < high), 0, latent)
    found = model_of(score, calibration_size=4000).fit(point[:8000], y[:8000])
    found, new = found.predict_distribution(point[8000:]), point[8000:]
    below, above = stats.norm.cdf(low - new), stats.norm.sf(high - new)
    assert_near(found.cdf(-1e-9), below, y < 0, rows=4000)
    assert_near(found.cdf(0) - found.cdf(-1e-9), 1 - below - above, y == 0, rows=4000)
    assert np.abs(found.sf(0) - above).mean() < 0.05


def test_a_mass_fades_past_the_predictions_that_were_seen(rng):
    rate = rng.uniform(0.1, 1, 2000)
    model = model_of("absolute").fit(rate, rng.poisson(rate))
    found = model.predict_distribution([-5.0, 50.0])
    assert found.cdf(0)[0] > 0.7
    assert found.cdf(40)[1] < 0.01


def test_the_remainder_keeps_a_scale_that_helps(rng):
    X = np.column_stack([rng.uniform(size=8000), rng.choice([1.0, 10.0], 8000)])
    y = (rng.uniform(size=8000) < 0.8) * (100 + X[:, 1] * rng.normal(size=8000))
    band = np.column_stack([100 - X[:, 1], 100 + X[:, 1]])
    model = BetaConformalQuantileRegressor(Precomputed([0, 1])).conformalize(band, y)
    calm, wild = model.predict_quantiles(np.array([[99, 101.0], [90, 110]]), [0.9])[:, 0]
    assert wild - 100 > 4 * (calm - 100)


def test_a_slow_seller_in_a_young_panel_keeps_its_chance_of_a_sale(rng):
    rate, (day, item) = np.exp(rng.normal(0, 2, 300)), np.indices((100, 300)).reshape(2, -1)
    X, slow = np.column_stack([rate[item], item]), rate < 0.1
    model = BetaConformalRegressor(Precomputed(0), dependence=Drifting(), categories=1)
    y = rng.poisson(rate[item])
    found = model.fit(X, y, groups=day).predict_distribution(X[:300]).sf(0)
    assert_near(found[slow], -np.expm1(-rate[slow]), y[slow[item]] > 0, slow[item].sum())


def test_an_item_that_has_dwindled_learns_its_floor(rng):
    rate = 500 * np.exp(-np.arange(3001) / 400)
    y = rng.poisson(rate)
    model = model_of("absolute", dependence=Drifting()).fit(rate[:500], y[:500])
    new = rate[500:3000], y[500:3000]
    model.update(*new, intervals=model.replay(*new)[1])
    found = model.predict_distribution(rate[3000:])
    assert found.cdf(-1e-9) == 0
    assert_near(found.cdf(0), np.exp(-rate[-1]), y[-100:] == 0, rows=100)


def test_quantile_models_of_mostly_zeros_keep_the_mean(rng):
    def draw(n):
        X = rng.uniform(size=(n, 3))
        return X, np.where(rng.uniform(size=n) < 0.3 * X[:, 0], rng.gamma(2, 20, n), 0)

    X, y = draw(3200)
    model = BetaConformalQuantileRegressor(random_state=0).fit(X, y)
    assert_near(model.predict_distribution(draw(1000)[0]).mean(), 6, y, rows=800)


@pytest.mark.parametrize("stretch", [0.8, 1.3])
def test_quantile_models_shrink_towards_their_median_at_lower_levels(stretch, rng):
    spread = rng.uniform(0.3, 1.3, 24000)
    y = rng.lognormal(0, spread)
    band = np.exp(np.outer(spread, [-1.645 * stretch, 0, 1.645 * stretch]))
    model = BetaConformalQuantileRegressor(Precomputed([0, 1, 2]))
    model = pickle.loads(pickle.dumps(model.conformalize(band[:4000], y[:4000])))
    half, calibrated = np.moveaxis(model.predict_interval(band[4000:], [0.5, 0.9])[1], 2, 0)
    textbook = band[4000:, ::2] + np.array([-1, 1]) * model.calibration_.threshold
    np.testing.assert_allclose(calibrated, textbook, atol=1e-12)
    assert ((half[:, 0] <= 1) & (half[:, 1] >= 1)).all()
    assert (
        abs(coverage_score(y[4000:], half) - 0.5)
        < ERRORS * 0.5 * (1 / 4000 + 1 / 20000) ** 0.5
    )


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from(["absolute", "auto"]))
def test_the_order_of_the_calibration_rows_does_not_matter(seed, score):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.choice([0.2, 0.5, 2.0], 900), rng.integers(2, size=900)])
    y = rng.poisson(X[:, 0])
    model = BetaConformalRegressor(
        Ridge(), conformity_score=score, categories=1, random_state=0
    ).fit(X[:300], y[:300])
    found = []
    for rows in (np.arange(300, 900), 300 + rng.permutation(600)):
        distribution = model.conformalize(X[rows], y[rows]).predict_distribution(X[:200])
        intervals = model.predict_interval(X[:200], [0.5, 0.9])[1]
        found.append([*intervals.ravel(), *distribution.sf(0), distribution.sum().std()])
    np.testing.assert_allclose(*found, rtol=1e-9)


@pytest.mark.parametrize("multioutput", ["joint", "separate"])
def test_each_output_has_its_own_support(multioutput, rng):
    point = np.abs(rng.normal(size=(3000, 3))) + 0.1
    y = np.column_stack(
        [
            rng.poisson(point[:, 0]),
            point[:, 1] + rng.normal(size=3000),
            np.clip(point[:, 2] + rng.normal(size=3000), 0, 1.5),
        ]
    )
    model = model_of(multioutput=multioutput, cv=2).fit(point[:2000], y[:2000])
    intervals = model.predict_interval(point[2000:])[1]
    covered = (intervals[..., 0] <= y[2000:]) & (y[2000:] <= intervals[..., 1])
    shares = covered.all(axis=1).mean() if multioutput == "joint" else covered.mean(axis=0)
    assert np.min(shares) > 0.9 - ERRORS * np.sqrt(0.09 * (1 / 2000 + 1 / 1000))
    zeros = model.predict_distribution(point[2000:]).cdf(0)[:, 2]
    assert_near(zeros, stats.norm.cdf(-point[2000:, 2]), y[:, 2] == 0, rows=2000)
    assert not (intervals[:, 0] % 1).any()
    assert (intervals[:, 1] % 1).all()
    assert (intervals[:, 2].min(), intervals[:, 2].max()) == (0, 1.5)


@pytest.mark.parametrize("dependence", [None, Drifting()])
def test_one_category_does_not_lend_its_zeros_to_another(dependence, rng):
    kind = np.arange(2000) % 2
    X = np.column_stack([100 + rng.normal(size=2000), kind])
    rare = (rng.uniform(size=2000) < 0.1) * rng.gamma(8, 125, 2000)
    y = np.where(kind, 100 + 5 * rng.normal(size=2000), rare)
    model = BetaConformalRegressor(Precomputed(0), categories=1, dependence=dependence)
    found = model.fit(X, y, groups=np.arange(2000) // 2 if dependence else None)
    found = found.predict_distribution(X[1:200:2])
    assert found.cdf(0).max() < 0.01
    assert np.ptp(found.interval(0.9), axis=0).max() < 2 * 16.5


def test_one_huge_claim_does_not_reach_the_rows_that_hardly_claim(rng):
    X = rng.normal(size=(4500, 1))
    chance = special.expit(2.5 * X[:, 0] - 1)
    y = (rng.uniform(size=4500) < chance) * rng.gamma(2, size=4500)
    y[4000 + chance[4000:].argmax()] = 300
    model = BetaConformalRegressor(Ridge(), conformity_score="auto", random_state=0)
    model.fit(X[:4000], y[:4000]).conformalize(X[4000:], y[4000:])
    assert model.predict_distribution([[-2.0]]).mean() < 0.1  # 300 / 500 if it did


def test_the_size_of_a_claim_follows_the_prediction_on_few_rows(rng):
    X = rng.normal(size=(200, 1))
    y = (rng.uniform(size=200) < 0.5) * rng.gamma(1, np.exp(X[:, 0]))
    model = BetaConformalRegressor(Ridge(), conformity_score="auto", cv=2, random_state=0)
    low, high = model.fit(X, y).predict_quantiles([[-1.0], [1.0]], [0.95])[:, 0]
    assert high > 2 * low  # in truth 7.4 times


def test_under_cv_the_report_words_the_law_as_a_lower_limit(rng):
    point, y, _ = claims(2500, rng)
    report = model_of(cv=2).fit(point[:1500], y[:1500]).report(point[1500:], y[1500:])
    text = " ".join(str(report).split())
    assert "or more on average" in text
    assert "because an interval covers all the rows with a tied value at once" in text


def test_a_remainder_is_tempered_to_the_mean_and_the_largest_value_seen():
    """Half of the rows are 0. The knots put the others at 10 + z, and they are 5% more."""
    z = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    y, knots = (
        np.append(1.05 * (10 + z), np.zeros(1000)),
        np.tile(10 + NORMAL_KNOTS, (2000, 1)),
    )
    said = prediction_of(y, [knots], [np.full((2000, 1), 0.5)], [Support(masses=(0.0,))])
    found = tempered_remainder(np.append(z[:-1], 500), said, y, np.arange(1000))
    np.testing.assert_allclose(10 + found[5:-5], y[5:995], rtol=2e-3)  # within the knots
    assert 10 + found[-1] < 1.05 * y.max()
