"""The spline estimator, its fast path and its model."""

from .estimator import SplineCMI
from .model import SplineModel

__all__ = ["SplineCMI", "SplineModel"]
