"""A report says no more than is true, in words and numbers that a manager can read."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from oracles import Constant, clusters, rows
from report_reading import page_without_pictures, words
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbeta import (
    AR1,
    BetaConformalRegressor,
    Clustered,
    Contamination,
    CovariateShift,
    CoverageReport,
    InsufficientCalibrationWarning,
    Mixing,
    ScaleShift,
    WassersteinBall,
)
from skbeta.diagnostics._blocks import number
from skbeta.diagnostics._figures import make_check


def calibrated(y, groups=None, X=None, **params):
    X = rows(len(y)) if X is None else X
    return BetaConformalRegressor(Constant(), **params).conformalize(X, y, groups)


def unfolded(report):
    page = re.sub(
        r"<style>.*?</style>|<details.*</details>",
        "",
        page_without_pictures(report),
        flags=re.S,
    )
    return re.sub(r"<[^>]*>", " ", page)


@pytest.mark.parametrize(
    ("value", "beside", "text"),
    [
        (47740.2, np.inf, "47,740"),
        (-2.5e9, np.inf, "-2,500,000,000"),
        (3.0, np.inf, "3"),
        (0.00001234567, np.inf, "0.00001235"),
        (1e6 + 0.25, 0.5, "1,000,000.25"),
        (0.0, 0.0, "0"),
    ],
)
def test_numbers_are_written_out(value, beside, text):
    assert number(value, beside) == text


def test_the_opening_says_what_is_predicted_by_what_and_gives_an_example(data):
    X, y = data[0], pd.Series(data[1] * 1e4, name="price")
    model = BetaConformalRegressor(make_pipeline(StandardScaler(), Ridge()))
    report = model.fit(X[:300], y[:300]).report(X[300:], y[300:], title="<Houses>")
    opening = words(report).partition("Verdict")[0]
    assert opening.startswith("<Houses> 90% prediction intervals for price")
    assert "<title>&lt;Houses&gt;</title>" in page_without_pictures(report)
    assert re.search(r"Ridge.*calibrated on 75.*trained on 225.*set has 100", opening)
    point, lower, upper = (
        float(each.replace(",", "")) for each in re.findall(r"\d+,\d{3}", opening)
    )
    assert [point - lower, upper - point] == pytest.approx([model.threshold_] * 2, abs=1)
    assert not re.search(r"\de\+", str(report))
    with pytest.raises(TypeError, match="title must be text"):
        model.report(title=3)


@pytest.mark.parametrize(
    ("params", "said"),
    [
        ({"dependence": AR1(0.3, horizon=2)}, "the one row 2 steps after"),
        ({"dependence": Clustered(0.3, 5)}, "correlation of 0.3 within a group"),
        ({"dependence": Clustered(sizes=5, max_size=5)}, "No group has more than 5 rows"),
        ({"dependence": Mixing(), "shift": ScaleShift(1.3)}, "1.3 times as large"),
        ({"shift": Contamination(0.02, 0.5)}, "leaves coverage at 50%"),
        ({"shift": WassersteinBall(0.001)}, "by 0.1 percentage points"),
    ],
)
def test_assumptions_are_in_words_and_jargon_is_folded(params, said, rng):
    report = calibrated(rng.normal(size=300), **params).report()
    assert said in unfolded(report)
    assert not re.search(r"Wasserstein|W1|Markov|__|extbook|[A-Z]\w+\(", unfolded(report))
    assert "Wasserstein distance" in words(report)


def test_a_covariate_shift_says_what_it_cannot_check(rng):
    shift = CovariateShift(weights=rng.uniform(1, 2, 300))
    report = calibrated(rng.normal(size=300), shift=shift).report()
    assert "y given X" in report.verdict
    assert "y given X must stay the same" in words(report).partition("cannot be checked")[2]


def test_ten_categories_state_the_chance_that_some_fall_short(rng):
    X, y = (np.arange(2000) % 10)[:, None], rng.normal(size=2000)
    each = stats.beta.cdf(0.9, 186, 15)
    verdict = calibrated(y, X=X, categories=0, guarantee="pac").report().verdict
    assert "taken alone, unless the calibration set was unlucky" in verdict
    assert f"such bad luck is up to {each:.1%}" in verdict
    assert (
        f"one of the 10 categories has too little coverage is {1 - (1 - each) ** 10:.1%}"
        in verdict
    )
    model = calibrated(y, X=X, categories=0, guarantee="pac", simultaneous=True)
    assert (
        float(re.search(r"too little coverage is ([\d.]+)%", model.report().verdict)[1])
        <= 10
    )
    shared = calibrated(y, np.arange(2000) // 20, X, categories=0, guarantee="pac")
    assert (
        "too little coverage is up to" in shared.report().verdict
    )  # they are not independent


def test_a_rejection_names_the_category_with_its_own_coverage(rng):
    X = (np.arange(2500) % 25)[:, None]
    model = calibrated(rng.normal(size=2500), X=X, categories=0)
    y = rng.normal(size=2500) * np.where(X[:, 0] == 23, 5, 1)
    report = model.report(X, y)
    coverage = np.mean(abs(y[23::25]) <= model.threshold_[23])
    assert "Where the category is 23, coverage" in report.verdict
    assert f"{coverage:.1%} seen" in report.verdict
    assert "shows the 20 weakest of 25 categories" in words(report)


def more_rows(model):
    return words(model.report()).partition("more rows help? ")[2].partition("What is")[0]


def test_advice_on_more_rows_is_about_the_intervals_in_use(rng):
    y, shift = rng.normal(size=2000), ScaleShift(1.3)
    assert "Do not count on it" in more_rows(
        calibrated(y, guarantee="nominal", shift=shift)
    )
    assert "needs no more" in more_rows(calibrated(y[:100], guarantee="pac", shift=shift))
    assert "no more likely than that" in more_rows(calibrated(y, shift=shift))
    assert "With 380 rows" in more_rows(calibrated(y[:100]))
    assert "enough" not in words(calibrated(y, shift=shift).report())


def test_a_bound_is_not_passed_off_as_the_chance(rng):
    text = words(calibrated(rng.normal(size=300), shift=WassersteinBall(0.001)).report())
    assert re.search(r"probability of coverage under 90% is at most \S+", text)
    assert "19 sets in 20" in text


def test_a_few_test_rows_are_not_said_to_confirm(rng):
    model = calibrated(rng.normal(size=300), guarantee="pac")
    assert "only a large fault" in model.report(rows(8), np.zeros(8)).verdict
    assert "consistent" in model.report(rows(800), np.zeros(800)).verdict


def test_test_rows_from_the_known_groups_are_told_what_to_use(rng):
    X, groups = rng.normal(size=(1500, 1)), np.arange(1500) % 150
    y = clusters(rng, 0.3, [10] * 150).reshape(150, 10).T.ravel()
    model = BetaConformalRegressor().fit(X, y, groups)
    assert "new groups" not in model.report(X, y, groups + 150).verdict
    report = model.report(X, y, groups)
    assert "the guarantee is for new groups" in report.verdict
    exec(
        report.to_frame("checks").loc["same groups", "code"],
        {"model": model, "X": X, "y": y},
    )
    assert model.calibration_.effective_size == model.calibration_.n


def test_too_few_groups_get_other_ways_out(rng):
    model = BetaConformalRegressor(LinearRegression(), guarantee="pac")
    with pytest.warns(InsufficientCalibrationWarning):
        model.fit(
            rng.normal(size=(560, 1)), clusters(rng, 0.9, [20] * 28), np.arange(560) // 20
        )
    text = words(model.report())
    assert "Calibration used 7 groups, of 28 in all" in text
    assert "leave the groups out" in text
    assert "really get" not in text


def test_periods_are_called_periods(rng):
    days = pd.date_range("2024-01-01", periods=200).repeat(5)
    model = calibrated(rng.normal(size=1000), days, dependence=Mixing())
    text = words(
        model.report(rows(1000), rng.normal(size=1000), days + pd.Timedelta(days=200))
    )
    assert "1,000 calibration rows in 200 periods" in text
    assert not re.search(r"\d groups|new groups", text)


@pytest.mark.parametrize("multioutput", ["joint", "separate"])
def test_several_outputs(multioutput, rng):
    X = rng.uniform(size=(3000, 2))
    noise = rng.normal(size=(3000, 2)) * [1, 1000]
    noise[X[:, 1] > 0.85, 1] *= 3
    y = pd.DataFrame(noise, columns=["weeks", "euros"])
    model = BetaConformalRegressor(multioutput=multioutput).fit(X[:2000], y[:2000])
    report = model.report(X[2000:], y[2000:], by=0)
    lower, upper = np.moveaxis(model.predict_interval(X[2000:])[1], -1, 0)
    inside = (lower <= noise[2000:]) & (noise[2000:] <= upper)
    assert re.search("prediction for weeks.*prediction for euros", words(report))
    label = report.to_frame("segments")["label"][0]
    if multioutput == "joint":
        assert report.observed_coverage == inside.all(axis=1).mean()
        assert "2 true values all fall inside" in words(report)
        assert f"{number(float((upper - lower)[0, 1]))} for euros" in words(report)
    else:
        seen = report.to_frame("categories")["observed"]
        assert seen.to_dict() == dict(zip(y, inside.mean(axis=0), strict=True))
        assert "Each output" in words(report)
        assert label.endswith(", for euros")


def test_many_categories_raise_no_false_finding_by_their_number(rng):
    X = (np.arange(60_000) % 1000)[:, None]
    assert (
        calibrated(rng.normal(size=60_000), X=X, categories=0)
        .report()
        .to_frame("checks")
        .empty
    )


def test_low_coverage_against_an_assumed_level_is_not_called_a_change(rng):
    report = calibrated(rng.normal(size=300)).report(rows(300), 2 * rng.normal(size=300))
    stored = json.loads(report.to_json())
    stored["checks"] = [make_check("assumed level", "", "audit(...)", serious=False)]
    text = words(CoverageReport.from_json(json.dumps(stored)))
    assert "under the 90% that was assumed" in text
    assert not re.search("Recalibrate|A real change,", text)


def test_a_text_report_has_no_picture_and_no_column_of_dashes(rng):
    X, y = rng.normal(size=(600, 1)), rng.normal(size=600)
    text = words(calibrated(y, X=X, conformity_score="auto").report(X, y))
    assert "picture" not in text
    assert "Minimum coverage W1 distance" in text
    assert "Errors may grow by" in words(calibrated(y).report())
