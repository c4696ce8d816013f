"""What every estimator with one set of links can do: show, rank and export them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_flag, check_integer
from .._types import Booleans, Floats, Integers
from . import _report
from ._links import records
from ._stored import StoredEstimator
from ._text import Text


class ReportedNetwork(_report.ShowsLinks, StoredEstimator):
    """Reports the links that a subclass has found."""

    adjacency_: Booleans
    causation_entropy_: Floats
    links_: NDArray
    lags_: Integers
    node_names_: NDArray

    def summary(self, max_links: int | None = 20) -> str:
        """Tabulate the links between nodes, strongest first, and sum up the rest.

        Parameters
        ----------
        max_links : int or None, default=20
            The most rows to show; None shows all.

        Returns
        -------
        str
            A row per link: source -> target, lag, sign, nats, and its p-value or
            frequency. A link whose direction is unknown has "--" for its arrow. A
            link at lag 0 also shows the χ² for its direction. The self-links, and any
            links that `min_cmi` hides, are counted below. A notebook shows the string
            as an HTML table.
        """
        check_is_fitted(self)
        if max_links is not None:
            check_integer("max_links", max_links, 1)
        resolution = getattr(self, "_resolution", 0.0)
        directions = getattr(self, "direction_evidence_", None)
        text = _report.summarize(
            self.links_, list(self.node_names_), max_links, resolution, directions
        )
        return Text.of(text, *self._notes())

    def ranking(self, self_links: bool = False) -> NDArray:
        """List every pair of nodes by name, linked or not, strongest first.

        Parameters
        ----------
        self_links : bool, default=False
            Whether to list each node with itself too.

        Returns
        -------
        structured ndarray of shape (n_pairs,)
            Fields `source` and `target`, the `lag` with the most nats, those as `cmi`,
            and `linked`. Pairs that were never tried come last, with NaN for `cmi`.
        """
        check_is_fitted(self)
        lags, nats = self._by_lag()
        counted = ~np.eye(len(self.node_names_), dtype=bool) | check_flag(
            "self_links", self_links
        )
        targets, sources = np.nonzero(counted)
        best, names = self._pair_entropy()[counted], self.node_names_.astype(str)
        return records(
            source=names[sources],
            target=names[targets],
            lag=lags[nats.argmax(axis=0)[counted]],
            cmi=best,
            linked=self.adjacency_[counted],
        )[np.argsort(-best, kind="stable")]

    def to_networkx(self) -> Any:
        """Return the network as a directed graph, from source to target.

        Returns
        -------
        networkx.MultiDiGraph
            Every node, in order, and an edge per row of `links_`, with `lag`,
            `cmi`, `pvalue` or `frequency` and, where the link has a weight,
            `coefficient`. Each edge has a key of its own. A link whose direction is
            unknown gives an edge each way, with ``oriented=False``.
        """
        check_is_fitted(self)
        return _report.to_networkx(self.links_, list(self.node_names_))

    def _notes(self) -> list[str]:
        """Return the lines that `summary` adds below its table."""
        return []

    def _by_lag(self) -> tuple[Integers, Floats]:
        """Return the lags, with any lag 0 last, and the nats at each."""
        if (present := getattr(self, "same_step_entropy_", None)) is None:
            return self.lags_, self.causation_entropy_
        return np.append(self.lags_, 0), np.concatenate(
            [self.causation_entropy_, [present]]
        )

    def _pair_entropy(self) -> Floats:
        """Return each pair's most nats at any lag, or NaN if it was never tried."""
        nats = self._by_lag()[1]
        tried = nats.any(axis=0) | self.adjacency_
        if (pvalues := getattr(self, "pvalues_", None)) is not None:
            tried |= ~np.isnan(pvalues).all(axis=0)
        return np.where(tried, nats.max(axis=0), np.nan)
