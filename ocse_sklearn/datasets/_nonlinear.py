"""Networks with nonlinear or discrete dynamics."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arguments import check_generator, check_integer, check_real
from .._types import Seed

_BURN_IN = 1000


def make_nonlinear_network(
    n_nodes: int = 10,
    n_samples: int = 1000,
    *,
    n_parents: int = 2,
    noise: float = 1.25,
    random_state: Seed = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a stochastic network whose links have no linear correlation.

    Each node is the sum of ``cos(pi * x / noise)`` over the previous values x of its
    parents, plus noise that is uniform between ``-noise`` and ``noise``.

    Parameters
    ----------
    n_nodes : int, default=10
        Number of nodes, more than `n_parents`.
    n_samples : int, default=1000
        Number of time steps.
    n_parents : int, default=2
        Number of other nodes, drawn at random, that drive each node.
    noise : float, default=1.25
        Half-width of the noise, and half-period of the links. Less noise makes links
        more informative but more oscillatory, so not always easier to find.
    random_state : int, Generator, RandomState or None, default=None
        Pass an int for the same output on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_nodes)
        The stationary series.
    A : ndarray of shape (n_nodes, n_nodes)
        1 at the links, ``[target, source]``, and 0 elsewhere. No self-links.

    Notes
    -----
    The noise spans exactly one period of the cosine, so each node's phase is uniform
    and independent of the past. Every node is therefore symmetric about 0, and all
    lagged correlations are exactly 0, whatever the network. It also follows that
    influence travels one link only: this network tests whether a method sees
    nonlinear links, not whether it rejects indirect ones.

    Examples
    --------
    >>> from ocse_sklearn.datasets import make_nonlinear_network
    >>> X, A = make_nonlinear_network(4, 100, random_state=0)
    >>> X.shape, A.sum(axis=1).tolist()
    ((100, 4), [2.0, 2.0, 2.0, 2.0])
    """
    noise = check_real("noise", noise, 0, np.inf)
    rng = check_generator(random_state)
    parents = _draw_parents(n_nodes, n_parents, rng)

    def step(state: np.ndarray) -> np.ndarray:
        drive = np.cos(np.pi * state / noise)[parents].sum(axis=1)
        return drive + rng.uniform(-noise, noise, n_nodes)

    return _iterate(step, np.zeros(n_nodes), n_samples), _link_matrix(parents, 1.0)


def make_logistic_network(
    n_nodes: int = 10,
    n_samples: int = 1000,
    *,
    n_parents: int = 1,
    coupling: float = 0.1,
    growth_rate: float = 4.0,
    noise: float = 0.01,
    random_state: Seed = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a network of coupled logistic maps.

    With ``f(x) = growth_rate * x * (1 - x)``, the next state is
    ``(1 - noise) * A @ f(x) + noise * u``, where u is uniform on [0, 1]. Each row of
    `A` sums to 1, so the series stays in [0, 1].

    Parameters
    ----------
    n_nodes : int, default=10
        Number of nodes, more than `n_parents`.
    n_samples : int, default=1000
        Number of time steps.
    n_parents : int, default=1
        Number of other nodes, drawn at random, that drive each node.
    coupling : float, default=0.1
        The parents' joint share of a node's next value, in (0, 1). From about 0.15,
        the maps can lock together, which hides the links.
    growth_rate : float, default=4.0
        Parameter of the map, in (0, 4]. Chaos sets in at about 3.57.
    noise : float, default=0.01
        The noise's share of a node's next value, in [0, 1).
    random_state : int, Generator, RandomState or None, default=None
        Pass an int for the same output on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_nodes)
        The series, after its transient.
    A : ndarray of shape (n_nodes, n_nodes)
        ``coupling / n_parents`` at the links from parents, ``[target, source]``, and
        ``1 - coupling`` on the diagonal: every node has a self-link.

    Examples
    --------
    >>> from ocse_sklearn.datasets import make_logistic_network
    >>> X, A = make_logistic_network(2, 100, coupling=0.125, random_state=0)
    >>> A.tolist()
    [[0.875, 0.125], [0.125, 0.875]]
    """
    coupling = check_real("coupling", coupling, 0, 1)
    growth_rate = check_real("growth_rate", growth_rate, 0, 4, closed="right")
    noise = check_real("noise", noise, 0, 1, closed="left")
    rng = check_generator(random_state)
    parents = _draw_parents(n_nodes, n_parents, rng)

    def step(state: np.ndarray) -> np.ndarray:
        mapped = growth_rate * state * (1 - state)
        coupled = (1 - coupling) * mapped + coupling * mapped[parents].mean(axis=1)
        return (1 - noise) * coupled + noise * rng.random(n_nodes)

    A = _link_matrix(parents, coupling / n_parents)
    np.fill_diagonal(A, 1 - coupling)
    return _iterate(step, rng.random(n_nodes), n_samples), A


def make_boolean_network(
    n_nodes: int = 10,
    n_samples: int = 1000,
    *,
    n_parents: int = 2,
    flip_probability: float = 0.1,
    random_state: Seed = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate a noisy probabilistic Boolean network.

    At each step, each node copies one of its parents, chosen afresh at random, and
    the copy may be flipped. With two parents this is a noisy majority vote whose ties
    are settled by a coin.

    Parameters
    ----------
    n_nodes : int, default=10
        Number of nodes, more than `n_parents`.
    n_samples : int, default=1000
        Number of time steps.
    n_parents : int, default=2
        Number of other nodes, drawn at random, that drive each node.
    flip_probability : float, default=0.1
        Chance that a node takes the opposite value, in (0, 0.5). Near 0, the nodes
        agree for long stretches, which hides the links.
    random_state : int, Generator, RandomState or None, default=None
        Pass an int for the same output on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_nodes)
        The series, as integers 0 and 1.
    A : ndarray of shape (n_nodes, n_nodes)
        1 at the links, ``[target, source]``, and 0 elsewhere. No self-links.

    Notes
    -----
    Random truth tables can ignore an input, hide it as XOR does, or freeze a node.
    Under this rule every node is on half of the time, and its lagged correlation with
    each parent is at least ``(1 - 2 * flip_probability) / n_parents``.

    Examples
    --------
    >>> from ocse_sklearn.datasets import make_boolean_network
    >>> X, A = make_boolean_network(5, 100, random_state=0)
    >>> X.shape, sorted(set(X.ravel().tolist()))
    ((100, 5), [0, 1])
    """
    flip_probability = check_real("flip_probability", flip_probability, 0, 0.5)
    rng = check_generator(random_state)
    parents = _draw_parents(n_nodes, n_parents, rng)

    def step(state: np.ndarray) -> np.ndarray:
        copied = parents[np.arange(n_nodes), rng.integers(n_parents, size=n_nodes)]
        return state[copied] ^ (rng.random(n_nodes) < flip_probability)

    X = _iterate(step, rng.integers(2, size=n_nodes), n_samples)
    return X, _link_matrix(parents, 1.0)


def _draw_parents(n_nodes: int, n_parents: int, rng: np.random.Generator) -> np.ndarray:
    """Return each node's parents, distinct other nodes, as (n_nodes, n_parents)."""
    n_nodes = check_integer("n_nodes", n_nodes, 2)
    if check_integer("n_parents", n_parents, 1) >= n_nodes:
        raise ValueError(
            f"n_parents must be less than n_nodes ({n_nodes}), because parents are "
            f"other nodes; got {n_parents}."
        )
    offsets = [
        rng.choice(n_nodes - 1, n_parents, replace=False) for _ in range(n_nodes)
    ]
    return (np.arange(n_nodes)[:, np.newaxis] + 1 + np.array(offsets)) % n_nodes


def _link_matrix(parents: np.ndarray, weight: float) -> np.ndarray:
    """Return the ``[target, source]`` matrix with `weight` at each parent."""
    A = np.zeros((len(parents), len(parents)))
    np.put_along_axis(A, parents, weight, axis=1)
    return A


def _iterate(
    step: Callable[[np.ndarray], np.ndarray], state: np.ndarray, n_samples: int
) -> np.ndarray:
    """Apply `step` repeatedly, and return the states that follow the transient."""
    X = np.empty((check_integer("n_samples", n_samples, 1), len(state)), state.dtype)
    for _ in range(_BURN_IN):
        state = step(state)
    for row in X:
        row[:] = state = step(state)
    return X
