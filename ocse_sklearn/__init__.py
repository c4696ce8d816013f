"""Who drives whom in a multivariate time series, by optimal causation entropy.

Every matrix is indexed ``[target, source]``, and information is in nats.
"""

from . import (
    datasets,
    diagnostics,
    inspection,
    metrics,
    model_selection,
    plotting,
    preprocessing,
    theory,
)
from ._causation_entropy import causation_entropy
from ._version import __version__
from .cmi import BaseCMI, DiscreteCMI, GaussianCMI, KNeighborsCMI, PoissonCMI, SplineCMI
from .diagnostics import diagnose
from .exceptions import NetworkWarning
from .groups import GroupNetwork
from .model_selection import NetworkCV
from .networks import ConditionalGrangerNetwork, OCSENetwork, TransferEntropyNetwork
from .resampling import SlidingWindowNetwork, StabilityNetwork
from .structural import StructuralNetwork

__all__ = [
    "BaseCMI",
    "ConditionalGrangerNetwork",
    "DiscreteCMI",
    "GaussianCMI",
    "GroupNetwork",
    "KNeighborsCMI",
    "NetworkCV",
    "NetworkWarning",
    "OCSENetwork",
    "PoissonCMI",
    "SlidingWindowNetwork",
    "SplineCMI",
    "StabilityNetwork",
    "StructuralNetwork",
    "TransferEntropyNetwork",
    "__version__",
    "causation_entropy",
    "datasets",
    "diagnose",
    "diagnostics",
    "inspection",
    "metrics",
    "model_selection",
    "plotting",
    "preprocessing",
    "theory",
]
