"""Compare an inferred network with a known one.

Every matrix is ``[target, source]``, and any nonzero entry is a link.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import roc_auc_score
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from ._arguments import check_choice, check_flag
from ._pipelines import innermost

__all__ = [
    "false_negative_ratio",
    "false_positive_ratio",
    "link_auroc",
    "link_f1",
    "make_network_scorer",
]


def false_negative_ratio(
    A: ArrayLike, A_hat: ArrayLike, *, self_links: bool = True
) -> float:
    """Return ε₋, the fraction of the true links that were not inferred.

    Parameters
    ----------
    A, A_hat : array-like of shape (n_nodes, n_nodes)
        The true and the inferred network.
    self_links : bool, default=True
        Whether the diagonal counts.

    Returns
    -------
    float
        Between 0 (best) and 1. It is 0 if there is no link to miss.

    Examples
    --------
    >>> from ocse_sklearn.metrics import false_negative_ratio
    >>> false_negative_ratio([[0.5, 0], [-0.5, 0]], [[0, 0], [1, 0]])
    0.5
    """
    found, missed, _, _ = _count_outcomes(A, A_hat, self_links)
    return missed / (found + missed) if missed else 0.0


def false_positive_ratio(
    A: ArrayLike, A_hat: ArrayLike, *, self_links: bool = True
) -> float:
    """Return ε₊, the fraction of the absent links that were inferred.

    Parameters
    ----------
    A, A_hat : array-like of shape (n_nodes, n_nodes)
        The true and the inferred network.
    self_links : bool, default=True
        Whether the diagonal counts.

    Returns
    -------
    float
        Between 0 (best) and 1. It is 0 if no link is absent.

    Examples
    --------
    >>> from ocse_sklearn.metrics import false_positive_ratio
    >>> false_positive_ratio([[0.5, 0], [-0.5, 0]], [[1, 1], [1, 0]])
    0.5
    """
    _, _, invented, rejected = _count_outcomes(A, A_hat, self_links)
    return invented / (invented + rejected) if invented else 0.0


def link_f1(A: ArrayLike, A_hat: ArrayLike, *, self_links: bool = True) -> float:
    """Return the harmonic mean of the precision and recall of the inferred links.

    Parameters
    ----------
    A, A_hat : array-like of shape (n_nodes, n_nodes)
        The true and the inferred network.
    self_links : bool, default=True
        Whether the diagonal counts.

    Returns
    -------
    float
        Between 0 and 1 (best). It is 1 if neither network has a link.

    Examples
    --------
    >>> from ocse_sklearn.metrics import link_f1
    >>> link_f1([[0.5, 0], [-0.5, 0]], [[1, 1], [1, 0]])
    0.8
    """
    found, missed, invented, _ = _count_outcomes(A, A_hat, self_links)
    errors = missed + invented
    return 2 * found / (2 * found + errors) if errors else 1.0


def link_auroc(A: ArrayLike, scores: ArrayLike, *, self_links: bool = True) -> float:
    """Return the chance that a true link outscores an absent one, ties counting half.

    Parameters
    ----------
    A : array-like of shape (n_nodes, n_nodes)
        The true network.
    scores : array-like of shape (n_nodes, n_nodes) or (max_lag, n_nodes, n_nodes)
        Evidence for each link, such as a network's ``causation_entropy_``. A pair
        gets its largest score over the lags. NaN ranks below every number.
    self_links : bool, default=True
        Whether the diagonal counts.

    Returns
    -------
    float
        The area under the ROC curve: 1 is best and 0.5 is chance. It is NaN if `A`
        has no link or no absent link, because there is then nothing to rank.

    Examples
    --------
    >>> from ocse_sklearn.metrics import link_auroc
    >>> link_auroc([[0.5, 0], [-0.5, 0]], [[0.9, 0.3], [0.2, 0.1]])
    0.75
    """
    truth = _check_links("A", A)
    evidence = np.asarray(scores, dtype=np.float64)
    if evidence.ndim == 3:
        evidence = np.fmax.reduce(evidence)
    if evidence.shape != truth.shape:
        raise ValueError(
            f"scores must have the shape of A, {truth.shape}, with or without a "
            f"leading axis of lags; got {np.shape(scores)}."
        )
    truth, evidence = _pairs(truth, self_links), _pairs(evidence, self_links)
    if truth.all() or not truth.any():
        return np.nan
    # Ranks, because roc_auc_score refuses NaN and infinity.
    known = ~np.isnan(evidence)
    ranks = np.zeros(evidence.shape)
    ranks[known] = 1 + np.unique(evidence[known], return_inverse=True)[1]
    return float(roc_auc_score(truth.ravel(), ranks.ravel()))


# Name: the metric, the fitted attribute it reads, the sign that makes greater better.
_SCORERS: dict[str, tuple[Callable[..., float], str, int]] = {
    "f1": (link_f1, "adjacency_", 1),
    "auroc": (link_auroc, "causation_entropy_", 1),
    "neg_false_negative_ratio": (false_negative_ratio, "adjacency_", -1),
    "neg_false_positive_ratio": (false_positive_ratio, "adjacency_", -1),
}


def make_network_scorer(
    A: ArrayLike, metric: str = "f1", *, self_links: bool = True
) -> Callable[..., float]:
    """Make a ``scoring=`` callable that compares a fitted network with the truth.

    Parameters
    ----------
    A : array-like of shape (n_nodes, n_nodes)
        The true network, in the order of the columns of X, however `nodes` reorders
        or joins them. A frame with text labels is matched by name, and a matrix with
        a row for each joined node is in the order of the nodes.
    metric : str, default="f1"
        One of "f1", "auroc", "neg_false_negative_ratio" and
        "neg_false_positive_ratio". Greater is better for all of them. "auroc" reads
        the network's ``causation_entropy_``, and the others its ``adjacency_``.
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
    truth, names = _check_links("A", A), None
    labels, index = (
        getattr(A, "columns", ()),
        list(getattr(A, "index", ()) if hasattr(A, "iloc") else ()),
    )
    if len(labels) and all(isinstance(label, str) for label in labels):
        names = list(labels)
        if set(index) == set(names):
            truth = truth[[index.index(name) for name in names]]
    return NetworkScorer(truth, metric, check_flag("self_links", self_links), names)


@dataclass(frozen=True, eq=False)
class NetworkScorer:
    """The callable that `make_network_scorer` returns."""

    truth: np.ndarray = field(repr=False)
    metric: str
    self_links: bool
    names: list[str] | None = field(default=None, repr=False)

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
        inferred = getattr(estimator, attribute)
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


def _check_links(name: str, matrix: ArrayLike) -> np.ndarray:
    """Return where a square, finite matrix is nonzero."""
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} must be a square matrix; got shape {shape}.")
    return check_array(matrix, input_name=name) != 0


def _pairs(matrix: np.ndarray, self_links: bool) -> np.ndarray:
    """Return the entries of a square matrix that count."""
    if check_flag("self_links", self_links):
        return matrix
    return matrix[~np.eye(len(matrix), dtype=bool)]


def _count_outcomes(
    A: ArrayLike, A_hat: ArrayLike, self_links: bool
) -> tuple[int, int, int, int]:
    """Count the links found, missed, invented and rightly rejected."""
    truth, inferred = _check_links("A", A), _check_links("A_hat", A_hat)
    if truth.shape != inferred.shape:
        raise ValueError(
            f"A and A_hat must have the same shape; got {truth.shape} and "
            f"{inferred.shape}."
        )
    # By hand, because confusion_matrix makes several integer copies of all n² pairs.
    truth, inferred = _pairs(truth, self_links), _pairs(inferred, self_links)
    found = int(np.count_nonzero(truth & inferred))
    missed = int(np.count_nonzero(truth)) - found
    invented = int(np.count_nonzero(inferred)) - found
    return found, missed, invented, truth.size - found - missed - invented
