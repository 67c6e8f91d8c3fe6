"""Counting the steps of forecasts, on any calendar."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from panels import bounds, issue, on_dates, simulate, split

from skbeta import AssumptionWarning, ForecastIntervals


@pytest.fixture
def tables(rng):
    return split(simulate(rng, series=12, walk=True))


def rows_by_step(history, **params):
    steps = ForecastIntervals("f", **params).fit(history).report().to_frame("steps")
    return dict(zip(steps["label"].astype(int), steps["rows"], strict=True))


CLOCKS = {
    freq: pd.date_range("2023-03-10", periods=21, freq=freq, tz=zone)
    for freq, zone in {
        "D": "America/New_York",
        "B": None,
        "ME": None,
        "QS": None,
        "YE": None,
        "W": None,
        "bh": None,
        "ms": "UTC",
    }.items()
} | {
    "periods": pd.period_range("2023-01", periods=21, freq="M"),
    "text": pd.date_range("2023-02-20", periods=21).strftime("%Y-%m-%d"),
    "dates": pd.date_range("2023-02-20", periods=21).date,
    "weeks": pd.date_range("2020-11-02", periods=21, freq="7D").strftime("%G-W%V"),
    "every fifth": 5 * np.arange(21),
    "year and month": pd.period_range("2023-01", periods=21, freq="M")
    .strftime("%Y%m")
    .astype(int),
    "year and week": pd.date_range("2020-09-07", periods=21, freq="7D")
    .strftime("%G%V")
    .astype(int),
    "year, month and day": pd.date_range("2024-01-13", periods=21)
    .strftime("%Y%m%d")
    .astype(int),
    "closing times": pd.bdate_range("2023-03-10 16:00", periods=21, normalize=False),
    "Auckland": pd.bdate_range("2024-01-05", periods=21, tz="Pacific/Auckland"),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_steps_are_counted_at_any_frequency_and_across_gaps(tables, clock):
    history, future = tables
    history, future = history.drop(history.index[::7]), future.drop(future.index[1::8])
    expected = bounds(issue(history, future))
    model = ForecastIntervals("f").fit(on_dates(history, CLOCKS[clock]))
    future = on_dates(future, CLOCKS[clock])
    assert_allclose(bounds(model.predict(future)), expected)
    assert_allclose(bounds(model.predict(future.drop(columns=["cutoff", "y"]))), expected)


@pytest.mark.parametrize("clock", ["B", "weeks", "year and week", "Auckland"])
@pytest.mark.parametrize("first", [1, 2])
def test_a_lone_row_keeps_its_step(tables, clock, first):
    history, future = (
        on_dates(t[t["ds"] - t["cutoff"] >= first], CLOCKS[clock]) for t in tables
    )
    model = ForecastIntervals("f").fit(history)
    assert_allclose(bounds(model.predict(future[2:3])), bounds(model.predict(future))[2:3])
    assert_allclose(
        bounds(model.predict(future.drop(columns="cutoff"))), bounds(model.predict(future))
    )


def test_cutoffs_that_differ_by_series_form_rounds(tables):
    history, future = (
        table.assign(
            **{name: 4 * table[name] + table["region"] for name in ("ds", "cutoff")}
        )
        for table in tables
    )
    report = ForecastIntervals("f").fit(history).report()
    assert report.to_frame("cutoffs")["rows"].tolist() == [48] * 4
    assert report.to_frame("steps")["label"].tolist() == ["1", "2", "3", "4"]
    assert np.isfinite(bounds(issue(history, future.drop(columns="cutoff")))).all()


def test_series_may_have_frequencies_of_their_own(tables):
    history = tables[0]
    times = 1 + history["unique_id"] % 3
    mixed = history.assign(ds=history["ds"] * times, cutoff=history["cutoff"] * times)
    assert len(ForecastIntervals("f").fit(mixed).report().to_frame("steps")) == 4


def test_a_future_of_another_kind_is_not_guessed_at(tables):
    history, future = tables
    model = ForecastIntervals("f").fit(on_dates(history, CLOCKS["W"]))
    with pytest.raises(ValueError, match="were dates"):
        model.predict(future)
    with pytest.raises(ValueError, match="same frequency"):
        model.predict(on_dates(future, CLOCKS["dates"]))
    future = on_dates(future, CLOCKS["W"])
    with pytest.warns(AssumptionWarning, match="another type"):
        model.predict(future.astype({"unique_id": str}))


def test_where_steps_are_counted_by_rows_a_late_start_is_named(tables):
    history, future = (on_dates(table, CLOCKS["bh"]) for table in tables)
    model = ForecastIntervals("f").fit(history)
    for late in (future[3:4], future.assign(ds=future["ds"] + pd.Timedelta(days=7))):
        with pytest.warns(AssumptionWarning, match="start long after their cutoff"):
            model.predict(late)


def test_a_replay_on_business_days_does_not_depend_on_later_rows(rng):
    table = simulate(rng, series=12, cutoffs=6, steps=7, stride=5)
    table.loc[table["cutoff"] > 10, ["ds", "cutoff"]] += 1
    table = on_dates(table, pd.bdate_range("2024-01-01", periods=40))
    early, model = table["cutoff"] <= "2024-01-15", ForecastIntervals("f")
    assert_allclose(bounds(model.replay(table[early])), bounds(model.replay(table))[early])


@pytest.mark.parametrize(
    ("clock", "freq"),
    [
        *((name, name) for name in ("D", "B", "ME", "QS", "YE", "W", "bh", "ms")),
        *(("D", "1d"), ("D", "24h"), ("ME", "1mo"), ("QS", "1q"), ("YE", "1y")),
        *(("W", "1w"), ("W", "W-WED"), ("weeks", "W"), ("periods", pd.offsets.MonthEnd())),
        *(("every fifth", 5), ("every fifth", "5i"), ("year and month", np.int64(1))),
        *(("year, month and day", "D"), ("closing times", "B"), ("Auckland", "B")),
    ],
)
def test_freq_settles_every_step(tables, clock, freq):
    history = on_dates(tables[0].query("ds - cutoff in (2, 4)"), CLOCKS[clock])
    assert rows_by_step(history, freq=freq) == {2: 48, 4: 48}


def test_a_cutoff_need_not_lie_on_the_grid_of_freq(tables):
    history = on_dates(tables[0], pd.date_range("2024-01-01", periods=21, freq="90min"))
    history["cutoff"] += pd.Timedelta("80min")
    assert list(rows_by_step(history, freq="1h30m")) == [1, 2, 3, 4]


def test_a_fiscal_week_53_is_a_step_of_its_own(tables):
    weeks = pd.Index([*range(202144, 202154), *range(202201, 202212)])
    assert rows_by_step(on_dates(tables[0], weeks)) == dict.fromkeys([1, 2, 3, 4], 48)


@pytest.mark.parametrize(
    ("clock", "freq", "words"),
    [
        *(("D", freq, "freq must be") for freq in ("fortnight", 0, -1, "-1D", 1.5, True)),
        ("D", 1, "are dates.*freq='D'"),
        ("every fifth", "D", "are numbers.*freq=1"),
        ("D", "W", "same period of freq='W'"),
    ],
)
def test_a_freq_that_does_not_fit_is_refused(tables, clock, freq, words):
    with pytest.raises(ValueError, match=words):
        ForecastIntervals("f", freq=freq).fit(on_dates(tables[0], CLOCKS[clock]))


def test_steps_that_are_a_guess_name_freq(tables):
    times = 1 + tables[0]["unique_id"] % 3
    mixed = tables[0].assign(ds=tables[0]["ds"] * times, cutoff=tables[0]["cutoff"] * times)
    with pytest.warns(AssumptionWarning, match="a guess.*Set freq"):
        ForecastIntervals("f").fit(mixed.drop(mixed.index[1]))


@pytest.mark.parametrize("clock", ["D", "B", "every fifth"])
def test_a_future_that_starts_late_is_counted_from_the_last_true_value(tables, clock):
    late = (tables[1]["ds"] - tables[1]["cutoff"] > 2).to_numpy()
    history, future = (on_dates(table, CLOCKS[clock]) for table in tables)
    model = ForecastIntervals("f").fit(history)
    with pytest.warns(AssumptionWarning, match="Add the cutoff"):
        result = model.predict(future[late].set_index("cutoff"))
    assert_array_equal(bounds(result), bounds(model.predict(future))[late])


def test_a_later_future_needs_no_cutoff_if_it_is_whole(tables):
    history, future = tables
    model, later = ForecastIntervals("f").fit(history), future.eval("ds = ds + 40")
    expected = bounds(model.predict(future))
    assert_array_equal(bounds(model.predict(later.drop(columns="cutoff"))), expected)
    with pytest.warns(AssumptionWarning, match="Add the cutoff"):
        result = model.predict(later[:3].drop(columns="cutoff"))
    assert_array_equal(bounds(result), expected[:3])


@pytest.mark.parametrize("sum_by", [None, ["unique_id"]])
def test_the_first_holiday_gets_finite_bounds(tables, sum_by):
    history, future = (on_dates(table, CLOCKS["B"]) for table in tables)
    future = future.assign(ds=future["ds"] + pd.offsets.BDay())
    assert np.isfinite(bounds(issue(history, future, sum_by=sum_by))).all()
