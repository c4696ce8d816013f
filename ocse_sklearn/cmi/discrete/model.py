"""The predictive model that goes with `DiscreteCMI`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ..._columns import centred, root_mean_square
from ..._types import Booleans, Floats, Integers
from .._cells import joint_codes, pair_codes
from ._symbols import fit_edges, to_symbols

_PRIOR_COUNTS: Floats = np.exp2(np.arange(-1.0, 12))


@dataclass(eq=False)
class TableModel:
    """Counts of the target's symbols under each pattern of the parents.

    The counts are shrunk towards the target's overall frequencies, so an unseen
    pattern gains nothing and an unseen symbol costs a finite amount.

    Attributes
    ----------
    x : ndarray of shape (n_cells, n_parent_columns)
        The parents' symbols in each combination seen in training.
    y : ndarray of shape (n_cells, n_target_columns)
        The target's symbols in those combinations.
    y_sums : ndarray of shape (n_cells, n_target_columns)
        The sum of the target's values before binning.
    counts : ndarray of shape (n_cells,)
        How often each combination occurred.
    x_edges, y_edges : list of ndarray or None
        Each column's inner bin edges; None for symbols.
    prior_count : float
        The rows that the overall frequencies count for. It maximises the
        leave-one-out likelihood of the training rows.
    y_scale : ndarray of shape (n_target_columns,)
        The target's standard deviation, unbinned. NaN in pickles before format 4.
    """

    x: Floats
    y: Floats
    y_sums: Floats
    counts: Integers
    x_edges: list[Floats | None]
    y_edges: list[Floats | None]
    prior_count: float
    y_scale: Any = np.nan

    @classmethod
    def fit(cls, x: Floats, y: Floats, n_bins: int | None) -> TableModel:
        """Fit to parents (n_samples, n_x) and a target (n_samples, n_y)."""
        x_edges, y_edges = fit_edges(x, n_bins), fit_edges(y, n_bins)
        symbols = to_symbols(x, x_edges), to_symbols(y, y_edges)
        return cls._fit_symbols(*symbols, y, x_edges, y_edges)

    @classmethod
    def _fit_symbols(
        cls,
        x: Floats,
        y: Floats,
        unbinned_y: Floats,
        x_edges: list[Floats | None],
        y_edges: list[Floats | None],
    ) -> TableModel:
        patterns, symbols = joint_codes(x), joint_codes(y)
        cells = pair_codes(patterns, symbols)
        counts = np.bincount(cells)
        rows = np.empty(len(counts), dtype=np.intp)  # Any one row of each cell.
        rows[cells] = np.arange(len(cells))
        y_sums: Any = np.column_stack(
            [np.bincount(cells, column) for column in unbinned_y.T]
        )
        margins = (np.bincount(c[rows], counts)[c[rows]] for c in (patterns, symbols))
        others = np.array([counts, *margins]) - 1
        gains = _log_gain(others, len(y) - 1, _PRIOR_COUNTS[:, None]) @ counts
        prior_count = float(_PRIOR_COUNTS[gains.argmax()])
        y_scale = root_mean_square(centred(unbinned_y))
        return cls(
            x[rows], y[rows], y_sums, counts, x_edges, y_edges, prior_count, y_scale
        )

    @property
    def noise_scale(self) -> Floats:
        """The root mean square of the training errors; shape (n_target_columns,)."""
        shares = self.counts / self.counts.sum()
        means = self.y_sums / self.counts[:, None]
        on_symbols = replace(self, x_edges=[None] * len(self.x_edges))
        unit = np.where(self.y_scale > 0, self.y_scale, np.inf)
        between_cells = shares @ ((means - shares @ means) / unit) ** 2
        of_cell_means = shares @ ((means - on_symbols.predict(self.x)) / unit) ** 2
        return self.y_scale * np.sqrt(of_cell_means + (1 - between_cells).clip(0))

    def sample(self, x: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
        """Draw symbols from the counts, and add `noise` to binned columns' means.

        The shape is (n_samples, n_target_columns).
        """
        known, asked = _shared_codes(self.x, to_symbols(x, self.x_edges))
        # The cell of each training row, with the rows of a pattern next to each other.
        cells = known.argsort().repeat(self.counts[known.argsort()])
        first, last = (known[cells].searchsorted(asked, s) for s in ("left", "right"))
        rows = first + rng.uniform(0, last - first + self.prior_count).astype(int)
        rows = np.where(rows < last, rows, rng.integers(len(cells), size=len(x)))
        are_symbols = [edges is None for edges in self.y_edges]
        return np.where(are_symbols, self.y[cells[rows]], self.predict(x) + noise)

    def predict(self, x: Floats) -> Floats:
        """Return the likeliest symbol, or the mean of a binned column.

        The shape is (n_samples, n_target_columns).
        """
        known, asked = _shared_codes(self.x, to_symbols(x, self.x_edges))
        size = len(known) + len(asked)
        symbols = joint_codes(self.y)
        overall = np.bincount(symbols, self.counts)[symbols]
        by_count = np.lexsort([overall, self.counts, known])
        commonest = by_count[np.diff(known[by_count], append=-1) != 0]
        likeliest = np.full(size, overall.argmax())
        likeliest[known[commonest]] = commonest
        predictions = self.y[likeliest[asked]]
        totals = np.bincount(known, self.counts, size)[asked] + self.prior_count
        for column, sums in enumerate(self.y_sums.T):
            if self.y_edges[column] is not None:
                prior = self.prior_count * sums.sum() / self.counts.sum()
                predictions[:, column] = (
                    np.bincount(known, sums, size)[asked] + prior
                ) / totals
        return predictions

    def log_gain(self, x: Floats, y: Floats) -> Floats:
        """Return log p(y | x) - log p(y); shape (n_samples,)."""
        if self.x.shape[1] == 0:
            return np.zeros(len(y))
        tallies = self._tallies(
            to_symbols(x, self.x_edges), to_symbols(y, self.y_edges)
        )
        return _log_gain(tallies, self.counts.sum(), self.prior_count)

    def given(self, known: Booleans) -> TableModel:
        """Return the model of only the `known` columns of x; (n_parent_columns,)."""
        x, y = self.x[:, known], self.y
        cells = joint_codes(np.hstack([x, y]))
        first = np.unique(cells, return_index=True)[1]
        y_sums = np.array([np.bincount(cells, sums) for sums in self.y_sums.T], float).T
        counts = np.bincount(cells, self.counts).astype(np.intp)
        edges = list(compress(self.x_edges, known))
        return replace(
            self, x=x[first], y=y[first], y_sums=y_sums, counts=counts, x_edges=edges
        )

    def _tallies(self, x: Floats, y: Floats) -> Floats:
        """Count the training rows that match each row in (x, y), in x and in y."""
        both = (np.hstack([self.x, self.y]), np.hstack([x, y]))
        tallies = []
        for seen, wanted in (both, (self.x, x), (self.y, y)):
            known, asked = _shared_codes(seen, wanted)
            tallies.append(
                np.bincount(known, self.counts, len(known) + len(asked))[asked]
            )
        return np.array(tallies)


def _shared_codes(known: Floats, asked: Floats) -> tuple[Integers, Integers]:
    codes = joint_codes(np.vstack([known, asked]))
    return codes[: len(known)], codes[len(known) :]


def _log_gain(tallies: Floats, n_samples: int, prior_count: Floats | float) -> Floats:
    n_xy, n_x, n_y = tallies
    # An unseen symbol has n_xy = 0, so its overall frequency cancels.
    seen = n_xy * n_samples / np.maximum(n_y, 1)
    return np.log((seen + prior_count) / (n_x + prior_count))
