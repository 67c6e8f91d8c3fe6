"""Labels of periods as time, in one order within a call and between calls.

Each label gets a *key*: a number, or a tuple of keys. Text is never sorted as text.
"""

import datetime
import re
from bisect import bisect_left
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._storage._codec import stored
from .._types import Floats, Ints
from .._warnings import AssumptionWarning, warn

_YEAR = r"(1[5-9]|2[01])\d\d"
_MONTHS_IN = {"M": 1, "Q": 3}
#: What ``pandas.api.types.infer_dtype`` calls dates and durations.
DATE_TYPES = ("date", "datetime", "datetime64", "period")
DURATION_TYPES = ("timedelta", "timedelta64")
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_STATED = "ordered categories"


Key: TypeAlias = float | tuple["Key", ...]


_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d.*)?)?")

#: A year with a week, a quarter or a month, and perhaps the day of that week.
_PART_OF_YEAR = re.compile(r"(\d{4})[- ]?([WQM])(\d\d?)(?:-(\d))?")

_DIGITS = re.compile(r"\d{4}|\d{6}|\d{8}")

#: Digits that rise with time: a year, perhaps with a month or a week, and a day.
_YEAR_FIRST = re.compile(rf"{_YEAR}([0-5]\d|(0\d|1[0-2])[0-3]\d)?")

#: Digits that do not: a month, or a day and a month in either order, before a year.
_YEAR_LAST = re.compile(rf"([0-3]?\d[0-3]\d|[01]?\d){_YEAR}")


#: A date and a time as pandas and Python print them.
_PRINTED_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d([+-]\d\d:\d\d)?")


def format_label(label: object) -> str:
    """Return a label as text: a date in local time, without zero seconds or midnight."""
    if isinstance(label, tuple):
        return ", ".join(map(format_label, label))
    if not isinstance(label, datetime.date | np.datetime64):
        return str(label)
    local = str(pd.Timestamp(label).tz_localize(None))
    return local.removesuffix(":00").removesuffix(" 00:00")


@stored("instant")
class Instant(NamedTuple):
    """One period's label as plain data. Instants of one `kind` compare by their `key`."""

    kind: str
    key: Key  #: for dates, nanoseconds since 1970; in UTC if they have a time zone
    text: str
    #: For a date with a time zone, how far its clock is ahead of UTC, in nanoseconds.
    offset: int | None = None

    @property
    def name(self) -> str:
        """The label as `format_label` writes it."""
        is_time = _PRINTED_TIME.fullmatch(self.text)
        return format_label(pd.Timestamp(self.text) if is_time else self.text)


def _infer_dtype(labels: pd.Index) -> pd.Index:
    """Return the labels in the type that pandas would give their values."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.categories[labels.codes]
    if isinstance(labels.dtype, pd.ArrowDtype) or labels.dtype == object:
        return pd.Index(labels.tolist(), tupleize_cols=False)
    return labels


def are_dates(labels: pd.Index) -> bool:
    """Say whether the labels are dates, periods or ISO dates as text."""
    labels = _infer_dtype(labels)
    if labels.inferred_type == "string":
        return all(_ISO_DATE.fullmatch(label) for label in labels)
    return labels.inferred_type in DATE_TYPES


def _as_dates(labels: pd.Index) -> pd.Index:
    """Return dates, all with a time zone or all without; several zones become UTC."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        return labels
    dates = [pd.Timestamp(getattr(label, "start_time", label)) for label in labels]
    if len({date.tzinfo is None for date in dates}) > 1:
        raise ValueError("only some have a time zone")
    several = len({date.utcoffset() for date in dates}) > 1
    return pd.to_datetime(dates, utc=several)


def _read_text(labels: pd.Index) -> tuple[str, pd.Index]:
    """Read ISO dates, text such as "2024-W05", "2024Q1" or "2024M3", or digits."""
    if are_dates(labels):
        return "dates", _as_dates(labels)
    parts = [_PART_OF_YEAR.fullmatch(label) for label in labels]
    if all(parts) and len(letters := {part[2] for part in parts if part}) == 1:
        year, number, day = np.array([part.group(1, 3, 4) for part in parts if part]).T
        year, number = year.astype(int), number.astype(int)
        if (letter := letters.pop()) == "W":
            days = [int(each or 0) for each in day]
            return "weeks", pd.Index((year * 100 + number) * 10 + days)
        first_months = (number - 1) * _MONTHS_IN[letter] + 1
        dates = [pd.Timestamp(*each, 1) for each in zip(year, first_months, strict=True)]
        return "dates", pd.Index(dates)
    if all(map(_DIGITS.fullmatch, labels)) and labels.str.len().nunique() == 1:
        year_first = all(map(_YEAR_FIRST.fullmatch, labels))
        if year_first and len(labels[0]) == len("YYYYMMDD"):
            return "dates", pd.to_datetime(labels, format="%Y%m%d")
        if year_first or not all(map(_YEAR_LAST.fullmatch, labels)):
            return "numbers", labels.astype(int)
    raise ValueError("text in no known form")


def _read(labels: pd.Index) -> tuple[str, pd.Index]:
    """Return the kind of the labels, and for each a value that sorts as time does."""
    labels = _infer_dtype(labels)
    if labels.dtype.kind in "iuf":
        return "numbers", labels
    inferred = labels.inferred_type
    if inferred == "string":
        return _read_text(labels)
    if inferred in DATE_TYPES:
        return "dates", _as_dates(labels)
    if inferred in DURATION_TYPES:
        return "durations", pd.to_timedelta(labels)
    if inferred == "time":
        return "times of day", pd.to_timedelta(labels.astype(str))
    if isinstance(labels, pd.IntervalIndex):
        return _read(labels.left)
    if inferred in ("decimal", "boolean") or isinstance(labels[0], Real):
        return "numbers", pd.Index(pd.to_numeric(labels))
    if all(isinstance(label, tuple) for label in labels):
        parts = [
            TimeLabels(pd.Index(part, tupleize_cols=False))
            for part in zip(*labels, strict=True)
        ]
        keys = [tuple(part.key(i) for part in parts) for i in range(len(labels))]
        return "tuples", pd.Index(keys, tupleize_cols=False)
    raise ValueError("no known type")


def _first_mondays(years: Ints) -> NDArray[np.datetime64]:
    """Return the day on which the first ISO week of each year begins."""
    mondays = [datetime.date.fromisocalendar(year, 1, 1) for year in years]
    return np.array(mondays, dtype="datetime64[D]")


class TimeLabels:
    """The labels of some periods, read as time. It refuses those that show no order.

    Attributes
    ----------
    labels : pandas.Index of shape (periods,)
        The labels as they were given.
    kind : str
        "dates", "numbers", "weeks", "durations", "times of day", "tuples" or "ordered
        categories". Only labels of one kind can be compared.
    """

    def __init__(self, labels: pd.Index) -> None:
        self.labels = labels
        self._stated = isinstance(labels, pd.CategoricalIndex) and labels.ordered
        try:
            self.kind, self._values = self._read_stated() if self._stated else _read(labels)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(
                "Under Mixing or Drifting, groups are periods and their labels must give "
                f"the time order, but labels such as {labels[0]!r} do not show that order. "
                "Pass dates, periods, numbers, ISO text such as '2024-03-01', or an "
                "ordered categorical. Either all dates or none must have a time zone. If "
                "the groups are separate units, such as patients, use "
                "dependence=Clustered()."
            ) from None

    def _read_stated(self) -> tuple[str, pd.Index]:
        """Read an ordered categorical by its values, if they have the stated order."""
        try:
            kind, values = _read(self.labels.categories)
            if values.is_monotonic_increasing:
                return kind, values[self.labels.codes]
        except (TypeError, ValueError, OverflowError):
            pass
        return _STATED, pd.Index(self.labels.codes)

    def ranks(self) -> Ints:
        """Return 0, 1, 2, ... in time order; labels of the same instant share a number."""
        return self._values.factorize(sort=True)[0]

    def _week_dates(self) -> NDArray[np.datetime64]:
        """Return the day that each ISO week names, or else its Monday."""
        year_and_week, day = np.divmod(self._values.to_numpy(), 10)
        year, week = np.divmod(year_and_week, 100)
        return _first_mondays(year) + 7 * (week - 1) + np.maximum(day - 1, 0)

    def _digits_as_dates(self) -> NDArray[np.datetime64] | None:
        """Return the dates of numbers such as 20240131, if all the numbers are such."""
        numbers = self._values.to_numpy(dtype=float)
        if not np.all((numbers > 1500_00_00) & (numbers < 2200_00_00) & (numbers % 1 == 0)):
            return None
        dates = pd.to_datetime(numbers.astype(int), format="%Y%m%d", errors="coerce")
        return None if dates.hasnans else dates.to_numpy().astype("datetime64[D]")

    def as_numbers(self) -> Floats:
        """Return dates, weeks or numbers on a scale on which differences are durations.

        Dates are nanoseconds since 1970, in UTC if they have a time zone. Weeks and numbers
        such as 20240131 count days. Numbers such as 202401 count months, or ISO weeks if
        any is past the twelfth. So none of them jumps at New Year.
        """
        if self.kind == "weeks":
            return self._week_dates().astype(float)
        if self.kind == "dates":
            return self._values.asi8 * float(_NANOSECONDS[self._values.unit])
        if (dates := self._digits_as_dates()) is not None:
            return dates.astype(float)
        numbers = self._values.to_numpy(dtype=float)
        year, part = np.divmod(numbers, 100)
        if not np.all((year > 1500) & (year < 2200) & (part >= 1) & (part <= 53)):
            return numbers
        if part.max() <= 12:
            return 12 * year + part
        weeks = _first_mondays(year.astype(int)).astype(int) // 7 + part
        # A fiscal year may have a week 53 where the ISO year has none.
        return weeks if np.unique(weeks).size == weeks.size else 53 * year + part

    def local_dates(self) -> NDArray[np.datetime64] | None:
        """Return the local dates, which numbers such as 20240131 have too; or None."""
        dates = self._digits_as_dates() if self.kind == "numbers" else self.for_axis()
        return None if dates is None else dates.astype("datetime64[us]")

    def for_axis(self) -> NDArray[Any] | None:
        """Return local dates or numbers to draw the labels at; None for other kinds.

        Local dates repeat when the clocks go back, so take the order from `ranks`.
        """
        if self.kind == "weeks":
            return self._week_dates().astype("datetime64[s]")
        if self.kind == "numbers":
            return self._values.to_numpy()
        if self.kind != "dates":
            return None
        dates = self._values
        if dates.tz is not None and not isinstance(self.labels, pd.DatetimeIndex):
            # Labels with several offsets were converted to UTC, so read them again.
            dates = pd.Index([pd.Timestamp(each).tz_localize(None) for each in self.labels])
        return dates.tz_localize(None).to_numpy()

    def warn_if_unsure(self) -> None:
        """Warn of digits that are read as numbers, but may be dates in another order."""
        if self.kind != "numbers" or self._stated or self._values.dtype.kind != "i":
            return
        if isinstance(self.labels[0], str):
            unsure = not all(map(_YEAR_FIRST.fullmatch, self.labels))
        else:  # a counter may pass through such numbers, but does not jump by thousands
            texts = map(str, self._values)
            unsure = all(map(_YEAR_LAST.fullmatch, texts)) and np.ptp(self._values) >= 10**4
        if unsure:
            message = (
                f"Periods such as {self.labels[0]!r} are put in the order of their "
                "numbers, read from left to right. That order is wrong for dates that do "
                "not begin with the year. Convert such dates with pandas.to_datetime(..., "
                "format=...)."
            )
            warn(AssumptionWarning(message))

    def key(self, position: int) -> Key:
        """Return the key of one label."""
        value = self._values[position]
        if isinstance(value, pd.Timestamp | pd.Timedelta):
            return int(value.asm8.view("i8")) * _NANOSECONDS[value.unit]
        return value.item() if isinstance(value, np.generic) else value

    def _offset(self, position: int) -> int | None:
        ahead = self._values[position].utcoffset() if self.kind == "dates" else None
        return None if ahead is None else int(ahead.total_seconds()) * _NANOSECONDS["s"]

    def instant(self, position: int) -> Instant:
        """Return one label as plain data, to compare those of later calls with."""
        text = str(self.labels[position])
        return Instant(self.kind, self.key(position), text, self._offset(position))

    def locate(self, earlier: Instant) -> float:
        """Return where an instant of another call falls among labels in time order.

        That is i if it is the label at i, and i - 0.5 if it comes just before that.
        """
        key, wanted, first = self.key, earlier.key, self.labels[0]
        names = [str(name) for name in self.labels.categories] if self._stated else []
        if earlier.text in names:  # the categories may be a new list
            key, wanted = self.labels.codes.item, names.index(earlier.text)
        elif self._stated and _STATED in (self.kind, earlier.kind):
            message = (
                f"The order of these periods does not include {earlier.text}, a period "
                "that the model has already seen, so the new periods are assumed to come "
                "after it. Pass dates or numbers, or keep all periods among the categories "
                "of the ordered categorical."
            )
            warn(AssumptionWarning(message))
            return -0.5
        elif self.kind != earlier.kind:
            raise ValueError(
                f"groups are {self.kind}, such as {first}, and cannot be compared with the "
                f"{earlier.kind} seen so far, such as {earlier.text}. Keep to one kind of "
                "label."
            )
        elif (self._offset(0) is None) != (earlier.offset is None):
            message = (
                f"Only one of {first} and the earlier {earlier.text} has a time zone, so "
                "both are read as local time. Give all periods a time zone, or none."
            )
            warn(AssumptionWarning(message))
            key, wanted = self._local_key, cast(int, wanted) + (earlier.offset or 0)
        size = len(self.labels)
        position = bisect_left(range(size), (wanted,), key=lambda i: (key(i),))
        return position if position < size and key(position) == wanted else position - 0.5

    def _local_key(self, position: int) -> Key:
        return cast(int, self.key(position)) + (self._offset(position) or 0)


def migrate_instant(fields: list) -> Instant | None:
    """Return an instant that format 2 or 3 stored as a list; None if its order is lost.

    Format 2 had no offset, counted dates and durations in seconds, and sorted text as text.
    """
    if len(fields) == len(Instant._fields):
        return Instant(*fields)
    kind, key, text = fields
    if kind in ("dates", "text"):
        with suppress(ValueError):
            return TimeLabels(pd.Index([text])).instant(0)
    if kind in ("dates", "durations"):
        return Instant(kind, round(key * _NANOSECONDS["s"]), text)
    return None if kind in ("text", "other") else Instant(kind, key, text)
