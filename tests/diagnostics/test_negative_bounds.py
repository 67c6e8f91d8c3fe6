"""A negative example bound, for a target that is never negative, calls for y_range."""

import numpy as np
import pytest
from report_reading import words

from skbeta import BetaConformalRegressor, Drifting, Precomputed


@pytest.mark.parametrize(
    "params", [{}, {"tails": "equal"}, {"dependence": Drifting()}], ids=str
)
def test_y_range_is_advised_only_if_no_calibration_value_is_negative(params, rng):
    X = rng.uniform(0.1, 2, 600)
    y = np.append(rng.exponential(2, 599), 0.0)
    model = BetaConformalRegressor(Precomputed(), **params).conformalize(X, y)
    report = model.report()
    assert "y_range=(0, None)" in words(report).partition("Verdict")[0]
    code = report.to_frame("checks").loc["negative bounds", "code"]
    exec(code, {"model": model, "X": X, "y": y})
    assert model.predict_interval(X)[1].min() == 0
    assert "y_range=(0" not in words(model.report())

    y[-1] = -0.01
    model = BetaConformalRegressor(Precomputed(), **params).conformalize(X, y)
    assert "y_range" not in words(model.report())
    assert "y_range" not in words(model.report(X[:-1], y[:-1]))
