"""Mistyped true values and exploded forecasts, which say nothing of the next errors."""

import numpy as np

from .._types import Mask
from ._layout import ForecastRows, find_runs

#: An error is absurd if it is this many times as large as any ordinary one of its series.
_ABSURD = 10
#: That ratio must also be this many times as large as this quantile of all series' ratios.
_UNUSUAL, _USUAL_LEVEL = 5, 0.95
#: A series has a suspect date for every so many of its dates, up to this number.
_DATES_EACH, _SUSPECT_DATES = 10, 3
#: A feature's value, such as a promotion, explains such errors if this share has them.
_EXPLAINED = 0.25
#: A forecast is suspect if it is this many times as large as any true value of its series.
_SUSPECT = 2


def _unexplained(is_absurd: Mask, rows: ForecastRows) -> Mask:
    """Return the marked rows, less those with a value of a feature that often has them."""
    if rows.features is None or not is_absurd.any():
        return is_absurd
    explains = is_absurd @ rows.features > _EXPLAINED * rows.features.sum(axis=0)
    return is_absurd & (rows.features @ explains.astype(float) < 0.5)


def absurd_rows(rows: ForecastRows) -> Mask:
    """Mark the rows whose error is out of all proportion to the others of their series.

    Only two kinds of row are suspects, so that errors that have risen for good are still
    learned: those of the series' worst dates, and forecasts far over all its true values.
    What is ordinary is the largest of: the other rows' errors; the largest true value over
    their number, since few errors may be small by chance; and, for a series that is
    otherwise all zeros, the largest error of the median series.
    """
    runs, errors = find_runs(rows.series), np.abs(rows.y - rows.forecast)

    def largest(values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values, runs.firsts)

    def spread(by_series: np.ndarray) -> np.ndarray:
        return by_series.repeat(runs.lengths)

    def on_worst_dates(values: np.ndarray) -> Mask:
        found = np.zeros(values.size, dtype=bool)
        for count in range(min(_SUSPECT_DATES, -(-int(dates.max()) // _DATES_EACH))):
            left = values * ~found
            worst = largest(rows.time * (left == spread(largest(left))))
            found |= rows.time == spread(np.where(dates > count * _DATES_EACH, worst, -1))
        return found

    values = np.abs(rows.y)
    dates = np.minimum(runs.lengths, rows.time[runs.lasts] - rows.time[runs.firsts] + 1)
    level = largest(values * ~on_worst_dates(values))
    is_suspect = np.abs(rows.forecast) > spread(_SUSPECT * np.where(level, level, np.inf))
    is_suspect |= on_worst_dates(errors * ~is_suspect)
    others = np.add.reduceat(~is_suspect, runs.firsts, dtype=np.intp)
    worst = largest(errors)
    typical = np.quantile(worst[worst > 0], 0.5, method="lower")
    ordinary = np.maximum(largest(errors * ~is_suspect), level / np.maximum(others, 1))
    ordinary = np.where(level, ordinary, np.maximum(ordinary, typical))
    # Where many series have such rows, as with promotions, they are nothing unusual.
    ratios = np.divide(worst, ordinary, out=np.ones(worst.size), where=ordinary > 0)
    usual = np.quantile(np.append(ratios, 1), _USUAL_LEVEL, method="lower")
    factor = max(_ABSURD, min(_UNUSUAL * usual, _ABSURD**3))
    return _unexplained(errors > spread(factor * ordinary), rows)
