"""Simulated tables of forecasts, for tests and benchmarks."""

import numpy as np
import pandas as pd

from skbeta import ForecastIntervals


def simulate(
    rng, *, series=40, cutoffs=5, steps=4, stride=None, shock=0.0, walk=False, apart=False
):
    """Return a table whose series differ in size and, for one size, in their errors.

    Each date multiplies all errors by a log-normal `shock`. With `walk`, errors add up
    along the horizon. With `apart`, the last cutoff waits for all the others' values.
    """
    issued = np.arange(cutoffs) * (stride or steps)
    if apart:
        issued[-1] = issued[-2] + steps
    dates = issued[-1] + steps + 1
    size = np.exp(rng.uniform(2, 9, size=(series, 1)))
    scale = 0.1 * size * np.exp(0.5 * rng.normal(size=(series, 1)))
    noise = (
        scale * np.exp(shock * rng.normal(size=dates)) * rng.normal(size=(series, dates))
    )
    values = size + (noise.cumsum(axis=1) if walk else noise)
    keys = np.meshgrid(np.arange(series), issued, np.arange(1, steps + 1), indexing="ij")
    ids, cutoff, step = (key.ravel() for key in keys)
    return pd.DataFrame(
        {
            "unique_id": ids,
            "region": ids % 4,
            "ds": cutoff + step,
            "cutoff": cutoff,
            "y": values[ids, cutoff + step],
            "f": values[ids, cutoff] if walk else size[ids, 0],
        }
    )


def sales(rng, *, log_rate=-0.5, steps=7, **layout):
    """Return a table of Poisson counts, whose forecasts are their true means."""
    table = simulate(rng, steps=steps, **layout)
    ids, dates = table["unique_id"], table["ds"]
    rates = np.exp(rng.normal(log_rate, 1.2, ids.max() + 1))
    counts = rng.poisson(rates[:, None], (rates.size, dates.max() + 1))
    return table.assign(f=rates[ids], y=1.0 * counts[ids, dates])


def split(table):
    """Return what was known at the last cutoff, and the forecasts made then."""
    last = table["cutoff"].max()
    history = table[table["cutoff"] < last]
    return history.assign(y=history["y"].where(history["ds"] <= last)), table.query(
        "cutoff == @last"
    )


def on_dates(table, dates):
    return table.assign(ds=dates[table["ds"]], cutoff=dates[table["cutoff"]])


def issue(history, future, **params):
    return ForecastIntervals("f", **params).fit(history).predict(future)


def covered(result, level=90):
    return result["y"].between(result[f"f-lo-{level}"], result[f"f-hi-{level}"])


def bounds(result, level=90):
    return np.column_stack([result[f"f-{side}-{level}"] for side in ("lo", "hi")])
