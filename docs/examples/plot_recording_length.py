"""
How long must I record?
=======================

A weak link needs many rows. Before an experiment, you can simulate links of the size
that you expect, and count how many of them a recording of each length finds.
"""

# %%
# One simulation holds 100 separate pairs, in each of which one node drives the other.
# The share of them that a fit finds is the chance of finding such a link.

import matplotlib.pyplot as plt
import numpy as np

from ocse_sklearn import OCSENetwork

rng = np.random.default_rng(0)


def chance_found(weight, n_rows):
    X = rng.normal(size=(n_rows, 200))
    X[1:, 100:] += weight * X[:-1, :100]
    network = OCSENetwork(test="analytic", theta=0.95, correction="max").fit(X)
    return network.adjacency_[100:, :100].diagonal().mean()


lengths = [100, 200, 400, 800, 1600, 3200]
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for weight in [0.4, 0.2, 0.1]:
    chances = [chance_found(weight, n_rows) for n_rows in lengths]
    ax.semilogx(lengths, chances, "o-", label=weight)
ax.set_xticks(lengths, lengths)
ax.minorticks_off()
ax.set(xlabel="rows", ylabel="chance that a link is found")
ax.legend(title="weight of the link")
plt.show()

# %%
# A link of half the weight needs about four times the rows. These curves are for 200
# nodes and plain noise. Fewer nodes need fewer rows, so put in the numbers of your own
# experiment.
