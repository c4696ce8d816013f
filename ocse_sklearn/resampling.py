"""Meta-estimators that refit a network on parts of the series."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Self

import numpy as np
from joblib.parallel import get_active_backend
from numpy.typing import ArrayLike, NDArray
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.parallel import Parallel, delayed

from ._arguments import Seed, check_generator, check_integer, check_real
from ._base import BaseNetwork
from ._diagnostics import warn
from ._fit import fit_network
from ._input import as_table, feature_attributes, read, take_rows
from ._lagged import require_rows, time_in_trial
from ._results import records
from ._settings import Settings
from ._stored import StoredEstimator
from .cmi._checks import Booleans, Floats, Integers
from .networks import OCSENetwork

__all__ = ["SlidingWindowNetwork", "StabilityNetwork"]

_AUTO_BLOCKS = 20
_ENOUGH_TRIALS = 8


class _Refitter(MetaEstimatorMixin, StoredEstimator):
    """Fits copies of a network on chosen rows."""

    __metadata_request__fit: ClassVar = {"trials": True}

    estimator: BaseNetwork | None
    n_jobs: int | None
    random_state: Seed

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = get_tags(self._network()).input_tags.allow_nan
        return tags

    def _network(self) -> BaseNetwork:
        if self.estimator is None:
            return OCSENetwork()
        if not isinstance(self.estimator, BaseNetwork):
            raise ValueError(
                "estimator must be a network, such as OCSENetwork(); got "
                f"{self.estimator!r}. Put any preprocessing before "
                f"{type(self).__name__}."
            )
        return self.estimator

    def _survey(self, X: Any, trials: ArrayLike | None) -> tuple[Any, Integers]:
        """Check the whole series, so that an error names its own rows."""
        settings, table = Settings(self._network()), as_table(X)
        time = time_in_trial(trials, table.shape[0])
        require_rows(time, settings.max_lag)
        read(table, self._network().nan_policy, settings.cmi.takes_categories)
        return table, time

    def _generator(self) -> np.random.Generator:
        seed = self.random_state
        return check_generator(self._network().random_state if seed is None else seed)

    def _refit(
        self, table: Any, time: Integers, parts: Iterable[tuple[Integers, int]]
    ) -> Iterator[BaseNetwork]:
        """Fit each part with its seed, and pass on one warning of each kind."""
        trials = np.cumsum(time == 0)
        streams = get_active_backend()[0].supports_return_generator
        fits = Parallel(self.n_jobs, return_as="generator" if streams else "list")(
            delayed(_fit_part)(self._network(), table, trials, rows, seed)
            for rows, seed in parts
        )
        kinds: dict[str, str] = {}
        for network, messages in fits:
            for message in messages:
                # Warnings of one kind differ only in their names and numbers.
                kinds.setdefault(re.sub(r"'.*'|\d[\d.e+-]*", "", message), message)
            yield network
        warn(kinds.values())


def _fit_part(
    network: BaseNetwork, table: Any, trials: Integers, rows: Integers, seed: int
) -> tuple[BaseNetwork, list[str]]:
    # Where rows were left out, a new label keeps lags from reaching across.
    labels = trials[rows] + np.cumsum(np.diff(rows, prepend=rows[0]) > 1)
    network = clone(network).set_params(random_state=seed)
    messages: list[str] = []
    try:
        part = take_rows(table, rows)
        network._commit(
            fit_network(network, part, labels, messages.extend, partial=True)
        )
    except ValueError as error:
        raise ValueError(
            f"In a part of X with {len(rows)} rows, from row {rows[0]} on: {error}"
        ) from error
    return network, messages


class StabilityNetwork(_Refitter):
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
        table, time = self._survey(X, trials)
        blocks = self._blocks(time)
        n_blocks = blocks[-1] + 1
        size = int(np.clip(round(fraction * n_blocks), 1, n_blocks - 1))
        rng = self._generator()
        parts = (
            (np.flatnonzero(rng.permutation(n_blocks)[blocks] < size), _seed(rng))
            for _ in range(n_resamples)
        )
        counts, values, links = np.zeros(()), np.zeros(()), []
        for network in self._refit(table, time, parts):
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
        self._commit(fitted | feature_attributes(table))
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


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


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


class SlidingWindowNetwork(_Refitter):
    """A network per window of rows, to see when the wiring changes.

    Parameters
    ----------
    estimator : network, default=None
        The network to refit. None is `OCSENetwork()`.
    window : int, default=None
        The rows in a window. None is a fifth of the series, and at least 8.
    step : int, default=None
        The rows from one window's start to the next. None is a quarter of a window.
    n_jobs : int, default=None
        Workers for the loop over windows.
    random_state : int, Generator or RandomState, default=None
        Seeds the surrogates. None takes the estimator's.

    Attributes
    ----------
    windows_ : ndarray of shape (n_windows, 2)
        Each window's first row, and the row after its last. The last window ends
        with the series.
    estimators_ : list of length n_windows
        The fitted networks.
    adjacency_ : ndarray of bool of shape (n_windows, n_nodes, n_nodes)
        ``[window, target, source]``.
    change_ : ndarray of shape (n_windows,)
        How much each window differs from the latest one that ends before it starts:
        the nats gained and lost by pairs linked in either, per node. NaN if there
        is no such window.
    change_point_ : int or None
        The row between the two windows that differ most. Every series has such a
        row, so look at `change_` to see whether it stands out.
    node_names_, n_features_in_, feature_names_in_
        As in the networks.

    Examples
    --------
    >>> from ocse_sklearn import SlidingWindowNetwork, datasets
    >>> X, _ = datasets.make_loop(4, 1000, random_state=0)
    >>> X[600:] = X[600:, ::-1].copy()  # The loop turns round.
    >>> SlidingWindowNetwork(window=200, step=100, random_state=0).fit(X).change_point_
    600
    """

    def __init__(
        self,
        estimator: BaseNetwork | None = None,
        *,
        window: int | None = None,
        step: int | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.estimator = estimator
        self.window = window
        self.step = step
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: Any = None, trials: ArrayLike | None = None) -> Self:
        """Fit a network on each window.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            A row per time step, oldest first.
        y : None
            Ignored.
        trials : array-like of shape (n_samples,), default=None
            Each row's recording. A window may span several; its lags do not.

        Returns
        -------
        self
            The fitted estimator.
        """
        table, time = self._survey(X, trials)
        windows = self._windows(len(time))
        # One seed for all, so that windows differ by their data alone.
        seed = _seed(self._generator())
        parts = ((np.arange(*window), seed) for window in windows)
        networks = list(self._refit(table, time, parts))
        earlier = np.searchsorted(windows[:, 1], windows[:, 0], side="right") - 1
        change = np.array(
            [
                _difference(networks[before], network) if before >= 0 else np.nan
                for before, network in zip(earlier, networks, strict=True)
            ]
        )
        point = None
        if earlier[-1] >= 0:
            peak = np.nanargmax(change)
            point = int(windows[earlier[peak], 1] + windows[peak, 0]) // 2
        fitted = {
            "windows_": windows,
            "estimators_": networks,
            "adjacency_": np.array([network.adjacency_ for network in networks]),
            "change_": change,
            "change_point_": point,
            "node_names_": networks[0].node_names_,
        }
        self._commit(fitted | feature_attributes(table))
        return self

    def _windows(self, n_rows: int) -> Integers:
        window = (
            min(max(n_rows // 5, 8), n_rows) if self.window is None else self.window
        )
        if check_integer("window", window, 2) > n_rows:
            raise ValueError(
                f"window={window} exceeds the {n_rows} rows of X. Shorten it."
            )
        step = max(window // 4, 1) if self.step is None else self.step
        last = n_rows - window
        starts = np.array([*range(0, last, check_integer("step", step, 1)), last])
        return np.column_stack([starts, starts + window])


def _difference(before: BaseNetwork, after: BaseNetwork) -> float:
    gaps = np.abs(after.causation_entropy_ - before.causation_entropy_).max(axis=0)
    # A node that was not recorded in one of the windows has not changed its wiring.
    absent = (before.n_samples_used_ == 0) != (after.n_samples_used_ == 0)
    gaps[absent] = gaps[:, absent] = 0.0
    return float(gaps[before.adjacency_ | after.adjacency_].sum() / len(gaps))
