"""A report names the conformity score, and what any search inside the model chose."""

import numpy as np
from report_reading import words
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbeta import BetaConformalRegressor


def test_the_score_and_the_tuned_values_are_named(data):
    search = GridSearchCV(Ridge(), {"alpha": [0.5, 1e6]}, cv=2)
    model = BetaConformalRegressor(make_pipeline(StandardScaler(), search)).fit(*data)
    text = words(model.report())
    assert 'The conformity score is "absolute".' in text
    assert "GridSearchCV chose alpha=0.5." in text
    assert " chose " not in words(BetaConformalRegressor().fit(*data).report())


def test_searches_that_disagree_are_counted(data):
    search = GridSearchCV(Ridge(), {"alpha": [0.5, 1e6]}, cv=2)
    model = BetaConformalRegressor(search, cv=3).fit(*data)
    assert "alpha=0.5 (in all 3 searches)" in words(model.report())
    model.estimator_.estimators_[0].best_params_ = {"alpha": np.float64(2)}
    assert "alpha=0.5 (in 2 of 3 searches) or 2.0 (in 1)" in words(model.report())
