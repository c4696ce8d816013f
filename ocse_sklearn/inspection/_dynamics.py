"""Linear equations between the nodes' columns, run forward in time."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._types import Floats, Integers

FIRST_STEPS = "Trust only the first steps"
EXPLODED = 100  # Times a series' usual size.
_SETTLING_STEPS, _SETTLING_CYCLES = 1000, 20


class LinearSystem:
    """M (x(t) − A₀ x(t) − A₁ x(t − 1) − …) = shocks(t), with sparse matrices."""

    def __init__(
        self,
        equations: Iterable[tuple[int, Integers, Floats]],
        n: int,
        mixing: Any = None,
    ) -> None:
        """Take each column with its inputs, as (lag, column), and their slopes.

        The `mixing` M is the identity by default. Where a row of it is zero, that
        column is held: it equals its shocks.
        """
        entries = [np.empty((4, 0))] + [
            [slopes, np.full(len(slopes), target), *inputs.T]
            for target, inputs, slopes in equations
        ]
        slopes, *places = np.hstack(entries)
        targets, lags, sources = np.array(places, dtype=np.int32)
        identity, now, past = sparse.identity(n), lags == 0, lags > 0
        self.mixing = sparse.csr_array(identity if mixing is None else mixing)
        present = sparse.csc_array((slopes[now], (targets[now], sources[now])), (n, n))
        present = self.mixing @ (identity - present)
        present += sparse.diags(1 - self.mixing.diagonal())
        # Without pivoting, a column that nothing reaches stays exactly zero.
        self._present = splu(sparse.csc_array(present), diag_pivot_thresh=0)
        codes = n * lags[past].astype(np.int64) + sources[past]
        codes, inputs = np.unique(codes, return_inverse=True)
        self._n, (self._lags, self._sources) = n, np.divmod(codes, n)
        self._past = self.mixing @ sparse.csr_array(
            (slopes[past], (targets[past], inputs.astype(np.int32))), (n, len(codes))
        )

    def run(self, shocks: Floats) -> Floats:
        """Start from rest. Both shapes are (n_steps, n), or (n_steps, n, n_runs)."""
        # The last row stays zero, and stands for all time before the start.
        states = np.zeros((len(shocks) + 1, *shocks.shape[1:]))
        for step, shock in enumerate(shocks):
            states[step] = self.step(states, step, shock)
        return states[:-1]

    def step(self, states: Floats, step: int, shock: Floats) -> Floats:
        """Return one row, from the earlier `states`, which end in a row of zeros."""
        inputs = states[np.maximum(step - self._lags, -1), self._sources]
        return self._present.solve(self._past @ inputs + shock)

    @cached_property
    def growth(self) -> float:
        """The factor per step by which a shock grows in the long run.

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


def unstable(growth: float, advice: str = FIRST_STEPS) -> str:
    """Word the warning about a model in which shocks do not die out."""
    verdict = "unstable" if growth > 1 else "unstable, or too nearly so to tell"
    factor = f"{growth:.3f}" if growth < np.inf else "far more than 1"
    return (
        f"The model is {verdict}: in the long run a shock is multiplied by {factor} at "
        f'each step. {advice}, or remove any trend with baseline="auto" or a '
        "Differencer."
    )
