"""The public data sets with known networks. The truth is used only to grade."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, f1_score, roc_auc_score

from ocse_sklearn import OCSENetwork
from ocse_sklearn.metrics import pair_entropy

from ._settings import STRICT

# Each name has the lag that methods with fixed settings are given.
SIMULATED = {
    "dream3_100_ecoli1": 2,
    "dream3_100_ecoli2": 2,
    "dream3_100_yeast1": 2,
    "dream3_100_yeast2": 2,
    "dream3_100_yeast3": 2,
    "dream4_100_1": 1,
    "dream4_10_1": 1,
    "feedback_5_cont": 1,
    "finance_20_1_3": 3,
    "finance_nocause": 3,
    "lorenz96_f10_1": 1,
    "lorenz96_f40_1": 1,
    "netsim_sim3": 1,
    "netsim_sim4": 1,
    "spikes_tiny": 2,
    "var3_1": 3,
}
MEASURED = {
    "danube_1960_1984": 2,
    "evaporator": 5,
    "it_web_1": 3,
    "petshop_latency": 1,
    "platoon": 4,
    "rain_runoff": 3,
    "rivers_flood": 3,
}
LAGS = SIMULATED | MEASURED
# The links that a plain VAR finds, as (source, target).
TEXTBOOK = {
    "west_germany": [("income", "cons")],
    "canada": [("e", "U")],
    "stock_watson": [
        ("unemp", "infl"),
        ("unemp", "ff"),
        ("infl", "ff"),
        ("ff", "unemp"),
    ],
}


def data_folder():
    if not os.environ.get("OCSE_DATA"):
        raise FileNotFoundError("Set OCSE_DATA to the folder of the public data sets.")
    return Path(os.environ["OCSE_DATA"])


def textbook_series(name):
    X = pd.read_csv(data_folder() / "textbook" / f"{name}.csv", index_col="date")
    # Lütkepohl's example takes growth rates, up to 1978.
    return np.log(X[:"1978Q4"]).diff().dropna() if name == "west_germany" else X


class DataSet:
    def __init__(self, name):
        folder = data_folder() / name
        self.X, self.max_lag = pd.read_csv(folder / "data.csv"), LAGS.get(name)
        self.trials = self.X.pop("trial").to_numpy() if "trial" in self.X else None
        self.truth = self._pairs(folder / "truth.csv")
        self.scored = ~np.eye(len(self.truth), dtype=bool)
        if (folder / "absent.csv").exists():
            self.scored &= self.truth | self._pairs(folder / "absent.csv")

    def _pairs(self, path):
        pairs, place = pd.read_csv(path), self.X.columns.get_indexer
        matrix = np.zeros((self.X.shape[1],) * 2, dtype=bool)
        matrix[place(pairs.target), place(pairs.source)] = True
        return matrix

    def recordings(self):
        cuts = [] if self.trials is None else np.flatnonzero(np.diff(self.trials)) + 1
        return np.split(self.X.to_numpy(float), cuts)

    def fit_fixed(self, Network=OCSENetwork, **settings):
        """Fit with the same settings everywhere."""
        network = Network(max_lag=self.max_lag, nan_policy="omit", **STRICT, **settings)
        return network.fit(self.X, trials=self.trials)

    def grade(self, links, scores):
        """Grade the links and their ranking, or count the links if none is true."""
        truth, links = self.truth[self.scored], links[self.scored]
        if not truth.any():
            return {"false links": int(links.sum())}
        scores = np.nan_to_num(scores[self.scored])
        return {
            "F1": f1_score(truth, links),
            "AUROC": roc_auc_score(truth, scores),
            "AP": average_precision_score(truth, scores),
        }

    def grade_network(self, network):
        return self.grade(network.adjacency_, pair_entropy(network))


def as_cell(grade, figures=("F1", "AUROC")):
    if grade is None:
        return "–"
    if "false links" in grade:
        return f"{grade['false links']} false links"
    return " / ".join(f"{grade[figure]:.2f}" for figure in figures)
