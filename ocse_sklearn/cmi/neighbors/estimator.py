"""Conditional mutual information from nearest neighbours."""

from __future__ import annotations

from functools import cache
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma

from ..._arguments import check_flag, check_integer
from ..._columns import canonical_order, standardize_bulk
from ..._types import Floats
from .._evaluator import FAST_PATHS, Evaluator
from .._table import Table
from ..base import BaseCMI, CMITags, check_aligned, check_length
from . import _tree

_AUTO_NEIGHBORS = 20
# The kernel visits every pair of rows once for all variants; a tree visits few pairs,
# but once per variant. Beyond this many rows per variant the tree is faster.
_KERNEL_ROWS_PER_VARIANT = 3000
_KERNEL_ROWS_UNCONDITIONED = 10_000


class KNeighborsCMI(BaseCMI):
    """The Kraskov / Frenzel-Pompe estimator, which sees dependence of any form.

    It uses the max norm. Tied values are told apart by a tiny, fixed jitter, so
    categorical and continuous columns can be mixed and results are reproducible.
    With the ``fast`` extra a compiled kernel gives the same answers sooner.

    Parameters
    ----------
    n_neighbors : int or "auto", default="auto"
        More neighbours lower the variance, and so detect weaker links; fewer lower
        the bias, and so measure strong links better. "auto" is 20, or a fifth of
        the rows if that is less.
    theiler : int, default=0
        Rows at most this far apart are never neighbours. Set it to the
        autocorrelation time of a finely sampled series.
    standardize : bool, default=True
        Scale each column to unit variance, so that its units do not matter. Wild
        values do not count towards that variance.

    Examples
    --------
    >>> import numpy as np
    >>> from ocse_sklearn import KNeighborsCMI
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 2000))
    >>> round(KNeighborsCMI().estimate(x, x**2 + noise), 1)
    0.4
    """

    takes_categories = True

    def __init__(
        self,
        n_neighbors: int | str = "auto",
        theiler: int = 0,
        standardize: bool = True,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.theiler = theiler
        self.standardize = standardize

    def estimate(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> float:
        """Estimate I(X; Y | Z) in nats; see `BaseCMI.estimate`."""
        x, y, z = check_aligned(x, y, z)
        return float(self._estimate(x[None], y, z)[0])

    def estimate_many(self, xs: Floats, y: Floats, z: Floats | None = None) -> Floats:
        """Estimate for many sources at once; see `BaseCMI.estimate_many`."""
        if type(self).estimate is not KNeighborsCMI.estimate:
            return super().estimate_many(xs, y, z)
        xs = np.asarray(xs, dtype=np.float64)
        _, y, z = check_aligned(xs.sum(axis=0), y, z)  # The sum keeps any NaN.
        return self._estimate(xs, y, z)

    def __cmi_tags__(self) -> CMITags:
        return CMITags(resists_outliers=bool(self.standardize))

    def min_samples(self, n_columns: int) -> int:
        """Ask that every row has enough neighbours outside its Theiler window."""
        return self._k(0) + 2 * check_integer("theiler", self.theiler, 0) + 1

    def _k(self, n_samples: int) -> int:
        if isinstance(self.n_neighbors, str) and self.n_neighbors == "auto":
            return int(np.clip(n_samples // 5, 1, _AUTO_NEIGHBORS))
        return check_integer('n_neighbors (if not "auto")', self.n_neighbors, 1)

    def _estimate(self, xs: Floats, y: Floats, z: Floats) -> Floats:
        n_variants, n_samples, width = xs.shape
        check_length(self, n_samples, width + y.shape[1] + z.shape[1])
        theiler = int(self.theiler)
        k = self._k(n_samples - 2 * theiler)
        xs = self._points(xs, role=0)
        y, z = self._points(y[None], role=1)[0], self._points(z[None], role=2)[0]
        finder = counter = _tree
        if n_samples <= _KERNEL_ROWS_PER_VARIANT * n_variants:
            finder = _compiled() or _tree
            # Without conditions nothing narrows down the rows to count in x.
            if z.size or n_samples <= _KERNEL_ROWS_UNCONDITIONED:
                counter = finder
        radius = finder.radii(xs, y, z, k, theiler)
        in_xz, in_yz, in_z = counter.counts(xs, y, z, radius, theiler)
        psi = digamma(np.arange(1.0, n_samples + 1))
        terms = psi[in_z] - psi[in_xz] - psi[in_yz]
        return psi[k - 1] + np.ascontiguousarray(terms).mean(axis=1)

    def _points(self, variants: Floats, role: int) -> Floats:
        """Standardise each column of each variant, and break its ties."""
        n_variants, n_samples, width = variants.shape
        columns = np.array(variants.swapaxes(1, 2), order="C").reshape(-1, n_samples)
        if check_flag("standardize", self.standardize):
            standardize_bulk(columns.T)
        if role == 2 and width > 1:  # Which condition gets which noise must not vary.
            columns = columns[canonical_order(columns.T)]
        steps = np.diff(np.sort(columns, axis=1), axis=1)
        tied = np.flatnonzero((steps == 0).any(axis=1))
        if len(tied):
            # Each role has noise of its own: shared noise would be shared information.
            noise = np.random.default_rng(role).uniform(-1e-3, 1e-3, (width, n_samples))
            for column in tied:
                gaps = steps[column, steps[column] > 0]
                gap = np.median(gaps) if len(gaps) else 1.0
                columns[column] += gap * noise[column % width]
        return columns.reshape(n_variants, width, n_samples).swapaxes(1, 2)


class _NeighborEvaluator(Evaluator):
    cmi: KNeighborsCMI

    def __init__(self, cmi: KNeighborsCMI, table: Table) -> None:
        super().__init__(cmi, table)
        self.description = 'SciPy k-d trees (the "fast" extra is much faster)'
        if _compiled():
            self.description = "the numba kernel"

    def strides(self, estimate: float, n_rows: int) -> tuple[int, int]:
        if not _compiled():
            return super().strides(estimate, n_rows)
        # Under the null an estimate spreads by about 0.7 / √(k T). Below that, a third
        # of the surrogates usually ends the test.
        spreads = estimate * (self.cmi._k(n_rows) * n_rows) ** 0.5 / 0.7
        return 24 if spreads < 0 else 48 if spreads < 0.8 else 128, 128

    def releases_gil(self, n_surrogates: int) -> bool:
        return True


FAST_PATHS[KNeighborsCMI] = lambda cmi: _NeighborEvaluator


@cache
def _compiled() -> ModuleType | None:
    try:
        from . import _kernel
    except ImportError:
        return None
    return _kernel
