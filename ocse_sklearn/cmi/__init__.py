"""Estimators of conditional mutual information, and their predictive models.

The names outside `__all__` are the search's contract with an estimator, and internal.
"""

from ._cells import Trend
from ._ci_tests import CITests, Conditions, Estimates, Reorderings, least_tie
from ._evaluator import Evaluator, bind, working_bytes
from ._table import Table
from .base import (
    BaseCMI,
    CMITags,
    PredictiveModel,
    check_length,
    has_formula,
    has_own_formula,
)
from .discrete import DiscreteCMI, TableModel
from .gaussian import (
    CopulaModel,
    GaussianCMI,
    LinearModel,
    check_cmi,
    cholesky,
    fit_volatility,
    from_the_past,
    whitener,
)
from .neighbor_model import NeighborModel
from .neighbors import KNeighborsCMI
from .poisson import PoissonCMI, PoissonModel
from .spline import SplineCMI, SplineModel

__all__ = [
    "BaseCMI",
    "CMITags",
    "CopulaModel",
    "DiscreteCMI",
    "GaussianCMI",
    "KNeighborsCMI",
    "LinearModel",
    "NeighborModel",
    "PoissonCMI",
    "PoissonModel",
    "PredictiveModel",
    "SplineCMI",
    "SplineModel",
    "TableModel",
]
