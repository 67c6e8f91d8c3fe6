"""The standardized residuals that a model keeps, and the distributions that they give.

Under a fixed threshold these are the residuals of the calibration rows. For `Drifting`,
see `_recent_residuals`.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data._categories import RowCategories
from .._data._rows import PredictedRows, Prediction
from .._storage._codec import stored
from .._types import Floats, Ints, Label, Mask
from .._warnings import InsufficientCalibrationWarning, warn
from ..assumptions._iid import IID
from ..assumptions._interface import describe
from ..scores._auto import AutoScore
from ..scores._interval_rule import IntervalRule
from ..scores._quantile_function import NORMAL_KNOTS
from ..scores._residuals import each_output, split_outputs
from ..scores._support import Support
from ._distribution import STORED_WITHOUT_ERRORS, EmpiricalCdfs, RowDistributions
from ._local import KeptRows, LocalModel, centre_and_spread, centre_of, spread_of
from ._thresholds import Thresholds
from ._total import HeldOutErrors
from ._transform import ResidualTransform

#: Under a fixed threshold, a category with this many rows has its own `LocalModel`.
_MIN_ROWS_FOR_OWN_MODEL = 50


def _needs_local_model(transform: ResidualTransform) -> bool:
    """Say whether y has point masses that the score knows nothing of."""
    return bool(transform.support.masses) and not isinstance(transform.score, AutoScore)


def by_local_model(
    rows: KeptRows, support: Support, codes: Ints, *, min_rows: int
) -> tuple[LocalModel, ResidualTransform, Prediction]:
    """Return the model of rows with point masses, its transform, and what it predicts."""
    model = LocalModel.fit(rows, support, codes, min_rows=min_rows)
    transform = ResidualTransform(AutoScore(knot_positions=NORMAL_KNOTS), support)
    return model, transform, model.predict(rows, codes)


class Estimate(NamedTuple):
    """What the past residuals say of one output."""

    transform: ResidualTransform
    cdfs: EmpiricalCdfs
    #: For each category: which of the `cdfs` it has, its location, its scale and its code.
    #: The category None stands for all that are not listed.
    table: dict[Label, tuple[int, float, float, int]]
    held_out: HeldOutErrors | str
    #: It gives the rows' quantile functions, if y has point masses that the score lacks.
    local_model: LocalModel | None

    def of_rows(
        self, prediction: Prediction, categories: RowCategories
    ) -> RowDistributions:
        """Return the distributions of the rows that have this prediction."""
        found = [self.table.get(label, self.table[None]) for label in categories.labels]
        codes = slice(None) if categories.codes is None else categories.codes
        index, loc, scale, code = (each[codes] for each in np.reshape(found, (-1, 4)).T)
        if self.local_model:
            rows = KeptRows(centre_of(prediction), None, spread_of(prediction))
            prediction = self.local_model.predict(rows, code.astype(np.intp))
        return RowDistributions(
            self.transform,
            prediction,
            self.cdfs,
            index.astype(np.intp),
            loc,
            scale,
            self.held_out,
        )


@stored("no residuals")
@dataclass(eq=False)
class PastResiduals:
    """The base of both kinds. Like thresholds, they are replaced and never changed.

    By itself it stands for a model of format 1 or 2 that kept no signed residuals.
    """

    transforms: list[ResidualTransform]  #: one for each output

    def __post_init__(self) -> None:
        self._estimates: list[Estimate] | None = None

    def updated(self, rows: PredictedRows) -> PastResiduals:
        """Return the residuals once these true values have come."""
        return self

    def updated_by_one(self, point: float, y: float) -> PastResiduals:
        """Return what `updated` would for one plain row, without group or category."""
        return self

    def for_new_model(self) -> PastResiduals:
        """Return the residuals to go on with once the model has been replaced."""
        return self

    def why_no_distributions(self, thresholds: Thresholds) -> str | None:
        """Return the reason why these residuals give no distributions, if any."""
        return (
            "This model was stored by an earlier release, which did not keep the signs "
            "of its errors. Call conformalize again to get quantiles and distributions."
        )

    def _estimate(self, thresholds: Sequence[Thresholds]) -> list[Estimate]:
        raise NotImplementedError

    def distributions(
        self,
        thresholds: Sequence[Thresholds],
        prediction: Prediction,
        categories: RowCategories,
    ) -> list[RowDistributions]:
        """Return the distributions of the rows with this prediction, for each output."""
        if self._estimates is None:
            if reason := self.why_no_distributions(thresholds[0]):
                raise ValueError(reason)
            self._estimates = self._estimate(thresholds)
        known = self._estimates[0].table
        if new := [label for label in categories.labels if label not in known]:
            message = (
                f"{len(new)} categories have too few past errors of their own, such as "
                f"{new[0]!r}, so their distributions are those of all categories together, "
                "and may be far off. Calibrate on rows that include them."
            )
            warn(InsufficientCalibrationWarning(message))
        pairs = zip(self._estimates, each_output(prediction), strict=True)
        return [estimate.of_rows(output, categories) for estimate, output in pairs]


@stored("calibration residuals")
@dataclass(eq=False)
class CalibrationResiduals(PastResiduals):
    """The residuals of the n calibration rows. Later rows do not change them.

    Attributes
    ----------
    residuals : list of ndarray of shape (n,)
        For each output. Where the thresholds already hold their sizes, as plain scores,
        this is only a mask of the positive ones, which saves time and memory. It is empty
        where a `LocalModel` gives the residuals.
    censored : list of boolean ndarray of shape (n,)
        For each output.
    codes : ndarray of shape (n,), or None
        The index of each row's category among those of the thresholds.
    rows : list of KeptRows, or None
        For each output. Format 3 had none.
    groups : ndarray of shape (n,), or None
        Each row's cluster or period.
    """

    residuals: list[Floats | Mask]
    censored: list[Mask]
    codes: Ints | None
    rows: list[KeptRows] | None = None
    groups: Ints | None = None

    def why_no_distributions(self, thresholds: Thresholds) -> str | None:
        solution = next(iter(thresholds.solutions.values()))
        shift, remedy = solution.shift, "For a bound that allows for it, use tails='upper'"
        if shift.stated is not None and shift.weights is None:
            return (
                f"{shift.description} only describes how coverage changes, and gives no "
                f"distribution of y. {remedy} or 'lower' with predict_interval. For "
                "distributions, use CovariateShift, or call conformalize without the shift."
            )
        if solution.laws.at_horizon:
            return (
                f"{describe(solution.dependence)} only describes the coverage of one row, "
                f"and gives no distribution of y. {remedy} or 'lower'. For distributions, "
                "leave horizon out."
            )
        return None

    def _estimate(self, thresholds: Sequence[Thresholds]) -> list[Estimate]:
        outputs = range(len(self.transforms))  # those of a joint box share thresholds
        return [self._of_output(j, thresholds[j % len(thresholds)]) for j in outputs]

    def _held_out(
        self, rows: KeptRows, errors: Floats, thresholds: Thresholds
    ) -> HeldOutErrors | str:
        """Return what a total takes, with the units that the dependence declares."""
        solutions, weights = thresholds.solutions, np.ones(errors.size)
        first, units = next(iter(solutions.values())), self.groups
        if first.is_serial and units is None:
            units = np.arange(errors.size)
        elif isinstance(first.dependence, IID):
            units = None
        elif units is None:
            return (
                f"A total under {describe(first.dependence)} needs to know how the errors "
                "within a cluster are correlated. Pass each row's cluster as groups= when "
                "you call fit or conformalize."
            )
        for label, own in RowCategories(list(solutions), self.codes).rows().items():
            if (shifted := solutions[label].shift.weights) is not None:
                weights[own] = shifted
        off_mass = np.ones(errors.size, bool)
        if rows.y is not None:
            values, counts = np.unique(rows.y, return_counts=True)
            off_mass = (rows.y != values[counts.argmax()]) | (counts.max() == 1)
        return HeldOutErrors(
            errors,
            rows.centre,
            rows.spread,
            self._codes(),
            weights,
            units,
            off_mass,
            is_serial=first.is_serial,
            is_cross_fitted=first.sample.cross_fitted,
        )

    def _codes(self) -> Ints:
        return (
            np.zeros(self.censored[0].size, np.intp) if self.codes is None else self.codes
        )

    def signed(self, output: int, thresholds: Thresholds) -> Floats:
        """Return the residuals of an output; kept signs get their sizes from the scores."""
        if (kept := self.residuals[output]).dtype != bool:
            return kept.astype(float)
        (solution,) = thresholds.solutions.values()
        return np.where(kept, 1, -1) * solution.sample.values

    def _of_output(self, output: int, thresholds: Thresholds) -> Estimate:
        """Return a distribution for each category, and one of all the rows together."""
        solutions, transform = thresholds.solutions, self.transforms[output]
        residuals, censored = self.signed(output, thresholds), self.censored[output]
        held_out: HeldOutErrors | str = STORED_WITHOUT_ERRORS
        local_model, support = None, transform.support
        if self.rows:
            rows = self.rows[output]
            if rows.y is not None and _needs_local_model(transform):
                local_model, transform, prediction = by_local_model(
                    rows, support, self._codes(), min_rows=_MIN_ROWS_FOR_OWN_MODEL
                )
                residuals = transform.residuals(prediction, rows.y, self.codes)
                censored = np.zeros_like(censored)
                centre, spread = centre_and_spread(prediction)
                rows = KeptRows(centre, rows.y, spread)
            errors = residuals if rows.y is None else rows.y - rows.centre
            held_out = self._held_out(rows, errors, thresholds)
        cdfs = {}
        for label, own in RowCategories(list(solutions), self.codes).rows().items():
            shift = solutions[label].shift
            cdfs[label] = EmpiricalCdfs.of_sample(
                residuals[own],
                censored[own],
                weights=shift.weights,
                effective_size=solutions[label].effective_size,
                unseen_share=shift.estimates.get("unseen_target_share", 0.0),
            )
        if None not in cdfs:
            cdfs[None] = EmpiricalCdfs.of_sample(residuals, censored)
        return Estimate(
            transform,
            EmpiricalCdfs.concatenate(list(cdfs.values())),
            {label: (i, 0.0, 1.0, i) for i, label in enumerate(cdfs)},
            held_out,
            local_model,
        )


def calibration_residuals(rule: IntervalRule, rows: PredictedRows) -> CalibrationResiduals:
    """Return the residuals that a fixed threshold keeps of its calibration rows."""
    outputs, codes = split_outputs(rows), rows.categories.codes
    transforms = [ResidualTransform.infer(rule, *output) for output in outputs]
    censored = [t.is_censored(*each) for t, each in zip(transforms, outputs, strict=True)]
    residuals: list[Floats | Mask]
    if rule.is_plain and codes is None and not transforms[0].support.masses:
        # The predictions only sort the rows into a few bins, which takes few digits.
        with np.errstate(over="ignore"):
            kept = [KeptRows(rows.prediction.point.astype(np.float32), None)]
        residuals = [rows.y > rows.prediction.point]
    else:
        residuals, kept = [], []
        for j, (prediction, y) in enumerate(outputs):
            if isinstance(rule.score, AutoScore):
                score, own = rule.score.for_distributions(prediction, y, codes)
                transforms[j] = transforms[j]._replace(score=score)
            elif _needs_local_model(transforms[j]):
                own = np.empty(0)
            else:
                own = transforms[j].residuals(prediction, y, codes)
            residuals.append(own)
            centre, spread = centre_and_spread(prediction)
            kept.append(KeptRows(centre.copy(), y.copy(), copy(spread)))
    return CalibrationResiduals(
        transforms, residuals, censored, codes, kept, rows.group_codes
    )
