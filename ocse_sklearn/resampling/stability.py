"""How often links recur on parts of a series."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments import (
    check_integer,
    check_real,
)
from .._types import Booleans, Floats, Integers, Seed
from ..networks import (
    BaseNetwork,
    records,
)
from ._refit import Refitter, draw_seed

_AUTO_BLOCKS = 20
_ENOUGH_TRIALS = 8


class StabilityNetwork(Refitter):
    """How often each link is found on random parts of the series.

    Each resample takes whole trials, or blocks of consecutive rows, without
    replacement: a row taken twice would pass for independent evidence.

    Parameters
    ----------
    estimator : network, default=None
        The network to refit. None is `OCSENetwork()`.
    n_resamples : int, default=50
        The number of fits.
    fraction : float, default=0.5
        The share of the blocks or trials in each resample, in (0, 1).
    block_length : int or "auto" or "trial", default="auto"
        The rows in a block, which never spans trials. "trial" resamples whole
        trials. "auto" does so if there are at least 8, and else cuts the series
        into about 20 blocks.
    threshold : float, default=0.6
        The frequency from which a link is in the consensus network, in (0, 1].
    n_jobs : int, default=None
        Workers for the loop over resamples.
    random_state : int, Generator or RandomState, default=None
        Seeds the resamples and their surrogates. None takes the estimator's.

    Attributes
    ----------
    frequencies_ : ndarray of shape (n_nodes, n_nodes)
        ``[target, source]``: the share of resamples with a link at any lag.
    adjacency_ : ndarray of bool of shape (n_nodes, n_nodes)
        The consensus network: ``frequencies_ >= threshold``.
    causation_entropy_ : ndarray of shape (max_lag, n_nodes, n_nodes)
        The mean over the resamples.
    links_ : structured ndarray of shape (n_links,)
        The consensus links: `source`, `target`, the commonest `lag`, the mean `cmi`
        and `weight` of the resamples with a link at that lag, and `frequency`.
    node_names_, n_features_in_, feature_names_in_
        As in the networks.

    Examples
    --------
    >>> from ocse_sklearn import StabilityNetwork, datasets
    >>> X, A = datasets.make_chain(3, 1000, random_state=0)
    >>> stable = StabilityNetwork(random_state=0).fit(X)
    >>> stable.links_[["source", "target", "frequency"]].tolist()
    [('x0', 'x1', 1.0), ('x1', 'x2', 1.0)]
    """

    def __init__(
        self,
        estimator: BaseNetwork | None = None,
        *,
        n_resamples: int = 50,
        fraction: float = 0.5,
        block_length: int | str = "auto",
        threshold: float = 0.6,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.n_resamples = n_resamples
        self.fraction = fraction
        self.block_length = block_length
        self.threshold = threshold
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: Any = None, trials: ArrayLike | None = None) -> Self:
        """Refit on each resample.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            A row per time step, oldest first.
        y : None
            Ignored.
        trials : array-like of shape (n_samples,), default=None
            Each row's recording.

        Returns
        -------
        self
            The fitted estimator.
        """
        n_resamples = check_integer("n_resamples", self.n_resamples, 1)
        fraction = check_real("fraction", self.fraction, 0, 1)
        threshold = check_real("threshold", self.threshold, 0, 1, closed="right")
        recording, settings = self._read(X, trials)
        blocks = self._blocks(recording.time)
        n_blocks = blocks[-1] + 1
        size = int(np.clip(round(fraction * n_blocks), 1, n_blocks - 1))
        rng = self._generator()
        parts = (
            (np.flatnonzero(rng.permutation(n_blocks)[blocks] < size), draw_seed(rng))
            for _ in range(n_resamples)
        )
        counts, values, links = np.zeros(()), np.zeros(()), []
        with self._refits(recording, settings, parts) as fits:
            for network in fits:
                counts = counts + network.adjacency_
                values = values + network.causation_entropy_
                links.append(network.links_)
        frequencies = counts / n_resamples
        consensus = frequencies >= threshold
        names = network.node_names_
        fitted = {
            "frequencies_": frequencies,
            "adjacency_": consensus,
            "causation_entropy_": values / n_resamples,
            "links_": _consensus_links(
                np.concatenate(links), names, consensus, frequencies
            ),
            "node_names_": names,
        }
        self._commit(fitted | recording.features)
        return self

    def _blocks(self, time: Integers) -> Integers:
        """Label the blocks from 0; shape (n_samples,)."""
        length = self.block_length
        if length == "trial" or (
            length == "auto" and (time == 0).sum() >= _ENOUGH_TRIALS
        ):
            length = len(time)
        elif length == "auto":
            length = max(len(time) // _AUTO_BLOCKS, 5 * self._network().max_lag)
        length = check_integer('block_length (if not "auto" or "trial")', length, 2)
        blocks = np.cumsum(time % length == 0) - 1
        if blocks[-1] == 0:
            raise ValueError(
                f"block_length={self.block_length!r} makes one block of all "
                f"{len(time)} rows, so there is nothing to resample. Shorten it, or "
                "pass trials."
            )
        return blocks


def _consensus_links(
    found: NDArray, names: NDArray, consensus: Booleans, frequencies: Floats
) -> NDArray:
    by_pair: dict[tuple[str, str], list[int]] = {}
    for row, pair in enumerate(found[["target", "source"]].tolist()):
        by_pair.setdefault(pair, []).append(row)
    targets, sources = np.nonzero(consensus)
    summary = np.empty((3, len(targets)))
    for link, pair in enumerate(zip(names[targets], names[sources], strict=True)):
        rows = found[by_pair[pair]]
        rows = rows[rows["lag"] == np.bincount(rows["lag"]).argmax()]
        summary[:, link] = rows["lag"][0], rows["cmi"].mean(), rows["weight"].mean()
    return records(
        source=names.astype(str)[sources],
        target=names.astype(str)[targets],
        lag=summary[0].astype(np.intp),
        cmi=summary[1],
        weight=summary[2],
        frequency=frequencies[consensus],
    )
