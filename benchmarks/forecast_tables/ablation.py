"""What each tuned constant of ForecastIntervals buys: the figures with it switched off.

Writes results/forecast_tables_ablation.csv, in about six minutes on one core. All
variants meet the same data. Each is tried only where its constant can act.

    python -m benchmarks.forecast_tables.ablation
"""

import math
import warnings
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.forecast_tables import few_cutoffs, retail
from benchmarks.forecast_tables.data import FORECASTERS, PANELS, four_cutoffs, winkler
from benchmarks.reporting import save
from skbeta import ForecastIntervals

#: Where they are tried; and for each, what is changed, with its module, constant and value.
VARIANTS = {
    "smooth": {
        "no own factor": ("scale._NOISE_VARIANCES", (1e9,)),
        "one weight for own errors": ("scale._NOISE_VARIANCES", (1.0,)),
        "one half-life": ("scale._HALF_LIVES", (12.0, math.inf)),
        "no heavier tail for an unknown factor": ("scale._TAIL_SPREAD", 1e3),
        "no common level of a date": ("scale._COMMON_PRIOR_ROWS", 1e9),
        "no slow average": ("held_out._SLOW_SHARE", 1e-9),
        "no later cutoffs to learn from": ("held_out._HELD_OUT_HORIZONS", 1),
        "a slope from the correlation alone": ("pooled_scale._SLOPE_SPREAD", 1e-6),
        "no seasons in the scale": ("pooled_scale._SEASON_EVIDENCE", 1e9),
        "seasons without evidence": ("pooled_scale._SEASON_EVIDENCE", -1e9),
        "no limit on a residual": ("pooled_scale._LARGEST_RATIO", 1e9),
        "no limit on a high forecast": ("pooled_scale._FORECAST_SHARE", 1e9),
        "slopes that stay at their priors": ("pooled_scale._SLOPE_PENALTY", 1e9),
        "a tenth of the forecast's offset": ("pooled_scale._OFFSET", 0.01),
        "half the iterations": ("pooled_scale._ITERATIONS", 4),
        "nothing is absurd": ("absurd._ABSURD", 1e30),
    },
    "sparse": {
        "no counts": ("centre._SMALL_SHARE", 2),
        "the mean is the forecast": ("centre._PENALTIES", [(1e9, 1e9)]),
        "one ridge penalty": ("centre._PENALTIES", [(4, 4)]),
        "no offset for counts": ("centre._COUNT_OFFSET", 0),
        "one offset": ("centre._LARGE_OFFSET", 1e9),
        "large counts as small ones": ("centre._LARGE_COUNT", 1e9),
        "Poisson weights": ("centre._COUNT_DISPERSION", 1e-6),
        "no limit on a count": ("centre._LARGEST_COUNT", 1e9),
        "small departures are believed": ("centre._ROW_OFFSET", 0),
        "no departure is believed": ("centre._LEAST_DEPARTURE", 100),
        "no ceiling": ("model._CEILING", 1e9),
        "no limit on an amount": ("centre._LARGEST_RATIO", 1e9),
        "no limit in the gamma's shape": ("families._LARGEST_FACTOR", 1e9),
        "a level that never forgets": ("model._LEVEL_HALF_LIFE", math.inf),
        "a tenth of the pseudo-count": ("model._PSEUDO_COUNT", 0.05),
        "a median size for a series of zeros": ("model._SMALL_SIZE", 0.5),
    },
    "risk": {
        "no allowance for the centre": ("scored._CENTRE_ALLOWANCE", 0),
        "no least drift": ("next_cutoffs._LEAST_DRIFT", 0),
        "no optimism": ("next_cutoffs._FITTED_PARAMETERS", 0),
        "no prior spread": ("next_cutoffs._PRIOR_SPREAD", 1e-6),
        'no inflation under "pac"': ("next_cutoffs._PAC_INFLATION", 0),
        "no cap on that inflation": ("next_cutoffs._PAC_INFLATION_CAP", 1e3),
        "no cap on the worst window": ("next_cutoffs._WORST_WINDOW", 1e3),
        "no persistence": ("next_cutoffs._PERSISTENCE", 0),
        "no trend": ("next_cutoffs._TREND_SPREAD", 1e-6),
    },
}
RISKY = (
    "shared shocks",
    "three random walks",
    "a shared swing, equal tails",
    "slow volatility, window of 13",
)


@cache
def _smooth_trials():
    cases = product([*PANELS][:-1], FORECASTERS)
    return [list(four_cutoffs(*case, origins=4)) for case in cases]


def smooth():
    """Return the Winkler score at 90%, in each series' mean errors, and the coverage."""
    found = []
    for trials in _smooth_trials():
        for history, future, _, units in trials:
            y, result = (
                future["y"],
                ForecastIntervals("forecast").fit(history).predict(future),
            )
            lower, upper = result.iloc[:, -2:].to_numpy().T
            scores = winkler(y.to_numpy(), lower, upper, 0.9).reshape(len(units), -1)
            found.append([np.mean(scores / units[:, None]), y.between(lower, upper).mean()])
    return dict(zip(["winkler", "coverage"], np.mean(found, axis=0), strict=True))


def sparse():
    """Return the Winkler score over the peer's, at both levels, and the largest reach."""
    rows = retail.sparse(origins=2)
    return {
        "winkler": (rows["winkler"] / rows["peer"]).mean(),
        "reach": rows["reach"].max(),
    }


def risk(draws=100):
    """Return the lowest "marginal" coverage of the worlds, and the "pac" risk in each."""
    shares = {name: few_cutoffs.simulated_shares(name, draws) for name in RISKY}
    return {"coverage": min(each["marginal"].mean() for each in shares.values())} | {
        f"short: {name}": np.mean(each["pac"] < 0.9 - 1e-9) for name, each in shares.items()
    }


def main():
    rows = []
    for measure in (smooth, sparse, risk):
        where = measure.__name__
        rows.append({"where": where, "changed": "nothing"} | measure())
        for changed, (constant, value) in VARIANTS[where].items():
            with patch(f"skbeta.forecasts._{constant}", value):
                rows.append({"where": where, "changed": changed} | measure())
            print(rows[-1], flush=True)
    save("forecast_tables_ablation", pd.DataFrame(rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
