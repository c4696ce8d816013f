"""Who drives whom in a multivariate time series, by optimal causation entropy.

Every matrix is indexed ``[target, source]``, and information is in nats.
"""

from . import datasets, metrics, plotting, theory
from ._version import __version__
from .cmi import BaseCMI, DiscreteCMI, GaussianCMI, KNeighborsCMI
from .exceptions import NetworkWarning
from .networks import (
    ConditionalGrangerNetwork,
    OCSENetwork,
    TransferEntropyNetwork,
    causation_entropy,
)
from .resampling import SlidingWindowNetwork, StabilityNetwork

__all__ = [
    "BaseCMI",
    "ConditionalGrangerNetwork",
    "DiscreteCMI",
    "GaussianCMI",
    "KNeighborsCMI",
    "NetworkWarning",
    "OCSENetwork",
    "SlidingWindowNetwork",
    "StabilityNetwork",
    "TransferEntropyNetwork",
    "__version__",
    "causation_entropy",
    "datasets",
    "metrics",
    "plotting",
    "theory",
]
