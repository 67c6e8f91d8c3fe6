"""ForecastIntervals with few cutoffs: real panels beside the peers, simulations, and speed.

python -m benchmarks.forecast_tables.few_cutoffs [panels] [quantiles] [simulated] [speed]
"""

import sys
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

from benchmarks.forecast_tables.data import (
    FORECASTERS,
    PANELS,
    RAGGED,
    forecast,
    four_cutoffs,
    long_table,
    values_of,
    winkler,
)
from benchmarks.forecast_tables.peers import PEERS
from benchmarks.populations import generator
from benchmarks.reporting import save
from skbeta import ForecastIntervals, InsufficientCalibrationWarning

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from panels import sales, simulate

TARGETS = {"steps": None, "series totals": ["unique_id"], "region totals": ["region", "ds"]}
CUTOFFS, ORIGINS, FEWEST_SERIES = (3, 5, 20), 12, 20


def summed(table, sum_by, column):
    """Return a column as the rows of a result have it."""
    if sum_by is None:
        return table[column].to_numpy()
    return table.groupby([*sum_by, "cutoff"])[column].sum().to_numpy()


def ours(history, future, level, model="forecast", **params):
    for guarantee in ("marginal", "pac"):
        intervals = ForecastIntervals(model, level, guarantee=guarantee, **params)
        yield guarantee, intervals.fit(history).predict(future).iloc[:, -2:].to_numpy().T


def as_array(table, sum_by, column, series):
    """Return a column by series, cutoff and step, after summing."""
    values = table[column].to_numpy().reshape(series, table["cutoff"].nunique(), -1)
    if sum_by == ["unique_id"]:
        return values.sum(axis=2, keepdims=True)
    if sum_by:
        regions = table["region"].to_numpy().reshape(series, -1)[:, 0]
        return np.array(
            [values[regions == each].sum(axis=0) for each in np.unique(regions)]
        )
    return values


def trial(panel, cutoffs, origin, level):
    """Yield how each method does on each target, at one cutoff after the history."""
    used = np.append(cutoffs, origin)
    whole = np.isfinite(panel.forecasts[:, used] + panel.truths[:, used]).all(axis=(1, 2))
    if (series := np.flatnonzero(whole)).size < FEWEST_SERIES:
        return
    history, future = (
        long_table(panel, series, cutoffs),
        long_table(panel, series, [origin]),
    )
    # A series' mean error is taken over its whole life, which no method can see.
    life = long_table(panel, series, np.arange(0, panel.values.shape[1], 2))
    for table in (history, life):
        table["error"] = table["y"] - table["forecast"]
    for target, sum_by in TARGETS.items():
        errors = as_array(history, sum_by, "error", series.size)
        y, point = (
            as_array(future, sum_by, c, series.size)[:, 0] for c in ("y", "forecast")
        )
        if target == "region totals":
            unit = np.abs(errors).mean(axis=(1, 2))
        else:
            unit = np.nanmean(np.abs(as_array(life, sum_by, "error", series.size)), (1, 2))
        fifth = np.abs(point).mean(axis=1).argsort().argsort() * 5 // len(point)
        found = dict(ours(history, future, level, sum_by=sum_by))
        found |= {name: rule(point, errors, level) for name, rule in PEERS.items()}
        for method, bounds in found.items():
            lower, upper = np.reshape(bounds, (2, *y.shape))
            covered = (lower <= y) & (y <= upper)
            yield {
                "target": target,
                "method": method,
                "coverage": covered.mean(),
                "short": float(covered.mean() < level - 1e-9),
                "winkler": np.mean(winkler(y, lower, upper, level).mean(axis=1) / unit),
                **{f"step {i + 1}": share for i, share in enumerate(covered.mean(axis=0))},
                **{f"fifth {i + 1}": covered[fifth == i].mean() for i in np.unique(fifth)},
            }


def trials(level, counts, forecasters):
    """Yield trials at origins spread over each panel, once the history is all known."""
    for name, forecaster in product(PANELS, forecasters):
        season, steps = PANELS[name]
        panel = forecast(values_of(name), forecaster, season, steps)
        last = panel.values.shape[1] - steps - 1 - FORECASTERS.index(forecaster)
        for count, (layout, stride) in product(
            counts, [("apart", steps), ("overlapping", 1)]
        ):
            back = steps + stride * np.arange(count)[::-1]
            first = max(2 * season + back[0], last - RAGGED.get(name, last))
            about = {"level": level, "panel": name, "cutoffs": count, "layout": layout}
            for origin in np.unique(
                np.linspace(min(first, last), last, ORIGINS).astype(int)
            ):
                for row in trial(panel, origin - back, origin, level):
                    yield about | row


def panels():
    rows = [*trials(0.9, CUTOFFS, FORECASTERS)]
    rows += [row for level in (0.8, 0.95) for row in trials(level, [4], FORECASTERS[1:])]
    keys = ["level", "target", "method", "panel", "cutoffs", "layout"]
    groups = pd.DataFrame(rows).groupby(keys, sort=False)
    save("forecast_tables", groups.mean().assign(draws=groups.size()).reset_index())


def quantiles():
    """Score nine quantiles beside the peers' default rule, on the smooth panels."""
    chances, rows = np.arange(1, 10)[:, None, None] / 10, []
    for name, forecaster in product([*PANELS][:-1], FORECASTERS):
        for history, future, errors, units in four_cutoffs(name, forecaster):
            y, point = (
                future[c].to_numpy().reshape(len(units), -1) for c in ("y", "forecast")
            )
            own = ForecastIntervals("forecast").fit(history).predict_distribution(future)
            both = np.concatenate([errors, -errors], axis=1)
            found = {
                "skbeta": own.ppf(chances[..., 0]).reshape(-1, *y.shape),
                "peer": point + np.quantile(both, chances.ravel(), axis=1),
            }
            rows.append(
                {"panel": name}
                | {
                    method: np.mean((y - q) * (chances - (y < q)) / units[:, None])
                    for method, q in found.items()
                }
            )
    save(
        "forecast_tables_quantiles",
        pd.DataFrame(rows).groupby("panel", sort=False).mean().reset_index(),
    )


def _ar1(rng, size, coefficient):
    noise = rng.normal(size=size + 500) * (1 - coefficient**2) ** 0.5
    return signal.lfilter([1], [1, -coefficient], noise)[-size:]


def shared_swing(rng, cutoffs):
    """All series follow one slow swing of demand, which their forecasts ignore."""
    table = simulate(rng, cutoffs=cutoffs, steps=7)
    swing = _ar1(rng, 7 * cutoffs + 1, 0.9)[table["ds"]]
    return table.assign(y=table["f"] * (1 + 0.1 * (swing + rng.normal(size=len(table)))))


def slow_volatility(rng, cutoffs):
    """The errors of all series grow and shrink together, with a half-life of five weeks."""
    table = simulate(rng, series=20, cutoffs=cutoffs, steps=7)
    size = np.exp(0.3 * _ar1(rng, 7 * cutoffs + 1, 0.98))[table["ds"]]
    return table.assign(y=table["f"] + size * (table["y"] - table["f"]))


def swinging_counts(rng, cutoffs):
    """Counts from 0 to the hundreds follow a shared swing."""
    table = shared_swing(rng, cutoffs)
    return table.assign(f=table["f"] / 30, y=rng.poisson(table["y"].clip(0) / 30))


def panel_of(**world):
    return lambda rng, cutoffs: simulate(rng, cutoffs=cutoffs, apart=True, **world)


#: name: the cutoffs in the history, what draws a table, and the parameters
WORLDS = {
    "no shared shocks": (3, panel_of(series=200), {}),
    "shared shocks": (3, panel_of(shock=0.5), {}),
    "shared shocks, one step": (3, panel_of(shock=0.5, steps=1, series=200), {}),
    "shared shocks, overlapping": (5, panel_of(shock=0.5, stride=1, walk=True), {}),
    "one series": (3, panel_of(series=1, steps=12), {}),
    "one random walk": (3, panel_of(series=1, steps=7, walk=True), {}),
    "three random walks": (3, panel_of(series=3, steps=7, walk=True), {}),
    "total by date": (5, panel_of(shock=0.5, steps=7, walk=True), {"sum_by": ["ds"]}),
    "grand total": (10, panel_of(shock=0.5), {"sum_by": []}),
    "a shared swing": (3, shared_swing, {}),
    "a shared swing, equal tails": (3, shared_swing, {"tails": "equal"}),
    "a shared swing, upper tail": (3, shared_swing, {"tails": "upper"}),
    "a shared swing, series totals": (5, shared_swing, {"sum_by": ["unique_id"]}),
    "a shared swing, counts": (4, swinging_counts, {}),
    "slow volatility, window of 13": (13, slow_volatility, {"window": 13}),
}


def simulated_shares(name, draws):
    """Return for each guarantee the next window's coverage in each draw of a world."""
    cutoffs, draw, params = WORLDS[name]
    rng, shares = generator(name), {"marginal": [], "pac": []}
    for _ in range(draws):
        table = draw(rng, cutoffs + params.get("window", 1))
        later = table["cutoff"] >= table["cutoff"].unique()[cutoffs]
        y = summed(table[later], params.get("sum_by"), "y")
        for method, (lower, upper) in ours(table[~later], table[later], 0.9, "f", **params):
            shares[method].append(np.mean((lower <= y) & (y <= upper)))
    return {method: np.array(each) for method, each in shares.items()}


def simulated(draws=300):
    rows = [
        {"world": name, "cutoffs": WORLDS[name][0], "method": method, "draws": draws}
        | {"coverage": shares.mean(), "short": np.mean(shares < 0.9 - 1e-9)}
        for name in WORLDS
        for method, shares in simulated_shares(name, draws).items()
    ]
    save("forecast_tables_simulated", pd.DataFrame(rows))


def seconds(job, *args):
    start = time.process_time()
    job(*args)
    return time.process_time() - start


def speed():
    rng, rows, days = np.random.default_rng(0), [], pd.date_range("2024", periods=141)
    for series, (values, draw) in product(
        (3_000, 30_000), {"smooth": simulate, "counts": sales}.items()
    ):
        table = draw(rng, series=series, cutoffs=5, steps=28)
        table = table.assign(ds=days[table["ds"]], cutoff=days[table["cutoff"]])
        names = pd.Index([f"item {i}" for i in range(series)])
        for labels in ("numbers", "text"):
            given = table.sample(frac=1, random_state=0)
            if labels == "text":
                given = given.assign(unique_id=names[given["unique_id"]])
            keys, fit = ["unique_id", "cutoff", "ds"], ForecastIntervals("f").fit
            rows.append(
                {
                    "series": series,
                    "values": values,
                    "ids": labels,
                    "sort": min(seconds(given.sort_values, keys) for _ in range(3)),
                    "fit": min(seconds(fit, given) for _ in range(3)),
                }
            )
    save("forecast_tables_speed", pd.DataFrame(rows))


if __name__ == "__main__":
    warnings.simplefilter("error", InsufficientCalibrationWarning)
    parts = {each.__name__: each for each in (panels, quantiles, simulated, speed)}
    for part in sys.argv[1:] or parts:
        parts[part]()
