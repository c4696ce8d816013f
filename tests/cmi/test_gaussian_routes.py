"""Each of the three Gaussian routes gives what QR on the data gives."""

import numpy as np
import pytest
from helpers import ar1, bound, given, residuals, with_gaps

from ocse_sklearn import GaussianCMI
from ocse_sklearn._arrays import unpadded
from ocse_sklearn.cmi import Reorderings
from ocse_sklearn.cmi.gaussian._routes import CholeskyScan, OneInverse, StackedFactors

BLOCKS = [(0,), (1, 2), (3,), (4, 5, 6), (7,), (8,)]
each_width = pytest.mark.parametrize("n_y", [1, 2])
each_gaps = pytest.mark.parametrize("gaps", ["none", "scattered", "outage"])


class Case:
    """Two targets, and sources that are correlated with them and with each other."""

    def __init__(self, n_y, gaps):
        mixing = np.eye(9 + 2 * n_y) + np.random.default_rng(0).random(
            (9 + 2 * n_y,) * 2
        )
        X = with_gaps(
            ar1(200, len(mixing), 0.5) @ mixing + 3, 0.01 * (gaps == "scattered")
        )
        if gaps == "outage":
            X[40:130, [0, 4]] = np.nan
        self.X, self.targets = X, [tuple(range(n_y)), tuple(range(n_y, 2 * n_y))]
        self.evaluator = bound(GaussianCMI(), X[:, :9], X[:, 9:], BLOCKS, self.targets)

    def samples(self, tests):
        """Yield x, y, z and the rows of each test."""
        each = zip(tests.sources, tests.targets, unpadded(tests.given()), strict=True)
        for source, target, blocks in each:
            x, y = self.X[:, BLOCKS[source]], self.X[:, 9:][:, self.targets[target]]
            z = self.X[:, [column for block in blocks for column in BLOCKS[block]]]
            rows = ~np.isnan(np.hstack([x, y, z])).any(axis=1)
            yield x[rows], y[rows], z[rows], rows

    def route(self, Route, tests):
        gaps = self.evaluator.gaps
        some = tests[:1] if Route is OneInverse else tests
        return Route(
            self.evaluator.moments, tests, gaps.row_sets(some) if gaps.exist else None
        )

    def check(self, Route, tests):
        route, samples = self.route(Route, tests), list(self.samples(tests))
        wilks = route.parts().wilks()
        np.testing.assert_allclose(
            wilks.values, [by_qr(*s[:3]) for s in samples], atol=1e-10
        )
        expected = [GaussianCMI().pvalue(*s[:3]) for s in samples]
        np.testing.assert_allclose(wilks.pvalues(), expected, rtol=1e-6)
        for ours_x, ours_y, (x, y, z, rows) in zip(
            *route.residuals(), samples, strict=True
        ):
            for ours, columns in ((ours_x, x), (ours_y, y)):
                assert not ours[:, ~rows].any()
                ours = ours[: columns.shape[1], rows].T
                np.testing.assert_allclose(
                    span(ours), span(residuals(columns, z)), atol=1e-9
                )

    def check_surrogates(self, Route, tests):
        samples = list(self.samples(tests))
        rows = np.tile(np.arange(len(samples[0][0])), (3, 1))
        orders = np.random.default_rng(0).permuted(rows, axis=1)
        ours = np.full((len(tests), 3), np.nan)
        for some, parts in self.route(Route, tests).null_parts(
            Reorderings(orders, 0, "any")
        ):
            ours[some] = parts.nats().T
        expected = [
            [by_qr(x[order], y, z) for order in orders] for x, y, z, _ in samples
        ]
        np.testing.assert_allclose(ours, expected, atol=1e-10)


def by_qr(x, y, z):
    def log_volume(*regressors):
        table = np.hstack([np.ones((len(y), 1)), *regressors, y])
        return np.log(np.abs(np.linalg.qr(table, "r").diagonal()[-y.shape[1] :])).sum()

    return log_volume(z) - log_volume(z, x)


def span(columns):
    basis = np.linalg.qr(columns)[0]
    return basis @ basis.T


@each_width
@each_gaps
def test_stacked_factors(n_y, gaps):
    case = Case(n_y, gaps)
    conditions = given([], [3, 0], [1, 2, 4, 5], targets=[0, 1, 1])
    tests = conditions.marked(np.ones((3, 6), dtype=bool))  # Add-one and drop-one.
    case.check(StackedFactors, tests)
    for n_rows in np.unique(counts := case.evaluator.gaps.n_rows(tests)):
        case.check_surrogates(StackedFactors, tests[counts == n_rows])


@each_width
def test_the_scan_while_searches_advance_and_finish(n_y):
    case, K = Case(n_y, "none"), np.array([[3, 0, 5], [0, 2, 1], [1, 4, 3], [5, 1, 0]])
    every = given(*K, targets=[0, 1, 1, 0])
    scan = CholeskyScan(case.evaluator.moments, given(*K[:, :0], targets=every.targets))
    for depth, who in enumerate([[0, 1, 2, 3], [0, 1, 2, 3], [1, 2, 3], [2, 3]]):
        conditions = every[who]
        conditions.given = conditions.given[:, :depth]
        assert scan.advance(conditions)
        tests = conditions.marked(is_open := ~conditions.contain(6))
        expected = np.zeros(is_open.shape)
        expected[is_open] = [by_qr(*s[:3]) for s in case.samples(tests)]
        columns = case.evaluator.moments.as_source
        ours = scan.parts(tests.rows, columns[tests.sources]).wilks().values
        np.testing.assert_allclose(ours, expected[is_open], atol=1e-10)
        singles = [0, 2, 4, 5]
        np.testing.assert_allclose(
            scan.single_values(columns[singles, 0]), expected[:, singles], atol=1e-10
        )
        best = scan.best_single(columns[singles, 0], is_open[:, singles])
        np.testing.assert_array_equal(best, expected[:, singles].argmax(axis=1))
    assert not scan.advance(given([1, 4, 0]))


@each_width
@each_gaps
def test_one_inverse(n_y, gaps):
    case, targets = Case(n_y, gaps), [1] if gaps == "scattered" else [0, 1]
    conditions = given(*[[5, 0, 1, 2, 3, 4]] * len(targets), targets=targets)
    tests = conditions.marked(np.ones((len(targets), 6), dtype=bool))
    case.check(OneInverse, tests)
    case.check_surrogates(OneInverse, tests)


def test_a_redundant_source_is_worth_nothing_on_every_route():
    X = ar1(200, 5, 0.5)
    X[:, 2] = X[:, 0] - 2 * X[:, 1]
    evaluator = bound(GaussianCMI(), X[:, :4], X[:, 4:])
    moments, tests = evaluator.moments, given(range(4)).listed(np.array([[2, 3]]))
    expected = [0, by_qr(X[:, [3]], X[:, 4:], X[:, :2])]
    scan = CholeskyScan(moments, given([0, 1])).parts(
        np.array([0, 0]), np.array([[2], [3]])
    )
    for parts in (
        scan,
        *(R(moments, tests, None).parts() for R in (StackedFactors, OneInverse)),
    ):
        np.testing.assert_allclose(parts.wilks().values, expected, atol=1e-12)
        assert parts.wilks().dof.tolist() == [0, 1]
