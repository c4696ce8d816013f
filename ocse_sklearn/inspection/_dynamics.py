"""Linear equations between the nodes' columns, run forward in time."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._types import Floats, Integers

_SETTLING_STEPS, _SETTLING_CYCLES = 1000, 20


class LinearSystem:
    """x(t) = A₀ x(t) + A₁ x(t − 1) + … + shocks(t), with sparse matrices."""

    def __init__(
        self, equations: Iterable[tuple[int, Integers, Floats]], n: int
    ) -> None:
        """Take each column with its inputs, as (lag, column), and their slopes."""
        entries = [
            (slope, target, lag, source)
            for target, inputs, slopes in equations
            for (lag, source), slope in zip(inputs.tolist(), slopes, strict=True)
        ]
        slopes, *places = np.reshape(entries, (-1, 4)).T
        targets, lags, sources = np.array(places, dtype=np.int32)
        self._n, now, past = n, lags == 0, lags > 0
        present = sparse.csc_array((slopes[now], (targets[now], sources[now])), (n, n))
        # Without pivoting, a column that nothing reaches stays exactly zero.
        self._present = splu(
            sparse.csc_array(sparse.identity(n) - present), diag_pivot_thresh=0
        )
        self._lags, self._sources = lags[past], sources[past]
        links = np.arange(past.sum(), dtype=np.int32)
        self._past = sparse.csr_array(
            (slopes[past], (targets[past], links)), (n, len(links))
        )

    def run(self, shocks: Floats) -> Floats:
        """Start from rest. Both shapes are (n_steps, n), or (n_steps, n, n_runs)."""
        # The last row stays zero, and stands for all time before the start.
        states = np.zeros((len(shocks) + 1, *shocks.shape[1:]))
        for step, shock in enumerate(shocks):
            inputs = states[np.maximum(step - self._lags, -1), self._sources]
            states[step] = self._present.solve(self._past @ inputs + shock)
        return states[:-1]

    def growth(self) -> float:
        """Return the factor per step by which a shock grows in the long run.

        This is the spectral radius by power iteration, which any size can afford.
        """
        quarter = (
            max(_SETTLING_STEPS, _SETTLING_CYCLES * self._lags.max(initial=0)) // 4
        )
        shocks = np.zeros((4 * quarter, self._n))
        shocks[0] = np.random.default_rng(0).normal(size=self._n)
        with np.errstate(all="ignore"):
            sizes = np.abs(self.run(shocks)).reshape(4, -1).max(axis=1)
            if not np.isfinite(sizes[3]):
                return np.inf
            return float(sizes[3] and (sizes[3] / sizes[1]) ** (0.5 / quarter))


def unstable(growth: float) -> str:
    """Word the warning about a model in which shocks do not die out."""
    verdict = "unstable" if growth > 1 else "unstable, or too nearly so to tell"
    factor = f"{growth:.3f}" if growth < np.inf else "far more than 1"
    return (
        f"The model is {verdict}: in the long run a shock is multiplied by {factor} at "
        "each step. Trust only the first steps, or remove any trend with "
        'baseline="auto" or a Differencer.'
    )
