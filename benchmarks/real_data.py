"""Public data sets with known networks. The truth is used only to grade."""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _common import duration, header, pcmci, row, timed
from joblib import Memory
from sklearn.metrics import average_precision_score

from ocse_sklearn import (
    GaussianCMI,
    KNeighborsCMI,
    NetworkCV,
    OCSENetwork,
    StabilityNetwork,
)
from ocse_sklearn.metrics import link_auroc, link_f1

THETA = 0.999
# The lags given with the data's reference figures; 1 for the rest.
MAX_LAGS = {"danube": 2, "dream3": 2, "it": 3, "finance": 3, "var3": 3}
FAMILIES = (*MAX_LAGS, "dream4", "lorenz96", "netsim")
MOST_CELLS_FOR_NEIGHBORS = 10_000


def load(folder):
    X, links = pd.read_csv(folder / "data.csv"), pd.read_csv(folder / "truth.csv")
    trials = X.pop("trial").to_numpy() if "trial" in X else None
    truth = np.zeros((X.shape[1], X.shape[1]), dtype=bool)
    truth[X.columns.get_indexer(links.target), X.columns.get_indexer(links.source)] = (
        True
    )
    return X, trials, truth


def fixed(X, trials, max_lag, **settings):
    network = OCSENetwork(test="analytic", theta=THETA, max_lag=max_lag, **settings)
    network.fit(X, trials=trials)
    return network.adjacency_, network.causation_entropy_, ""


def chosen_by_score(X, trials, max_lag):
    """One grid for every data set, whatever its reference lag."""
    linear = {
        "cmi": [GaussianCMI(), GaussianCMI(rank=True)],
        "test": ["analytic"],
        "theta": [THETA, 0.9999],
    }
    grid = [
        {**linear, "max_lag": [1, 2, 3]},
        {**linear, "max_lag": [2, 3], "joint_lags": [True]},
    ]
    if X.size <= MOST_CELLS_FOR_NEIGHBORS:
        grid.append({"cmi": [KNeighborsCMI()], "max_lag": [1]})
    network = OCSENetwork(robust=False, random_state=0)
    best = (
        NetworkCV(network, grid, cv=3, rule="best")
        .fit(X, trials=trials)
        .best_estimator_
    )
    kind = {"GaussianCMI()": "Gaussian", "KNeighborsCMI()": "neighbours"}
    choice = f"{kind.get(str(best.cmi), 'ranks')}, θ={best.theta}, lag {best.max_lag}"
    return best.adjacency_, best.causation_entropy_, choice + " joint" * best.joint_lags


def resampled(X, trials, max_lag):
    network = OCSENetwork(test="analytic", theta=THETA, max_lag=max_lag, robust=False)
    stable = StabilityNetwork(network, random_state=0).fit(X, trials=trials)
    return stable.adjacency_, stable.causation_entropy_, ""


def with_pcmci(X, trials, max_lag):
    from tigramite.independence_tests.parcorr import ParCorr

    cuts = [] if trials is None else np.flatnonzero(np.diff(trials)) + 1
    return *pcmci(np.split(X.to_numpy(float), cuts), ParCorr(), max_lag, 1 - THETA), ""


def run(method, X, trials, max_lag):
    return timed(lambda: METHODS[method](X, trials, max_lag))


def grade(truth, links, scores):
    if not truth.any():
        return f"{links.sum() - links.trace()} false links", np.nan
    auroc = link_auroc(truth, scores, self_links=False)
    return f"{link_f1(truth, links, self_links=False):.2f} / {auroc:.3f}", auroc


METHODS = {
    "fixed": fixed,
    "robust": partial(fixed, robust=True),
    "stability": resampled,
    "score": chosen_by_score,
    "pcmci": with_pcmci,
}


def main(folder, methods, cache):
    cached = Memory(cache, verbose=0).cache(run)
    header(
        "Data",
        "max_lag",
        *(cell for m in methods for cell in (f"{m}: F1 / AUROC", "Time")),
    )
    dream3 = []
    for path in sorted(folder.glob("*/truth.csv")):
        if not (name := path.parent.name).startswith(FAMILIES):
            continue
        X, trials, truth = load(path.parent)
        max_lag, cells, aurocs = MAX_LAGS.get(name.split("_")[0], 1), [], []
        for method in methods:
            seconds, (links, scores, choice) = cached(method, X, trials, max_lag)
            text, auroc = grade(truth, links, scores)
            cells += [text + f" ({choice})" * bool(choice), duration(seconds)]
            aurocs.append(auroc)
        row(name, max_lag, *cells)
        if name.startswith("dream3"):
            dream3.append(aurocs)
    row(
        "mean DREAM3 AUROC",
        "",
        *(c for m in np.mean(dream3, axis=0) for c in (f"{m:.4f}", "")),
    )


def hidden_drivers(folder):
    header("Data", "n_factors", "F1 / AUROC", "Average precision")
    for name, n_factors in product(("finance_20_1_3", "finance_nocause"), (0, 3)):
        X, trials, truth = load(folder / name)
        links, scores, _ = fixed(X, trials, 3, n_factors=n_factors)
        pairs = ~np.eye(len(truth), dtype=bool)
        precision = truth.any() and average_precision_score(
            truth[pairs], scores.max(axis=0)[pairs]
        )
        row(name, n_factors, grade(truth, links, scores)[0], f"{precision:.3f}")

    header("Data", "min_cmi", "F1 / AUROC")
    for name in ("finance_20_1_3", "finance_nocause"):
        X, trials, truth = load(folder / name)
        for min_cmi in (0.01, 0.02, 0.05):
            row(
                name,
                min_cmi,
                grade(truth, *fixed(X, trials, 3, min_cmi=min_cmi)[:2])[0],
            )


def joint_lags(folder):
    header("Data", "Joint lags", "F1 / AUROC")
    X, trials, truth = load(folder / "netsim_sim4")
    for max_lag in (2, 3):
        found = fixed(X, trials, max_lag, joint_lags=True)
        row("netsim_sim4", max_lag, grade(truth, *found[:2])[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds <name>/data.csv and truth.csv")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--cache", help="a folder from which a stopped run resumes")
    arguments = parser.parse_args()
    main(**vars(arguments))
    if "fixed" in arguments.methods:
        hidden_drivers(arguments.folder)
        joint_lags(arguments.folder)
