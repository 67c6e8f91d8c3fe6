"""Which sides an interval has, and how scores and bounds follow from that."""

import math
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._data._rows import Prediction
from .._storage._codec import stored
from .._types import Floats, Ints, Mask, RowIndex, ScoreShape, Threshold
from .._validation import check_choice, check_probability
from ._residuals import ROUNDING, AbsoluteScore
from ._ties import Draws

#: The gap and the scale of some intervals. Before any clipping, their mean width is the gap
#: plus the scale times the sum of the two thresholds' `AbsoluteScore.reach`. For a joint
#: box, each has a value for each output.
WidthTerms: TypeAlias = tuple[float | Floats, float | Floats]
#: The step in normal scores over which a width's slope is measured: about what "pac" adds.
_SECANT = 0.15


@stored("interval rule")
class IntervalRule(NamedTuple):
    """A score, the tails it is applied to, and the range of the target."""

    score: AbsoluteScore
    tails: str | float  #: "symmetric", "lower", "upper", or the lower tail's share
    y_range: tuple[float, float] | None
    #: With separate outputs, the one that this rule is for.
    output: int | None = None
    #: For a joint box: a row's score is the largest of its outputs' scores over these.
    output_scales: Floats | None = None

    def for_each_output(self, outputs: int) -> list["IntervalRule"]:
        """Return a rule for each of several separate outputs; for one, this rule."""
        return [self] if outputs == 1 else [self._replace(output=j) for j in range(outputs)]

    def own(self, prediction: Prediction) -> Prediction:
        """Return the part of a prediction that this rule is for."""
        return prediction if self.output is None else prediction.of_output(self.output)

    def own_values(self, values: Floats) -> Floats:
        """Return the part of y, or of a bound, that this rule is for."""
        return values if self.output is None else values[..., self.output]

    def in_units(self, threshold: float | Floats) -> float | Floats:
        """Return a threshold, for all rows or for each, as each output's score meets it."""
        if self.output_scales is None:
            return threshold
        scaled = np.multiply.outer(threshold, self.output_scales)
        return scaled + ROUNDING * np.abs(scaled)

    @property
    def lower_share(self) -> float | None:
        """The lower tail's share of the misses, if each tail has its own threshold."""
        return None if isinstance(self.tails, str) else self.tails

    @property
    def is_one_sided(self) -> bool:
        """Whether there is only a lower or only an upper bound."""
        return self.tails in ("lower", "upper")

    @property
    def is_plain(self) -> bool:
        """Whether an interval is simply the prediction, less and plus the threshold."""
        single = self.output is None and self.output_scales is None
        unclipped = self.tails == "symmetric" and self.y_range is None
        return type(self.score) is AbsoluteScore and single and unclipped

    @property
    def shape(self) -> ScoreShape:
        """What kind of score this is, which tells a shift how the scores grow."""
        signed = self.is_one_sided and self.score.shape == "absolute"
        return "signed" if signed else self.score.shape

    def _combine_outputs(self, scores: Floats) -> Floats:
        if self.output_scales is None:
            return scores
        return (scores / self.output_scales).max(axis=1)

    def scores(self, prediction: Prediction, y: Floats) -> Floats:
        """Return scores of shape (m,), or (m, 2) if each tail has its own threshold."""
        prediction, y = self.own(prediction), self.own_values(y)
        if self.tails == "symmetric":
            return self._combine_outputs(self.score.size(prediction, y))
        if self.is_one_sided:
            side = 1 if self.tails == "upper" else -1
            return self._combine_outputs(self.score.excess(prediction, y, side))
        return np.column_stack(
            [
                self._combine_outputs(self.score.excess(prediction, y, side))
                for side in (-1, 1)
            ]
        )

    def tie_broken_scores(
        self, prediction: Prediction, y: Floats, categories: Ints | None, draws: Draws
    ) -> Floats | None:
        """Return the `scores` with ties broken; None if the score does not break them."""
        prediction, y = self.own(prediction), self.own_values(y)
        sides = self.score.tie_broken_excess(prediction, y, categories, draws)
        if sides is None:
            return None
        below, above = (self._combine_outputs(refuse_overflow(each)) for each in sides)
        if self.tails == "symmetric":
            return np.maximum(np.maximum(below, above), 0)
        if self.is_one_sided:
            return above if self.tails == "upper" else below
        return np.column_stack([below, above])

    def finite_scores(self, prediction: Prediction, y: Floats) -> Floats:
        """Return the `scores`, and refuse any that overflow."""
        if self.is_plain:
            # The processor notes an overflow, which saves a pass over the rows.
            with suppress(FloatingPointError), np.errstate(over="raise"):
                return self.scores(prediction, y)
        scores = self.scores(prediction, y)
        refuse_overflow(scores.max())
        return scores

    def sides(self, threshold: Threshold) -> tuple[float, float]:
        """Return the thresholds of the lower and of the upper bound."""
        if isinstance(threshold, tuple):
            return threshold
        return (
            math.inf if self.tails == "upper" else threshold,
            math.inf if self.tails == "lower" else threshold,
        )

    def write_bounds(
        self,
        prediction: Prediction,
        lower: float | Floats,
        upper: float | Floats,
        out: Floats,
    ) -> None:
        """Write the bounds for these thresholds into `out`, of shape (2, *point.shape)."""
        prediction, out = self.own(prediction), self.own_values(out)
        self.score.write_bound(prediction, self.in_units(lower), -1, out[0])
        self.score.write_bound(prediction, self.in_units(upper), 1, out[1])
        if np.any(lower < 0) or np.any(upper < 0):  # an empty interval becomes a point
            uncrossed(out)
        if self.y_range:
            np.clip(out, *self.y_range, out=out)

    def sides_missed(self, y: Floats, issued: Floats) -> Mask:
        """Return, of shape (rows, 2), whether y is under or over the bounds `issued`."""
        (lower, upper), y = self.own_values(issued), self.own_values(y)
        return np.asarray(np.array([y < lower, y > upper]).reshape(2, len(y), -1).any(2)).T

    def _mean_width(
        self, prediction: Prediction, rows: RowIndex, threshold: float | Floats
    ) -> float | Floats:
        """Return the mean width of these rows at a threshold, in the score's own units."""
        if not isinstance(rows, slice):
            prediction = prediction._replace(X=None).take(rows)
        lower, upper = self.score.bounds(prediction, threshold)
        return np.mean(upper - lower, axis=0)

    def width_terms(
        self, prediction: Prediction, rows: RowIndex, scores: Floats, level: float
    ) -> WidthTerms:
        """Return the terms of the mean width of the intervals of these rows.

        If the score has no formula for them, the width is measured at the `level` quantile
        of the sizes of `scores`, and taken to be in proportion to the threshold. With point
        masses it is taken to follow the line from there to a somewhat higher threshold.
        """
        prediction = self.own(prediction)
        if not self.score.knows_its_width:
            typical = self.in_units(float(np.quantile(np.abs(scores), level)) or 1.0)
            if prediction.masses is None:
                return 0.0, self._mean_width(prediction, rows, typical) / 2 / typical
            here, further = (
                self._mean_width(prediction, rows, typical + step) for step in (0, _SECANT)
            )
            scale = (further - here) / 2 / _SECANT
            return here - 2 * scale * typical, scale
        low, high, unit = prediction.low, prediction.high, self.score.unit(prediction)
        gap = 0.0 if low is high else np.mean(high[rows] - low[rows], axis=0)
        return gap, 1.0 if unit is None else unit[rows].mean(axis=0)


def outward_scores(
    scores: Floats, tails: str | float, level: float
) -> list[tuple[int | slice, Floats, float]]:
    """Return each bounded tail: its sides (0 is below), its outward scores, its level."""
    if tails == "symmetric":
        return [(slice(None), np.abs(scores), level)]
    if isinstance(tails, str):
        return [(0, -scores, level) if tails == "lower" else (1, scores, level)]
    miss = 1 - level
    return [(0, -scores, 1 - miss * tails), (1, scores, 1 - miss * (1 - tails))]


def uncrossed(bounds: Floats) -> Floats:
    """Make bounds, of shape (2, ...), meet where they had passed each other, in place.

    At a low level, a negative margin can take separate tails that far.
    """
    crossed = bounds[0] > bounds[1]
    bounds[:, crossed] = bounds[:, crossed].mean(axis=0)
    return bounds


def _check_range(y_range: Any) -> tuple[float, float]:
    try:
        low, high = y_range
        limits = (
            -math.inf if low is None else float(low),
            math.inf if high is None else float(high),
        )
        if limits[0] < limits[1]:
            return limits
    except (TypeError, ValueError):
        pass
    raise ValueError(
        "y_range must be (low, high) with low < high, where None means no limit; got "
        f"{y_range!r}."
    )


def make_rule(
    score: AbsoluteScore, *, tails: str | float | None, y_range: object
) -> IntervalRule:
    """Return the rule for these parameters, checked."""
    if tails is None:
        tails = "equal" if score.prefers_separate_tails else "symmetric"
    if not isinstance(tails, str):
        tails = check_probability(tails, "tails")
    elif check_choice(tails, "tails", ("symmetric", "equal", "lower", "upper")) == "equal":
        tails = 0.5
    return IntervalRule(
        score, tails=tails, y_range=None if y_range is None else _check_range(y_range)
    )


def refuse_overflow(scores: Floats) -> Floats:
    """Return the scores, if they are finite."""
    if not np.isfinite(scores).all():
        raise ValueError("Some conformity scores overflow to infinity. Rescale y.")
    return scores
