"""Reading tables of forecasts: keys, frames, totals, and storage."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from panels import bounds, issue, on_dates, simulate, split
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skbeta import AssumptionWarning, ForecastIntervals, InsufficientCalibrationWarning

SUMS = [None, ["unique_id"], ["region", "ds"], ["region", "unique_id"], ["ds"]]


@pytest.fixture
def tables(rng):
    return split(simulate(rng, series=12, walk=True))


def test_the_result_is_the_future_with_two_more_columns(tables):
    history, future = tables
    future = future.sample(frac=1, random_state=0).set_axis([7] * len(future))
    before = future.copy()
    result = issue(history, future)
    pd.testing.assert_frame_equal(result.iloc[:, :-2], before)
    pd.testing.assert_frame_equal(future, before)
    assert list(result.columns[-2:]) == ["f-lo-90", "f-hi-90"]
    assert_allclose(bounds(result).mean(axis=1), future["f"])


def test_other_levels_are_those_of_a_fit_at_that_level(tables):
    history, future = tables
    result = ForecastIntervals("f").fit(history).predict(future, [0.5, 0.975])
    assert_array_equal(
        bounds(result, 97.5), bounds(issue(history, future, confidence_level=0.975), 97.5)
    )
    assert (result["f-hi-50"] < result["f-hi-97.5"]).all()


@settings(max_examples=15, phases=[Phase.generate])
@given(
    seed=st.integers(0, 99),
    library=st.sampled_from([pd.DataFrame, pl.from_pandas, pa.Table.from_pandas]),
    label=st.sampled_from([int, float, "{:03}".format]),
    categorical=st.booleans(),
    sum_by=st.sampled_from(SUMS),
    stride=st.sampled_from([1, 4]),
)
def test_order_library_and_labels_do_not_matter(
    seed, library, label, categorical, sum_by, stride
):
    table = simulate(np.random.default_rng(seed), series=8, cutoffs=10, stride=stride)
    history, future = split(table)

    def changed(table):
        ids = table["unique_id"].map(label)
        table = table.assign(unique_id=ids.astype("category") if categorical else ids)
        return library(on_dates(table, pd.date_range("2020", periods=60, freq="MS")))

    result = issue(changed(history.sample(frac=1)), changed(future), sum_by=sum_by)
    assert type(result) is type(changed(future))
    assert_allclose(bounds(result), bounds(issue(history, future, sum_by=sum_by)))


@pytest.mark.parametrize("sum_by", SUMS)
def test_values_still_to_come_may_be_missing_or_absent(rng, sum_by):
    history, future = split(simulate(rng, series=12, cutoffs=16, stride=1))
    assert history["y"].isna().any()
    assert_allclose(
        bounds(issue(history, future, sum_by=sum_by)),
        bounds(issue(history.dropna(), future, sum_by=sum_by)),
    )


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (lambda t: pd.concat([t, t[5:6]]), ValueError, "duplicate keys.*unique_id=0, ds=6"),
        (lambda t: t.assign(ds=t["ds"] - 1), ValueError, "not after their cutoff"),
        (lambda t: t.drop(columns="cutoff"), ValueError, "no column 'cutoff'.*cutoff_col"),
        (lambda t: t.assign(unique_id=None), ValueError, "'unique_id' has missing"),
        (lambda t: t.assign(ds="March"), ValueError, "all dates or all whole numbers"),
        (lambda t: t.assign(ds=pd.Timestamp("2020")), ValueError, "all dates or all whole"),
        (lambda t: t.assign(y=np.inf), ValueError, "'y' is infinite"),
        (lambda t: t.assign(f="high"), TypeError, "'f' must hold numbers"),
        (lambda t: t[:0], ValueError, "no rows"),
        (lambda t: t.to_numpy(), TypeError, "must be a pandas"),
    ],
)
def test_a_bad_history_is_refused_and_loses_nothing(tables, change, error, words):
    history, future = tables
    model = ForecastIntervals("f").fit(history)
    before = bounds(model.predict(future))
    with pytest.raises(error, match=words):
        model.fit(change(history))
    assert_array_equal(bounds(model.predict(future)), before)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"model": ["f", "g"]}, "one ForecastIntervals each"),
        ({"model": "y"}, "different columns"),
        ({"sum_by": ["f"]}, "columns to keep"),
        ({"sum_by": ["shop"]}, "no column 'shop'"),
        ({"confidence_level": 90}, "pass 0.9"),
        ({"confidence_level": [0.9]}, r"predict\(future"),
        ({"window": 0}, "window"),
        ({"y_range": (0, 1)}, "outside y_range"),
    ],
)
def test_bad_parameters_are_refused(tables, params, words):
    with pytest.raises((TypeError, ValueError), match=words):
        ForecastIntervals(**{"model": "f"} | params).fit(tables[0])


@pytest.mark.parametrize("sum_by", [None, ["unique_id"]])
def test_a_step_far_beyond_the_history_gets_no_finite_bound(tables, sum_by):
    history, future = tables
    with pytest.warns(InsufficientCalibrationWarning, match="far beyond the steps"):
        result = issue(history.query("ds - cutoff == 1"), future, sum_by=sum_by, freq=1)
    beyond = [True] * 12 if sum_by else future["ds"] - future["cutoff"] == 4
    assert_array_equal(np.isinf(result["f-hi-90"]), beyond)


def test_a_missing_forecast_is_named_and_harms_no_other_row(tables):
    history, future = tables
    blank = future.assign(f=future["f"].where(future.index != future.index[1]))
    with pytest.warns(AssumptionWarning, match="forecasts in 'f' are missing"):
        result = bounds(issue(history, blank))
    assert np.isnan(result[1]).all()
    assert_allclose(np.delete(result, 1, 0), np.delete(bounds(issue(*tables)), 1, 0))


@pytest.mark.parametrize("sum_by", [*SUMS[1:], ["region"], []])
def test_totals_are_the_sums_within_a_cutoff(rng, sum_by):
    history, future = split(simulate(rng, series=12, cutoffs=11))
    model = ForecastIntervals("f", sum_by=sum_by).fit(history)
    result = model.predict(future)
    expected = future.groupby([*sum_by, "cutoff"], as_index=False)["f"].sum()
    pd.testing.assert_frame_equal(result.iloc[:, :-2], expected)
    pd.testing.assert_frame_equal(
        model.predict(future.drop(columns="cutoff")), result.drop(columns="cutoff")
    )


@pytest.mark.parametrize("sum_by", SUMS[1:])
def test_a_total_with_a_missing_part_is_named(tables, sum_by):
    history, future = tables
    for pair in (
        (history.drop(history.index[1]), future),
        (history.assign(y=history["y"].where(history.index != 1)), future),
        (history, future[:-1]),
    ):
        with pytest.warns(AssumptionWarning, match=r"missing part \(1 in all"):
            issue(*pair, sum_by=sum_by)


def test_y_range_clips_a_row_and_a_total_by_its_parts(tables):
    history, future = (table.assign(y=table["y"] % 1, f=0.9) for table in tables)
    assert issue(history, future, y_range=(0, 1))["f-hi-90"].max() == 1
    assert (
        issue(history, future, y_range=(0, 1), sum_by=["unique_id"])["f-hi-90"].max() == 4
    )


def test_column_names_are_parameters(tables):
    names = {"unique_id": "sku", "ds": "day", "cutoff": "made", "y": "sold"}
    params = {
        "id_col": "sku",
        "time_col": "day",
        "cutoff_col": "made",
        "target_col": "sold",
    }
    renamed = (table.rename(columns=names) for table in tables)
    assert_array_equal(bounds(issue(*renamed, **params)), bounds(issue(*tables)))


def test_it_clones_and_is_stored_as_plain_data(tables):
    history, future = tables
    model = ForecastIntervals("f", guarantee="pac", sum_by=["region", "ds"], tails="equal")
    stored = pickle.dumps(model.fit(history))
    texts = {text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)}
    assert [text for text in texts if text.startswith("skbeta.")] == []
    assert "_format_version" in texts
    opened = pickle.loads(stored).set_params(confidence_level=0.5)  # needs a new fit
    assert_array_equal(bounds(opened.predict(future)), bounds(model.predict(future)))
    assert repr(opened.report()) == repr(model.report())
    assert clone(model).get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        clone(model).predict(future)


@pytest.mark.parametrize("sum_by", [["region", "ds"], ["region"], ["ds"]])
def test_a_total_that_has_lost_a_series_is_named(tables, sum_by):
    history, future = tables
    with pytest.warns(AssumptionWarning, match="fewer series"):
        issue(history, future.query("unique_id > 0"), sum_by=sum_by)
    issue(history.query("unique_id > 0 or cutoff < 12"), future[4:], sum_by=sum_by)


def test_one_long_series_does_not_vouch_for_the_long_totals_of_others(tables):
    history, future = tables
    history = history.query("ds - cutoff < 2 or unique_id == 0")
    with pytest.warns(InsufficientCalibrationWarning, match="11 in all"):
        result = issue(history, future, sum_by=["unique_id"])
    assert np.isfinite(result["f-hi-90"]).tolist() == [True] + [False] * 11


def test_totals_by_week_are_the_steps_of_one_series(rng):
    table = simulate(rng, series=200, steps=21, walk=True).eval("week = -((ds - 1) // 7)")
    result = issue(*split(table), sum_by=["unique_id", "week"])
    widths = (result["f-hi-90"] - result["f"]).groupby(result["week"]).sum()
    assert_allclose(widths / widths.iloc[-1], np.sqrt([826, 483, 140]) / 140**0.5, rtol=0.2)


def test_a_history_without_errors_says_nothing_of_new_series(tables):
    history, future = tables
    model = ForecastIntervals("f").fit(history.assign(f=0.0, y=0.0))
    assert "No forecast in the history has had an error" in model.report().verdict
    for new in (future, future.assign(f=0.0, unique_id=future["unique_id"] + 99)):
        with pytest.warns(InsufficientCalibrationWarning, match="no error to learn from"):
            assert np.isinf(bounds(model.predict(new))).all()


def test_editing_a_result_leaves_the_table_alone(tables):
    history, future = tables
    model = ForecastIntervals("f").fit(history)
    for table, method in ((future, model.predict), (history, model.replay)):
        before, result = table.copy(), method(table)
        result.loc[result["f"] > 100, ["f", "y"]] = 0.0
        pd.testing.assert_frame_equal(table, before)


def test_a_null_in_an_arrow_dictionary_is_a_missing_id(tables):
    history, future = tables
    ids = pa.array([None, *future["unique_id"][1:]]).dictionary_encode()
    future = pa.table(future.drop(columns="unique_id")).append_column("unique_id", ids)
    with pytest.raises(ValueError, match="'unique_id' has missing"):
        issue(history, future)


@pytest.mark.parametrize("sum_by", [["unique_id"], ["region", "unique_id"]])
def test_totals_with_ids_of_another_type_are_named(tables, sum_by):
    history, future = tables
    with pytest.warns(AssumptionWarning, match="such as 0.* are of another type"):
        issue(history, future.astype({"unique_id": str}), sum_by=sum_by)


@pytest.mark.parametrize("library", [pl.from_pandas, pa.table])
@pytest.mark.parametrize("sum_by", [None, ["unique_id"]])
def test_missing_bounds_are_null_outside_pandas(tables, library, sum_by):
    history, future = tables
    future = library(future.assign(f=[np.nan, *future["f"][1:]]))
    with pytest.warns(AssumptionWarning, match="are missing"):
        result = pl.DataFrame(issue(history, future, sum_by=sum_by))
    assert result.select("f", "f-lo-90", "f-hi-90").null_count().row(0) == (1, 1, 1)


def test_pandas_na_is_a_missing_true_value(tables):
    history, future = tables
    with_na, with_nan = (
        issue(history.assign(y=[*history["y"][:-1], missing]), future)
        for missing in (pd.NA, np.nan)
    )
    assert_array_equal(bounds(with_na), bounds(with_nan))


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("as_time", [pd.to_datetime, pd.to_timedelta])
def test_times_are_not_true_values_in_any_library(tables, library, as_time):
    history = tables[0].assign(y=as_time(tables[0]["ds"], unit="s"))
    with pytest.raises(TypeError, match="'y' must hold numbers"):
        ForecastIntervals("f").fit(library(history))


def test_a_limit_that_was_rounded_to_float32_is_within_y_range(tables):
    history, future = (
        table.assign(y=(table["y"] % 1).clip(0, 0.8).astype("float32"), f=0.7)
        for table in tables
    )
    assert float(history["y"].max()) > 0.8
    assert issue(history, future, y_range=(0, 0.8))["f-hi-90"].max() == 0.8


@pytest.mark.filterwarnings("ignore:Too few cutoffs")
@pytest.mark.parametrize("first_cutoff", [0, 12])  # the second gives infinite intervals
def test_a_law_that_is_stored_alone_names_no_private_module(tables, first_cutoff):
    history = tables[0][tables[0]["cutoff"] >= first_cutoff]
    law = ForecastIntervals("f").fit(history).coverage_law_
    stored = pickle.dumps(law)
    assert b"skbeta." not in stored
    opened = pickle.loads(stored)
    assert (repr(opened), opened.interval(0.9)) == (repr(law), law.interval(0.9))


def test_several_id_columns_are_one_series_for_each_combination(tables):
    def by_shop(table):
        return table.assign(shop=table["unique_id"] // 4).drop(columns="unique_id")

    ids = ["shop", "region"]
    for sum_by, alike in ((None, None), (ids, ["unique_id"])):
        result = issue(*map(by_shop, tables), id_col=ids, sum_by=sum_by)
        assert_allclose(bounds(result), bounds(issue(*tables, sum_by=alike)))
    with pytest.raises(ValueError, match=r"no column 'shop'.*id_col\[0\]"):
        issue(*tables, id_col=ids)


def test_one_series_needs_no_id(tables):
    alone = [table.query("unique_id == 3") for table in tables]
    result = issue(*(table.drop(columns="unique_id") for table in alone), id_col=None)
    assert_array_equal(bounds(result), bounds(issue(*alone)))
    with pytest.raises(ValueError, match="duplicate keys"):
        issue(*tables, id_col=None)


def test_the_week_is_no_part_of_a_series_even_if_each_path_lies_within_one(rng):
    table = simulate(rng, steps=7).eval("week = (ds - 1) // 7")
    by_week, whole = (
        issue(*split(table), sum_by=each) for each in (["unique_id", "week"], ["unique_id"])
    )
    assert_allclose(bounds(by_week), bounds(whole))


def test_a_replay_of_totals_keeps_their_true_values(tables):
    history = tables[0]
    replayed = ForecastIntervals("f", sum_by=["unique_id"]).replay(history)
    expected = history.groupby(["unique_id", "cutoff"], as_index=False)[["y", "f"]].sum()
    pd.testing.assert_frame_equal(replayed.iloc[:, :-2], expected)
