"""What the functions of `inspection` return."""

from dataclasses import dataclass
from typing import Any

from .._types import Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """The rows after a series, with a band.

    The tables are pandas or polars frames if X was one, and otherwise arrays.

    Attributes
    ----------
    mean : table of shape (steps, n_columns)
        The expected values.
    low, high : table of shape (steps, n_columns)
        The edges of the band, which holds each single value with probability `level`.
    past : table of shape (n_rows, n_columns)
        The last rows of the series, to draw the forecast after.
    names : list of str of length n_columns
        The nodes' columns, in the order of X.
    level : float
        The band's probability.
    """

    mean: Any
    low: Any
    high: Any
    past: Any
    names: list[str]
    level: float


@dataclass(frozen=True, eq=False)
class Response:
    """What follows a shock of one unit at step 0, with a band.

    The tables are pandas or polars frames if X was one, and otherwise arrays.

    Attributes
    ----------
    mean : table of shape (steps + 1, n_columns)
        How far the network's links move each column from where it would have been.
    low, high : table of shape (steps + 1, n_columns)
        The edges of the band, which covers each single value with confidence `level`.
    names : list of str of length n_columns
        The nodes' columns, in the order of X.
    level : float
        The band's confidence.
    source : str
        The column that got the shock.
    cumulative : bool
        Whether each row is the sum of all steps so far.
    """

    mean: Any
    low: Any
    high: Any
    names: list[str]
    level: float
    source: str
    cumulative: bool


@dataclass(frozen=True, eq=False)
class VarianceShares:
    """Whose shocks explain how much of each node's forecast error.

    Attributes
    ----------
    shares : ndarray of shape (n_nodes, n_nodes)
        As [target, source]. Each row sums to 1, or is NaN if the node has no error.
    spillover : float
        The mean share from other nodes: Diebold and Yilmaz's index, from 0 to 1.
    names : list of str of length n_nodes
        The nodes, in the order of the network.
    steps : int
        How far ahead the forecast is.
    """

    shares: Floats
    spillover: float
    names: list[str]
    steps: int


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Each pair's causation entropy by frequency.

    Attributes
    ----------
    frequencies : ndarray of shape (n_frequencies,)
        In cycles per unit of time, evenly spaced between 0 and half of `fs`.
    nats : ndarray of shape (n_frequencies, n_nodes, n_nodes)
        As [frequency, target, source]. A node has zeros with itself.
    low, high : ndarray of shape (n_frequencies, n_nodes, n_nodes), or None
        The edges of the band, which covers each single value with confidence `level`.
    names : list of str of length n_nodes
        The nodes, in the order of the network.
    level : float or None
        The band's confidence.
    """

    frequencies: Floats
    nats: Floats
    low: Floats | None
    high: Floats | None
    names: list[str]
    level: float | None

    def band(self, low: float, high: float) -> Floats:
        """Average over a range of frequencies.

        Parameters
        ----------
        low, high : float
            Its ends, which count too.

        Returns
        -------
        ndarray of shape (n_nodes, n_nodes)
            The mean of `nats`, as [target, source].
        """
        inside = (low <= self.frequencies) & (self.frequencies <= high)
        if not inside.any():
            raise ValueError(
                f"No frequency lies between {low} and {high}: there are "
                f"{len(inside)}, up to {self.frequencies[-1]:.3g}. Give spectrum the "
                "sampling rate as fs, or raise n_frequencies."
            )
        return self.nats[inside].mean(axis=0)
