"""cv: every row trains and calibrates."""

import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import LogRatio, assert_at_most
from scipy import stats
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import BayesianRidge, QuantileRegressor, Ridge
from sklearn.model_selection import (
    BaseCrossValidator,
    GridSearchCV,
    GroupKFold,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_predict,
    cross_validate,
)

import skbeta as sk
from skbeta import BetaConformalQuantileRegressor, BetaConformalRegressor


class Recorder(RegressorMixin, BaseEstimator):
    """Column 0 numbers the rows. It predicts an offset, and notes the rows it meets."""

    def fit(self, X, y, offset=None):
        self.trained_, self.asked_ = X[:, 0].astype(int), []
        return self

    def predict(self, X, offset=None):
        self.asked_.append(X[:, 0].astype(int))
        return np.zeros(len(X)) if offset is None else offset


def numbered(rng, n):
    return np.arange(float(n))[:, None], rng.normal(size=n)


def test_scores_and_predictions_are_those_of_scikit_learns_folds(data):
    (X, y), folds = data, KFold(4, shuffle=True, random_state=0)
    model = BetaConformalRegressor(Ridge(), cv=folds).fit(X, y)
    scores = np.abs(y - cross_val_predict(Ridge(), X, y, cv=folds))
    np.testing.assert_allclose(model.conformity_scores_, scores)
    assert model.threshold_ == pytest.approx(np.sort(scores)[360])
    fitted = cross_validate(Ridge(), X, y, cv=folds, return_estimator=True)["estimator"]
    mean = np.mean([each.predict(X) for each in fitted], axis=0)
    np.testing.assert_allclose(model.predict(X), mean)
    np.testing.assert_allclose(model.predict_interval(X)[1].mean(axis=1), mean)
    assert (model.n_features_in_, model.coverage_law_.kind) == (3, "estimated")


@pytest.mark.long
def test_pac_keeps_its_risk(rng):
    short = []
    for _ in range(150):
        X = rng.normal(size=(100, 5))
        model = BetaConformalRegressor(Ridge(), cv=5, guarantee="pac", random_state=0)
        model.fit(X, X.sum(axis=1) + rng.normal(size=100))
        centre, *units = model.predict(np.vstack([np.zeros(5), np.eye(5)]))
        error = stats.norm(centre, np.sqrt(1 + np.sum((np.array(units) - centre - 1) ** 2)))
        short.append(error.cdf(model.threshold_) - error.cdf(-model.threshold_) < 0.9)
    assert_at_most(short, 0.1)


@settings(max_examples=15)
@given(st.integers(2, 6), st.integers(0, 99))
def test_folds_keep_clusters_whole_and_score_each_row_once(folds, seed):
    rng = np.random.default_rng(seed)
    (X, y), groups = numbered(rng, 120), rng.integers(15, size=120)
    model = BetaConformalRegressor(Recorder(), cv=folds, dependence=sk.IID())
    models = model.set_params(random_state=seed).fit(X, y, groups).estimator_.estimators_
    assert sorted(np.concatenate([each.asked_[0] for each in models])) == list(range(120))
    for each in models:
        assert not set(groups[each.trained_]) & set(groups[each.asked_[0]])


@pytest.mark.parametrize("delay", [1, 4])
def test_in_time_folds_go_forward_and_the_latest_rows_train(delay, rng, monkeypatch):
    (X, y), day, models = numbered(rng, 360), rng.permutation(360) // 3, []
    fit = Recorder.fit
    monkeypatch.setattr(Recorder, "fit", lambda *args: models.append(args[0]) or fit(*args))
    model = BetaConformalRegressor(Recorder(), cv=5, dependence=sk.Drifting(20, delay))
    model.fit(X, y, groups=day)
    assert model.estimator_ is models[-1]
    assert (model.estimator_.trained_.size, model.calibration_.n) == (360, 300)
    for each in models[:-1]:
        assert day[each.asked_[0]].min() - day[each.trained_].max() == delay


@pytest.mark.parametrize(
    ("cv", "dependence", "message"),
    [
        (ShuffleSplit(5, random_state=0), None, "more than once"),
        ([(np.arange(300), np.arange(200, 400))], None, "trained on them"),
        (iter([]), None, "no folds"),
        (KFold(3, shuffle=True, random_state=0), sk.Clustered(), "some rows of a group"),
        (KFold(4), sk.Mixing(), "later than those it scores"),
        (101, sk.Clustered(), "at least 101 groups"),
        (1, None, "at least 2"),
    ],
)
def test_folds_that_would_mislead_are_refused(cv, dependence, message, data):
    groups = np.arange(400) // 4 if dependence else None
    with pytest.raises(ValueError, match=message):
        BetaConformalRegressor(cv=cv, dependence=dependence).fit(*data, groups)


def test_listed_folds_are_put_in_time_order(data):
    """A learned score goes by that order, and must not learn from later folds."""
    splits = list(TimeSeriesSplit(3).split(data[0]))
    model = BetaConformalRegressor(
        dependence=sk.Mixing(0.09), conformity_score=sk.ResidualNormalizedScore(Ridge())
    )
    forward, backward = (
        model.set_params(cv=cv).fit(*data).conformity_scores_
        for cv in (splits, splits[::-1])
    )
    np.testing.assert_array_equal(forward, backward)


def test_a_splitter_that_cuts_through_a_period_warns(data):
    model = BetaConformalRegressor(cv=TimeSeriesSplit(4), dependence=sk.Mixing(0.09))
    assert model.fit(*data).calibration_.n == 320
    with pytest.warns(sk.AssumptionWarning, match="cuts through a period"):
        model.fit(*data, groups=np.arange(400) // 3)


def test_cv_and_training_alone_contradict_each_other(data):
    with pytest.raises(ValueError, match="Leave one of them out"):
        BetaConformalRegressor(cv=3, calibration_size=0).fit(*data)


@pytest.mark.parametrize(
    "params",
    [
        {"dependence": sk.Clustered(max_size=4), "cv": GroupKFold(3)},
        {"dependence": sk.AR1(0.1), "shift": sk.ScaleShift(1.1)},
        {"shift": sk.CovariateShift(weights=np.linspace(1, 2, 400)), "tails": "equal"},
        {"shift": sk.WassersteinBall(0.001), "conformity_score": "log"},
        {"conformity_score": "std", "categories": 3},
        {"conformity_score": LogRatio(), "tails": "upper"},
        {"conformity_score": "residual_normalized", "y_range": (0, None)},
        {"estimator": QuantileRegressor(alpha=0)},
    ],
    ids=lambda params: ", ".join(params),
)
def test_it_goes_with_other_options_and_is_stored(params, data):
    X, y = np.c_[data[0], np.arange(400) % 2], data[1]
    groups = np.arange(400) // 4 if "cv" in params else None
    kind = (
        BetaConformalQuantileRegressor if "estimator" in params else BetaConformalRegressor
    )
    model = kind(**{"estimator": BayesianRidge(), "cv": 3, "random_state": 0} | params)
    point, intervals = model.fit(X, y, groups).predict_interval(X)
    np.testing.assert_allclose(point, model.predict(X))
    assert 0.87 < sk.coverage_score(y, intervals) < 0.98
    assert set(model.report().to_frame()["kind"][1:]) == {"estimated"}
    stored = skops.io.dumps(model)
    types = skops.io.get_untrusted_types(data=stored)
    assert not [name for name in types if name.startswith("skbeta.") and "._" in name]
    for again in (skops.io.loads(stored, trusted=types), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(again.predict_interval(X)[1], intervals)
        assert again.update(X, y, groups).monitor_.n == 400


@pytest.mark.parametrize("multioutput", ["joint", "separate"])
def test_every_row_calibrates_several_outputs(multioutput, data):
    X, y = pd.DataFrame(data[0]), pd.DataFrame({"a": data[1], "b": 100 * data[1][::-1]})
    model = BetaConformalRegressor(cv=3, multioutput=multioutput).fit(X, y)
    assert {each.n for each in np.ravel(model.calibration_)} == {400}
    assert model.predict_interval(X)[1].shape == (400, 2, 2)


@pytest.mark.parametrize("routing", [False, True])
def test_offsets_go_with_their_rows(routing, rng):
    (X, y), offset = numbered(rng, 200), 100 * rng.normal(size=200)
    with config_context(enable_metadata_routing=routing):
        inner = Recorder()
        if routing:
            inner.set_fit_request(offset=True).set_predict_request(offset=True)
        model = BetaConformalRegressor(inner, cv=4).fit(X, y + offset, offset=offset)
        np.testing.assert_allclose(model.conformity_scores_, np.abs(y))
        np.testing.assert_allclose(model.predict_interval(X, offset=offset)[0], offset)


def test_a_trained_model_keeps_all_rows_beside_a_learned_score(data):
    X, y = data
    frozen = FrozenEstimator(Ridge().fit(X, y))
    model = BetaConformalRegressor(frozen, conformity_score="residual_normalized")
    assert model.fit(X, y).calibration_.n == 200
    for method in (model.set_params(cv=4).fit, model.conformalize):
        assert (method(X, y).calibration_.n, model.coverage_law_.kind) == (400, "estimated")
        np.testing.assert_array_equal(model.predict(X), frozen.predict(X))


def test_new_rows_calibrate_the_mean_of_the_folds_exactly(data):
    X, y = data
    model = (
        BetaConformalRegressor(cv=3).fit(X[:200], y[:200]).conformalize(X[200:], y[200:])
    )
    assert model.coverage_law_.kind == "exact"
    np.testing.assert_allclose(model.conformity_scores_, abs(y - model.predict(X))[200:])


def test_jobs_give_the_serial_results(data):
    import joblib
    from distributed import Client

    search = GridSearchCV(Ridge(), {"alpha": [0.1, 10]}, cv=2)
    model = BetaConformalRegressor(search, cv=3, random_state=0)
    serial = model.fit(*data).predict_interval(data[0])[1]
    with Client(processes=False, dashboard_address=None), joblib.parallel_config("dask"):
        model.set_params(n_jobs=2).fit(*data)
    np.testing.assert_array_equal(model.predict_interval(data[0])[1], serial)


def test_folds_that_go_forward_give_the_model_of_all_rows_and_name_dependence(rng):
    X = np.arange(300.0)[:, None]
    y = X[:, 0] ** 2 / 300 + rng.normal(size=300)
    with pytest.warns(sk.AssumptionWarning, match=r"go forward.*dependence=Mixing\(\)"):
        model = BetaConformalRegressor(Ridge(), cv=TimeSeriesSplit(3)).fit(X, y)
    np.testing.assert_allclose(model.predict(X), Ridge().fit(X, y).predict(X))
    assert len(model.set_params(cv=KFold(2)).fit(X, y).estimator_.estimators_) == 2


@pytest.mark.parametrize("base", [object, BaseCrossValidator])
def test_a_splitter_of_ones_own_gets_the_labels_of_the_groups(rng, base):
    class ByYear(base):
        def get_n_splits(self, X=None, y=None, groups=None):
            return 3

        def split(self, X, y=None, groups=None):
            for year in (2021, 2022, 2023):
                yield (
                    np.flatnonzero(groups // 100 != year),
                    np.flatnonzero(groups // 100 == year),
                )

    months = np.repeat(
        [100 * year + m for year in (2023, 2021, 2022) for m in range(1, 13)], 5
    )
    X, y = rng.normal(size=(180, 1)), rng.normal(size=180)
    model = BetaConformalRegressor(Ridge(), cv=ByYear()).fit(X, y, groups=months)
    expected = np.abs(y - cross_val_predict(Ridge(), X, y, groups=months, cv=ByYear()))
    np.testing.assert_allclose(model.conformity_scores_, expected)


@pytest.mark.parametrize("method", ["fit", "conformalize"])
def test_folds_that_train_nothing_leave_the_law_exact(rng, method):
    model = BetaConformalRegressor(sk.Precomputed(), cv=5)
    assert (
        getattr(model, method)(np.zeros(300), rng.normal(size=300)).coverage_law_.kind
        == "exact"
    )


def test_folds_that_slide_leave_the_old_rows_out_of_the_model_in_use(rng):
    X = rng.normal(size=(1000, 1))
    y = X[:, 0] + rng.normal(size=1000) + 20 * (np.arange(1000) < 200)
    cv = TimeSeriesSplit(4, max_train_size=150, test_size=150)
    model = BetaConformalRegressor(Ridge(), cv=cv, dependence=sk.Mixing()).fit(X, y)
    np.testing.assert_allclose(model.predict(X), Ridge().fit(X[700:], y[700:]).predict(X))
