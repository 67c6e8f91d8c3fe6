"""The report on a table of forecasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import assert_at_most
from panels import covered, simulate

from skbeta import (
    BetaConformalRegressor,
    CoverageReport,
    ForecastIntervals,
    InsufficientCalibrationWarning,
    Precomputed,
)


def report_on(table, **params):
    return ForecastIntervals("f", **params).fit(table).report()


def grow(table, rows, factor):
    table.loc[rows, "y"] += (factor - 1) * (table["y"] - table["f"])


def test_it_breaks_coverage_down_and_survives_storage(rng):
    table, days = simulate(rng, series=50), pd.date_range("2024-03-01", periods=21)
    report = report_on(table.assign(ds=days[table["ds"]], cutoff=days[table["cutoff"]]))
    assert report.to_frame("cutoffs")["label"].tolist() == list(days[:20:4].strftime("%F"))
    for by, rows in report.to_frame("breakdown").groupby("by"):
        assert rows["rows"].tolist() == ([250] * 4 if by == "step" else [200] * 5)
        assert rows["coverage"].mean() == pytest.approx(report.observed_coverage)
    assert report.to_frame().loc["adjusted", "mean_coverage"] == pytest.approx(0.9)
    assert "2024-03-05" in repr(report)
    assert max(map(len, repr(report).splitlines())) <= 80
    assert report.to_html().count("<img") == 3
    for copy in (
        CoverageReport.from_json(report.to_json()),
        pickle.loads(pickle.dumps(report)),
    ):
        assert (repr(copy), copy.verdict) == (repr(report), report.verdict)


def test_it_names_the_series_whose_errors_jumped_and_keeps_its_name_as_text(rng):
    table = simulate(rng, series=100, steps=7)
    assert report_on(table).to_frame("series").empty
    grow(table, (table["unique_id"] == 7) & (table["cutoff"] == 28), 30)
    report = report_on(table.assign(unique_id="<b>" + table["unique_id"].astype(str)))
    assert report.to_frame("series")["label"].tolist() == ["<b>7"]
    assert "1 series needs attention: <b>7" in report.verdict
    assert "<b>" not in report.to_html()


def test_it_names_a_series_that_keeps_missing(rng):
    table = simulate(rng, series=60, cutoffs=30, steps=7)
    first = table["unique_id"] == 0
    table.loc[first, "y"] = table["f"] * (1 + 0.01 * np.where(table["ds"] % 3, 1, 100))
    (named,) = report_on(table).to_frame("series").itertuples()
    assert (named.label, named.reason, named.missed_below) == ("0", "misses often", 0)


def test_the_verdict_tells_of_a_bad_latest_cutoff_overlap_and_too_few_cutoffs(rng):
    table = simulate(rng, series=100, cutoffs=12)
    assert "latest cutoff" not in report_on(table).verdict
    assert "overlap" not in report_on(table).verdict
    grow(table, table["cutoff"] == 44, 2.5)
    assert "latest cutoff, 44" in report_on(table).verdict
    assert "overlap" in report_on(simulate(rng, cutoffs=3, stride=1)).verdict
    with pytest.warns(InsufficientCalibrationWarning):
        empty = report_on(table.assign(y=None))
    assert "infinite" in empty.verdict
    assert "Fit on 2 cutoffs" in empty.to_html()


def test_it_tells_of_growing_errors_their_side_and_series_without_any(rng):
    table = simulate(rng, series=300, cutoffs=5)
    assert "growing" not in report_on(table).verdict
    table["y"] = table["f"] + (table["y"] - table["f"]).abs() * 1.2 ** (table["cutoff"] / 4)
    table.loc[table["unique_id"] < 10, "y"] = table["f"]
    text = " ".join(repr(report_on(table)).split())
    for words in (
        "have been growing",
        "and 0.0% below",
        "leave out 10 of the series, whose forecasts never had an error",
    ):
        assert words in text


@pytest.mark.parametrize("sum_by", [None, ["unique_id"]])
def test_it_gives_the_coverage_of_a_replay_and_the_widths_of_today(rng, sum_by):
    table = simulate(rng, series=50, cutoffs=6)
    model = ForecastIntervals("f", sum_by=sum_by).fit(table)
    replayed, report = model.replay(table).query("cutoff >= 8"), model.report()
    text = " ".join(repr(report).split())
    assert (
        f"{covered(replayed).mean():.1%} in a replay of {len(replayed)} forecasts" in text
    )
    latest = model.predict(table.query("cutoff == 20")).sort_values("f")
    widths = (latest["f-hi-90"] - latest["f-lo-90"]).to_numpy().reshape(5, -1)
    expected = np.quantile(widths, 0.5, axis=1, method="lower")
    np.testing.assert_allclose(report.to_frame("widths")["width"], expected)
    assert "too few cutoffs to test" in " ".join(
        repr(report_on(table.query("cutoff < 8"))).split()
    )


def test_a_replay_that_fell_short_is_a_finding(rng):
    table = simulate(rng, series=200, cutoffs=4)
    assert "replay" not in report_on(table).verdict
    grow(table, table["cutoff"] >= 8, 5)
    assert "A replay of the last cutoffs covered only" in report_on(table).verdict


def test_it_finds_a_weak_segment_of_a_feature(rng):
    table = simulate(rng, series=200, cutoffs=6, steps=7)
    table["kind"] = np.where(table["region"] == 0, "<i>", "usual")
    assert report_on(table, features=["kind"]).to_frame("segments").empty
    # These errors have the mean size of the others, but are either tiny or large.
    is_large = rng.uniform(size=len(table)) < 0.25
    size = np.where(is_large, 4, 0.01) * (table["y"] - table["f"]).abs().groupby(
        table["unique_id"]
    ).transform("mean")
    table.loc[table["region"] == 0, "y"] = table["f"] + size
    report = report_on(table, features=["kind"])
    assert report.to_frame("segments")["label"].tolist() == ["kind is <i>"]
    assert "fail where kind is <i>" in report.verdict
    assert "<i>" not in report.to_html()


@pytest.mark.parametrize(
    ("guarantee", "tone"), [("marginal", "take care"), ("pac", "in order")]
)
def test_one_rule_colours_the_verdicts_on_forecasts_and_on_tables(rng, guarantee, tone):
    table = BetaConformalRegressor(Precomputed(), guarantee=guarantee)
    table.fit(np.zeros(500), rng.normal(size=500))
    for report in (
        table.report(),
        report_on(simulate(rng, cutoffs=10), guarantee=guarantee),
    ):
        assert f"Verdict: {tone}." in report.to_html()


@pytest.mark.long
def test_the_search_seldom_finds_a_segment_in_shocks_that_all_series_share(rng):
    found = []
    for _ in range(100):
        table = simulate(rng, series=60, cutoffs=4, steps=7, shock=0.5, walk=True)
        found.append(len(report_on(table, features=["region"]).to_frame("segments")) > 0)
    assert_at_most(np.array(found), 0.05)
