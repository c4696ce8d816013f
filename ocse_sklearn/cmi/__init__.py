"""Estimators of conditional mutual information, and their predictive models."""

from .base import BaseCMI, PredictiveModel
from .discrete import DiscreteCMI
from .gaussian import GaussianCMI
from .linear_model import CopulaModel, LinearModel
from .neighbor_model import NeighborModel
from .neighbors import KNeighborsCMI
from .table_model import TableModel

__all__ = [
    "BaseCMI",
    "CopulaModel",
    "DiscreteCMI",
    "GaussianCMI",
    "KNeighborsCMI",
    "LinearModel",
    "NeighborModel",
    "PredictiveModel",
    "TableModel",
]
