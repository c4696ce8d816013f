"""
Which estimator sees my link?
=============================

The estimator, the parameter `cmi`, decides what forms of link a network can see. Here
one source drives three targets: along a line, along a curve, and through the size of
the noise.
"""

import matplotlib.pyplot as plt
import numpy as np

from ocse_sklearn import GaussianCMI, KNeighborsCMI, SplineCMI, causation_entropy

rng = np.random.default_rng(0)
source, noise = rng.uniform(-2, 2, size=1500), rng.normal(size=1500)
cause = np.roll(source, 1)  # The source, one row earlier.
targets = {
    "A line": 0.8 * cause + noise,
    "A curve": 1.3 * np.cos(np.pi * cause / 2) + noise,
    "A change of spread": np.exp(0.6 * cause) * noise,
}
estimators = {
    "GaussianCMI": GaussianCMI(),
    "SplineCMI": SplineCMI(),
    "KNeighborsCMI": KNeighborsCMI(),
}

# %%
# `~ocse_sklearn.causation_entropy` measures one link, without a search or a test.

figure, axes = plt.subplots(2, 3, figsize=(9, 4.5), sharey="row", layout="constrained")
for (top, bottom), (title, target) in zip(axes.T, targets.items(), strict=True):
    X = np.column_stack([source, target])
    nats = [causation_entropy(X, 0, 1, cmi=cmi) for cmi in estimators.values()]
    top.scatter(cause, target, s=3, alpha=0.4)
    top.set(title=title, xlabel="source, one row earlier")
    bottom.bar_label(bottom.barh(list(estimators), nats), fmt="{:z.2f}", padding=3)
    bottom.set(xlabel="nats", xlim=(0, 0.42))
axes[0, 0].set_ylabel("target")
axes[1, 0].invert_yaxis()
plt.show()

# %%
# The Gaussian estimator sees only the line, and splines also see the curve. Nearest
# neighbours see all three, but they are much slower and need more rows. So take the
# first that sees your links. :doc:`/estimators` says more.
