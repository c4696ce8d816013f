"""Grid-search each of the three networks, and choose one by cross-validation."""

from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    OCSENetwork,
    TransferEntropyNetwork,
    datasets,
    metrics,
)

X, truth = datasets.make_gaussian_network(20, 600, degree=3, random_state=0)

# A test needs at least 1 / (1 - theta) permutations, so the grid has two parts.
grid = [
    {"network__theta": [0.95, 0.99], "network__n_permutations": [100, 1000]},
    {"network__theta": [0.999], "network__n_permutations": [1000, 3000]},
]

print(f"{'network':25}  theta  permutations  held-out score  F1 with the truth")
searches = []
for Network in (OCSENetwork, TransferEntropyNetwork, ConditionalGrangerNetwork):
    pipeline = Pipeline(
        [("scale", StandardScaler()), ("network", Network(random_state=0))]
    )
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(3)).fit(X)
    searches.append(search)
    network = search.best_estimator_["network"]
    print(
        f"{Network.__name__:25}  {network.theta:5}  {network.n_permutations:12}  "
        f"{search.best_score_:14.3f}  {metrics.link_f1(truth, network):17.2f}"
    )

best = max(searches, key=lambda search: search.best_score_).best_estimator_["network"]
print(f"\nCross-validation chooses {type(best).__name__}.")
print(best.summary(max_links=10))
