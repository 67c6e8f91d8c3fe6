"""Split conformal prediction intervals that know the law of their coverage."""

from . import metrics, theory
from ._released import keep_released_paths
from ._storage._versions import _restore as _restore  # which pickles name
from ._warnings import AssumptionWarning, InsufficientCalibrationWarning
from .assumptions import (
    AR1,
    IID,
    Clustered,
    Contamination,
    CovariateShift,
    Drifting,
    Mixing,
    ScaleShift,
    ScoreShift,
    WassersteinBall,
)
from .calibration import Calibration, calibrate
from .calibration._planning import coverage_law, required_calibration_size
from .diagnostics import BacktestResult, CoverageReport, audit, backtest
from .estimators import (
    BetaConformalQuantileRegressor,
    BetaConformalRegressor,
    ForecastIntervals,
    Precomputed,
)
from .metrics import (
    coverage_score,
    coverage_scorer,
    interval_score,
    mean_width,
    neg_crps_scorer,
    neg_interval_score_scorer,
    neg_mean_width_scorer,
)
from .plotting import (
    BacktestDisplay,
    CoverageLawDisplay,
    ForecastDisplay,
    IntervalDisplay,
    QuantileCalibrationDisplay,
    RiskCurveDisplay,
    SensitivityDisplay,
    WassersteinDisplay,
)
from .scores import ConformityScore, ResidualNormalizedScore
from .theory._law import CoverageLaw
from .theory._ranks import conformal_rank

__version__ = "0.4.0"

__all__ = [
    "AR1",
    "IID",
    "AssumptionWarning",
    "BacktestDisplay",
    "BacktestResult",
    "BetaConformalQuantileRegressor",
    "BetaConformalRegressor",
    "Calibration",
    "Clustered",
    "ConformityScore",
    "Contamination",
    "CovariateShift",
    "CoverageLaw",
    "CoverageLawDisplay",
    "CoverageReport",
    "Drifting",
    "ForecastDisplay",
    "ForecastIntervals",
    "InsufficientCalibrationWarning",
    "IntervalDisplay",
    "Mixing",
    "Precomputed",
    "QuantileCalibrationDisplay",
    "ResidualNormalizedScore",
    "RiskCurveDisplay",
    "ScaleShift",
    "ScoreShift",
    "SensitivityDisplay",
    "WassersteinBall",
    "WassersteinDisplay",
    "audit",
    "backtest",
    "calibrate",
    "conformal_rank",
    "coverage_law",
    "coverage_score",
    "coverage_scorer",
    "interval_score",
    "mean_width",
    "metrics",
    "neg_crps_scorer",
    "neg_interval_score_scorer",
    "neg_mean_width_scorer",
    "required_calibration_size",
    "theory",
]

keep_released_paths({name: globals()[name] for name in __all__})
