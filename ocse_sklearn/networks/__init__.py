"""The scikit-learn shell: parameters in, fitted attributes and reports out.

The names outside `__all__` serve the meta-estimators, and are internal.
"""

from ._base import BaseNetwork as BaseNetwork
from ._docstrings import with_shared_docs as with_shared_docs
from ._fit import Fit as Fit
from ._fit import Report as Report
from ._fit import describe as describe
from ._fit import examine as examine
from ._fit import fit_network as fit_network
from ._fitted import FittedNetwork as FittedNetwork
from ._forecast import forecast as forecast
from ._lag_order import LADDER as LADDER
from ._lag_order import longest_order as longest_order
from ._lag_order import markov_order as markov_order
from ._lag_order import with_chosen_lags as with_chosen_lags
from ._links import both_ways as both_ways
from ._links import fields_of as fields_of
from ._links import is_oriented as is_oriented
from ._links import link_ends as link_ends
from ._links import pair_names as pair_names
from ._links import records as records
from ._prepare import bind_design as bind_design
from ._prepare import make_design as make_design
from ._prepare import make_job as make_job
from ._report import ShowsLinks as ShowsLinks
from ._reported import ReportedNetwork as ReportedNetwork
from ._residuals import LEVEL as LEVEL
from ._residuals import unit_length as unit_length
from ._results import Inferred as Inferred
from ._scoring import Series as Series
from ._scoring import fit_scorer as fit_scorer
from ._scoring import mean_gain as mean_gain
from ._scoring import network_score as network_score
from ._scoring import require_history as require_history
from ._settings import Settings as Settings
from ._stored import StoredEstimator as StoredEstimator
from ._text import Text as Text
from ._wrapper import NetworkWrapper as NetworkWrapper
from ._wrapper import Whole as Whole
from ._wrapper import draw_seed as draw_seed
from ._wrapper import through as through
from .estimators import ConditionalGrangerNetwork, OCSENetwork, TransferEntropyNetwork

__all__ = ["ConditionalGrangerNetwork", "OCSENetwork", "TransferEntropyNetwork"]
