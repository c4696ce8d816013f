"""One target's covariances with the source columns, on all rows or on some."""

from collections.abc import Hashable

import numpy as np

from ..._types import Booleans, Floats, Integers
from ._moments import Moments


class Sample:
    """All rows. Each method takes columns in an array of any shape."""

    key: Hashable = None  # Equal keys promise equal rows.
    size = 0  # The numbers that it holds of its own.

    def __init__(self, shared: Moments, y_columns: list[int], cross: Floats) -> None:
        self.shared, self.n_rows = shared, shared.n_samples
        self.y_columns, self.cross = y_columns, cross  # (n_y, n_columns)
        self.y = shared.table.targets[:, y_columns[0] : y_columns[-1] + 1]
        self.yy = self.y.T @ self.y / self.n_rows

    def within(self, columns: Integers) -> Floats:
        """Return the covariances among the columns along the last axis."""
        return self.shared.gram[columns[..., None], columns[..., None, :]]

    def with_target(self, columns: Integers) -> Floats:
        """Return each column's covariances with the target, along a new axis."""
        return self.cross.T[columns]

    def data(self, columns: Integers) -> tuple[Floats, Floats]:
        """Return the centred rows of some columns, and of the target."""
        return self.shared.table.sources[:, columns], self.y

    def means(self, columns: Integers) -> Floats:
        """Return the means of some columns, and then of the target."""
        return np.zeros(len(columns) + len(self.yy))

    def joint(self, columns: Integers) -> Floats:
        """Return the lower triangle of the covariance of the columns and the target."""
        width, n_y = columns.shape[-1], len(self.yy)
        stack = np.zeros((*columns.shape[:-1], width + n_y, width + n_y))
        stack[..., :width, :width] = self.within(columns)
        stack[..., width:, :width] = self.with_target(columns).swapaxes(-1, -2)
        stack[..., width:, width:] = self.yy
        return stack

    def joint_without(
        self, columns: Integers, lost: Integers, counted: Booleans
    ) -> tuple[Floats, Integers]:
        """Do as `joint`, with each set of columns losing its own `counted` rows.

        Also return the rows that each has left. The scale stays that of this sample.
        """
        sources, n_y = self.shared.table.sources, len(self.yy)
        places = (columns * len(sources))[..., None] + lost[:, None]
        rows = np.empty((len(lost), columns.shape[1] + n_y, lost.shape[1] + 1))
        rows[:, :-n_y, :-1] = sources.ravel(order="F")[places]
        rows[:, -n_y:, :-1] = self.y[lost].swapaxes(1, 2)
        counted = self._centre(rows[..., :-1], columns, lost, counted)
        n_rows = self.n_rows - counted.sum(axis=1)
        rows[..., :-1] *= counted[:, None]
        _append_shift_of_mean(rows, np.maximum(n_rows, 1)[:, None])
        spent = rows @ rows.swapaxes(1, 2) / max(self.n_rows, 1)
        return self.joint(columns) - spent, n_rows

    def _centre(
        self, rows: Floats, columns: Integers, lost: Integers, counted: Booleans
    ) -> Booleans:
        """Centre rows of the table in place, and tell which are in this sample."""
        return counted


class Subsample(Sample):
    """The rows that gaps leave. It subtracts the others from the moments of all."""

    def __init__(self, whole: Sample, rows: Booleans) -> None:
        vars(self).update(vars(whole))
        lost = np.flatnonzero(~rows)
        self.key, self.n_rows = lost.tobytes(), len(rows) - len(lost)
        self._rows, count = rows, max(self.n_rows, 1)
        sources, n_y = self.shared.table.sources, len(whole.yy)
        spent = np.empty((sources.shape[1] + n_y, len(lost) + 1))
        spent[:-n_y, :-1], spent[-n_y:, :-1] = sources.T[:, lost], self.y[lost].T
        _append_shift_of_mean(spent, count)
        spent /= count**0.5
        self._growth, self._means = len(rows) / count, -spent[:, -1]
        self._x, self._y, self.size = spent[:-n_y], spent[-n_y:].T, spent.size
        self.yy = self._growth * whole.yy - self._y.T @ self._y

    def within(self, columns: Integers) -> Floats:
        """Return the covariances among the columns along the last axis."""
        spent = self._x[columns]
        return self._growth * super().within(columns) - spent @ spent.swapaxes(-1, -2)

    def with_target(self, columns: Integers) -> Floats:
        """Return each column's covariances with the target, along a new axis."""
        return self._growth * super().with_target(columns) - self._x[columns] @ self._y

    def data(self, columns: Integers) -> tuple[Floats, Floats]:
        """Return the centred rows of some columns, and of the target."""
        x = self.shared.table.sources.T[columns].compress(self._rows, axis=1).T
        x -= self._means[columns]
        return x, self.y[self._rows] - self._means[-len(self.yy) :]

    def means(self, columns: Integers) -> Floats:
        """Return the means of some columns, and then of the target."""
        return np.append(self._means[columns], self._means[-len(self.yy) :])

    def _centre(
        self, rows: Floats, columns: Integers, lost: Integers, counted: Booleans
    ) -> Booleans:
        n_y = len(self.yy)
        rows[:, :-n_y] -= self._means[columns[..., None]]
        rows[:, -n_y:] -= self._means[-n_y:, None]
        return counted & self._rows[lost]


def _append_shift_of_mean(lost: Floats, n_left: Integers | int) -> None:
    """Fill the last entries, whose products centre what is left without the others."""
    lost[..., -1] = lost[..., :-1].sum(axis=-1) / n_left**0.5
