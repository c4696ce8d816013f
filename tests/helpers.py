"""Independent implementations and small tools that the tests share."""

import warnings

import numpy as np
import pytest
from scipy.signal import butter, lfilter, sosfiltfilt

from ocse_sklearn import (
    BaseCMI,
    ConditionalGrangerNetwork,
    NetworkWarning,
    OCSENetwork,
    TransferEntropyNetwork,
)
from ocse_sklearn._arrays import padded
from ocse_sklearn.cmi import Conditions, Table, bind

NETWORKS = [OCSENetwork, TransferEntropyNetwork, ConditionalGrangerNetwork]
each_network = pytest.mark.parametrize("Network", NETWORKS)
quietly = pytest.mark.filterwarnings("ignore::ocse_sklearn.NetworkWarning")
STRICT = {"test": "analytic", "theta": 0.9999}


def ignoring_warnings():
    return warnings.catch_warnings(action="ignore", category=NetworkWarning)


def fit_strictly(X, Network=OCSENetwork, **settings):
    """Fit with no false links to speak of, and without the fit's own warnings."""
    with ignoring_warnings():
        return Network(**STRICT | settings).fit(X)


def residuals(y, *regressors):
    design = np.column_stack(
        [np.ones(len(y)), *(r for r in regressors if r is not None)]
    )
    return y - design @ np.linalg.lstsq(design, y, rcond=None)[0]


class LeastSquaresCMI(BaseCMI):
    """The Gaussian estimate by two regressions: only the required method."""

    def estimate(self, x, y, z=None):
        before, after = residuals(y, z), residuals(y, z, x)
        log_volumes = [
            np.linalg.slogdet(np.atleast_2d(e.T @ e))[1] for e in (before, after)
        ]
        return 0.5 * (log_volumes[0] - log_volumes[1])


class Looping(BaseCMI):
    """Hides every fast path of another estimator."""

    def __init__(self, inner=None):
        self.inner = inner

    def estimate(self, x, y, z=None):
        return self.inner.estimate(x, y, z)

    def pvalue(self, x, y, z=None):
        return self.inner.pvalue(x, y, z)

    def cells(self, z):
        return self.inner.cells(z)


def bound(cmi, sources, targets, blocks=None, target_blocks=None, trial_lengths=None):
    """An evaluator for all targets. By default each column is a block."""
    n_samples, n_sources = sources.shape
    target_blocks = target_blocks or [(c,) for c in range(targets.shape[1])]
    table = Table(
        np.asfortranarray(np.column_stack([sources, targets, np.zeros(n_samples)])),
        blocks or [(column,) for column in range(n_sources)],
        [tuple(n_sources + column for column in block) for block in target_blocks],
        np.array([n_samples]) if trial_lengths is None else trial_lengths,
        n_sources,
    )
    return bind(cmi, table).for_slab(np.arange(len(target_blocks)))


def given(*rows, targets=None):
    """Conditions with these blocks in each row, by default of target 0."""
    targets = np.zeros(len(rows), int) if targets is None else np.array(targets)
    return Conditions(np.arange(len(rows)), targets, padded(rows))


def assert_same_network(one, other, atol=1e-9):
    np.testing.assert_array_equal(one.adjacency_, other.adjacency_)
    for name in ("causation_entropy_", "pvalues_"):
        np.testing.assert_allclose(
            getattr(one, name), getattr(other, name), rtol=0, atol=atol
        )


def binomial_bound(rate, n_draws):
    """A rate that `n_draws` independent draws exceed about once in a thousand."""
    return rate + 3.1 * np.sqrt(rate * (1 - rate) / n_draws)


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def noise(n_samples, n_columns, seed=0):
    return np.random.default_rng(seed).normal(size=(n_samples, n_columns))


def ar1(n_samples, n_columns, phi, seed=0):
    return lfilter([1], [1, -phi], noise(n_samples + 100, n_columns, seed), axis=0)[
        100:
    ]


def pair(*shape, own=(0.5, 0.5), seed=0):
    """Two autocorrelated columns, of which the first drives the second."""
    X = np.random.default_rng(seed).normal(size=(*shape[:-1], shape[-1] + 50, 2))
    for t in range(1, X.shape[-2]):
        X[..., t, :] += X[..., t - 1, :] @ [[own[0], 0.4], [0, own[1]]]
    return X[..., 50:, :]


def cohort(n_subjects=20, n_samples=150, n_nodes=4, changes=(), seed=0, shocks=None):
    """A chain in each subject. `changes` maps (source, target) to what each adds."""
    A = np.tile(0.4 * np.eye(n_nodes) + 0.3 * np.eye(n_nodes, k=-1), (n_subjects, 1, 1))
    for (source, target), change in dict(changes).items():
        A[:, target, source] += change
    shape = n_subjects, n_samples + 30, n_nodes
    rng = np.random.default_rng(seed)
    X = rng.normal(size=shape) if shocks is None else shocks(rng, shape)
    for t in range(1, shape[1]):
        X[:, t] += np.einsum("sij,sj->si", A, X[:, t - 1])
    return X[:, 30:]


def shared_volatility(rng, shape):
    """Shocks for a `cohort`, whose nodes are calm and turbulent together."""
    swings = lfilter([0.25], [1, -0.9], rng.normal(size=shape[:2]), axis=1)
    return rng.normal(size=shape) * np.exp(swings)[..., None]


def smooth(rng, shape):
    """Shocks for a `cohort`, with a memory that one lag cannot take out."""
    return lfilter(np.hanning(8), [1], rng.normal(size=shape), axis=1)


def between_nodes(network):
    """The links of a fitted network as (source, target), without self-links."""
    pairs = network.links_[["source", "target"]].tolist()
    return {(source, target) for source, target in pairs if source != target}


def false_share(adjacency):
    return adjacency[~np.eye(len(adjacency), dtype=bool)].mean()


def sparse_var(n_nodes, n_samples, seed=0, weights=(0.2, 0.5), shocks=None, delay=None):
    """Two parents per node at lag 1, and any `delay` of a link from x0 to x1."""
    rng = np.random.default_rng(seed)
    A = np.diag(rng.uniform(0.2, 0.6, n_nodes))
    for target in range(n_nodes):
        sources = rng.choice(np.delete(np.arange(n_nodes), target), 2, replace=False)
        A[target, sources] = rng.uniform(*weights, 2) * rng.choice([-1, 1], 2)
    if delay:  # No loop, which could be unstable.
        A[0, 1:] = 0.0
    A *= min(1, 0.9 / np.abs(np.linalg.eigvals(A)).max())
    X = rng.normal(size=(n_samples, n_nodes)) if shocks is None else shocks.copy()
    for t in range(1, n_samples):
        X[t] += A @ X[t - 1]
        if delay and t >= delay:
            X[t, 1] += 0.4 * X[t - delay, 0]
    return X, A


def narrow_band(n_samples, n_columns, seed=0):
    sections = butter(4, [8, 12], "band", fs=250, output="sos")
    shocks = noise(n_samples + 600, n_columns, seed)
    return sosfiltfilt(sections, shocks, axis=0)[300:-300]


def volatile(n_samples, n_columns, seed=0):
    level = 0.12 * ar1(n_samples, 1, 0.98, seed + 1000)
    return noise(n_samples, n_columns, seed) * np.exp(level)
