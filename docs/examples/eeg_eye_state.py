"""Which links of the alpha band differ with the eyes closed? Pass the data's file."""

import sys

import numpy as np
import pandas as pd

from ocse_sklearn import GroupNetwork, OCSENetwork, inspection, plotting


def alpha(network, X):
    return inspection.spectrum(network, X, fs=128, level=None).band(8, 12)


data = pd.read_csv(sys.argv[1])
epochs = [data[start : start + 256] for start in range(0, len(data) - 255, 256)]
# Keep those of one state, and without a glitch.
epochs = [
    e for e in epochs if e["eyes_closed"].nunique() == 1 and np.ptp(e, 0).max() < 500
]
eyes = ["closed" if epoch["eyes_closed"].any() else "open" for epoch in epochs]
X = [epoch.drop(columns="eyes_closed").diff()[1:] for epoch in epochs]

network = OCSENetwork(max_lag=8, test="analytic", robust=True, correction="max")
group = GroupNetwork(network, measure=alpha).fit(X)
print(pd.DataFrame(group.compare(eyes, self_links=False)).head(3).round(3))
plotting.plot_groups(group, eyes, self_links=False).figure.savefig("eeg_alpha.png")
