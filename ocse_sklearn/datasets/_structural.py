"""Linear networks with links inside one time step."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eig
from scipy.sparse.csgraph import connected_components

from .._arguments import check_generator, check_integer, check_real
from .._types import Seed

_BURN_IN, _MOST_DRAWS = 500, 200
_LARGEST_RADIUS = 0.95


def make_structural_network(
    n_nodes: int = 10,
    n_samples: int = 500,
    *,
    links_per_node: float = 1.5,
    same_step_share: float = 0.4,
    random_state: Seed = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate ``X[t] = A[0] @ X[t] + A[1] @ X[t - 1] + A[2] @ X[t - 2] + noise``.

    Each node follows its own last value with a weight of 0.4 to 0.8. Links between
    nodes have a size of 0.25 to 0.5 and either sign. Those at lag 0 form no cycle, and
    the rest are at lag 1 or 2. The noise is Gaussian, with a standard deviation of 0.5
    to 2 for each node. While the process is unstable, some links are drawn again.

    Parameters
    ----------
    n_nodes : int, default=10
        Number of nodes.
    n_samples : int, default=500
        Number of time steps.
    links_per_node : float, default=1.5
        The links between nodes, divided by `n_nodes`. No two join the same pair.
    same_step_share : float, default=0.4
        The share of those links that are at lag 0.
    random_state : int, Generator, RandomState or None, default=None
        Pass an int for the same output on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_nodes)
        The series, after its transient.
    A : ndarray of shape (3, n_nodes, n_nodes)
        Link weights, ``[lag, target, source]``, from lag 0 on.

    Examples
    --------
    >>> from ocse_sklearn.datasets import make_structural_network
    >>> X, A = make_structural_network(10, 500, random_state=0)
    >>> X.shape, A.shape, int((A[0] != 0).sum())
    ((500, 10), (3, 10, 10), 6)
    """
    n_nodes = check_integer("n_nodes", n_nodes, 2)
    n_samples = check_integer("n_samples", n_samples, 1)
    density = check_real("links_per_node", links_per_node, 0, np.inf, closed="left")
    share = check_real("same_step_share", same_step_share, 0, 1, closed="both")
    rng = check_generator(random_state)
    n_links = min(round(density * n_nodes), n_nodes * (n_nodes - 1) // 2)
    A = _draw_stable(n_nodes, n_links, round(share * n_links), rng)
    mixing = np.linalg.inv(np.eye(n_nodes) - A[0])
    first, second = mixing @ A[1:]
    noise = rng.normal(size=(_BURN_IN + n_samples, n_nodes)) * rng.uniform(
        0.5, 2, n_nodes
    )
    X = noise @ mixing.T
    for t in range(2, len(X)):
        X[t] += first @ X[t - 1] + second @ X[t - 2]
    return X[_BURN_IN:], A


def _draw_stable(
    n_nodes: int, n_links: int, n_same_step: int, rng: np.random.Generator
) -> np.ndarray:
    # Links at lag 0 run forward in a hidden order, and the others either way.
    order, (later, earlier) = rng.permutation(n_nodes), np.tril_indices(n_nodes, -1)
    pairs = rng.choice(len(later), n_links, replace=False)
    lags = np.where(np.arange(n_links) < n_same_step, 0, rng.integers(1, 3, n_links))
    own = np.diag(rng.uniform(0.4, 0.8, n_nodes))
    weights, turned = np.empty(n_links), np.empty(n_links, dtype=bool)
    fresh = np.ones(n_links, dtype=bool)
    for _ in range(_MOST_DRAWS):
        size = int(fresh.sum())
        weights[fresh] = rng.uniform(0.25, 0.5, size) * rng.choice([-1, 1], size)
        turned[fresh] = (lags[fresh] > 0) & (rng.random(size) < 0.5)
        ends = order[np.array([later[pairs], earlier[pairs]])]
        targets, sources = np.where(turned, ends[::-1], ends)
        A = np.array([0 * own, own, 0 * own])
        A[lags, targets, sources] = weights
        if not (unstable := _unstable_nodes(A)).any():
            return A
        fresh = unstable[targets] | unstable[sources]
    raise ValueError(
        "No stable process has been found with so many links. Lower links_per_node."
    )


def _unstable_nodes(A: np.ndarray) -> np.ndarray:
    """Flag the nodes that take most part in a mode that hardly decays."""
    # Only a cycle can make such a mode, however large it grows further downstream.
    groups = connected_components(A.any(axis=0), connection="strong")[1]
    flags = np.zeros(len(groups), dtype=bool)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        nodes = np.flatnonzero(groups == group)
        size, (now, *earlier) = len(nodes), A[:, nodes[:, None], nodes]
        reduced = np.linalg.solve(np.eye(size) - now, np.hstack(earlier))
        roots, left, right = eig(
            np.vstack([reduced, np.eye(size, 2 * size)]), left=True
        )
        shares = np.abs(left * right)[:size, np.abs(roots) > _LARGEST_RADIUS]
        flags[nodes] = (shares >= 0.3 * shares.max(axis=0, initial=0)).any(axis=1)
    return flags
