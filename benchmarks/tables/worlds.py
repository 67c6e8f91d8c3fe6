"""Every way of getting an interval, on every ordinary kind of data.

Each way in `WAYS` runs on each world in `WORLDS`, beside one pooled width. A new way of
getting an interval joins `WAYS`, and a kind of data that once gave a fault joins `WORLDS`.
tests/test_worlds.py runs one small draw of each pair. This runs more and larger ones, in
about five minutes on one core, and writes results/tables_worlds.csv.

    python -m benchmarks.tables.worlds
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.ensemble import GradientBoostingRegressor

from benchmarks.populations import generator
from benchmarks.reporting import save, show
from skbeta import (
    BetaConformalQuantileRegressor,
    BetaConformalRegressor,
    Drifting,
    ForecastIntervals,
    Precomputed,
    coverage_score,
    interval_score,
)

LEVEL = 0.9
#: The number of rows that `ForecastIntervals` sees at each cutoff, one for each series.
SERIES = 10


def _one_absurd_value(x, rng):
    y = x + rng.normal(size=x.size)
    y[rng.integers(x.size // 2)] = 1e6  # among the rows that are fitted on
    return y, x


def _counts(rate, rng):
    return rng.poisson(rate).astype(float), rate


def _mostly_zeros(x, rng):
    chance = 1 / (1 + np.exp(2.5 - x))
    return (rng.uniform(size=x.size) < chance) * rng.gamma(2, 50, x.size), 100 * chance


#: name: from a standard normal x, the true values and a model's predictions
WORLDS = {
    "even": lambda x, rng: (10 + x + rng.normal(size=x.size), 10 + x),
    "skewed": lambda x, rng: (rng.lognormal(x / 2, 0.7), np.exp(x / 2 + 0.25)),
    "heavy-tailed": lambda x, rng: (x + rng.standard_t(2.5, x.size), x),
    "counts": lambda x, rng: _counts(np.exp(1 + x / 2), rng),
    "rare events": lambda x, rng: _counts(0.03 * np.exp(x / 2), rng),
    "mostly zeros": _mostly_zeros,
    "a ceiling": lambda x, rng: (
        np.minimum(9 + x + rng.normal(size=x.size), 10),
        np.minimum(8.8 + x, 10),
    ),
    "rounded values": lambda x, rng: (
        np.round(20 + 2 * x + rng.normal(size=x.size)) / 2,
        10 + x,
    ),
    "a biased model": lambda x, rng: (10 + x + rng.normal(size=x.size), 13 + x),
    "predictions near zero": lambda x, rng: (np.abs(x + rng.normal(size=x.size)), x**4 / 3),
    "one absurd value": _one_absurd_value,
}


def _regressor(**params):
    return BetaConformalRegressor(Precomputed(0), random_state=0, **params)


def _intervals(**params):
    return lambda X, y, X_new, _: _regressor(**params).fit(X, y).predict_interval(X_new)[1]


def _replayed(**params):
    model = _regressor(dependence=Drifting(), **params)
    return lambda X, y, *new: model.fit(X, y).replay(*new)[1]


def _of_distribution(**params):
    def way(X, y, X_new, _):
        distribution = _regressor(**params).fit(X, y).predict_distribution(X_new)
        return np.column_stack(distribution.interval(LEVEL))

    return way


def _quantile_regression(X, y, X_new, _):
    learner = GradientBoostingRegressor(
        n_estimators=20, learning_rate=0.2, max_depth=2, min_samples_leaf=40, random_state=0
    )
    model = BetaConformalQuantileRegressor(learner, random_state=0)
    return model.fit(X, y).predict_interval(X_new)[1]


def _forecast_table(times=None, *, as_distribution=False):
    """Deal the rows out to some series that are forecast one step ahead, at these times."""

    def way(X, y, X_new, _):
        cutoffs, ids = np.divmod(np.arange(len(X) + len(X_new)), SERIES)
        grid = np.arange(cutoffs[-1] + 2) if times is None else times(cutoffs[-1] + 2)
        rows = pd.DataFrame(
            {"unique_id": ids, "cutoff": grid[cutoffs], "ds": grid[cutoffs + 1]}
        ).assign(f=np.append(X[:, 0], X_new[:, 0]))
        model = ForecastIntervals("f", LEVEL).fit(rows[: len(X)].assign(y=y))
        if as_distribution:
            return np.column_stack(
                model.predict_distribution(rows[len(X) :]).interval(LEVEL)
            )
        return model.predict(rows[len(X) :])[["f-lo-90", "f-hi-90"]].to_numpy()

    return way


def _trading_days(count):
    """Return closing times, whose first holiday comes after the history has ended."""
    days = pd.bdate_range("2024-01-01 16:00", periods=count + 1, normalize=False)
    return days.delete(3 * count // 4).tz_localize("America/New_York")


def _local_hours(count):
    """Return hours without a time zone, across the night when the clocks go forward."""
    hours = pd.date_range(end="2024-04-02", periods=count, freq="h", tz="Europe/Paris")
    return hours.tz_localize(None)


def _week_keys(count):
    return (
        pd.date_range("2018-01-01", periods=count, freq="7D").strftime("%G%V").astype(int)
    )


#: name: from rows to fit on, new rows and their true values, to intervals of shape (m, 2).
#: Column 0 of X is the prediction.
WAYS = {
    "pooled": _intervals(),
    "equal tails": _intervals(tails="equal"),
    "categories": _intervals(categories=lambda X, point: X[:, 1] > 0),
    "gamma": _intervals(conformity_score="gamma"),
    "log": _intervals(conformity_score="log"),
    "residual_normalized": _intervals(conformity_score="residual_normalized"),
    "auto": _intervals(conformity_score="auto"),
    "auto, cv=3": _intervals(conformity_score="auto", cv=3),
    "quantile regression": _quantile_regression,
    "distribution": _of_distribution(),
    "distribution, auto": _of_distribution(conformity_score="auto"),
    "Drifting": _replayed(),
    "Drifting, auto": _replayed(conformity_score="auto"),
    "table of forecasts": _forecast_table(),
    "table of forecasts, trading days": _forecast_table(_trading_days),
    "table of forecasts, a clock change": _forecast_table(_local_hours),
    "table of forecasts, week keys": _forecast_table(_week_keys),
    "table of forecasts, distribution": _forecast_table(as_distribution=True),
}


def applies(way, y, point):
    """Say whether the way takes such data; the others raise an error that says why not."""
    return {"gamma": point.min() > 0, "log": min(point.min(), y.min()) > 0}.get(way, True)


def judge(world, way, repeat=0, rows=1000):
    """Return the figures of one way on one draw of a world; None if it does not apply.

    `winkler` is over that of one pooled width. `reach` is how far the furthest bound lies
    outside the range of the new true values and the pooled bounds, in units of that range.
    `warned` says that the fit itself pointed to the pooled width as the better one.
    """
    rng = generator((world, repeat))
    x = rng.normal(size=2 * rows)
    y, point = WORLDS[world](x, rng)
    if not applies(way, y, point):
        return None
    (X, X_new), (y, y_new) = np.split(np.column_stack([point, x]), 2), np.split(y, 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        intervals, pooled = (WAYS[each](X, y, X_new, y_new) for each in (way, "pooled"))
    own, plain = (
        interval_score(y_new, each, confidence_level=LEVEL) for each in (intervals, pooled)
    )
    low, high = min(y_new.min(), pooled.min()), max(y_new.max(), pooled.max())
    return {
        "warned": any("one width for all rows" in str(each.message) for each in caught),
        "coverage": coverage_score(y_new, intervals),
        "winkler": own / plain,
        "reach": max(low - intervals.min(), intervals.max() - high, 0) / (high - low),
    }


def main(repeats=8, rows=2000):
    draws = pd.DataFrame(
        {"way": way, "world": world} | found
        for way in WAYS
        for world in WORLDS
        for repeat in range(repeats)
        if (found := judge(world, way, repeat, rows))
    )
    worst = {"warned": "mean", "coverage": "mean", "winkler": "mean", "reach": "max"}
    table = draws.groupby(["way", "world"], sort=False).agg(worst).reset_index()
    save("tables_worlds", table)
    summary = (
        table[table["warned"] < 1]
        .groupby("way", sort=False)
        .agg({"coverage": "min", "winkler": ["mean", "max"], "reach": "max"})
    )
    header = ["way", "lowest coverage", "Winkler", "worst Winkler", "worst reach"]
    show(header, summary.itertuples(), digits=3)


if __name__ == "__main__":
    main()
