"""The scikit-learn shell: parameters in, fitted attributes and reports out.

The names outside `__all__` serve the meta-estimators, and are internal.
"""

from ._base import BaseNetwork as BaseNetwork
from ._causation_entropy import causation_entropy as causation_entropy
from ._fit import examine as examine
from ._fit import fit_network as fit_network
from ._results import records as records
from ._settings import Settings as Settings
from ._stored import StoredEstimator as StoredEstimator
from .estimators import ConditionalGrangerNetwork, OCSENetwork, TransferEntropyNetwork

__all__ = ["ConditionalGrangerNetwork", "OCSENetwork", "TransferEntropyNetwork"]
