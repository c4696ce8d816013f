"""Choose theta by cross-validation, then check the network against the truth."""

from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from ocse_sklearn import OCSENetwork, datasets, metrics

X, A = datasets.make_gaussian_network(30, 600, degree=3, random_state=0)

pipeline = Pipeline(
    [("scale", StandardScaler()), ("network", OCSENetwork(test="analytic"))]
)
grid = {"network__theta": [0.9, 0.99, 0.999, 0.9999]}
search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(3)).fit(X)
network = search.best_estimator_["network"]

print(f"Chosen theta: {network.theta}")
print(network.summary(max_links=10))
print(
    f"False negative ratio: {metrics.false_negative_ratio(A, network.adjacency_):.4f}"
)
print(
    f"False positive ratio: {metrics.false_positive_ratio(A, network.adjacency_):.4f}"
)
