"""The predictions and the true values that a fitted model keeps of its calibration rows."""

from typing import NamedTuple

import numpy as np

from .._types import Floats
from ..prediction._past_residuals import CalibrationResiduals
from ..prediction._predictor import IntervalPredictor
from ..prediction._recent_residuals import RecentResiduals

#: Predictions may be kept in single precision, so a true value of 0 is known only so well.
_ROUNDING = float(np.finfo(np.float32).eps)


class KeptErrors(NamedTuple):
    """One output of the n calibration rows. Both arrays have the shape (n,)."""

    prediction: Floats
    errors: Floats  #: the true value less the prediction


def kept_errors(predictor: IntervalPredictor) -> list[KeptErrors]:
    """Return the errors of each output; none under `Drifting`, or from older formats."""
    residuals = predictor.residuals
    if not (isinstance(residuals, CalibrationResiduals) and residuals.rows):
        return []
    outputs = []
    for output, rows in enumerate(residuals.rows):
        if rows.y is None:  # the residuals are the errors
            errors = residuals.signed(output, predictor.thresholds[0])
        else:
            errors = rows.y - rows.centre
        outputs.append(KeptErrors(rows.centre.astype(float), errors))
    return outputs


def has_negative_values(predictor: IntervalPredictor) -> bool | None:
    """Say whether any true value that the model keeps is negative; None if it has none."""
    if isinstance(residuals := predictor.residuals, RecentResiduals):
        kept = [batch.y.ravel() for batch in residuals.batches]
        y = np.concatenate([*kept, [value for _, value in residuals.singles]])
        return None if np.isnan(y).all() else bool(np.any(y < 0))
    if not (outputs := kept_errors(predictor)):
        return None
    return any(
        np.any(prediction + errors < -_ROUNDING * np.abs(prediction))
        for prediction, errors in outputs
    )
