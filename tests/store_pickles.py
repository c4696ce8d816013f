"""Write the pickles of a new storage format. Never rewrite those of an old one.

Run it with the lowest supported NumPy, whose pickles every later one can open.
"""

import json
import pickle
from pathlib import Path

import numpy as np

import ocse_sklearn as ocse
from ocse_sklearn.networks._stored import FORMAT_VERSION
from ocse_sklearn.preprocessing import Differencer

X, _ = ocse.datasets.make_chain(4, 120, random_state=0)
X = X.round(3)
ESTIMATORS = {
    "ocse": ocse.OCSENetwork(max_lag=2),
    "transfer_entropy": ocse.TransferEntropyNetwork(ocse.GaussianCMI(rank=True)),
    "granger": ocse.ConditionalGrangerNetwork(
        nodes={"v": [0, 1]}, max_lag=2, joint_lags=True
    ),
    "neighbors": ocse.OCSENetwork(ocse.KNeighborsCMI(), targets=[1, 2]),
    "discrete": ocse.OCSENetwork(ocse.DiscreteCMI(3), required=[(0, 1)]),
    "stability": ocse.StabilityNetwork(n_resamples=3),
    "sliding_window": ocse.SlidingWindowNetwork(window=60, step=60),
    "conditions": ocse.OCSENetwork(covariates=[3], n_factors=1, lags=[1, 3]),
    "splines": ocse.OCSENetwork(ocse.SplineCMI(interactions=True), sources=[0, 1]),
    "structural": ocse.StructuralNetwork(max_lag=2, joint_lags=True, theta=0.9),
    "automatic": ocse.OCSENetwork(max_lag="auto", min_cmi="auto"),
    "baseline": ocse.OCSENetwork(
        ocse.GaussianCMI(weighted=True), baseline=["trend", 12]
    ),
    "cross_validated": ocse.NetworkCV(ocse.OCSENetwork(), {"theta": [0.9, 0.99]}),
}
COUNTS = ocse.OCSENetwork(ocse.PoissonCMI(), baseline=[12])
GROUP = ocse.GroupNetwork(ocse.StructuralNetwork(test="analytic"))

if __name__ == "__main__":
    folder = Path(__file__).parent / "stored" / f"format_{FORMAT_VERSION}"
    folder.mkdir()
    expected = {}
    for name, estimator in ESTIMATORS.items():
        seeds = [key for key in estimator.get_params() if key.endswith("random_state")]
        estimator.set_params(**dict.fromkeys(seeds, 0)).fit(X)
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(estimator, protocol=4))
        facts = expected[name] = {"adjacency": estimator.adjacency_.tolist()}
        if hasattr(estimator, "links_"):
            facts["links"] = estimator.links_[
                ["source", "target", "lag", "cmi"]
            ].tolist()
        if hasattr(estimator, "score"):
            facts["score"] = estimator.score(X)
        if hasattr(estimator, "predict"):
            facts["last_prediction"] = estimator.predict(X)[-1].tolist()
    differencer = Differencer(columns=[0, 2]).fit(X)
    (folder / "differencer.pickle").write_bytes(pickle.dumps(differencer, protocol=4))
    GROUP.fit(X.reshape(4, 30, 4))
    (folder / "group.pickle").write_bytes(pickle.dumps(GROUP, protocol=4))
    COUNTS.fit(np.abs(X).round())
    (folder / "counts.pickle").write_bytes(pickle.dumps(COUNTS, protocol=4))
    np.save(folder / "X.npy", X)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
