"""The Display of a forecast over time."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles import Constant, rows
from panels import simulate, split

from skbeta import BetaConformalRegressor, ForecastDisplay, ForecastIntervals, Mixing


def drawn(ax, label):
    ax.figure.canvas.draw()
    [line] = [each for each in ax.lines if each.get_label().startswith(label)]
    return line.get_data()


def test_misses_and_rolling_coverage_against_the_dates_of_the_index(rng):
    model = BetaConformalRegressor(Constant(), dependence=Mixing())
    model.conformalize(rows(500), rng.normal(size=500))
    y = pd.Series(rng.normal(size=300), pd.date_range("2024", periods=300), name="load")
    display = ForecastDisplay.from_estimator(model, rows(300), y, window=50)
    covered = abs(y) <= model.threshold_
    time, coverage = drawn(display.coverage_ax_, "Last 50 periods")
    np.testing.assert_allclose(coverage, covered.rolling(50).mean()[49:])
    np.testing.assert_array_equal(time, y.index[49:])
    np.testing.assert_array_equal(drawn(display.ax_, "Missed")[1], y[~covered])
    assert display.ax_.get_ylabel() == "load"


def test_one_series_of_a_panel_whose_rows_come_in_any_order(rng):
    order = rng.permutation(800)
    X = pd.DataFrame({"shop": ["a", "b"] * 400}).iloc[order]
    months = pd.period_range("1990-01", periods=400, freq="M").repeat(2)[order]
    y = rng.normal(size=800)
    model = BetaConformalRegressor(Constant(), dependence=Mixing(), categories="shop")
    model.conformalize(X, y, months)
    figure, (left, _) = plt.subplots(1, 2)
    display = ForecastDisplay.from_estimator(model, X, y, months, category="b", ax=left)
    np.testing.assert_array_equal(display.y_true, y[np.argsort(order)][1::2])
    assert (display.ax_.get_title(), len(figure.axes)) == ("Intervals over time: b", 3)


def test_intervals_from_elsewhere_with_several_rows_a_period():
    intervals = [[0, 1], [0, np.inf], [0, 1], [0, 1]]
    display = ForecastDisplay([3, 1, 1, 2], [5, 9, 0.5, 2], intervals, window=2)
    axes = plt.subplots(2)[1]
    assert display.plot(axes).coverage_ax_ is axes[1]
    assert display.rolling_coverage.tolist() == [2 / 3, 0]
    with pytest.raises(ValueError, match="window"):
        ForecastDisplay([3, 1, 1, 2], [5, 9, 0.5, 2], intervals, window=4)
    with pytest.raises(ValueError, match="dates or numbers"):
        ForecastDisplay(list("abcd"), [5, 9, 0.5, 2], intervals)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_a_series_is_drawn_with_its_past_and_a_band_for_each_level(rng, library):
    history, future = split(simulate(rng))
    future.loc[future["ds"] == 20, "y"] *= 9
    result = ForecastIntervals("f").fit(history).predict(library(future), [0.5, 0.9])
    ax = ForecastDisplay.from_forecasts(result, "f", 3, history=library(history)).ax_
    own = pd.concat([history, future]).query("unique_id == 3")
    np.testing.assert_array_equal(drawn(ax, "True value"), own[["ds", "y"]].T)
    assert 20 in drawn(ax, "Missed")[0]
    assert [band.get_label() for band in ax.collections] == ["90% interval", "50% interval"]
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == np.asarray(result["f-hi-90"])[12:16].max()


def test_a_replay_shows_its_latest_cutoff_and_an_unknown_series_is_refused(rng):
    result = ForecastIntervals("f", tails="upper").replay(simulate(rng, steps=1))
    assert drawn(ForecastDisplay.from_forecasts(result, "f").ax_, "Forecast")[0] == [5]
    with pytest.raises(ValueError, match="no series 'x'"):
        ForecastDisplay.from_forecasts(result, "f", "x")
    with pytest.raises(ValueError, match="what predict returned"):
        ForecastDisplay.from_forecasts(simulate(rng), "f")


@pytest.mark.parametrize("kept", [["region"], []])
def test_a_total_is_drawn_against_the_sums_of_its_parts(rng, kept):
    history, future = split(simulate(rng))
    result = ForecastIntervals("f", sum_by=[*kept, "ds"]).fit(history).predict(future)
    ax = ForecastDisplay.from_forecasts(result, "f", history=history, id_col="region").ax_
    parts = history.query("region == 0") if kept else history
    sums = parts.groupby("ds")["y"].sum()
    np.testing.assert_allclose(drawn(ax, "True value")[1][:16], sums)
    if kept:
        with pytest.raises(ValueError, match="several series"):
            ForecastDisplay.from_forecasts(result, "f")


DAYS = pd.date_range("2024-01-01", periods=21)
#: Its last four hours are 01:00, 02:00, 02:00 again, and 03:00.
AUTUMN = pd.date_range(end="2021-10-31 03:00", periods=21, freq="h", tz="Europe/Paris")
MONDAYS = pd.date_range("2023-12-11", periods=21, freq="7D")
QUARTERS = pd.period_range("2020Q1", periods=21, freq="Q")
#: Labels of 21 periods, and the local times at which they are drawn.
TIMES = {
    "arrow": (pd.Series(DAYS).convert_dtypes(dtype_backend="pyarrow"), DAYS),
    "weeks": (MONDAYS.strftime("%G-W%V"), MONDAYS),
    "quarters": (QUARTERS.astype(str), QUARTERS.to_timestamp()),
    "digits": (DAYS.strftime("%Y%m%d"), DAYS),
    "zone": (DAYS.tz_localize("Asia/Tokyo"), DAYS),
    "repeated hour": (AUTUMN, AUTUMN.tz_localize(None)),
}


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("kind", TIMES)
def test_times_of_any_form_are_drawn_at_their_local_dates(kind, library):
    labels, local = TIMES[kind]
    steps = np.arange(21.0)
    table = pd.DataFrame(
        {"ds": labels, "y": steps, "f": steps, "f-lo-90": 0, "f-hi-90": 99}
    )
    if kind == "arrow":
        table = table.convert_dtypes(dtype_backend="pyarrow")
    history, fan = library(table[:17][::-1]), library(table[17:][::-1])
    ax = ForecastDisplay.from_forecasts(fan, "f", history=history).ax_
    [truth, forecast] = (line.get_data() for line in ax.lines)
    np.testing.assert_equal(truth, (local[1:].to_numpy(), steps[1:]))
    np.testing.assert_equal(forecast, (local[17:].to_numpy(), steps[17:]))

    newest_first = library(table[::-1])
    display = ForecastDisplay(newest_first["ds"], newest_first["y"], [[0, 99]] * 21)
    np.testing.assert_equal((display.time, display.y_true), (local.to_numpy(), steps))


def test_the_latest_cutoff_is_found_by_time_and_not_as_text():
    table = pd.DataFrame({"cutoff": ["2024-W9", "2024-W10"], "ds": "2024-W11", "f": [1, 2]})
    table = table.assign(**{"f-lo-90": 0, "f-hi-90": 3, "y": [pd.NA, 2.5]})
    ax = ForecastDisplay.from_forecasts(table, "f").ax_
    assert [line.get_ydata().tolist() for line in ax.lines] == [[2.5], [2]]


def test_periods_in_a_stated_order_are_drawn_in_it(rng):
    model = BetaConformalRegressor(Constant()).conformalize(rows(99), rng.normal(size=99))
    seasons = pd.Categorical(["fall", "spring"], ["spring", "fall"], ordered=True)
    display = ForecastDisplay.from_estimator(model, rows(2), [1, 2], seasons)
    assert (display.time.tolist(), display.y_true.tolist()) == ([0, 1], [2, 1])


def test_an_index_with_a_missing_date_gives_way_to_positions(rng):
    model = BetaConformalRegressor(Constant()).conformalize(rows(99), rng.normal(size=99))
    y = pd.Series([1, 2], pd.DatetimeIndex(["2024", None]))
    assert ForecastDisplay.from_estimator(model, rows(2), y).time.tolist() == [0, 1]


def test_times_and_axes_that_cannot_be_drawn_on_are_refused():
    with pytest.raises(ValueError, match="dates or numbers"):
        ForecastDisplay(pd.to_timedelta([1], "D"), [1], [[0, 2]])
    with pytest.raises(ValueError, match="a true value and an interval"):
        ForecastDisplay([1], [1], [0, 2])
    with pytest.raises(ValueError, match="on no grid"):
        ForecastDisplay([1], [1], [[0, 2]]).plot(plt.figure().add_axes((0, 0, 1, 1)))


@pytest.mark.parametrize(
    "past", [DAYS.astype(str), DAYS.to_period(), DAYS.tz_localize("UTC")]
)
def test_the_history_may_write_its_dates_in_another_way(past):
    fan = pd.DataFrame({"ds": DAYS[-1:], "f": 1, "f-lo-90": 0, "f-hi-90": 2})
    history = pd.DataFrame({"ds": past, "y": 3})
    ax = ForecastDisplay.from_forecasts(fan, "f", history=history).ax_
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), DAYS[1:])
    assert ax.lines[-1].get_label() == "Missed"


def test_a_series_may_have_several_id_columns_and_a_wrong_one_is_named():
    fan = pd.DataFrame({"shop": [1, 1], "item": ["a", "b"], "ds": 5, "f": [3.0, 7.0]})
    fan = fan.assign(**{"f-lo-90": 0, "f-hi-90": 9})
    display = ForecastDisplay.from_forecasts(fan, "f", (1, "b"), id_col=["shop", "item"])
    assert (display.name, display.fan["f"].tolist()) == ("1, b", [7])
    with pytest.raises(ValueError, match="Set id_col"):
        ForecastDisplay.from_forecasts(fan, "f", series=1)
