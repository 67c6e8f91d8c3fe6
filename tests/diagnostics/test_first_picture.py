"""The first picture tells something even with few test rows."""

import json

from skbeta import BetaConformalRegressor


def test_fifty_test_rows_give_several_bars_with_their_counts(data):
    X, y = data
    report = BetaConformalRegressor().fit(X[50:], y[50:]).report(X[:50], y[:50])
    profile = json.loads(report.to_json())["profile"]
    assert profile["rows"] == [10] * 5
    assert profile["prediction"] == sorted(profile["prediction"])
    assert "<img" in report.to_html()
