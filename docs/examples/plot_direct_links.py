"""
Which gauge feeds which?
========================

A flood at a spring shows at every gauge downstream, so a test of two gauges at a time
also links gauges that are far apart. `~ocse_sklearn.OCSENetwork` asks what each gauge
adds to the others, and keeps only the direct links.
"""

# %%
# We simulate four springs that join into one river. Each gauge keeps some of its own
# level, and gets some of yesterday's level from the gauges just above it.

import matplotlib.pyplot as plt
import numpy as np

from ocse_sklearn import OCSENetwork, TransferEntropyNetwork, datasets, plotting

gauges = ["moor", "tarn", "crag", "wood", "mill", "ford", "town", "mouth"]
flows_into = [4, 4, 5, 5, 6, 6, 7]
A = 0.5 * np.eye(8)
A[flows_into, range(7)] = 0.6  # [target, source]
X = datasets.simulate_gaussian_process(A, 2000, random_state=0)

# %%
# Both networks get the same data and the same test, and are drawn on the same map.

settings = {"nodes": gauges, "test": "analytic", "theta": 0.999, "robust": True}
networks = {
    "Two gauges at a time": TransferEntropyNetwork(**settings).fit(X),
    "Each gauge given the others": OCSENetwork(**settings).fit(X),
}
east, north = [0, 2, 4.5, 7, 0, 6, 2.5, 7], [5, 6, 6, 5, 2, 2.7, 0.5, 0]
places = dict(zip(gauges, zip(east, north, strict=True), strict=True))

figure, axes = plt.subplots(1, 2, figsize=(9, 4.5))
figure.subplots_adjust(left=0, right=1, bottom=0.1, top=0.9, wspace=0.05)
for ax, (title, network) in zip(axes, networks.items(), strict=True):
    plotting.plot_network(network, ax=ax, positions=places, max_nats=0.4)
    ax.set_title(title)
plt.show()

# %%
# The right-hand picture is the map of the river. The further arrows on the left do help
# to predict, but only because they stand in for other gauges. One even runs upstream.
