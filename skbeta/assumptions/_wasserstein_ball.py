"""Any change within a Wasserstein distance."""

from .._validation import check_number
from ..theory._ball import worst_case
from ..theory._law import CoverageLaw
from ._interface import CalibrationRows, FittedShift, RankedThreshold, Shift
from ._rank_laws import RankLaws
from ._sample import CalibrationSample


class WassersteinBall(Shift):
    """An unknown shift that moves the distribution of coverage by at most `radius`.

    The result has ``kind="bound"``. Its cdf at each point, its mean and its distance to
    another distribution are each the worst case within `radius`. No single distribution
    reaches all these worst cases at once.

    Parameters
    ----------
    radius : float in [0, 1]
        The Wasserstein distance W_p, in units of coverage: 0.01 is one percentage point.
    p : float, default=1
        Order of the distance.

    References
    ----------
    .. [1] Ramos, Graziadei and Cabezas, "Conformal Prediction via Transported Beta Laws".

    Examples
    --------
    >>> from skbeta import WassersteinBall, coverage_law
    >>> law = coverage_law(200, 181, shift=WassersteinBall(0.005))
    >>> print(f"{law.cdf(0.85):.4f} {law.kind}")
    0.2274 bound
    """

    def __init__(self, radius: float, p: float = 1) -> None:
        self.radius = radius
        self.p = p

    def _fit(self, sample: CalibrationSample, rows: CalibrationRows) -> FittedShift:
        return _WorstInBall(self)


class _WorstInBall(FittedShift):
    """The worst case over all laws within `radius` of the unshifted law."""

    def __init__(self, stated: WassersteinBall) -> None:
        super().__init__(stated)
        self.radius = check_number(stated.radius, "radius", 0, 1)
        self.p = check_number(stated.p, "p", 1)

    def law(
        self, sample: CalibrationSample, laws: RankLaws, ranked: RankedThreshold
    ) -> CoverageLaw:
        return laws.decouple(worst_case(laws.law(ranked.rank), self.radius, self.p))
