"""Linear Gaussian networks: ``X[t] = A @ X[t - 1] + noise[t]``."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._arguments import check_generator, check_integer, check_real
from .._types import Seed
from ..theory import (
    _PRECISION_MESSAGE,
    _check_process,
    _check_variances,
    _spectral_radius,
    _stationary_covariance,
)

_MAX_BURN_IN = 20_000


def make_gaussian_network(
    n_nodes: int = 20,
    n_samples: int = 500,
    *,
    degree: float = 3.0,
    spectral_radius: float = 0.8,
    random_state: Seed = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a linear Gaussian process on a signed Erdős–Rényi network.

    This is the benchmark of Sun, Taylor and Bollt (Section 4.1). Each possible link,
    self-links included, is present with probability ``degree / n_nodes`` and has
    weight w or -w. The noise has unit variance.

    Parameters
    ----------
    n_nodes : int, default=20
        Number of nodes.
    n_samples : int, default=500
        Number of time steps.
    degree : float, default=3.0
        Expected number of parents of a node, at most `n_nodes`.
    spectral_radius : float, default=0.8
        The spectral radius of `A`, in (0, 1), which sets w.
    random_state : int, Generator, RandomState or None, default=None
        Pass an int for the same output on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_nodes)
        The stationary series.
    A : ndarray of shape (n_nodes, n_nodes)
        Link weights, ``[target, source]``.

    Raises
    ------
    ValueError
        If the network drawn has spectral radius 0 whatever its weight, which is
        common for a `degree` below 1.

    Examples
    --------
    >>> import numpy as np
    >>> from ocse_sklearn.datasets import make_gaussian_network
    >>> X, A = make_gaussian_network(20, 500, random_state=0)
    >>> X.shape, round(float(np.abs(np.linalg.eigvals(A)).max()), 6)
    ((500, 20), 0.8)
    """
    n_nodes = check_integer("n_nodes", n_nodes, 1)
    n_samples = check_integer("n_samples", n_samples, 1)
    degree = check_real("degree", degree, 0, n_nodes, closed="right")
    spectral_radius = check_real("spectral_radius", spectral_radius, 0, 1)
    rng = check_generator(random_state)

    n_links = rng.binomial(n_nodes**2, degree / n_nodes)
    pairs = np.divmod(rng.choice(n_nodes**2, n_links, replace=False), n_nodes)
    signs = sparse.csr_matrix(
        (rng.choice([-1.0, 1.0], n_links), pairs), shape=(n_nodes, n_nodes)
    )
    radius = _spectral_radius(signs)
    # An integer matrix has radius 0 or at least 1: what lies between is rounding.
    if radius < 0.9:
        raise ValueError(
            "The network drawn has no cycle, or the signs of its cycles cancel, so "
            f"its spectral radius is 0 and cannot be scaled to {spectral_radius:g}. "
            "Raise degree or use another random_state. For a network without cycles, "
            "see make_chain, make_tree and simulate_gaussian_process."
        )
    A = signs * (spectral_radius / radius)
    return _simulate(A, n_samples, 1.0, rng), A.toarray()


def simulate_gaussian_process(
    A: ArrayLike,
    n_samples: int,
    *,
    noise_variance: ArrayLike = 1.0,
    random_state: Seed = None,
) -> np.ndarray:
    """Simulate ``X[t] = A @ X[t - 1] + noise[t]`` in its stationary state.

    Parameters
    ----------
    A : array-like of shape (n_nodes, n_nodes)
        Link weights, ``[target, source]``, with spectral radius below 1.
    n_samples : int
        Number of time steps.
    noise_variance : float or array-like of shape (n_nodes,), default=1.0
        Variance of the noise at each node.
    random_state : int, Generator, RandomState or None, default=None
        Pass an int for the same output on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_nodes)
        The series, stationary from its first row.

    Examples
    --------
    >>> from ocse_sklearn.datasets import simulate_gaussian_process
    >>> simulate_gaussian_process([[0.5, 0], [1, 0]], 100, random_state=0).shape
    (100, 2)
    """
    A, variances = _check_process(A, noise_variance)
    return _simulate(sparse.csr_matrix(A), n_samples, variances, random_state)


def make_chain(
    n_nodes: int = 10,
    n_samples: int = 500,
    *,
    weight: float = 1.0,
    noise_variance: ArrayLike = 1.0,
    random_state: Seed = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a linear Gaussian process on the chain 0 → 1 → … → n_nodes - 1.

    Parameters
    ----------
    n_nodes : int, default=10
        Number of nodes.
    n_samples : int, default=500
        Number of time steps.
    weight : float, default=1.0
        Weight of every link.
    noise_variance : float or array-like of shape (n_nodes,), default=1.0
        Variance of the noise at each node.
    random_state : int, Generator, RandomState or None, default=None
        Pass an int for the same output on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_nodes)
        The stationary series.
    A : ndarray of shape (n_nodes, n_nodes)
        Link weights, ``[target, source]``.

    Examples
    --------
    >>> from ocse_sklearn.datasets import make_chain
    >>> X, A = make_chain(3, 100, random_state=0)
    >>> A.tolist()
    [[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]
    """
    return make_tree(
        n_nodes,
        n_samples,
        branching=1,
        weight=weight,
        noise_variance=noise_variance,
        random_state=random_state,
    )


def make_loop(
    n_nodes: int = 10,
    n_samples: int = 500,
    *,
    weight: float = 0.8,
    noise_variance: ArrayLike = 1.0,
    random_state: Seed = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a linear Gaussian process on the loop 0 → 1 → … → n_nodes - 1 → 0.

    Parameters
    ----------
    n_nodes : int, default=10
        Number of nodes.
    n_samples : int, default=500
        Number of time steps.
    weight : float, default=0.8
        Weight of every link, in (-1, 1) so that the process is stable.
    noise_variance : float or array-like of shape (n_nodes,), default=1.0
        Variance of the noise at each node.
    random_state : int, Generator, RandomState or None, default=None
        Pass an int for the same output on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_nodes)
        The stationary series.
    A : ndarray of shape (n_nodes, n_nodes)
        Link weights, ``[target, source]``.

    Examples
    --------
    >>> from ocse_sklearn.datasets import make_loop
    >>> X, A = make_loop(3, 100, weight=0.5, random_state=0)
    >>> A.tolist()
    [[0.0, 0.0, 0.5], [0.5, 0.0, 0.0], [0.0, 0.5, 0.0]]
    """
    nodes = np.arange(check_integer("n_nodes", n_nodes, 1))
    weights = np.full(n_nodes, check_real("weight", weight, -1, 1))
    A = sparse.csr_matrix((weights, (nodes, np.roll(nodes, 1))))
    return _simulate(A, n_samples, noise_variance, random_state), A.toarray()


def make_tree(
    n_nodes: int = 15,
    n_samples: int = 500,
    *,
    branching: int = 2,
    weight: float = 1.0,
    noise_variance: ArrayLike = 1.0,
    random_state: Seed = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a linear Gaussian process on a tree directed away from node 0.

    Transfer entropy links a node to every node of the level above it, whereas
    causation entropy singles out its parent.

    Parameters
    ----------
    n_nodes : int, default=15
        Number of nodes.
    n_samples : int, default=500
        Number of time steps.
    branching : int, default=2
        Children per node: the parent of node i is ``(i - 1) // branching``.
    weight : float, default=1.0
        Weight of every link.
    noise_variance : float or array-like of shape (n_nodes,), default=1.0
        Variance of the noise at each node.
    random_state : int, Generator, RandomState or None, default=None
        Pass an int for the same output on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_nodes)
        The stationary series.
    A : ndarray of shape (n_nodes, n_nodes)
        Link weights, ``[target, source]``.

    Examples
    --------
    >>> from ocse_sklearn.datasets import make_tree
    >>> X, A = make_tree(7, 100, random_state=0)
    >>> A[1:].argmax(axis=1).tolist()
    [0, 0, 1, 1, 2, 2]
    """
    children = np.arange(1, check_integer("n_nodes", n_nodes, 1))
    parents = (children - 1) // check_integer("branching", branching, 1)
    weights = np.full(len(children), check_real("weight", weight, -np.inf, np.inf))
    A = sparse.csr_matrix((weights, (children, parents)), shape=(n_nodes, n_nodes))
    return _simulate(A, n_samples, noise_variance, random_state), A.toarray()


def _simulate(
    A: sparse.csr_matrix, n_samples: int, noise_variance: ArrayLike, random_state: Seed
) -> np.ndarray:
    """Return a stationary series for an `A` that is known to be stable."""
    n_nodes = A.shape[0]
    n_samples = check_integer("n_samples", n_samples, 1)
    variances = _check_variances(noise_variance, n_nodes)
    rng = check_generator(random_state)

    state = _stationary_state(A, variances, rng)
    # The noise becomes the series in place, so X is the only large array.
    X = rng.standard_normal((n_samples, n_nodes))
    X *= np.sqrt(variances)
    # A sparse product has an overhead that small or full matrices never earn back.
    weights = A.toarray() if n_nodes**2 < 10_000 + 4 * A.nnz else A
    for row in X:
        row += weights @ state
        state = row
    return X


def _stationary_state(
    A: sparse.csr_matrix, variances: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw a state by running the process until it has forgotten its start."""
    deviations = np.sqrt(variances)
    state = echo_of_start = rng.normal(scale=deviations)
    # Without cycles the echo can last, undamped, for as many steps as there are nodes.
    for _ in range(len(state) + _MAX_BURN_IN):
        state = A @ state + rng.normal(scale=deviations)
        echo_of_start = A @ echo_of_start
        if not np.isfinite(state).all():
            raise ValueError(_PRECISION_MESSAGE)
        if np.all(np.abs(echo_of_start) < 1e-6 * deviations):
            return state
    # This close to instability, solving for the distribution beats waiting for it.
    phi = _stationary_covariance(A.toarray(), variances)
    return np.linalg.cholesky(phi) @ rng.standard_normal(len(state))
