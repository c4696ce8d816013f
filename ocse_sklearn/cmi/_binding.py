"""Bind an estimator to a table, by its fast path as far as that still applies."""

from collections.abc import Callable
from copy import copy
from typing import Any, Self

from .._types import Floats, Integers
from ._cells import Trend
from ._ci_tests import CITests, Estimates, Reorderings
from ._evaluator import Evaluator, Group
from ._table import Table
from .base import BaseCMI

# Each built-in estimator enters a function that picks its evaluator.
FAST_PATHS: dict[type[BaseCMI], Callable[[Any], type[Evaluator]]] = {}


def bind(cmi: BaseCMI, table: Table) -> Evaluator:
    """Return the estimator's evaluator, which owns the table from then on."""
    owner, Fast = _fast_path(cmi)
    if _overrides(cmi, owner, Fast.replaces):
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
