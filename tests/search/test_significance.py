import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import Looping, binomial_bound, each_network, noise, quietly
from scipy import stats
from scipy.signal import lfilter

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    TransferEntropyNetwork,
    datasets,
    metrics,
)
from ocse_sklearn._search.surrogates import Count, Surrogates
from ocse_sklearn.cmi._cells import neighbor_cells


def ar1(n_samples, n_columns, phi, seed=0):
    return lfilter([1], [1, -phi], noise(n_samples + 100, n_columns, seed), axis=0)[
        100:
    ]


def orders(kind, count, n_samples, cells=None):
    batches = Surrogates(kind, count, 0).batches(n_samples, (8, 32), cells)
    return np.concatenate([batch.orders for batch in batches])


def test_surrogates_are_permutations_of_the_right_kind():
    rows, cells = np.arange(50), np.arange(50) % 7
    for drawn in (orders("permutation", 200, 50), orders("local", 200, 50, cells)):
        assert len(np.unique(drawn, axis=0)) == 200
        assert (np.sort(drawn, axis=1) == rows).all()
    assert (cells[orders("local", 200, 50, cells)] == cells).all()
    shifts = orders("shift", 200, 50)
    assert sorted(shifts[:, 0]) == list(range(1, 50))
    assert ((shifts - shifts[:, :1]) % 50 == rows).all()


def test_cells_hold_identical_rows_or_a_few_close_ones():
    z = np.concatenate([np.zeros(40), 5 + np.random.default_rng(0).random(300)])[
        :, None
    ]
    cells = neighbor_cells(z)
    assert set(np.flatnonzero(cells == cells[0])) == set(range(40))
    sizes = np.bincount(cells)
    assert sizes[cells[40:]].max() == 3
    assert np.mean(sizes[cells] > 1) == pytest.approx(0.7, abs=0.05)
    assert max(np.ptp(z[cells == cell]) for cell in set(cells)) < 0.05
    np.testing.assert_array_equal(neighbor_cells(1e6 * z - 3), cells)


def test_early_stopping_is_valid_and_blind_to_batching():
    draws = np.random.default_rng(0).random((201, 4000))
    results = []
    for size in (200, 7):
        count, active = Count(draws[0], np.full(4000, 10)), np.arange(4000)
        for start in range(1, 201, size):
            active = count.add(active, draws[start : start + size, active].T)
        results.append(count.result()[0])
    np.testing.assert_array_equal(*results)
    full = (draws >= draws[0]).mean(axis=0)
    np.testing.assert_allclose(results[0][full <= 10 / 201], full[full <= 10 / 201])
    assert (results[0][full > 10 / 201] > 10 / 201).all()
    for level in (0.01, 0.05, 0.2, 0.5):
        assert np.mean(results[0] <= level) <= binomial_bound(level, 4000)


@pytest.mark.slow
def test_pvalues_claim_only_the_surrogates_that_ran():
    class Counting(Looping):
        calls = 0

        def estimate(self, x, y, z=None):
            Counting.calls += 1
            return super().estimate(x, y, z)

    X = noise(200, 2)
    X[1:, 1] += X[:-1, 0]
    for target, expected in ((1, 999), (0, None)):
        Counting.calls = 0
        network = TransferEntropyNetwork(
            Counting(GaussianCMI()),
            n_permutations=999,
            targets=[target],
            random_state=0,
        )
        p = network.fit(X).pvalues_[0, target, 1 - target]
        if expected:
            assert (p, Counting.calls) == (1 / 1000, 1 + 999)
        else:
            assert 11 / p - 1 <= Counting.calls < 999


def test_near_ties_count_as_ties():
    count = Count(np.array([0.3, -0.3, np.inf, 0.0]), np.full(4, 10))
    count.add(np.arange(4), np.array([[0.3 - 1e-15, -0.3 - 1e-15, np.inf, -1e-16]]).T)
    assert count.result()[0].tolist() == [1, 1, 1, 1]


def test_a_pvalue_exactly_at_the_level_passes():
    X, _ = datasets.make_chain(2, 200, random_state=0)
    network = OCSENetwork(theta=0.9, n_permutations=9, random_state=0).fit(X)
    assert network.adjacency_[1, 0]
    assert network.pvalues_[0, 1, 0] == network.level_ == 0.1


@each_network
def test_too_few_surrogates_warn_once_and_must_all_be_beaten(Network):
    X, _ = datasets.make_chain(3, 200, random_state=0)
    with pytest.warns(NetworkWarning, match="n_permutations=999 or more") as caught:
        network = Network(theta=0.999, n_permutations=50, random_state=0).fit(X)
    assert len(caught) == 1
    assert network.adjacency_[1, 0]
    assert (network.links_["pvalue"] == 1 / 51).all()


def test_a_short_series_has_only_so_many_shifts():
    X, _ = datasets.make_chain(2, 61, weight=2, random_state=0)
    with pytest.warns(
        NetworkWarning, match="59 surrogates .* more than the rows allow"
    ):
        assert (
            OCSENetwork(test="shift", random_state=0).fit(X).pvalues_[0, 1, 0] == 1 / 60
        )


def null_rate(cmi, test, transform, n_draws, trials=None):
    """x(t) and y(t + 1) both follow an autocorrelated z(t)."""
    network = OCSENetwork(
        cmi,
        test=test,
        theta=0.95,
        n_permutations=19,
        targets=[1],
        required=[(2, 1)],
        forbidden=[(1, 1)],
    )
    links = 0
    for seed in range(n_draws):
        z, (x, y) = ar1(200, 1, 0.8, seed)[:, 0], noise(200, 2, seed + n_draws).T
        X = transform(np.column_stack([z + x, np.roll(z, 1) + y, z]))
        links += (
            network.set_params(random_state=seed).fit(X, trials=trials).adjacency_[1, 0]
        )
    return links / n_draws


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(
    ("cmi", "test", "transform"),
    [
        (GaussianCMI(), "auto", np.asarray),
        (GaussianCMI(), "analytic", np.asarray),
        (KNeighborsCMI(), "auto", np.asarray),
        (DiscreteCMI(), "auto", np.round),
    ],
)
def test_level_holds_under_a_common_driver(cmi, test, transform):
    assert null_rate(cmi, test, transform, 150) <= binomial_bound(0.05, 150)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("test", ["permutation", "local", "shift"])
def test_thousands_of_short_trials_keep_level_and_power(test):
    rng = np.random.default_rng(0)
    trials = np.repeat(np.arange(1000), rng.integers(1, 4, size=1000))
    X = noise(len(trials), 20)
    X[1:, 1] += 0.3 * X[:-1, 0] * (trials[1:] == trials[:-1])
    X[1:, 3] += 2.0 * X[:-1, 2] * (trials[1:] != trials[:-1])  # Across trials only.
    network = TransferEntropyNetwork(
        test=test, theta=0.95, n_permutations=39, random_state=0
    )
    network.fit(X, trials=trials)
    assert network.adjacency_[1, 0]
    assert network.causation_entropy_[0, 3, 2] < stats.chi2.isf(1e-3, 1) / 2000
    assert (network.adjacency_.sum() - 1) / 379 <= binomial_bound(0.05, 379)


@pytest.mark.slow
@quietly
def test_shifts_keep_the_level_where_autocorrelation_fools_a_shuffle():
    rates = {}
    for test in ("permutation", "shift"):
        network = OCSENetwork(
            test=test, theta=0.95, targets=[1], forbidden=[(1, 1)], random_state=0
        )
        rates[test] = np.mean(
            [network.fit(ar1(300, 2, 0.9, s)).adjacency_[1, 0] for s in range(80)]
        )
    assert rates["shift"] <= binomial_bound(0.05, 80) < rates["permutation"]


@pytest.mark.slow
@each_network
@pytest.mark.parametrize("test", ["analytic", "permutation"])
def test_max_bounds_the_chance_of_any_false_parent(Network, test):
    network = Network(correction="max", theta=0.95, test=test, n_permutations=59)
    # Granger's tests hold their level only with many more rows than regressors.
    n_samples, fooled = 1000 if Network is ConditionalGrangerNetwork else 200, []
    for seed in range(6):
        found = (
            network.set_params(random_state=seed)
            .fit(ar1(n_samples, 50, 0.6, seed))
            .adjacency_
        )
        fooled += list((found & ~np.eye(50, dtype=bool)).any(axis=1))
        assert Network is TransferEntropyNetwork or found.diagonal().all()
    assert np.mean(fooled) <= binomial_bound(0.05, 300)


@pytest.mark.slow
@quietly
@each_network
@pytest.mark.parametrize("cmi", [KNeighborsCMI(), DiscreteCMI(3)])
@pytest.mark.parametrize("correction", ["max", "fdr"])
def test_corrections_work_with_every_estimator(Network, cmi, correction):
    X, A = datasets.make_chain(3, 400, weight=1.5, random_state=0)
    network = Network(cmi, correction=correction, theta=0.9, random_state=0).fit(X)
    assert network.adjacency_[A != 0].all()
    assert (network.links_["pvalue"] <= network.level_).all()


@pytest.mark.parametrize("Network", [TransferEntropyNetwork, ConditionalGrangerNetwork])
def test_fdr_is_benjamini_hochberg_over_all_candidates(Network):
    X, _ = datasets.make_gaussian_network(20, 120, random_state=0)
    pvalues = Network(test="analytic").fit(X).pvalues_[0]
    tested = ~np.isnan(pvalues)
    network = Network(test="analytic", theta=0.9, correction="fdr").fit(X)
    expected = stats.false_discovery_control(pvalues[tested]) <= 0.1
    np.testing.assert_array_equal(network.adjacency_[tested], expected)


@pytest.mark.slow
@pytest.mark.parametrize("prune", [True, False])
def test_fdr_of_the_search(prune):
    X, A = datasets.make_gaussian_network(200, 200, degree=10, random_state=0)
    network = OCSENetwork(
        test="analytic", theta=0.95, correction="fdr", prune=prune
    ).fit(X)
    found = network.adjacency_
    assert (network.links_["pvalue"] <= network.level_).all()
    if prune:
        assert np.mean(A[found] == 0) <= binomial_bound(0.05, found.sum())
        assert metrics.link_f1(A, found) > 0.9
    assert not network.fit(noise(200, 200)).adjacency_.any()


@each_network
def test_fdr_beyond_the_surrogates_is_never_silent(Network):
    X = noise(300, 20)
    X[1:, 1] += X[:-1, 0]
    with pytest.warns(
        NetworkWarning, match=r"false discovery rate is not held.*analytic"
    ):
        network = Network(correction="fdr", theta=0.95, random_state=0).fit(X)
    assert network.adjacency_[1, 0]


@each_network
@pytest.mark.parametrize("correction", [None, "max", "fdr"])
def test_min_cmi_drops_significant_but_small_effects(Network, correction):
    X = noise(20_000, 3)
    X[1:, 2] += 0.1 * X[:-1, 0] + X[:-1, 1]
    network = Network(test="analytic", theta=0.9999, correction=correction)
    assert network.fit(X).links_["source"].tolist() == ["x0", "x1"]
    assert network.set_params(min_cmi=0.02).fit(X).links_["source"].tolist() == ["x1"]


def test_min_cmi_does_not_hand_a_hidden_driver_to_one_proxy():
    X = noise(20_001, 9)
    X = X[1:, :8] + X[1:, 8:]  # Eight noisy views of a hidden series ...
    X = np.c_[
        X, noise(20_001, 9)[:-1, 8] + noise(20_000, 1, seed=1)[:, 0]
    ]  # ... and its effect.
    network = OCSENetwork(test="analytic", theta=0.9999, min_cmi=0.02, targets=[8]).fit(
        X
    )
    assert not network.adjacency_.any()
    assert network.explain(8).count("too small") == 8


def test_min_cmi_on_simulated_returns(public_data):
    folder = public_data / "finance_20_1_3"
    truth = set(
        pd.read_csv(folder / "truth.csv")[["source", "target"]].itertuples(
            index=False, name=None
        )
    )
    network = OCSENetwork(test="analytic", theta=0.999, max_lag=3, min_cmi=0.02)
    links = network.fit(pd.read_csv(folder / "data.csv")).links_
    found = {(s, t) for s, t in links[["source", "target"]].tolist() if s != t}
    assert 2 * len(found & truth) / (len(found) + len(truth)) >= 0.8


@pytest.mark.slow
@quietly
def test_level_holds_where_the_driver_acts_steeply_in_its_tails():
    network = OCSENetwork(
        KNeighborsCMI(),
        theta=0.95,
        n_permutations=19,
        targets=[1],
        required=[(1, 1), (2, 1)],
    )
    links = []
    for seed in range(60):
        z, (x, y) = ar1(400, 1, 0.8, seed)[:, 0], noise(400, 2, seed + 100).T
        X = np.column_stack([z**2 + x, np.roll(z**2, 1) + y, z])
        links.append(network.set_params(random_state=seed).fit(X).adjacency_[1, 0])
    assert np.mean(links) <= binomial_bound(0.05, 60)


@quietly
@pytest.mark.parametrize("test", ["analytic", "permutation"])
def test_a_targets_tests_do_not_depend_on_what_was_asked_before(test):
    X = lfilter([1], [1, -1.6, 0.8], noise(300, 6), axis=0)
    network = OCSENetwork(test=test, robust=True, random_state=0)
    together = network.fit(X).pvalues_[0]
    alone = [network.set_params(targets=[t]).fit(X).pvalues_[0, t] for t in range(6)]
    np.testing.assert_allclose(alone, together, rtol=1e-6)


def test_under_a_correction_a_parent_pays_for_the_choice_of_the_others():
    X = noise(101, 20)
    X[1:, 0] += X[:-1, 1:4].sum(axis=1)
    network = OCSENetwork(test="analytic", correction="fdr", targets=[0]).fit(X)
    assert network.links_["source"].tolist() == ["x1", "x2", "x3"]
    textbook = sm.OLS(X[1:, 0], sm.add_constant(X[:-1, 1:4])).fit().pvalues[1:]
    share = 1 - np.log(math.comb(20, 2)) / 2 / 100
    np.testing.assert_allclose(network.links_["pvalue"], textbook**share, rtol=1e-6)


@pytest.mark.parametrize("correction", ["max", "fdr"])
def test_a_hub_keeps_its_many_parents_under_a_correction(correction):
    X = noise(200, 100)
    X[1:, 0] += X[:-1, 1:31].sum(axis=1) / 2
    network = OCSENetwork(
        test="analytic", theta=0.95, correction=correction, targets=[0]
    )
    assert network.fit(X).adjacency_[0, 1:31].mean() > 0.9
