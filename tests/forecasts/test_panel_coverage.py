"""The promises of ForecastIntervals, against simulated futures."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import ERRORS, allowance, assert_at_most
from panels import bounds, covered, issue, simulate, split
from scipy import stats

from skbeta import ForecastIntervals, InsufficientCalibrationWarning
from skbeta.forecasts._next_cutoffs import PastWindows


def widths(result):
    return (result["f-hi-90"] - result["f-lo-90"]).to_numpy()


def inflated(table, rows, factor):
    errors = (table["y"] - table["f"]) * np.where(rows, factor, 1)
    return table.assign(y=table["f"] + errors)


@pytest.mark.parametrize("stride", [1, 4])
def test_the_guarantees_hold_when_each_date_shocks_every_series(rng, stride):
    marginal, pac = [], []
    for _ in range(40):
        tables = split(simulate(rng, stride=stride, shock=0.4, walk=True, apart=True))
        marginal.append(covered(issue(*tables)).mean())
        pac.append(covered(issue(*tables, guarantee="pac")).mean())
    assert abs(np.mean(marginal) - 0.91) < 0.01 + ERRORS * stats.sem(marginal)
    assert_at_most(np.array(pac) < 0.9, 0.1)


@pytest.mark.parametrize("level", [50, 80, 95])
def test_each_step_and_each_size_is_covered_at_any_level(rng, level):
    history, future = split(simulate(rng, series=3000, cutoffs=4, walk=True))
    hits = covered(issue(history, future, confidence_level=level / 100), level)
    for by in (future["ds"], pd.qcut(future["f"], 3)):
        shares = hits.groupby(by, observed=True).mean()
        assert_allclose(shares, level / 100, atol=0.01 + allowance(level / 100, 1000))


def test_a_series_own_errors_set_its_width_though_forecasts_do_not_show_its_size(rng):
    table = simulate(rng, series=1000, steps=8)
    scale = 10 ** rng.uniform(-3, 3, 1000)[table["unique_id"]]
    history, future = split(table.assign(f=0.0, y=scale * rng.normal(size=len(table))))
    result = issue(history, future)
    assert 0.88 < covered(result).mean() < 0.93
    ideal = 2 * stats.norm.ppf(0.95) * scale[future.index]
    assert np.quantile(np.abs(np.log(widths(result) / ideal)), 0.9) < 0.4


def test_new_series_are_covered_too(rng):
    history, future = split(simulate(rng, series=3000))
    new = covered(issue(history.query("region > 1"), future))[future["region"] <= 1]
    assert abs(new.mean() - 0.9) < 0.01 + allowance(0.9, 1500)


def test_series_without_errors_do_not_hide_the_misses_of_the_rest(rng):
    table = simulate(rng, series=2000)
    table.loc[table["region"] == 0, ["f", "y"]] = 0.0
    table.loc[table["region"] == 1, "y"] = table["f"] * (1 + 1e-15)
    result = issue(*split(table))
    assert covered(result)[result["region"] < 2].all()
    assert covered(result)[result["region"] >= 2].mean() > 0.9 - allowance(0.9, 4000)


def test_a_series_that_wakes_up_counts_as_new(rng):
    history, future = split(simulate(rng))
    asleep = history.copy()
    asleep.loc[history["unique_id"] == 0, ["f", "y"]] = 0.0
    assert_allclose(
        bounds(issue(asleep, future)), bounds(issue(history.query("unique_id > 0"), future))
    )


def test_forecasts_that_were_all_but_zero_do_not_blow_up(rng):
    history, future = split(simulate(rng, walk=True))
    first = history["unique_id"] == 0
    history.loc[first, "f"] = 1e-200
    result = issue(history, future)
    assert (widths(result) < 100 * widths(issue(history[~first], future))).all()


def test_an_absurd_value_leaves_the_other_series_alone(rng):
    history, future = split(simulate(rng, series=100))
    spoilt = inflated(history, history.index == 5, 1e12)
    change = widths(issue(spoilt, future)) / widths(issue(history, future))
    assert_allclose(np.quantile(change[4:], [0.1, 0.9]), 1, atol=0.1)


def test_one_series_is_covered_as_its_law_says(rng):
    chances = []
    for _ in range(60):
        table = simulate(rng, series=1, cutoffs=4, steps=12)
        result = issue(*split(table.assign(f=1000.0, y=rng.normal(1000, size=48))))
        chances.append(np.mean(2 * stats.norm.cdf(widths(result) / 2) - 1))
    assert abs(np.mean(chances) - 0.91) < 0.01 + ERRORS * stats.sem(chances)


def test_the_margin_allows_for_a_scale_that_was_fitted_to_few_paths(rng):
    def optimism(**world):
        model = ForecastIntervals("f").fit(simulate(rng, cutoffs=3, steps=12, **world))
        history = model._table.history
        _, windows, margin = history.thresholds(history.settings.goal)
        return margin - windows._replace(optimism=0.0).lowest_margin(history.settings.goal)

    assert optimism(series=100) < 0.002 < optimism(series=1) < optimism(series=1, walk=True)


def test_levels_are_nested(rng):
    history, future = split(simulate(rng, series=10))
    levels = range(95, 75, -1)
    model = ForecastIntervals("f", guarantee="pac").fit(history)
    result = model.predict(future, [level / 100 for level in levels])
    assert (np.diff([result[f"f-hi-{level}"] for level in levels], axis=0) <= 0).all()


@pytest.mark.parametrize("tails", [None, "lower", "equal"])
def test_a_perfect_history_gives_the_forecast_itself(rng, tails):
    history, future = split(simulate(rng).eval("y = f"))
    result = issue(history, future, tails=tails, guarantee="pac")
    assert_allclose(result["f-lo-90"], future["f"], rtol=1e-8)
    assert covered(result).all()


@pytest.mark.parametrize(
    ("tails", "below", "above"),
    [("equal", 0.05, 0.05), (0.2, 0.02, 0.08), ("lower", 0.1, 0), ("upper", 0, 0.1)],
)
def test_tails_share_the_misses_of_skewed_errors(rng, tails, below, above):
    table = simulate(rng, series=1000, cutoffs=12, steps=6)
    table["y"] = table["f"] * rng.gamma(4, 0.25, len(table))
    result = issue(*split(table), tails=tails)
    for missed, share in (
        (result["y"] < result["f-lo-90"], below),
        (result["y"] > result["f-hi-90"], above),
    ):
        assert abs(missed.mean() - share) <= share / 5 + allowance(share, len(result))


def test_one_holiday_widens_little_once_it_is_rare(rng):
    history, future = split(simulate(rng, series=200, cutoffs=21))
    holiday = inflated(history, history["ds"].between(73, 76), 10)
    usual, after = (
        widths(issue(each, future, guarantee="pac")) for each in (history, holiday)
    )
    assert np.median(after / usual) < 1.3


def test_a_holiday_does_not_bend_the_profile_of_the_steps(rng):
    history, future = split(simulate(rng, series=2000, cutoffs=4))
    result = issue(inflated(history, history["ds"] == 8, 10), future)
    by_step = (widths(result) / result["f"]).groupby(result["ds"]).median()
    assert by_step.max() / by_step.min() < 1.6


def test_overlapping_cutoffs_count_for_less(rng):
    def spread(stride):
        history = simulate(rng, series=300, cutoffs=6, steps=8, stride=stride)
        return ForecastIntervals("f").fit(history).coverage_law_.std()

    assert spread(1) > 1.3 * spread(8)


def test_the_law_keeps_the_guarantee_and_a_longer_window_needs_less(rng):
    history, future = split(simulate(rng, cutoffs=60, shock=0.5))
    law = ForecastIntervals("f").fit(history).coverage_law_
    assert law.kind == "estimated"
    assert law.mean() == pytest.approx(0.9)
    draws = law.rvs(5000, random_state=rng)
    assert abs(draws.mean() - 0.9) < ERRORS * stats.sem(draws)
    one, ten = (
        ForecastIntervals("f", guarantee="pac", risk=0.05, window=window).fit(history)
        for window in (1, 10)
    )
    assert one.coverage_law_.cdf(0.9 - 1e-9) == pytest.approx(0.05)
    assert (widths(ten.predict(future)) < widths(one.predict(future))).all()
    plain = issue(history, future, guarantee="nominal")
    assert (widths(plain) < widths(issue(history, future))).all()


@pytest.mark.parametrize(
    ("params", "needed"),
    [
        ({}, 2),
        ({"guarantee": "pac"}, 3),
        ({"guarantee": "pac", "risk": 0.01}, 9),
        ({"sum_by": []}, 9),
        ({"sum_by": [], "tails": "equal"}, 19),
    ],
)
def test_too_few_cutoffs_say_how_many_would_do(rng, params, needed):
    history, future = split(simulate(rng, series=8, cutoffs=needed + 1))
    assert np.isfinite(bounds(issue(history, future, **params))).all()
    words = f"there are {needed - 1}, and {needed} would do"
    with pytest.warns(InsufficientCalibrationWarning, match=words):
        assert np.isinf(bounds(issue(history.query("cutoff > 0"), future, **params))).all()


@pytest.mark.parametrize("sum_by", [None, ["unique_id"], ["region", "ds"]])
def test_replay_is_a_new_fit_at_each_cutoff_and_never_looks_ahead(rng, sum_by):
    table = simulate(rng, series=12, cutoffs=12, stride=1, walk=True)
    model = ForecastIntervals("f", guarantee="pac", sum_by=sum_by)
    replayed = model.replay(table)
    assert np.isinf(bounds(replayed.query("cutoff == 0"))).all()
    assert_allclose(
        bounds(replayed.query("cutoff == 11")),
        bounds(model.fit(split(table)[0]).predict(split(table)[1])),
    )
    changed = inflated(table, table["ds"] > 8, 50)
    changed.loc[changed["cutoff"] > 8, "f"] *= 3
    again, until = bounds(model.replay(changed)), replayed["cutoff"] <= 8
    assert_array_equal(again[until], bounds(replayed)[until])
    assert (again[~until] != bounds(replayed)[~until]).all()


def test_a_long_history_follows_each_series(rng):
    history, future = split(simulate(rng, series=6, cutoffs=300, steps=9))
    usual = widths(issue(history, future)).reshape(6, 9)
    grown = inflated(history, (history["unique_id"] == 4) & (history["cutoff"] > 2400), 5)
    growth = (widths(issue(grown, future)).reshape(6, 9) / usual).mean(axis=1)
    assert_allclose(np.log(growth), np.log([1, 1, 1, 1, 5, 1]), atol=0.5)


def test_a_lasting_rise_in_all_series_is_followed(rng):
    table = simulate(rng, series=300, cutoffs=60)
    result = issue(*split(inflated(table, table["cutoff"] > 140, 4)))
    assert abs(covered(result).mean() - 0.9) < 0.03 + allowance(0.9, 1200)


def test_a_steady_growth_of_the_errors_is_carried_on(rng):
    table = simulate(rng, series=2000, cutoffs=6)
    history, future = split(inflated(table, True, 1.1 ** (table["cutoff"] / 4)))
    assert covered(issue(history, future)).mean() > 0.9 - allowance(0.9, len(future))


def test_forecasts_beyond_those_seen_get_the_errors_of_larger_series(rng):
    table = simulate(rng, series=300)
    jitter = 1 + 0.01 * rng.normal(size=len(table))
    # Within that narrow range, errors happen to fall as the forecast rises.
    history, future = split(
        table.assign(
            f=table["f"] * jitter,
            y=table["f"] * jitter + (table["y"] - table["f"]) / jitter**5,
        )
    )
    tripled = future.assign(f=3 * future["f"])
    ratio = widths(issue(history, tripled)) / widths(issue(history, future))
    assert_allclose(np.median(ratio), 3, rtol=0.15)


def test_pac_keeps_the_mean_coverage_even_at_a_large_risk(rng):
    history, future = split(simulate(rng, shock=0.5))
    model = ForecastIntervals("f", guarantee="pac", risk=0.8).fit(history)
    assert model.coverage_law_.mean() == pytest.approx(0.9)
    assert (widths(model.predict(future)) >= widths(issue(history, future))).all()


def test_a_symmetric_interval_always_covers_an_exact_forecast(rng):
    table = simulate(rng)
    model = ForecastIntervals("f", 0.01).fit(inflated(table, table["ds"] % 2 == 0, 0))
    assert model.report().observed_coverage == 0.5


def test_separate_tails_that_would_cross_meet_in_a_point(rng):
    history, future = split(simulate(rng))
    model = ForecastIntervals("f", tails="equal").fit(history)
    # At a level this low, a margin that happens to be negative takes them past each other.
    with patch.object(PastWindows, "lowest_margin", return_value=-0.5):
        lower, upper = bounds(model.predict(future, 0.01), 1).T
    assert_array_equal(lower, upper)


def test_a_step_a_little_past_those_seen_is_extrapolated(rng):
    history, future = split(simulate(rng, series=3000, steps=6, walk=True))
    hits = covered(issue(history.query("ds - cutoff <= 4"), future))
    last = future["ds"] == future["ds"].max()
    assert abs(hits[last].mean() - 0.9) < 0.01 + allowance(0.9, 3000)


def test_totals_of_other_lengths_than_the_historys_are_covered(rng):
    table = simulate(rng, series=2000, steps=7, walk=True, apart=True)
    history, future = split(table)
    history = history.eval("week = (ds - 1) // 7")
    future = future.eval(
        "week = (ds + 1) // 7"
    )  # five days of one week and two of the next
    result = issue(history, future, sum_by=["unique_id", "week"])
    hits = covered(
        result.merge(future.groupby(["unique_id", "week"])["y"].sum().reset_index())
    )
    assert hits.groupby(result["week"]).mean().min() > 0.9 - allowance(0.9, 2000)


def test_a_foreseen_peak_keeps_its_risk(rng):
    table = simulate(rng, series=300, cutoffs=6, steps=7)
    mean = table["f"] * np.where(table["cutoff"] == 35, 2, 1)
    y, f = mean * rng.normal(1, 0.2, len(table)), mean * rng.lognormal(0, 0.2, len(table))
    for values in (y, rng.poisson(y.clip(0) / 100)):
        peak = table.assign(y=values, f=f if values is y else f / 100)
        assert covered(issue(*split(peak), guarantee="pac")).mean() > 0.9


def test_a_forecast_of_almost_zero_gets_the_width_of_zero(rng):
    history, future = split(simulate(rng).eval("y = y - f").assign(f=0.0))
    assert_allclose(
        widths(issue(history, future.assign(f=1e-12))), widths(issue(history, future))
    )


@pytest.mark.parametrize("cutoffs", [5, 30])
@pytest.mark.parametrize("column", ["f", "y"])
def test_an_absurd_row_sets_no_width_and_is_named(rng, cutoffs, column):
    history, future = split(simulate(rng, series=60, cutoffs=cutoffs + 1, steps=7))
    spoilt, own = history.copy(), history["unique_id"] == 3
    # A whole path of forecasts explodes, or one true value gets two more digits.
    spoilt.loc[own & (history["ds"] <= (7 if column == "f" else 1)), column] *= 100
    model = ForecastIntervals("f").fit(spoilt)
    assert_allclose(widths(model.predict(future)), widths(issue(history, future)), rtol=0.4)
    named = model.report().to_frame("series")
    assert named[["label", "reason"]].to_numpy().tolist() == [["3", "absurd value"]]


def test_spikes_that_many_series_have_are_not_absurd(rng):
    table = simulate(rng, series=100, steps=7)
    spiky = inflated(
        table, (table["region"] == 0) & (table["ds"] == table["unique_id"] % 35), 40
    )
    named = ForecastIntervals("f").fit(spiky).report().to_frame("series")
    assert "absurd value" not in set(named.get("reason", []))


def test_absurd_rows_still_count_as_misses(rng):
    history, future = split(simulate(rng, series=2, cutoffs=6))
    history.loc[(history["unique_id"] == 0) & (history["cutoff"] == 0), "f"] *= 1000
    usual = widths(issue(history[4:], future))
    assert (widths(issue(history, future)) > 1.5 * usual).all()


def test_exact_forecasts_of_a_common_value_are_no_free_hits(rng):
    table = simulate(rng, series=1000, steps=7).eval("y = y - f").assign(f=1.0)
    table.loc[table["ds"] % 2 == 0, ["f", "y"]] = 0.0
    result = issue(*split(table))
    assert covered(result)[result["f"] > 0].mean() > 0.9 - allowance(0.9, 3000)


@pytest.mark.long
def test_equal_tails_allow_for_a_swing_that_all_series_share(rng):
    short = []
    for _ in range(150):
        table = simulate(rng, series=30, cutoffs=4, steps=7)
        swing = 0.1 * rng.normal(size=4)[table["cutoff"] // 7]
        table["y"] = table["f"] * (1 + swing + 0.1 * rng.normal(size=len(table)))
        result = issue(*split(table), guarantee="pac", tails="equal")
        short.append(covered(result).mean() < 0.9)
    assert_at_most(np.array(short), 0.1)


def test_later_cutoffs_of_a_window_allow_for_drift(rng):
    def growth(log_scales, window):
        table = simulate(np.random.default_rng(1), series=100, cutoffs=20)
        history = inflated(table, True, np.exp(log_scales)[table["cutoff"] // 4])
        model = ForecastIntervals("f", guarantee="pac", window=window).fit(history)
        now, later = (table[:4].eval(f"ds = ds + {c}").assign(cutoff=c) for c in (80, 116))
        return widths(model.predict(later))[0] / widths(model.predict(now))[0]

    wandering = np.sin(np.arange(20) / 3)
    assert growth(wandering, 1) == pytest.approx(1)
    assert 1.1 < growth(np.zeros(20), 10) < growth(wandering, 10)


def test_levels_that_few_totals_cannot_tell_apart_are_named(rng):
    history, future = split(simulate(rng, cutoffs=11))
    model = ForecastIntervals("f", sum_by=["region"], guarantee="pac").fit(history)
    with pytest.warns(InsufficientCalibrationWarning, match="80% and 95%.*4 forecasts"):
        model.predict(future, [0.8, 0.95])
    result = model.predict(future, [0.7, 0.95])
    assert (result["f-hi-70"] < result["f-hi-95"]).all()
