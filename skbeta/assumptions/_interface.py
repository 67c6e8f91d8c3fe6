"""The interface between an assumption and the rest of the package.

An assumption holds the user's parameters and has one hook, ``_fit``. The hook checks them
against a `CalibrationSample`, estimates those that were left out, and returns an internal
object: `RankLaws` for a dependence, a `FittedShift` for a shift. The assumption itself is
never changed. Its hooks and traits are private because the class is public; other modules
go through the functions here.
"""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone

from .._storage._codec import stored
from .._types import Features, Floats, Label, Mask, RowIndex, State, Threshold
from ..theory._law import CoverageLaw
from ..theory._scipy import repair_copied_normals
from ._rank_laws import CoverageGoal, LawAt, RankLaws
from ._sample import CalibrationSample

#: With two tails in a series, the design effect is at least this share of that of each
#: tail alone, in which a wandering centre shows.
_SHARE_OF_ONE_TAIL = 0.5
#: A stated variance says nothing of such wandering, and pays this much of a block for it.
_WANDERING_OFFSET = 0.5


class Timing(NamedTuple):
    """The parameters of a tracked threshold, in periods."""

    window: int  #: the length of the windows that the promise is about
    delay: int  #: how long a true value takes to arrive


class RowAssumption(BaseEstimator):
    """What ``dependence=`` takes: a `Dependence`, or `Drifting`."""

    #: The rows are in time order, any groups are periods, and the last rows calibrate.
    _is_serial = False

    def _timing(self, shift: "Shift | None") -> Timing | None:
        """Return the checked timing, if the threshold is to follow the true values."""
        return None


class Dependence(RowAssumption):
    """How calibration rows depend on each other, which gives each rank a law."""

    #: Rows that are alike must stay on one side of a split, so splitting takes groups.
    _splits_by_group = True

    def _fit(self, sample: CalibrationSample) -> RankLaws:
        """Check the parameters, estimate those left out, and return the laws."""
        raise NotImplementedError


class SerialDependence(Dependence):
    """A dependence of rows in time order."""

    _is_serial, _splits_by_group = True, False


def needs_groups_to_split(assumption: RowAssumption) -> bool:
    """Say whether a random split of the rows would leak."""
    return isinstance(assumption, Dependence) and assumption._splits_by_group


def is_serial(assumption: RowAssumption) -> bool:
    """Say whether the rows are in time order, and any groups are periods."""
    return assumption._is_serial


def timing_of(assumption: RowAssumption, shift: "Shift | None" = None) -> Timing | None:
    """Return the timing of a threshold that follows the true values; None if it stays."""
    return assumption._timing(shift)


#: From any rows, the positions of each category's.
Members = Callable[[Features], Mapping[Label, RowIndex]]


class CalibrationRows(NamedTuple):
    """The rows behind a sample's scores, for a shift that needs more than scores.

    The rows are not stored. A stored model fits its shift again with `learned` alone.
    """

    X: Features | None = None
    #: Marks the calibration rows among those that the user passed, unless they all are.
    chosen: Mask | None = None
    #: Sorts other rows into the categories, if they can be sorted.
    members: Members | None = None
    #: The number of outputs of the model.
    outputs: int = 1
    #: What `FittedShift.learned` returned, when a stored model is opened.
    learned: State | None = None


class Shift(BaseEstimator):
    """How test data differ from calibration data."""

    #: Its parameters hold rows of data, so it is neither copied nor varied by a report.
    _holds_rows = False

    def _fit(self, sample: CalibrationSample, rows: CalibrationRows) -> "FittedShift":
        """Check the parameters, and return the shift with what it learns from the data."""
        raise NotImplementedError


class DistributionShift(Shift):
    """A shift of the distribution of one score, whose parameters may be SciPy's objects.

    Its copies repair those objects, which SciPy does not always copy faithfully.
    """

    def __sklearn_clone__(self) -> "DistributionShift":
        return copy.deepcopy(self)  # which goes through __setstate__

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        for value in state.values():
            repair_copied_normals(value)

    def _refuse_two_tails(self, sample: CalibrationSample) -> None:
        if sample.combined_shape == "two-tailed":
            raise ValueError(
                f"{type(self).__name__} describes how the coverage of one threshold "
                "changes, but separate tails have two thresholds. Use tails='symmetric', "
                "or fit one model with tails='lower' and another with tails='upper'."
            )


@stored("ranked threshold")
class RankedThreshold(NamedTuple):
    """A threshold, with the order statistic of the calibration scores that it rests on."""

    rank: int
    #: NaN where only the rank is known, as in planning.
    threshold: Threshold = math.nan
    #: The factor by which errors may grow that the threshold already allows for.
    growth: float = 1.0
    #: The goal that a shift chose it for; None for a plain order statistic.
    chosen_for: CoverageGoal | None = None


class FittedShift:
    """A shift as it applies to one calibration set; this base class is no shift.

    Most shifts only override `law`. The rank is then raised as far as the goal needs.
    """

    #: The shift acts on the score of a test row that is independent of calibration.
    is_map = False
    #: Its effect is estimated from a sample.
    is_estimated = False
    #: The factor by which the shift multiplies a threshold, beside raising its rank.
    growth = 1.0
    #: The weight of each calibration row, of shape (n,) and mean 1, if it weighs them.
    weights: Floats | None = None

    def __init__(self, stated: Shift | None = None) -> None:
        self.stated = stated
        self.description = describe(stated)
        #: What was estimated, by name, and the warnings that the data call for.
        self.estimates: dict[str, float] = {}
        self.warnings: tuple[Warning, ...] = ()

    def law(
        self, sample: CalibrationSample, laws: RankLaws, ranked: RankedThreshold
    ) -> CoverageLaw:
        """Return the law of the coverage of a threshold under the shift."""
        return laws.unshifted_law(ranked.rank)

    def law_by_rank(self, sample: CalibrationSample) -> LawAt:
        """Return the function from any laws and a rank to its shifted law, for planning."""
        return lambda laws, k: self.law(sample, laws, RankedThreshold(k))

    def choose_threshold(
        self, sample: CalibrationSample, laws: RankLaws, goal: CoverageGoal
    ) -> RankedThreshold:
        """Return the lowest threshold that keeps the goal."""
        rank = goal.lowest_rank(laws, self.law_by_rank(sample))
        return RankedThreshold(rank, sample.order_statistic(rank), chosen_for=goal)

    def weighted(self, sample: CalibrationSample, laws: RankLaws) -> RankLaws:
        """Return the laws of the ranks once the shift has weighed the rows, if it does."""
        return laws

    def rows_needed(
        self, sample: CalibrationSample, laws: RankLaws, goal: CoverageGoal, spare: int
    ) -> int | str | None:
        """Return the rows at which the `spare`-th largest score would keep the goal.

        None means that no number would. Where something other than calibration rows is
        lacking, return a sentence that says what.
        """
        return goal.fewest_rows(laws, self.law_by_rank(sample), spare)

    def for_category(self, rows: RowIndex, category: Label = None) -> "FittedShift":
        """Return the shift for the calibration rows of one category."""
        if self.learned():
            raise ValueError(
                f"{self.description} learns one shift from all the rows together, which "
                "says nothing of each category. Leave categories out, or fit one model per "
                "category."
            )
        return self

    def learned(self) -> State | None:
        """Return plain data that `stated` needs, beside the scores, to be fitted again."""
        return None


def holds_rows(assumption: RowAssumption | Shift) -> bool:
    """Say whether an assumption's parameters hold rows of data."""
    return isinstance(assumption, Shift) and assumption._holds_rows


def describe(assumption: RowAssumption | Shift | None) -> str:
    """Return a short, call-like description of an assumption."""
    if assumption is None:
        return "none"
    shown = []
    for name, value in assumption.get_params(deep=False).items():
        if isinstance(value, str) and value != "absolute":
            shown.append(f"{name}={value!r}")
        elif isinstance(value, Real):
            shown.append(f"{name}={float(value):g}")
        elif not (value is None or isinstance(value, str)):
            shown.append(f"{name}=...")
    return f"{type(assumption).__name__}({', '.join(shown)})"


def check_gaussian_score(
    assumption: Dependence, sample: CalibrationSample, *, instead: str
) -> str:
    """Return the `score` of a Gaussian assumption, if it fits the scores at hand."""
    name, score = type(assumption).__name__, assumption.score
    shape = sample.combined_shape
    if shape in ("quantile", "two-tailed"):
        source = {"quantile": " (from quantile regression or conformity_score='auto')"}
        raise ValueError(
            f"{name} with a Gaussian model needs a single threshold on the signed or "
            f"absolute residual, so it cannot describe a {shape} "
            f"score{source.get(shape, '')}. Use {instead}, which assumes no model."
        )
    signed = sample.has_negative_scores()
    if (score == "absolute" and signed) or (score, shape) == ("signed", "absolute"):
        fitting = "signed" if signed else "absolute"
        raise ValueError(
            f"{name}(score={score!r}) does not fit these conformity scores, which are "
            f"{fitting} residuals. Pass score={fitting!r}, or use {instead}."
        )
    return score


def fit_shift(
    shift: Shift | None, sample: CalibrationSample, rows: CalibrationRows | None = None
) -> FittedShift:
    """Return the shift as it applies to `sample`, safe from later changes to `shift`."""
    if shift is None:
        return FittedShift()
    if not holds_rows(shift):
        shift = clone(shift)
    return shift._fit(sample, rows or CalibrationRows())


def restore_shift(
    stated: Shift | None, learned: State | None, sample: CalibrationSample
) -> FittedShift:
    """Return the fitted shift that had this `stated` shift and this `learned` state."""
    return fit_shift(stated, sample, CalibrationRows(learned=learned))


def fit_dependence(dependence: RowAssumption, sample: CalibrationSample) -> RankLaws:
    """Return the laws of the ranks of `sample`."""
    if not isinstance(dependence, Dependence):
        raise ValueError(
            "Drifting has no fixed threshold, so there is no distribution of coverage for "
            "a given rank: the threshold moves with each true value. Pass Drifting to "
            "BetaConformalRegressor, and call update or replay. If you already have the "
            "forecasts, use Precomputed() as the model. For a fixed threshold on a "
            "stationary time series, use Mixing()."
        )
    laws = dependence._fit(sample).checked()
    if not is_serial(dependence):
        if laws.weighted_size == 1 < laws.design_effect:
            # Clusters smaller than the design effect could not give it.
            return replace(laws, weighted_size=laws.largest_cluster or laws.design_effect)
        return laws
    laws = laws if laws.serial else replace(laws, serial=True)
    return laws if sample.lower_share is None else _with_two_tails(laws, dependence, sample)


def check_composes(laws: RankLaws, shift: FittedShift) -> RankLaws:
    """Return `laws`, if theory allows `shift` on top of them."""
    if laws.at_horizon and shift.is_map:
        raise ValueError(
            f"A finite horizon does not compose with {type(shift.stated).__name__}: this "
            "shift needs a test row that is independent of the calibration rows, and a row "
            "at a finite horizon depends on them. Use horizon=None, or allow for the shift "
            "with WassersteinBall."
        )
    if laws.size_limit and shift.weights is not None:
        raise ValueError(
            "The proof for Clustered(max_size=...) needs a limit on the weight of a "
            "cluster, but the weights of CovariateShift have no limit. Use Clustered(), "
            "which estimates the effect of weights and clusters together."
        )
    return laws


def _with_two_tails(
    laws: RankLaws, dependence: Dependence, sample: CalibrationSample
) -> RankLaws:
    """Return the `laws` of the combined scores of a series, as they hold for two tails.

    Each threshold loses half a block of dependent rows. Two thresholds also follow a
    wandering centre, which costs coverage though it hardly adds to its variance. The
    allowances are heuristics; see docs/estimation.md. Clusters need neither: their laws
    have a worst-case unit for each tail.
    """
    if laws.estimate is None:
        return replace(laws, offset=-_WANDERING_OFFSET if laws.design_effect > 1 else 0.0)
    alone = []
    for scores, share in zip(sample.values.T, sample.tail_shares, strict=True):
        level = 1 - share * (1 - sample.level)
        tail = CalibrationSample(sample.n, level, scores, sample.groups, "signed")
        alone.append(dependence._fit(tail).effects)
    effects = np.maximum(laws.effects, _SHARE_OF_ONE_TAIL * np.mean(alone, axis=0))
    return replace(laws, effects=effects, offset=0.0)
