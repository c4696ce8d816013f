"""The subjects' values, and the tests across them."""

import numpy as np
import pytest
from helpers import (
    STRICT,
    LeastSquaresCMI,
    between_nodes,
    binomial_bound,
    cohort,
    ignoring_warnings,
    residuals,
    shared_volatility,
    smooth,
    with_gaps,
)
from scipy import stats
from scipy.signal import lfilter

from ocse_sklearn import (
    ConditionalGrangerNetwork,
    DiscreteCMI,
    GaussianCMI,
    GroupNetwork,
    KNeighborsCMI,
    NetworkWarning,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
    TransferEntropyNetwork,
)
from ocse_sklearn.cmi import CMITags

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
CHAIN = {("x0", "x1"), ("x1", "x2"), ("x2", "x3")}
SIGNS = (-1.0) ** np.arange(20)


def fit(X, Network=OCSENetwork, **settings):
    return GroupNetwork(Network(**STRICT | settings), random_state=0).fit(X)


def absent(n_nodes):
    return np.eye(n_nodes) + np.eye(n_nodes, k=-1) == 0


def by_regression(series, group, source, target, lag):
    """Fisher's z from two regressions, on the rows that have all their columns."""
    start, conditions = group.lags_[-1], group.conditions_
    given = conditions[conditions["target"] == f"x{target}"][["source", "lag"]].tolist()
    others = [(int(name[1:]), at) for name, at in given]
    pairs = [(target, 0), (source, lag), *(p for p in others if p != (source, lag))]
    table = np.column_stack(
        [series[start - at : len(series) - at, j] for j, at in pairs]
    )
    y, x, *z = table[~np.isnan(table).any(axis=1)].T
    return np.arctanh(np.corrcoef(residuals(x, *z), residuals(y, *z))[0, 1])


@pytest.mark.parametrize(
    ("Network", "settings", "gaps"),
    [
        (OCSENetwork, {}, 0),
        (OCSENetwork, {"max_lag": 2, "nan_policy": "omit"}, 0.05),
        (OCSENetwork, {"lags": [1, 3], "joint_lags": True}, 0),
        (TransferEntropyNetwork, {}, 0),
        (ConditionalGrangerNetwork, {}, 0),
    ],
)
def test_values_are_fishers_z_given_the_pooled_parents_and_the_own_past(
    Network, settings, gaps
):
    X = with_gaps(cohort(6, changes={(0, 3): -0.3}), gaps)
    group = fit(X, Network, **settings)
    for subject, layer, target, source in np.ndindex(group.values_by_lag_.shape):
        z = by_regression(X[subject], group, source, target, group.lags_[layer])
        assert group.values_by_lag_[subject, layer, target, source] == pytest.approx(z)
    lags = group.lags_.tolist()
    own = {(name, name, lag) for name in group.node_names_ for lag in lags}
    pooled = {
        (source, target, at)
        for source, target, lag, *_ in group.estimator_.links_.tolist()
        for at in (lags if "joint_lags" in settings else [lag])
    }
    assert {*group.conditions_.tolist()} == own | pooled


def test_many_conditions_keep_their_signs():
    X = np.random.default_rng(0).normal(size=(3, 300, 50))
    with ignoring_warnings():
        group = fit(X, targets=[0], required=[(source, 0) for source in range(50)])
    expected = [by_regression(X[1], group, source, 0, 1) for source in range(50)]
    np.testing.assert_allclose(group.values_[1, 0], expected, atol=1e-10)


def mean_test(values, variance, alternative="two-sided"):
    """The larger p-value of Student's test and of the one with a known variance."""
    z = values.mean(axis=0) / np.sqrt(variance / len(values))
    fixed = stats.norm.sf(z) if alternative == "greater" else 2 * stats.norm.sf(abs(z))
    return np.maximum(
        stats.ttest_1samp(values, 0, alternative=alternative).pvalue, fixed
    )


def spare_rows(group, n_rows):
    """By lag, target and source, the rows less the other conditions, less 3."""
    given = np.zeros(group.values_by_lag_.shape[1:])
    for source, target, lag in group.conditions_.tolist():
        given[lag - 1, int(target[1:]), int(source[1:])] = 1
    return n_rows - group.lags_[-1] - (given.sum(axis=(0, 2))[:, None] - given) - 3


def test_the_population_test_is_that_of_the_mean():
    group = fit(cohort())
    expected = mean_test(group.values_, 1 / spare_rows(group, 150)[0])
    np.testing.assert_allclose(group.pvalues_, expected)
    assert between_nodes(group) == CHAIN
    np.testing.assert_array_equal(group.adjacency_, ~absent(4))
    r = np.tanh(group.values_.mean(axis=0))[group.adjacency_]
    np.testing.assert_allclose(group.links_["weight"], r)
    np.testing.assert_allclose(group.links_["cmi"], -np.log(1 - r**2) / 2)


def test_a_pair_shows_its_clearest_lag_and_pays_for_the_choice():
    X = cohort()
    X[:, 2:, 3] += 0.4 * X[:, :-2, 0]
    group = fit(X, max_lag=3)
    assert (group.value_lags_[3, 0], group.value_lags_[1, 0]) == (2, 1)
    np.testing.assert_array_equal(
        group.values_[:, 3, 0], group.values_by_lag_[:, 1, 3, 0]
    )
    each = mean_test(group.values_by_lag_, 1 / spare_rows(group, 150))
    np.testing.assert_allclose(group.pvalues_, np.minimum(3 * each.min(axis=0), 1))


@pytest.mark.slow
def test_the_networks_correction_and_cut_hold_for_the_population():
    X = cohort(changes={(0, 3): 0.06})
    plain, by_max, by_rate = (
        fit(X, theta=0.9, correction=correction) for correction in (None, "max", "fdr")
    )
    raw = mean_test(by_max.values_, 1 / spare_rows(by_max, 150)[0])
    np.testing.assert_allclose(by_max.pvalues_, np.minimum(4 * raw, 1))
    adjusted = stats.false_discovery_control(by_rate.pvalues_.ravel())
    np.testing.assert_array_equal(by_rate.adjacency_.ravel(), adjusted <= 0.1)
    assert plain.adjacency_[3, 0]
    assert between_nodes(fit(X, theta=0.9, min_cmi=0.02)) == CHAIN


@pytest.mark.slow
def test_no_subjects_level_or_scale_matters():
    X, rng = cohort(), np.random.default_rng(1)
    moved = X * rng.lognormal(size=(20, 1, 4)) + 20 * rng.normal(size=(20, 1, 4))
    one, other = fit(X), fit(moved)
    np.testing.assert_allclose(one.values_, other.values_, atol=1e-9)
    np.testing.assert_allclose(*(g.estimator_.causation_entropy_ for g in (one, other)))


@pytest.mark.slow
def test_a_link_in_one_subject_of_ten_is_no_population_link():
    for seed in range(10):
        X = cohort(10, 500, changes={(3, 0): 0.6 * (np.arange(10) == 0)}, seed=seed)
        group = GroupNetwork(random_state=0).fit(X)
        assert not group.adjacency_[0, 3]
        assert group.heterogeneous_[0, 3]


@pytest.mark.slow
def test_opposite_signs_are_reported_and_lend_no_link_to_a_sibling():
    group = fit(cohort(changes={(0, 3): 0.5 * SIGNS, (0, 1): 0.3}))
    assert not group.estimator_.adjacency_[3, 0]
    assert between_nodes(group) == CHAIN
    assert np.sign(group.values_[:, 3, 0]).tolist() == SIGNS.tolist()
    assert ("x0", "x3", 1) in group.conditions_.tolist()
    assert not group.heterogeneous_[3, 1]
    assert "differ between them: x0 -> x3" in group.summary()


def test_max_parents_limits_the_conditions_that_are_added():
    group = fit(cohort(changes={(0, 3): 0.5 * SIGNS}), max_parents=2)
    assert np.count_nonzero(group.conditions_["target"] == "x3") == 2


@pytest.mark.slow
@pytest.mark.parametrize("cmi", [None, SplineCMI()])
@pytest.mark.parametrize("shocks", [shared_volatility, smooth])
def test_both_tests_hold_their_level_on_residuals_that_are_not_plain(cmi, shocks):
    unlinked = {(node, node + 1): -0.3 for node in range(11)}
    with ignoring_warnings():
        group = fit(cohort(30, 150, 12, unlinked, shocks=shocks), cmi=cmi, theta=0.95)
    between = ~np.eye(12, dtype=bool)
    assert group.adjacency_[between].mean() < binomial_bound(0.05, 132)
    assert group.heterogeneous_[between].mean() < binomial_bound(0.05, 132)


@pytest.mark.slow
@pytest.mark.parametrize("cmi", [None, SplineCMI(), DiscreteCMI()])
def test_rare_events_that_never_coincide_are_no_link(cmi):
    X = np.random.default_rng(0).poisson(0.01, (20, 200, 6))
    with ignoring_warnings():
        group = fit(X, cmi=cmi, theta=0.99)
    assert (group.adjacency_ | group.heterogeneous_).mean() < binomial_bound(0.02, 36)


@pytest.mark.slow
def test_persistent_series_do_not_seem_to_differ():
    shocks = np.random.default_rng(0).normal(size=(40, 300, 20))
    with ignoring_warnings():
        group = fit(lfilter([1], [1, -0.95], shocks, axis=1)[:, 100:], theta=0.99)
    assert group.heterogeneous_.mean() < binomial_bound(0.01, 400)


@pytest.mark.slow
def test_heterogeneity_follows_cochrans_q_on_plain_noise():
    group = fit(np.random.default_rng(0).normal(size=(40, 200, 8)))
    q = (199 - 4) * 40 * group.values_.var(axis=0)
    textbook, ours = stats.chi2.sf(q, 39).ravel(), group.heterogeneity_pvalues_.ravel()
    assert np.corrcoef(textbook, ours)[0, 1] > 0.8
    assert (
        abs(ours.mean() - textbook.mean()) < 0.1
    )  # A jackknife errs on the safe side.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cmi", "settings"),
    [
        (SplineCMI(), {}),
        (DiscreteCMI(3), {}),
        (KNeighborsCMI(), {"test": "auto", "theta": 0.9, "n_permutations": 9}),
        (LeastSquaresCMI(), {"test": "permutation", "theta": 0.9, "n_permutations": 9}),
    ],
)
def test_other_estimators_give_nats_net_of_their_bias(cmi, settings):
    X = np.random.default_rng(0).normal(size=(12, 100, 3))
    X[:, 1:, 1] += X[:, :-1, 0]
    group = fit(X, cmi=cmi, **settings)
    null = np.delete(group.values_.reshape(12, 9), 3, axis=1).ravel()
    assert abs(null.mean()) < 3.5 * stats.sem(null)
    # The truth is log(2) / 2, of which bins and neighbours miss a part on 100 rows.
    assert 0.1 < group.values_[:, 1, 0].mean() < 0.4
    one_sided = mean_test(
        group.values_, 0.5 / spare_rows(group, 100)[0] ** 2, "greater"
    )
    # A spline's conditions use up more rows than one each.
    np.testing.assert_allclose(group.pvalues_, one_sided, rtol=0.1)
    assert np.isnan(group.links_["weight"]).all()
    np.testing.assert_array_equal(group.transform(X[5]), group.transform(X[3:6])[2:])


@pytest.mark.slow
def test_splines_see_a_curve_and_a_link_of_either_sign():
    X = np.random.default_rng(0).normal(size=(20, 150, 4))
    X[:, 1:, 1] += 0.5 * X[:, :-1, 0] ** 2
    X[:, 1:, 3] += 0.6 * SIGNS[:, None] * X[:, :-1, 2]
    assert between_nodes(fit(X, cmi=SplineCMI())) == {("x0", "x1"), ("x2", "x3")}


@pytest.mark.slow
def test_a_node_of_two_columns_gives_the_nats_of_the_theory():
    X = np.random.default_rng(0).normal(size=(40, 80, 3))
    X[:, 1:, 2] += 0.5 * X[:, :-1, 0] - 0.5 * X[:, :-1, 1]
    values = fit(X, nodes={"wind": [0, 1]}).values_
    for own, nats in [(values[:, 1, 0], np.log(1.5) / 2), (values[:, 0, 1], 0)]:
        assert abs(own.mean() - nats) < 3.5 * stats.sem(own)


@pytest.mark.slow
def test_ranks_are_taken_within_each_subject():
    X = cohort(8)
    bent = np.concatenate([np.sinh(X[:4]), X[4:] ** 3])
    group = fit(X, cmi=GaussianCMI(rank=True))
    np.testing.assert_allclose(group.transform(bent), group.transform(X), atol=1e-9)


@pytest.mark.slow
def test_symbols_stay_symbols():
    X = (cohort(changes={(0, 1): 0.5}) > 0).astype(int)
    assert ("x0", "x1") in between_nodes(fit(X, cmi=DiscreteCMI()))


@pytest.mark.slow
def test_links_at_lag_0_count():
    X = np.random.default_rng(0).normal(size=(20, 150, 5))
    X[:, 1:, 1] += 0.6 * X[:, :-1, 0]
    X[:, :, 2] += (0.6 + 0.2 * SIGNS[:, None]) * X[:, :, 1]
    X[:, :, 4] += 0.5 * X[:, :, 3]  # Nothing tells this direction.
    group = fit(X, StructuralNetwork)
    links = group.links_[["source", "target", "lag", "oriented"]].tolist()
    assert links[:2] == [("x0", "x1", 1, True), ("x1", "x2", 0, True)]
    assert ({*links[2][:2]}, *links[2][2:], len(links)) == ({"x3", "x4"}, 0, False, 3)
    assert group.adjacency_.sum() == 4
    assert group.values_[7, 2, 1] == pytest.approx(by_regression(X[7], group, 1, 2, 0))
    np.testing.assert_array_equal(group.values_[:, 3, 4], group.values_[:, 4, 3])
    assert group.same_step_entropy_[1, 2] == 0
    assert group.compare(SIGNS)[0].tolist()[:4] == ("x1", "x2", 0, True)
    names = group.get_feature_names_out()
    assert len(names) == 25 + 10
    assert len({"x3 -- x4 (lag 0)", "x4 -- x3 (lag 0)"} & {*names}) == 1


@pytest.mark.slow
def test_a_link_at_lag_0_whose_sign_varies_warns_and_the_remedy_works():
    X = np.random.default_rng(0).normal(size=(20, 150, 3))
    X[:, :, 2] += 0.7 * SIGNS[:, None] * (X[:, :, 0] + X[:, :, 1])
    with pytest.warns(NetworkWarning, match="missed links at lag 0.*required"):
        fit(X, StructuralNetwork)
    group = fit(X, StructuralNetwork, required=[(0, 2), (1, 2)])
    assert not group.adjacency_.any()
    assert np.argwhere(group.heterogeneous_).tolist() == [[2, 0], [2, 1]]


def test_a_trait_left_among_the_columns_is_called_constant():
    X = cohort()
    X[:, :, 3] = np.arange(20)[:, None]
    with pytest.warns(NetworkWarning, match="'x3' are constant"):
        assert len(fit(X).get_feature_names_out()) == 9


class LinearByTag(LeastSquaresCMI):
    def __cmi_tags__(self):
        return CMITags(is_linear=True)


@pytest.mark.slow
def test_the_fast_path_gives_the_values_of_the_loop():
    X = with_gaps(cohort(4, 80), 0.02)
    settings = {"test": "permutation", "theta": 0.99, "nan_policy": "omit"}
    fast, slow = (fit(X, cmi=cmi, **settings) for cmi in (None, LinearByTag()))
    np.testing.assert_allclose(fast.values_, slow.values_)
    np.testing.assert_allclose(fast.heterogeneity_pvalues_, slow.heterogeneity_pvalues_)


def test_pairs_that_are_ruled_out_have_no_value():
    group = fit(cohort(), targets=[1, 2], sources=[0, 1], forbidden=[(0, 2)])
    names = ["x0 -> x1", "x1 -> x1", "x1 -> x2", "x2 -> x2"]
    assert group.get_feature_names_out().tolist() == names
    assert np.count_nonzero(~np.isnan(group.values_)) == 20 * 4
    assert np.count_nonzero(~np.isnan(group.ranking()["cmi"])) == 2


@pytest.mark.slow
def test_a_covariate_is_taken_out_of_each_subject_in_its_own_way():
    X = cohort(n_nodes=5, changes={(3, 4): -0.3})
    X[:, :, 0] += SIGNS[:, None] * X[:, :, 4]
    X[:, 1:, 3] += SIGNS[:, None] * X[:, :-1, 4]
    with pytest.warns(NetworkWarning):
        assert fit(X[:, :, :4]).adjacency_[3, 0]
    with ignoring_warnings():
        assert between_nodes(fit(X, covariates=[4])) == CHAIN


@pytest.mark.slow
def test_many_short_subjects_warn_and_the_remedy_works():
    X = cohort(200, 20)
    with pytest.warns(NetworkWarning, match=r"as subjects.*min_cmi=0\.006"):
        fit(X)
    assert between_nodes(fit(X, theta=0.99, min_cmi=0.006)) == CHAIN


@pytest.mark.slow
def test_a_shared_course_warns_and_the_remedy_works():
    X = cohort() + np.random.default_rng(1).normal(size=(150, 4)).cumsum(axis=0) / 3
    with pytest.warns(NetworkWarning, match="same course.*baseline"):
        fit(X)
    assert between_nodes(fit(X, baseline="auto")) == CHAIN


def test_a_code_for_missing_data_is_named_in_the_datas_units():
    X = cohort() * np.linspace(1, 2, 20)[:, None, None]
    X[::3, 40, 2] = -999
    with pytest.warns(NetworkWarning, match="-999 in row 40 of 'x2'"):
        fit(X)
