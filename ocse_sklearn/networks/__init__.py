"""The scikit-learn shell: parameters in, fitted attributes and reports out.

The names outside `__all__` serve the meta-estimators, and are internal.
"""

from ._base import BaseNetwork, FittedNetwork
from ._docstrings import with_shared_docs
from ._report import ReportedNetwork, ShowsLinks, Text
from ._stored import StoredEstimator
from ._wrapper import NetworkWrapper, Whole, draw_seed, through
from .estimators import ConditionalGrangerNetwork, OCSENetwork, TransferEntropyNetwork

__all__ = ["ConditionalGrangerNetwork", "OCSENetwork", "TransferEntropyNetwork"]
