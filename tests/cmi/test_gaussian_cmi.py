import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import LeastSquaresCMI, noise
from scipy import stats
from statsmodels.multivariate.manova import MANOVA

from ocse_sklearn import GaussianCMI, causation_entropy, datasets, theory


@pytest.mark.parametrize("widths", [(1, 1, 0), (1, 1, 3), (2, 1, 1), (3, 2, 2)])
def test_equals_two_regressions(widths):
    mixed = noise(80, sum(widths)) @ noise(sum(widths), sum(widths), seed=1)
    x, y, z = np.split(mixed, np.cumsum(widths)[:2], axis=1)
    expected = LeastSquaresCMI().estimate(x, y, z)
    assert GaussianCMI().estimate(x, y, z) == pytest.approx(expected, abs=1e-10)


def test_published_values(public_data):
    folder = public_data / "estimator_values"
    cases = pd.read_csv(folder / "expected.csv").query("estimator == 'te_gaussian'")
    assert len(cases) == 6
    for case in cases.itertuples():
        X = pd.read_csv(folder / case.file)
        value = causation_entropy(
            X, case.source, case.target, case.target, max_lag=case.history
        )
        assert value == pytest.approx(case.expected_nats, abs=case.tolerance)


def test_pvalue_is_the_regression_f_test():
    data = noise(25, 5)
    x, z, y = data[:, :2], data[:, 2:4], data[:, 4] + 0.4 * data[:, 0]
    full, restricted = (sm.OLS(y, sm.add_constant(r)).fit() for r in (data[:, :4], z))
    assert GaussianCMI().pvalue(x, y, z) == pytest.approx(
        full.compare_f_test(restricted)[1]
    )


@pytest.mark.parametrize(("n_x", "n_y"), [(1, 3), (2, 2), (3, 4)])
def test_pvalue_of_a_vector_target_is_wilks_test(n_x, n_y):
    x, y, z = noise(40, n_x, 1), noise(40, n_y, 2), noise(40, 2, 3)
    design = np.column_stack([x, z, np.ones(40)])
    test = MANOVA(y, design).mv_test([("x", np.eye(design.shape[1])[:n_x])])
    expected = test.results["x"]["stat"].loc["Wilks' lambda", "Pr > F"]
    assert GaussianCMI().pvalue(x, y, z) == pytest.approx(expected)


def test_ranks_ignore_monotone_distortions():
    x, z, error = noise(300, 3).T
    y = x + z + error
    scores = [stats.norm.ppf(stats.rankdata(v) / 301) for v in (x, y, z)]
    value = GaussianCMI(rank=True).estimate(np.exp(3 * x), y**3, -np.exp(z))
    assert value == pytest.approx(LeastSquaresCMI().estimate(*scores))


def test_degenerate_columns():
    x, y, z = noise(100, 3).T
    cmi = GaussianCMI()
    assert cmi.estimate(np.ones(100), y, z) == cmi.estimate(x, np.ones(100), z) == 0
    assert cmi.estimate(2 * z + 1, y, z) == 0
    assert cmi.estimate(x, y, np.column_stack([z, z])) == pytest.approx(
        cmi.estimate(x, y, z)
    )
    assert 10 < cmi.estimate(x, x + z, z) < 14


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (([1, 2, 3], [1, 2]), "same number of rows"),
        (([1, 2, np.nan, 4], [1, 2, 3, 4]), "x has NaN or infinity, first in row 2"),
        ((np.ma.masked_equal([1, 2, 3, 4], 2), [1, 2, 3, 4]), "first in row 1"),
        (([1, 2, 3], ["a", "b", "c"]), "y must hold real numbers"),
        ((noise(4, 4), noise(4, 1)), "needs at least 6 rows"),
        ((np.zeros((4, 2, 2)), [1, 2, 3, 4]), "must have shape"),
    ],
)
def test_bad_arrays(arrays, message):
    with pytest.raises(ValueError, match=message):
        GaussianCMI().estimate(*arrays)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sets", [(1, 0, ()), ([1, 2], [0, 3], [4]), ([0, 1], 2, [1, 2])]
)
def test_causation_entropy_converges_to_theory(sets):
    n_samples = 200_000
    X, A = datasets.make_gaussian_network(5, n_samples, degree=3, random_state=0)
    exact = theory.causation_entropy(A, *sets)
    # Its variance is the sum of squared canonical correlations over T, at most 2 / T.
    assert causation_entropy(X, *sets) == pytest.approx(
        exact, abs=4 * (2 / n_samples) ** 0.5
    )


def test_causation_entropy_respects_trials_and_gaps():
    X, trials = noise(60, 2), np.repeat([0, 1, 2], 20)
    X[5, 0] = np.nan
    rows = np.setdiff1d(np.arange(60), [0, 20, 40, 6])
    value = causation_entropy(X, 0, 1, trials=trials, nan_policy="omit")
    assert value == pytest.approx(
        LeastSquaresCMI().estimate(X[rows - 1, 0], X[rows, 1])
    )
    with pytest.raises(ValueError, match="given names 'rain'"):
        causation_entropy(noise(60, 2), 0, 1, "rain")
