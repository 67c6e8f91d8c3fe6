"""The monitor's sequential tests: for a change, and for coverage under the level.

Each is an e-process, as in `theory/_e_process.py`, on *units* that are taken as
independent: rows, clusters, or blocks of a series. For rows and clusters the bound on false
alarms is proved. The length of a block is a heuristic: longer ones give fewer false alarms
and later true ones, and benchmarks/findings/monitoring.py measures both.

Rows get *sequence numbers*, and those with the same ``number // span`` form a unit. The
rows of one period or cluster share a number, so that no unit splits them.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._data._labels import Groups, hash_labels
from .._stats._miss_rate import combined_p_value
from .._storage._codec import stored
from .._types import Floats, Ints, Label
from .._warnings import AssumptionWarning, warn
from ..calibration._solution import NullHypothesis
from ..theory._beta import BetaLaw
from ..theory._e_process import (
    FINE_ODDS_RATIOS,
    ODDS_RATIOS,
    EProcess,
    beta_binomial_log_factor,
    plausible_rates,
    predictive_rates,
)
from ..theory._law import CoverageLaw
from ._clock import Hashes

#: A change is expected after about this many rows, and no fewer units than the second.
_ROWS_TO_CHANGE, _UNITS_TO_CHANGE = 1000, 50
#: A block has this many design effects. Weak dependence can last far longer than those
#: suggest: with half, a GARCH series of persistence 0.99 had a false alarm in 1 run of 10.
_DESIGN_EFFECTS = 20
#: A tracked threshold answers a run of misses by itself, so a block needs only a few
#: periods, and a few delays.
_FEWEST_PERIODS, _DELAYS = 5, 2
#: The level leaves no slack as a law does, so its blocks are this much longer. With equal
#: ones, series with wild spells had a false shortfall in a tenth of runs.
_LONGER_BLOCKS = 2
#: The largest unit shrinks by this share with each later one, so that a single huge period
#: does not slow the alarm for ever.
_FORGETTING = 0.01
_CLUSTERS_REMEMBERED = 10_000
_NO_CLUSTERS = (
    "The model was calibrated on clusters, but this update has no groups, so the "
    "monitor takes consecutive rows as one cluster. Pass the clusters as groups=."
)
_OLD_CLUSTERS = (
    "{} rows are in clusters of an earlier update. These rows count towards coverage, but "
    "the monitor's alarm ignores them. Pass all rows of a cluster in one call, and give "
    "new clusters new labels."
)


def block_rows(null: NullHypothesis) -> int:
    """Return how many rows of a series make a block."""
    periods = max(_DELAYS * null.delay, _FEWEST_PERIODS)
    rows = max(_DESIGN_EFFECTS * null.design_effect, periods * (null.rows_per_period or 1))
    return math.ceil(rows)


def _decaying_maximum(sizes: Floats) -> Floats:
    """Return, for each t, the largest ``sizes[s] * exp(-_FORGETTING * (t - s))`` so far."""
    decay = _FORGETTING * np.arange(sizes.size)
    return np.exp(np.maximum.accumulate(np.log(sizes) + decay) - decay)


@stored("miss rate test")
class MissRateTest(NamedTuple):
    """The test of one null hypothesis, on its own units.

    A unit with r rows and k misses enters the e-process with the weight r / size and the
    share k / size. The size is r or `unit_rows`, whichever is more. In a series it is that
    of the largest recent unit, so the rows of busy periods count as much as any.
    """

    e_process: EProcess
    #: (R,): the miss rates that the null allows; None if it is an exact beta law.
    rates: Floats | None
    #: That law's misses and rows, as for `predictive_rates`, with those seen since.
    beta_counts: tuple[float, float] = (0.0, 0.0)
    #: The sequence numbers in a unit; 0 if each row is a unit.
    span: int = 0
    unit_rows: float = 1.0
    #: The index, the rows and the misses of the unit that is not yet complete.
    open_unit: tuple[int, float, float] = (0, 0.0, 0.0)
    largest_unit: float = 1.0

    @classmethod
    def against(
        cls, rates: Floats, span: int, unit_rows: float, odds_ratios: Floats = ODDS_RATIOS
    ) -> "MissRateTest":
        """Return a test that the units' miss rate is under one of `rates`."""
        median = max(_ROWS_TO_CHANGE / unit_rows, _UNITS_TO_CHANGE)
        e_process = EProcess.initial(rates.size, median, odds_ratios)
        return cls(e_process, rates, span=span, unit_rows=float(unit_rows))

    @classmethod
    def of(cls, null: NullHypothesis, span: int = 0, unit_rows: int = 1) -> "MissRateTest":
        """Return the test of a null hypothesis.

        Under an exact beta law the chance of each next miss is known. Any other law may be
        pessimistic, so every miss rate that it allows must be refuted.
        """
        if not isinstance(law := null.coverage, CoverageLaw):
            return cls.against(np.array([1 - law]), span, unit_rows)
        if span or not (null.is_exact and isinstance(law, BetaLaw)):
            return cls.against(plausible_rates(law), span, unit_rows)
        counts = float(law.b), float(law.a + law.b)
        return cls(EProcess.initial(1, _ROWS_TO_CHANGE), None, counts)

    def after(
        self, missed: Floats, numbers: Ints, *, in_order: bool, stays_open: bool = True
    ) -> "MissRateTest":
        """Return the test after n rows.

        Parameters
        ----------
        missed, numbers : ndarray of shape (n,)
            1 or 0 for each row, and its sequence number.
        in_order : bool
            Whether the rows are in time order. If not, they make one bet.
        stays_open : bool
            Whether their last unit may go on in the next call.
        """
        if self.span:
            return self._after_units(missed, numbers, in_order, stays_open)
        rows, misses = missed.size, float(missed.sum())
        if not in_order:
            return self.after_count(rows, misses)
        if self.rates is None:
            rates = predictive_rates(*self.beta_counts, missed)[:, None]
        else:
            rates = self.rates[None]
        return self._with(self.e_process.after(rates, missed, np.ones(rows)), rows, misses)

    def after_count(self, rows: int, misses: float) -> "MissRateTest":
        """Return the test after one bet on so many rows, each of which is a unit."""
        e_process = self.e_process.after_batch(self.log_factor(rows, misses), rows)
        return self._with(e_process, rows, misses)

    def log_factor(self, rows: int, misses: float) -> Floats:
        """Return the log factor of the bet of `after_count`, of shape (R, B)."""
        if self.rates is None:
            return beta_binomial_log_factor(
                *self.beta_counts, new_misses=misses, new_rows=rows
            )
        repeats = np.array([rows - misses, misses])
        return self.e_process.log_factor(self.rates, np.arange(2.0), np.ones(2), repeats)

    def _with(self, e_process: EProcess, rows: int, misses: float) -> "MissRateTest":
        counts = self.beta_counts
        if self.rates is None:
            counts = counts[0] + misses, counts[1] + rows
        return self._replace(e_process=e_process, beta_counts=counts)

    def _after_units(
        self, missed: Floats, numbers: Ints, in_order: bool, stays_open: bool
    ) -> "MissRateTest":
        assert self.rates is not None
        e_process, (index, open_rows, open_misses) = self.e_process, self.open_unit
        indices = np.append(index, numbers // self.span)
        indices, unit = np.unique(indices, return_inverse=True)
        rows = np.bincount(unit, np.append(open_rows, np.ones(missed.size)))
        misses = np.bincount(unit, np.append(open_misses, missed))
        complete, left = rows > 0, (int(indices[-1]), 0.0, 0.0)
        if stays_open:
            complete[-1], left = False, (left[0], float(rows[-1]), float(misses[-1]))
        rows, misses, largest = rows[complete], misses[complete], self.largest_unit
        sizes = np.maximum(rows, self.unit_rows)
        if not in_order:
            kinds, repeats = np.unique([misses, rows] / sizes, axis=1, return_counts=True)
            log_factor = e_process.log_factor(self.rates, kinds[0], kinds[1], repeats)
            e_process = e_process.after_batch(log_factor, rows.size)
        elif rows.size:
            sizes = _decaying_maximum(np.append(largest, sizes))[1:]
            e_process = e_process.after(self.rates[None], misses / sizes, rows / sizes)
            largest = float(sizes[-1])
        return self._replace(e_process=e_process, open_unit=left, largest_unit=largest)


def _p_values(
    tests: Sequence[MissRateTest], joint: EProcess | None
) -> tuple[float, list[float]]:
    """Return the p-value of all the tests, by Bonferroni's bound, and that of each.

    A `joint` test across them gets half of the false alarms.
    """
    each = [test.e_process.p_value() for test in tests]
    least = combined_p_value(each)
    return least if joint is None else combined_p_value([least, joint.p_value()]), each


@stored("sequential tests")
class SequentialTests(NamedTuple):
    """All the tests of one output, and what gives new rows their sequence numbers."""

    #: What is bet on: each "row", "cluster" or "stretch", the public name of a block.
    unit: str
    #: The tests against the laws: one for all rows, or one for each calibrated category.
    change: tuple[MissRateTest, ...]
    by_category: bool = False
    #: The product of the bets on all the categories that have an exact beta law.
    joint: EProcess | None = None
    #: The tests against the level: of all rows, and then of each category in `change`.
    #: There are none where `change` tests the level already.
    shortfall: tuple[MissRateTest, ...] = ()
    #: Whether the clusters are unknown unless rows come with their groups.
    needs_groups: bool = False
    #: The first sequence number that is unused, and that of the last period.
    next_number: int = 0
    period_number: int = 0
    #: Hashes of the labels of recent clusters, the newest last.
    clusters: Hashes | None = None
    #: Whether the newest cluster is still to be bet on, so that more rows can join it.
    cluster_is_open: bool = True

    @classmethod
    def of(cls, by_label: Mapping[Label, NullHypothesis]) -> "SequentialTests":
        """Return the tests of each category's null hypothesis, or that of all (None)."""
        nulls = list(by_label.values())
        if span := max(null.largest_cluster or 0 for null in nulls):
            unit = "cluster"
            change = [
                MissRateTest.of(null, span, null.largest_cluster or 1) for null in nulls
            ]
        elif any(null.rows_per_period for null in nulls):
            unit, change, total = "stretch", [], sum(null.rows for null in nulls)
            for null in nulls:
                rows = block_rows(null)
                of_all_categories = math.ceil(rows * total / null.rows)
                change.append(MissRateTest.of(null, of_all_categories, rows))
        else:
            unit, change = "row", [MissRateTest.of(null) for null in nulls]
        exact = [test.e_process for test in change if test.rates is None]
        tests = cls(
            unit,
            tuple(change),
            by_category=None not in by_label,
            joint=exact[0] if len(exact) > 1 else None,
            needs_groups=nulls[0].needs_groups and span > 1,
        )
        return tests if nulls[0].level is None else tests.with_shortfall(nulls[0].level)

    def with_shortfall(self, level: float) -> "SequentialTests":
        """Return these tests and new ones against `level`, on the same kind of units."""
        if (rates := self.change[0].rates) is not None and rates.size == 1:
            return self
        longer = _LONGER_BLOCKS if self.unit == "stretch" else 1
        span = longer * max(test.span for test in self.change)
        units: list[tuple[int, float]] = [(span, max(span, 1))]
        if self.by_category:
            units += [(longer * test.span, longer * test.unit_rows) for test in self.change]
        rate = np.array([1 - level])
        tests = (MissRateTest.against(rate, *each, FINE_ODDS_RATIOS) for each in units)
        return self._replace(shortfall=tuple(tests))

    def change_p_values(self) -> tuple[float, list[float]]:
        """Return the evidence of more misses than the laws foresaw: overall, and each."""
        return _p_values(self.change, self.joint)

    def shortfall_p_values(self) -> tuple[float, list[float]]:
        """Return the evidence of coverage under the level: overall, and each."""
        if not self.shortfall:
            return self.change_p_values()
        overall, *each = self.shortfall
        return _p_values(each or [overall], overall.e_process if len(each) > 1 else None)

    def after(
        self,
        missed: Floats,
        codes: Ints,
        groups: Groups | None,
        *,
        serial: bool,
        period_goes_on: bool = False,
    ) -> "SequentialTests":
        """Return the tests after n rows.

        Parameters
        ----------
        missed, codes : ndarray of shape (n,)
            1 or 0 for each row, and the index of its category.
        groups : Groups or None
            The rows' periods if they are `serial`, and else their clusters.
        serial : bool
            Whether the rows are a time series.
        period_goes_on : bool
            Whether their first period is the last one of the call before.
        """
        if self.unit == "cluster" and groups is not None:
            return self._after_clusters(missed, codes, groups)
        if self.needs_groups:
            warn(AssumptionWarning(_NO_CLUSTERS))
        tests = self._replace(next_number=self.next_number + missed.size)
        if not serial or groups is None:
            numbers = self.next_number + np.arange(missed.size)
            return tests._after_numbered(missed, codes, numbers, in_order=serial)
        sizes, order = np.bincount(groups.codes), np.argsort(groups.codes, kind="stable")
        numbers = self.next_number + sizes.cumsum() - sizes
        if period_goes_on:
            numbers[0] = self.period_number
        return tests._replace(period_number=int(numbers[-1]))._after_numbered(
            missed[order], codes[order], numbers.repeat(sizes), in_order=True
        )

    def _after_clusters(
        self, missed: Floats, codes: Ints, groups: Groups
    ) -> "SequentialTests":
        """Return the tests after rows in clusters; each new cluster is a unit.

        One that has a call to itself may go on in the next. Further rows of any other are
        left out, since they are not independent of what was bet on.
        """
        hashes, span = hash_labels(groups.labels), self.change[0].span
        known = hashes[:0] if self.clusters is None else self.clusters
        is_new, is_last = ~np.isin(hashes, known), np.isin(hashes, known[-1:])
        # A cluster that two calls have cut in two is no mistake.
        if n_old := np.count_nonzero(~(is_new | is_last)[groups.codes]):
            warn(AssumptionWarning(_OLD_CLUSTERS.format(n_old)))
        last = (self.next_number - 1) // span
        numbers = (last + np.where(is_new, is_new.cumsum(), 0)) * span
        is_open = hashes.size == 1 and (bool(is_new[0]) or self.cluster_is_open)
        tests = self._replace(
            clusters=np.append(known, hashes[is_new])[-_CLUSTERS_REMEMBERED:],
            next_number=(last + 1 + int(is_new.sum())) * span,
            cluster_is_open=is_open,
        )
        kept = (is_new | (is_last & self.cluster_is_open))[groups.codes]
        if not kept.any():
            return tests
        rows = missed[kept], codes[kept], numbers[groups.codes[kept]]
        return tests._after_numbered(*rows, in_order=False, stays_open=is_open)

    def _after_numbered(
        self, missed: Floats, codes: Ints, numbers: Ints, **how: bool
    ) -> "SequentialTests":
        """Return the tests after these rows; `how` is as for `MissRateTest.after`."""
        change, shortfall = list(self.change), list(self.shortfall)
        if shortfall:
            shortfall[0] = shortfall[0].after(missed, numbers, **how)
        if not self.by_category:
            change[0] = change[0].after(missed, numbers, **how)
            return self._replace(change=tuple(change), shortfall=tuple(shortfall))
        joint, log_factors, n_joint = self.joint, [], 0
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            if (code := codes[rows[0]]) >= len(change):
                break  # categories that calibration never saw were promised nothing
            own = missed[rows], numbers[rows]
            if change[code].rates is None:
                log_factors.append(change[code].log_factor(rows.size, own[0].sum()))
                n_joint += rows.size
            change[code] = change[code].after(*own, **how)
            shortfall[1 + code] = shortfall[1 + code].after(*own, **how)
        if joint is not None and n_joint:
            joint = joint.after_batch(np.sum(log_factors, axis=0), n_joint)
        return self._replace(change=tuple(change), joint=joint, shortfall=tuple(shortfall))
