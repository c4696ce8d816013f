"""What one ordinary option costs, beside the plain fit that lacks only that option."""

import numpy as np
from _common import duration, header, in_turns, row

from ocse_sklearn import ConditionalGrangerNetwork, OCSENetwork, TransferEntropyNetwork
from ocse_sklearn.datasets import make_gaussian_network

X, _ = make_gaussian_network(50, 1000, degree=4, random_state=0)
ONE_GAP = np.where(np.arange(X.size).reshape(X.shape) == 500 * 50 + 7, np.nan, X)
SCATTERED = np.where(np.random.default_rng(0).random(X.shape) < 0.02, np.nan, X)
OMIT, JOINT = {"nan_policy": "omit"}, {"joint_lags": True}
CASES = [
    ("a single NaN", OCSENetwork, 1, ONE_GAP, OMIT),
    ("2% NaN, scattered", OCSENetwork, 1, SCATTERED, OMIT),
    ("one node of two columns", OCSENetwork, 1, X, {"nodes": {"pair": [0, 1]}}),
    ("3 joint lags", OCSENetwork, 3, X, JOINT),
    ("3 joint lags, transfer entropy", TransferEntropyNetwork, 3, X, JOINT),
    ("3 joint lags, Granger", ConditionalGrangerNetwork, 3, X, JOINT),
    ('`correction="max"`', OCSENetwork, 1, X, {"correction": "max"}),
]


def compare(Network, max_lag, data, option, test):
    plain, other = (
        Network(max_lag=max_lag, test=test, random_state=0, **settings)
        for settings in ({}, option)
    )
    (base, seconds), _ = in_turns([lambda: plain.fit(X), lambda: other.fit(data)])
    return duration(base), f"{seconds / base:.2f}×"


if __name__ == "__main__":
    header("Option", "Plain fit, default test", "Ratio", "Plain fit, analytic", "Ratio")
    for label, *case in CASES:
        row(label, *compare(*case, "auto"), *compare(*case, "analytic"))
