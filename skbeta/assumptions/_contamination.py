"""A share of deployments with a fixed coverage."""

from .._validation import check_number
from ..theory._beta import PointMass
from ..theory._law import CoverageLaw
from ..theory._transport import ContaminatedLaw
from ._interface import CalibrationRows, FittedShift, RankedThreshold, Shift
from ._rank_laws import RankLaws
from ._sample import CalibrationSample


class Contamination(Shift):
    """With probability `fraction`, coverage takes a fixed value, such as 0.5.

    That value is the same for every finite threshold. If ``law`` is the usual
    distribution of coverage, the result is the mixture
    ``(1 - fraction) * law + fraction * (point mass at coverage)``.

    Parameters
    ----------
    fraction : float in [0, 1]
        The probability that coverage takes the fixed value.
    coverage : float in [0, 1]
        The fixed value.

    Examples
    --------
    >>> from skbeta import Contamination, coverage_law
    >>> round(coverage_law(99, 90, shift=Contamination(0.1, 0.5)).mean(), 2)
    0.86
    """

    def __init__(self, fraction: float, coverage: float) -> None:
        self.fraction = fraction
        self.coverage = coverage

    def _fit(self, sample: CalibrationSample, rows: CalibrationRows) -> FittedShift:
        return _Contaminated(self)


class _Contaminated(FittedShift):
    """The mixture of the unshifted law and a point mass."""

    def __init__(self, stated: Contamination) -> None:
        super().__init__(stated)
        self.fraction = check_number(stated.fraction, "fraction", 0, 1)
        self.coverage = check_number(stated.coverage, "coverage", 0, 1)

    def law(
        self, sample: CalibrationSample, laws: RankLaws, ranked: RankedThreshold
    ) -> CoverageLaw:
        law = laws.law(ranked.rank)
        if self.fraction == 1:
            law = PointMass(self.coverage, law.kind)
        elif self.fraction:
            law = ContaminatedLaw(law, self.fraction, self.coverage)
        return laws.decouple(law)
