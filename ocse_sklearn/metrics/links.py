"""How well inferred links, or a ranking of pairs, match the true links."""

from typing import Any

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score

from .._arguments import check_flag
from ._matching import match


def false_negative_ratio(A: Any, A_hat: Any, *, self_links: bool = True) -> float:
    """Return ε₋, the fraction of the true links that were not inferred.

    Parameters
    ----------
    A, A_hat : network, edge list, or matrix of shape (n_nodes, n_nodes)
        The true and the inferred links. They are matched by name where they have names.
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


def false_positive_ratio(A: Any, A_hat: Any, *, self_links: bool = True) -> float:
    """Return ε₊, the fraction of the absent links that were inferred.

    Parameters
    ----------
    A, A_hat : network, edge list, or matrix of shape (n_nodes, n_nodes)
        The true and the inferred links. They are matched by name where they have names.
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


def link_f1(A: Any, A_hat: Any, *, self_links: bool = True) -> float:
    """Return the harmonic mean of the precision and recall of the inferred links.

    Parameters
    ----------
    A, A_hat : network, edge list, or matrix of shape (n_nodes, n_nodes)
        The true and the inferred links. They are matched by name where they have names.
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


def link_auroc(A: Any, scores: Any, *, self_links: bool = True) -> float:
    """Return the chance that a true link outscores an absent one, ties counting half.

    Parameters
    ----------
    A : network, edge list, or matrix of shape (n_nodes, n_nodes)
        The true links.
    scores : network, ranking, or array of shape ([n_lags,] n_nodes, n_nodes)
        Evidence for each link, which for a network is its causation entropy. A pair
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
    truth, ranks = _ranked(A, scores, self_links)
    if truth.all() or not truth.any():
        return np.nan
    return float(roc_auc_score(truth, ranks))


def link_average_precision(A: Any, scores: Any, *, self_links: bool = True) -> float:
    """Return the share of true links among the pairs down to each true link, averaged.

    Where links are rare, it tells rankings apart better than `link_auroc` does.

    Parameters
    ----------
    A : network, edge list, or matrix of shape (n_nodes, n_nodes)
        The true links.
    scores : network, ranking, or array of shape ([n_lags,] n_nodes, n_nodes)
        Evidence for each link, which for a network is its causation entropy. A pair
        gets its largest score over the lags. NaN ranks below every number.
    self_links : bool, default=True
        Whether the diagonal counts.

    Returns
    -------
    float
        1 is best, and chance gives the share of pairs that are links. It is NaN if `A`
        has no link.

    Examples
    --------
    >>> from ocse_sklearn.metrics import link_average_precision
    >>> link_average_precision([[1, 0], [1, 0]], [[0.9, 0.3], [0.1, 0.2]])
    0.75
    """
    truth, ranks = _ranked(A, scores, self_links)
    return float(average_precision_score(truth, ranks)) if truth.any() else np.nan


def _ranked(A: Any, scores: Any, self_links: bool) -> tuple[np.ndarray, np.ndarray]:
    truth, evidence = (
        _pairs(m, self_links).ravel() for m in match(A, scores, "scores")
    )
    # Ranks, because scikit-learn refuses NaN and infinity.
    known, ranks = ~np.isnan(evidence), np.zeros(len(evidence))
    ranks[known] = 1 + np.unique(evidence[known], return_inverse=True)[1]
    return truth, ranks


def _pairs(matrix: np.ndarray, self_links: bool) -> np.ndarray:
    """Return the entries of a square matrix that count."""
    if check_flag("self_links", self_links):
        return matrix
    return matrix[~np.eye(len(matrix), dtype=bool)]


def _count_outcomes(A: Any, A_hat: Any, self_links: bool) -> tuple[int, int, int, int]:
    """Count the links found, missed, invented and rightly rejected."""
    truth, inferred = match(A, A_hat, "A_hat")
    # By hand, because confusion_matrix makes several integer copies of all n² pairs.
    truth, inferred = _pairs(truth, self_links), _pairs(inferred, self_links)
    found = int(np.count_nonzero(truth & inferred))
    missed = int(np.count_nonzero(truth)) - found
    invented = int(np.count_nonzero(inferred)) - found
    return found, missed, invented, truth.size - found - missed - invented
