"""Intervals on the diabetes data, their risk of covering too little, and its cure.

The data are those of Efron, Hastie, Johnstone and Tibshirani (2004), as shipped with
scikit-learn.
"""

from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.model_selection import train_test_split

from skbeta import BetaConformalRegressor, mean_width

X, y = load_diabetes(return_X_y=True)
X, X_test, y, y_test = train_test_split(X, y, random_state=0)

# cv=5 lets every row both train and calibrate, and "auto" gives hard rows wider intervals.
# Leave both out for a plain split, whose risk is proved and which trains only one model.
model = BetaConformalRegressor(
    Ridge(0.1), confidence_level=0.9, cv=5, conformity_score="auto", random_state=0
).fit(X, y)
y_pred, intervals = model.predict_interval(X_test)

print("90% intervals for five new patients")
for point, (low, high), truth in zip(y_pred[:5], intervals, y_test, strict=False):
    print(
        f"  predicted {point:3.0f}, interval {low:3.0f} to {high:3.0f}, true {truth:3.0f}"
    )

law = model.coverage_law_
low, high = law.interval(0.9)
print(f"\nWith {model.calibration_.n} calibration rows, expect {law.mean():.1%} coverage.")
print(f"  The true coverage is probably between {low:.1%} and {high:.1%}.")
print(f"  The probability that it is under 90% is {law.cdf(0.9):.1%}.")

model.set_params(guarantee="pac", risk=0.1).fit(X, y)
before, after = mean_width(intervals), mean_width(model.predict_interval(X_test)[1])
print('\nWith guarantee="pac"')
print(f"  The probability of coverage under 90% is {model.coverage_law_.cdf(0.9):.1%}.")
print(f"  The mean width is {after:.0f} instead of {before:.0f}.")
