"""
How far back does the sun remember?
===================================

A network can be a single series, whose links lead from its own past. Here it picks the
earlier years that tell about this year's sunspots, and forecasts a cycle that it has
not seen. The yearly counts from 1700 to 2008 come with statsmodels, which has them from
the National Geophysical Data Center.
"""

# %%
# The counts vary most near their peaks, and a square root evens that out. We offer the
# network fifteen lags, and keep the last twelve years from it.

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import sunspots

from ocse_sklearn import OCSENetwork, inspection

counts = sunspots.load_pandas().data.astype({"YEAR": int}).set_index("YEAR")
X = np.sqrt(counts)
past, future = X.iloc[:-12], X.iloc[-12:]

network = OCSENetwork(max_lag=15, test="analytic", theta=0.999, robust=True).fit(past)
ahead = inspection.forecast(network, past, 12)

# %%
# `causation_entropy_` has a value for every lag, and `links_` has the lags that were
# kept.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.bar(network.lags_, network.causation_entropy_[:, 0, 0], color="silver")
left.bar(network.links_["lag"], network.links_["cmi"], label="kept")
left.set(xlabel="lag in years", ylabel="nats", xticks=network.lags_)
left.legend()

low, mean, high = (t["SUNACTIVITY"] for t in (ahead.low, ahead.mean, ahead.high))
right.fill_between(future.index, low, high, alpha=0.25, label="95% band")
right.plot(future.index, mean, label="forecast")
right.plot(X.iloc[-40:], "k.-", linewidth=0.5, label="observed")
right.set(xlabel="year", ylabel="square root of the count", ylim=(-1, 18))
right.legend(ncols=3, loc="upper center", fontsize="small")
plt.show()

# %%
# The network keeps three lags: the last two years, and the year nine years back. They
# foresee the peak well, but not how long the quiet years after it last.
