"""The risk that skbeta delivers when it is asked for 90% coverage at risk 0.10.

A data set's absolute residuals are the population. Calibration sets are drawn from it:
whole clusters with replacement, circular windows of a series, or single rows. A draw
fails if its threshold covers less than 90% of the population (of the target population,
under a shift). Prints Markdown tables; takes about twenty minutes on two cores.

    python benchmarks/validity.py [--draws 1000] [--only clusters series ...]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import populations
from joblib import Parallel, delayed
from sklearn.dummy import DummyRegressor
from tables import show

import skbeta
from skbeta import AR1, CovariateShift, Mixing, ScaleShift, ScoreShift, calibrate

LEVEL, RISK = 0.9, 0.1
PAC = {"confidence_level": LEVEL, "guarantee": "pac", "risk": RISK}
STATIONARY = [
    ("AR", 0.5),
    ("AR", 0.9),
    ("AR", 0.97),
    ("AR, t(3) noise", 0.9),
    ("MA", 20),
    ("GARCH", 0.95),
    ("GARCH", 0.99),
]


def quantile(scores, shares=None):
    """Return the smallest threshold that covers the level."""
    order = np.argsort(scores)
    shares = np.full(scores.size, 1 / scores.size) if shares is None else shares
    return scores[order][np.searchsorted(np.cumsum(shares[order]), LEVEL - 1e-12)]


def measure(name, size, needed, draw, draws):
    """Return one row of a table; `draw` returns scores and skbeta's threshold."""
    thresholds, drifts = [], 0
    for _ in range(draws):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            scores, ours = draw()
        drifts += any("drift" in str(warning.message) for warning in caught)
        thresholds.append(
            [calibrate(scores).threshold, calibrate(scores, **PAC).threshold, ours]
        )
    textbook, _, ours = thresholds = np.transpose(thresholds)
    oracle = textbook * np.quantile(needed / textbook, 1 - RISK, method="higher")
    risks, widths = (
        np.mean(thresholds < needed, axis=1),
        np.median(thresholds, axis=1) / np.median(oracle),
    )
    return {
        "data": name + " †" * (name in populations.HELD_OUT),
        "size": size,
        "MAPIE": risks[0],
        "i.i.d. pac": risks[1],
        "skbeta": risks[2],
        "s.e.": np.sqrt(risks[2] * (1 - risks[2]) / draws),
        "MAPIE width": widths[0],
        "pac width": widths[1],
        "skbeta width": widths[2],
        "infinite": np.isinf(ours).mean(),
        "drift warning": drifts / draws,
    }


def cluster_rows(name, draws):
    rng = populations.generator(name)
    if name in populations.PANELS:
        clusters = populations.panel(name)
    else:
        correlation, equal = name
        sizes = np.full(20_000, 10) if equal else np.ceil(rng.lognormal(2, 1, 20_000))
        clusters = populations.gaussian_panel(correlation, sizes.astype(int), rng)
        name = f"Gaussian {correlation}, {'equal' if equal else 'skewed'} sizes"
    needed = quantile(np.concatenate(clusters))

    def draw(count):
        scores, groups = populations.draw_clusters(clusters, count, rng)
        return scores, calibrate(scores, groups=groups, **PAC).threshold

    return [measure(name, g, needed, lambda g=g: draw(g), draws) for g in (20, 50, 150)]


def series_rows(name, draws, dependence=Mixing):
    rng, sizes = populations.generator(name), (300, 1000, 3000)
    if name in populations.SERIES:
        population = populations.series(name)
    else:
        population, sizes = populations.stationary(*name, rng), sizes[1:]
        name = populations.label(name)
    needed = quantile(population)

    def draw(n):
        scores = populations.draw_window(population, n, rng)
        return scores, calibrate(scores, dependence=dependence(), **PAC).threshold

    sizes = [n for n in sizes if n <= population.size / 2]
    return [measure(name, n, needed, lambda n=n: draw(n), draws) for n in sizes]


def shift_rows(name, draws, n=1000):
    rng = populations.generator(name)
    X, population, shares = populations.shifted(name)
    zero = DummyRegressor(strategy="constant", constant=0).fit([[0]], [0])

    def draw(make_shift):
        rows, target = rng.integers(len(X), size=n), rng.choice(len(X), n, p=shares)
        model = skbeta.BetaConformalRegressor(zero, shift=make_shift(rows, target), **PAC)
        return population[rows], model.conformalize(
            X.iloc[rows], population[rows]
        ).threshold_

    shifts = {
        "target rows": lambda rows, target: CovariateShift(X.iloc[target]),
        "known weights": lambda rows, target: CovariateShift(weights=shares[rows]),
        "test scores": lambda rows, target: ScoreShift(population[target]),
        "two samples": lambda rows, target: ScoreShift(
            population[target], rng.choice(population, n)
        ),
        "scale 1.3": lambda rows, target: ScaleShift(1.3, "empirical"),
    }
    return [
        measure(
            f"{name}, {label}",
            n,
            1.3 * quantile(population)
            if "scale" in label
            else quantile(population, shares),
            lambda make=make: draw(make),
            draws // 2 if label == "target rows" else draws,
        )
        for label, make in shifts.items()
    ]


def ar1_rows(name, draws):
    return series_rows(name, draws, AR1)


TABLES = {
    "clusters": (cluster_rows, [*populations.PANELS, (0.7, True), (0.5, False)]),
    "stationary": (series_rows, STATIONARY),
    "ar1": (ar1_rows, [*STATIONARY[1:3], STATIONARY[5], "treering", "elecdemand"]),
    "series": (series_rows, list(populations.SERIES)),
    "shifts": (shift_rows, list(populations.SHIFTS)),
    "iid": (series_rows, [("AR", 0)]),
}


def summarize(table):
    """Print the table, with a last row of means."""
    if not table["drift warning"].any():
        table = table.drop(columns="drift warning")
    figures = table.columns[2:]
    means = ["**mean**", "", *("" if c == "s.e." else table[c].mean() for c in figures)]
    show(list(table.columns), [*table.to_numpy().tolist(), means], digits=3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--only", nargs="+", choices=list(TABLES), default=list(TABLES))
    options = parser.parse_args()
    for title in options.only:
        rows_of, names = TABLES[title]
        parts = Parallel(-1)(delayed(rows_of)(name, options.draws) for name in names)
        table = pd.DataFrame([row for part in parts for row in part])
        print(f"### {title}\n")
        summarize(table)
