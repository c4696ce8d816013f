"""The robust factors against textbook values. Their rates are in test_calibration."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import (
    LeastSquaresCMI,
    ar1,
    assert_same_network,
    between_nodes,
    binomial_bound,
    bound,
    each_network,
    false_share,
    given,
    narrow_band,
    noise,
    quietly,
    volatile,
    with_gaps,
)
from scipy import signal
from statsmodels.emplike.descriptive import DescStat

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    TransferEntropyNetwork,
    datasets,
    metrics,
)
from ocse_sklearn._search.robust import (
    empirical_likelihood_ratio,
    inflation,
    persistence,
)
from ocse_sklearn.cmi import CMITags


def oscillators(*shape, seed=0):
    return signal.lfilter([1], [1, -1.6, 0.8], noise(*shape, seed), axis=0)


def factors(x, y, trial_lengths=None, cmi=None):
    """The factors of the first column of x, given the others."""
    evaluator = bound(cmi or GaussianCMI(), x, y, trial_lengths=trial_lengths)
    tests = given(range(1, x.shape[1])).one_each(np.array([0]))
    return inflation(evaluator, persistence(evaluator), tests)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_bartletts_factor_of_two_first_order_processes(missing):
    x, y = with_gaps(ar1(100_000, 1, 0.8), missing), ar1(100_000, 1, 0.5, seed=1)
    exact = 1 + 2 * (1 - missing) * 0.4 / (1 - 0.4)
    assert factors(x, y).bartlett[0] == pytest.approx(exact, rel=0.04)


def test_bartletts_factor_within_short_trials():
    x, y = (ar1(4, 20_000, 0.8, seed).T.reshape(-1, 1) for seed in (0, 1))
    exact = 1 + 2 * sum((1 - lag / 4) * 0.64**lag for lag in (1, 2, 3))
    assert factors(x, y, np.full(20_000, 4)).bartlett[0] == pytest.approx(
        exact, rel=0.04
    )


@pytest.mark.parametrize(
    "cmi", [GaussianCMI(), SplineCMI(), SplineCMI(2, interactions=True)]
)
@pytest.mark.parametrize("n_samples", [150, 1500])
@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize("gappy", [0, 5])
def test_a_batch_of_tests_has_the_factors_of_each(cmi, n_samples, sequential, gappy):
    X = ar1(n_samples, 9, 0.9)
    X[::50, gappy] = np.nan
    blocks = [(0,), (1,), (2, 3), (4,), (5,), (6,), (7,)]
    evaluator, sources = bound(cmi, X[:, :8], X[:, 8:], blocks), np.arange(1, 7)[None]
    tests = (
        given([0]).sequential(sources)
        if sequential
        else given(range(7)).listed(sources)
    )
    slowness = persistence(evaluator)
    together = inflation(evaluator, slowness, tests).total
    alone = [inflation(evaluator, slowness, tests[[n]]).total[0] for n in range(6)]
    assert together.max() > 1
    np.testing.assert_allclose(together, alone, rtol=1e-6)


def slope_variance_ratio(x, y, **options):
    """statsmodels' robust variance of the first slope, over the textbook one."""
    plain = sm.OLS(y, sm.add_constant(x)).fit()
    robust = plain.get_robustcov_results(**options)
    return (robust.bse[1] / plain.bse[1]) ** 2 * len(y) / plain.df_resid


def test_whites_factor_is_the_hc0_variance():
    X = volatile(100_000, 4)
    x, y = X[:, :3] + X[:, 1:2], X[:, 3] + 0.2 * X[:, 1:3].sum(axis=1)
    hc0 = slope_variance_ratio(x, y, cov_type="HC0")
    # Empirical likelihood agrees with it to first order.
    assert factors(x, y[:, None]).white == pytest.approx(hc0, rel=0.05)


@pytest.mark.parametrize("mean", [0.0, 0.1, 0.6])
def test_the_empirical_likelihood_ratio_is_that_of_statsmodels(mean):
    terms = np.random.default_rng(0).exponential(size=300) - 1 + mean
    adjusted = np.append(terms, -np.log(300) / 2 * terms.mean())
    ours = empirical_likelihood_ratio(terms[None], np.array([300]))
    second, third, fourth = (np.mean(adjusted**power) for power in (2, 3, 4))
    bartlett = 1 + (fourth / second**2 / 2 - third**2 / second**3 / 3) / 301
    expected = DescStat(adjusted).test_mean(0)[0] / bartlett
    assert ours == pytest.approx(expected, rel=1e-6)


def test_one_coincidence_of_two_lone_events_is_no_proof():
    X = np.zeros((1000, 2))
    X[500, 0] = X[501, 1] = 1
    network = TransferEntropyNetwork(test="analytic", robust=True, diagnose=False)
    # Under independence it happens once in 999 times.
    assert 1e-4 < network.fit(X).pvalues_[0, 1, 0] < 1e-2


def test_bartletts_factor_is_not_raised_by_a_self_link():
    pasts = [ar1(201, 1, 0.6, seed) for seed in range(200)]
    found = [factors(X[:-1], X[1:]).bartlett[0] for X in pasts]
    # Its null error is 0.11. Summed over a quarter of the rows, the mean would be 1.4.
    assert np.mean(found) < 1.11


@pytest.mark.parametrize(("phi_x", "phi_y"), [(0.8, 0.5), (0.6, 0.9), (-0.5, -0.5)])
def test_bartletts_factor_is_the_hac_variance(phi_x, phi_y):
    n_samples, n_lags = 100_000, 30
    x = ar1(n_samples, 3, phi_x) @ np.tril(np.ones((3, 3)))
    y = x @ [0.1, 0.2, 0.0] + ar1(n_samples, 1, phi_y, seed=1)[:, 0]
    hac = slope_variance_ratio(x, y, cov_type="HAC", maxlags=n_lags, kernel="uniform")
    # Three standard errors of an estimate of a spectrum under that window.
    tolerance = 3 * np.sqrt(2 * (2 * n_lags + 1) / n_samples)
    assert factors(x, y[:, None]).bartlett == pytest.approx(hac, rel=tolerance)


def passing_on(Base, method):
    def override(self, *arguments):
        return getattr(Base, method)(self, *arguments)

    return type("Heir", (Base,), {method: override})


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("method", ["min_samples", "pvalue", "fit_model", "cells"])
@pytest.mark.parametrize(
    ("Base", "settings"),
    [
        (GaussianCMI, {}),
        (GaussianCMI, {"rank": True}),
        (SplineCMI, {}),
        (DiscreteCMI, {"n_bins": 3}),
    ],
)
def test_a_subclass_that_inherits_its_estimates_is_as_robust(Base, settings, method):
    X = volatile(800, 4) + 0.1 * oscillators(800, 4, seed=1)
    parent, heir = (
        OCSENetwork(cls(**settings), test="analytic", robust=True, theta=0.9).fit(X)
        for cls in (Base, passing_on(Base, method))
    )
    assert_same_network(heir, parent, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["min_samples", "estimate", "estimate_many"])
def test_a_subclass_of_a_linear_estimator_keeps_whites_factor(method):
    def n_false(cmi):
        fits = (
            OCSENetwork(cmi, random_state=0).fit(volatile(2000, 6, s)) for s in range(3)
        )
        return sum(len(between_nodes(network)) for network in fits)

    assert n_false(passing_on(GaussianCMI, method)()) <= n_false(GaussianCMI())


def test_an_estimator_of_ones_own_gets_whites_factor_by_its_tag():
    class Tagged(LeastSquaresCMI):
        def __cmi_tags__(self):
            return CMITags(is_linear=True)

    x, y = np.hsplit(volatile(2000, 3), [2])
    assert factors(x, y, cmi=LeastSquaresCMI()).white == 1
    assert factors(x, y, cmi=Tagged()).white == pytest.approx(factors(x, y).white)
    assert factors(x, y).white > 2


@each_network
def test_clean_data_gets_the_papers_links(Network):
    X, _ = datasets.make_chain(5, 500, random_state=0)
    robust, named = (
        Network(test=t, random_state=0).fit(X) for t in ("auto", "permutation")
    )
    np.testing.assert_array_equal(robust.links_, named.links_)
    assert not (robust.pvalues_ < named.pvalues_).any()


def test_it_costs_next_to_nothing_on_the_papers_networks():
    X, A = datasets.make_gaussian_network(100, 200, degree=10, random_state=0)
    robust, plain = (
        metrics.link_f1(A, OCSENetwork(test="analytic", robust=r).fit(X).adjacency_)
        for r in (True, False)
    )
    assert robust >= plain - 0.005


@each_network
def test_a_true_link_between_oscillators_survives(Network):
    shocks = noise(2000, 2)
    driver = signal.lfilter([1], [1, -1.6, 0.8], shocks[:, 0])
    shocks[1:, 1] += 0.5 * driver[:-1]
    X = np.column_stack([driver, signal.lfilter([1], [1, -1.2, 0.7], shocks[:, 1])])
    assert Network(random_state=0).fit(X).adjacency_[1].tolist()[0]


@pytest.mark.slow
def test_rare_events_warn_until_robust_is_set():
    X = np.random.default_rng(1).random((1000, 40)) < 0.005
    X[0] = True  # So that no column is constant.
    network = OCSENetwork(test="analytic", correction="fdr")
    with pytest.warns(
        NetworkWarning, match="textbook test fails.*robust=True"
    ) as caught:
        assert network.fit(X).adjacency_.sum() > 10
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not network.set_params(robust=True).fit(X).adjacency_.any()
        assert network.set_params(robust=False).fit(X).adjacency_.sum() > 10


@each_network
@pytest.mark.parametrize("test", ["analytic", "permutation"])
def test_a_named_test_stays_textbook_and_warns(Network, test):
    X = oscillators(2000, 8)
    with pytest.warns(NetworkWarning, match="robust=True"):
        named = Network(test=test, random_state=0).fit(X)
    assert_same_network(named, Network(test=test, robust=False, random_state=0).fit(X))


@pytest.mark.slow
def test_granger_with_many_slow_conditions():
    network = ConditionalGrangerNetwork(test="analytic", correction="max", theta=0.95)
    with pytest.warns(NetworkWarning, match="robust=True"):
        network.fit(ar1(200, 50, 0.8))
    network.set_params(robust=True)
    found = [network.fit(ar1(200, 50, 0.6, seed)).adjacency_ for seed in range(6)]
    fooled = (found & ~np.eye(50, dtype=bool)).any(axis=2)
    assert fooled.mean() <= binomial_bound(0.05, 300)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("cmi", [KNeighborsCMI(), DiscreteCMI(3)], ids=str)
def test_nonlinear_estimators_on_a_narrow_band(cmi):
    network = TransferEntropyNetwork(cmi, theta=0.95, n_permutations=19, random_state=0)
    X = narrow_band(600, 5)
    assert false_share(network.fit(X).adjacency_) <= binomial_bound(0.05, 20)
    X[1:, 1] = (X[:-1, 0] / X.std()) ** 2 + noise(599, 1, 1)[:, 0]
    assert network.set_params(targets=[1]).fit(X).adjacency_[1, 0]


def test_shared_volatility_misleads_nonlinear_estimators_and_they_say_so():
    X = volatile(2000, 4)
    network = OCSENetwork(DiscreteCMI(3), test="analytic", theta=0.9999)
    with pytest.warns(NetworkWarning, match="calm and turbulent together"):
        assert between_nodes(network.fit(X))
    assert not between_nodes(
        network.fit(X / np.sqrt((X**2).mean(axis=1, keepdims=True)))
    )


def test_wide_noise_without_a_correction_warns():
    with pytest.warns(
        NetworkWarning, match="too many for 39 rows.*correction"
    ) as caught:
        network = OCSENetwork(test="analytic", targets=range(30)).fit(noise(40, 300))
    assert len(caught) == 1
    assert network.adjacency_[:30].mean() > 0.015
