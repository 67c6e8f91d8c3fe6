"""
The paper's figures
===================

**How far can the true coverage be from the level that you asked for?**

This tutorial redraws the eight figures of Ramos, Graziadei and Cabezas, "Conformal
Prediction via Transported Beta Laws". The curves are computed instead of simulated, and
need no data. :doc:`/theory` lists the function for each of the paper's results.

*D* is the true coverage of a 90% interval that was calibrated on *n* rows. D varies from
one calibration set to another, and the paper calls its distribution a *law*. For
independent rows, D follows a beta distribution, called the *reference*. *W1*, the
Wasserstein distance, measures how far another distribution is from the reference. As in
the paper, the AR(1) scores keep their sign.
"""

# %%
from functools import cache

import matplotlib.pyplot as plt
import numpy as np

from skbeta import AR1, Contamination, ScaleShift, conformal_rank, coverage_law, theory

LEVEL, BAD = 0.9, 0.85
COEFFICIENTS, SIZES = (0.3, 0.6, 0.9), (20, 50, 100, 200, 500)


def law(n, **assumed):
    return coverage_law(n, conformal_rank(n, LEVEL), **assumed)


@cache
def ar1(n, a, horizon):
    """Return the law, and its distance from the beta reference."""
    found = law(n, dependence=AR1(a, horizon, score="signed"))
    return found, found.wasserstein(law(n))


def asymptotic_bound(n, a, horizon):
    variance = theory.ar1_long_run_variance(LEVEL, a, score="signed")
    return theory.berry_esseen_radius(n, LEVEL, variance, decoupling=a**horizon)


def grid(rows, columns, **options):
    size = max(3.6 * columns, 6), 2.7 * rows + 1
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)


def mark_levels(ax):
    ax.axvline(LEVEL, color="black", linewidth=0.8, linestyle=":")
    ax.axvline(BAD, color="firebrick", linewidth=0.8, linestyle=":")


def panels_by_size(horizons):
    """Return a figure, and its panels with their coefficient and horizon."""
    figure, axes = grid(len(horizons), 3, sharex=True)
    figure.supxlabel("Calibration size n", fontsize="medium")
    cases = [(a, horizon) for horizon in horizons for a in COEFFICIENTS]
    for ax, (a, horizon) in zip(axes.flat, cases, strict=True):
        ax.set(title=f"a = {a}, horizon {horizon}", xscale="log", yscale="log")
        ax.set_xticks(SIZES, SIZES)
        ax.set_xticks([], minor=True)
    return figure, zip(axes.flat, cases, strict=True)


# %%
# One calibration set can be unlucky
# ----------------------------------
# With 30 rows, about one calibration set in seven gives a coverage of 85% or less. With
# more rows, such low coverage becomes rare. The curves are jagged because the rank of the
# threshold must be a whole number.
figure, (left, right) = grid(1, 2)
t, reference = np.linspace(0.65, 1, 351), law(30)
left.hist(reference.rvs(20_000, 0), 50, range=(0.65, 1), density=True, color="0.85")
left.plot(t, reference.pdf(t), label="Beta(28, 3)")
tail = f"P(D ≤ 0.85) = {reference.cdf(BAD):.3f}"
left.fill_between(t, reference.pdf(t), where=t <= BAD, color="firebrick", label=tail)
left.set(xlabel="Coverage D, n = 30", ylabel="Density")
sizes = range(10, 401)
for floor in (BAD, 0.8):
    right.plot(sizes, [law(n).cdf(floor) for n in sizes], label=f"P(D ≤ {floor})")
right.set(xlabel="Calibration size n", ylabel="Probability")
left.legend()
right.legend()
figure.suptitle("Bad calibration under the beta reference")
plt.show()

# %%
# A share of deployments goes wrong
# ---------------------------------
# With probability π, something goes wrong and coverage is a fixed value c. Otherwise
# coverage follows the reference. W1 grows with π, and with the gap between c and the
# confidence level.
figure, ax = grid(1, 1)
fractions, points = np.linspace(0, 1, 41), np.linspace(0.5, 1, 51)
radii = [
    [law(50, shift=Contamination(pi, c)).wasserstein(law(50)) for pi in fractions]
    for c in points
]
figure.colorbar(ax.pcolormesh(fractions, points, radii, shading="gouraud"), label="W1")
ax.clabel(
    ax.contour(fractions, points, radii, [0.01, 0.025, 0.05, 0.1, 0.2], colors="white")
)
ax.set(xlabel="Fraction π", ylabel="Point mass at coverage c")
figure.suptitle("W1 of a contaminated law, n = 50")
plt.show()

# %%
# Errors grow after calibration
# -----------------------------
# The test errors are r times as large as the calibration errors. As r grows, coverage
# becomes lower and more variable.
figure, ax = grid(1, 1)
z = np.linspace(0.4, 0.999, 500)
for ratio in (0.9, 1, 1.1, 1.25, 1.5):
    ax.plot(z, theory.halfnormal_density(z, 30, 28, ratio), label=f"r = {ratio}")
mark_levels(ax)
ax.set(xlabel="Coverage", ylabel="Density")
ax.legend()
figure.suptitle("Transported beta laws under a half-normal scale shift, n = 30")
plt.show()

# %%
# Errors are correlated in time
# -----------------------------
# The coefficient a is the correlation between consecutive errors. The horizon is the
# number of steps from the last calibration row to the test row.
figure, axes = grid(1, 3, sharey=True)
t = np.linspace(0.55, 0.997, 300)
for ax, horizon in zip(axes, (1, 10, 25), strict=True):
    for a in COEFFICIENTS:
        ax.plot(t, ar1(50, a, horizon)[0].pdf(t), label=f"a = {a}")
    ax.plot(t, law(50).pdf(t), "r--", label="Beta reference")
    mark_levels(ax)
    ax.set(title=f"Horizon {horizon}", xlabel="Coverage", ylim=(0, 14))
axes[0].set(ylabel="Density")
axes[0].legend()
figure.suptitle("Coverage laws under AR(1), n = 50")
plt.show()

# %%
# Under a scale shift, W1 is the change in coverage
# -------------------------------------------------
# A scale shift moves the whole distribution of coverage in one direction. W1 then equals
# the change in mean coverage, which the figure calls the *coverage gap*.
figure = plt.figure(figsize=(12, 6), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=(2, 1))
t, axes = np.linspace(0.45, 1, 600), left.subplots(3, 3, sharex=True, sharey=True)
for row, n in zip(axes, (50, 200, 1000), strict=True):
    for ax, ratio in zip(row, (0.5, 0.8, 2), strict=True):
        shifted, reference = law(n, shift=ScaleShift(ratio)), law(n)
        ax.plot(t, shifted.cdf(t))
        ax.plot(t, reference.cdf(t), "k--")
        ax.fill_between(t, shifted.cdf(t), reference.cdf(t), alpha=0.25)
        distance = shifted.wasserstein(reference)
        ax.set_title(f"n = {n}, r = {ratio}: W1 = {distance:.3f}", fontsize="medium")
left.supxlabel("Coverage (solid: shifted cdf; dashed: reference)", fontsize="medium")
ax, ratios = right.subplots(), np.linspace(0.3, 3, 28)
laws = [law(200, shift=ScaleShift(ratio)) for ratio in ratios]
ax.plot(ratios, [each.wasserstein(law(200)) for each in laws], label="W1")
ax.plot(ratios, [abs(each.mean() - 181 / 201) for each in laws], ".", label="Coverage gap")
ax.set(xlabel="Ratio r", title="n = 200")
ax.legend()
figure.suptitle("Under a scale shift, W1 is the area between the cdfs and the coverage gap")
plt.show()

# %%
# A longer horizon does not bring W1 to zero
# ------------------------------------------
# As the horizon grows, the test row becomes independent of the calibration rows. The
# calibration rows still depend on each other, so W1 levels off above zero.
figure, axes = grid(1, 4)
horizons = (1, 2, 3, 5, 8, 12, 18, 25, 40)
for ax, a in zip(axes, (0, *COEFFICIENTS), strict=True):
    ax.plot(horizons, [ar1(200, a, h)[1] for h in horizons], label="W1")
    ax.plot(horizons, [asymptotic_bound(200, a, h) for h in horizons], "--", label="Bound")
    ax.set(title=f"a = {a}", xlabel="Horizon", yscale="log" if a else "linear")
axes[0].legend()
figure.suptitle("W1 and its asymptotic bound against the horizon, n = 200")
plt.show()

# %%
# Mean coverage hides most of the difference
# ------------------------------------------
# The change in mean coverage never exceeds W1, and is often far smaller. The paper's
# asymptotic bound on W1 can be below the true W1, so skbeta does not use it to choose
# thresholds.
figure, panels = panels_by_size((1, 10, 25))
for ax, case in panels:
    gaps = [abs(ar1(n, *case)[0].mean() - law(n).mean()) for n in SIZES]
    ax.plot(SIZES, [ar1(n, *case)[1] for n in SIZES], label="W1")
    ax.plot(SIZES, gaps, "r--", label="Coverage gap")
    ax.plot(SIZES, [asymptotic_bound(n, *case) for n in SIZES], ":", label="Bound")
figure.axes[0].legend()
figure.suptitle("Coverage gap, W1 and the asymptotic bound, which W1 can exceed")
plt.show()

# %%
# From a distance to a risk
# -------------------------
# The figure shows two upper bounds on the probability of low coverage. Both hold for
# every distribution within a distance W1 of the reference. ``WassersteinBall`` uses the
# tighter one, labelled "Sharp bound".
figure, panels = panels_by_size((5, 10))
for ax, case in panels:
    given = [(n, conformal_rank(n, LEVEL), BAD, ar1(n, *case)[1]) for n in SIZES]
    markov = [theory.markov_tail_bound(*each, epsilon=0.025) for each in given]
    ax.plot(SIZES, [ar1(n, *case)[0].cdf(BAD) for n in SIZES], label="True probability")
    ax.plot(SIZES, markov, "g--", label="Markov bound")
    ax.plot(
        SIZES,
        [theory.sharp_tail_bound(*each) for each in given],
        ":",
        label="Sharp bound",
    )
figure.axes[0].legend()
figure.suptitle("The probability of coverage of 0.85 or less, and its bounds")
plt.show()

# %%
# Conclusion
# ----------
# Coverage can be right on average, and still be far off for your own calibration set. A
# small calibration set or dependent rows make coverage more variable, and a shift moves
# it up or down. Once skbeta knows the distribution of coverage, it can choose a threshold
# that meets your guarantee.
