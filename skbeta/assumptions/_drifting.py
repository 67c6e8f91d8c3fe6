"""A series that may change in any way."""

from .._validation import check_integer
from ._interface import RowAssumption, Shift, Timing


class Drifting(RowAssumption):
    """Rows in time order whose errors may change; the threshold follows the true values.

    The time series need not be stationary. Pass the true values to the estimator's
    ``update`` as they arrive, or call ``replay`` to see which intervals would have been
    issued. With ``guarantee="marginal"`` (or ``"nominal"``), long-run coverage equals the
    confidence level. With ``"pac"``, coverage is measured over every run of `window`
    consecutive periods, and at most a share `risk` of those runs fall below the level.
    That share relies on an estimate of how much coverage varies. On any data, a safety
    rule (the backstop) limits the number of misses in every run of periods.

    ``groups`` are periods: rows with the same label are simultaneous, and the labels give
    the time order. Without ``groups``, each row is a period. Coverage is the share of
    covered rows, so a period with many rows counts for more than a period with few.

    Parameters
    ----------
    window : int, default=250
        The number of consecutive periods over which the guarantee measures coverage.
        ``coverage_law_`` is the distribution of coverage over one such window. A shorter
        window reacts faster and gives wider intervals.
    delay : int, default=1
        True values arrive this many periods after their interval is issued. Use 1 if each
        true value arrives before the next interval is issued. Use 12 for a forecast 12
        steps ahead, or for true values that arrive in batches of 12 periods.

    References
    ----------
    .. [1] I. Gibbs and E. Candès, "Adaptive Conformal Inference Under Distribution
       Shift", 2021, arXiv:2106.00170.
    .. [2] A. Angelopoulos, E. Candès and R. Tibshirani, "Conformal PID Control for Time
       Series Prediction", 2023, arXiv:2307.16895.

    Examples
    --------
    >>> import numpy as np
    >>> from skbeta import BetaConformalRegressor, Drifting
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(4000, 1))
    >>> y = X[:, 0] + rng.normal(size=4000) * np.geomspace(1, 20, 4000)  # errors grow
    >>> model = BetaConformalRegressor(dependence=Drifting()).fit(X[:1000], y[:1000])
    >>> y_pred, intervals = model.replay(X[1000:], y[1000:])
    >>> covered = (intervals[:, 0] <= y[1000:]) & (y[1000:] <= intervals[:, 1])
    >>> print(f"{covered.mean():.2f}")
    0.90
    """

    _is_serial = True

    def __init__(self, window: int = 250, delay: int = 1) -> None:
        self.window = window
        self.delay = delay

    def _timing(self, shift: Shift | None) -> Timing:
        if shift is not None:
            raise ValueError(
                f"Drifting does not take a shift such as {type(shift).__name__}. The "
                "threshold of Drifting already follows any change in the errors, so it "
                "would cancel the margin that the shift adds. Leave shift out. For more "
                "margin, use guarantee='pac' or a lower risk."
            )
        return Timing(
            window=check_integer(self.window, "window", 1),
            delay=check_integer(self.delay, "delay", 1),
        )
