"""Estimators of conditional mutual information, and their predictive models.

The names outside `__all__` are the search's contract with an estimator, and internal.
"""

from ._binding import bind as bind
from ._binding import working_bytes as working_bytes
from ._cells import Trend as Trend
from ._checks import check_length as check_length
from ._ci_tests import CITests as CITests
from ._ci_tests import Conditions as Conditions
from ._ci_tests import Estimates as Estimates
from ._ci_tests import Reorderings as Reorderings
from ._ci_tests import least_tie as least_tie
from ._default import check_cmi as check_cmi
from ._evaluator import Evaluator as Evaluator
from ._table import Table as Table
from .base import BaseCMI, CMITags, PredictiveModel
from .discrete import DiscreteCMI, TableModel
from .gaussian import CopulaModel, GaussianCMI, LinearModel
from .neighbor_model import NeighborModel
from .neighbors import KNeighborsCMI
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
    "PredictiveModel",
    "SplineCMI",
    "SplineModel",
    "TableModel",
]
