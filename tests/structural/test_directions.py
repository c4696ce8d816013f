import numpy as np
import pytest
from helpers import ar1, binomial_bound, noise, quietly, residuals, with_gaps

from ocse_sklearn import StructuralNetwork
from ocse_sklearn.structural._non_gaussian import likelihood_ratios

NOISES = {
    "skewed": lambda rng, shape: rng.exponential(size=shape),
    "heavy": lambda rng, shape: rng.laplace(size=shape),
    "flat": lambda rng, shape: rng.uniform(size=shape),
}


def fit(X, **settings):
    return StructuralNetwork(
        test="analytic", theta=0.9999, robust=True, **settings
    ).fit(X)


def chain(shocks):
    """x0 -> x1 -> x2 and so on, inside one step and with no memory."""
    X = shocks.copy()
    for node in range(1, X.shape[1]):
        X[:, node] += 0.8 * X[:, node - 1]
    return X


def arrows(network):
    links = network.links_[network.links_["oriented"] & (network.links_["lag"] == 0)]
    return set(links[["source", "target"]].tolist())


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("seed", range(3))
def test_noise_that_is_not_gaussian_orients_a_chain(kind, seed):
    rng = np.random.default_rng(seed)
    X, order = chain(NOISES[kind](rng, (3000, 4))), rng.permutation(4)
    network = fit(X[:, order] * -(10.0**order), nodes=[f"x{k}" for k in order])
    assert arrows(network) == {("x0", "x1"), ("x1", "x2"), ("x2", "x3")}


def test_it_does_so_with_gaps_and_covariates():
    X = chain(np.random.default_rng(0).exponential(size=(2000, 3)))
    driver = noise(2000, 1)
    X = np.hstack([with_gaps(X + 3 * driver, 0.05), driver])
    network = fit(X, nan_policy="omit", covariates=[3])
    assert arrows(network) == {("x0", "x1"), ("x1", "x2")}


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("volatility", [0.0, 0.15])
def test_gaussian_noise_orients_nothing_even_if_its_size_changes(volatility):
    n_arrows, n_draws = 0, 40
    for seed in range(n_draws):
        sizes = np.exp(volatility * ar1(1000, 1, 0.95, seed + 100))
        n_arrows += len(arrows(fit(chain(sizes * noise(1000, 2, seed)))))
    assert n_arrows / n_draws < binomial_bound(0.02, n_draws)


@quietly
@pytest.mark.parametrize("n_samples", [1000, 5000])
@pytest.mark.parametrize(
    "child",
    [
        lambda rng, parent: rng.poisson(0.1 + 0.4 * parent),
        lambda rng, parent: rng.binomial(1, 0.03 + 0.35 * (parent > parent.mean())),
        lambda rng, parent: (0.5 + parent) * rng.gamma(2, 0.5, len(parent)),
    ],
    ids=["counts", "events", "scaled"],
)
def test_noise_that_depends_on_its_cause_turns_no_arrow(child, n_samples):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        columns = [child(rng, np.full(n_samples, 4.0) + rng.random(n_samples))]
        for _ in range(2):
            columns.append(child(rng, columns[-1]))
        assert not arrows(fit(np.column_stack(columns))) & {("x1", "x0"), ("x2", "x1")}


def test_the_ratio_is_that_of_the_negentropies_and_changes_sign():
    X = chain(np.random.default_rng(0).laplace(size=(20_000, 2)))
    x, y = (X - X.mean(axis=0)).T

    def negentropy(u):
        u = u / u.std()
        tails, skew = (
            np.log(np.cosh(u)).mean() - 0.37457,
            np.mean(u * np.exp(-u * u / 2)),
        )
        return 79.047 * tails**2 + 7.4129 * skew**2

    def explained(cause, effect):
        slope = np.polyfit(cause, effect, 1)[0]
        return negentropy(cause) + negentropy(effect - slope * cause)

    forward, backward = likelihood_ratios(np.array([x, y]), np.array([y, x]))
    assert forward == pytest.approx(-backward)
    whole = 2 * len(x) * (explained(x, y) - explained(y, x))
    assert whole / 4 < forward <= whole * (1 + 1e-9)


def test_each_link_at_lag_0_reports_its_evidence():
    X = noise(800, 7)
    X[1:, 1] += 0.8 * X[:-1, 0]
    X[:, [2, 4, 6]] += 0.8 * X[:, [1, 3, 5]]
    network = fit(X, forbidden=[(6, 5)])
    evidence = network.direction_evidence_
    np.testing.assert_array_equal(evidence, -evidence.T)
    assert np.count_nonzero(~np.isnan(evidence)) == 6
    assert evidence[4, 3] == 0 and evidence[6, 5] == np.inf
    # The instrument's χ² on the effect, which the cause screens off.
    instrument, cause, effect = X[:-1, 0], X[1:, 1], X[1:, 2]
    alone, screened = (
        799
        * np.log(residuals(effect, z).var() / residuals(effect, z, instrument).var())
        for z in (None, cause)
    )
    assert evidence[2, 1] == pytest.approx(alone - screened, rel=0.01)
    rows = {
        tuple(line.split()[:3]): line.split() for line in network.summary().split("\n")
    }
    assert rows["x1", "->", "x2"][-1] == f"{evidence[2, 1]:.0f}"
    assert len(rows["x0", "->", "x1"]) == len(rows["x1", "->", "x2"]) - 1


@quietly
def test_the_evidence_allows_for_the_residuals_under_any_test():
    X = noise(2000, 3)
    X[1:, 1] += 0.8 * X[:-1, 0]
    X[:, 2] += 0.8 * X[:, 1]
    evidence = []
    for volatility in (0.0, 0.15):
        sizes = np.exp(volatility * ar1(2000, 1, 0.98, seed=1))
        network = StructuralNetwork(test="analytic", theta=1 - 1e-12, robust=False)
        evidence.append(network.fit(X * sizes).direction_evidence_[2, 1])
    assert 5 < evidence[1] < evidence[0] / 2


@pytest.mark.slow
@quietly
def test_a_season_seldom_turns_a_known_direction_on_the_danube(public_data):
    path = public_data / "danube_1960_1984" / "data.csv"
    X = np.loadtxt(path, delimiter=",", skiprows=1)[:3000, :12]
    angles = 2 * np.pi * np.arange(len(X)) / 365.25
    seasonal = np.column_stack([X, np.sin(angles), np.cos(angles)])
    plain, other = (
        arrows(fit(X, max_lag=2)),
        arrows(fit(seasonal, max_lag=2, covariates=[12, 13])),
    )
    assert len(plain) >= 10 and len({pair[::-1] for pair in plain} & other) <= 1
