"""Questions about a calibration set that need no data."""

import math

from .._validation import check_integer, check_number
from ..assumptions._interface import (
    RowAssumption,
    Shift,
    check_composes,
    fit_dependence,
    fit_shift,
)
from ..assumptions._rank_laws import CoverageGoal, LawAt, RankLaws, make_goal
from ..assumptions._sample import CalibrationSample
from ..theory._beta import PointMass
from ..theory._law import CoverageLaw
from ..theory._ranks import exact_level, stable_size
from ._solution import resolve_assumptions

#: If more rows than this are needed, no size is taken to be enough.
_MOST_ROWS = 10**10


def _laws_without_data(
    sample: CalibrationSample, dependence: RowAssumption | None, shift: Shift | None
) -> tuple[RankLaws, LawAt]:
    """Return the laws under the dependence, and the function that shifts one of them."""
    dependence, shift = resolve_assumptions(dependence, shift, grouped=False)
    fitted = fit_shift(shift, sample)
    laws = check_composes(fit_dependence(dependence, sample), fitted)
    return laws, fitted.law_by_rank(sample)


def coverage_law(
    n: int, k: int, *, dependence: RowAssumption | None = None, shift: Shift | None = None
) -> CoverageLaw:
    """Return the distribution of coverage when the k-th smallest score is the threshold.

    Parameters
    ----------
    n : int
        Number of calibration scores.
    k : int
        Rank of the threshold, from 1 to ``n + 1``, where ``n + 1`` means infinite.
    dependence : IID, Clustered, AR1 or Mixing, optional
        Its parameters must be given, as there are no data to estimate them from. By
        default `IID`.
    shift : ScaleShift, ScoreShift, Contamination or WassersteinBall, optional
        How the test data differ from the calibration data. By default, no shift.

    Returns
    -------
    CoverageLaw
        The distribution, which is Beta(k, n + 1 - k) for independent rows and no shift.

    References
    ----------
    .. [1] Ramos, Graziadei and Cabezas, "Conformal Prediction via Transported Beta Laws".

    Examples
    --------
    >>> from skbeta import Clustered, ScaleShift, coverage_law
    >>> law = coverage_law(
    ...     200, 181, dependence=Clustered(0.8, sizes=10), shift=ScaleShift(1.1)
    ... )
    >>> round(law.mean(), 3)
    0.858
    """
    n = check_integer(n, "n", 1)
    k = check_integer(k, "k", 1, n + 1)
    sample = CalibrationSample(n, level=min(k, n) / (n + 1))
    laws, law_at = _laws_without_data(sample, dependence, shift)
    return PointMass(1.0) if k > n else law_at(laws, k)


def size_within(
    laws: RankLaws, law_at: LawAt, goal: CoverageGoal, tolerance: float
) -> int | None:
    """Return the size from which on the textbook rank is within `tolerance`, if any."""
    lowered = CoverageGoal(goal.level - tolerance, "pac", goal.risk)
    period = 1 if laws.law_of_rank is None else math.ceil(laws.rows_per_group or 1)
    return stable_size(
        lambda n, k: lowered.kept_by(law_at(laws.resize(n), k)),
        exact_level(goal.level),
        period,
        _MOST_ROWS,
    )


def required_calibration_size(
    confidence_level: float = 0.9,
    *,
    tolerance: float,
    risk: float = 0.1,
    dependence: RowAssumption | None = None,
    shift: Shift | None = None,
) -> int:
    """Return how many calibration rows are needed for coverage to stay near the level.

    The result is for the textbook threshold of split conformal prediction. The risk does
    not fall steadily as rows are added, but zigzags. So the result is the smallest size
    that meets `risk` and for which every larger size does too.

    Parameters
    ----------
    confidence_level : float, default=0.9
        The level of the textbook threshold.
    tolerance : float
        How far below the level coverage may fall.
    risk : float, default=0.1
        The accepted probability that coverage falls more than `tolerance` below the level.
    dependence : IID, Clustered, AR1 or Mixing, optional
        Its parameters must be given, as there are no data to estimate them from. A list
        of cluster sizes is repeated as needed.
    shift : ScaleShift, ScoreShift, Contamination or WassersteinBall, optional
        How the test data differ from the calibration data. The textbook threshold is not
        adjusted for the shift.

    Returns
    -------
    int
        The number of calibration rows.

    Raises
    ------
    ValueError
        If no size is enough, as when a shift lowers coverage by more than `tolerance`.

    Examples
    --------
    >>> from skbeta import required_calibration_size
    >>> required_calibration_size(0.9, tolerance=0.02)
    380
    """
    goal = make_goal(confidence_level, "pac", risk)
    tolerance = check_number(tolerance, "tolerance", 0, goal.level, "()")
    laws, law_at = _laws_without_data(CalibrationSample(0, goal.level), dependence, shift)
    size = size_within(laws, law_at, goal, tolerance)
    if size is None:
        raise ValueError(
            f"No calibration size keeps coverage above {goal.level - tolerance:g} at "
            f"risk {goal.risk:g}: more rows do not undo a shift or a short horizon. "
            "Raise tolerance or risk, or let guarantee='pac' widen the intervals."
        )
    return size
