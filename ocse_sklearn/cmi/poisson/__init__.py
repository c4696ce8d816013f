"""The estimator for counts, its fast path and its model. Start at `_regression`."""

from .estimator import PoissonCMI
from .model import PoissonModel

__all__ = ["PoissonCMI", "PoissonModel"]
