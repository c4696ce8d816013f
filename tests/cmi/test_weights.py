"""Weights on rows: those that the user gives, and those of the local variance."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import (
    STRICT,
    ar1,
    assert_same_network,
    between_nodes,
    each_network,
    fit_strictly,
    narrow_band,
    noise,
    pair,
    quietly,
    sparse_var,
    volatile,
    with_gaps,
)
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    KNeighborsCMI,
    NetworkCV,
    NetworkWarning,
    OCSENetwork,
    SlidingWindowNetwork,
    SplineCMI,
    StabilityNetwork,
    StructuralNetwork,
    inspection,
)
from ocse_sklearn.metrics import link_f1
from ocse_sklearn.preprocessing import Differencer

pytestmark = quietly
X, WEIGHTS = sparse_var(4, 300)[0], np.random.default_rng(1).exponential(size=300)
WEIGHTED = GaussianCMI(weighted=True)
IS_WINTER = np.arange(1200) % 12 < 3


def seasonal():
    """x0 drives x1 in winter, and x1 drives x2 in the other months."""
    data = noise(1200, 3)
    data[1:, 1] += 0.6 * data[:-1, 0] * IS_WINTER[1:]
    data[1:, 2] += 0.6 * data[:-1, 1] * ~IS_WINTER[1:]
    return data


@pytest.mark.parametrize("gaps", [0, 0.03])
def test_the_tests_are_those_of_weighted_least_squares(gaps):
    data = with_gaps(X, gaps)
    network = ConditionalGrangerNetwork(test="analytic", nan_policy="omit")
    network.fit(data, sample_weight=WEIGHTS)
    for target, y in enumerate(data[1:].T):
        fit = sm.WLS(y, sm.add_constant(data[:-1]), WEIGHTS[1:], missing="drop").fit()
        np.testing.assert_allclose(network.pvalues_[0, target], fit.pvalues[1:], 1e-6)


def test_the_models_are_weighted_least_squares():
    network = OCSENetwork(required=[(0, 1), (2, 1)], targets=[1], max_parents=2)
    network.fit(X, sample_weight=WEIGHTS)
    fit = sm.WLS(X[1:, 1], sm.add_constant(X[:-1, [0, 2]]), WEIGHTS[1:]).fit()
    np.testing.assert_allclose(network.predict(X)[1:, 1], fit.fittedvalues)


def test_effects_are_weighted_least_squares():
    network = OCSENetwork(required=[(0, 1), (2, 1)], targets=[1], max_parents=2)
    network.fit(X, sample_weight=WEIGHTS)
    fit = sm.WLS(X[1:, 1], sm.add_constant(X[:-1, [0, 2]]), WEIGHTS[1:]).fit()
    effects = inspection.effects(network, X, sample_weight=WEIGHTS)
    np.testing.assert_allclose(effects["coefficient"], fit.params[1:])
    np.testing.assert_allclose(effects["stderr"], fit.HC1_se[1:], 0.2)


@pytest.mark.filterwarnings("error")
def test_a_response_needs_the_weights_of_the_fit():
    network = OCSENetwork(**STRICT).fit(data := seasonal(), sample_weight=IS_WINTER)
    with pytest.warns(NetworkWarning, match="fit had sample_weight"):
        inspection.impulse_response(network, data, 0, 1)
    response = inspection.impulse_response(network, data, 0, 1, sample_weight=IS_WINTER)
    assert 0.3 < response.low[1, 1] < 0.6 < response.high[1, 1]


@each_network
def test_only_the_ratios_of_the_weights_matter(Network):
    def fit(weights):
        return Network(random_state=0).fit(X, sample_weight=weights)

    assert_same_network(fit(None), fit(np.full(300, 7)))
    assert_same_network(fit(WEIGHTS), fit(1000 * WEIGHTS))


@pytest.mark.parametrize("cmi", [None, SplineCMI(), DiscreteCMI(3), WEIGHTED], ids=str)
@pytest.mark.parametrize("Network", [OCSENetwork, StructuralNetwork])
def test_a_row_of_weight_0_still_serves_as_the_past(Network, cmi):
    network = Network(cmi, **STRICT).fit(seasonal(), sample_weight=IS_WINTER)
    assert between_nodes(network) == {("x0", "x1")}
    assert (network.n_samples_used_ == IS_WINTER[1:].sum()).all()


def test_the_score_is_a_weighted_mean():
    network = fit_strictly(X)
    first = np.arange(300) < 101
    parts = [network.score(X, sample_weight=w) for w in (first, ~first)]
    assert parts[0] == pytest.approx(network.score(X[:101]))
    assert network.score(X, sample_weight=1 + 2 * first) == pytest.approx(
        np.average(parts, weights=[3 * 100, 199])
    )


def test_the_weights_are_routed_as_scikit_learn_routes_them():
    data, cv = seasonal().cumsum(axis=0), TimeSeriesSplit(2)
    with config_context(enable_metadata_routing=True):
        network = OCSENetwork(**STRICT).set_fit_request(sample_weight=True)
        network.set_score_request(sample_weight=True)
        pipeline = make_pipeline(Differencer(), network)
        grid = {"ocsenetwork__theta": [0.999, 0.9999]}
        theirs, ours = (
            Search(pipeline, grid, cv=cv).fit(data, sample_weight=IS_WINTER)
            for Search in (GridSearchCV, NetworkCV)
        )
    assert between_nodes(theirs.best_estimator_[-1]) == {("x0", "x1")}
    np.testing.assert_allclose(
        theirs.cv_results_["mean_test_score"], ours.cv_results_["mean_test_score"]
    )


def test_the_meta_estimators_take_weights():
    data, network = seasonal(), OCSENetwork(**STRICT)
    for meta in (NetworkCV(), StabilityNetwork(network, n_resamples=5, random_state=0)):
        assert between_nodes(meta.fit(data, sample_weight=IS_WINTER)) == {("x0", "x1")}
    sliding = SlidingWindowNetwork(network, window=600, step=600)
    assert not sliding.fit(data, sample_weight=IS_WINTER).adjacency_[:, 2, 1].any()


@pytest.mark.parametrize("seed", range(5))
def test_uneven_weights_lengthen_no_lag(seed):
    weights = np.random.default_rng(seed).exponential(size=600)
    network = OCSENetwork(max_lag="auto", robust=True, **STRICT)
    assert network.fit(pair(600, seed=seed), sample_weight=weights).lags_[-1] == 1


def test_the_textbook_test_warns_of_uneven_weights():
    network, weights = OCSENetwork(test="analytic"), noise(1000, 1, 1)[:, 0] ** 2
    with pytest.warns(NetworkWarning, match="weighted.*robust=True"):
        network.fit(noise(1000, 10), sample_weight=weights)


@pytest.mark.filterwarnings("error")
def test_a_few_weighty_rows_get_a_warning():
    weights = np.where(np.arange(300) == 100, 1e4, 1)
    with pytest.warns(NetworkWarning, match="worth about 1,.*Cap"):
        OCSENetwork(random_state=0).fit(X, sample_weight=weights)
    OCSENetwork(random_state=0).fit(X, sample_weight=weights.clip(max=3))


@pytest.mark.parametrize(
    ("weights", "cmi", "message"),
    [
        (WEIGHTS[1:], None, "one weight per row"),
        (WEIGHTS - 1, None, "not negative"),
        (WEIGHTS * np.nan, None, "finite"),
        (0 * WEIGHTS, None, "not all zero"),
        (np.arange(300) < 2, None, "leaves 1 rows"),
        (WEIGHTS, KNeighborsCMI(), "cannot weigh rows"),
    ],
)
def test_bad_weights_are_refused(weights, cmi, message):
    with pytest.raises(ValueError, match=message):
        OCSENetwork(cmi).fit(X, sample_weight=weights)


@pytest.mark.parametrize(
    "shocks", [noise(1000, 8), ar1(1000, 8, 0.6), narrow_band(1000, 8)]
)
def test_a_steady_variance_changes_nothing(shocks):
    data = sparse_var(8, 1000, shocks=shocks)[0]
    plain, weighted = (fit_strictly(data, cmi=cmi) for cmi in (None, WEIGHTED))
    assert_same_network(plain, weighted)
    assert plain.score(data) == pytest.approx(weighted.score(data))


def drifting(seed):
    shocks = noise(1000, 8, seed) * np.exp(0.25 * ar1(1000, 1, 0.99, seed + 100))
    return sparse_var(8, 1000, seed, weights=(0.12, 0.2), shocks=shocks)


def test_weights_recover_the_links_that_turbulence_drowns():
    plain, weighted = (
        np.mean(
            [
                link_f1(A, fit_strictly(data, cmi=cmi, robust=True), self_links=False)
                for data, A in map(drifting, range(3))
            ]
        )
        for cmi in (None, WEIGHTED)
    )
    assert weighted > plain + 0.3
    assert NetworkCV().fit(drifting(0)[0]).best_params_["cmi"].weighted


def test_a_single_estimate_is_that_of_the_true_weights():
    x, e = noise(5000, 2).T
    scale = np.exp(np.sin(np.arange(5000) / 200))
    fit = sm.WLS(y := 0.3 * x + scale * e, sm.add_constant(x), scale**-2).fit()
    exact = -np.log1p(-fit.rsquared) / 2
    assert WEIGHTED.estimate(x, y) == pytest.approx(exact, 0.15)
    assert GaussianCMI().estimate(x, y) < exact / 3


def test_the_band_follows_calm_and_turbulent_times():
    data = volatile(3000, 1)
    network = fit_strictly(np.c_[data, noise(3000, 1, 1)], cmi=WEIGHTED)
    widths = []
    for scale in (0.3, 3):
        past = np.c_[np.r_[data, scale * noise(100, 1, 2)], noise(3100, 1, 1)]
        ahead = inspection.forecast(network, past, 1, n_paths=4000, random_state=0)
        widths.append((ahead.high - ahead.low)[0] / (2 * 1.96))
    np.testing.assert_allclose(widths, [[0.3, 1], [3, 1]], rtol=0.5)
