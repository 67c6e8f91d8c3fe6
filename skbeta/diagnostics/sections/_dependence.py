"""Checks for dependence between rows that was not declared, or was understated."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..._stats._time_series import ENOUGH_ROWS, autocorrelation, centred_ranks
from ..._types import Floats, Ints
from ...assumptions import IID, Clustered, Mixing
from ...assumptions._interface import fit_dependence
from ...assumptions._sample import CalibrationSample
from ...calibration._solution import ThresholdSolution
from .._figures import Check, make_check
from .._inputs import ModelInfo

CLUSTER_EFFECT, SERIAL_CORRELATION = "cluster effect", "serial correlation"
#: In a large sample even a harmless dependence is significant, so the design effect must
#: be this large too.
_MATERIAL_EFFECT = 1.15
#: A correlation that is under the first, and costs less coverage than the second, is
#: reported but does not change the verdict.
_WEAK_CORRELATION, _NEGLIGIBLE_COST = 0.1, 0.005
#: The cost of a dependence is the fall in this quantile of coverage.
_UNLUCKY = 0.05


class _Correlation(NamedTuple):
    """A significant correlation, and the factor by which it raises a variance."""

    value: float
    design_effect: float


def _cost(solution: ThresholdSolution, design_effect: float) -> float:
    """Return how far this further design effect lowers an unlucky set's coverage."""
    level = solution.goal.level
    deviation = math.sqrt(level * (1 - level) / max(solution.effective_size, 1))
    return float(-special.ndtri(_UNLUCKY) * deviation * (math.sqrt(design_effect) - 1))


def _with_cost(check: Check, found: _Correlation, solution: ThresholdSolution) -> Check:
    check["cost"] = cost = _cost(solution, found.design_effect)
    if found.value < _WEAK_CORRELATION and cost < _NEGLIGIBLE_COST:
        check["serious"] = False
        check["message"] += (
            " The effect is small: even for an unlucky calibration set, it lowers coverage "
            f"by less than {100 * _NEGLIGIBLE_COST:g} percentage points."
        )
    return check


def _serial_correlation(
    scores: Floats, groups: Ints | None, level: float
) -> _Correlation | None:
    """Return the lag-one rank autocorrelation of rows or groups, if it is significant.

    `scores` and `groups` have the shape (rows,). With the autocorrelations r_j of n values,
    two tests are made at `level`. For independent values sqrt(n) r_1 is about standard
    normal. The design effect 1 + 2 (r_1 + ... + r_L) is a spectral estimate at frequency 0
    with a truncated window, and so about chi-squared with n / (2 L) degrees of freedom,
    over that number (Blackman and Tukey, 1958, "The Measurement of Power Spectra").
    """
    ranks = centred_ranks(scores)
    if groups is not None:
        ranks = np.bincount(groups, ranks) / np.sqrt(np.bincount(groups))
    if (n := ranks.size) < 20 or not ranks.any():
        return None
    r = np.array([autocorrelation(ranks, lag) for lag in range(1, min(10, n // 5) + 1)])
    effects, df = 1 + 2 * np.array([r[0], r.sum()]), n / (2 * r.size)
    p_values = [stats.norm.sf(r[0] * math.sqrt(n)), stats.chi2.sf(df * effects[1], df)]
    if np.any(np.less(p_values, level) & (effects > _MATERIAL_EFFECT)):
        return _Correlation(float(r[0]), float(effects.max()))
    return None


def _cluster_correlation(scores: Floats, groups: Ints, level: float) -> _Correlation | None:
    """Return the intraclass correlation of the scores' ranks, if it is significant.

    `scores` and `groups` have the shape (rows,). The test is the one-way analysis of
    variance, with F the mean square between groups over that within them. For groups of
    mean size b, the correlation is (F - 1) / (F + b - 1).
    """
    ranks, sizes = centred_ranks(scores), np.bincount(groups)
    n, count, total = ranks.size, sizes.size, ranks @ ranks
    if not 1 < count < n or total == 0:
        return None
    between = np.sum(np.bincount(groups, ranks) ** 2 / sizes)
    ratio = between / (count - 1) / (max(float(total - between), 1e-12) / (n - count))
    if stats.f.sf(ratio, count - 1, n - count) >= level or ratio <= _MATERIAL_EFFECT:
        return None
    correlation = float(1 - n / count / (min(ratio, 1e12) + n / count - 1))
    return _Correlation(correlation, 1 + (sizes @ sizes / n - 1) * correlation)


def undeclared_dependence(
    solution: ThresholdSolution,
    model: ModelInfo,
    scores: Floats,
    groups: Ints | None,
    *,
    rows: str,
    level: float,
) -> Iterator[Check]:
    """Look in the scores of the "Calibration" or the "Test" `rows` for dependence."""
    scores = solution.sample.combine_tails(scores[:ENOUGH_ROWS])
    groups = None if groups is None else groups[:ENOUGH_ROWS]
    independent = isinstance(solution.dependence, IID)
    code: str | None
    if (
        independent
        and groups is not None
        and (r := _cluster_correlation(scores, groups, level))
    ):
        message = (
            f"{rows} rows of the same group have similar errors (correlation "
            f"{r.value:.2f}), but the model counts the rows as independent."
        )
        code = model.refit_code("dependence=Clustered()", groups="groups")
        yield _with_cost(make_check(CLUSTER_EFFECT, message, code), r, solution)
    testable = independent or (groups is not None and not solution.is_serial)
    if testable and (r := _serial_correlation(scores, groups, level)):
        if groups is None and not model.has_groups:
            unit, code = "rows", model.refit_code("dependence=Mixing()")
            advice = (
                "If the rows are a time series, declare that with the code below. If they "
                "are sorted by a larger unit, such as a customer, pass that unit as groups."
            )
        else:  # only the user knows whether the groups are periods, so there is no code
            unit, code = "rows" if groups is None else "groups", None
            advice = (
                "If the groups are sorted by a larger unit, such as a site, pass that unit "
                "as groups. If the groups are periods of time, keep passing them and set "
                "dependence=Mixing()."
            )
        message = (
            f"{rows} {unit} next to each other have similar errors (serial correlation "
            f"{r.value:.2f}). {advice}"
        )
        yield _with_cost(make_check(SERIAL_CORRELATION, message, code), r, solution)


def understated_dependence(
    solution: ThresholdSolution, model: ModelInfo
) -> Iterator[Check]:
    """Look whether the scores' design effect is clearly over that of stated parameters."""
    laws, sample = solution.laws, solution.sample
    estimable = solution.is_serial or sample.groups is not None
    if isinstance(solution.dependence, IID) or laws.estimate or not estimable:
        return
    free = Mixing() if solution.is_serial else Clustered()
    scores = CalibrationSample(
        sample.n, sample.level, sample.combine_tails(sample.values), sample.groups
    )
    estimate = fit_dependence(free, scores).estimate
    if estimate is not None and estimate.low >= 1.3 * laws.design_effect:
        message = (
            "The calibration rows carry as much information as about "
            f"{sample.n / estimate.estimate:,.0f} independent rows. The dependence "
            "parameters that you stated count them as "
            f"{sample.n / laws.design_effect:,.0f}."
        )
        groups = True if sample.groups is None else "groups"
        code = model.refit_code(f"dependence={free!r}", groups)
        check = make_check("stronger dependence", message, code)
        check["cost"] = _cost(solution, estimate.estimate / laws.design_effect)
        yield check
