"""From the surrogates that reach an estimate to its p-value."""

import numpy as np

from .._types import Booleans, Floats, Integers
from ..cmi import least_tie


class Count:
    """Counts surrogates that reach the estimate, stopping a test at `enough` of them.

    A test stopped at its l-th surrogate reports (1 + enough) / (1 + l), which is
    valid (Besag and Clifford 1991) and the same however surrogates are batched.
    """

    def __init__(self, observed: Floats, enough: Floats) -> None:
        # Equal statistics can differ in their last bits; near-ties count as ties.
        self._bar = least_tie(observed) - 1e-13
        self._enough = enough
        self._exceedances, self._n_run = np.zeros((2, len(observed)))

    def add(self, active: Integers, null: Floats) -> Integers:
        """Count a batch with a row per active test; return the tests that go on."""
        reached, enough = null >= self._bar[active, None], self._enough[active]
        before = self._exceedances[active]
        self._exceedances[active] = totals = before + reached.sum(axis=1)
        self._n_run[active] += null.shape[1]
        if (stops := totals >= enough).any():
            last = (
                reached[stops].cumsum(axis=1) >= (enough - before)[stops, None]
            ).argmax(axis=1)
            self._exceedances[active[stops]] = enough[stops]
            self._n_run[active[stops]] -= null.shape[1] - 1 - last
        return active[~stops]

    def result(self) -> tuple[Floats, Booleans]:
        """Return the p-values, and which estimates beat every surrogate."""
        unbeaten = (self._exceedances == 0) & (self._n_run > 0)
        return (1 + self._exceedances) / (1 + self._n_run), unbeaten
