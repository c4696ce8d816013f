"""Find two sources that show nothing alone, by the product that they act through."""

import numpy as np
from scipy.special import chdtrc

from .._columns import standardize
from .._factor import FLOOR
from .._types import Booleans
from ..cmi import Conditions, Evaluator


def strongest_product(
    evaluator: Evaluator, conditions: Conditions, is_open: Booleans
) -> tuple[int, float]:
    """Give one search's residual the score test for every product (Tsay 1986).

    Return a factor of the best, and Bonferroni's p-value. Once that factor is given,
    the estimator sees the other.
    """
    table = evaluator.table
    owners = {
        c: b for b in np.flatnonzero(is_open).tolist() for c in table.source_blocks[b]
    }
    rows = evaluator.gaps.rows(conditions.targets[0], conditions.given[0].tolist())
    x = np.asfortranarray(table.columns[:, list(owners)][rows])
    if min(x.shape) < 2:
        return 0, 1.0
    standardize(x)
    x = np.nan_to_num(x, copy=False)
    sizes, statistics = (x * x).T @ (x * x), np.zeros((len(owners),) * 2)
    for noise in evaluator.residuals(conditions.alone())[1][0][:, rows]:
        variances = np.maximum(sizes * np.mean(noise**2), FLOOR)
        statistics += np.triu(np.square((x.T * noise) @ x) / variances, 1)
    n_pairs = len(owners) * (len(owners) - 1) / 2
    pvalue = n_pairs * chdtrc(
        evaluator.target_widths[conditions.targets[0]], statistics.max()
    )
    return [*owners.values()][statistics.argmax() // len(owners)], pvalue
