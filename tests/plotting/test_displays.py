"""What the displays draw."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from oracles import Constant, rows
from scipy import integrate, stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skbeta
from skbeta import BetaConformalRegressor, ScaleShift


@pytest.fixture
def model(data):
    last = BetaConformalRegressor(guarantee="pac", shift=ScaleShift(1.2), random_state=0)
    return make_pipeline(StandardScaler(), last).fit(*data)


def lines(display):
    display.figure_.canvas.draw()
    return {line.get_label(): np.array(line.get_data()) for line in display.ax_.lines}


def test_laws_and_their_shaded_tail(model):
    ax = plt.subplots()[1]
    display = skbeta.CoverageLawDisplay.from_estimator(model, ax=ax)
    t, density = lines(display)["Beta reference"]
    assert display.ax_ is ax
    np.testing.assert_allclose(density[:-1], stats.beta.pdf(t, 91, 10)[:-1])
    x, y = ax.collections[-1].get_paths()[0].vertices.T
    assert abs(integrate.trapezoid(y, x)) == pytest.approx(
        model[-1].coverage_law_.cdf(0.9), abs=0.002
    )


def test_the_area_between_the_cdfs_is_the_radius(model):
    display = skbeta.WassersteinDisplay.from_estimator(model)
    (t, reference), (_, textbook) = lines(display).values()
    assert integrate.trapezoid(textbook - reference, t) == pytest.approx(
        display.radius, rel=0.01
    )


def test_a_drawn_display_can_be_pickled(model):
    display = skbeta.CoverageLawDisplay.from_estimator(model)
    assert lines(pickle.loads(pickle.dumps(display))).keys() == lines(display).keys()


def test_risk_against_size(model):
    n, risk = lines(skbeta.RiskCurveDisplay.from_estimator(model, tolerance=0.05))[
        "Beta reference"
    ]
    np.testing.assert_allclose(risk, stats.binom.sf(-(-(n + 1) * 9 // 10) - 1, n, 0.85))


def test_sensitivity_is_that_of_the_report(model):
    vary = {"shift__ratio": [1, 1.2, 1.6]}
    _, risks = lines(skbeta.SensitivityDisplay.from_estimator(model, vary))[
        "Probability of too little coverage"
    ]
    assert (
        risks.tolist()
        == model[-1].report(vary=vary).to_frame("sensitivity")["risk"].tolist()
    )
    assert (
        risks[0] < risks[1] == model[-1].coverage_law_.cdf(np.nextafter(0.9, 0)) < risks[2]
    )


def test_misses_are_marked(model, data):
    missed = round(400 * (1 - skbeta.coverage_scorer(model, *data)))
    drawn = lines(skbeta.IntervalDisplay.from_estimator(model, *data))
    assert drawn[f"Missed ({missed})"].shape == (2, missed)


def test_backtest(model, data):
    display = skbeta.BacktestDisplay.from_estimator(model[-1], *data, n_splits=5)
    assert lines(display)["Observed"][0, 1:].tolist() == sorted(display.result.coverage)


def test_displays_can_be_imported_from_where_they_were_released():
    from skbeta.diagnostics import CoverageLawDisplay

    assert CoverageLawDisplay is skbeta.CoverageLawDisplay
    assert not hasattr(skbeta.diagnostics, "NoSuchDisplay")


@pytest.mark.parametrize("guarantee", ["pac", "nominal"])
def test_the_risk_curve_shows_the_intervals_in_use(guarantee):
    model = BetaConformalRegressor(Constant(), guarantee=guarantee, shift=ScaleShift(1.2))
    model.conformalize(rows(100), stats.halfnorm.ppf(np.arange(1, 101) / 101))
    display = skbeta.RiskCurveDisplay.from_estimator(model, tolerance=0)
    n, risk = lines(display)["Adjusted (in use)"]
    own = model.coverage_law_.cdf(0.9)
    assert [risk[n == 100][0], display.risk] == pytest.approx([own, own])
    assert np.nanmax(risk) <= 0.1 if guarantee == "pac" else risk[-1] > 0.99


def test_a_shift_read_off_the_scores_gives_no_curve_that_would_ignore_it(rng):
    model = BetaConformalRegressor(Constant(), guarantee="nominal", shift=ScaleShift(1.2))
    model.conformalize(rows(1000), rng.uniform(1, 2, 1000))  # far from half-normal
    assert list(skbeta.RiskCurveDisplay.from_estimator(model).risks) == ["reference"]


def test_displays_have_titles_and_the_units_of_the_target(data):
    X, y = data[0], pd.Series(1e6 * data[1], name="$ price $")
    model = BetaConformalRegressor(categories=lambda X, y_pred: X[:, 0] > 0.5).fit(X, y)
    display = skbeta.IntervalDisplay.from_estimator(model, X, y)
    display.figure_.canvas.draw()
    assert display.ax_.get_ylabel() == r"True \$ price \$"
    assert "22,000,000" in [tick.get_text() for tick in display.ax_.get_yticklabels()]
    for name in ("CoverageLaw", "Wasserstein", "RiskCurve", "Sensitivity"):
        drawn = getattr(skbeta, f"{name}Display").from_estimator(model, category=True)
        assert drawn.ax_.get_title().endswith(": True")
    with pytest.raises(ValueError, match="Unknown category 'a'"):
        skbeta.CoverageLawDisplay.from_estimator(model, category="a")


@pytest.mark.parametrize("multioutput", ["joint", "separate"])
def test_one_of_several_outputs(multioutput, data):
    X, y = data[0], pd.DataFrame({"a": data[1], "b": -data[1]})
    model = BetaConformalRegressor(multioutput=multioutput).fit(X, y)
    for kind in (skbeta.IntervalDisplay, skbeta.ForecastDisplay):
        display = kind.from_estimator(model, X, y[["b", "a"]], output="b")
        np.testing.assert_array_equal(display.intervals, model.predict_interval(X)[1][:, 1])
        np.testing.assert_array_equal(display.y_true, y["b"])
    assert skbeta.CoverageLawDisplay.from_estimator(model, output=1).name == (
        "b" if multioutput == "separate" else None
    )
    with pytest.raises(ValueError, match=r"Unknown output 'c'.*\['a', 'b'\]"):
        skbeta.IntervalDisplay.from_estimator(model, X, y, output="c")


def test_only_the_law_of_a_tracked_threshold_can_be_drawn(rng):
    model = BetaConformalRegressor(Constant(), dependence=skbeta.Drifting())
    model.conformalize(rows(300), rng.normal(size=300))
    drawn = lines(skbeta.CoverageLawDisplay.from_estimator(model))
    assert list(drawn) == ["Adjusted (in use)", "Level 90%"]
    for name in ("Wasserstein", "RiskCurve", "Sensitivity"):
        with pytest.raises(ValueError, match="for a fixed threshold"):
            getattr(skbeta, f"{name}Display").from_estimator(model)


def released(module, name):
    """Return what a pickle finds under this name."""
    return pickle.loads(f"cskbeta.{module}\n{name}\n.".encode())


def test_what_released_pickles_of_drawn_displays_name_is_still_there():
    assert released("diagnostics._plots", "_percent_tick")(0.9, 0) == "90%"
    assert released("diagnostics.rendering._axes", "percent_tick")(0.9, 0) == "90%"
    assert released("diagnostics.rendering._axes", "number_tick")(1000, 0) == "1,000"
    display = object.__new__(released("plotting._fan", "FanDisplay"))
    fan = pd.DataFrame({"f": 1.0, "f-lo-90": 0.0, "f-hi-90": 2.0}, [7, 8])
    vars(display).update(fan=fan, truth=pd.Series([3.0], [7]), model="f", name=None)
    assert lines(display.plot())["Missed"].tolist() == [[7], [3]]
