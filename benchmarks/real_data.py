"""Public data sets with known networks. The truth is used only to grade."""

import argparse
import multiprocessing
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from _common import header, pcmci, pcmci_plus, row, varlingam
from joblib import Memory
from sklearn.metrics import f1_score, roc_auc_score
from threadpoolctl import threadpool_limits

from ocse_sklearn import (
    NetworkCV,
    OCSENetwork,
    SplineCMI,
    StabilityNetwork,
    StructuralNetwork,
)
from ocse_sklearn.metrics import (
    link_auroc,
    link_average_precision,
    link_f1,
    pair_entropy,
)

THETA = 0.999
# The lags given with the data's reference figures; 1 for the rest.
MAX_LAGS = {
    "danube": 2,
    "dream3": 2,
    "it": 3,
    "finance": 3,
    "var3": 3,
    "rivers": 3,
    "spikes": 2,
    "platoon": 4,
    "rain": 3,
    "evaporator": 5,
}
LEFT_OUT_OF_THE_MEAN = (
    "evaporator",
    "petshop_latency",
    "platoon",
    "rain_runoff",
    "feedback_5_cont",
    "finance_nocause",
    "rivers_flood",
    "spikes_tiny",
)


def as_matrix(path, names):
    links, matrix = pd.read_csv(path), np.zeros((len(names), len(names)), dtype=bool)
    matrix[names.get_indexer(links.target), names.get_indexer(links.source)] = True
    return matrix


def load(folder):
    X = pd.read_csv(folder / "data.csv")
    trials = X.pop("trial").to_numpy() if "trial" in X else None
    return X, trials, as_matrix(folder / "truth.csv", X.columns)


def known_pairs(folder, X, truth):
    """Mark the pairs that a partial truth speaks of; None if it speaks of all."""
    absent = folder / "absent.csv"
    return truth | as_matrix(absent, X.columns) if absent.exists() else None


def answer(network, note=""):
    return network.adjacency_, pair_entropy(network), note


def reference(max_lag, Network=OCSENetwork, robust=False, **settings):
    return Network(
        test="analytic",
        theta=THETA,
        max_lag=max_lag,
        robust=robust,
        nan_policy="omit",
        **settings,
    )


def fixed(X, trials, max_lag, **settings):
    return answer(reference(max_lag, **settings).fit(X, trials=trials))


def cross_validated(X, trials, max_lag):
    """With no settings, and so without the reference lag."""
    best = NetworkCV().fit(X, trials=trials).best_estimator_
    kind = {
        "GaussianCMI()": "Gaussian",
        "GaussianCMI(rank=True)": "ranks",
        "SplineCMI()": "splines",
        "SplineCMI(interactions=True)": "products",
    }.get(str(best.cmi), str(best.cmi))
    return answer(best, f"{kind}, lag {best.max_lag}")


def automatic(X, trials, max_lag):
    network = reference("auto", robust=True, min_cmi="auto").fit(X, trials=trials)
    return answer(network, f"lag {network.lags_[-1]}")


def resampled(X, trials, max_lag):
    stable = StabilityNetwork(reference(max_lag), random_state=0)
    return answer(stable.fit(X, trials=trials))


def recordings(X, trials):
    cuts = [] if trials is None else np.flatnonzero(np.diff(trials)) + 1
    return np.split(X.to_numpy(float), cuts)


def with_pcmci(X, trials, max_lag):
    from tigramite.independence_tests.parcorr import ParCorr

    return *pcmci(recordings(X, trials), ParCorr(), max_lag, 1 - THETA), ""


def with_pcmci_plus(X, trials, max_lag):
    links, scores = pcmci_plus(recordings(X, trials), max_lag)
    return links.any(axis=0), scores.max(axis=0), ""


def with_varlingam(X, trials, max_lag):
    """It knows no trials or gaps, so it gets the complete rows end to end."""
    weights = np.abs(varlingam(X.dropna().to_numpy(float), max_lag)).max(axis=0)
    return weights > 0, weights, ""


METHODS = {
    "Fixed": fixed,
    "Robust": partial(fixed, robust=True),
    "Cut": partial(fixed, min_cmi="auto"),
    "Automatic": automatic,
    "Stability": resampled,
    "Splines": partial(fixed, cmi=SplineCMI()),
    "NetworkCV": cross_validated,
    "PCMCI": with_pcmci,
    "Structural": partial(fixed, Network=StructuralNetwork),
    "Structural, cut": partial(fixed, Network=StructuralNetwork, min_cmi="auto"),
    "VARLiNGAM": with_varlingam,
    "PCMCI+": with_pcmci_plus,
}


def on_one_thread(method, *data):
    with threadpool_limits(1):
        return METHODS[method](*data)


def run(method, X, trials, max_lag, minutes):
    with multiprocessing.Pool(1) as pool:
        return pool.apply_async(on_one_thread, (method, X, trials, max_lag)).get(
            60 * minutes
        )


def grade(truth, links, scores, scored=None):
    """Return a cell's text, and its F1 and AUROC over the `scored` pairs, or all."""
    if scored is not None:
        f1 = f1_score(truth[scored], links[scored])
        auroc = roc_auc_score(truth[scored], np.nan_to_num(scores[scored]))
        return f"{f1:.2f} / {auroc:.3f}", f1, auroc
    if not truth.any():
        return f"{links.sum() - links.trace()} false links", np.nan, np.nan
    f1, auroc = (
        link_f1(truth, links, self_links=False),
        link_auroc(truth, scores, self_links=False),
    )
    return f"{f1:.2f} / {auroc:.3f}", f1, auroc


def main(folder, methods, names, cache, minutes):
    cached, grades = Memory(cache, verbose=0).cache(run, ignore=["minutes"]), {}
    header("Data", "max_lag", *methods)
    for name in names or sorted(
        path.parent.name for path in folder.glob("*/truth.csv")
    ):
        X, trials, truth = load(folder / name)
        scored = known_pairs(folder / name, X, truth)
        max_lag, cells, grades[name] = MAX_LAGS.get(name.split("_")[0], 1), [], []
        for method in methods:
            try:
                links, scores, note = cached(method, X, trials, max_lag, minutes)
                text, *figures = grade(truth, links, scores, scored)
            except multiprocessing.TimeoutError:
                text, note, figures = "–", "", [np.nan] * 2
            cells.append(text + f" ({note})" * bool(note))
            grades[name].append(figures)
        row(name, max_lag, *cells)
    for label, figure, chosen in [
        (
            "mean F1",
            0,
            [g for name, g in grades.items() if name not in LEFT_OUT_OF_THE_MEAN],
        ),
        ("mean DREAM3 AUROC", 1, [g for name, g in grades.items() if "dream3" in name]),
    ]:
        if chosen:
            row(
                label,
                "",
                *(f"{mean:.3f}" for mean in np.mean(chosen, axis=0)[:, figure]),
            )


def variations(folder):
    header("Data", "Settings beside Fixed", "F1 / AUROC", "Average precision")
    finance = ("finance_20_1_3", "finance_nocause")
    for name, max_lag, settings in [
        *product(finance, [3], [{}, {"n_factors": 3}]),
        *product(
            ["lorenz96_f10_1", "lorenz96_f40_1"],
            [1],
            [{"cmi": SplineCMI(interactions=True)}],
        ),
        ("netsim_sim4", 3, {"joint_lags": True}),
    ]:
        X, trials, truth = load(folder / name)
        links, scores, _ = fixed(X, trials, max_lag, **settings)
        precision = link_average_precision(truth, scores, self_links=False)
        row(name, settings, grade(truth, links, scores)[0], f"{precision:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds <name>/data.csv and truth.csv")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--names", nargs="+", help="only these data sets")
    parser.add_argument("--cache", help="a folder from which a stopped run resumes")
    parser.add_argument(
        "--minutes", type=float, default=60, help="the most for one fit"
    )
    arguments = parser.parse_args()
    main(**vars(arguments))
    if "Fixed" in arguments.methods and not arguments.names:
        variations(arguments.folder)
