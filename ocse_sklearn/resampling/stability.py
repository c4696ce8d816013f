"""How often links recur on parts of a series."""

from __future__ import annotations

from collections import Counter
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.pipeline import Pipeline

from .._arguments import check_integer, check_real
from .._fit import describe, fit_scorers
from .._layout import Series
from .._links import both_ways, is_oriented, records
from .._pipelines import steps_of
from .._recording import Stacked, check_features, stack
from .._types import Booleans, Floats, Integers, Seed
from ..networks import FittedNetwork, Whole, draw_seed, through
from ._refit import Refitter

_AUTO_BLOCKS = 20
_ENOUGH_TRIALS = 8


class StabilityNetwork(Refitter, FittedNetwork):
    """How often each link is found on random parts of the series.

    Each resample takes whole trials, or blocks of consecutive rows, without
    replacement: a row taken twice would pass for independent evidence. `score`
    is that of the consensus links, fitted on the whole series.

    Parameters
    ----------
    estimator : network or Pipeline that ends in one, default=None
        The network to refit. None is `OCSENetwork()`. The steps before it are fitted
        once, on the whole series.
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
        The consensus network: ``frequencies_ >= threshold``. A link without a
        direction is in it both ways, even if only one of them is that frequent.
    causation_entropy_ : ndarray of shape (n_lags, n_nodes, n_nodes)
        The mean over the resamples. Around a `StructuralNetwork` there is also a mean
        `same_step_entropy_`, and `links_` has the field `oriented`.
    links_ : structured ndarray of shape (n_links,)
        The consensus links: `source`, `target`, the commonest `lag`, the mean `cmi`
        and `weight` of the resamples with a link at that lag, and `frequency`.
    lags_, node_names_, node_columns_, n_features_in_, feature_names_in_
        As in the networks.

    Examples
    --------
    >>> from ocse_sklearn import StabilityNetwork, datasets
    >>> X, A = datasets.make_chain(3, 1000, random_state=0)
    >>> stable = StabilityNetwork(random_state=0).fit(X)
    >>> stable.links_[["source", "target", "frequency"]].tolist()
    [('x0', 'x1', 1.0), ('x1', 'x2', 1.0)]
    """

    _steps_before: Pipeline | None

    def __init__(
        self,
        estimator: Any = None,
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

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        trials: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Refit on each resample.

        Parameters
        ----------
        X : table of shape (n_samples, n_features), or several
            As in `OCSENetwork.fit`.
        y : None
            Ignored.
        trials : array-like of shape (n_samples,) or str, default=None
            Each row's recording.
        sample_weight : array-like of shape (n_samples,), default=None
            As in `OCSENetwork.fit`.

        Returns
        -------
        self
            The fitted estimator.
        """
        n_resamples = check_integer("n_resamples", self.n_resamples, 1)
        check_real("fraction", self.fraction, 0, 1)
        threshold = check_real("threshold", self.threshold, 0, 1, closed="right")
        whole = self._read_whole(stack(X, trials).weighted(sample_weight), y)
        rng = self._generator()
        parts = (
            (self._resample(whole, rng), draw_seed(rng)) for _ in range(n_resamples)
        )
        counts, values, links = np.zeros(()), np.zeros(()), []
        places = np.zeros(len(whole.recording.node_columns))  # In the order of lag 0.
        used = [Counter[tuple[int, ...]]() for _ in whole.recording.node_columns]
        for network in self._refits(whole, parts):
            counts = counts + network.adjacency_
            values = values + network._by_lag()[1]
            links.append(both_ways(network.links_))
            places = places + np.argsort(getattr(network, "_order", [0]))
            for tally, inputs in zip(used, network._model_inputs, strict=True):
                tally.update(map(tuple, inputs.tolist()))
        frequencies = counts / n_resamples
        consensus = frequencies >= threshold
        names, nodes = network.node_names_, whole.recording.nodes
        kept = _consensus_links(np.concatenate(links), names, consensus, frequencies)
        for source, target in both_ways(kept)[["source", "target"]].tolist():
            consensus[nodes.one("target", target), nodes.one("source", source)] = True
        usual = [
            [pair for pair, n in t.items() if n / n_resamples >= threshold]
            for t in used
        ]
        fitted = {
            "frequencies_": frequencies,
            "adjacency_": consensus,
            "causation_entropy_": values[: len(network.lags_)] / n_resamples,
            "links_": kept,
            "_steps_before": whole.steps,
        }
        if whole.settings.same_step:
            fitted["same_step_entropy_"] = values[-1] / n_resamples
        fitted |= describe(whole.recording, whole.design)
        self._conclude(whole, fitted | _fit_consensus(whole, kept, usual, places))
        return self

    def _series(self, stacked: Stacked, method: str | None) -> Series:
        if self._scorers is None:
            raise ValueError(
                "This StabilityNetwork was stored in format 1, which kept no models to "
                "score with. Fit it again."
            )
        check_features(self, stacked.table)
        stacked = through(self._steps_before, stacked)
        return self._read(stacked, self._network(), method)

    def _own_steps(self) -> list[tuple[str, Any]]:
        return steps_of(self._steps_before)

    def _upgrade(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version < 2 and "adjacency_" in state:
            state["lags_"] = 1 + np.arange(len(state["causation_entropy_"]))
            unknown = (
                "_scorers",
                "_steps_before",
                "_column_names",
                "_model_inputs",
                "_targets",
                "_categories",
                "_derived",
                "_had_trials",
                "node_columns_",
            )
            state |= dict.fromkeys(unknown)
        if version < 3 and "adjacency_" in state:
            state["_trial_key"] = None
        return super()._upgrade(state, version)

    def _parts_to_check(self, whole: Whole, adjacency: Booleans) -> list[Integers]:
        return [self._resample(whole, np.random.default_rng(0))]

    def _resample(self, whole: Whole, rng: np.random.Generator) -> Integers:
        blocks = self._blocks(whole.recording.time, whole.settings.lags[-1])
        n_blocks = blocks[-1] + 1
        size = np.clip(round(self.fraction * n_blocks), 1, n_blocks - 1)
        return np.flatnonzero(rng.permutation(n_blocks)[blocks] < size)

    def _blocks(self, time: Integers, max_lag: int) -> Integers:
        """Label the blocks from 0; shape (n_samples,)."""
        length = self.block_length
        if length == "trial" or (
            length == "auto" and (time == 0).sum() >= _ENOUGH_TRIALS
        ):
            length = len(time)
        elif length == "auto":
            length = max(len(time) // _AUTO_BLOCKS, 5 * max_lag)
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
    summary = np.empty((4, len(targets)))
    for link, pair in enumerate(zip(names[targets], names[sources], strict=True)):
        rows = found[by_pair[pair]]
        rows = rows[rows["lag"] == np.bincount(rows["lag"]).argmax()]
        means = rows["cmi"].mean(), rows["weight"].mean(), is_oriented(rows).mean()
        summary[:, link] = rows["lag"][0], *means
    # A link at lag 0 has no direction if most fits say so, or if it is kept both ways.
    present = np.zeros(consensus.shape, dtype=bool)
    present[consensus] = summary[0] == 0
    twice = (present & present.T)[consensus]
    marks = (
        {"oriented": (summary[3] > 0.5) & ~twice}
        if "oriented" in (found.dtype.names or ())
        else {}
    )
    return records(
        source=names.astype(str)[sources],
        target=names.astype(str)[targets],
        lag=summary[0].astype(np.intp),
        cmi=summary[1],
        weight=summary[2],
        frequency=frequencies[consensus],
        **marks,
    )[~twice | (sources < targets)]


def _fit_consensus(
    whole: Whole, links: NDArray, usual: list[list[Any]], places: Floats
) -> dict[str, Any]:
    """Fit each node on its links, its `usual` inputs and the conditions."""
    recording, layout = whole.recording, whole.design.layout
    in_nodes = set(layout.order)
    pairs = [{pair for pair in own if pair[1] in in_nodes} for own in usual]
    for source, target, lag in both_ways(links)[["source", "target", "lag"]].tolist():
        columns = recording.node_columns[recording.nodes.one("source", source)]
        lags = layout.lags if layout.joint is True and lag else [lag]
        pairs[recording.nodes.one("target", target)] |= set(product(lags, columns))
    # A likelihood may only use the present of nodes that come earlier.
    ranks = places.argsort(kind="stable").argsort()
    rank_of = {
        c: ranks[node] for node, own in enumerate(recording.node_columns) for c in own
    }
    pairs = [
        {(lag, column) for lag, column in own if lag or rank_of[column] < rank}
        for own, rank in zip(pairs, ranks, strict=True)
    ]
    return fit_scorers(
        whole.settings.cmi, whole.design, recording.priors.targets, pairs
    )
