"""Compare an inferred network with a known one.

Either side may be a fitted network, a list or table of (source, target) names, a
networkx graph, a frame with the nodes' names as labels, or a plain matrix. Matrices are
``[target, source]``, with or without a first axis of lags, and any nonzero entry is a
link. The names outside `__all__` are internal.
"""

from ._matching import match as match
from ._matching import pair_entropy as pair_entropy
from .links import (
    false_negative_ratio,
    false_positive_ratio,
    link_auroc,
    link_average_precision,
    link_f1,
)
from .scorer import NetworkScorer as NetworkScorer
from .scorer import make_network_scorer

__all__ = [
    "false_negative_ratio",
    "false_positive_ratio",
    "link_auroc",
    "link_average_precision",
    "link_f1",
    "make_network_scorer",
]
