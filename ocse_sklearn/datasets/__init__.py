"""Simulated time series whose causal network is known.

Every ``make_*`` function returns ``(X, A)``: the series, of shape (n_samples, n_nodes),
and the true network, a dense ``[target, source]`` matrix that is nonzero at the links.
That of `make_structural_network` has a first axis for the lag.
"""

from ._gaussian import (
    make_chain,
    make_gaussian_network,
    make_loop,
    make_tree,
    simulate_gaussian_process,
)
from ._nonlinear import (
    make_boolean_network,
    make_logistic_network,
    make_nonlinear_network,
)
from ._structural import make_structural_network

__all__ = [
    "make_boolean_network",
    "make_chain",
    "make_gaussian_network",
    "make_logistic_network",
    "make_loop",
    "make_nonlinear_network",
    "make_structural_network",
    "make_tree",
    "simulate_gaussian_process",
]
