"""From the surrogates that reach an estimate to its p-value."""

import numpy as np

from .._types import Booleans, Floats, Integers


class Count:
    """Counts surrogates that reach the estimate, stopping a test at `enough` of them.

    A test stopped at its l-th surrogate reports (1 + enough) / (1 + l), which is
    valid (Besag and Clifford 1991) and the same however surrogates are batched.
    """

    def __init__(self, observed: Floats, enough: float) -> None:
        # Equal statistics can differ in their last bits; near-ties count as ties.
        self._bar = observed * (1 - 1e-9 * np.sign(observed)) - 1e-13
        self.observed, self._enough = observed, enough
        self.state = np.zeros((2, len(observed)))  # Exceedances, and surrogates run.

    def add(self, active: Integers, null: Floats) -> Integers:
        """Count one batch, and return the tests that go on."""
        reached, (exceedances, run) = self._bar[active, None] <= null.T, self.state[:2]
        before = exceedances[active]
        exceedances[active] = totals = before + np.add.reduce(reached, axis=1)
        run[active] += len(null)
        if (go_on := totals < self._enough).all():
            return active
        stopped = (~go_on).nonzero()[0]
        missing = self._enough - before[stopped, None]
        last = (reached[stopped].cumsum(axis=1) >= missing).argmax(axis=1)
        exceedances[active[stopped]] = self._enough
        run[active[stopped]] -= len(null) - 1 - last
        return active[go_on]

    def result(self) -> tuple[Floats, Booleans]:
        """Return the p-values, and which estimates beat every surrogate."""
        return _pvalues(self.state[0], self.state[1])


class Positions(Count):
    """Also notes which surrogates reached it, so that any shorter count follows."""

    def __init__(self, observed: Floats, enough: int) -> None:
        super().__init__(observed, enough)
        self.state = np.vstack([self.state, np.full((enough, len(observed)), np.inf)])

    def add(self, active: Integers, null: Floats) -> Integers:
        """Count one batch, and return the tests that go on."""
        reached = null >= self._bar[active]
        ranks = self.state[0, active].astype(np.intp) + reached.cumsum(axis=0)
        rows, columns = np.nonzero(reached & (ranks <= self._enough))
        tests = active[columns]
        self.state[1 + ranks[rows, columns], tests] = self.state[1, tests] + rows + 1
        return super().add(active, null)

    @staticmethod
    def result_of(
        state: Floats, n_surrogates: int, enough: int
    ) -> tuple[Floats, Booleans]:
        """Return what a `Count` of the first `n_surrogates` would, from a `state`."""
        exceedances = (state[2 : 2 + enough] <= n_surrogates).sum(axis=0)
        run = np.minimum(np.minimum(state[1], state[1 + enough]), n_surrogates)
        return _pvalues(exceedances, run)


def _pvalues(exceedances: Floats, run: Floats) -> tuple[Floats, Booleans]:
    return (1 + exceedances) / (1 + run), (exceedances == 0) & (run > 0)
