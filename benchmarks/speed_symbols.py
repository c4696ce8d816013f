"""DiscreteCMI beside another checkout of this package, such as commit 4572be5."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from _common import duration, header, row

# It must run on either version, so it uses only what the first release had.
SCRIPT = """
import sys, time, warnings, pandas
from ocse_sklearn import DiscreteCMI, OCSENetwork, datasets
warnings.simplefilter("ignore")
if sys.argv[1]:
    X = pandas.read_csv(sys.argv[1])
    settings = {"theta": 0.999, "max_lag": 2, "targets": range(3)}
    network = OCSENetwork(DiscreteCMI(), test="analytic", **settings)
else:
    X, _ = datasets.make_gaussian_network(30, 5000, degree=4, random_state=0)
    network = OCSENetwork(DiscreteCMI(3), test="analytic")
network.fit(X[:200])
start = time.perf_counter()
network.fit(X)
print(time.perf_counter() - start, hash(tuple(network.adjacency_.ravel().tolist())))
"""


def run(checkout, data):
    settings = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-c", SCRIPT, data]
    seconds, links = subprocess.check_output(command, env=settings, text=True).split()
    return float(seconds), links


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="the other version's work tree")
    parser.add_argument("folder", type=Path, help="holds spikes_tiny/data.csv")
    arguments = parser.parse_args()
    header("Work", "That version", "This one", "Ratio", "Same links")
    for label, data, n_turns in [
        ("n=30, T=5000, degree 4, three bins", "", 3),
        (
            "`spikes_tiny`, two lags, 3 of its 20 targets",
            str(arguments.folder / "spikes_tiny" / "data.csv"),
            1,
        ),
    ]:
        checkouts = arguments.checkout, Path(__file__).parents[1]
        seconds, links = zip(
            *(run(c, data) for _ in range(n_turns) for c in checkouts), strict=True
        )
        theirs, ours = np.median(np.reshape(seconds, (-1, 2)), axis=0)
        row(
            label,
            duration(theirs),
            duration(ours),
            f"{theirs / ours:.3g}×",
            "yes" if len(set(links)) == 1 else "no",
        )
