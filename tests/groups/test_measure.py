"""A measure of the user's own, and a search for the settings."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import STRICT, binomial_bound, cohort, noise, quietly
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline

from ocse_sklearn import (
    GroupNetwork,
    NetworkCV,
    NetworkWarning,
    OCSENetwork,
    StructuralNetwork,
    inspection,
    plotting,
)
from ocse_sklearn.preprocessing import Differencer

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
IS_CLOSED = np.arange(24) % 2 == 1


def alpha(network, X):
    return inspection.spectrum(network, X, fs=100, level=None).band(8, 12)


def slopes(network, X):
    matrix, names = np.zeros(network.adjacency_.shape), list(network.node_names_)
    for row in inspection.effects(network, X):
        matrix[names.index(row["target"]), names.index(row["source"])] = row[
            "coefficient"
        ]
    return matrix


def epochs(n_rows=200):
    X = noise(24 * n_rows, 3).reshape(24, n_rows, 3)
    X[..., 0] = lfilter([1], [1, -1.45, 0.81], X[..., 0])
    X[:, 1:, 1] += (0.1 + 0.2 * IS_CLOSED[:, None]) * X[:, :-1, 0]
    X[:, 1:, 2] += 0.4 * X[:, :-1, 1]
    return X * np.exp(noise(24, 3, seed=1))[:, None] + 100


def group(measure, Network=OCSENetwork, **settings):
    return GroupNetwork(Network(**STRICT, **settings), measure=measure)


@pytest.fixture(scope="module")
def fitted():
    return group(alpha, max_lag=2).fit(epochs())


def test_each_pair_has_one_value_and_one_test(fitted):
    X = epochs()
    expected = np.array([alpha(fitted.estimator_, own) for own in X])
    np.testing.assert_allclose(fitted.measures_, expected, atol=1e-9)
    stored = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_allclose(
        stored.transform(X[:2]), expected[:2].reshape(2, 9), atol=1e-9
    )
    assert fitted.get_feature_names_out()[3] == "x0 -> x1"
    found = fitted.compare(IS_CLOSED, self_links=False)
    assert len(found) == 6
    assert found[["source", "target", "lag"]][0].item() == ("x0", "x1", -1)
    means = (expected[own, 1, 0].mean() for own in (IS_CLOSED, ~IS_CLOSED))
    assert found["difference"][0] == pytest.approx(next(means) - next(means))
    assert found["pvalue"][0] < 0.001
    assert found["pvalue"][2:].tolist() == [1] * 4  # Pairs without a link.
    dots = plotting.plot_groups(fitted, IS_CLOSED, max_links=1).collections[0]
    np.testing.assert_allclose(dots.get_offsets()[:, 0], expected[:, 1, 0])


@pytest.mark.slow
def test_random_labels_keep_the_family_wise_error(fitted):
    rng, n_runs = np.random.default_rng(0), 1000
    least = [
        fitted.compare(
            rng.permutation(IS_CLOSED), n_permutations=199, random_state=rng
        )["pvalue"][0]
        for _ in range(n_runs)
    ]
    assert (
        0.025
        < np.mean(np.array(least) <= 0.05)
        < min(binomial_bound(0.05, n_runs), 0.07)
    )


def test_the_network_reads_a_subject_in_its_own_units():
    def left(network, X):
        errors = (X - network.predict(X))[1:]
        np.testing.assert_allclose(errors.mean(axis=0), 0, atol=1e-6)
        return np.corrcoef(errors.T)

    X = cohort(6, 2000) * np.exp(3 * noise(6, 4))[:, None] + 50
    noises = group(left, diagnose=False).fit(X).measures_
    np.testing.assert_allclose(noises, np.tile(np.eye(4), (6, 1, 1)), atol=0.15)
    found = group(slopes, diagnose=False).fit(X)
    np.testing.assert_allclose(found.measures_[3], slopes(found.estimator_, X[3]))


@pytest.mark.parametrize("baseline", [["trend"], ["course"], [10]], ids=str)
def test_a_baseline_is_taken_out_of_old_and_new_subjects(baseline):
    X, time = cohort(24, 300), np.arange(300)[:, None]
    pattern = time / 50 if baseline == ["trend"] else 3 * np.sin(time * np.pi / 5)
    clean = group(slopes).fit(X[:20])
    found = group(slopes, baseline=baseline).fit(7 * (X[:20] + pattern))
    for some in (X[:20], X[20:]):
        ours = found.transform(7 * (some + pattern))
        np.testing.assert_allclose(ours, clean.transform(some), atol=0.07)


def test_a_step_in_some_subjects_makes_no_difference():
    def slow(network, X):
        return inspection.spectrum(network, X, full=True, level=None).band(0, 0.05)

    X = noise(24 * 300, 3).reshape(24, 300, 3)
    X[IS_CLOSED] += 4 * (np.arange(300) > 50 + 15 * np.arange(12)[:, None])[..., None]
    found = group(slow, baseline=["steps"], diagnose=False).fit(X)
    assert found.compare(IS_CLOSED, self_links=False)["pvalue"][0] > 0.01


@pytest.mark.parametrize("n_factors", [0, 1])
def test_a_structural_network_is_refitted_too(n_factors):
    def gain(network, X):
        assert np.isfinite(network.predict(X)[1:]).all()
        return np.cov(inspection.residuals(network, X)[1:].T)

    X = cohort(6, 300) @ (np.eye(4) + np.eye(4, k=1)) * 9
    found = group(gain, StructuralNetwork, n_factors=n_factors, diagnose=False).fit(X)
    np.testing.assert_allclose(found.measures_[:, 0, 0], 1, atol=0.01)


def test_a_subject_with_a_flat_channel_is_left_out():
    X = epochs()
    X[2, :, 1] = 5
    with pytest.warns(NetworkWarning, match=r"failed in 1 subject\(s\), first in 2"):
        found = group(alpha, max_lag=2, diagnose=False).fit(X)
    assert np.flatnonzero(np.isnan(found.measures_[:, 1, 0])).tolist() == [2]
    assert found.compare(IS_CLOSED)["pvalue"][0] < 0.001


@quietly
def test_subjects_in_any_form_give_the_same_values():
    X = cohort(4, 200).cumsum(axis=1).reshape(4, 2, 100, 4)
    table = pd.DataFrame(X.reshape(-1, 4), columns=list("abcd"))
    days = np.tile(np.repeat([0, 1], 100), 4)
    table["id"] = np.repeat(list("klmn"), 200)
    model = GroupNetwork(
        make_pipeline(Differencer(), OCSENetwork(**STRICT)), measure=slopes
    )
    expected = model.fit_transform(X)
    for form, labels in [(table, days), (table.assign(day=days), "day")]:
        found = model.set_params(n_jobs=2).fit_transform(
            form, trials=labels, subjects="id"
        )
        np.testing.assert_allclose(found, expected)


def test_links_at_lag_0_leave_one_row_for_each_pair():
    found = group(lambda _, X: np.corrcoef(X.T), StructuralNetwork).fit(cohort(8))
    assert found.compare(np.arange(8) < 4)["oriented"].tolist() == [True] * 16


def test_faults_of_a_measure_name_the_subject():
    def complains(network, X):
        warnings.warn("Careful.", NetworkWarning, stacklevel=1)
        return np.eye(4)

    X = cohort(4)
    with pytest.warns(
        NetworkWarning, match=r"4 subject\(s\), first in 0: Careful"
    ) as caught:
        group(complains).fit(X)
    assert len(caught) == 1
    for measure, words in [
        ("alpha", "measure must be None, or a function"),
        (inspection.spectrum, r"shape \(4, 4\).*gave a Spectrum"),
        (
            lambda network, X: alpha(network, X[:9]),
            "failed in 4 .* first in 0.*more rows",
        ),
    ]:
        with pytest.raises(ValueError, match=words):
            group(measure).fit(X)


@pytest.mark.slow
def test_a_search_chooses_the_settings_on_standardised_subjects():
    X = (100 * epochs() + 3000 * noise(24, 3)[:, None]).round()
    search = NetworkCV(OCSENetwork(**STRICT), {"max_lag": [1, 2, 8]})
    found = GroupNetwork(search, measure=alpha).fit(X)
    assert found.estimator_.max_lag == 2
    np.testing.assert_array_equal(
        found.measures_, group(alpha, max_lag=2).fit(X).measures_
    )
    assert not hasattr(search, "best_estimator_")
    in_levels = GroupNetwork(make_pipeline(Differencer(), search)).fit(
        epochs().cumsum(axis=1)
    )
    np.testing.assert_array_equal(in_levels.adjacency_, found.adjacency_)
    assert GroupNetwork(NetworkCV()).fit(X).adjacency_[1, 0]
    with pytest.raises(ValueError, match=r"make_pipeline\(\*steps, NetworkCV"):
        GroupNetwork(NetworkCV(make_pipeline(Differencer(), OCSENetwork()))).fit(X)
