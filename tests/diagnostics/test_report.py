"""The coverage report: its figures, its checks and its forms."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pytest
from oracles import Constant, ar1, clusters, normal_coverage, rows
from scipy import stats
from sklearn.linear_model import QuantileRegressor

from skbeta import (
    AR1,
    IID,
    BetaConformalQuantileRegressor,
    BetaConformalRegressor,
    Clustered,
    Contamination,
    CovariateShift,
    CoverageReport,
    InsufficientCalibrationWarning,
    Mixing,
    ScaleShift,
    ScoreShift,
    WassersteinBall,
    mean_width,
)
from skbeta._storage._versions import FORMAT_VERSION


def calibrated(y, groups=None, **params):
    return BetaConformalRegressor(Constant(), **params).conformalize(
        rows(len(y)), y, groups
    )


def test_thresholds_side_by_side(rng):
    y = rng.normal(size=200)
    report = calibrated(y, guarantee="pac", shift=ScaleShift(1.2)).report()
    table, scores = report.to_frame(), np.sort(abs(y))
    assert table["rank"].to_dict() == {"reference": 181, "textbook": 181, "adjusted": 186}
    assert table["width"].tolist() == pytest.approx(
        2 * scores[[180, 180, 185]] * [1, 1, 1.2]
    )
    floors, risks = np.array([0.9, 0.88, 0.85]), table[["risk_0", "risk_0.02", "risk_0.05"]]
    unshifted = normal_coverage(1.2 * stats.halfnorm.ppf(floors))
    expected = stats.beta.cdf(
        [floors, unshifted, floors], [[181], [181], [186]], [[20], [20], [15]]
    )
    np.testing.assert_allclose(risks, expected)
    assert report.p_value is None
    assert "you need 380 rows" in " ".join(str(report).split())


def test_p_value_is_beta_binomial_for_independent_rows(rng):
    model, y = calibrated(rng.normal(size=100)), 1.2 * rng.normal(size=300)
    report, covered = model.report(rows(300), y), np.sum(abs(y) <= model.threshold_)
    assert report.observed_coverage == covered / 300
    assert report.p_value == pytest.approx(stats.betabinom.cdf(covered, 300, 91, 10))
    assert "explained by chance" in model.report(rows(300), 3 * y).verdict


def test_p_value_and_expected_range_under_a_shift_against_quadrature(rng):
    model = calibrated(rng.normal(size=100), guarantee="nominal", shift=ScaleShift(1.2))
    y, u = 1.2 * rng.normal(size=300), (np.arange(4000) + 0.5) / 4000
    coverage = normal_coverage(stats.halfnorm.ppf(stats.beta.ppf(u, 91, 10)) / 1.2)
    cdf = stats.binom.cdf(np.arange(301)[:, None], 300, coverage).mean(axis=1)
    seen = json.loads(model.report(rows(300), y).to_json())["observed"]
    # To the three decimals that are shown, and to one row.
    assert seen["p_value"] == pytest.approx(
        cdf[np.sum(abs(y) <= model.threshold_)], abs=5e-4
    )
    found = np.round(300 * np.array([seen["expected_low"], seen["expected_high"]]))
    assert found == pytest.approx(np.searchsorted(cdf, [0.05, 0.95]), abs=1)


def test_shift_tolerance_is_where_the_guarantee_breaks(rng):
    model = calibrated(rng.normal(size=100_000), guarantee="pac")
    row = model.report().to_frame("shift_tolerance").iloc[2]
    at_the_limit = model.report(vary={"shift__radius": [row["radius"]]}).to_frame(
        "sensitivity"
    )
    assert at_the_limit["mean_coverage"][0] == pytest.approx(
        model.coverage_law_.mean() - row["radius"]
    )
    beta = stats.beta(model.calibration_.rank, 100_001 - model.calibration_.rank)
    cost = beta.expect(lambda x: x - 0.85, lb=beta.ppf(1e-12), ub=beta.ppf(0.1))
    assert row["radius"] == pytest.approx(cost, rel=1e-3)
    left = normal_coverage(model.threshold_ / row["scale_ratio"])
    assert left == pytest.approx(
        0.85, abs=4 * (0.85 * 0.15 / 100_000) ** 0.5 + 2 * beta.std()
    )


def test_sensitivity_to_a_parameter_of_the_dependence(rng):
    y = rng.normal(size=200)
    model = calibrated(y, guarantee="pac", dependence=Clustered(0, 10))
    table = model.report(vary={"dependence__correlation": [0, 1]}).to_frame("sensitivity")
    assert table["risk"].tolist() == pytest.approx(stats.beta.cdf(0.9, [186, 19], [15, 2]))
    assert table["width_needed"].tolist() == [2 * np.sort(abs(y))[185], np.inf]
    with pytest.raises(ValueError, match=r"choose one of.*dependence__correlation"):
        model.report(vary={"dependence__colour": [1]})


def test_coverage_by_a_column_has_exact_limits(rng):
    model = calibrated(rng.normal(size=100))
    X, y = (
        pd.DataFrame({"site": ["a", "b", None] * 50}),
        rng.normal(size=150) * ([1, 3, 1] * 50),
    )
    table = model.report(X, y, by="site").to_frame("breakdown").set_index(["by", "label"])
    peer = stats.binomtest(int(np.sum(abs(y[1::3]) <= model.threshold_)), 50)
    found = table.loc[("site", "b"), ["coverage", "low", "high"]].tolist()
    assert found == pytest.approx([peer.statistic, *peer.proportion_ci(0.9)])
    assert table.loc[("site", "(missing)"), "rows"] == 50
    days = pd.Series(pd.date_range("2024-01-01", periods=150))
    assert "2024-01-01 to 2024-01-30" in str(model.report(X, y, by=days))


def test_each_value_of_a_number_with_few_values_labels_its_own_rows(rng):
    rooms = np.repeat([1, 2, 3], [20, 50, 30])
    report = calibrated(rng.normal(size=100)).report(
        rows(100), 9.0 * (rooms == 1), by=rooms
    )
    table = report.to_frame("breakdown").set_index("label").loc[["1", "2", "3"]]
    assert table["rows"].tolist() == [20, 50, 30]
    assert table["coverage"].tolist() == [0, 1, 1]


def test_checks_name_what_was_not_declared_and_the_code_mends_it(rng):
    groups, X = np.arange(2000) % 200, rows(2000)
    shared = clusters(rng, 0.8, [10] * 200).reshape(200, 10).T.ravel()
    for name, y, given in (
        ("serial correlation", ar1(rng, 0.8, 2000), {}),
        ("cluster effect", shared, {"groups": groups, "dependence": IID()}),
        ("stronger dependence", shared, {"groups": groups, "dependence": Clustered(0.1)}),
    ):
        model = calibrated(y, **given)
        report = model.report()
        assert name in report.verdict
        names = {
            "model": model,
            "X": X,
            "y": y,
            "groups": groups,
            "Mixing": Mixing,
            "Clustered": Clustered,
        }
        exec(report.to_frame("checks").loc[name, "code"], names)
        assert (
            name
            not in model.fit(X, y, given.get("groups")).report().to_frame("checks").index
        )
    assert "ties" in calibrated(rng.integers(9, size=99)).report().to_frame("checks").index


def test_the_verdict_on_an_estimated_series_states_its_limit(rng):
    y = rng.normal(size=500)
    assert (
        "longer than the calibration window"
        in calibrated(y, dependence=Mixing()).report().verdict
    )
    assert "window" not in calibrated(y).report().verdict


MODELS = {
    "default": {},
    "low level": {"confidence_level": 0.04},
    "nominal": {"guarantee": "nominal", "shift": ScaleShift(1.5)},
    "horizon": {"dependence": AR1(0.4, 2), "guarantee": "pac"},
    "estimated horizon": {"dependence": AR1(horizon=1)},
    "decoupling": {"dependence": Mixing(0.1, 0.002)},
    "ball": {"shift": WassersteinBall(0.002)},
    "log": {"conformity_score": "log", "tails": "equal"},
    "contamination": {"shift": Contamination(0.02, 0.5)},
    "test sample": {"shift": ScoreShift(np.linspace(0, 2, 300))},
    "test law": {"shift": ScoreShift(stats.expon())},
    "weights": {"shift": CovariateShift(weights=lambda X: 1 + X[:, 0])},
    "upper": {"tails": "upper", "conformity_score": "gamma"},
    "two tails": {"tails": 0.3, "dependence": Mixing()},
    "normalized": {"conformity_score": "residual_normalized"},
    "categories": {
        "categories": lambda X, y_pred: X[:, 0] > 0.5,
        "guarantee": "pac",
        "simultaneous": True,
    },
}


def refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


def assert_all_forms_work(report):
    assert max(map(len, str(report).splitlines())) <= 80
    assert "nan" not in str(report).lower().split()
    assert (
        json.loads(report.to_json(), parse_constant=refuse)["format_version"]
        == FORMAT_VERSION
    )
    again = CoverageReport.from_json(report.to_json())
    assert (str(again), again.to_json()) == (str(report), report.to_json())
    pd.testing.assert_frame_equal(again.to_frame(), report.to_frame())


@pytest.mark.parametrize("name", [*MODELS, "quantile"])
def test_every_kind_of_model_has_a_report(name, data):
    model = BetaConformalQuantileRegressor(QuantileRegressor(alpha=0))
    if name in MODELS:
        model = BetaConformalRegressor(**MODELS[name])
    model.set_params(calibration_size=0).fit(
        data[0][::-1] + 1e-3, data[1][::-1] + 1e-3
    ).conformalize(*data)
    report = model.report(*data, by=1)
    assert_all_forms_work(report)
    if name not in ("upper", "categories"):
        issued = report.to_frame().loc["adjusted"]
        assert issued["width"] == pytest.approx(
            mean_width(model.predict_interval(data[0])[1])
        )
        assert issued["mean_coverage"] == pytest.approx(model.coverage_law_.mean())


def test_infinite_intervals_have_a_report():
    with pytest.warns(InsufficientCalibrationWarning):
        report = calibrated(np.arange(5)).report(rows(3), [1, 2, 3])
    assert_all_forms_work(report)
    assert report.to_frame()["width"].tolist() == [np.inf] * 4
    assert "at least 9 rows" in report.to_html()
    assert '"width": {"float": "inf"}' in report.to_json()  # as stored reports spell it


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


def test_the_page_is_self_contained_and_labels_stay_text(tmp_path, rng):
    label = '<script>"$\\bad{$"</script>\x1b[2J' + "é" * 90
    X, y = pd.DataFrame({"<b>": [label, "plain"] * 50}), rng.normal(size=100)
    model = BetaConformalRegressor(Constant(), categories="<b>").conformalize(X, y)
    report = model.report(X, y, by="<b>")
    text = report.to_html(tmp_path / "report.html")
    page = Page(text)
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == text
    assert label in page.text
    assert not page.tags & {"script", "b", "link"}
    assert {link.partition(";")[0] for link in page.links} == {"data:image/svg+xml"}
    assert "\x1b" not in str(report)
    assert_all_forms_work(report)


def test_without_matplotlib_the_page_says_how_to_get_plots(monkeypatch, rng):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = Page(calibrated(rng.normal(size=50)).report()._repr_html_())
    assert "pip install matplotlib" in page.text
    assert "table" in page.tags
    assert "img" not in page.tags


def test_pages_made_in_threads_leave_the_users_style_alone(rng):
    report = calibrated(rng.normal(size=100)).report()
    with matplotlib.rc_context({"font.size": 20}), ThreadPoolExecutor(3) as pool:
        pages = set(pool.map(CoverageReport.to_html, [report] * 3))
        assert matplotlib.rcParams["font.size"] == 20
        assert matplotlib.rcParams["svg.hashsalt"] is None
    assert len(pages) == 1
