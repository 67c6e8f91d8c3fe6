"""The threshold that keeps a goal, and its law of coverage.

The dependence gives a law for each rank, the shift changes those laws, and the goal picks
the lowest threshold whose law keeps it.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
from sklearn.base import clone

from .._storage._codec import stored
from .._types import Floats, State, Threshold
from ..assumptions import AR1, IID, Clustered
from ..assumptions._interface import (
    FittedShift,
    RankedThreshold,
    RowAssumption,
    Shift,
    check_composes,
    fit_dependence,
    is_serial,
    restore_shift,
    timing_of,
)
from ..assumptions._rank_laws import CoverageGoal, RankLaws
from ..assumptions._sample import CalibrationSample
from ..theory._beta import PointMass, beta_reference
from ..theory._law import CoverageLaw, no_better_than
from ..theory._ranks import conformal_rank, exact_level
from ..theory._window import WindowLaw


class Request(NamedTuple):
    """What the user asks for and assumes."""

    goal: CoverageGoal
    dependence: RowAssumption
    shift: Shift | None
    #: The goal's risk is shared out among all the thresholds.
    simultaneous: bool = False
    #: The number of folds that the scores come from, if they are cross-fitted; and what
    #: speaks against the measured risk of that, if anything does.
    folds: int | None = None
    doubt: str | None = None

    def shared_among(self, count: int) -> "Request":
        """Return what is asked of each of `count` categories or outputs."""
        if not self.simultaneous:
            return self
        return self._replace(goal=self.goal._replace(risk=self.goal.risk / count))


def resolve_assumptions(
    dependence: object, shift: object, *, grouped: bool
) -> tuple[RowAssumption, Shift | None]:
    """Return a copy of the dependence, by default that of the rows, and the shift."""
    if dependence is None:
        dependence = Clustered() if grouped else IID()
    if not isinstance(dependence, RowAssumption):
        raise TypeError(
            "dependence must be an instance such as IID(), Clustered(), AR1() or "
            f"Mixing(); got {dependence!r}. A shift goes in shift=."
        )
    if not (shift is None or isinstance(shift, Shift)):
        raise TypeError(
            "shift must be an instance of ScaleShift, ScoreShift, CovariateShift, "
            f"Contamination or WassersteinBall; got {shift!r}. A dependence goes in "
            "dependence=."
        )
    if grouped and isinstance(dependence, AR1):
        raise ValueError(
            "AR1 describes one series and cannot use groups. Leave groups out, or use "
            "Mixing() if they are periods, or Clustered() if each group is a "
            "separate series."
        )
    return clone(dependence), shift


@stored("solution", build="restored")
class ThresholdSolution:
    """The lowest threshold that keeps a goal, with all that it was solved from.

    Users see it as a `Calibration`. It is never changed, and its laws are derived on first
    use.

    Parameters
    ----------
    sample, goal, dependence, shift
        The scores, what is asked, and what is assumed.
    ranked : RankedThreshold, optional
        The threshold, if it is already known, as for a stored model.
    known_laws : RankLaws, optional
        The laws under `dependence`, which saves fitting it again.
    """

    def __init__(
        self,
        sample: CalibrationSample,
        *,
        goal: CoverageGoal,
        dependence: RowAssumption,
        shift: FittedShift,
        ranked: RankedThreshold | None = None,
        known_laws: RankLaws | None = None,
    ) -> None:
        self.sample, self.goal = sample.at_level(goal.level), goal
        self.dependence, self.shift = dependence, shift
        self._known_laws = known_laws
        self.ranked = ranked or self._choose_threshold()

    @property
    def n(self) -> int:
        """The number of calibration rows."""
        return self.sample.n

    @property
    def rank(self) -> int:
        """The order statistic that the threshold rests on."""
        return self.ranked.rank

    @property
    def threshold(self) -> Threshold:
        """The largest score that is covered, in each tail if they are separate."""
        return self.ranked.threshold

    @property
    def is_infinite(self) -> bool:
        """Whether a threshold is infinite."""
        threshold = self.threshold
        return math.inf in (threshold if isinstance(threshold, tuple) else (threshold,))

    @property
    def is_serial(self) -> bool:
        """Whether the rows are in time order."""
        return is_serial(self.dependence)

    @property
    def window(self) -> int | None:
        """The periods that the promise is about; None if it is about the long run."""
        timing = timing_of(self.dependence)
        return timing.window if timing else None

    @cached_property
    def laws(self) -> RankLaws:
        """The laws of all ranks under the dependence, before the shift."""
        laws = self._known_laws or fit_dependence(self.dependence, self.sample)
        return check_composes(laws, self.shift)

    def _choose_threshold(self) -> RankedThreshold:
        laws = self.laws  # the dependence is checked also where it does not move the rank
        if self.goal.guarantee == "nominal":
            rank = conformal_rank(self.n, self.goal.level)
            ranked = RankedThreshold(rank, self.sample.order_statistic(rank))
        else:
            ranked = self.shift.choose_threshold(self.sample, laws, self.goal)
        share = self.sample.lower_share
        return ranked if share is None else self._shared_between_tails(ranked, share)

    def _shared_between_tails(
        self, ranked: RankedThreshold, lower_share: float
    ) -> RankedThreshold:
        """Return a threshold for each tail, which together leave out no more rows."""
        share, spare = exact_level(lower_share), self.n + 1 - ranked.rank
        rank = self.n + 1 - sum(math.floor(part * spare) for part in (share, 1 - share))
        sample = self.sample
        tails = zip(sample.values.T, sample.descending, sample.depths(rank), strict=True)
        lower, upper = (
            float(scores[rows[depth - 1]]) if depth else math.inf
            for scores, rows, depth in tails
        )
        return ranked._replace(rank=rank, threshold=(lower, upper))

    def solved_with(
        self,
        *,
        level: float | None = None,
        guarantee: str | None = None,
        dependence: RowAssumption | None = None,
        shift: FittedShift | None = None,
        laws: RankLaws | None = None,
        scores: Floats | None = None,
    ) -> "ThresholdSolution":
        """Return the solution for the same rows, with some settings changed."""
        goal = CoverageGoal(
            level=level or self.goal.level,
            guarantee=guarantee or self.goal.guarantee,
            risk=self.goal.risk,
        )
        dependence = dependence or self.dependence
        if laws is None and goal.level == self.goal.level and dependence is self.dependence:
            laws = self.laws
        return ThresholdSolution(
            self.sample if scores is None else replace(self.sample, values=scores),
            goal=goal,
            dependence=dependence,
            shift=shift or self.shift,
            known_laws=laws,
        )

    def without_shift(self) -> "ThresholdSolution":
        """Return the same threshold, for long-run coverage of rows that do not shift."""
        return ThresholdSolution(
            self.sample,
            goal=self.goal,
            dependence=self.dependence,
            shift=FittedShift(),
            ranked=self.ranked,
            known_laws=self.laws.long_run(),
        )

    @cached_property
    def law(self) -> CoverageLaw:
        """The law of the coverage of the threshold under the assumptions."""
        return self.law_under(self.laws, self.shift)

    def law_under(self, laws: RankLaws, shift: FittedShift) -> CoverageLaw:
        """Return the law of this threshold, also if the truth is not as assumed."""
        infinite = self.rank > self.n
        law = PointMass(1.0) if infinite else shift.law(self.sample, laws, self.ranked)
        if self.sample.cross_fitted:  # whose risk is measured, and not proved
            return no_better_than(law, "estimated")
        if infinite:
            return law
        # A Gaussian model is of one residual. The proof for clusters is of any score.
        if self.sample.joint and laws.law_of_rank and not laws.size_limit:
            law = no_better_than(law, "asymptotic")
        tied = self.sample.distinct < (laws.distinct_scores or self.n)
        return no_better_than(law, "bound" if tied or self.sample.clipped else "exact")

    def law_of(self, threshold: Threshold) -> CoverageLaw:
        """Return the law of the coverage of any threshold, under the assumptions.

        Between two scores it is the law of the lower one, which errs on the safe side.
        """
        if isinstance(threshold, tuple):
            finite = np.isfinite(threshold)
            beyond = np.count_nonzero((self.sample.values > threshold).any(axis=1))
            ranked = RankedThreshold(self.n + 1 - int(beyond + finite.sum()), threshold)
        else:
            growth = self.shift.growth
            rank = np.searchsorted(growth * self.sample.ordered, threshold, side="right")
            ranked = RankedThreshold(int(rank), threshold, growth)
        if np.isposinf(threshold).all():
            return PointMass(1.0)
        return self.shift.law(self.sample, self.laws, ranked)

    @cached_property
    def planning_laws(self) -> RankLaws:
        """Beta laws of the sampling error alone, weights included, to be resized."""
        return self.shift.weighted(self.sample, self.laws).long_run().approximate()

    @cached_property
    def reference(self) -> CoverageLaw:
        """What i.i.d. theory says of the rank."""
        return beta_reference(self.n, self.rank)

    @property
    def estimates(self) -> dict[str, float]:
        """What was estimated from the data, by name."""
        laws = self.laws
        own = {"design_effect": laws.design_effect} if laws.estimate else {}
        return own | laws.details | self.shift.estimates

    @property
    def effective_size(self) -> float:
        """The effective sample size: n over the design effect, with any weights."""
        return self.n / self.shift.weighted(self.sample, self.laws).design_effect

    @property
    def stated_shift(self) -> Shift | None:
        """The shift as the user stated it."""
        return self.shift.stated

    @property
    def learned_shift(self) -> State | None:
        """What the shift learned from the calibration rows, which are not stored."""
        return self.shift.learned()

    @classmethod
    def restored(
        cls,
        sample: CalibrationSample,
        goal: CoverageGoal,
        dependence: RowAssumption,
        stated_shift: Shift | None,
        learned_shift: State | None,
        ranked: RankedThreshold,
    ) -> "ThresholdSolution":
        """Return the solution that was stored, at the threshold that it had."""
        shift = restore_shift(stated_shift, learned_shift, sample)
        return cls(sample, goal=goal, dependence=dependence, shift=shift, ranked=ranked)


@stored("tracked solution")
class TrackedSolution(ThresholdSolution):
    """A tracked threshold as it stands now, with the law of the next window's coverage.

    The threshold is no order statistic. The rank is the textbook one, which the same rows
    would give a fixed threshold.
    """

    def __init__(
        self,
        sample: CalibrationSample,
        *,
        goal: CoverageGoal,
        dependence: RowAssumption,
        threshold: Threshold,
        law: WindowLaw,
        figures: dict[str, float],
    ) -> None:
        rank = conformal_rank(sample.n, goal.level) if sample.n else 1
        ranked = RankedThreshold(rank, threshold)
        super().__init__(
            sample, goal=goal, dependence=dependence, shift=FittedShift(), ranked=ranked
        )
        self.law: WindowLaw = law
        self.figures = figures

    @cached_property
    def laws(self) -> RankLaws:
        """The one law there is, whatever the rank."""
        return RankLaws(self.n, "estimated", law_of_rank=lambda rank: self.law)

    @property
    def estimates(self) -> dict[str, float]:
        """The coverage aimed at and its spread; the debt, and the backstop's limit."""
        return dict(self.figures)

    def solved_with(self, **changes: object) -> NoReturn:
        """Refuse: other settings would have led to another state."""
        raise ValueError(
            "Under Drifting the threshold depends on the whole history, so it cannot be "
            "recomputed for other settings. Fit a model with those settings, and call its "
            "replay method."
        )


class Radius(NamedTuple):
    """W_1 to the reference, and an approximate 90% interval for it."""

    value: float
    interval: tuple[float, float]


def radius_of(solution: ThresholdSolution) -> Radius:
    """Return the paper's radius, W_1 from the textbook threshold's law to its beta law.

    The interval spans the radii at the point estimate of the design effect, at its 5% and
    95% limits, and at the ends of the 90% range of an estimated shift. It is a heuristic.
    """
    k, laws = conformal_rank(solution.n, solution.goal.level), solution.laws
    if k > solution.n:
        return Radius(0.0, (0.0, 0.0))
    plausible = [laws]
    if laws.estimate:
        effects = laws.estimate.estimate, laws.estimate.low, np.quantile(laws.effects, 0.95)
        plausible += [replace(laws.approximate(each), offset=0.5) for each in effects]
    textbook = RankedThreshold(k)
    found = [solution.shift.law(solution.sample, each, textbook) for each in plausible]
    reference = beta_reference(solution.n, k)
    radii = [law.wasserstein(reference) for law in found]
    if solution.shift.is_estimated:  # its law spans what the shift may be
        low, high = np.array(found[-1].interval(0.9)) - reference.mean()
        radii += [max(low, -high, 0), max(-low, high)]
    return Radius(radii[0], (float(min(radii)), float(max(radii))))


class NullHypothesis(NamedTuple):
    """What the monitor tests: a coverage, and how the rows that test it are dependent."""

    #: The law of the long-run coverage; or its value, where feedback holds it there.
    coverage: CoverageLaw | float
    #: Whether coverage has just that law. Otherwise the law may be pessimistic.
    is_exact: bool = False
    #: The calibration rows behind the hypothesis, which show its share of the rows to come.
    rows: int = 1
    #: Where rows come in independent clusters: the most rows that one has.
    largest_cluster: int | None = None
    #: Whether new rows' clusters are unknown unless they come with their groups.
    needs_groups: bool = False
    #: Where rows near each other may be alike: the usual number of rows in a period.
    rows_per_period: float | None = None
    #: The design effect of such rows; 0 where feedback answers a run of misses.
    design_effect: float = 0.0
    #: The periods that feedback takes, if there is any.
    delay: int = 0
    #: The confidence level, where `coverage` is a law.
    level: float | None = None


def null_hypothesis(solution: ThresholdSolution) -> NullHypothesis:
    """Return the hypothesis of a fixed threshold, from what its dependence declares.

    Rows count as independent only if the laws say so. Laws that have a design effect and
    declare no clusters are taken as those of a series, whose blocks hold any cluster.
    """
    laws, law, groups = solution.laws, solution.law, solution.sample.groups
    null = NullHypothesis(law, rows=solution.n, level=solution.goal.level)
    if laws.largest_cluster is not None:
        return null._replace(
            largest_cluster=laws.largest_cluster, needs_groups=laws.needs_groups
        )
    if laws.serial or np.max(laws.effects) > 1:
        periods = solution.n if groups is None else int(groups.max()) + 1
        return null._replace(
            rows_per_period=solution.n / periods, design_effect=max(laws.design_effect, 1)
        )
    return null._replace(is_exact=law.kind == "exact" and solution.shift.stated is None)
