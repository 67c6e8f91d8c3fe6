"""The eight figures of the paper, computed rather than simulated.

Ramos, Graziadei and Cabezas, "Conformal Prediction via Transported Beta Laws". As
there, the AR(1) scores are signed. Writes output/figure_1.png to output/figure_8.png.
"""

from functools import cache
from pathlib import Path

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


def bad_calibration():
    """Bad calibration under the beta reference"""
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
    right.set(xlabel="Calibration size n", ylabel="Chance")
    left.legend()
    right.legend()
    return figure


def contamination_ball():
    """W1 of a contaminated law, n = 50"""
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
    return figure


def scale_shift_densities():
    """Transported beta laws under a half-normal scale shift, n = 30"""
    figure, ax = grid(1, 1)
    z = np.linspace(0.4, 0.999, 500)
    for ratio in (0.9, 1, 1.1, 1.25, 1.5):
        ax.plot(z, theory.halfnormal_density(z, 30, 28, ratio), label=f"r = {ratio}")
    mark_levels(ax)
    ax.set(xlabel="Coverage", ylabel="Density")
    ax.legend()
    return figure


def ar1_densities():
    """Coverage laws under AR(1), n = 50"""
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
    return figure


def scale_shift_identity():
    """Under a scale shift, W1 is the area between the cdfs and the coverage gap"""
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
    ax.plot(
        ratios, [abs(each.mean() - 181 / 201) for each in laws], ".", label="Coverage gap"
    )
    ax.set(xlabel="Ratio r", title="n = 200")
    ax.legend()
    return figure


def distance_by_horizon():
    """W1 and its asymptotic bound against the horizon, n = 200"""
    figure, axes = grid(1, 4)
    horizons = (1, 2, 3, 5, 8, 12, 18, 25, 40)
    for ax, a in zip(axes, (0, *COEFFICIENTS), strict=True):
        ax.plot(horizons, [ar1(200, a, h)[1] for h in horizons], label="W1")
        ax.plot(
            horizons, [asymptotic_bound(200, a, h) for h in horizons], "--", label="Bound"
        )
        ax.set(title=f"a = {a}", xlabel="Horizon", yscale="log" if a else "linear")
    axes[0].legend()
    return figure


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


def chain_of_bounds():
    """Coverage gap, W1 and the asymptotic bound, which W1 can exceed"""
    figure, panels = panels_by_size((1, 10, 25))
    for ax, case in panels:
        gaps = [abs(ar1(n, *case)[0].mean() - law(n).mean()) for n in SIZES]
        ax.plot(SIZES, [ar1(n, *case)[1] for n in SIZES], label="W1")
        ax.plot(SIZES, gaps, "r--", label="Coverage gap")
        ax.plot(SIZES, [asymptotic_bound(n, *case) for n in SIZES], ":", label="Bound")
    figure.axes[0].legend()
    return figure


def bad_calibration_bound():
    """The chance of coverage of 0.85 or less, and its bounds"""
    figure, panels = panels_by_size((5, 10))
    for ax, case in panels:
        given = [(n, conformal_rank(n, LEVEL), BAD, ar1(n, *case)[1]) for n in SIZES]
        markov = [theory.markov_tail_bound(*each, epsilon=0.025) for each in given]
        ax.plot(SIZES, [ar1(n, *case)[0].cdf(BAD) for n in SIZES], label="True chance")
        ax.plot(SIZES, markov, "g--", label="Markov bound")
        ax.plot(
            SIZES,
            [theory.sharp_tail_bound(*each) for each in given],
            ":",
            label="Sharp bound",
        )
    figure.axes[0].legend()
    return figure


FIGURES = (
    bad_calibration,
    contamination_ball,
    scale_shift_densities,
    ar1_densities,
    scale_shift_identity,
    distance_by_horizon,
    chain_of_bounds,
    bad_calibration_bound,
)

Path("output").mkdir(exist_ok=True)
for number, draw in enumerate(FIGURES, 1):
    figure = draw()
    figure.suptitle(draw.__doc__)
    figure.savefig(f"output/figure_{number}.png")
    print(f"output/figure_{number}.png: {draw.__doc__}")
