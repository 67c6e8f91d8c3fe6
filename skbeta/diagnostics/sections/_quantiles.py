"""Whether the predicted distributions are calibrated on the test rows.

The curve is the share of true values under each predicted quantile: the empirical cdf of
their probability integral transform (PIT). Its band holds for all quantiles at once.

A predicted quantile is an order statistic of the n calibration rows, so the true shares
between neighbouring quantiles q_j have the law Dirichlet((n + 1) (q_j - q_{j-1})). Given
those, the counts of the m test rows are multinomial. The test statistic is::

    T = max over j of |g(share_j) - g(q_j)|

where g is the arcsine transform, which stabilises the variance of a share. Its null law is
simulated, with effective sizes for n and m; the band is the set of curves with T under its
95% quantile. benchmarks/findings/quantile_band.py measures it under dependence.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np

from ..._stats._design_effect import design_effect, weighted_size
from ..._types import Floats, Ints
from ..._warnings import collect_warnings
from ...calibration._solution import ThresholdSolution
from ...prediction._distribution import RowDistributions
from .._blocks import (
    Block,
    Code,
    Heading,
    Plot,
    Table,
    UnlessAdvised,
    as_level,
    as_p_value,
    percent,
)
from .._empirical_coverage import independent_units
from .._evaluation import Evaluation
from .._figures import SIGNIFICANCE, Figures
from .._inputs import ReportInputs
from .._section import Records, Section
from .._style import BLUE, GREY, RED, finish
from ._remedies import adaptive_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUANTILES = np.arange(1, 50) / 50
_TABULATED = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)
_DRAWS = 4000


class QuantileShares(TypedDict):
    """The share of one output's true values under each predicted quantile."""

    target: str | None  #: if there are several
    quantile: list[float]
    share: list[float]
    #: The band that holds all the shares at once, if the distributions are calibrated.
    low: list[float]
    high: list[float]
    worst: int  #: the position of the share that deviates most
    p_value: float  #: allows for all the quantiles and outputs


class EffectiveSizes(NamedTuple):
    """The effective numbers of calibration rows and of test rows."""

    calibration: float
    test: float
    #: The degrees of freedom of the design effect behind both; 0 if it is not estimated.
    df: int = 0

    @property
    def _padding(self) -> float:
        """Half a row at either end, without which shares of 0 and 1 would deviate most."""
        return 0.5 / max(min(self.calibration, self.test), 1)

    def arcsine(self, shares: Floats) -> Floats:
        """Return g(p) = arcsin(sqrt((p + c) / (1 + 2 c))), for the padding c."""
        return np.arcsin(np.sqrt((shares + self._padding) / (1 + 2 * self._padding)))

    def inverse_arcsine(self, angles: Floats) -> Floats:
        """Return the shares that `arcsine` takes to these angles."""
        padded = np.sin(np.clip(angles, 0, np.pi / 2)) ** 2
        return np.clip(padded * (1 + 2 * self._padding) - self._padding, 0, 1)

    def deviations(self, shares: Floats) -> Floats:
        """Return |g(share) - g(quantile)|, for shares of shape (..., quantiles)."""
        return np.abs(self.arcsine(shares) - self.arcsine(QUANTILES))


def _pit_indicator(below: Floats, at: Floats, quantile: float) -> Floats:
    """Return clip((quantile - F(y-)) / (F(y) - F(y-)), 0, 1), of shape (rows,).

    `below` is each row's F(y-) and `at` its F(y). A value that ties with the quantile
    counts in part, so that the mean is right for counts too: the non-randomised PIT of
    Czado, Gneiting and Held (2009), "Predictive model assessment for count data".
    """
    tied = (below < quantile) & (quantile < at)
    under = (at <= quantile).astype(float)
    under[tied] = (quantile - below[tied]) / (at[tied] - below[tied])
    return under


def _null_statistics(sizes: EffectiveSizes) -> Floats:
    """Return draws of the statistic T for calibrated distributions, of shape (draws,)."""
    rng = np.random.default_rng(0)  # the draws are a quadrature, the same every time
    steps, rows = np.diff([0, *QUANTILES, 1]), max(int(sizes.test), 1)
    true = rng.dirichlet((sizes.calibration + 1) * steps, _DRAWS)
    shares = rng.multinomial(rows, true)[:, :-1].cumsum(axis=1) / rows
    largest = sizes.deviations(shares).max(axis=1)
    if sizes.df:  # as Student's t allows for an estimated variance
        largest *= np.sqrt(sizes.df / rng.chisquare(sizes.df, _DRAWS))
    return largest


def quantile_shares(
    below: Floats, at: Floats, sizes: EffectiveSizes, *, target: str | None, outputs: int
) -> QuantileShares:
    """Return the shares and their band, with Bonferroni's correction for the `outputs`."""
    shares = np.array([_pit_indicator(below, at, each).mean() for each in QUANTILES])
    draws, deviations = _null_statistics(sizes), sizes.deviations(shares)
    critical = np.quantile(draws, 1 - SIGNIFICANCE / outputs, method="higher")
    angles = sizes.arcsine(QUANTILES)
    return {
        "target": target,
        "quantile": QUANTILES.tolist(),
        "share": shares.tolist(),
        "low": sizes.inverse_arcsine(angles - critical).tolist(),
        "high": sizes.inverse_arcsine(angles + critical).tolist(),
        "worst": int(deviations.argmax()),
        "p_value": min(outputs * float(np.mean(draws >= deviations.max())), 1.0),
    }


def _pit_design_effect(below: Floats, at: Floats, units: Ints) -> float:
    """Return the design effect of test rows in G independent `units`, times G / (G - 1).

    Rows may be alike in the middle of their distributions or in a tail, so this is the
    largest of the effects at three quantiles.
    """
    count, effects = np.unique(units).size, [1.0]
    for quantile in np.quantile((below + at) / 2, [0.15, 0.5, 0.85]):
        under = _pit_indicator(below, at, quantile)
        if under.var():
            effects.append(design_effect(under - under.mean(), units) * count / (count - 1))
    return max(effects)


def _design_effects(
    below: Floats, at: Floats, test: Evaluation, solutions: list[ThresholdSolution]
) -> tuple[float, float, int]:
    """Return the design effects of calibration and test rows, and the degrees of freedom.

    Signed errors may be far more alike than the misses that calibration measured, so the
    test rows tell. Where they cannot, the rows of a group count as one.
    """
    m, serial = below.size, solutions[0].is_serial
    group_size = max(each.laws.weighted_size for each in solutions)
    test_size = 1.0 if test.groups is None else weighted_size(np.bincount(test.groups))
    if not serial and test_size == 1:
        effect = max(group_size, *(each.laws.design_effect for each in solutions))
        return effect, effect if test.groups is None else 1.0, 0
    units = independent_units(m, test.groups, serial=serial)
    # Units of uneven size count as fewer than their number.
    df = round(m / weighted_size(np.bincount(units))) - 1
    effect = _pit_design_effect(below, at, units) if df else m
    dependent = serial or group_size > 1
    return effect * max(group_size / test_size, 1) if dependent else 1.0, effect, df


def _weighted_effective_size(cdf: Floats) -> float:
    """Return the effective size of weighted rows with this cdf, of shape (rows,).

    At a quantile q it is q (1 - q) / sum(w_i^2 (1[F_i <= q] - q)^2), for the weights w_i.
    Heavy rows may gather in a tail, which their weights alone do not show, so the least
    of the sizes at 5%, 50% and 95% counts.
    """
    quantiles, weights = np.array([[0.05], [0.5], [0.95]]), np.diff(cdf, prepend=0)
    variances = ((cdf <= quantiles) - quantiles) ** 2 @ weights**2
    return float(np.min(quantiles[:, 0] * (1 - quantiles[:, 0]) / variances))


def _pit_of_output(
    laws: RowDistributions, y: Floats, test: Evaluation, solutions: list[ThresholdSolution]
) -> tuple[Floats, Floats, EffectiveSizes]:
    """Return F(y-) and F(y) for each test row, and the effective sizes.

    If a share s_c of the test rows draws on n_c calibration rows, the variances add, and
    the effective size n of them all has 1 / (n + 1) = sum(s_c^2 / (n_c + 1)).
    """
    cdfs, index = laws.cdfs, np.broadcast_to(laws.cdf_index, y.size)
    # The cdf stands at the middle of a gap between calibration rows, all of which is meant.
    half = 0.5 / (cdfs.sizes[index] + 1)
    below = np.clip(laws.cdf(y, strictly=True), half, 1 - half) - half
    at = np.clip(laws.cdf(y), half, 1 - half) + half
    in_calibration, in_test, df = _design_effects(below, at, test, solutions)
    rows = cdfs.sizes.astype(float)
    if solutions[0].shift.weights is not None:
        weighted = np.split(cdfs.cdf, cdfs.ends[:-1])
        rows = np.minimum(rows, list(map(_weighted_effective_size, weighted)))
    each = np.minimum(rows / in_calibration, cdfs.effective_sizes)
    shares = np.bincount(index, minlength=rows.size) / y.size
    together = 1 / np.sum(shares**2 / (each + 1)) - 1
    return below, at, EffectiveSizes(float(together), y.size / in_test, df)


def quantile_calibration(
    test: Evaluation, solutions: list[ThresholdSolution], names: list[str]
) -> list[QuantileShares]:
    """Return the figures of each output, which have these `names`; none without laws."""
    if test.row_laws is None or test.issued is None:
        return []
    with collect_warnings():  # of unseen categories, which the intervals have warned of
        outputs = test.row_laws()
    columns = test.issued.rows.y.reshape(len(test.issued.rows.y), -1).T
    return [
        quantile_shares(
            *_pit_of_output(laws, y, test, solutions),
            target=name if len(outputs) > 1 else None,
            outputs=len(outputs),
        )
        for laws, y, name in zip(outputs, columns, names, strict=True)
    ]


def _compute(inputs: ReportInputs, data: Figures) -> None:
    test, model = inputs.test, inputs.model
    if not (test and model.refit_method):
        return
    names = model.summary.output_names
    if shares := quantile_calibration(test, inputs.solutions, names):
        data["quantiles"] = shares
    if remedy := adaptive_width(inputs.shown.solution, model):
        data["adapting"] = remedy


def draw_quantiles(ax: "Axes", shares: QuantileShares) -> None:
    """Draw how far the share of true values under each quantile is from it, in its band."""
    quantile = np.array(shares["quantile"])
    gap, low, high = np.array([shares["share"], shares["low"], shares["high"]]) - quantile
    ax.fill_between(
        quantile,
        low,
        high,
        color=GREY,
        alpha=0.25,
        lw=0,
        label="Chance variation (95% band)",
    )
    ax.plot(quantile, gap, color=BLUE, label="Test rows")
    outside = (gap < low) | (gap > high)
    ax.plot(quantile[outside], gap[outside], "x", color=RED, markersize=4)
    ax.axhline(0, color="black", linewidth=0.8, linestyle=":")
    ax.set_xlim(0, 1)
    finish(
        ax,
        "Predicted quantile",
        "Observed minus expected share\nof true values below the quantile",
        "xy",
    )


def _answer(shares: QuantileShares) -> str:
    worst, target = shares["worst"], shares["target"]
    whose = f" for {target}, the output with the largest deviation" if target else ""
    p_value = f"(p-value {as_p_value(shares['p_value'])})"
    if shares["p_value"] > SIGNIFICANCE:
        return f"Over all rows together, there is no sign of a fault{whose} {p_value}."
    level = as_level(shares["quantile"][worst])
    return (
        f"No{whose}. The predicted {level} quantile should have {level} of the true "
        f"values below it, but has {percent(shares['share'][worst])}. Chance does not "
        f"explain the gap {p_value}. If the test rows differ from the calibration rows, "
        "calibrate on rows like the test rows before you use quantiles or probabilities."
    )


def _points(shares: QuantileShares) -> Iterator[tuple[float, float, float, float]]:
    columns = shares["quantile"], shares["share"], shares["low"], shares["high"]
    return zip(*columns, strict=True)


def _write(data: Figures) -> Iterator[Block | UnlessAdvised]:
    """Yield whether the distributions are calibrated; of several outputs, the worst."""
    if not (outputs := data.get("quantiles")):
        return
    shown = min(outputs, key=lambda shares: shares["p_value"])
    yield Heading("Are the quantiles right?")
    yield _answer(shown)
    if remedy := data.get("adapting"):
        yield (
            "The model does not use the features to learn which rows are harder to "
            "predict. The probabilities for a single row can therefore be far off, even "
            f"if they are right on average. {remedy['text']}"
        )
        if code := remedy["code"]:
            yield UnlessAdvised(code, [Code(code)])
    yield (
        "About 10% of the true values should lie below the predicted 10% quantile, and "
        "likewise for every other quantile. If the quantiles are right, all the observed "
        "shares stay inside the 95% band in 19 tests out of 20."
    )
    rows = [
        [as_level(quantile), percent(share), f"{percent(low)} to {percent(high)}"]
        for quantile, share, low, high in _points(shown)
        if quantile in (*_TABULATED, shown["quantile"][shown["worst"]])
    ]
    table = Table(["Quantile", "True values below", "95% band"], rows)
    alt = "The share of true values under each quantile"
    yield Plot(partial(draw_quantiles, shares=shown), alt, table)


def _records(data: Figures) -> Records:
    return [
        {"target": each["target"], "quantile": quantile, "share": share}
        | {"low": low, "high": high, "p_value": each["p_value"]}
        for each in data.get("quantiles", ())
        for quantile, share, low, high in _points(each)
    ]


SECTION = Section(compute=_compute, write=_write, tables={"quantiles": _records})
