"""The estimator for symbols, its fast path and its model."""

from .estimator import DiscreteCMI
from .model import TableModel

__all__ = ["DiscreteCMI", "TableModel"]
