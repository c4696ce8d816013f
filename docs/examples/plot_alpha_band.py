"""
Who drives whom in the alpha band?
==================================

`~ocse_sklearn.inspection.spectrum` spreads each link over frequency, without filtering
the signals. A `~ocse_sklearn.GroupNetwork` then compares one band between conditions.
"""

# %%
# We simulate 40 epochs of two seconds from one person, at 128 Hz. The back of the head
# has a rhythm of 10 Hz, which it passes on more strongly while the eyes are closed. The
# front has one of 22 Hz, and drives the same node in both conditions.

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from ocse_sklearn import GroupNetwork, OCSENetwork, inspection, plotting

eyes = np.tile(["open", "closed"], 20)
X = np.random.default_rng(0).normal(size=(40, 256, 3))
for node, hertz in [(0, 10), (2, 22)]:
    rhythm = [1, -1.8 * np.cos(2 * np.pi * hertz / 128), 0.81]
    X[..., node] = lfilter([1], rhythm, X[..., node])
strength = np.where(eyes == "closed", 0.2, 0.1)[:, None]
X[:, 1:, 1] += strength * X[:, :-1, 0] + 0.2 * X[:, :-1, 2]

# %%
# Each epoch counts as a subject, and is measured by the mean of its spectrum from 8 to
# 12 Hz.


def alpha(network, X):
    return inspection.spectrum(network, X, fs=128, level=None).band(8, 12)


nodes = ["back", "middle", "front"]
network = OCSENetwork(nodes=nodes, max_lag=3, test="analytic", theta=0.9999)
group = GroupNetwork(network, measure=alpha).fit(X)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
closed = inspection.spectrum(group.estimator_, X[eyes == "closed"], fs=128)
plotting.plot_spectrum(closed, pairs=[("back", "middle"), ("front", "middle")], ax=left)
plotting.plot_groups(group, eyes, max_links=2, ax=right)
plt.show()

# %%
# With the eyes closed, each link peaks at the rhythm of its source. Only the link from
# the back differs between the conditions.
