"""Estimators of conditional mutual information, and their predictive models.

The names outside `__all__` are the search's contract with an estimator, and internal.
"""

from ._evaluator import Evaluator as Evaluator
from ._evaluator import TargetEvaluator as TargetEvaluator
from ._evaluator import prepare as prepare
from ._questions import Choice as Choice
from ._questions import Estimates as Estimates
from ._questions import Given as Given
from ._questions import Horizon as Horizon
from ._questions import Questions as Questions
from ._questions import Reorderings as Reorderings
from ._questions import Table as Table
from ._questions import among as among
from .base import BaseCMI, PredictiveModel
from .discrete import DiscreteCMI, TableModel
from .gaussian import CopulaModel, GaussianCMI, LinearModel
from .neighbor_model import NeighborModel
from .neighbors import KNeighborsCMI
from .spline import SplineCMI, SplineModel

__all__ = [
    "BaseCMI",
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
