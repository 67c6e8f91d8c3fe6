"""A model that writes to X gives the intervals of one that does not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import QuantileRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbeta import BetaConformalQuantileRegressor, BetaConformalRegressor


def scaled(copy, last=None):
    return make_pipeline(StandardScaler(copy=copy), last or Ridge())


def wrapped(inner, **params):
    return BetaConformalRegressor(inner, random_state=0, **params)


class Doubling(Ridge):
    def fit(self, X, y):
        return super().fit(self.doubled(X), y)

    def predict(self, X):
        return super().predict(self.doubled(X))

    def doubled(self, X):
        X = X.copy() if self.tol else X  # this parameter stands in for copy
        X *= 2
        return X


MODELS = {
    "own class": lambda copy: wrapped(Doubling(tol=1e-4 * copy), cv=3),
    "writes to y": lambda copy: wrapped(
        TransformedTargetRegressor(Ridge(), transformer=StandardScaler(copy=copy)),
        conformity_score="auto",
    ),
    "folds": lambda copy: wrapped(scaled(copy), cv=3),
    "search": lambda copy: wrapped(GridSearchCV(scaled(copy), {"ridge__alpha": [1]}), cv=2),
    "auto": lambda copy: wrapped(scaled(copy), conformity_score="auto"),
    "copy_X": lambda copy: wrapped(Ridge(copy_X=copy), conformity_score="auto"),
    "learned scale": lambda copy: wrapped(
        scaled(copy), conformity_score="residual_normalized"
    ),
    "categories": lambda copy: wrapped(
        scaled(copy), categories=lambda X, _: np.asarray(X)[:, 1] > 50
    ),
    "quantiles": lambda copy: BetaConformalQuantileRegressor(
        scaled(copy, QuantileRegressor(alpha=0)), random_state=0
    ),
}


@pytest.mark.parametrize("container", [np.array, pd.DataFrame])
@pytest.mark.parametrize("name", MODELS)
def test_a_step_that_works_in_place_changes_no_interval(rng, name, container):
    X = rng.normal(50, 10, size=(300, 2))
    y = X[:, 0] + X[:, 1] / 50 * rng.normal(size=300)
    found = []
    for copy in (True, False):
        given = container(X.copy())
        found.append(MODELS[name](copy).fit(given, y).predict_interval(given)[1])
        assert_array_equal(given, X)
    assert_allclose(*found)
