"""
A nightly job for a shop
========================

**Every night we forecast the next seven days for 150 products. Most sell slowly, and some
are on promotion. How do we add intervals, and which products may run out of stock?**

The shop is simulated. Its sales are reported two days late. The job needs no state of its
own: it adds each night's forecasts to a table, and fits on that table again.
"""

# %%
# The shop
# --------
# Saturdays are busy and Sundays are closed. A promotion is planned in advance. It doubles
# demand on average, but by an uncertain amount.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbeta import ForecastDisplay, ForecastIntervals, interval_score

rng, DAY = np.random.default_rng(0), pd.Timedelta(days=1)
keys = [range(150), pd.date_range("2024-01-01", "2024-04-15")]
sales = pd.MultiIndex.from_product(keys, names=["unique_id", "ds"]).to_frame(index=False)
sales["promotion"] = rng.uniform(size=len(sales)) < 0.08
demand = rng.lognormal(-0.3, 1.3, 150)[sales["unique_id"]]
demand *= np.array([1, 1, 1, 1, 1.3, 1.8, 0])[sales["ds"].dt.day_of_week]
demand *= np.where(sales["promotion"], rng.gamma(4, 0.5, len(sales)), 1)
sales["y"] = rng.poisson(demand)
print(f"{(sales['y'] == 0).mean():.0%} of the daily sales are zero.")

# %%
# Two forecasters
# ---------------
# Any tool that gives a long table will do, such as statsforecast or mlforecast. Here
# ``Naive`` repeats the latest known sales on the same weekday, and ``Average`` is the mean
# of the last four such days. Neither knows about promotions.
MODELS = ["Naive", "Average"]


def known_on(night):
    return sales[sales["ds"] <= night - 2 * DAY]


def forecast(night):
    recent = known_on(night)
    recent = recent[recent["ds"] > night - 30 * DAY]
    by_weekday = recent.groupby(["unique_id", recent["ds"].dt.day_of_week.rename("day")])
    values = by_weekday["y"].agg(Naive="last", Average="mean").reset_index()
    ahead = sales[sales["ds"].between(night + DAY, night + 7 * DAY)].drop(columns="y")
    ahead = ahead.assign(cutoff=night, day=ahead["ds"].dt.day_of_week)
    return ahead.merge(values).drop(columns="day")


def with_true_values(forecasts, night):
    """Join the sales that are known; ``y`` is missing where they have not come yet."""
    return forecasts.merge(known_on(night)[["unique_id", "ds", "y"]], how="left")


# %%
# Which model gives better intervals?
# -----------------------------------
# A backtest with seven weekly cutoffs is our first history. ``replay`` makes the intervals
# that each cutoff would have had, using only what was known then. The Winkler score is the
# width plus a penalty for misses, so lower is better.
log = pd.concat(map(forecast, pd.date_range("2024-02-04", periods=7, freq="W")))
history = with_true_values(log, pd.Timestamp("2024-03-26"))

for model in MODELS:
    for features in (None, ["promotion"]):
        replayed = ForecastIntervals(model, features=features).replay(history)
        replayed = replayed[np.isfinite(replayed[f"{model}-hi-90"])]
        bounds = replayed[[f"{model}-lo-90", f"{model}-hi-90"]].to_numpy()
        score = interval_score(replayed["y"], bounds, confidence_level=0.9)
        covered = replayed["y"].between(*bounds.T)[replayed["promotion"]].mean()
        print(f"{model}, {features=}: score {score:.2f}, promotions covered {covered:.0%}")

# %%
# Naming the promotion matters more than the choice of forecaster. Without it, the days on
# promotion are covered less than 90% of the time.
#
# The job
# -------
# Each night we fit again and add both models' bounds to the new forecasts. With
# ``guarantee="pac"``, at most one night in ten should cover less than 90%.
issued = []
for night in pd.date_range("2024-03-26", "2024-04-08"):
    history, future = with_true_values(log, night), forecast(night)
    log = pd.concat([log, future])
    for model in MODELS:
        intervals = ForecastIntervals(model, guarantee="pac", features=["promotion"])
        future = intervals.fit(history).predict(future, confidence_level=[0.5, 0.9])
    issued.append(future)

# %%
# This is the last night's fan for a product with a promotion coming, and the sales that
# followed.
product = future[future["promotion"]].nlargest(1, "Average")["unique_id"].iloc[0]
ForecastDisplay.from_forecasts(future, "Average", product, history=sales)
plt.show()

# %%
# Did the intervals keep their promise?
# -------------------------------------
# Coverage is above 90% because the sales are small whole numbers. An interval from 0 to 1
# often covers far more than 90%, while the interval from 0 to 0 would cover too little.
result = pd.concat(issued).merge(sales)
covered = result["y"].between(result["Average-lo-90"], result["Average-hi-90"])
print(f"All days: {covered.mean():.0%}")
print(f"Days on promotion: {covered[result['promotion']].mean():.0%}")
print(f"The worst night: {covered.groupby(result['cutoff']).mean().min():.0%}")

# %%
# Which products may run out?
# ---------------------------
# Suppose that we hold 30% more stock than next week's forecast, plus two units. ``sum_by``
# gives each product's total over the week, and ``sf`` the chance that it exceeds the stock.
weekly = ForecastIntervals("Average", sum_by=["unique_id"], features=["promotion"])
totals = weekly.fit(history).predict_quantiles(future, [0.5, 0.95])
totals["stock"] = np.ceil(1.3 * totals["Average"]) + 2
totals["chance"] = weekly.predict_distribution(future).sf(totals["stock"])
print(totals.drop(columns="cutoff").nlargest(5, "chance").round(2))

# %%
# The report says what to expect from the next night, and names any products to look at.
intervals.report()
