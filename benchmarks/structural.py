"""StructuralNetwork beside PCMCI+ and VARLiNGAM, and with no links at lag 0."""

import argparse
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
from _common import duration, header, pcmci_plus, row, timed, varlingam
from real_data import load
from scipy.signal import lfilter

from ocse_sklearn import OCSENetwork, StructuralNetwork
from ocse_sklearn.datasets import make_gaussian_network, make_structural_network
from ocse_sklearn.metrics import link_f1
from ocse_sklearn.structural import _order

SETTINGS = {"test": "analytic", "theta": 0.999}


def by_lag(network):
    """Return [lag, target, source]; a link with no direction is a half each way."""
    links = np.zeros((1 + network.lags_[-1], *network.adjacency_.shape))
    for source, target, lag, oriented in network.links_[
        ["source", "target", "lag", "oriented"]
    ].tolist():
        ends = int(target[1:]), int(source[1:])
        links[lag, *ends] = 1.0 if oriented else 0.5
        links[lag, *ends[::-1]] += 0.5 * (not oriented)
    return links


def f1(A, links):
    """Return the F1 of lagged links and of those at lag 0, with lag and direction."""
    between = ~np.eye(A.shape[1], dtype=bool)
    true, links = (A != 0) & between, links * between
    return [
        2 * links[s][true[s]].sum() / (true[s].sum() + links[s].sum())
        for s in (slice(1, None), 0)
    ]


def recovery():
    header(
        "Network",
        "Seeds",
        "PCMCI+, lagged / lag 0",
        "Ours",
        "PCMCI+'s time",
        "Ours",
        "Ratio",
    )
    network = StructuralNetwork(max_lag=2, **SETTINGS)
    for n_nodes, n_samples, n_seeds in [(10, 500, 10), (20, 500, 6), (40, 1000, 3)]:
        results = []
        for seed in range(n_seeds):
            X, A = make_structural_network(n_nodes, n_samples, random_state=seed)
            theirs, (links, _) = timed(lambda X=X: pcmci_plus([X], max_lag=2))
            ours, _ = timed(lambda X=X: network.fit(X))
            results.append([*f1(A, links), *f1(A, by_lag(network)), theirs, ours])
        *scores, theirs, ours = np.mean(results, axis=0)
        pairs = (f"{a:.3f} / {b:.3f}" for a, b in (scores[:2], scores[2:]))
        row(
            f"n={n_nodes}, T={n_samples}",
            n_seeds,
            *pairs,
            duration(theirs),
            duration(ours),
            f"{theirs / ours:.3g}×",
        )
    X, A = make_structural_network(500, 1000, random_state=0)
    ours, _ = timed(lambda: network.fit(X))
    row(
        "n=500, T=1000",
        1,
        "",
        "{:.3f} / {:.3f}".format(*f1(A, by_lag(network))),
        "",
        duration(ours),
        "",
    )


def shared_events(rng, shape):
    """Rare shocks of one sign that reach every node: a hidden, skewed driver."""
    events = rng.exponential(size=(shape[0], 1)) * (rng.random((shape[0], 1)) < 0.05)
    return rng.normal(size=shape) + rng.uniform(0.6, 4.5, shape[1]) * events


NOISES = {
    "Gaussian": lambda rng, shape: rng.normal(size=shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape),
    "Laplace": lambda rng, shape: rng.laplace(size=shape),
    "uniform": lambda rng, shape: rng.uniform(size=shape),
    "shared volatility": lambda rng, shape: (
        rng.normal(size=shape)
        * np.exp(lfilter([0.2], [1, -0.95], rng.normal(size=(shape[0], 1)), axis=0))
    ),
    "shared events": shared_events,
}


def with_noise(kind, seed, has_memory, shape=(1000, 8)):
    rng = np.random.default_rng(seed)
    A = make_structural_network(shape[1], 1, same_step_share=0.7, random_state=seed)[1]
    A[1:] *= has_memory
    mixing = np.linalg.inv(np.eye(shape[1]) - A[0])
    X = NOISES[kind](rng, shape)
    X = (X - X.mean(axis=0)) @ mixing.T
    for t in range(2, len(X)):
        X[t] += mixing @ (A[1] @ X[t - 1] + A[2] @ X[t - 2])
    return X, A[0] != 0


def arrows(true, links):
    """Count the true links at lag 0 that point rightly, wrongly, and neither way."""
    kinds = links == 1, links.T == 1, links == 0.5
    return np.array([np.sum(true & kind) for kind in kinds])


def directions():
    header(
        "Noise", "Memory", "Ours: right / wrong / unknown", "VARLiNGAM: right / wrong"
    )
    network = StructuralNetwork(max_lag=2, robust=True, **SETTINGS)
    for kind, has_memory in [
        *product(NOISES, [False]),
        *product(["Gaussian", "exponential", "shared events"], [True]),
    ]:
        ours = theirs = total = 0
        for seed in range(10):
            X, true = with_noise(kind, seed, has_memory)
            ours += arrows(true, by_lag(network.fit(X))[0])
            theirs += arrows(true, varlingam(X, 2)[0] != 0)[:2]
            total += true.sum()
        shares = (
            " / ".join(f"{n / total:.2f}" for n in each) for each in (ours, theirs)
        )
        row(kind, "yes" if has_memory else "no", *shares)


def season(folder):
    """Does a covariate that says nothing of directions turn those that are known?"""
    X = load(folder / "danube_1960_1984")[0]
    angles = 2 * np.pi * np.arange(len(X)) / 365.25
    seasonal = X.assign(sine=np.sin(angles), cosine=np.cos(angles))
    header("Settings", "Known directions", "Turned by the season")
    for settings in ({}, {"robust": True}):
        known = []
        for data, covariates in ((X, None), (seasonal, ["sine", "cosine"])):
            network = StructuralNetwork(
                max_lag=2, covariates=covariates, **SETTINGS | settings
            )
            links = network.fit(data).links_
            links = links[links["oriented"] & (links["lag"] == 0)]
            known.append({*links[["source", "target"]].tolist()})
        row(settings, len(known[0]), len({pair[::-1] for pair in known[0]} & known[1]))


def without_lag_0():
    header("Network", "θ", "Pairs with a link at lag 0", "Lagged F1", "`OCSENetwork`")
    for n_nodes, n_samples, degree, theta in [
        (50, 1000, 4, 0.999),
        (50, 200, 10, 0.999),
        (50, 200, 10, 0.99),
    ]:
        results = []
        for seed in range(10):
            X, A = make_gaussian_network(
                n_nodes, n_samples, degree=degree, random_state=seed
            )
            found, plain = (
                N(test="analytic", theta=theta).fit(X)
                for N in (StructuralNetwork, OCSENetwork)
            )
            share = np.sum(found.links_["lag"] == 0) / (n_nodes * (n_nodes - 1) / 2)
            results.append([share, link_f1(A, by_lag(found)[1]), link_f1(A, plain)])
        share, *scores = np.mean(results, axis=0)
        row(
            f"n={n_nodes}, T={n_samples}, degree {degree}",
            theta,
            f"{share:.4f}",
            *(f"{s:.3f}" for s in scores),
        )


def order_of_columns(folder):
    """NetSim's links all run from earlier columns to later ones. Does that leak?"""
    X, trials, truth = load(folder / "netsim_sim4")
    header("Start of the search for an order", "F1")
    for label, start in [
        ("the contents, as shipped", _order._after_required),
        ("the columns' order", lambda nodes, _: sorted(nodes)),
        ("its reverse", lambda nodes, _: sorted(nodes, reverse=True)),
    ]:
        with mock.patch.object(_order, "_after_required", start):
            network = StructuralNetwork(robust=False, **SETTINGS).fit(X, trials=trials)
        row(label, f"{link_f1(truth, network, self_links=False):.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parts = {"recovery": recovery, "null": without_lag_0, "directions": directions}
    parser.add_argument("--only", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--folder", type=Path, help="the public data")
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name]()
    if arguments.folder:
        order_of_columns(arguments.folder)
        season(arguments.folder)
