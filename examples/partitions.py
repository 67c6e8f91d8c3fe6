"""Score a partitioned frame on a Dask cluster, calibrate, and predict by partition.

Only the scores, one number a row, are gathered. Replace the LocalCluster by the address
of your own scheduler.
"""

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from sklearn.linear_model import LinearRegression

from skbeta import calibrate

FEATURES = ["a", "b", "c"]


def read_partition(seed):
    """Stands for reading one file of a large table."""
    rng = np.random.default_rng(seed)
    part = pd.DataFrame(rng.normal(size=(50_000, 3)), columns=FEATURES)
    return part.assign(y=part.sum(axis=1) + rng.standard_t(5, len(part)))


def score(part, model):
    return (part["y"] - model.predict(part[FEATURES])).abs()


def add_intervals(part, model, threshold):
    y_pred = model.predict(part[FEATURES])
    return part.assign(lower=y_pred - threshold, upper=y_pred + threshold)


if __name__ == "__main__":
    training = read_partition(0)
    model = LinearRegression().fit(training[FEATURES], training["y"])
    cluster = LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster):
        held_out = dd.from_map(read_partition, range(1, 9))
        scores = held_out.map_partitions(score, model, meta=("y", float)).compute()
        calibration = calibrate(scores, guarantee="pac")
        print(f"{calibration}\n{calibration.law}")

        new = dd.from_map(read_partition, range(9, 17))
        meta = add_intervals(training, model, 0).iloc[:0]
        new = new.map_partitions(add_intervals, model, calibration.threshold, meta=meta)
        covered = (new["lower"] <= new["y"]) & (new["y"] <= new["upper"])
        noise = 2 * (0.9 * 0.1 / len(new)) ** 0.5
        print(f"Coverage on new partitions: {covered.mean().compute():.2%} ± {noise:.2%}")
