"""Find two sources that show nothing alone, by the product that they act through."""

import numpy as np
from scipy.special import chdtrc

from .._columns import normalized, standard_scores
from .._types import Booleans, Floats
from ..cmi import Conditions, Evaluator


def product_shares(x: Floats, noise: Floats) -> Floats:
    """Square the correlation of some noise with each product of two rows (Tsay 1986).

    The rows of x are standardised, and the noise has unit length. Both may be stacks.
    """
    sums, squares = (x * noise[..., None, :]) @ x.swapaxes(-1, -2), x * x
    return np.triu(sums**2 / (1 + squares @ squares.swapaxes(-1, -2)), 1)


def strongest_product(
    evaluator: Evaluator, conditions: Conditions, is_open: Booleans
) -> tuple[int, float]:
    """Give one search's residual the score test for every product.

    Return a factor of the best, and Bonferroni's p-value. Once that factor is given,
    the estimator sees the other.
    """
    table = evaluator.table
    owners = {
        c: b for b in np.flatnonzero(is_open).tolist() for c in table.source_blocks[b]
    }
    rows = evaluator.gaps.rows(conditions.targets[0], conditions.given[0].tolist())
    x = table.columns[:, list(owners)][rows]
    if min(x.shape) < 2:
        return 0, 1.0
    noise = normalized(evaluator.residuals(conditions.alone())[1][0][:, rows])
    shares = product_shares(standard_scores(x).T, noise).sum(axis=0)
    n_pairs = len(owners) * (len(owners) - 1) / 2
    pvalue = n_pairs * chdtrc(len(noise), len(x) * shares.max())
    return [*owners.values()][shares.argmax() // len(owners)], pvalue
