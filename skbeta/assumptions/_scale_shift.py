"""Test scores that are a fixed multiple of calibration scores."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from .._types import Distribution, Floats
from .._validation import check_number
from ..theory._law import CoverageLaw, no_better_than
from ..theory._scipy import as_continuous
from ..theory._transport import MappedLaw, halfnormal_inverse_map, halfnormal_map
from ._interface import CalibrationRows, DistributionShift, FittedShift, RankedThreshold
from ._rank_laws import CoverageGoal, RankLaws
from ._sample import CalibrationSample

#: Scores that have the stated shape are taken for others this often.
_FALSE_ALARMS = 0.01
#: The bins end at these shares of the scores. Most lie in the upper tail, where the
#: shape decides what a change of scale does to coverage.
_BIN_ENDS = np.array([0.2, 0.5, 0.8, 0.93, 0.98, 0.995])
_FEWEST_BEYOND = 3  # scores in the last bin; with fewer, the chi-squared law is poor


def _rescale(distribution: Distribution, factor: float, u: Floats) -> Floats:
    """Return ``F(F^-1(u) * factor)``. Pickled laws name this function, so it stays here."""
    return distribution.cdf(distribution.ppf(u) * factor)


class ScaleShift(DistributionShift):
    """Test scores are `ratio` times larger than calibration scores.

    For a ratio above 1, skbeta meets the guarantee by multiplying the threshold by
    `ratio`. Coverage is then distributed as it would be without the shift, whatever the
    distribution of the scores. So `distribution` only affects the coverage reported for a
    threshold that is not multiplied.

    Parameters
    ----------
    ratio : float
        The scale of the test scores divided by the scale of the calibration scores.
    distribution : SciPy distribution or "empirical", optional
        The distribution of calibration scores, up to scale. Half-normal by default.
        ``"empirical"`` estimates the distribution from the scores and allows for sampling
        error. skbeta also switches to that estimate if the scores contradict the given
        distribution. A distribution of coverage that uses the estimate has
        ``kind="estimated"``.

    References
    ----------
    .. [1] Ramos, Graziadei and Cabezas, "Conformal Prediction via Transported Beta Laws".

    Examples
    --------
    >>> from skbeta import ScaleShift, coverage_law
    >>> round(coverage_law(30, 28, shift=ScaleShift(1.1)).mean(), 3)
    0.871
    """

    def __init__(
        self, ratio: float, distribution: Distribution | str | None = None
    ) -> None:
        self.ratio = ratio
        self.distribution = distribution

    def _fit(self, sample: CalibrationSample, rows: CalibrationRows) -> FittedShift:
        ratio = check_number(self.ratio, "ratio", 0, ends="()")
        distribution = self.distribution
        self._refuse_two_tails(sample)
        if sample.combined_shape == "quantile":
            raise ValueError(
                "ScaleShift does not fit quantile scores, which come from quantile "
                "regression and conformity_score='auto'. These scores are distances beyond "
                "learned quantiles, and do not grow in proportion to the errors. Use "
                "ScoreShift or CovariateShift."
            )
        if isinstance(distribution, str) and distribution == "empirical":
            sample.require_scores(self, "give a SciPy distribution")
            return _Scaling(self, ratio, None, is_empirical=True)
        model = as_continuous(distribution)
        if model is None and distribution is not None:
            raise ValueError(
                "distribution must be None, 'empirical' or a continuous SciPy "
                f"distribution such as scipy.stats.expon(); got {distribution!r}."
            )
        if sample.has_negative_scores() and (model is None or model.cdf(0) == 0):
            raise ValueError(
                "These scores are signed, but ScaleShift's distribution (half-normal by "
                "default) has no negative values. Pass distribution='empirical' or "
                "distribution=scipy.stats.norm()."
            )
        return _Scaling(self, ratio, model, is_empirical=False)


class _Scaling(FittedShift):
    """A change of scale by `ratio`, of which a scaled threshold undoes any growth.

    If scores with the cdf F grow by a factor g, a coverage u becomes ``F(F^-1(u) / g)``. F
    is the `distribution`, or half-normal if that is None. If the shift `is_empirical`, or
    the scores contradict F, they stand for their own distribution.
    """

    is_map = True

    def __init__(
        self,
        stated: ScaleShift,
        ratio: float,
        distribution: Distribution | None,
        *,
        is_empirical: bool,
    ) -> None:
        super().__init__(stated)
        self.ratio, self.distribution = ratio, distribution
        self.growth, self.is_estimated = max(ratio, 1.0), is_empirical

    def _has_model(self, sample: CalibrationSample, laws: RankLaws) -> bool:
        """Say whether the distribution is used, and the scores do not contradict it."""
        if self.is_estimated:
            return False
        if sample.scores is None or laws.n != sample.n:  # there is nothing to check it by
            return True
        effect = max(laws.design_effect, 1.0)
        if (self, effect) not in sample.cache:
            cdf = special.erf if self.distribution is None else self.distribution.cdf
            sample.cache[self, effect] = _goodness_of_fit(sample.ordered, cdf, effect)
        return sample.cache[self, effect] >= _FALSE_ALARMS

    def _law_after(
        self, growth: float, sample: CalibrationSample, laws: RankLaws, k: int
    ) -> CoverageLaw:
        """Return the law of the k-th smallest score after the scores grow."""
        if growth == 1 and not self.is_estimated:
            return laws.unshifted_law(k)
        if not self._has_model(sample, laws):
            # The threshold covers test scores as threshold / growth covers calibration
            # scores, and that lies just above an order statistic, whose law is known.
            if k and (reach := sample.ordered[k - 1] / growth) != sample.ordered[k - 1]:
                k = int(np.searchsorted(sample.ordered, reach, side="right"))
            return no_better_than(laws.unshifted_law(k), "estimated")
        if self.distribution is None:
            forward = partial(halfnormal_map, ratio=growth)
            inverse = partial(halfnormal_inverse_map, ratio=growth)
        else:
            forward = partial(_rescale, self.distribution, 1 / growth)
            inverse = partial(_rescale, self.distribution, growth)
        return laws.decouple(MappedLaw(laws.law(k), forward, inverse))

    def law(
        self, sample: CalibrationSample, laws: RankLaws, ranked: RankedThreshold
    ) -> CoverageLaw:
        if ranked.growth == 1 or np.max(ranked.threshold) >= 0:
            return self._law_after(self.ratio / ranked.growth, sample, laws, ranked.rank)
        # A negative threshold is not scaled, and growth only adds to what it covers.
        if self.ratio == ranked.growth:
            return no_better_than(self._law_after(1, sample, laws, ranked.rank), "bound")
        return self._law_after(self.ratio, sample, laws, ranked.rank)

    def choose_threshold(
        self, sample: CalibrationSample, laws: RankLaws, goal: CoverageGoal
    ) -> RankedThreshold:
        if self.ratio < 1:
            return super().choose_threshold(sample, laws, goal)
        rank = goal.lowest_rank(laws, RankLaws.unshifted_law)
        score = sample.order_statistic(rank)
        return RankedThreshold(
            rank, max(self.ratio * score, score), growth=self.ratio, chosen_for=goal
        )

    def rows_needed(
        self, sample: CalibrationSample, laws: RankLaws, goal: CoverageGoal, spare: int
    ) -> int | str | None:
        if self.ratio < 1 and self._has_model(sample, laws):
            return super().rows_needed(sample, laws, goal, spare)
        return goal.fewest_rows(laws, RankLaws.unshifted_law, spare)


def _goodness_of_fit(
    ordered: Floats, cdf: Callable[[Floats], Floats], effect: float
) -> float:
    """Return the p-value of a G-test that the scores have this `cdf`, at some scale.

    `ordered` holds the n sorted scores. With the observed and the expected shares of the
    bins, ``G = 2 * (n + 1) * sum(observed * log(observed / expected))``, at the scale that
    fits best. G is divided by the design `effect` (Rao and Scott, 1981), and compared with
    a chi-squared law of two degrees of freedom fewer than there are bins.
    """
    n = ordered.size
    ranks = np.unique(np.ceil(_BIN_ENDS * n).astype(np.intp))
    ranks = ranks[ranks <= n - _FEWEST_BEYOND]
    if ranks.size < 2:
        return 1.0
    shares = np.diff(ranks, prepend=0, append=n + 1) / (n + 1)
    ends = ordered[ranks - 1] / (np.abs(ordered[ranks - 1]).max() or 1.0)
    best, reach = 0.0, 40.0
    for _ in range(6):  # ever finer grids of the log scale, around the best so far
        scales = best + np.linspace(-reach, reach, 81)
        chances = np.diff(cdf(np.outer(np.exp(scales), ends)), prepend=0, append=1)
        distances = special.rel_entr(shares, np.maximum(chances, 1e-300)).sum(axis=1)
        best, reach = scales[distances.argmin()], reach / 20
    return float(special.chdtrc(ranks.size - 1, 2 * (n + 1) * distances.min() / effect))
