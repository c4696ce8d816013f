"""Pictures of a fitted network. matplotlib is imported only when one is drawn."""

from ._bands import plot_forecast, plot_response, plot_spectrum
from ._groups import plot_groups
from ._matrices import plot_comparison, plot_matrix, plot_shares
from ._network import plot_network
from ._over_time import plot_change, plot_unrolled

__all__ = [
    "plot_change",
    "plot_comparison",
    "plot_forecast",
    "plot_groups",
    "plot_matrix",
    "plot_network",
    "plot_response",
    "plot_shares",
    "plot_spectrum",
    "plot_unrolled",
]
