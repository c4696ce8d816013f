"""The Gaussian estimator, its fast path and its models. Start at `_engine`.

The names outside `__all__` are the engine that splines share, and internal.
"""

from ._cholesky import cholesky as cholesky
from ._engine import LinearEngine as LinearEngine
from ._explicit import explicit_parts as explicit_parts
from ._moments import Moments as Moments
from ._wilks import Parts as Parts
from ._wilks import Wilks as Wilks
from .estimator import GaussianCMI
from .model import CopulaModel, LinearModel

__all__ = ["CopulaModel", "GaussianCMI", "LinearModel"]
