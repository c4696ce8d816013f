"""The Gaussian estimator, its fast path and its models."""

from .estimator import GaussianCMI
from .model import CopulaModel, LinearModel

__all__ = ["CopulaModel", "GaussianCMI", "LinearModel"]
