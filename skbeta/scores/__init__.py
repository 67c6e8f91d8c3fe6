"""Conformity scores: from residuals to scores, and from a threshold to bounds."""

from ._custom import ConformityScore
from ._normalized import ResidualNormalizedScore

__all__ = ["ConformityScore", "ResidualNormalizedScore"]
