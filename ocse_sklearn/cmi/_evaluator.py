"""An estimator bound to one table. It answers batches of tests, here by looping."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._arrays import NONE, chunks, split_by, unpadded
from .._columns import standardize
from .._factor import FLOOR, partialling_out
from .._types import Booleans, Floats, Integers
from ._cells import Trend, reorder_about
from ._ci_tests import CITests, Conditions, Estimates, Reorderings, least_tie
from ._table import Gaps, Rows, Table
from .base import BaseCMI, PredictiveModel

_BATCH_ENTRIES = 2**22
_SECONDS_PER_SLAB = 0.25
# Each built-in estimator enters a function that picks its evaluator.
FAST_PATHS: dict[type[BaseCMI], Callable[[Any], type["Evaluator"]]] = {}


class Group(NamedTuple):
    """Tests that differ only in their sources, which are equally wide."""

    positions: Integers
    sources: list[int]
    target: int
    given: list[int]
    rows: Rows


class Evaluator:
    """Answers every test from `estimate`. A fast path overrides what it can batch."""

    description = "a loop over estimate"
    # The estimator's further methods that a fast path does the work of.
    replaces: ClassVar[tuple[str, ...]] = ()
    # The correlations of the source columns, where a fast path has formed them.
    correlations: Floats | None = None
    takes_weights = False  # Whether it heeds those of the table.
    # By target: row weights of its own, which make it a slab of one.
    own_weights: Mapping[int, Floats] = {}

    def __init__(self, cmi: BaseCMI, table: Table) -> None:
        self.cmi, self.table, self.gaps = cmi, table, Gaps(table)
        self.is_linear = (tags := cmi.__cmi_tags__()).is_linear
        # Whether `residuals` are those of the estimator's own model.
        self.has_own_residuals = tags.is_linear and not tags.fits_curves
        self.n_samples = len(table.columns)
        self.regressed = table  # With any ranks in place of the values.
        self.widths = np.array([*map(len, table.source_blocks), 0])
        self.target_widths = np.array([*map(len, table.target_blocks)])

    def for_slab(self, targets: Integers) -> Self:
        """Return an evaluator for searches of these targets, which are equally wide."""
        return self

    def strongest(
        self, conditions: Conditions, candidates: Booleans
    ) -> tuple[Integers, Estimates]:
        """Return each row's best candidate and its estimate. The first wins a tie."""
        tests, estimates = self._contenders(conditions, candidates)
        if len(tests) == len(conditions):
            return tests.sources, estimates
        strengths, each = estimates.strengths(), np.arange(len(conditions))
        most = np.maximum.reduceat(strengths, tests.rows.searchsorted(each))
        (near,) = (strengths >= least_tie(most)[tests.rows]).nonzero()
        best = near[tests.rows[near].searchsorted(each)]
        return tests.sources[best], estimates[best]

    def values(self, conditions: Conditions, candidates: Booleans) -> Floats:
        """Estimate each row's candidates, and give 0 to the other blocks."""
        values = np.zeros(candidates.shape)
        if candidates.any():
            values[candidates] = self.measure(conditions.marked(candidates)).values
        return values

    def measure(self, tests: CITests) -> Estimates:
        """Estimate every test; one with too few rows gets 0."""
        values, n_samples = np.empty((2, len(tests)))
        for group in self.groups(tests):
            xs, y, z = self._samples(group)
            values[group.positions] = self._reordered(
                xs, np.arange(len(y))[None], y, z
            )[:, 0]
            # Bartlett's count of the rows that a regression uses up.
            spent = 1 + self.table.n_spent + z.shape[1]
            spent += (xs[0].shape[1] + y.shape[1] + 1) / 2
            n_samples[group.positions] = max(len(y) - spent * self.is_linear, 0)
        return Estimates(values, n_samples, None)

    def pvalues(self, tests: CITests, estimates: Estimates) -> Floats:
        """Return the p-values of the estimator's formula."""
        known = estimates.pvalues()
        return self._pvalues_by_loop(tests) if known is None else known

    def cautious_pvalues(self, tests: CITests, estimates: Estimates) -> Floats:
        """Return those of any second formula that a robust test must pass."""
        return np.zeros(len(tests))

    def surrogates(self, tests: CITests, batch: Reorderings) -> Floats:
        """Estimate with reordered sources; shape (n_tests, n_surrogates)."""
        values = np.empty((len(tests), len(batch.orders)))
        for group in self.groups(tests):
            xs, y, z = self._samples(group)
            if batch.trend is None:
                values[group.positions] = self._reordered(xs, batch.orders, y, z)
                continue
            for position, source, x in zip(
                group.positions, group.sources, xs, strict=True
            ):
                measured = self.table.sources([source], group.rows)
                variants = reorder_about(
                    batch.trend(measured), measured, batch.orders, x
                )
                values[position] = self._estimate_many(variants, y, z)
        return values

    def cells(self, group: Group) -> Integers:
        """Label a group's rows so that like conditions share a label."""
        return self.cmi.cells(self.table.sources(group.given, group.rows))

    def trend(self, group: Group) -> Trend | None:
        """Return a smoother over the conditions, unless a cell's rows agree on them."""
        return Trend(self.table.sources(group.given, group.rows))

    def residuals(self, tests: CITests) -> tuple[Floats, Floats]:
        """Return what the conditions leave of each source, and of its target.

        The shapes are (n_tests, n_columns, n_samples), with zeros at gaps and padding.
        """
        found = list(self._each_residual(tests))
        n_x, n_y = max(x.shape[1] for _, _, x, _ in found), found[0][3].shape[1]
        sources, targets = (
            np.zeros((len(tests), n, self.n_samples)) for n in (n_x, n_y)
        )
        for position, rows, x, y in found:
            sources[position, : x.shape[1]][:, rows] = x.T
            targets[position][:, rows] = y.T
        return sources, targets

    def partial_correlations(self, tests: CITests) -> Floats:
        """Correlate the residuals of single columns; NaN if one has nothing left."""
        x, y = (residuals[:, 0] for residuals in self.residuals(tests))
        xx, yy, xy = (np.mean(a * b, axis=1) for a, b in ((x, x), (y, y), (x, y)))
        return xy / np.sqrt(np.where(np.minimum(xx, yy) > FLOOR, xx * yy, np.nan))

    def fit_models(self, parents: Conditions) -> list[PredictiveModel]:
        """Fit each target's model, whose columns follow the order of its parents."""
        models = []
        for target, given in zip(parents.targets, unpadded(parents.given), strict=True):
            rows = self.gaps.rows(target, given)
            x, y = self.table.sources(given, rows), self.table.target(target, rows)
            weights = [] if self.table.weights is None else [self.table.weights[rows]]
            models.append(self.cmi.fit_model(x, y, *weights))
        return models

    def n_regressors(self, conditions: Conditions) -> Integers:
        """Count the columns through which each row's conditions act."""
        return self.widths[conditions.given].sum(axis=1)

    def too_few_rows(self, tests: CITests) -> Booleans:
        """Tell which tests have fewer rows than the estimator asks for."""
        widths = self.n_regressors(tests.conditions)[tests.rows]
        widths += self.target_widths[tests.targets]
        widths += self.widths[tests.sources] * ~tests.drops_one()
        distinct, places = np.unique(widths, return_inverse=True)
        needed = np.array([*map(self.cmi.min_samples, distinct.tolist())])
        return self.gaps.n_rows(tests) < needed[places]

    def groups(self, tests: CITests) -> Iterator[Group]:
        """Split tests into groups that share all but their sources."""
        for positions, target, given in tests.by_conditions():
            sources = tests.sources[positions]
            gappy = self.gaps.n_missing[sources] > 0
            for some in split_by(np.where(gappy, -1 - sources, self.widths[sources])):
                own = sources[some].tolist()
                rows = self.gaps.rows(target, [*given, own[0]])
                yield Group(positions[some], own, target, given, rows)

    # What follows guides how the work is spread, and changes no result.

    @classmethod
    def working_bytes(cls, cmi: BaseCMI, n_samples: int, n_columns: int) -> int:
        """Count what a search holds beside a lagged table of this shape."""
        return 0

    def strides(self, estimate: float, n_rows: int) -> tuple[int, int]:
        """Return how many surrogates to run at first, and then at a time.

        Fewer stop a hopeless test sooner, and more cost less each.
        """
        return 8, 8

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration."""
        return np.inf

    def slab_size(self, n_surrogates: int, common_conditions: bool) -> int:
        """Count the targets that should step together. Slow searches go alone."""
        return max(1, int(_SECONDS_PER_SLAB / self.seconds_per_target(n_surrogates)))

    def releases_gil(self, n_surrogates: int) -> bool:
        """Tell whether threads would run slabs side by side."""
        return False

    def _contenders(
        self, conditions: Conditions, candidates: Booleans
    ) -> tuple[CITests, Estimates]:
        """Estimate at least those candidates that may be the best of their row."""
        tests = conditions.marked(candidates)
        return tests, self.measure(tests)

    def _pvalues_by_loop(self, tests: CITests) -> Floats:
        pvalues = np.ones(len(tests))
        for group in self.groups(tests):
            for position, source in zip(group.positions, group.sources, strict=True):
                (x,), y, z = self._samples(group._replace(sources=[source]))
                if len(x) >= self.cmi.min_samples(x.shape[1] + y.shape[1] + z.shape[1]):
                    pvalues[position] = self.cmi.pvalue(x, y, z if z.size else None)
        return pvalues

    def _samples(self, group: Group) -> tuple[list[Floats], Floats, Floats]:
        """Copy out each source, the target and the conditions."""
        return samples(self.table, group)

    def _each_residual(
        self, tests: CITests
    ) -> Iterator[tuple[int, Rows, Floats, Floats]]:
        """Yield each test's position and rows, and its residual source and target."""
        for group in self.groups(tests):
            xs, y, _ = self._samples(group)
            partial_out = self._regression(group.given, group)
            noise = partial_out(y.copy())
            for position, source, x in zip(
                group.positions, group.sources, xs, strict=True
            ):
                if not self.is_linear and source != NONE:
                    # A slope would not take a curved link out of the target.
                    noise = self._regression([*group.given, source], group)(y.copy())
                yield position, group.rows, partial_out(x), noise

    def _regression(
        self, blocks: list[int], group: Group
    ) -> Callable[[Floats], Floats]:
        """Return a function that gives what these blocks leave of some columns."""
        z = self.table.sources(blocks, group.rows)
        if len(z) == 0:
            return np.asarray
        standardize(z)
        partial_out = partialling_out(z)

        def residuals(columns: Floats) -> Floats:
            standardize(columns)
            return partial_out(columns)

        return residuals

    def _reordered(
        self, xs: list[Floats], orders: Integers, y: Floats, z: Floats
    ) -> Floats:
        """Estimate each x in each order; shape (len(xs), len(orders))."""
        values = np.zeros((len(xs), len(orders)))
        for some in chunks(len(xs), _BATCH_ENTRIES / len(orders) / max(xs[0].size, 1)):
            variants = np.concatenate(np.take(xs[some], orders, axis=1))
            values[some] = self._estimate_many(variants, y, z).reshape(-1, len(orders))
        return values

    def _estimate_many(self, xs: Floats, y: Floats, z: Floats) -> Floats:
        cmi = self.cmi
        if len(y) < cmi.min_samples(xs.shape[2] + y.shape[1] + z.shape[1]):
            return np.zeros(len(xs))
        values = np.asarray(cmi.estimate_many(xs, y, z if z.size else None), float)
        if np.isnan(values).any():
            raise ValueError(
                f"{type(cmi).__name__}.estimate returned NaN, which no test can judge. "
                "Make it return a number, such as 0.0 for degenerate input."
            )
        return values


def samples(table: Table, group: Group) -> tuple[list[Floats], Floats, Floats]:
    """Copy a group's sources, its target and its conditions out of a table."""
    xs = [table.sources([s] * (s != NONE), group.rows) for s in group.sources]
    return (
        xs,
        table.target(group.target, group.rows),
        table.sources(group.given, group.rows),
    )


def bind(cmi: BaseCMI, table: Table) -> Evaluator:
    """Return the estimator's evaluator, which owns the table from then on."""
    owner, Fast = _fast_path(cmi)
    is_changed = _overrides(cmi, owner, Fast.replaces)
    if table.weights is not None and (is_changed or not Fast.takes_weights):
        raise ValueError(
            f"{cmi!r} cannot weigh rows, so sample_weight may only choose among them. "
            "Pass weights of 0 and 1, or use GaussianCMI, PoissonCMI or SplineCMI()."
        )
    if is_changed:
        return _WithOwnMethods(cmi, table, Fast(cmi, table.copy()))
    return Fast(cmi, table)


def working_bytes(cmi: BaseCMI, n_samples: int, n_columns: int) -> int:
    """Count what a search holds beside a lagged table of this shape."""
    return _fast_path(cmi)[1].working_bytes(cmi, n_samples, n_columns)


def _fast_path(cmi: BaseCMI) -> tuple[type[BaseCMI], type[Evaluator]]:
    estimating = ("estimate", "estimate_many")
    for owner, pick in FAST_PATHS.items():
        if isinstance(cmi, owner) and not _overrides(cmi, owner, estimating):
            return owner, pick(cmi)
    return BaseCMI, Evaluator


def _overrides(cmi: BaseCMI, owner: type[BaseCMI], names: tuple[str, ...]) -> bool:
    return any(getattr(type(cmi), name) is not getattr(owner, name) for name in names)


class _WithOwnMethods(Evaluator):
    """Serves a subclass that inherits its estimates, and so their null and residuals.

    Those come from the parent's fast path, and all else from the subclass's methods.
    """

    def __init__(self, cmi: BaseCMI, table: Table, fast: Evaluator) -> None:
        super().__init__(cmi, table)
        self._fast, self.description = fast, fast.description
        self.regressed, self.has_own_residuals = fast.regressed, fast.has_own_residuals

    def for_slab(self, targets: Integers) -> Self:
        slab = copy(self)
        slab._fast = self._fast.for_slab(targets)
        return slab

    def measure(self, tests: CITests) -> Estimates:
        estimates, skipped = self._fast.measure(tests), self.too_few_rows(tests)
        estimates.values[skipped] = 0.0
        if estimates.dof is not None:
            estimates.dof[skipped] = 0.0
        return estimates

    def pvalues(self, tests: CITests, estimates: Estimates) -> Floats:
        return self._pvalues_by_loop(tests)

    def surrogates(self, tests: CITests, batch: Reorderings) -> Floats:
        return self._fast.surrogates(tests, batch)

    def trend(self, group: Group) -> Trend | None:
        return self._fast.trend(group)

    def residuals(self, tests: CITests) -> tuple[Floats, Floats]:
        return self._fast.residuals(tests)

    def strides(self, estimate: float, n_rows: int) -> tuple[int, int]:
        return self._fast.strides(estimate, n_rows)
