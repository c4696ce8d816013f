from itertools import combinations, permutations

import numpy as np
import pytest
from helpers import ar1, binomial_bound, noise, quietly, residuals, with_gaps

from ocse_sklearn import (
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    SplineCMI,
    StructuralNetwork,
    diagnose,
)
from ocse_sklearn._fit import shape_influences, shapes, standardized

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


def test_a_shape_is_hyvarinens_negentropy():
    u = np.random.default_rng(0).exponential(size=100_000)
    u = (u - u.mean()) / u.std()
    tails, skew = np.log(np.cosh(u)).mean() - 0.37457, np.mean(u * np.exp(-u * u / 2))
    negentropy = 79.047 * tails**2 + 7.4129 * skew**2
    assert shapes(u) == pytest.approx(2 * len(u) * negentropy, 0.005)
    assert not shapes(standardized(residuals(noise(1000, 50)).T)).any()


@pytest.mark.parametrize("kind", NOISES)
def test_the_influences_give_the_variance_of_a_shape(kind):
    draws = standardized(
        residuals(NOISES[kind](np.random.default_rng(0), (3000, 400))).T
    )
    error = np.sqrt(np.square(shape_influences(draws)).sum(axis=1).mean())
    assert shapes(draws).std() == pytest.approx(error, 3.1 / np.sqrt(2 * 400) + 0.02)


def mixed(weights, shocks):
    return shocks @ np.linalg.inv(np.eye(len(weights)) - weights).T


@quietly
@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("seed", range(3))
def test_the_shape_orders_fully_linked_nodes(kind, seed):
    rng = np.random.default_rng(seed)
    X = mixed(np.tril(rng.uniform(0.5, 1.5, (4, 4)), -1), NOISES[kind](rng, (3000, 4)))
    assert arrows(fit(X)) == set(combinations(["x0", "x1", "x2", "x3"], 2))


def compelled(links, n_nodes):
    """The arrows that all graphs with the same skeleton and colliders share."""

    def colliders(graph):
        return {
            (min(a, b), max(a, b), child)
            for (a, child), (b, other) in combinations(graph, 2)
            if child == other and not {(a, b), (b, a)} & links
        }

    graphs = (
        {(a, b) if place[a] < place[b] else (b, a) for a, b in links}
        for place in permutations(range(n_nodes))
    )
    return links.intersection(*(g for g in graphs if colliders(g) == colliders(links)))


@quietly
@pytest.mark.parametrize(
    "links",
    [
        {(0, 1), (1, 2), (2, 3), (3, 4), (4, 5)},
        {(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (3, 4), (4, 5)},
        {(0, 2), (1, 2), (2, 3), (3, 4), (3, 5), (4, 5)},
        {(0, 1), (1, 3), (2, 3), (1, 4), (3, 4), (0, 5)},
        {*combinations(range(3), 2), (2, 3), (2, 4), (3, 4), (4, 5)},
    ],
)
def test_gaussian_noise_gives_the_markov_equivalence_class(links):
    weights = np.zeros((6, 6))
    weights[*np.transpose(list(links))[::-1]] = np.random.default_rng(0).uniform(
        0.4, 0.9, len(links)
    )
    network = fit(mixed(weights, noise(20_000, 6)))
    assert len(network.links_) == len(links)
    assert arrows(network) == {(f"x{a}", f"x{b}") for a, b in compelled(links, 6)}


def curved(seed, curve=lambda x: 2 * np.tanh(2 * x)):
    X = noise(1000, 2, seed)
    X[:, 1] += curve(X[:, 0])
    return X


def spiky(seed):
    x, e, spikes = noise(2000, 3, seed).T
    is_spike = np.random.default_rng(seed + 1000).random(2000) < 0.01
    return np.c_[x, x + 0.3 * e + 10 * spikes * is_spike]


def with_glitch(seed):
    X = chain(noise(1000, 2, seed))
    X[500, seed % 2] += (8, 15, 30)[seed % 3]
    return X


def weak_instrument(seed):
    return chain(np.c_[ar1(1000, 1, 0.15, seed), noise(1000, 1, seed + 1000)])


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(
    ("make", "cmi"),
    [
        (curved, None),
        (lambda seed: curved(seed, lambda x: x + 0.2 * x**3), None),
        (spiky, SplineCMI()),
        (with_glitch, None),
        (weak_instrument, None),
        (weak_instrument, GaussianCMI(weighted=True)),
    ],
)
def test_an_arrow_seldom_points_backwards(make, cmi):
    fits = (fit(make(seed), cmi=cmi, diagnose=False) for seed in range(400))
    assert np.mean([("x1", "x0") in arrows(own) for own in fits]) < binomial_bound(
        0.02, 400
    )


@pytest.mark.filterwarnings("error")
def test_a_curve_at_lag_0_is_named_and_splines_orient_it():
    with pytest.warns(NetworkWarning, match=r"lag 0 are curves.*SplineCMI"):
        network = fit(X := curved(0))
    assert not arrows(network)
    assert [finding.cause for finding in diagnose(network, X)] == ["nonlinear"]
    assert arrows(fit(X, cmi=SplineCMI())) == {("x0", "x1")}


@pytest.mark.filterwarnings("error")
def test_shared_events_warn_until_they_are_a_covariate():
    rng = np.random.default_rng(0)
    events = rng.exponential(size=(2000, 1)) * (rng.random((2000, 1)) < 0.05)
    X = chain(rng.uniform(-2, 2, (2000, 3)) + [4, 2, 3] * events)
    with pytest.warns(
        NetworkWarning, match="large errors in the same rows.*covariates"
    ):
        fit(X)
    assert arrows(fit(np.c_[X, events], covariates=[3])) == {("x0", "x1"), ("x1", "x2")}


@quietly
def test_an_estimator_without_a_likelihood_gets_its_order_from_splines():
    network = StructuralNetwork(KNeighborsCMI(), random_state=0)
    assert arrows(network.fit(curved(0, np.square)[:300])) == {("x0", "x1")}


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
    assert 0 < evidence[1] < evidence[0] / 2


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
    assert (
        len(plain) >= 10
        and len({pair[::-1] for pair in plain} & other) <= len(plain) / 8
    )
