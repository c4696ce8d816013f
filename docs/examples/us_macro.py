"""What leads what in the US economy, 1959 to 2009. Needs statsmodels and pandas."""

import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.datasets import macrodata

from ocse_sklearn import GaussianCMI, OCSENetwork, StabilityNetwork

# Levels trend, and trends link everything: use growth rates and changes instead.
levels = macrodata.load_pandas().data
growth = np.log(levels[["realgdp", "realcons", "realinv", "realgovt", "m1"]]).diff()
X = growth.join(levels[["infl", "unemp", "tbilrate"]].diff()).iloc[2:]

network = OCSENetwork(
    GaussianCMI(), test="analytic", correction="fdr", theta=0.95, robust=True
)
grid = {"max_lag": [1, 2, 4], "cmi__rank": [False, True]}
search = GridSearchCV(network, grid, cv=TimeSeriesSplit(4)).fit(X)
print(search.best_params_)
print(search.best_estimator_.summary())

stable = StabilityNetwork(search.best_estimator_, fraction=0.75, random_state=0).fit(X)
for link in stable.links_[stable.links_["source"] != stable.links_["target"]]:
    print(
        f"{link['source']} -> {link['target']}: in {link['frequency']:.0%} of resamples"
    )
