"""joint_lags="auto" tries each source at single lags and as a block."""

import warnings

import numpy as np
import pytest
from helpers import ar1, between_nodes, each_network, noise, quietly, with_gaps
from scipy import stats
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from statsmodels.api import OLS, add_constant

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    GroupNetwork,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    StabilityNetwork,
    StructuralNetwork,
    diagnose,
    inspection,
)
from ocse_sklearn.cmi._ci_tests import normal_score


def whole(Network=OCSENetwork, **settings):
    defaults = {"test": "analytic", "robust": True, "theta": 0.9999, "max_lag": 4}
    return Network(**defaults | {"joint_lags": "auto"} | settings)


def links(network):
    rows = network.links_[["source", "target", "lag"]].tolist()
    return [row for row in rows if row[0] != row[1]]


def mixed(n_samples=800, seed=0):
    """x0 drives x1 through all of four lags, and x2 through lag 3 alone."""
    X = noise(n_samples, 4, seed)
    X[:, 1] += lfilter([0, 0.3, 0.6, 0.3, 0.3], [1], X[:, 0])
    X[3:, 2] += 0.6 * X[:-3, 0]
    return X


def changes(seed):
    """x1 answers the last change in x0, which is so slow that no one lag shows it."""
    X = np.hstack([ar1(400, 1, 0.92, seed), noise(400, 1, seed + 100)])
    X[2:, 1] += 0.4 * np.diff(X[:-1, 0])
    return X


def spread(seed):
    X = noise(400, 2, seed)
    X[:, 1] += lfilter([0, *[0.12] * 12], [1], X[:, 0])
    return X


def smooth(seed):
    X = gaussian_filter1d(noise(1000, 2, seed), 3, axis=0) + 0.01 * noise(
        1000, 2, seed + 100
    )
    X[1:, 1] += 0.8 * X[:-1, 0]
    return X


@pytest.mark.parametrize("dof", [1, 2, 12, 100])
def test_strong_sources_of_any_width_are_ranked_by_their_pvalues(dof):
    scores = np.array([2.0, 5.0, 30.0])
    chi_square = stats.chi2.isf(stats.norm.sf(scores), dof)
    np.testing.assert_allclose(normal_score(chi_square, dof), scores, atol=0.4)


@quietly
@each_network
@pytest.mark.parametrize(
    ("make", "max_lag"), [(changes, 2), (spread, 12), (smooth, 12)]
)
def test_it_finds_what_shows_only_together(Network, make, max_lag):
    def n_found(joint_lags):
        network = whole(Network, max_lag=max_lag, joint_lags=joint_lags, theta=0.999)
        return sum(network.fit(make(seed)).adjacency_[1, 0] for seed in range(10))

    assert n_found("auto") >= max(n_found(True) - 1, 8)


@pytest.mark.filterwarnings("error")
@each_network
def test_a_block_is_one_link_and_a_lone_delay_keeps_its_lag(Network):
    network = whole(Network, forbidden=[(1, 2), (2, 1)]).fit(mixed())
    assert links(network) == [("x0", "x1", 2), ("x0", "x2", 3)]
    block, lone = network.causation_entropy_[:, [1, 2], 0].T
    assert np.ptp(block) == 0 and lone[2] > 10 * np.delete(lone, 2).max()
    assert network.models_[1].weights.size >= 4


@each_network
def test_a_strong_lag_does_not_hide_a_weaker_one(Network):
    X = noise(2000, 2)
    X[:, 1] += lfilter([0, 1, 0, 0, 0, 0.25], [1], X[:, 0])
    effects = inspection.effects(whole(Network, max_lag=24).fit(X), X)
    assert {1, 5} <= {*effects["lag"][effects["source"] == "x0"]}


def test_the_tests_are_the_f_tests_of_least_squares():
    X = mixed()
    past = np.stack(
        [X[4 - lag : -lag] for lag in range(1, 5)], axis=1
    )  # [t, lag, node]
    network = whole(robust=False).fit(X)
    block = OLS(X[4:, 1], add_constant(past[..., 0])).fit().f_pvalue
    lone = OLS(X[4:, 2], add_constant(past[:, 2, 0])).fit().f_pvalue
    np.testing.assert_allclose(network.links_["pvalue"], [block, lone], rtol=1e-6)
    assert network.level_ == pytest.approx(0.0001 / 5)
    full = add_constant(past.reshape(len(past), -1))
    block = OLS(X[4:, 1], full).fit().f_test(np.eye(17)[1::4]).pvalue
    lone = OLS(X[4:, 2], full).fit().pvalues[9]
    granger = whole(ConditionalGrangerNetwork, robust=False).fit(X)
    np.testing.assert_allclose(granger.links_["pvalue"], [block, lone], rtol=1e-6)


def test_a_block_that_only_hinted_at_a_later_parent_gives_way_to_its_lag():
    X = np.hstack([ar1(2000, 1, 0.3), 0.1 * noise(2000, 1, 1)])
    X[1:, 1] += X[:-1, 0]
    X[:, 1] = lfilter([1], [1, -0.6], X[:, 1])
    network = whole(diagnose=False).fit(X)
    assert network.models_[1].weights.size == 2 and links(network) == [("x0", "x1", 1)]


@pytest.mark.slow
@quietly
def test_a_lone_delay_loses_little():
    def power(joint_lags):
        network = whole(max_lag=12, joint_lags=joint_lags, correction="max", theta=0.95)
        found = []
        for seed in range(150):
            X = noise(300, 3, seed)
            X[7:, 1] += 0.22 * X[:-7, 0]
            found.append(("x0", "x1", 7) in links(network.fit(X)))
        return np.mean(found)

    assert power("auto") > power(False) - 0.05 > power(True)


@quietly
@pytest.mark.parametrize(
    ("network", "X"),
    [
        (whole(test="auto", theta=0.99, random_state=0), mixed()),
        (whole(correction="max", theta=0.99), mixed()),
        (whole(correction="fdr", theta=0.99), mixed()),
        (whole(prune=False, lookahead=0), mixed()),
        (whole(nan_policy="omit"), with_gaps(mixed(), 0.03)),
        (whole(required=[(0, 1)]), mixed()),
        (whole(covariates=[3], min_cmi=0.05), mixed()),
        (whole(nodes={"x0": [0, 3]}), mixed()),
        (whole(lags=[1, 2, 3, 4, 9]), mixed().reshape(8, 100, 4)),
        (whole(cmi=GaussianCMI(rank=True)), np.exp(mixed())),
        (whole(cmi=SplineCMI()), mixed()),
        (whole(cmi=SplineCMI(interactions=True)), mixed()),
        (whole(cmi=DiscreteCMI(2)), mixed(5000)),
        (whole(StructuralNetwork), mixed()),
        (StabilityNetwork(whole(), n_resamples=4, random_state=0), mixed(1600)),
        (GroupNetwork(whole()), mixed(4000).reshape(20, 200, 4)),
    ],
)
def test_it_works_under_every_option(network, X):
    assert between_nodes(network.fit(X)) == {("x0", "x1"), ("x0", "x2")}
    assert {("x0", "x1", 2), ("x0", "x2", 3)} <= {*links(network)}


@pytest.mark.slow
@quietly
def test_it_works_with_neighbours():
    settings = {"test": "auto", "theta": 0.95, "n_permutations": 20, "random_state": 0}
    network = whole(cmi=KNeighborsCMI(), max_lag=3, **settings).fit(mixed()[:, [0, 2]])
    assert ("x0", "x1", 3) in links(network)


@pytest.mark.filterwarnings("error")
def test_the_shuffles_resolve_each_share_of_the_level():
    network = OCSENetwork(max_lag=4, joint_lags="auto", random_state=0).fit(mixed())
    assert network.links_["pvalue"].min() == 1 / 501 <= network.level_


@quietly
def test_a_search_may_take_every_block():
    X = noise(500, 2)
    for t in range(2, len(X)):
        X[t] += (X[t - 1] + X[t - 2]) @ [[0.25, 0.25], [-0.25, 0.25]]
    assert whole(max_lag=2, lookahead=3).fit(X).adjacency_.all()


def test_a_block_has_a_slope_at_every_lag():
    X = mixed(5000)
    effects = inspection.effects(whole().fit(X), X)
    slopes = effects["coefficient"][effects["target"] == "x1"]
    np.testing.assert_allclose(slopes, [0.3, 0.6, 0.3, 0.3], atol=4 / 5000**0.5)


@pytest.mark.parametrize("X", [changes(0), smooth(0)])
def test_single_lags_that_miss_a_source_warn_and_the_remedy_finds_it(X):
    network = whole(max_lag="auto", joint_lags=False, lookahead=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        network.fit(X)
    assert not network.adjacency_[1, 0]
    assert sum('Set joint_lags="auto"' in str(w.message) for w in caught) == 1
    with warnings.catch_warnings(action="ignore", category=NetworkWarning):
        network.set_params(joint_lags="auto").fit(X)
    assert between_nodes(network) == {("x0", "x1")}
    assert "joint lags" not in [finding.cause for finding in diagnose(network, X)]


def test_no_other_word_is_taken():
    with pytest.raises(ValueError, match=r"joint_lags .*auto"):
        whole(joint_lags="all").fit(mixed())
