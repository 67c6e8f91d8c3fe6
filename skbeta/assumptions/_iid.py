"""Independent rows."""

from ._interface import Dependence
from ._rank_laws import RankLaws
from ._sample import CalibrationSample


class IID(Dependence):
    """Independent, identically distributed calibration rows.

    This is the default when there are no groups. Coverage then follows a beta
    distribution. If you pass `IID` together with `groups`, each group stays on one side
    of the split, but every row counts as independent.

    Examples
    --------
    >>> from skbeta import IID, coverage_law
    >>> coverage_law(30, 28, dependence=IID())
    CoverageLaw(Beta(28, 3), kind='exact')
    """

    _splits_by_group = False

    def _fit(self, sample: CalibrationSample) -> RankLaws:
        return RankLaws(sample.n)
