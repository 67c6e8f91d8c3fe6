"""Any change in the distribution of the scores."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from .._data._numbers import as_vector
from .._stats._design_effect import midpoints
from .._types import Distribution, Floats, Label, RowIndex
from ..theory._beta import PointMass, beta_by_moments
from ..theory._law import CoverageLaw, no_better_than
from ..theory._ranks import conformal_rank
from ..theory._scipy import as_continuous
from ..theory._transport import MappedLaw
from ._interface import CalibrationRows, DistributionShift, FittedShift, RankedThreshold
from ._rank_laws import CoverageGoal, LawAt, RankLaws
from ._sample import CalibrationSample

#: A distribution, or a sorted sample of it.
_ScoreLaw = Distribution | Floats

#: The nodes of the quadrature over a law that is carried through an estimated map.
_NODES = midpoints(400)


def _carry(source: Distribution, target: Distribution, u: Floats) -> Floats:
    """Return the transport map ``F_target(F_source^-1(u))`` on the coverage scale.

    Pickled laws name this function, so it stays here.
    """
    return target.cdf(source.ppf(u))


def _share_below(side: _ScoreLaw, values: Floats) -> Floats:
    """Return the chance of a score below each value, on average if `side` is a sample."""
    if isinstance(side, np.ndarray):
        return np.searchsorted(side, values) / (side.size + 1)
    return side.cdf(values)


def _read_side(
    given: Distribution | ArrayLike, name: str, sample: CalibrationSample
) -> _ScoreLaw:
    """Return a distribution as it is, and a sample as a sorted array."""
    side: _ScoreLaw
    if (distribution := as_continuous(given)) is not None:
        side, negative = distribution, distribution.cdf(0) > 0
    elif hasattr(given, "cdf"):
        raise ValueError(
            f"ScoreShift's {name} must be a continuous distribution with cdf, ppf and "
            "pdf. For a discrete one, pass a sample of it."
        )
    else:
        side = np.sort(as_vector(given, f"ScoreShift's {name} sample"))
        if not side.size:
            raise ValueError(f"ScoreShift's {name} sample is empty; pass some scores.")
        negative = side[0] < 0
    if negative and sample.combined_shape == "absolute":
        raise ValueError(
            f"ScoreShift's {name} has negative values, but the conformity scores are "
            "absolute residuals. Describe the scores, not the signed residuals."
        )
    return side


class ScoreShift(DistributionShift):
    """Test scores and calibration scores have different distributions.

    Parameters
    ----------
    test : SciPy distribution or 1-D sample
        The conformity scores in production. The rows of a sample are assumed to depend on
        each other as much as the calibration rows do (the same design effect). The
        threshold allows for the sampling error.
    calibration : SciPy distribution or 1-D sample, optional
        If given, only the map ``F_test(F_calibration^-1(u))`` between the two
        distributions is used, and skbeta meets the guarantee by taking a higher-ranked
        calibration score as the threshold. By default, `test` must be on the same scale
        as the calibration scores. The threshold is then computed from `test`, and the
        distribution of coverage describes the uncertainty about that one threshold's
        coverage.

    Examples
    --------
    >>> from scipy.stats import expon, halfnorm
    >>> from skbeta import ScoreShift, coverage_law
    >>> law = coverage_law(200, 181, shift=ScoreShift(expon(), halfnorm()))
    >>> round(law.mean(), 2)
    0.81
    """

    def __init__(
        self,
        test: Distribution | ArrayLike,
        calibration: Distribution | ArrayLike | None = None,
    ) -> None:
        self.test = test
        self.calibration = calibration

    def _fit(self, sample: CalibrationSample, rows: CalibrationRows) -> FittedShift:
        self._refuse_two_tails(sample)
        test = _read_side(self.test, "test", sample)
        if self.calibration is None:
            sample.require_scores(self, "give calibration=")
            if rows.outputs > 1:
                raise ValueError(
                    "ScoreShift's test= must be on the scale of the conformity scores, but "
                    "several outputs have no common scale. Pass calibration= as well, so "
                    "that only the change from calibration to test is used, or fit one "
                    "model per output."
                )
            return _TestQuantile(self, test)
        calibration = _read_side(self.calibration, "calibration", sample)
        is_sample = isinstance(calibration, np.ndarray) and sample.scores is not None
        if is_sample and np.array_equal(np.asarray(calibration), sample.ordered):
            return _TestQuantile(self, test)
        return _TransportMap(self, test, calibration)


class _FittedScoreShift(FittedShift):
    """What the two forms of the shift share; `test` describes the test scores."""

    is_map = True

    def __init__(self, stated: ScoreShift, test: _ScoreLaw) -> None:
        super().__init__(stated)
        self.test = test

    def for_category(self, rows: RowIndex, category: Label = None) -> FittedShift:
        raise ValueError(
            "ScoreShift describes the scores of all rows together, which says nothing of "
            "each category. Use ScaleShift or CovariateShift, or fit one model per "
            "category."
        )

    def rows_needed(
        self, sample: CalibrationSample, laws: RankLaws, goal: CoverageGoal, spare: int
    ) -> int | str | None:
        if isinstance(self.test, np.ndarray):
            size, test_laws = self.test.size, _test_sample_laws(self.test, laws)
            needed = goal.fewest_rows(test_laws, RankLaws.unshifted_law)
            if needed is not None and needed > size:
                return f"The test sample has {size} scores; it needs at least {needed}."
        return super().rows_needed(sample, laws, goal, spare)


def _test_sample_laws(test: Floats, laws: RankLaws) -> RankLaws:
    """Return the laws of the ranks of a test sample, which depends as calibration does."""
    return replace(laws.approximate(), n=test.size, kind="estimated")


class _TransportMap(_FittedScoreShift):
    """A coverage u becomes ``F_test(F_calibration^-1(u))``, the paper's transport map."""

    def __init__(self, stated: ScoreShift, test: _ScoreLaw, calibration: _ScoreLaw) -> None:
        super().__init__(stated, test)
        self.calibration = calibration
        self.is_estimated = any(
            isinstance(each, np.ndarray) for each in (test, calibration)
        )

    def law(
        self, sample: CalibrationSample, laws: RankLaws, ranked: RankedThreshold
    ) -> CoverageLaw:
        law, test, calibration = laws.law(ranked.rank), self.test, self.calibration
        if isinstance(test, np.ndarray) or isinstance(calibration, np.ndarray):
            return laws.decouple(self._through_samples(laws, law))
        forward = partial(_carry, calibration, test)
        inverse = partial(_carry, test, calibration)
        return laws.decouple(MappedLaw(law, forward, inverse))

    @cached_property
    def _map(self) -> tuple[Floats, Floats]:
        """Return the corners of an estimated map: calibration coverage, test coverage.

        Ties make the map a staircase, on which a little noise in a sample moves coverage
        by a whole step. The line through its lower corners is the map of scores whose
        ties are broken at random, and a threshold covers at least that.
        """
        test, calibration = self.test, self.calibration
        if isinstance(test, np.ndarray):
            steps = np.append(np.unique(test), np.inf)
        else:
            steps = np.append(
                -np.inf, np.nextafter(np.unique(np.asarray(calibration)), np.inf)
            )
        own, first = np.unique(_share_below(calibration, steps), return_index=True)
        return own, _share_below(test, steps[first])

    def _through_samples(self, laws: RankLaws, law: CoverageLaw) -> CoverageLaw:
        """Carry `law` through an estimated map, adding the error of each sample.

        A sample of m scores adds the variance ``effect * u * (1 - u) / (m + 2)`` at the
        coverage u. The result is the beta law with the same mean and variance.
        """
        effect = float(laws.effects.mean())
        mean, variance = law.mean(), law.std() ** 2
        if isinstance(self.calibration, np.ndarray):
            variance += effect * mean * (1 - mean) / (self.calibration.size + 2)
            law = beta_by_moments(mean, variance)
        covered, noise = np.interp(law.ppf(_NODES), *self._map), 0.0
        if isinstance(self.test, np.ndarray):
            # A dependent sample covers less than its count, as in `effective_law`.
            size = self.test.size
            counts = covered * (size + 1) + laws.offset * (effect - 1)
            covered = np.clip(counts / (size + effect), 0, 1)
            noise = effect * np.mean(covered * (1 - covered)) / (size + 2)
        moved = beta_by_moments(covered.mean(), covered.var() + noise)
        return no_better_than(moved, "estimated")


class _TestQuantile(_FittedScoreShift):
    """The test scores are on the calibration scale, so the threshold is their quantile."""

    is_estimated = True

    def law(
        self, sample: CalibrationSample, laws: RankLaws, ranked: RankedThreshold
    ) -> CoverageLaw:
        threshold = float(np.max(ranked.threshold))
        if math.isnan(threshold):
            threshold = sample.order_statistic(ranked.rank)
        if not isinstance(self.test, np.ndarray):
            return laws.decouple(PointMass(float(self.test.cdf(threshold)), "estimated"))
        test_laws = _test_sample_laws(self.test, laws)
        count = int(np.searchsorted(self.test, threshold, side="right"))
        if ranked.chosen_for:
            # A threshold that was chosen from tied scores takes no credit for the ties.
            least = ranked.chosen_for.lowest_rank(test_laws, RankLaws.unshifted_law)
            count = min(max(int(np.searchsorted(self.test, threshold)), least), count)
        return test_laws.unshifted_law(count)

    def _needed_threshold(self, laws: RankLaws, goal: CoverageGoal) -> float:
        """Return the lowest quantile of the test scores that keeps the goal."""
        if isinstance(self.test, np.ndarray):
            j = goal.lowest_rank(_test_sample_laws(self.test, laws), RankLaws.unshifted_law)
            return float(self.test[j - 1]) if j <= self.test.size else math.inf
        margin = laws.decoupling / (goal.risk if goal.guarantee == "pac" else 1)
        level = goal.level + margin * 1.001 + 1e-9  # a little more, against rounding
        return float(self.test.ppf(level)) if level < 1 else math.inf

    def choose_threshold(
        self, sample: CalibrationSample, laws: RankLaws, goal: CoverageGoal
    ) -> RankedThreshold:
        needed = self._needed_threshold(laws, goal)
        rank = conformal_rank(sample.n, goal.level)
        if needed <= (textbook := sample.order_statistic(rank)):
            return RankedThreshold(rank, textbook, chosen_for=goal)
        rank = int(np.searchsorted(sample.ordered, needed, side="right"))
        return RankedThreshold(rank + math.isinf(needed), needed, chosen_for=goal)

    def law_by_rank(self, sample: CalibrationSample) -> LawAt:
        """Return full coverage: more calibration rows would not move the threshold."""
        return lambda laws, k: laws.decouple(PointMass(1.0))
