import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import binomial_bound, bound, each_network, given, noise, quietly
from scipy import stats
from sklearn.metrics import mutual_info_score

from ocse_sklearn import DiscreteCMI, OCSENetwork, datasets
from ocse_sklearn.cmi import Estimates
from ocse_sklearn.cmi.discrete import _symbols
from ocse_sklearn.cmi.discrete._contingency import Strata

BITS = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])


def test_the_papers_examples():
    a, b = BITS
    cmi = DiscreteCMI()
    assert cmi.estimate(a, a + b) == pytest.approx(np.log(2) / 2)
    assert cmi.estimate(a, a + b, b) == pytest.approx(np.log(2))
    assert cmi.estimate(a, a ^ b) == pytest.approx(0, abs=1e-15)
    assert cmi.estimate(BITS.T, a ^ b) == pytest.approx(np.log(2))
    assert cmi.estimate(a, a, a) == pytest.approx(0, abs=1e-15)


def test_equals_scikit_learn_for_any_kind_of_symbol():
    x, y, z = np.random.default_rng(0).integers(4, size=(3, 200))
    expected = sum(
        (z == s).mean() * mutual_info_score(x[z == s], y[z == s]) for s in range(4)
    )
    words = pd.Series(np.array(list("abcd"))[x], dtype="category")
    for symbols in (x, -1000 * x, x / 10, words):
        assert DiscreteCMI().estimate(symbols, y, z) == pytest.approx(expected)


def test_bins_are_quantiles():
    x, error = noise(600, 2).T
    expected = mutual_info_score(pd.qcut(x, 4).codes, pd.qcut(x + error, 4).codes)
    assert DiscreteCMI(4).estimate(np.exp(x), x + error) == pytest.approx(expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_very_common_value_does_not_swallow_the_bins(sign):
    x = sign * np.maximum(noise(1000, 1)[:, 0] - 1.3, 0)
    entropy = stats.entropy(np.bincount(x == 0))
    assert DiscreteCMI(3).estimate(x, x == 0) == pytest.approx(entropy)


def test_analytic_test_is_the_g_test():
    x, y, z = np.random.default_rng(0).integers(3, size=(3, 900))
    tests = [
        stats.chi2_contingency(
            pd.crosstab(x[z == s], y[z == s]), False, "log-likelihood"
        )
        for s in range(3)
    ]
    expected = stats.chi2.sf(sum(t.statistic for t in tests), sum(t.dof for t in tests))
    assert DiscreteCMI().pvalue(x, y, z) == pytest.approx(expected)


def test_null_mean_is_the_mean_over_all_shuffles():
    x, y = np.array([0, 0, 1, 2, 2, 0, 1, 1, 1]), np.array([0, 1, 1, 0, 1, 2, 2, 0, 0])
    strata = Strata(y[:, None], np.repeat([0, 1], [5, 4])[:, None])
    shuffles = itertools.product(
        itertools.permutations(x[:5]), itertools.permutations(x[5:])
    )
    mean = np.mean([18 * strata.information(np.array(a + b)) for a, b in shuffles])
    assert strata.null_moments(x)[0] == pytest.approx(mean)


@pytest.mark.parametrize("n_symbols", [6, 10, 30])
def test_g_test_keeps_its_level_on_sparse_tables(n_symbols):
    draws = np.random.default_rng(0).integers(n_symbols, size=(300, 3, 500))
    rejected = np.mean([DiscreteCMI().pvalue(*draw) <= 0.05 for draw in draws])
    assert rejected <= binomial_bound(0.05, 300)


def test_huge_alphabets_need_no_huge_table():
    columns = np.random.default_rng(0).integers(10**12, size=(2000, 30))
    value = DiscreteCMI().estimate(columns[:, :15], columns[:, 15:])
    assert value == pytest.approx(np.log(2000))


@pytest.mark.parametrize("test", ["auto", "analytic"])
def test_many_symbols_do_not_outrank_a_true_parent(test):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(n, size=1000) for n in (2, 2, 20, 80, 300, 5000)])
    X[1:, 0] = X[:-1, 1] ^ (rng.random(999) < 0.35)
    network = OCSENetwork(DiscreteCMI(), test=test, targets=[0], random_state=0).fit(X)
    assert network.causation_entropy_[0, 0].argmax() != 1  # Raw nats would mislead.
    assert network.links_["source"].tolist() == ["x1"]


@pytest.mark.slow
@each_network
def test_recovers_a_boolean_network(Network):
    X, A = datasets.make_boolean_network(5, 4000, random_state=0)
    network = Network(DiscreteCMI(), random_state=0).fit(X.astype(bool))
    assert network.adjacency_[A != 0].all()
    assert network.score(X) > 0.1


def test_continuous_data_needs_bins():
    X = pd.DataFrame({"level": noise(100, 1)[:, 0], "state": np.arange(100) % 3})
    with pytest.raises(ValueError, match=r"continuous: 'level'\. Set n_bins"):
        OCSENetwork(DiscreteCMI()).fit(X)
    with pytest.raises(
        ValueError, match="n_bins=2 would merge the categories of 'state'"
    ):
        OCSENetwork(DiscreteCMI(2)).fit(X.astype({"state": "category"}))


@quietly
@pytest.mark.parametrize(
    "frame",
    [
        lambda columns: pd.DataFrame(columns, dtype="category"),
        lambda columns: pl.DataFrame(columns).cast(pl.Categorical),
    ],
)
def test_categoricals_are_matched_by_label(frame):
    sky = np.random.default_rng(0).choice(["sun", "rain", "fog"], 200).tolist()
    ground = ["dry"] + ["wet" if state == "rain" else "dry" for state in sky[:-1]]
    network = OCSENetwork(DiscreteCMI(), random_state=0).fit(
        frame({"sky": sky, "ground": ground})
    )
    later = frame(
        {"sky": ["rain", "snow", "sun", "sun"], "ground": ["dry", "wet", "icy", "dry"]}
    )
    assert network.predict(later)[1:, 1].tolist() == ["wet", "dry", "dry"]
    assert np.isfinite(network.score(later))


@pytest.mark.filterwarnings("ignore::ocse_sklearn.NetworkWarning")
def test_a_copy_of_a_parent_does_not_crowd_out_the_next():
    X = np.random.default_rng(0).integers(0, 3, (180, 5))
    X[1:, 0] = X[:-1, 1] + X[:-1, 2]
    X[:, 3] = X[:, 4] = X[:, 1]
    network = OCSENetwork(DiscreteCMI(), targets=[0], random_state=0).fit(X)
    assert network.adjacency_[0].tolist() == [0, 1, 1, 0, 0]


@pytest.mark.parametrize("n_samples", [60, 400, 5000])
@pytest.mark.parametrize("small_passes", [False, True])
def test_counting_all_at_once_finds_the_best_by_exact_means(
    n_samples, small_passes, monkeypatch
):
    if small_passes:
        monkeypatch.setattr(_symbols, "_PASS_ENTRIES", 100)
    rng = np.random.default_rng(0)
    sizes = [2, 3, 3, 2, 5, 3, 4, 3, 40, 3]
    X = np.floor(rng.random((n_samples, 10)) ** 2 * sizes)
    X[rng.random(X.shape) < 0.03 * (np.arange(10) % 4 == 2)] = np.nan
    evaluator = bound(DiscreteCMI(), X[:, 1:], X[:, :1])
    for blocks in [(), (0,), (0, 1), (0, 1, 2), (1, 2, 3, 4)]:
        sources, answers = np.setdiff1d(range(9), blocks), []
        for source in sources:
            part = X[:, [0, 1 + source, *(1 + block for block in blocks)]]
            part = part[~np.isnan(part).any(axis=1)]
            strata, x = Strata(part[:, :1], part[:, 2:]), part[:, 1].astype(int)
            answers.append((strata.information(x), len(x), strata.null_moments(x)[0]))
        exact = Estimates(*np.transpose(answers))
        conditions = given(blocks)
        best, _ = evaluator.strongest(conditions, ~conditions.contain(9))
        assert best == sources[exact.strengths().argmax()]
        fast = evaluator.measure(conditions.listed(sources[None]))
        np.testing.assert_allclose(fast.values, exact.values, atol=1e-12)
        np.testing.assert_allclose(fast.dof, exact.dof, rtol=0.01)
