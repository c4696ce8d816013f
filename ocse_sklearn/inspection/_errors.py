"""Standard errors that allow for autocorrelated noise of uneven size."""

import numpy as np
from scipy.special import stdtrit

from .._columns import normalized
from .._recording import run_lengths
from .._search import is_autocorrelated, of_slopes
from .._types import Floats, Integers
from ._regression import Equation


def slope_errors(equation: Equation, rows: Integers) -> tuple[Floats, Floats]:
    """Return the standard errors of an equation's links, and their degrees of freedom.

    They are the textbook ones, times the factors of Bartlett and White where the
    residuals call for them, as in a network's robust tests. `rows` include the gaps.
    """
    slopes, linked = equation.slopes, equation.linked
    observed = np.isin(rows, equation.rows)
    weights, noise = np.zeros((linked.sum(), len(rows))), np.zeros(len(rows))
    weights[:, observed], noise[observed] = slopes.weights[:, linked].T, slopes.noise
    squares = np.square(weights).sum(axis=1)
    # What the other inputs leave of the source is weights / squares.
    target = slopes.values[linked, None] * weights + squares[:, None] * noise
    factors = of_slopes(
        normalized(weights),
        normalized(target),
        None if observed.all() else np.broadcast_to(observed, weights.shape),
        run_lengths(rows),
    )
    if not is_autocorrelated(noise, len(equation.rows)):
        factors.bartlett[:] = 1.0
    variances = factors.total * squares * (noise @ noise) / slopes.dof
    variances += np.square(batch_sums(slopes.bends[:, linked].T)).sum(axis=1)
    return np.sqrt(variances), np.maximum(slopes.dof / factors.bartlett, 1)


def batch_sums(terms: Floats) -> Floats:
    """Sum the T terms along the last axis in runs of ∛T, which are nearly independent.

    This is the method of batch means.
    """
    n_terms = terms.shape[-1]
    return np.add.reduceat(terms, np.arange(0, n_terms, round(np.cbrt(n_terms))), -1)


def margin(errors: Floats, dof: Floats | int, level: float) -> Floats:
    """Return half the width of Student's interval."""
    return errors * stdtrit(dof, (1 + level) / 2)
