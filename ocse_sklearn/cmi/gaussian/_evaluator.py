"""The Gaussian fast path: which route serves each target, and what it costs."""

from collections.abc import Iterable, Iterator

from .._evaluator import TargetEvaluator
from ._blocks import BlockTarget
from ._moments import Moments
from ._scalars import ScalarTarget


class GaussianEvaluator(Moments):
    """Answers every question from the shared moments."""

    description = "shared cross-products"
    strides = (128, 1024)

    def for_targets(self, targets: Iterable[int]) -> Iterator[TargetEvaluator]:
        """Yield an evaluator for each target block in turn."""
        slab, crosses = self._first_slab
        for target in targets:
            if self.has_gaps:
                yield BlockTarget(self, target, None)
                continue
            # Fixed slabs give the same bits however the targets are shared out.
            if slab != target // self._slab_size:
                slab = target // self._slab_size
                crosses = self._crosses(slab)
            cross = crosses[target % self._slab_size]
            scalar = self.all_scalar and len(cross) == 1
            yield (ScalarTarget if scalar else BlockTarget)(self, target, cross)

    def seconds_per_target(self, n_surrogates: int) -> float:
        """Guess a search's duration, only to decide how to spread the work."""
        per_source = 1e-7 if self.all_scalar else 5e-4 if self.has_gaps else 1e-4
        per_surrogate = 6e-6 + self.n_samples * (1.5e-8 if self.all_scalar else 1e-7)
        return 1e-3 + per_source * len(self.widths) + per_surrogate * n_surrogates

    def releases_gil(self, n_surrogates: int) -> bool:
        """Tell whether long gathers and products outweigh the Python between them."""
        return self.all_scalar and n_surrogates > 0 and self.n_samples >= 1000
