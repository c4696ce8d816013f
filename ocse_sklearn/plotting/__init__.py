"""Pictures of a fitted network. matplotlib is imported only when one is drawn."""

from ._matrices import plot_comparison, plot_matrix
from ._network import plot_network

__all__ = ["plot_comparison", "plot_matrix", "plot_network"]
