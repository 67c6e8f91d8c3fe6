"""A calibration as users see it, and how to get one from bare scores."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._data._labels import read_groups
from .._data._numbers import as_vector
from .._storage._versions import dump, load
from .._types import Floats, State, Threshold
from .._warnings import warn
from ..assumptions._interface import RowAssumption, Shift, fit_shift, is_serial
from ..assumptions._rank_laws import CoverageGoal, make_goal
from ..assumptions._sample import CalibrationSample
from ..theory._law import CoverageLaw
from ._advice import time_in_groups, warnings_of
from ._solution import Radius, ThresholdSolution, radius_of, resolve_assumptions


class Calibration:
    """A threshold on conformity scores, and the distribution of its coverage.

    `calibrate` returns a `Calibration`, and a fitted estimator has one as
    ``calibration_``. The distributions are computed on first use. The *textbook*
    threshold is the one that standard split conformal prediction uses: the score of rank
    ``ceil((n + 1) * confidence_level)``.

    Attributes
    ----------
    threshold : float
        A row is covered if its score is at most the threshold, which may be infinite.
        With separate tails, a pair of thresholds for the lower and the upper score.
    rank : int
        The rank, from the smallest, of the calibration score that the threshold is based
        on, or ``n + 1`` if the threshold is infinite. With separate tails, the difference
        between the ranks of the two bounds. Under `Drifting` the threshold moves and has
        no rank, so `rank` and `reference` describe the textbook threshold.
    n : int
        Number of calibration scores.
    law : CoverageLaw
        The distribution of the coverage of `threshold` under the assumptions.
    reference : CoverageLaw
        Beta(rank, n + 1 - rank): the distribution of coverage at that rank for i.i.d. rows.
    scores : ndarray
        The calibration scores, in the order given.
    confidence_level, guarantee, risk, dependence
        The settings that the threshold was calibrated with.
    effective_size : float
        How many independent rows the calibration rows are worth.
    estimates : dict
        What was estimated from the data, by name; empty if nothing was.
    radius : float
        How far the assumptions move the textbook threshold's distribution of coverage
        from the beta distribution for i.i.d. rows, as a Wasserstein distance W_1. The
        distance allows for the error of any estimate.
    radius_interval : (float, float)
        An approximate 90% confidence interval for `radius`, which is wide on the high
        side. Both ends are equal if nothing was estimated.

    Examples
    --------
    >>> from skbeta import calibrate
    >>> calibration = calibrate(range(1, 201), guarantee="pac")
    >>> calibration
    Calibration(threshold=186, rank=186, n=200, confidence_level=0.9, guarantee='pac')
    >>> print(f"{calibration.law.cdf(0.9):.3f}")
    0.093
    """

    def __init__(self, solution: ThresholdSolution) -> None:
        self._solution = solution

    @property
    def threshold(self) -> Threshold:
        """The largest score that is covered."""
        return self._solution.threshold

    @property
    def rank(self) -> int:
        """The rank of the calibration score that the threshold is based on."""
        return self._solution.rank

    @property
    def n(self) -> int:
        """Number of calibration scores."""
        return self._solution.n

    @property
    def law(self) -> CoverageLaw:
        """The distribution of the coverage of `threshold` under the assumptions."""
        return self._solution.law

    @property
    def reference(self) -> CoverageLaw:
        """The distribution of coverage at `rank`, for independent rows and no shift."""
        return self._solution.reference

    @property
    def scores(self) -> Floats:
        """The calibration scores, in the order given."""
        return self._solution.sample.values.copy()

    @property
    def confidence_level(self) -> float:
        """The coverage to reach."""
        return self._solution.goal.level

    @property
    def guarantee(self) -> str:
        """The type of guarantee: ``"marginal"``, ``"pac"`` or ``"nominal"``."""
        return self._solution.goal.guarantee

    @property
    def risk(self) -> float:
        """The probability of coverage below the level that ``"pac"`` accepts."""
        return self._solution.goal.risk

    @property
    def dependence(self) -> RowAssumption:
        """How the calibration rows are assumed to depend on each other."""
        return self._solution.dependence

    @property
    def effective_size(self) -> float:
        """How many independent rows the calibration rows are worth."""
        return self._solution.effective_size

    @property
    def estimates(self) -> dict[str, float]:
        """What was estimated from the data, by name."""
        return self._solution.estimates

    @cached_property
    def _radius(self) -> Radius:
        return radius_of(self._solution)

    @property
    def radius(self) -> float:
        """How far the assumptions move the textbook threshold's coverage, in W_1."""
        return self._radius.value

    @property
    def radius_interval(self) -> tuple[float, float]:
        """An approximate 90% interval for `radius`."""
        return self._radius.interval

    def __getstate__(self) -> State:
        return dump({"_solution": self._solution})

    def __setstate__(self, state: State) -> None:
        self._solution = load(state, "calibration")["_solution"]

    def __repr__(self) -> str:
        threshold = ", ".join(f"{value:.6g}" for value in np.atleast_1d(self.threshold))
        if isinstance(self.threshold, tuple):
            threshold = f"({threshold})"
        return (
            f"Calibration(threshold={threshold}, rank={self.rank}, n={self.n}, "
            f"confidence_level={self.confidence_level:g}, guarantee={self.guarantee!r})"
        )


def solution_of(calibration: Calibration) -> ThresholdSolution:
    """Return what stands behind a calibration that a user passed."""
    return calibration._solution


def solve_scores(
    values: Floats,
    *,
    goal: CoverageGoal,
    dependence: RowAssumption | None,
    shift: Shift | None,
    groups: ArrayLike | None,
    lower_share: float | None = None,
) -> ThresholdSolution:
    """Return the solution for finite scores, without issuing its warnings."""
    if not values.size:
        raise ValueError("scores is empty. Pass the scores of at least one row.")
    dependence, shift = resolve_assumptions(dependence, shift, grouped=groups is not None)
    found = read_groups(groups, len(values), ordered=is_serial(dependence))
    sample = CalibrationSample(
        n=len(values),
        values=values,
        level=goal.level,
        groups=None if found is None else found.codes,
        doubt=time_in_groups(dependence, values, found),
        lower_share=lower_share,
    )
    return ThresholdSolution(
        sample, goal=goal, dependence=dependence, shift=fit_shift(shift, sample)
    )


def calibrate(
    scores: ArrayLike,
    *,
    confidence_level: float = 0.9,
    guarantee: str = "marginal",
    risk: float = 0.1,
    dependence: RowAssumption | None = None,
    shift: Shift | None = None,
    groups: ArrayLike | None = None,
) -> Calibration:
    """Choose the threshold on conformity scores that meets a coverage guarantee.

    Parameters
    ----------
    scores : array-like of shape (n,)
        Conformity scores, such as absolute residuals, of rows that the model was not
        trained on. Larger is worse. The scores must be in time order under `AR1`, and
        under `Mixing` without groups.
    confidence_level : float, default=0.9
        The coverage to reach.
    guarantee : {"marginal", "pac", "nominal"}, default="marginal"
        ``"nominal"`` takes the textbook threshold of split conformal prediction.
        ``"marginal"`` takes the smallest threshold whose mean coverage reaches the level.
        ``"pac"`` takes the smallest threshold whose coverage falls below the level with
        probability at most `risk`. Neither goes below the textbook threshold.
    risk : float, default=0.1
        The probability of coverage below the level that ``"pac"`` accepts.
    dependence : IID, Clustered, AR1 or Mixing, optional
        By default `IID`, or ``Clustered()`` if `groups` is given.
    shift : ScaleShift, ScoreShift, CovariateShift, Contamination or \
WassersteinBall, optional
        How the test data differ from the calibration data. By default, no shift.
    groups : array-like of shape (n,), optional
        The cluster of each score; under `Mixing`, its period.

    Returns
    -------
    Calibration
        The threshold and the distribution of its coverage.

    Warns
    -----
    InsufficientCalibrationWarning
        If the threshold is infinite, or the data are too few to estimate from.
    AssumptionWarning
        If the data may violate an assumption.

    References
    ----------
    .. [1] Ramos, Graziadei and Cabezas, "Conformal Prediction via Transported Beta Laws".

    Examples
    --------
    >>> from skbeta import AR1, calibrate
    >>> calibrate(range(1000), guarantee="pac").rank
    913
    >>> calibrate(range(1000), guarantee="pac", dependence=AR1(0.9)).rank
    931
    """
    goal = make_goal(confidence_level, guarantee, risk)
    values = as_vector(scores, "scores").copy()
    solution = solve_scores(
        values, goal=goal, dependence=dependence, shift=shift, groups=groups
    )
    for warning in warnings_of(solution):
        warn(warning)
    return Calibration(solution)
