"""The Gaussian estimator, its fast path and its models. Start at `_engine`.

The names outside `__all__` are the engine that splines share, and internal.
"""

from ._cholesky import cholesky, whitener
from ._engine import LinearEngine
from ._moments import Moments
from ._volatility import fit_volatility, from_the_past
from ._wilks import Parts, Wilks, explicit_parts
from .estimator import GaussianCMI, check_cmi
from .model import CopulaModel, LinearModel

__all__ = ["CopulaModel", "GaussianCMI", "LinearModel"]
