"""Intervals on the diabetes data, how often they under-cover, and the cost of a fix.

The data are those of Efron, Hastie, Johnstone and Tibshirani (2004), as shipped with
scikit-learn.
"""

from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.model_selection import train_test_split

from skbeta import BetaConformalRegressor, mean_width

X, y = load_diabetes(return_X_y=True)
X, X_test, y, y_test = train_test_split(X, y, random_state=0)

model = BetaConformalRegressor(Ridge(0.1), confidence_level=0.9, random_state=0).fit(X, y)
y_pred, intervals = model.predict_interval(X_test)

print("90% intervals for five new patients")
for point, (low, high), truth in zip(y_pred[:5], intervals, y_test, strict=False):
    print(
        f"  predicted {point:3.0f}, interval {low:3.0f} to {high:3.0f}, true {truth:3.0f}"
    )

law = model.reference_law_
low, high = law.interval(0.9)
print(f"\nWith {model.calibration_.n} calibration rows, true coverage follows\n  {law}")
print(f"  mean {law.mean():.1%}; 9 calibration sets in 10 give {low:.1%} to {high:.1%}")
print(f"  chance of coverage under 90%: {law.cdf(0.9):.1%}; under 85%: {law.cdf(0.85):.1%}")

model.set_params(guarantee="pac", risk=0.1).fit(X, y)
before, after = mean_width(intervals), mean_width(model.predict_interval(X_test)[1])
print('\nWith guarantee="pac"')
print(f"  chance of coverage under 90%: {model.coverage_law_.cdf(0.9):.1%}")
print(f"  width {after:.0f} instead of {before:.0f}: {after / before - 1:.0%} more")
