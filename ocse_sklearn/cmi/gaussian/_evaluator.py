"""The Gaussian fast path: how it prepares a table, fits models, and what it costs."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import block_diag

from ..._columns import standardize
from ..._factor import delicate_whitener
from ..._types import Floats
from .._evaluator import Evaluator, TargetEvaluator
from .._knots import rank_in_place
from .._questions import Given, Table
from ..base import BaseCMI
from ._moments import Moments
from ._target import GaussianTarget
from .model import CopulaModel, LinearModel


class BlockEvaluator(Moments):
    """Answers every question from the shared moments."""

    description = "shared cross-products"
    strides = (128, 1024)
    for_target: type[GaussianTarget] = GaussianTarget

    def for_targets(self, targets: Iterable[int]) -> Iterator[TargetEvaluator]:
        """Yield an evaluator for each target block in turn."""
        return self.on_engine(targets)

    def on_engine(self, targets: Iterable[int]) -> Iterator[GaussianTarget]:
        """Yield the engine's own evaluator for each target block in turn."""
        slab, crosses = self._first_slab
        for target in targets:
            # Fixed slabs give the same bits however the targets are shared out.
            if slab != target // self._slab_size:
                slab = target // self._slab_size
                crosses = self._crosses(slab)
            yield self.for_target(self, target, crosses[target % self._slab_size])

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration, only to decide how to spread the work."""
        scalar = self.widest == 1 and not self.has_gaps
        per_column = 1e-7 if scalar else 5e-5 if self.has_gaps else 5e-6
        per_surrogate = (6e-6 + self.n_samples * 1.5e-8) * self.widest
        return 1e-3 + per_column * len(self.gram) + per_surrogate * n_surrogates

    def releases_gil(self, n_surrogates: int) -> bool:
        """Tell whether long gathers and products outweigh the Python between them."""
        return n_surrogates > 0 and self.n_samples >= 1000


class _LinearTarget(GaussianTarget):
    shared: "GaussianEvaluator"

    def fit_model(self, parents: Given) -> LinearModel | CopulaModel:
        """Solve the regression on `parents` from the covariances."""
        shared, regression = self.shared, self.regress(parents)
        sample, whitener = regression.sample, regression.whitener
        columns = regression.span.columns
        if shared.bases and shared.bases.keys() & {*parents}:
            widths = shared.original.widths
            bases = (shared.bases.get(p, np.eye(widths[p])) for p in parents)
            whitener = whitener @ block_diag(*bases)
            columns = np.array(shared.original.columns(parents))
        means, scales = shared.units[
            :, [*columns.tolist(), *(c - shared.n_y for c in self.target_columns)]
        ]
        if sample.key is not None:
            means = means + scales * sample.means(columns)
        linear = LinearModel._from_moments(
            whitener,
            regression.explained,
            sample.within(columns),
            sample.yy,
            means,
            scales,
        )
        if shared.knots is None:
            return linear
        x_knots = [shared.knots[0][column] for column in columns]
        y_knots = [shared.knots[1][column] for column in self.target_columns]
        return CopulaModel(linear, x_knots, y_knots)


class GaussianEvaluator(BlockEvaluator):
    """Standardises the table in place, after ranking it if asked to.

    `plain` is the estimator that the standardised table then needs.
    """

    for_target = _LinearTarget

    def __init__(self, plain: BaseCMI, table: Table, rank: bool) -> None:
        sources, targets = table.sources, table.targets
        self.knots = [rank_in_place(sources), rank_in_place(targets)] if rank else None
        # The means and scales of the sources' columns, and then of the targets'.
        self.units = np.hstack([standardize(sources), standardize(targets)])
        self.n_y = targets.shape[1]
        original = Evaluator(plain, table)
        self.bases, table = _with_delicate_blocks_whitened(original)
        super().__init__(plain, table, original)
        if not (rank or self.has_gaps):
            self.correlations = self.gram


def _with_delicate_blocks_whitened(plain: Evaluator) -> tuple[dict[int, Floats], Table]:
    """Put an orthonormal basis in place of each block whose covariance loses digits."""
    table = plain.table
    bases, parts, blocks = {}, [table.sources], list(table.source_blocks)
    for block in np.flatnonzero(plain.widths > 1).tolist():
        columns = table.sources[:, blocks[block]]
        known = columns[plain.observed[block]] if plain.n_missing[block] else columns
        means = known.sum(axis=0) / max(len(known), 1)
        if (whitener := delicate_whitener(known - means)) is not None:
            start = sum(part.shape[1] for part in parts)
            bases[block], blocks[block] = (
                whitener,
                tuple(range(start, start + len(whitener))),
            )
            parts.append((whitener @ (columns - means).T).T)
    if not bases:
        return bases, table
    sources = np.vstack([part.T for part in parts]).T
    return bases, table._replace(sources=sources, source_blocks=blocks)
