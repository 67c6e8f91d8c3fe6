"""The report of a running panel: the whole of it first, then the series in trouble."""

import json

import numpy as np
import pandas as pd
import pytest
from oracles import assert_at_most
from report_reading import tone, words

from skbeta import BetaConformalRegressor, Drifting, Mixing, Precomputed
from skbeta.diagnostics.sections._categories import flag_series

DAYS = pd.date_range("2024-01-01", periods=900)


def panel(errors, first=0):
    day, series = np.indices(errors.shape).reshape(2, -1)
    names = [f"shop {i}" for i in series]
    return pd.DataFrame(
        {"day": DAYS[first + day], "id": names, "f": 0.0, "y": errors.ravel()}
    )


def fitted(errors, **params):
    rows, params = panel(errors), {"dependence": Drifting(100), "categories": "id"} | params
    return BetaConformalRegressor(Precomputed("f"), **params).fit(rows, rows.y, rows.day)


def run(model, errors, first):
    rows = panel(errors, first)
    return model.update(rows, rows.y, rows.day, model.replay(rows, rows.y, rows.day)[1])


def life_of(model):
    return json.loads(model.report().to_json())["life"]


@pytest.mark.parametrize("series", [3, 40])
def test_a_broken_series_is_named_and_comes_first(rng, series):
    model, later = fitted(rng.normal(size=(120, series))), rng.normal(size=(30, series))
    later[:, -1] += 30
    report, name = run(model, later, 120).report(), f"shop {series - 1}"
    table = report.to_frame("categories")
    assert report.verdict.startswith(f"Category {name} needs attention")
    assert table.index[table["needs_attention"]].tolist() == [name] == [table.index[0]]
    assert table["width_ratio"][name] == model.monitor_.by_category["width_ratio"][name]
    assert f"Growth ! {name} 30" in words(report)
    assert tone(report) == "caution"


def test_many_broken_series_do_not_hide_each_other(rng):
    model, later = fitted(rng.normal(size=(120, 40))), rng.normal(size=(30, 40))
    later[:, :12] *= 20
    table = run(model, later, 120).report().to_frame("categories")
    assert set(table.index[table["needs_attention"]]) == {f"shop {i}" for i in range(12)}


def test_a_series_whose_issued_intervals_fail_is_named(rng):
    model, rows = fitted(rng.normal(size=(120, 40))), panel(rng.normal(size=(14, 40)), 120)
    issued = model.replay(rows, rows.y, rows.day)[1]
    issued[rows.id == "shop 7"] = 50
    assert (
        "shop 7 needs attention"
        in model.update(rows, rows.y, rows.day, issued).report().verdict
    )


def test_sound_series_are_seldom_named(rng):
    """Heavy-tailed series of many scales, looked at in 100 panels of ten."""
    errors = rng.standard_t(3, size=(160, 1000)) * np.exp(rng.normal(size=1000))
    table = run(fitted(errors[:60]), errors[60:], 60).monitor_.by_category
    sizes = {"calibration_rows": np.full(10, 60.0), "effects": np.ones(10)}
    panels = (table[first : first + 10] for first in range(0, 1000, 10))
    assert_at_most(
        [flag_series(each, level=0.9, **sizes)[1].any() for each in panels], 0.01
    )


def test_series_are_judged_beside_their_peers_and_by_how_many_there_are():
    def named(ratios):
        table = pd.DataFrame({"n": 1000, "coverage": 0.9, "width_ratio": ratios})
        sizes = {
            "calibration_rows": np.full(len(table), 150.0),
            "effects": np.ones(len(table)),
        }
        return flag_series(table, level=0.9, **sizes).flagged[-1]

    assert named([1] * 9 + [1.7])
    assert not named([1] * 999 + [1.7])
    assert not named([1.4] * 9 + [1.7])
    assert not named([0.4, 0.5, 0.6, 0.8, 1, 1, 1.1, 1.2, 1.4, 1.7])


def test_a_category_with_a_fixed_threshold_is_named_too(rng):
    model = fitted(rng.normal(size=(600, 4)), dependence=Mixing())
    report = run(model, rng.normal(size=(300, 4)) * [1, 1, 4, 1], 600).report()
    assert "Category shop 2 needs attention" in report.verdict
    assert report.to_frame("categories").index[0] == "shop 2"


@pytest.mark.filterwarnings("ignore::skbeta.AssumptionWarning")
@pytest.mark.filterwarnings("ignore::skbeta.InsufficientCalibrationWarning")
def test_new_series_do_not_take_the_report_over(rng):
    model = fitted(rng.normal(size=(120, 40)))
    report = run(model, rng.normal(size=(1, 65)), 120).report()
    assert "calibrated on 4,800 rows" in words(report)
    assert "4,800 calibration rows" in words(report)
    assert "65 true values have come in from 65 categories for period 2024-04-30" in words(
        report
    )
    assert "the coverage of a typical category" in words(report)
    assert "needs attention" not in words(report)


def test_the_history_is_on_the_users_dates(rng):
    """Both series are missed on every day of March 2025, and on no other."""
    errors = (
        np.zeros((700, 2)) + 99.0 * (DAYS[200:].strftime("%Y-%m") == "2025-03")[:, None]
    )
    rows = panel(errors, 200)
    model = fitted(rng.normal(size=(200, 2)), dependence=Mixing())
    for _, week in rows.groupby(rows.index // 14):
        model.update(week, week.y, week.day)
    life = life_of(model)
    starts = pd.to_datetime(life["span_periods"])
    assert (starts[0], starts[-1]) == (DAYS[200], DAYS[-1])
    assert life["span_ends"][:-1] == (2 * (starts[1:-1] - DAYS[200]).days).tolist()
    spans = rows.groupby(np.searchsorted(starts[:-1], rows.day, side="right"))
    assert life["span_coverage"] == pytest.approx((1 - spans.y.mean() / 99).tolist())
    report = model.report()
    assert f"from {DAYS[200].date()} to {DAYS[-1].date()}" in words(report)
    assert 'alt="Coverage since calibration"' in report.to_html()


def test_without_periods_the_history_counts_rows(rng):
    model = BetaConformalRegressor(Precomputed(), dependence=Mixing())
    model.fit(np.zeros(300), rng.normal(size=300), np.arange(300))
    model.update(np.zeros(100), np.zeros(100), np.arange(300, 400))
    assert life_of(model)["span_periods"] == ["300", "350", "399"]
    assert life_of(model.update(np.zeros(100), np.zeros(100)))["span_periods"] == []


def test_a_third_of_a_small_panel_is_named_and_the_rest_not_blamed(rng):
    """Its rows count as few, and its peers are too few to tell."""
    table = pd.DataFrame({"n": 900, "coverage": 0.9, "width_ratio": [1, 1, 1, 6, 6, 6]})
    sizes = {"calibration_rows": np.full(6, 100.0), "effects": np.full(6, 24.0)}
    assert flag_series(table, level=0.9, **sizes)[1].tolist() == [False] * 3 + [True] * 3
    model, later = fitted(rng.normal(size=(120, 6))), rng.normal(size=(30, 6))
    report = run(model, later * [1, 1, 1, 20, 20, 20], 120).report()
    assert model.monitor_.retrain
    assert report.verdict.startswith("3 categories need attention")
    everywhere = run(fitted(rng.normal(size=(120, 6))), 20 * later, 120).report()
    assert "have had to grow" in everywhere.verdict


def test_a_series_that_has_gone_silent_is_mentioned(rng):
    model, rows = fitted(rng.normal(size=(120, 3))), panel(rng.normal(size=(40, 3)), 120)
    rows = rows[(rows.id != "shop 1") | (rows.day < DAYS[125])]
    for day, some in rows.groupby("day"):
        model.update(some, some.y, day)
        if day == DAYS[130]:
            assert "No true values" not in words(model.report())
    assert f"for 1 category: shop 1 (since {DAYS[124].date()})" in words(model.report())


@pytest.mark.parametrize("tails", ["upper", "symmetric"])
def test_slow_sellers_are_named_only_if_they_break(rng, tails):
    sales = (rng.uniform(size=(220, 60)) < 0.03) * (1.0 + rng.poisson(3, (220, 60)))
    errors = sales - rng.uniform(0.11, 0.13, sales.shape)
    errors[-30:, 0] += 40
    model = run(fitted(errors[:100], tails=tails), errors[100:], 100)
    table = model.report().to_frame("categories")
    assert table.index[table["needs_attention"]].tolist() == ["shop 0"]


@pytest.mark.filterwarnings("ignore::skbeta.InsufficientCalibrationWarning")
def test_a_series_that_came_later_and_then_breaks_is_named(rng):
    model, later = fitted(rng.normal(size=(120, 9))), rng.normal(size=(160, 10))
    later[-30:, 9] += 30
    assert run(model, later, 120).report().verdict.startswith("Category shop 9 needs")
