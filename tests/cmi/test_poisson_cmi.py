"""`PoissonCMI` is a quasi-Poisson regression, as statsmodels fits one."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import (
    between_nodes,
    each_network,
    fit_strictly,
    noise,
    quietly,
    with_gaps,
)
from scipy import stats

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    NetworkCV,
    NetworkWarning,
    OCSENetwork,
    PoissonCMI,
    inspection,
)

pytestmark = quietly
CMI, CHAIN = PoissonCMI(), {("x0", "x1"), ("x1", "x2")}


def chain(n_samples, mean, effect=0.5, clumps=None, rates=1.0):
    rng, X = np.random.default_rng(0), np.zeros((n_samples, 3))
    for node in range(3):
        means = mean * rates * np.exp(effect * np.roll(X[:, node - 1], 1))
        mixing = rng.gamma(clumps, 1 / clumps, n_samples) if clumps else 1
        X[:, node] = rng.poisson(means * mixing)
    return X


def glm(y, x, **options):
    x = np.c_[np.ones(len(y)), x]
    return sm.GLM(y, x, sm.families.Poisson(), **options).fit(tol=1e-12)


def f_test(y, x, z, **options):
    """Return the gain in deviance, the dispersion and the p-value."""
    before, after = glm(y, z, **options), glm(y, np.c_[z, x], **options)
    gain, dof = before.deviance - after.deviance, before.df_resid - after.df_resid
    dispersion = after.pearson_chi2 / after.df_resid
    return gain, dispersion, stats.f.sf(gain / dof / dispersion, dof, after.df_resid)


@pytest.mark.parametrize("clumps", [None, 1])
@pytest.mark.parametrize("width", [1, 2])
def test_one_test_is_that_of_statsmodels(clumps, width):
    X = chain(800, 0.7, 0.15, clumps)
    y, x, z = X[1:, 1], np.c_[X[:-1, 0], noise(799, 1)][:, :width], X[:-1, 1:]
    gain, dispersion, pvalue = f_test(y, x, z)
    assert CMI.pvalue(x, y, z) == pytest.approx(pvalue, 1e-5)
    scale = dispersion if clumps else 1
    assert CMI.estimate(x, y, z) == pytest.approx(gain / (2 * 799 * scale), 1e-5)


@pytest.mark.parametrize("gaps", [0, 0.03])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_network_has_the_pvalues_of_statsmodels(gaps, is_weighted):
    X = with_gaps(chain(600, 0.5, 0.25), gaps)
    weights = 1 + is_weighted * np.random.default_rng(1).random(600)
    network = ConditionalGrangerNetwork(CMI, test="analytic", nan_policy="omit")
    network.fit(X, sample_weight=weights)
    whole = ~np.isnan(X[:-1].sum(axis=1) + X[1:, 1])
    y, past, weights = X[1:, 1][whole], X[:-1][whole], weights[1:][whole]
    pvalue = f_test(y, past[:, 0], past[:, 1:], var_weights=weights)[2]
    assert network.pvalues_[0, 1, 0] == pytest.approx(pvalue, 1e-4)


def test_the_model_and_its_score_are_those_of_statsmodels():
    X = chain(2000, 0.5)
    network = fit_strictly(X, cmi=CMI, targets=[1])
    fit, alone = glm(X[1:, 1], X[:-1, 0]), glm(X[1:, 1], X[1:, :0])
    np.testing.assert_allclose(network.predict(X)[1:, 1], fit.fittedvalues, 1e-6)
    np.testing.assert_allclose(network.models_[1].weights[0], fit.params[1:], 1e-6)
    # Without its parent the target is overdispersed, which the score allows for.
    assert 0 < network.score(X) <= (fit.llf - alone.llf) / 1999


@each_network
@pytest.mark.parametrize("test", ["auto", "permutation"])
def test_it_finds_links_between_spikes(Network, test):
    settings = {"theta": 0.995, "n_permutations": 200, "random_state": 0}
    network = Network(CMI, test=test, **settings).fit(chain(5000, 0.05, 1.5))
    assert between_nodes(network) == CHAIN
    assert (network.links_["weight"] > 0).all()


def test_a_shared_rhythm_of_the_rates_is_allowed_for():
    X = chain(3000, 0.5, 0.3, rates=np.exp(np.sin(2 * np.pi * np.arange(3000) / 50)))
    assert between_nodes(fit_strictly(X, cmi=CMI)) != CHAIN
    network = fit_strictly(X, cmi=CMI, baseline="auto")
    assert between_nodes(network) == CHAIN and network.baseline_ == [50]


@pytest.mark.parametrize("change", [lambda X: X + 0.5, lambda X: X - 1])
def test_it_refuses_what_is_not_a_count(change):
    X = chain(200, 1, 0.1)
    X[:, 0] = change(X[:, 0])
    with pytest.raises(ValueError, match=r"needs counts.* in 'x0'\."):
        OCSENetwork(CMI).fit(X)
    with pytest.raises(ValueError, match="needs counts"):
        CMI.estimate(X[:, 1], X[:, 0])
    assert OCSENetwork(CMI, targets=[1, 2]).fit(X).n_samples_used_[1] == 199


def test_no_forecast_is_below_zero():
    X = chain(2000, 2, -0.8)
    network = fit_strictly(X, cmi=CMI)
    X[-1] = 40
    ahead = inspection.forecast(network, X, 5, random_state=0)
    assert np.nanmin(network.predict(X)) > 0
    assert ahead.low.min() == 0 and ahead.mean[0, 1] < 0.01 < ahead.mean[-1, 1]


def test_feedback_that_explodes_gets_a_warning():
    rng, X = np.random.default_rng(0), np.ones((1000, 1))
    for t in range(1, 1000):  # Events add to the rate, and do not multiply it.
        X[t] = rng.poisson((1 + 0.7 * X[t - 1]) * rng.gamma(5, 0.2))
    with pytest.warns(NetworkWarning, match="without bound"):
        inspection.forecast(fit_strictly(X, cmi=CMI), X[: X.argmax() + 1], 10)


def test_the_one_line_takes_it_for_counts():
    network = NetworkCV().fit(chain(5000, 0.05, 1.5))
    assert isinstance(network.best_params_["cmi"], PoissonCMI)
    assert between_nodes(network) == CHAIN
