import warnings

import numpy as np
import pytest
from helpers import ar1, assert_same_network, noise, quietly, sparse_var

from ocse_sklearn import (
    NetworkCV,
    NetworkWarning,
    OCSENetwork,
    StabilityNetwork,
    StructuralNetwork,
)
from ocse_sklearn._fit.haze import otsu_threshold
from ocse_sklearn.metrics import link_f1

N, T = 20, 10_000
X, A = sparse_var(N, T)
PLACES = np.arange(N)
INEXACT = {
    "hidden drivers": lambda: sparse_var(
        N, T, shocks=noise(T, N, 1) + 0.3 * ar1(T, 2, 0.8, 2) @ noise(2, N, 3)
    )[0],
    "sensor noise": lambda: X + 0.6 * X.std(axis=0) * noise(T, N, 1),
    "leaking sensors": lambda: X @ 0.2 ** np.abs(PLACES - PLACES[:, None]),
}
NOISY = INEXACT["sensor noise"]()


def network(Network=OCSENetwork, **settings):
    return Network(test="analytic", theta=0.999, robust=True, **settings)


def f1(fitted, truth=A):
    return link_f1(truth, fitted, self_links=False)


def test_otsus_threshold_leaves_the_least_variance_within_the_sides():
    values = np.random.default_rng(0).lognormal(size=200)

    def within(cut):
        return sum(
            v.var() * len(v) for v in (values[values < cut], values[values >= cut])
        )

    best = min(map(within, np.sort(values)[1:]))
    assert within(otsu_threshold(values)) == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("kind", INEXACT)
def test_a_haze_warns_and_the_remedy_finds_the_network(kind):
    data = INEXACT[kind]()
    with pytest.warns(NetworkWarning) as caught:
        hazy = network().fit(data)
    assert sum('min_cmi="auto"' in str(w.message) for w in caught) == 1
    with warnings.catch_warnings(record=True, action="always") as caught:
        clear = network(min_cmi="auto").fit(data)
    assert not any("haze" in str(w.message) for w in caught)
    assert f1(hazy) < 0.7 and f1(clear) > 0.88
    assert hazy.min_cmi_ == 0 < clear.min_cmi_ <= clear.links_["cmi"].min()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_samples", [500, T])
@pytest.mark.filterwarnings("error")
def test_an_exact_model_keeps_its_weak_links(n_samples, seed):
    data, _ = sparse_var(N, n_samples, seed, weights=(0.04, 0.5))
    automatic = network(min_cmi="auto").fit(data)
    assert automatic.min_cmi_ == 0
    assert_same_network(automatic, network().fit(data), atol=0)


@quietly
def test_a_little_correlated_noise_does_not_make_weak_links_a_haze():
    rng, A = np.random.default_rng(0), 0.3 * np.eye(N)
    for step in (2, 5, 9):
        A += 0.1 * np.roll(np.diag(rng.choice([-1, 1], N)), step, axis=1)
    A[PLACES[:-1:3], PLACES[1::3]] = 0.7
    data = noise(5000, N) + 0.05**0.5 * noise(5000, 1, seed=1)
    for t in range(1, len(data)):
        data[t] += A @ data[t - 1]
    assert f1(network(min_cmi="auto").fit(data), A) > 0.95


def hub_among_weak_links(rng):
    A = (rng.random((N, N)) < 0.15) * rng.uniform(0.1, 0.2, (N, N))
    A *= rng.choice([-1, 1], (N, N))
    A[1:8, 0], A[0] = 0.8, 0
    return A


def hubs_of_all_weights(rng):
    A = np.zeros((N, N))
    A[3:, :3] = np.exp(rng.uniform(np.log(0.06), np.log(0.9), (N - 3, 3)))
    return A * rng.choice([-1, 1], (N, N))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("wiring", [hub_among_weak_links, hubs_of_all_weights])
@pytest.mark.parametrize("shared", [0, 1])
def test_hubs_and_correlated_noise_are_no_haze(wiring, shared, seed):
    A = wiring(rng := np.random.default_rng(seed))
    data = rng.normal(size=(5000, N)) + shared * rng.normal(size=(5000, 1))
    for t in range(1, len(data)):
        data[t] += A @ data[t - 1]
    with warnings.catch_warnings(record=True, action="always") as caught:
        automatic = network(min_cmi="auto").fit(data)
    assert automatic.min_cmi_ == 0
    # Such noise could have made the weak links, so they are in doubt.
    assert sum("were kept" in str(w.message) for w in caught) == shared


@pytest.mark.slow
@quietly
def test_the_cut_stays_near_the_errors_and_far_below_a_hub():
    data, A = sparse_var(N, T, weights=(0.15, 0.3))
    hub = noise(T, 1, seed=1)
    data[1:, :7] += 2 * hub[:-1]
    data = np.hstack([data, hub])
    data += 0.4 * data.std(axis=0) * noise(T, N + 1, seed=2)
    plain, cut = (network(min_cmi=m).fit(data) for m in (0, "auto"))
    true = (A != 0) & ~np.eye(N, dtype=bool)
    assert cut.min_cmi_ < 0.1 * cut.causation_entropy_[0, :7, N].min()
    assert (
        cut.adjacency_[:N, :N][true].sum() >= 0.8 * plain.adjacency_[:N, :N][true].sum()
    )


@pytest.mark.slow
@quietly
@pytest.mark.parametrize("Network", [OCSENetwork, StructuralNetwork])
def test_it_is_the_network_of_the_cut_that_it_reports(Network):
    automatic = network(Network, min_cmi="auto").fit(NOISY)
    explicit = network(Network, min_cmi=automatic.min_cmi_).fit(NOISY)
    assert automatic.min_cmi_ > 0
    assert_same_network(automatic, explicit, atol=0)
    assert automatic.score(NOISY) == explicit.score(NOISY)


@pytest.mark.slow
@quietly
def test_the_summary_counts_the_hidden_links_and_the_ranking_keeps_them():
    hazy, clear = network().fit(NOISY), network(min_cmi="auto").fit(NOISY)
    n_hidden = hazy.ranking()["linked"].sum() - clear.ranking()["linked"].sum()
    assert (
        f"hides {n_hidden} significant links below {clear.min_cmi_}" in clear.summary()
    )
    assert "hides" not in hazy.summary()
    fields = ["source", "target", "cmi"]
    assert clear.ranking()[fields].tolist() == hazy.ranking()[fields].tolist()


@pytest.mark.slow
@quietly
def test_the_cut_ignores_the_order_and_the_units_of_the_columns():
    order = np.random.default_rng(0).permutation(N)
    one, other = (
        network(min_cmi="auto").fit(data)
        for data in (NOISY, NOISY[:, order] * -(3.0**order))
    )
    assert one.min_cmi_ == other.min_cmi_


@pytest.mark.slow
@quietly
def test_the_meta_estimators_take_it(tmp_path):
    stable = StabilityNetwork(network(min_cmi="auto"), n_resamples=3, fraction=0.8)
    assert f1(stable.set_params(random_state=0).fit(NOISY)) > 0.88
    search = NetworkCV(network(), {"min_cmi": [0, "auto"]}, cv=2).fit(NOISY)
    plain, cut = search.cv_results_["mean_n_links"]
    assert cut < 0.8 * plain
    for _ in range(2):  # The second fit resumes.
        assert f1(network(min_cmi="auto", memory=tmp_path).fit(NOISY)) > 0.88


@pytest.mark.parametrize("name", ["min_cmi", "max_lag"])
def test_no_other_word_is_taken(name):
    with pytest.raises(ValueError, match=f'{name} must be a number or "auto"'):
        OCSENetwork(**{name: "Auto"}).fit(X[:100])
