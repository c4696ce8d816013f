"""The Gaussian path beside its peers: one thread each, same data, theta and r."""

import argparse
import os
from functools import partial

import networkx as nx
import numpy as np
from _common import duration, header, in_turns, pcmci, row, timed
from antecedent.discovery import PCMCI as AntecedentPCMCI
from causationentropy import discover_network
from statsmodels.tsa.api import VAR
from tigramite.independence_tests.parcorr import ParCorr

from ocse_sklearn import ConditionalGrangerNetwork, OCSENetwork
from ocse_sklearn.datasets import make_gaussian_network
from ocse_sklearn.metrics import link_f1


def with_causationentropy(X):
    graph = discover_network(
        X,
        method="alternative",
        max_lag=1,
        alpha_forward=0.01,
        alpha_backward=0.01,
        n_shuffles=100,
        n_jobs=1,
    )
    return nx.to_numpy_array(graph, weight=None).T > 0


def with_pcmci(X):
    return pcmci([X], ParCorr(), max_lag=1, level=0.01)[0]


def with_jax_pcmci(X):
    from jax_pcmci import PCMCI, DataHandler
    from jax_pcmci import ParCorr as JaxParCorr

    method = PCMCI(DataHandler(X), cond_ind_test=JaxParCorr(), verbosity=0)
    return (
        np.asarray(method.run(tau_max=1, pc_alpha=0.05).pval_matrix)[:, :, 1].T <= 0.01
    )


def with_antecedent(X, max_lag=1):
    columns = {str(n): np.ascontiguousarray(column) for n, column in enumerate(X.T)}
    method = AntecedentPCMCI(max_lag=max_lag, alpha=0.01, fdr=False)
    adjacency = np.zeros((len(columns),) * 2, dtype=bool)
    for link in method.run(columns, threads=1).links:
        adjacency[int(link.target), int(link.source)] = True
    return adjacency


def with_statsmodels(X):
    return VAR(X).fit(1).pvalues[1:].T <= 0.01


def with_one_product_per_test(X, n_permutations=1000):
    """The same search, with the permutations drawn once and no other reuse."""
    past, present = X[:-1] - X[:-1].mean(axis=0), X[1:] - X[1:].mean(axis=0)
    gram, cross = past.T @ past, past.T @ present
    rows = np.tile(np.arange(len(past)), (n_permutations, 1))
    orders = np.random.default_rng(0).permuted(rows, axis=1)

    def passes(source, target, given):
        basis = np.linalg.qr(past[:, [*given]])[0]
        noise = present[:, target] - basis @ (basis.T @ present[:, target])
        fixed, x = np.column_stack([basis, noise]), past[:, source].copy()
        products = np.vstack([x @ fixed, x[orders] @ fixed])
        explained = products[:, -1] ** 2 / (x @ x - (products[:, :-1] ** 2).sum(axis=1))
        return (explained >= explained[0]).mean() <= 0.01

    def strongest(target, given):
        slopes = np.linalg.solve(gram[np.ix_(given, given)], gram[given])
        variances = gram.diagonal() - (slopes * gram[given]).sum(axis=0)
        variances[given] = np.inf
        covariances = cross[:, target] - cross[given, target] @ slopes
        return (covariances**2 / variances).argmax()

    adjacency = np.zeros(gram.shape, dtype=bool)
    for target in range(len(gram)):
        path, kept = [], 0
        while len(path) - kept <= 1:
            path.append(strongest(target, path))
            kept = len(path) if passes(path[-1], target, path[:-1]) else kept
        parents = path[:kept]
        for source in path[:kept]:
            others = [parent for parent in parents if parent != source]
            parents = parents if passes(source, target, others) else others
        adjacency[target, parents] = True
    return adjacency


CASES = [
    (
        "analytic",
        50,
        200,
        OCSENetwork(test="analytic"),
        "antecedent PCMCI",
        with_antecedent,
    ),
    (
        "analytic, three lags",
        5,
        500,
        OCSENetwork(test="analytic", max_lag=3),
        "antecedent PCMCI",
        partial(with_antecedent, max_lag=3),
    ),
    ("defaults", 50, 200, OCSENetwork(), "causationentropy", with_causationentropy),
    ("defaults", 50, 200, OCSENetwork(), "jax-pcmci, ParCorr", with_jax_pcmci),
    ("defaults", 100, 200, OCSENetwork(), "tigramite PCMCI, ParCorr", with_pcmci),
    (
        "r=1000",
        100,
        1000,
        OCSENetwork(n_permutations=1000),
        "one gather and product per test",
        with_one_product_per_test,
    ),
    (
        "analytic Granger",
        100,
        2000,
        ConditionalGrangerNetwork(test="analytic"),
        "statsmodels VAR",
        with_statsmodels,
    ),
]


def compare(label, n_nodes, n_samples, network, peer, run_peer):
    degree = 10 if n_nodes > 10 else 2
    X, A = make_gaussian_network(n_nodes, n_samples, degree=degree, random_state=0)
    network.set_params(random_state=0)
    if run_peer is with_jax_pcmci:
        run_peer(X)  # It compiles on its first run.
    (theirs, ours), (their_links, _) = in_turns(
        [lambda: run_peer(X), lambda: network.fit(X)]
    )
    if theirs > 100 * ours:  # One turn is then all, and too short to time ours.
        ours, _ = timed(lambda: network.fit(X), repeats=25)
    row(
        f"{label}, n={n_nodes}, T={n_samples}",
        peer,
        duration(theirs),
        duration(ours),
        f"{theirs / ours:.3g}×",
        f"{link_f1(A, their_links):.2f} / {link_f1(A, network.adjacency_):.2f}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the peers' names")
    only = parser.parse_args().only
    # JAX has threads of its own, which only this holds to one core.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    header("Work", "Peer", "Peer's time", "Ours", "Ratio", "F1, peer / ours")
    for case in CASES:
        if only in case[4]:
            compare(*case)
