"""The warnings that skbeta issues."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


class InsufficientCalibrationWarning(UserWarning):
    """There are too few calibration rows or groups; the message says how to fix that.

    Examples
    --------
    >>> import warnings
    >>> from skbeta import InsufficientCalibrationWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", InsufficientCalibrationWarning)
    """


class AssumptionWarning(UserWarning):
    """The data may violate an assumption, for example because the errors drift.

    Examples
    --------
    >>> import warnings
    >>> from skbeta import AssumptionWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", AssumptionWarning)
    """


@contextmanager
def collect_warnings() -> Iterator[list[Warning]]:
    """Gather skbeta's warnings in a list instead of issuing them, in this thread alone."""
    collected: list[Warning] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def warn(warning: Warning) -> None:
    """Issue `warning` from the first caller outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("skbeta."):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
