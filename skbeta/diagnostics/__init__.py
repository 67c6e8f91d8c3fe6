"""Reports, audits, backtests and displays."""

from ._audit import audit
from ._backtest import BacktestResult, backtest
from ._displays import (
    BacktestDisplay,
    CoverageLawDisplay,
    IntervalDisplay,
    RiskCurveDisplay,
    SensitivityDisplay,
    WassersteinDisplay,
)
from ._report import CoverageReport

__all__ = [
    "BacktestDisplay",
    "BacktestResult",
    "CoverageLawDisplay",
    "CoverageReport",
    "IntervalDisplay",
    "RiskCurveDisplay",
    "SensitivityDisplay",
    "WassersteinDisplay",
    "audit",
    "backtest",
]
