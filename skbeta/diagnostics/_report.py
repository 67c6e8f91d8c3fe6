"""The coverage report: how one is made, and the forms that its figures can take."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from .._storage._versions import FORMAT_VERSION, upgraded
from .._types import State
from .._validation import check_choice
from ..forecasts._review import Review
from ..forecasts._summary import TableSummary
from ..prediction._predictor import IntervalPredictor
from ..prediction._thresholds import CalibratedPart
from ._evaluation import Evaluation
from ._figures import Check, Figures
from ._html import to_fragment, to_page
from ._inputs import ReportInputs, Variation, model_info
from ._section import Document
from ._text import to_text
from .sections import outline_of
from .sections._forecast_review import forecast_figures
from .sections._settings import setup_of


def _encode(value: object) -> object:
    """Return `value` in the types of strict JSON, which has no infinity."""
    if type(value) is float and math.isfinite(value):  # most values, so they come first
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _encode(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(entry) for entry in value]
    if isinstance(value, Real) and not isinstance(value, int):
        return float(value) if math.isfinite(value) else {"float": str(value)}
    return value


def _decode(text: str) -> Any:
    return json.loads(
        text, object_hook=lambda o: float(o["float"]) if set(o) == {"float"} else o
    )


class CoverageReport:
    """What coverage to expect, what it costs, and whether test rows agree.

    Get one from an estimator's ``report``, from `audit` or from `from_json`. Print it,
    or let a notebook show it. It holds figures, labels and a few example intervals, but
    no rows of data.

    Attributes
    ----------
    verdict : str
        The conclusion, in a few sentences.
    p_value : float or None
        With test rows, the one-sided chance of coverage as low as was seen.
    observed_coverage : float or None
        With test rows, the share of them that was covered.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skbeta import BetaConformalRegressor, CoverageReport
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = BetaConformalRegressor(guarantee="pac", random_state=0)
    >>> report = model.fit(X[:300], y[:300]).report(X[300:], y[300:])
    >>> report.to_frame()["rank"].to_dict()
    {'reference': 69, 'textbook': 69, 'adjusted': 72}
    >>> CoverageReport.from_json(report.to_json()).p_value == report.p_value
    True
    """

    def __init__(self, data: Figures) -> None:
        self._data: Figures = _decode(json.dumps(_encode(data)))

    @property
    def verdict(self) -> str:
        """The conclusion, in a few sentences."""
        return outline_of(self._data).verdict(self._data).text

    @property
    def p_value(self) -> float | None:
        """The one-sided chance of test coverage this low."""
        seen = self._data["observed"]
        return seen["p_value"] if seen else None

    @property
    def observed_coverage(self) -> float | None:
        """The share of the test rows that was covered."""
        seen = self._data["observed"]
        return seen["coverage"] if seen else None

    def to_frame(self, table: str = "thresholds") -> pd.DataFrame:
        """Return one of the report's tables.

        Parameters
        ----------
        table : str, default="thresholds"
            ``"thresholds"``, ``"categories"``, ``"shift_tolerance"``, ``"sensitivity"``,
            ``"breakdown"``, ``"segments"``, ``"quantiles"`` or ``"checks"``.
            `ForecastIntervals.report` lists its own.

        Returns
        -------
        DataFrame
            The table; empty if the report has no such part. ``risk_0.02`` is the chance
            of coverage more than 0.02 under the level.
        """
        sections = outline_of(self._data).sections
        tables = {name: rows for each in sections for name, rows in each.tables.items()}
        frame = pd.DataFrame(tables[check_choice(table, "table", tables)](self._data))
        return frame.set_index("name") if "name" in frame else frame

    def to_json(self) -> str:
        """Return the whole report as strict JSON, which `from_json` reads back."""
        return json.dumps(
            _encode({"format_version": FORMAT_VERSION, **self._data}), allow_nan=False
        )

    @classmethod
    def from_json(cls, text: str) -> CoverageReport:
        """Return the report whose `to_json` gave `text`, in this or an earlier release."""
        remedy = "Pass the text that CoverageReport.to_json() returned."
        try:
            data = _decode(text)
        except (TypeError, ValueError) as error:
            raise ValueError(f"This is not JSON text ({error}). {remedy}") from None
        if not isinstance(data, dict) or "format_version" not in data:
            raise ValueError(f"This JSON is not a coverage report. {remedy}")
        data = upgraded(data, "report")
        required = set() if "panel" in data else Figures.__required_keys__
        if lacking := required - data.keys():
            missing = [part for part in Figures.__annotations__ if part in lacking]
            raise ValueError(f"This report lacks {', '.join(missing)}. {remedy}")
        return cls(cast(Figures, data))

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return one self-contained page, and write it to `path` if that is given."""
        page = to_page(self._document())
        if path is not None:
            Path(path).write_text(page, encoding="utf-8")
        return page

    def _document(self) -> Document:
        return outline_of(self._data).document(self._data)

    def _repr_html_(self) -> str:
        return to_fragment(self._document())

    def __repr__(self) -> str:
        return to_text(self._document())

    def __getstate__(self) -> State:
        return {"format_version": FORMAT_VERSION, "_data": self._data}

    def __setstate__(self, state: State) -> None:
        """Open what skops stored, which before format 3 had no version."""
        version = {"format_version": state.get("format_version", 2)}
        self._data = cast(Figures, upgraded(state["_data"] | version, "report"))

    def __reduce__(self) -> tuple[Callable[[str], CoverageReport], tuple[str]]:
        return type(self).from_json, (self.to_json(),)


def _computed(inputs: ReportInputs) -> CoverageReport:
    """Return the report whose sections have each added their figures to the settings."""
    figures: State = {
        "setup": setup_of(inputs),
        "thresholds": [],
        "distance": None,
        "shift_tolerance": [],
        "size_needed": None,
        "sensitivity": None,
        "observed": None,
        "categories": [],
        "checks": list(inputs.notes),
        "curves": {"coverage": [], "cdf": {}, "pdf": {}},
    }
    data = cast(Figures, figures)
    for section in outline_of(data).sections:
        if section.compute:
            section.compute(inputs, data)
    return CoverageReport(data)


def regressor_report(
    predictor: IntervalPredictor,
    test: Evaluation | None,
    *,
    fit_calibrates: bool,
    vary: Variation | None,
    title: str | None,
    segments: bool,
) -> CoverageReport:
    """Return the report of a conformal regressor.

    Unless `fit_calibrates`, its ``fit`` only trains, and advice must call ``conformalize``.
    """
    model = model_info(predictor, fit_calibrates=fit_calibrates)
    return _computed(ReportInputs(predictor.parts, test, vary, title, segments, model))


def audit_report(
    part: CalibratedPart,
    test: Evaluation | None,
    *,
    notes: Sequence[Check],
    vary: Variation | None,
    title: str | None,
    segments: bool,
) -> CoverageReport:
    """Return the report of a threshold whose model is known only by its scores."""
    return _computed(ReportInputs({None: part}, test, vary, title, segments, notes=notes))


def forecast_report(
    summary: TableSummary, review: Review | None, *, title: str | None
) -> CoverageReport:
    """Return the report of a fitted table of forecasts."""
    return CoverageReport(forecast_figures(summary, review, title))
