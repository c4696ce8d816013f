"""Exact covariances and information flow of a linear Gaussian network.

The process is ``X[t] = A @ X[t - 1] + noise[t]``, with independent Gaussian noise at
each node, in its stationary state. Every matrix is ``[target, source]`` and
information is in nats. These are the values that estimates approach on long series.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, aslinearoperator, eigs
from sklearn.utils import check_array

from ._arguments import check_integer

__all__ = [
    "causation_entropy",
    "conditional_granger_causality",
    "covariance",
    "transfer_entropy",
]

# Rounding can put an eigenvalue of modulus 1 just inside the unit circle.
_MAX_STABLE_RADIUS = 1 - 1e-12
_MAX_DENSE_EIGENVALUES = 300
_PRECISION_MESSAGE = (
    "A amplifies the noise too much for floating point. Use smaller weights, or noise "
    "variances that are closer together."
)


def covariance(
    A: ArrayLike, lag: int = 0, *, noise_variance: ArrayLike = 1.0
) -> np.ndarray:
    """Return the stationary covariance Φ(lag) between ``X[t + lag]`` and ``X[t]``.

    Parameters
    ----------
    A : array-like of shape (n_nodes, n_nodes)
        Link weights, ``[target, source]``, with spectral radius below 1.
    lag : int, default=0
        The time shift, at least 0. For the opposite shift, transpose the result.
    noise_variance : float or array-like of shape (n_nodes,), default=1.0
        Variance of the noise at each node.

    Returns
    -------
    ndarray of shape (n_nodes, n_nodes)
        Entry ``[i, j]`` is the covariance of node i with node j `lag` steps earlier.

    Examples
    --------
    >>> from ocse_sklearn.theory import covariance
    >>> covariance([[0.6]], lag=1).round(4).tolist()
    [[0.9375]]
    """
    lag = check_integer("lag", lag, 0)
    A, variances = _check_process(A, noise_variance)
    return np.linalg.matrix_power(A, lag) @ _stationary_covariance(A, variances)


def causation_entropy(
    A: ArrayLike,
    source: int | Iterable[int],
    target: int | Iterable[int],
    given: int | Iterable[int] = (),
    *,
    noise_variance: ArrayLike = 1.0,
) -> float:
    """Return the causation entropy C(source → target | given).

    This is the information that `source` holds about the next state of `target`
    beyond what `given` holds. The three sets may overlap or be empty.

    Parameters
    ----------
    A : array-like of shape (n_nodes, n_nodes)
        Link weights, ``[target, source]``, with spectral radius below 1.
    source, target : int or iterable of int
        Node indices.
    given : int or iterable of int, default=()
        Indices of the nodes to condition on.
    noise_variance : float or array-like of shape (n_nodes,), default=1.0
        Variance of the noise at each node.

    Returns
    -------
    float
        The causation entropy in nats.

    Examples
    --------
    Node 1 follows node 0, so it seems to drive it until node 0's own state is given.

    >>> from ocse_sklearn.theory import causation_entropy
    >>> A = [[0.8, 0.0], [0.5, 0.5]]
    >>> round(causation_entropy(A, source=1, target=0), 3)
    0.128
    >>> causation_entropy(A, source=1, target=0, given=0)
    0.0
    """
    A, variances = _check_process(A, noise_variance)
    sources = _check_nodes("source", source, len(A))
    targets = _check_nodes("target", target, len(A))
    conditions = _check_nodes("given", given, len(A))
    phi = _stationary_covariance(A, variances)

    def log_uncertainty(known: np.ndarray) -> float:
        # Only the noise and the unknown parents leave the targets uncertain. Adding
        # these up, rather than subtracting what is explained, keeps zeros exact.
        weights = A[targets]
        weights[:, known] = 0
        shared = weights @ phi[:, known]
        explained = shared @ np.linalg.solve(phi[np.ix_(known, known)], shared.T)
        unexplained = weights @ phi @ weights.T - explained
        return np.linalg.slogdet(np.diag(variances[targets]) + unexplained)[1]

    gain = log_uncertainty(conditions) - log_uncertainty(
        np.union1d(conditions, sources)
    )
    return max(float(gain) / 2, 0.0)


def transfer_entropy(A: ArrayLike, *, noise_variance: ArrayLike = 1.0) -> np.ndarray:
    """Return the transfer entropy C(j → i | i) of every pair of nodes.

    Parameters
    ----------
    A : array-like of shape (n_nodes, n_nodes)
        Link weights, ``[target, source]``, with spectral radius below 1.
    noise_variance : float or array-like of shape (n_nodes,), default=1.0
        Variance of the noise at each node.

    Returns
    -------
    ndarray of shape (n_nodes, n_nodes)
        Transfer entropy in nats, ``[target, source]``, with 0 on the diagonal.

    Examples
    --------
    >>> from ocse_sklearn.theory import transfer_entropy
    >>> transfer_entropy([[0, 0], [1, 0]]).round(3).tolist()
    [[0.0, 0.0], [0.347, 0.0]]
    """
    A, variances = _check_process(A, noise_variance)
    phi = _stationary_covariance(A, variances)
    deviations = np.sqrt(np.diag(phi))
    scale = np.outer(deviations, deviations)
    correlation, lagged = phi / scale, A @ phi / scale
    # A node explains all of itself, which would make the diagonal 0 / 0.
    np.fill_diagonal(correlation, 0)
    memory = np.diag(lagged)[:, np.newaxis]
    partial_r2 = (lagged - memory * correlation) ** 2 / (
        (1 - memory**2) * (1 - correlation**2)
    )
    np.fill_diagonal(partial_r2, 0)
    return -np.log1p(-partial_r2) / 2


def conditional_granger_causality(
    A: ArrayLike, *, noise_variance: ArrayLike = 1.0
) -> np.ndarray:
    """Return the conditional Granger causality of every pair of nodes.

    It is twice the causation entropy C(j → i | all nodes but j), so it is positive
    exactly where `A` has a link, self-links included.

    Parameters
    ----------
    A : array-like of shape (n_nodes, n_nodes)
        Link weights, ``[target, source]``, with spectral radius below 1.
    noise_variance : float or array-like of shape (n_nodes,), default=1.0
        Variance of the noise at each node.

    Returns
    -------
    ndarray of shape (n_nodes, n_nodes)
        Log ratio of the prediction error variances without and with the source,
        ``[target, source]``.

    Examples
    --------
    >>> from ocse_sklearn.theory import conditional_granger_causality
    >>> conditional_granger_causality([[0, 0], [1, 0]]).round(3).tolist()
    [[0.0, 0.0], [0.693, 0.0]]
    """
    A, variances = _check_process(A, noise_variance)
    precision = np.linalg.inv(_stationary_covariance(A, variances))
    variance_given_others = 1 / np.diag(precision)
    return np.log1p(A**2 * variance_given_others / variances[:, np.newaxis])


def _stationary_covariance(A: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Solve the Lyapunov equation for Φ(0)."""
    noise = np.diag(variances)
    # The solver breaks down on a stable A with a huge gain, such as a long chain of
    # weight 2, and does not always say so: judge it by its residual instead.
    with (
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        suppress(ValueError, linalg.LinAlgError),
    ):
        phi = linalg.solve_discrete_lyapunov(A, noise)
        phi = (phi + phi.T) / 2
        residual = np.abs(A @ phi @ A.T + noise - phi)
        deviations = np.sqrt(variances)
        solved = np.all(residual < 1e-4 * np.outer(deviations, deviations))
        if solved and np.all(np.diag(phi) < 1e12 * variances):
            return phi
    raise ValueError(_PRECISION_MESSAGE)


def _check_nodes(name: str, nodes: int | Iterable[int], n_nodes: int) -> np.ndarray:
    """Return one node index or several as a sorted array without repeats."""
    indices = {
        check_integer(f"Each node in {name}", node, 0)
        for node in (nodes if isinstance(nodes, Iterable) else [nodes])
    }
    if indices and max(indices) >= n_nodes:
        raise ValueError(
            f"{name} has node {max(indices)}, but A's nodes are 0 to {n_nodes - 1}."
        )
    return np.array(sorted(indices), dtype=np.intp)


def _check_process(
    A: ArrayLike, noise_variance: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights and the noise variances of a stable process as arrays."""
    shape = np.shape(A)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"A must be a square matrix; got shape {shape}.")
    weights = check_array(A, dtype=np.float64, input_name="A")
    variances = _check_variances(noise_variance, len(weights))
    radius = _spectral_radius(sparse.csr_matrix(weights))
    if radius > _MAX_STABLE_RADIUS:
        raise ValueError(
            f"A is unstable: its spectral radius is {radius:.6g}, and the process is "
            "stationary only below 1. Scale A down."
        )
    return weights, variances


def _check_variances(noise_variance: ArrayLike, n_nodes: int) -> np.ndarray:
    """Return one positive noise variance per node."""
    variances = np.asarray(noise_variance)
    if (
        variances.dtype.kind not in "iuf"
        or variances.shape not in ((), (n_nodes,))
        or not np.all((variances > 0) & np.isfinite(variances))
    ):
        raise ValueError(
            "noise_variance must be a positive finite number, or one for each of the "
            f"{n_nodes} nodes; got {noise_variance!r}."
        )
    return np.full(n_nodes, variances, dtype=np.float64)


def _spectral_radius(A: sparse.csr_matrix) -> float:
    """Return the largest modulus among the eigenvalues of `A`."""
    # The eigenvalues are those of the strongly connected components. Leaving out the
    # links between them removes the defective parts, which solvers get badly wrong.
    _, labels = connected_components(A, connection="strong")
    sizes = np.bincount(labels)
    radius = np.abs(A.diagonal()[sizes[labels] == 1]).max(initial=0)
    for label in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(labels == label)
        radius = max(radius, _component_radius(A[members][:, members]))
    return float(radius)


def _component_radius(A: sparse.csr_matrix) -> float:
    """Return the spectral radius of one strongly connected component."""
    n_nodes = A.shape[0]
    if n_nodes > _MAX_DENSE_EIGENVALUES and A.nnz < n_nodes**2 / 10:
        # Eigenvalues crowd the rim of a random network's spectrum, where ARPACK can
        # settle on a runner-up. A power of A spreads their moduli, and asking for
        # several keeps the largest among them.
        power = 15
        start = np.random.default_rng(0).standard_normal(n_nodes)
        # Its tolerance is absolute for tiny eigenvalues, so bring them near 1.
        scale = np.linalg.norm(A.data) / np.sqrt(n_nodes)
        operator = aslinearoperator(A / scale) ** power
        # It fails when many moduli tie, as in a loop.
        with suppress(ArpackError):
            largest = eigs(
                operator, 6, v0=start, ncv=40, maxiter=100, return_eigenvectors=False
            )
            return scale * np.abs(largest).max() ** (1 / power)
    return np.abs(linalg.eigvals(A.toarray())).max()
