"""Choose theta by cross-validation, then check the network against the truth."""

from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from ocse_sklearn import NetworkCV, OCSENetwork, datasets, metrics

X, A = datasets.make_gaussian_network(30, 600, degree=3, random_state=0)

pipeline = Pipeline(
    [("scale", StandardScaler()), ("network", OCSENetwork(test="analytic"))]
)
network = NetworkCV(pipeline, {"network__theta": [0.9, 0.99, 0.999, 0.9999]}).fit(X)

print(f"Chosen: {network.best_params_}")
print(network.summary(max_links=10))
print(f"F1 against the truth: {metrics.link_f1(A, network.adjacency_):.3f}")
