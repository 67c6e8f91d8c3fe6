"""What ``predict_distribution`` returns: a conformal predictive system.

Row i of category c has the distribution of

    y = T_i(loc_c + scale_c * R),

where R has an empirical distribution of past standardized residuals (`EmpiricalCdfs`), and
T_i is the rising map from a residual to a value, given the row's prediction
(`ResidualTransform.values`). Under a fixed threshold, loc is 0 and scale is 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._data._numbers import as_floats
from .._data._rows import Prediction
from .._storage import _format3
from .._storage._codec import stored
from .._storage._versions import StoredAlone, dump, load
from .._types import Floats, Ints, Mask, State
from .._warnings import InsufficientCalibrationWarning, warn
from ..scores._residuals import AbsoluteScore
from ..scores._support import Support, rounding_error
from ._local import centre_and_spread
from ._total import DRAWS, HeldOutErrors, simulated_totals, with_unseen_events
from ._transform import ResidualTransform, conformal_cdf, tail_bins

#: Means and the CRPS sum over at most this many residuals a row, merging neighbours.
_MAX_TERMS = 500
#: A probability that is this near a step of the cdf counts as on it.
_CDF_TOLERANCE = 1e-11
#: A few rows are repeated up to about this many, and then take many arguments at once.
_BLOCK_SIZE = 2**15
#: Up to this many rows may well all be on the floor.
_FEW_ROWS = 1000
STORED_WITHOUT_ERRORS = (
    "This model was stored by an earlier release, which did not save the data needed for a "
    "total. Call conformalize or fit again, and then predict_distribution."
)

stored("prediction")(Prediction)


@stored("empirical cdfs")
@dataclass(eq=False)
class EmpiricalCdfs:
    """The empirical distributions of k samples of residuals, laid end to end.

    Attributes
    ----------
    values : ndarray of shape (sum(sizes),)
        The residuals, rising within each sample.
    cdf : ndarray of shape (sum(sizes),)
        The cdf of its sample at each value.
    sizes : ndarray of shape (k,)
        The number of values in each sample.
    min_tails : ndarray of shape (k,)
        The smallest tail probability that has a finite quantile.
    effective_sizes : ndarray of shape (k,)
        How many independent rows each sample is worth; infinite if that sets no limit.
    """

    values: Floats
    cdf: Floats
    sizes: Ints
    min_tails: Floats
    effective_sizes: Floats

    @classmethod
    def of_sample(
        cls,
        residuals: Floats,
        censored: Mask,
        *,
        weights: Floats | None = None,
        effective_size: float = np.inf,
        unseen_share: float = 0.0,
    ) -> EmpiricalCdfs:
        """Return one sample's; an `unseen_share` of new rows is like none of its rows."""
        values, cdf, gap = conformal_cdf(residuals, censored, weights)
        figures = values.size, max(gap, unseen_share), effective_size
        return cls(values, cdf, *(np.array([each]) for each in figures))

    @classmethod
    def concatenate(cls, parts: Sequence[EmpiricalCdfs]) -> EmpiricalCdfs:
        """Return the distributions of all the `parts`, in their order."""
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))

    @cached_property
    def ends(self) -> Ints:
        """Where each sample ends in `values`."""
        return self.sizes.cumsum()

    @cached_property
    def starts(self) -> Ints:
        """Where each sample starts in `values`."""
        return self.ends - self.sizes

    @cached_property
    def _keys(self) -> Floats:
        """The index of each value's sample plus its cdf, which rises over all samples."""
        return np.arange(self.sizes.size).repeat(self.sizes) + self.cdf

    def quantiles(self, samples: Ints, q: Floats) -> Floats:
        """Return the least value whose cdf reaches q, in each of the given samples."""
        found = np.searchsorted(self._keys, samples + (q - _CDF_TOLERANCE))
        return self.values[np.clip(found, self.starts[samples], self.ends[samples] - 1)]

    @cached_property
    def binned(self) -> tuple[Floats, Floats]:
        """Values and their probabilities, each of shape (bins, k), to sum over.

        A small sample has a bin for each value, and spare bins have no probability. A large
        one is cut into `tail_bins`. A bin stands at its mean.
        """
        k, n_bins = self.sizes.size, min(int(self.sizes.max()), _MAX_TERMS)
        samples = np.arange(k).repeat(self.sizes)
        masses = np.diff(self.cdf, prepend=0)
        masses[self.starts] = self.cdf[self.starts]
        bins = np.where(
            self.sizes[samples] <= n_bins,
            np.arange(samples.size) - self.starts[samples],
            tail_bins(self.cdf - masses / 2, n_bins),
        )
        mass, total = (
            np.bincount(bins * k + samples, each, n_bins * k).reshape(n_bins, k)
            for each in (masses, masses * self.values)
        )
        means = np.broadcast_to(self.values[self.starts], mass.shape).copy()
        return np.divide(total, mass, out=means, where=mass > 0), mass.astype(float)


class Transform(Protocol):
    """A rising map from a standardized residual to each row's value."""

    @property
    def support(self) -> Support:
        """The values that it can give."""

    def values(self, prediction: Any, residuals: Floats, /) -> Floats:
        """Return the value at each row's residual, or at a single one for all rows."""


@stored("row distributions")
class RowDistributions(NamedTuple):
    """The distributions of one output for m rows. Methods take one argument for each row.

    `cdf_index`, `loc` and `scale` have the shape (m,), or (1,) for a single category.
    """

    transform: Transform
    prediction: Any  #: what the `transform` reads; it has ``point`` and ``take``
    cdfs: EmpiricalCdfs
    cdf_index: Ints  #: which of the `cdfs` the row's residual has
    loc: Floats
    scale: Floats
    #: What a total is made from, or the reason why there is none.
    held_out: HeldOutErrors | str = STORED_WITHOUT_ERRORS

    def take(self, rows: Ints) -> RowDistributions:
        """Return the distributions of these rows."""
        own = rows if self.cdf_index.size > 1 else slice(None)
        return self._replace(
            prediction=self.prediction.take(rows),
            cdf_index=self.cdf_index[own],
            loc=self.loc[own],
            scale=self.scale[own],
        )

    def _values(self, residuals: Floats) -> Floats:
        return self.transform.values(self.prediction, self.loc + self.scale * residuals)

    def quantiles(self, q: Floats) -> Floats:
        """Return the least value whose cdf reaches q, which is never infinite."""
        return self._values(self.cdfs.quantiles(self.cdf_index, q))

    def cdf(self, y: Floats, *, strictly: bool = False) -> Floats:
        """Return P(Y <= y), or `strictly` P(Y < y).

        It bisects each row's values, and so agrees with `quantiles` at every tie.
        """
        cdfs, starts = self.cdfs, self.cdfs.starts[self.cdf_index]
        slack = rounding_error(np.where(np.isinf(y), 0, y), self.prediction.point)
        limit = np.nextafter(y - slack, -np.inf) if strictly else y + slack
        under, over = starts - 1, cdfs.ends[self.cdf_index]
        while (unsettled := over - under > 1).any():
            middle = np.maximum((under + over) // 2, starts)
            reached = self._values(cdfs.values[middle]) <= limit
            under = np.where(unsettled & reached, middle, under)
            over = np.where(unsettled & ~reached, middle, over)
        return np.where(
            np.isnan(limit), np.nan, np.where(under < starts, 0, cdfs.cdf[under])
        )

    def _terms(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield each row's possible values in rising order, with their probabilities."""
        for residuals, masses in zip(*self.cdfs.binned, strict=True):
            yield self._values(residuals[self.cdf_index]), masses[self.cdf_index]

    def mean(self, _: Floats) -> Floats:
        """Return each row's mean."""
        return sum((values * mass for values, mass in self._terms()), np.zeros(1))

    def std(self, mean: Floats) -> Floats:
        """Return each row's standard deviation, given its `mean`."""
        squares = (mass * (values - mean) ** 2 for values, mass in self._terms())
        return np.sqrt(sum(squares, np.zeros(1)))

    def total(self) -> RowDistributions:
        """Return the distribution of the sum of the rows, as that of a single row."""
        if isinstance(held_out := self.held_out, str):
            raise ValueError(held_out)
        centre, spread = centre_and_spread(self.prediction)
        support = self.transform.support
        m, index = centre.size, np.broadcast_to(self.cdf_index, centre.size)
        if m == 1:
            return self
        n = float(np.minimum(self.cdfs.sizes, self.cdfs.effective_sizes)[index].min())
        totals = simulated_totals(held_out, centre, spread, index)
        low, high = support.limits
        if self.prediction.masses is not None and spread is not None:
            totals = with_unseen_events(totals, centre, spread, m * low, m * high)
        totals = np.sort(totals)
        if low in support.masses and m <= _FEW_ROWS:
            # Errors that are moved to other rows would blur the chance that all are on it.
            totals[: round(DRAWS * self.cdf(np.full(m, low)).prod())] = m * low
        transform = ResidualTransform(
            AbsoluteScore(), Support((m * low, m * high), support.is_count)
        )
        cdfs = EmpiricalCdfs.of_sample(totals, np.zeros(DRAWS, bool), effective_size=n)
        zero = np.zeros(1)
        return RowDistributions(
            transform,
            Prediction(zero, zero, zero),
            cdfs,
            np.zeros(1, np.intp),
            zero,
            zero + 1,
        )

    def crps(self, y: Floats) -> Floats:
        """Return the continuous ranked probability score: twice the mean pinball loss.

        For rising values x_j with probabilities p_j and cdf F_j, that is

            2 * sum over j of p_j * (1{x_j > y} - F_j + p_j / 2) * (x_j - y),

        the quantile form of the score (Laio and Tamea, 2007; Gneiting and Ranjan, 2011).
        """
        finite = np.where(np.isinf(y), 0, y)
        total, below = np.zeros(y.size), np.zeros(self.cdf_index.size)
        for values, mass in self._terms():
            excess = values - finite
            total += mass * ((excess > 0) - below - mass / 2) * excess
            below += mass
        return np.where(np.isinf(y), np.inf, 2 * total)


@stored("predictive distribution")
class PredictiveDistribution(StoredAlone):
    """The distributions of some rows' true values.

    Its methods broadcast as those of a SciPy distribution whose parameters have the `shape`
    of the predictions: pass one number for all rows, one for each, or a column of shape
    (k, 1) to get k results for each row.
    """

    def __init__(self, _outputs: list[RowDistributions], _is_total: bool = False) -> None:
        self._outputs, self._is_total = _outputs, _is_total
        rows = () if _is_total else (_outputs[0].prediction.point.size,)
        #: (m,), or (m, d) for d outputs. A total has no axis of rows.
        self.shape: tuple[int, ...] = rows if len(_outputs) == 1 else (*rows, len(_outputs))

    def __getstate__(self) -> State:
        """Return what skops stores, which does not ask `__reduce__`."""
        return dump({"part": self})

    def __setstate__(self, state: State) -> None:
        if "format_version" not in state:  # format 3 held the attributes as they were
            state = {"part": _format3.distribution(state), "format_version": 3}
        vars(self).update(vars(load(state, "part of a model")["part"]))

    def _broadcast(self, shape: tuple[int, ...], name: str) -> tuple[int, ...]:
        try:
            return np.broadcast_shapes(shape, self.shape)
        except ValueError:
            sizes = self.shape if name == "size" else (1,) * len(self.shape)
            many = f"(k, {', '.join(map(str, sizes))})"
            raise ValueError(
                f"{name} has the shape {shape}, which does not broadcast with the "
                f"predictions' shape {self.shape}. For k results per row, use the shape "
                f"{many}."
            ) from None

    def _apply(
        self,
        method: Callable[[RowDistributions, Floats], Floats],
        given: ArrayLike,
        name: str,
    ) -> Floats:
        """Call a method that takes one argument a row, on arguments of any shape."""
        values = as_floats(given, name)
        shape = self._broadcast(values.shape, name)
        m = self._outputs[0].prediction.point.size
        out, values = np.empty(shape), np.broadcast_to(values, shape)
        if not out.size:
            return out
        step = min(m * max(_BLOCK_SIZE // m, 1), out.size // len(self._outputs))
        for j, rows in enumerate(self._outputs):
            own = (..., j) if len(self._outputs) > 1 else (...,)
            arguments, results = values[own].ravel(), np.empty(out[own].size)
            for start in range(0, results.size, step):
                block = arguments[start : start + step]
                if block.size != rows.prediction.point.size:
                    rows = rows.take(np.arange(block.size) % m)
                results[start : start + step] = method(rows, block)
            out[own] = results.reshape(out[own].shape)
        return out[()]  # a number, for one argument to a total

    def cdf(self, y: ArrayLike) -> Floats:
        """Return the chance that the true value is at most `y`."""
        return self._apply(RowDistributions.cdf, y, "y")

    def sf(self, y: ArrayLike) -> Floats:
        """Return the chance that the true value exceeds `y`; 0 if no past error did."""
        return 1 - self.cdf(y)

    def ppf(self, q: ArrayLike) -> Floats:
        """Return the least value whose `cdf` reaches `q`.

        A quantile beyond what the calibration rows can show is infinite, or the limit of
        the range, with a warning.
        """
        # The rarest tails that were asked of too few rows, and of too few effective rows.
        unbounded, rough = [0.5], [0.5]

        def quantiles(rows: RowDistributions, q: Floats) -> Floats:
            if q.min() == q.max():  # one look-up then serves all the rows of a category
                q = q[:1]
            valid = (q >= 0) & (q <= 1)
            q = np.where(valid, q, 0.5)
            values, tails = rows.quantiles(q), np.minimum(q, 1 - q)
            is_unbounded, is_rough = (
                tails < rarest[rows.cdf_index] - _CDF_TOLERANCE
                for rarest in (rows.cdfs.min_tails, 1 / (1 + rows.cdfs.effective_sizes))
            )
            if valid.all() and not (is_unbounded.any() or is_rough.any()):
                return values
            limits = np.where(q < 0.5, *rows.transform.support.limits)
            tails = np.where((values != limits) & (tails > 0), tails, 0.5)
            unbounded.append(tails.min(where=is_unbounded, initial=0.5))
            rough.append(tails.min(where=is_rough, initial=0.5))
            return np.where(valid, np.where(is_unbounded, limits, values), np.nan)

        found = self._apply(quantiles, q, "q")
        if (tail := min(unbounded)) < 0.5:
            _warn_of_tail(
                tail,
                "There are too few, so such quantiles are infinite, or equal to the lowest "
                "or highest possible y.",
            )
        elif (tail := min(rough)) < 0.5:
            _warn_of_tail(
                tail,
                "The calibration rows are worth fewer independent rows than that, so such "
                "quantiles are rough.",
            )
        return found

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
    ) -> Floats:
        """Draw values, of the shape `size`: ``(k, m)`` gives k for each of m rows.

        Rows and outputs are drawn independently, so a sum of draws is too certain: use
        `sum`. Without a `random_state`, they follow NumPy's global seed.
        """
        shape = self.shape if size is None else tuple(np.atleast_1d(size).tolist())
        if self._broadcast(shape, "size") != shape:
            raise ValueError(
                f"size={size} is smaller than the predictions' shape, {self.shape}. Leave "
                "size out to get one draw per row."
            )
        is_legacy = random_state is None or isinstance(random_state, np.random.RandomState)
        rng = (check_random_state if is_legacy else np.random.default_rng)(random_state)
        return self._apply(RowDistributions.quantiles, rng.uniform(size=shape), "size")

    def crps(self, y: ArrayLike) -> Floats:
        """Return the continuous ranked probability score of `y`, in its units.

        Lower is better. For a single value it would be the absolute error.
        """
        return self._apply(RowDistributions.crps, y, "y")

    def mean(self) -> Floats:
        """Return each row's mean, such as its expected cost."""
        return self._apply(RowDistributions.mean, 0.0, "mean")

    def std(self) -> Floats:
        """Return each row's standard deviation."""
        return self._apply(RowDistributions.std, self.mean(), "mean")

    def median(self) -> Floats:
        """Return each row's median, which is ``ppf(0.5)``."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """Return the lower and the upper quantile that hold `confidence` between them.

        The two tails are equal. It is a best estimate, with no guarantee; for a row,
        ``predict_interval`` has one.
        """
        level = as_floats(confidence, "confidence")
        if np.any((level < 0) | (level > 1)):
            raise ValueError(
                f"confidence must be between 0 and 1, such as 0.9; got {confidence!r}."
            )
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def sum(self) -> PredictiveDistribution:
        """Return the distribution of the total of these rows, for each output.

        It allows for how little the calibration rows say of their own mean error, and for
        the dependence that was declared; where it cannot, it raises a ValueError. The rows
        must be like the calibration rows, and come in like clusters or periods.
        """
        if self._is_total:
            return self
        if not self.shape[0]:
            raise ValueError(
                "There are no rows to sum. Call predict_distribution with at least one row."
            )
        return PredictiveDistribution([each.total() for each in self._outputs], True)

    def __repr__(self) -> str:
        return f"PredictiveDistribution(shape={self.shape})"


def _warn_of_tail(tail: float, outcome: str) -> None:
    message = (
        f"A quantile with a tail probability of {tail:.3g} needs at least "
        f"{math.ceil(round(1 / tail, 6)) - 1} independent calibration rows (per category, "
        f"if you use categories). {outcome} Calibrate on more rows (for forecasts, on more "
        "cutoffs), or ask for quantiles nearer the median."
    )
    warn(InsufficientCalibrationWarning(message))
