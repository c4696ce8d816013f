"""The nearest-neighbour estimator and its searches.

Its model is `cmi.neighbor_model`, which is the default for every estimator.
"""

from .estimator import KNeighborsCMI

__all__ = ["KNeighborsCMI"]
