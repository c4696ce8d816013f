"""Comparisons by permuting the subjects' labels."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import STRICT, binomial_bound, cohort, ignoring_warnings
from scipy import stats

from ocse_sklearn import GroupNetwork, NetworkWarning, OCSENetwork

pytestmark = pytest.mark.filterwarnings("error::ocse_sklearn.NetworkWarning")
PATIENTS = np.arange(20) >= 12


def fit(X, **settings):
    return GroupNetwork(OCSENetwork(**STRICT | settings)).fit(X)


def found(table):
    return table[table["pvalue"] <= 0.05][["source", "target"]].tolist()


def in_order(table):
    return np.sort(table, order=["target", "source"])


@pytest.fixture(scope="module")
def group():
    """The link ends in the last node, so the change reaches no other."""
    spread = 0.05 * (-1) ** np.arange(20)
    return fit(cohort(changes={(0, 3): 0.25 * PATIENTS + spread}))


@pytest.fixture(scope="module")
def varied():
    """Every pair varies far more than its noise, so the statistics are plain t's."""
    rng = np.random.default_rng(0)
    changes = {pair: rng.uniform(-0.3, 0.2, 10) for pair in np.ndindex(2, 2)}
    return fit(cohort(10, 3000, 2, changes))


def test_two_groups(group):
    table = group.compare(np.where(PATIENTS, "patient", "control"))
    assert found(table) == [("x0", "x3")]
    means = [group.values_[members].mean(axis=0) for members in (PATIENTS, ~PATIENTS)]
    np.testing.assert_allclose(
        in_order(table)["difference"], (means[0] - means[1]).ravel()
    )
    assert (np.diff(table["pvalue"]) >= 0).all()
    assert len(group.compare(PATIENTS, self_links=False)) == 12


@pytest.mark.parametrize("paired", [False, True])
def test_pvalues_are_those_of_all_arrangements(varied, paired):
    values, labels = varied.values_.reshape(10, 4), np.arange(10) >= 5

    def t(a, b, axis):
        if paired:
            return np.abs(stats.ttest_rel(a, b, axis=axis).statistic)
        return np.abs(stats.ttest_ind(a, b, axis=axis, equal_var=False).statistic)

    exact = stats.permutation_test(
        (values[5:], values[:5]),
        t,
        permutation_type="samples" if paired else "independent",
        alternative="greater",
    )
    largest = exact.null_distribution.max(axis=1, keepdims=True)
    expected = {
        None: exact.pvalue,
        "max": (largest >= exact.statistic * (1 - 1e-9)).mean(axis=0),
        "fdr": stats.false_discovery_control(exact.pvalue),
    }
    for correction, pvalues in expected.items():
        with ignoring_warnings():
            table = varied.compare(
                labels,
                pairs=np.arange(10) % 5 if paired else None,
                correction=correction,
                n_permutations=40_000,
            )
        np.testing.assert_allclose(abs(in_order(table)["statistic"]), exact.statistic)
        np.testing.assert_allclose(in_order(table)["pvalue"], pvalues, atol=0.015)


def test_a_trait_gives_slopes(varied):
    age = np.random.default_rng(0).uniform(20, 80, 10)
    lines = [stats.linregress(age, pair) for pair in varied.values_.reshape(10, 4).T]
    table = in_order(varied.compare(age, correction=None))
    np.testing.assert_allclose(table["difference"], [line.slope for line in lines])
    np.testing.assert_allclose(table["statistic"], [n.slope / n.stderr for n in lines])


@pytest.mark.slow
def test_a_trait_is_found():
    age = np.linspace(20, 80, 20)
    assert found(fit(cohort(changes={(3, 0): (age - 50) / 120})).compare(age)) == [
        ("x3", "x0")
    ]


def test_pairs_find_what_the_spread_of_people_hides():
    person, is_after = np.arange(24) // 2, np.arange(24) % 2
    own = np.linspace(-0.6, 0.3, 12)[person] + 0.15 * is_after
    group = fit(cohort(24, 600, 2, {(0, 1): own}))
    assert found(group.compare(is_after)) == []
    assert found(group.compare(is_after, pairs=person)) == [("x0", "x1")]


@pytest.mark.slow
@pytest.mark.parametrize("design", ["groups", "pairs", "trait"])
def test_the_family_wise_error_holds_with_gaps_and_unequal_subjects(design):
    rng = np.random.default_rng(0)
    X = cohort(changes={(0, 1): rng.normal(0, 0.15, 20)})
    X[:3, :, 2] = np.nan
    with ignoring_warnings():
        group = fit([x[: rng.integers(40, 150)] for x in X], nan_policy="omit")
    labels = {"groups": PATIENTS, "pairs": np.arange(20) % 2, "trait": rng.random(20)}
    wrong = 0
    for seed in range(400):
        order = rng.permutation(20)
        options = {"pairs": order // 2} if design == "pairs" else {}
        table = group.compare(
            labels[design][order], n_permutations=199, random_state=seed, **options
        )
        wrong += bool(found(table))
    assert abs(wrong / 400 - 0.05) < binomial_bound(0.05, 400) - 0.05


@pytest.mark.slow
def test_groups_of_unequal_length_warn_and_hold_the_level_between_nodes():
    is_short, wrong = np.arange(24) < 6, 0
    for seed in range(40):
        X = np.random.default_rng(seed).normal(size=(24, 200, 4))
        with ignoring_warnings():
            group = fit(
                [x[: 30 if s else 200] for x, s in zip(X, is_short, strict=True)]
            )
        with pytest.warns(NetworkWarning, match="about one length"):
            table = group.compare(is_short, self_links=False, n_permutations=199)
        wrong += bool(found(table))
    assert wrong / 40 < binomial_bound(0.05, 40)


@pytest.mark.slow
def test_a_short_subject_that_is_left_out_costs_nothing():
    X = cohort(changes={(0, 3): 0.2 * PATIENTS})
    with_one = fit([X[0, :10], *X[1:]]).compare([None, *PATIENTS[1:]])[0]
    without = fit(X[1:]).compare(PATIENTS[1:])[0]
    assert with_one["statistic"] == pytest.approx(without["statistic"], rel=0.05)


@pytest.mark.parametrize(
    "ordered",
    [
        lambda labels: pd.Categorical(labels, ["pre", "post"], ordered=True),
        lambda labels: pd.Series(labels, dtype=pd.CategoricalDtype(["pre", "post"])),
        lambda labels: pl.Series(labels, dtype=pl.Enum(["pre", "post"])),
    ],
)
def test_categories_keep_their_order(group, ordered):
    labels = ordered(np.where(PATIENTS, "post", "pre").tolist())
    np.testing.assert_array_equal(group.compare(labels), group.compare(PATIENTS))


def test_nothing_to_compare():
    with pytest.raises(ValueError, match="No pair is left"):
        fit(cohort(n_nodes=1)).compare(PATIENTS, self_links=False)


@pytest.mark.slow
def test_labels_never_reach_the_fit():
    X = cohort()
    one, other = (GroupNetwork(random_state=0).fit(X, y) for y in (None, PATIENTS))
    np.testing.assert_array_equal(one.values_, other.values_)


@pytest.mark.slow
def test_labels_by_name_and_subjects_left_out():
    X, names = cohort(), [f"s{number}" for number in range(20)]
    group = GroupNetwork(OCSENetwork(**STRICT)).fit(X, subjects=names)
    series = pd.Series(PATIENTS, names).sort_index()
    with pytest.raises(ValueError, match=r"another order.*to_dict"):
        group.compare(series)
    with pytest.raises(ValueError, match="another order"):
        group.compare(series.rename({"s3": "misspelt"}))
    with pytest.warns(NetworkWarning, match="index of y"):
        group.fit(X, series, subjects=names)
    np.testing.assert_array_equal(
        group.compare(series.to_dict()), group.compare(PATIENTS)
    )
    table = in_order(group.compare(["a"] * 6 + [None] * 8 + ["b"] * 6))
    expected = group.values_[14:].mean(axis=0) - group.values_[:6].mean(axis=0)
    np.testing.assert_allclose(table["difference"], expected.ravel())


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (PATIENTS[1:], {}, "each of the 20 subjects"),
        ({0: "a"}, {}, "no entry for subject"),
        (np.ones(20), {}, "nothing to compare"),
        (np.arange(20) == 0, {}, "only one subject"),
        (np.append(np.arange(19), np.inf), {}, "infinity"),
        (np.arange(20), {"pairs": np.arange(20) // 2}, "two at a time"),
        (PATIENTS, {"pairs": np.arange(20) % 10}, "once in each condition.* 0, 1"),
        (PATIENTS, {"pairs": [None] * 20}, "missing label"),
        (PATIENTS, {"correction": "holm"}, "correction"),
        (PATIENTS, {"n_permutations": 0}, "n_permutations"),
    ],
)
def test_bad_labels(group, labels, options, message):
    with pytest.raises(ValueError, match=message):
        group.compare(labels, **options)


def test_too_few_subjects_or_permutations_warn(group):
    with pytest.warns(NetworkWarning, match="below about 0.1,"):
        group.compare([0] * 3 + [None] * 14 + [1] * 3)
    with pytest.warns(NetworkWarning, match='Raise n_permutations, or set .*"max"'):
        assert not found(group.compare(PATIENTS, correction="fdr", n_permutations=99))
    assert found(group.compare(PATIENTS, correction="fdr")) == [("x0", "x3")]


def test_three_groups_are_told_apart_though_the_middle_one_differs():
    labels = np.array(list("abc") * 8)
    group = fit(cohort(24, changes={(0, 3): 0.4 * (labels == "b")}))
    table = group.compare(labels)
    assert found(table) == [("x0", "x3")]
    values = [group.values_[labels == label, 3, 0] for label in "abc"]
    assert table["difference"][0] == pytest.approx(np.ptp(np.mean(values, axis=1)))


def test_three_random_groups_hold_the_level(group):
    rng, labels = np.random.default_rng(0), np.array(list("aabc") * 5)
    tables = [
        group.compare(rng.permutation(labels), n_permutations=99, random_state=rng)
        for _ in range(600)
    ]
    assert np.mean([bool(found(t)) for t in tables]) <= binomial_bound(0.05, 600)


@pytest.mark.parametrize(
    ("labels", "message"),
    [(np.arange(20) % 3 + 1, "codes of groups"), ([-99, *range(20, 39)], "unknown")],
)
def test_codes_are_not_silently_a_trait(group, labels, message):
    with pytest.warns(NetworkWarning, match=message):
        group.compare(labels)
