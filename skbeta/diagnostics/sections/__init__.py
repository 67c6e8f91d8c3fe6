"""The sections of a report, and which of them each kind of model has.

A module holds one topic: its figures, how they are computed, its words, its picture, its
tables and its findings. To add one, write a `Section` and list it below. New figures also
get a key in `Figures`, and a new kind of finding a place in `Severity`.
"""

from .._figures import Figures
from .._section import Outline
from . import (
    _breakdown,
    _categories,
    _checks,
    _coverage,
    _forecast_review,
    _forecasts,
    _monitor,
    _opening,
    _quantiles,
    _rows_needed,
    _segments,
    _settings,
    _shift,
    _test_rows,
    _thresholds,
    _uneven,
)

#: Fixed thresholds. An audit has these sections too, and knows less of the model.
FIXED = Outline(
    opening=_opening.opening,
    promise=_coverage.fixed_promise,
    body=[
        _opening.SECTION,
        _monitor.FIXED,
        _categories.FIXED_MONITORED,
        _segments.SECTION,
        _breakdown.SECTION,
        _uneven.SECTION,
        _test_rows.FIXED,
        _categories.FIXED_UNMONITORED,
        _coverage.FIXED,
        _rows_needed.SECTION,
        _quantiles.SECTION,
        _settings.FIXED_ASSUMED,
        _checks.FIXED,
        _settings.FIXED_UNCHECKABLE,
    ],
    details=[
        _settings.DETAILS,
        _thresholds.COMPARISON,
        _rows_needed.DETAILS,
        _shift.FIXED,
        _thresholds.DISTANCE,
        _segments.DETAILS,
    ],
)
#: The thresholds of `Drifting`, which follow the true values.
TRACKED = Outline(
    opening=lambda data: _opening.opening(data, example="For example, before any update,"),
    promise=_coverage.tracked_promise,
    body=[
        _opening.SECTION,
        _monitor.TRACKED,
        _categories.TRACKED_MONITORED,
        _segments.SECTION,
        _breakdown.SECTION,
        _test_rows.TRACKED,
        _categories.TRACKED_UNMONITORED,
        _coverage.TRACKED,
        _quantiles.SECTION,
        _settings.TRACKED_ASSUMED,
        _checks.TRACKED,
        _settings.TRACKED_UNCHECKABLE,
    ],
    details=[_settings.DETAILS, _shift.TRACKED, _segments.DETAILS],
)
#: Tables of forecasts.
FORECASTS = Outline(
    opening=_forecasts.opening,
    promise=_forecasts.promise,
    body=[
        _forecast_review.WIDTHS,
        _forecast_review.REPLAY,
        _segments.SECTION,
        _forecasts.FLAGGED_SERIES,
        _forecasts.PAST_COVERAGE,
        _forecasts.ASSUMED,
    ],
    details=[_forecasts.LAW, _segments.DETAILS],
)


def outline_of(data: Figures) -> Outline:
    """Return the outline of the report that has these figures."""
    if "panel" in data:
        return FORECASTS
    return TRACKED if "window" in data["setup"] else FIXED
