"""ForecastIntervals on sparse sales and promotions, with four cutoffs, beside the peer.

    python -m benchmarks.forecast_tables.retail [folder]

Two data sets are under the GPL, and are used only if a folder has them as long tables with
the columns unique_id, ds and y: car_parts.csv.gz (``carparts`` of R's expsmooth), and
orange_juice.csv.gz (``orangeJuice`` of R's bayesm), which also has the `JUICE_FEATURES`.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.forecast_tables.data import four_cutoffs, values_of, winkler
from benchmarks.forecast_tables.peers import conformal_error
from benchmarks.populations import generator
from benchmarks.reporting import save
from skbeta import ForecastIntervals

LEVELS, FORECASTERS = (0.8, 0.95), ("seasonal naive", "mean")
JUICE_FEATURES = ["price", "rivals", "deal", "feat"]
DAYS = pd.date_range("2015-01-01", periods=400)


def _wide(table):
    return table.pivot(index="unique_id", columns="ds", values="y").to_numpy(float)


def sparse_panels(folder=None):
    """Return each panel's values, with the periods in its season and its steps."""
    rng, shape = generator("sparse sales"), (200, 140)
    week = np.resize([1, 1, 1, 1, 1.5, 2, 0.5], shape[1])
    drift = np.exp(0.05 * rng.normal(size=shape).cumsum(axis=1))
    slow = rng.poisson(rng.lognormal(-1, 1.5, (shape[0], 1)) * week * drift)
    sells = rng.uniform(size=shape) < rng.beta(1, 3, (shape[0], 1))
    lumpy = sells * rng.gamma(2, 1, shape) * rng.lognormal(2, 1.5, (shape[0], 1))
    panels = {
        "countymurders": (values_of("countymurders"), (1, 2)),
        "pizzaplace": (values_of("pizzaplace"), (7, 7)),
        "simulated slow sellers": (1.0 * slow, (7, 7)),
        "simulated lumpy amounts": (lumpy, (7, 7)),
    }
    if folder:
        panels["car parts"] = _wide(pd.read_csv(folder / "car_parts.csv.gz")), (12, 6)
    return panels


def trial(history, future, errors, **params):
    """Yield the figures of each guarantee and level at one origin, with the peer's."""
    y, point = (future[name].to_numpy() for name in ("y", "forecast"))
    largest = max(y.max(), history["y"].max())
    for guarantee in ("marginal", "pac"):
        model = ForecastIntervals(
            "forecast", guarantee=guarantee, y_range=(0, None), **params
        )
        result = model.fit(history).predict(future, LEVELS)
        for level in LEVELS:
            lower, upper = result.filter(like=f"-{level * 100:.0f}").to_numpy().T
            peer = conformal_error(point.reshape(len(errors), -1), errors, level).clip(0)
            covered = (lower <= y) & (y <= upper)
            figures = {
                "guarantee": guarantee,
                "level": level,
                "coverage": covered.mean(),
                "short": float(covered.mean() < level),
                "winkler": winkler(y, lower, upper, level).mean(),
                "peer": winkler(y, *peer.reshape(2, -1), level).mean(),
                "reach": upper.max() / largest,
            }
            if "feat" in future:
                figures["promoted"] = covered[future["feat"] > 0].sum()
                figures["promotions"] = np.sum(future["feat"] > 0)
            yield figures


def summarised(rows):
    """Return the means over the origins, and the largest reach."""
    groups = pd.DataFrame(rows).groupby(
        ["panel", "forecaster", "guarantee", "level"], sort=False
    )
    return groups.mean().assign(reach=groups["reach"].max()).reset_index()


def sparse(folder=None, origins=12):
    rows = []
    for (name, (values, layout)), forecaster in product(
        sparse_panels(folder).items(), FORECASTERS
    ):
        for *tables, errors, _ in four_cutoffs(
            name, forecaster, values=values, layout=layout, origins=origins
        ):
            if layout[0] == 7:
                tables = [
                    t.assign(ds=DAYS[t["ds"]], cutoff=DAYS[t["cutoff"]]) for t in tables
                ]
            about = {"panel": name, "forecaster": forecaster}
            rows += [about | row for row in trial(*tables, errors)]
    return summarised(rows)


def promotions(folder, origins=24):
    sales, rows = pd.read_csv(folder / "orange_juice.csv.gz"), []
    for forecaster in FORECASTERS:
        for *tables, errors, _ in four_cutoffs(
            "orange juice", forecaster, values=_wide(sales), layout=(1, 4), origins=origins
        ):
            tables = [table.merge(sales.drop(columns="y")) for table in tables]
            for name, features in {"without": None, "with": JUICE_FEATURES}.items():
                about = {"panel": f"{name} features", "forecaster": forecaster}
                rows += [about | row for row in trial(*tables, errors, features=features)]
    return summarised(rows)


if __name__ == "__main__":
    given = Path(sys.argv[1]) if sys.argv[1:] else None
    save("forecast_tables_sparse", sparse(given))
    if given:
        save("forecast_tables_promotions", promotions(given))
