"""How often a report's p-value is under 0.05 when nothing has changed.

Calibration and test rows are drawn from one population, as in validity.py. Prints a
Markdown table; takes about fifteen minutes on two cores.

    python benchmarks/alarms.py [--draws 1000]
"""

import argparse

import numpy as np
import populations
from joblib import Parallel, delayed
from tables import show

from skbeta import Mixing, audit

CASES = [
    ("AR", 0),
    "Gaussian clusters",
    "PSID7682",
    "MathAchieve",
    ("AR", 0.9),
    ("GARCH", 0.95),
    "treering",
    "calls",
]


def measure(name, draws):
    rng, alarms = populations.generator(name), []
    if name in populations.PANELS:
        clusters = populations.panel(name)
    elif name == "Gaussian clusters":
        clusters = populations.gaussian_panel(0.7, [10] * 20_000, rng)
    elif name in populations.SERIES:
        clusters, series = None, populations.series(name)
    else:
        clusters, series = None, populations.stationary(*name, rng)
        name = populations.label(name)
    for _ in range(draws):
        if clusters:
            scores, groups = populations.draw_clusters(clusters, 40, rng)
            later, later_groups = populations.draw_clusters(clusters, 40, rng)
            assumed = {"groups": groups, "test_groups": later_groups}
        else:
            scores, later = np.split(populations.draw_window(series, 2000, rng), 2)
            assumed = {} if name == "i.i.d." else {"dependence": Mixing()}
        reports = [audit(scores, test_scores=later, **each) for each in ({}, assumed)]
        alarms.append([report.p_value < 0.05 for report in reports])
    ignored, declared = np.mean(alarms, axis=0)
    return [name, ignored, declared, np.sqrt(declared * (1 - declared) / draws)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=1000)
    draws = parser.parse_args().draws
    rows = Parallel(-1)(delayed(measure)(name, draws) for name in CASES)
    show(["data", "dependence ignored", "declared", "s.e."], rows, digits=3)
