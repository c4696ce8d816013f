"""Meta-estimators that refit a network on parts of the series."""

from .sliding_window import SlidingWindowNetwork
from .stability import StabilityNetwork

__all__ = ["SlidingWindowNetwork", "StabilityNetwork"]
