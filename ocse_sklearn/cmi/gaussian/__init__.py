"""The Gaussian estimator, its fast path and its models.

The names outside `__all__` are the engine that splines share, and internal.
"""

from ._covariance import Parts as Parts
from ._covariance import Wilks as Wilks
from ._evaluator import BlockEvaluator as BlockEvaluator
from ._explicit import explicit_parts as explicit_parts
from ._moments import Kind as Kind
from ._target import GaussianTarget as GaussianTarget
from ._target import merge as merge
from .estimator import GaussianCMI
from .model import CopulaModel, LinearModel

__all__ = ["CopulaModel", "GaussianCMI", "LinearModel"]
