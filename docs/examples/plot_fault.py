"""
Which machine broke first?
==========================

A fault spreads along the links, and can look just as large far from where it began.
`~ocse_sklearn.inspection.residuals` shows only what a node's parents do not explain, so
it points to the origin.
"""

# %%
# Seven machines stand in a line, and each passes its load on to the next. From row 1150
# on, the third runs too high.

import matplotlib.pyplot as plt
import numpy as np

from ocse_sklearn import OCSENetwork, inspection

machines = ["feeder", "crusher", "mill", "sieve", "mixer", "kiln", "cooler"]
A = 0.5 * np.eye(7) + 0.7 * np.eye(7, k=-1)  # [target, source]
X = np.random.default_rng(0).normal(size=(1300, 7))
X[1150:, 2] += 3
for t in range(1, len(X)):
    X[t] += A @ X[t - 1]

# %%
# The network learns from rows in which all was well. We then compare two views of the
# later rows, both in standard deviations.

healthy, later = X[:1000], X[1000:]
network = OCSENetwork(nodes=machines, test="analytic", theta=0.999).fit(healthy)
views = {
    "Distance from the usual value": (later - healthy.mean(0)) / healthy.std(0),
    "What the parents leave unexplained": inspection.residuals(network, later),
}

figure, axes = plt.subplots(2, figsize=(8, 5), sharex=True, layout="constrained")
for ax, (title, values) in zip(axes, views.items(), strict=True):
    image = ax.pcolormesh(
        range(1000, 1300), machines, values.T, cmap="RdBu_r", vmin=-6, vmax=6
    )
    ax.set_title(title)
    ax.invert_yaxis()
axes[1].set_xlabel("row")
figure.colorbar(image, ax=axes, label="standard deviations")
plt.show()

# %%
# An alarm on the readings would go off at five machines. The residuals single out the
# mill, since the others still follow their parents as they always did.
