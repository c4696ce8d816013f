"""A metric as the ``scoring=`` argument of a grid search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_choice, check_flag
from .._pipelines import innermost
from ._matching import pair_entropy, read_graph
from .links import (
    false_negative_ratio,
    false_positive_ratio,
    link_auroc,
    link_average_precision,
    link_f1,
)

# Name: the metric, the fitted attribute it reads, the sign that makes greater better.
_SCORERS: dict[str, tuple[Callable[..., float], str, int]] = {
    "f1": (link_f1, "adjacency_", 1),
    "auroc": (link_auroc, "causation_entropy_", 1),
    "average_precision": (link_average_precision, "causation_entropy_", 1),
    "neg_false_negative_ratio": (false_negative_ratio, "adjacency_", -1),
    "neg_false_positive_ratio": (false_positive_ratio, "adjacency_", -1),
}


def make_network_scorer(
    A: Any, metric: str = "f1", *, self_links: bool = True
) -> Callable[..., float]:
    """Make a ``scoring=`` callable that compares a fitted network with the truth.

    Parameters
    ----------
    A : edge list, or matrix of shape (n_nodes, n_nodes)
        The true network, in the order of the columns of X, however `nodes` reorders
        or joins them. An edge list or a labelled frame is matched by name, and a
        matrix with a row for each joined node is in the order of the nodes.
    metric : str, default="f1"
        One of "f1", "auroc", "average_precision", "neg_false_negative_ratio" and
        "neg_false_positive_ratio". Greater is better for all of them.
    self_links : bool, default=True
        Whether the diagonal counts.

    Returns
    -------
    callable
        A picklable ``scorer(estimator, X=None, y=None)`` for a fitted network, or a
        Pipeline or search around one. The held-out `X` and `y` are ignored.

    Examples
    --------
    >>> from ocse_sklearn.metrics import make_network_scorer
    >>> scorer = make_network_scorer([[0, 0], [1, 0]], "auroc", self_links=False)
    >>> scorer
    NetworkScorer(metric='auroc', self_links=False)
    """
    check_choice("metric", metric, list(_SCORERS))
    truth, names, is_whole, _ = read_graph("A", A)
    return NetworkScorer(
        truth, metric, check_flag("self_links", self_links), names, is_whole
    )


@dataclass(frozen=True, eq=False)
class NetworkScorer:
    """The callable that `make_network_scorer` returns."""

    truth: np.ndarray = field(repr=False)
    metric: str
    self_links: bool
    names: list[str] | None = field(default=None, repr=False)
    is_whole: bool = field(default=True, repr=False)  # False for an edge list.

    def __call__(self, estimator: Any, X: Any = None, y: Any = None) -> float:
        """Score the network that `estimator` has inferred."""
        outer = getattr(estimator, "feature_names_in_", None)
        estimator = innermost(estimator)
        function, attribute, sign = _SCORERS[self.metric]
        check_is_fitted(
            estimator,
            attribute,
            msg=f"This %(name)s has no {attribute}. The scorer needs a fitted "
            "network, or a Pipeline that ends in one.",
        )
        if not self.is_whole:
            names = self.names or []
            edges = [(names[s], names[t]) for t, s in np.argwhere(self.truth)]
            return sign * function(edges, estimator, self_links=self.self_links)
        inferred = (
            estimator.adjacency_
            if attribute == "adjacency_"
            else pair_entropy(estimator)
        )
        return sign * function(
            self._by_node(estimator, outer), inferred, self_links=self.self_links
        )

    def _by_node(self, network: Any, outer: Any) -> np.ndarray:
        """Put the truth in the order of the nodes. `outer` names the columns of X."""
        groups = getattr(network, "node_columns_", None)
        # A scorer stored before there were `names` has its truth in that order.
        if not groups or "names" not in vars(self):
            return self.truth
        labels, nodes = self.names, network.node_names_.tolist()
        if labels is not None and set(nodes) <= set(labels):
            return _merge(self.truth, [[labels.index(name)] for name in nodes])
        columns = sorted(column for group in groups for column in group)
        # A pipeline may reorder the columns, or lose their names.
        inner = outer if network._column_names is None else network._column_names
        if labels is None and outer is not None and len(outer) == len(self.truth):
            labels = list(outer)
        named = {} if inner is None else dict(enumerate(inner))
        missing = [
            named.get(c, c) for c in columns if named.get(c) not in (labels or ())
        ]
        if labels is not None and not missing:
            places = {column: labels.index(named[column]) for column in columns}
        elif self.names is not None and named:
            raise ValueError(
                f"A has no row for {', '.join(map(repr, missing))}. Label it as X or "
                "the nodes are labelled, or pass a plain array."
            )
        elif len(self.truth) == len(columns):  # Without any covariates.
            places = {column: place for place, column in enumerate(columns)}
        elif len(self.truth) == network.n_features_in_:
            places = {column: column for column in columns}
        else:
            return self.truth
        return _merge(self.truth, [[places[c] for c in group] for group in groups])


def _merge(truth: np.ndarray, groups: list[list[int]]) -> np.ndarray:
    """Link two groups of columns if any of their members are linked."""
    order = [member for group in groups for member in group]
    starts = np.cumsum([0, *map(len, groups[:-1])])
    by_row = np.logical_or.reduceat(truth[np.ix_(order, order)], starts)
    return np.logical_or.reduceat(by_row, starts, axis=1)
