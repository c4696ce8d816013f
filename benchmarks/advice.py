"""Fit each public data set, follow each warning to the letter, and grade again."""

import argparse
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _common import header, row
from real_data import MAX_LAGS, known_pairs, load, reference
from sklearn.metrics import f1_score

from ocse_sklearn import (
    GaussianCMI,
    GroupNetwork,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
)


def cycle(message, X, trials):
    period = float(re.search(r"period of ([\d.]+)", message)[1])
    if period == round(period) <= 24:
        return {"place": pd.Categorical(np.arange(len(X)) % period)}
    angles = 2 * np.pi * np.arange(len(X)) / period
    return {"sine": np.sin(angles), "cosine": np.cos(angles)}


def evoked(message, X, trials):
    return {"time": pd.Categorical(X.groupby(trials).cumcount())}


def shift(message, X, trials):
    rows = [int(number) for number in re.findall(r"row (\d+)", message)]
    return {"stretch": pd.Categorical(np.searchsorted(rows, X.index, "right"))}


def by_subject(**settings):
    return GroupNetwork(OCSENetwork(**settings))


# By a phrase of the warning: a name, and settings or the covariates to add.
REMEDIES = {
    "share a cycle": ("cycle", cycle),
    "same course": ("evoked response", evoked),
    "shift in level": ("shift", shift),
    "Keep the levels": ("tied levels", {}),
    "nearly collinear": ("nearly collinear", {}),
    "in their wiring": ("wiring", {"Network": by_subject}),
    "wild value": ("wild value", {"cmi": GaussianCMI(rank=True)}),
    "haze": ("haze", {"min_cmi": "auto"}),
    "another curve": ("curve", {"cmi": SplineCMI()}),
    "product of two": ("product", {"cmi": SplineCMI(interactions=True)}),
    "n_factors=1": ("hidden driver", {"n_factors": 1}),
    "use StructuralNetwork": ("inside a step", {"Network": StructuralNetwork}),
}


def fit(X, trials, max_lag, **settings):
    network = reference(max_lag, robust=True, **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NetworkWarning)
        network.fit(X, trials=trials)
    return network.adjacency_, [str(warning.message) for warning in caught]


def grader(folder, X, truth):
    if (scored := known_pairs(folder, X, truth)) is None:
        scored = ~np.eye(len(truth), dtype=bool)
    if not truth.any():
        return lambda links: f"{links[scored].sum()} false links"
    return lambda links: f"{f1_score(truth[scored], links[scored]):.2f}"


def main(folder, names):
    header("Data", "F1", "Each warning, and F1 once it alone is followed")
    for name in names or sorted(p.parent.name for p in folder.glob("*/truth.csv")):
        X, trials, truth = load(folder / name)
        grade = grader(folder / name, X, truth)
        max_lag = MAX_LAGS.get(name.split("_")[0], 1)
        links, messages = fit(X, trials, max_lag)
        cells = []
        for message in messages:
            cause, remedy = next(r for key, r in REMEDIES.items() if key in message)
            columns = remedy(message, X, trials) if callable(remedy) else {}
            settings = {"covariates": list(columns)} if columns else remedy
            if "links found here in required" in message:
                settings = settings | {"required": np.argwhere(links.T).tolist()}
            after = fit(X.assign(**columns), trials, max_lag, **settings)[0]
            cells.append(f"{cause} {grade(after)}")
        row(name, grade(links), "; ".join(cells) or "none")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds <name>/data.csv and truth.csv")
    parser.add_argument("--names", nargs="+", help="only these data sets")
    main(**vars(parser.parse_args()))
