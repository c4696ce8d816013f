"""The shape of a node's noise, and whether it is independent of the parents at lag 0.

With the noise's own density, twice the log-likelihood is that of Gaussian noise, plus
2T times the noise's negentropy. A wrong direction mixes independent noises, which
brings them nearer to Gaussian (Hyvärinen and Smith 2013).

Each residual is a centred row, with zeros at its gaps.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from .._arrays import NONE, Batch, chunks
from .._factor import FLOOR
from .._search import BATCH_ENTRIES, Job
from .._types import Floats, Integers
from ..cmi import Evaluator
from .residuals import FARTHEST, unit_length

# Hyvärinen's (1998) negentropy: the weights of the tails and of the skew, and the mean
# of log cosh for a Gaussian.
_WEIGHTS, _GAUSSIAN_LOG_COSH = np.array([79.047, 7.4129]), 0.37457
_FEW_ROWS = 3  # So many of the most extreme values count as no more than the next.
_SLIGHT = 0.02  # A misfit of this share of a direction's lead is no reason to doubt it.


def standardized(residuals: Floats) -> Floats:
    """Scale each to a variance of 1, unless it is only rounding error."""
    n_rows = np.count_nonzero(residuals, axis=-1)[..., None]
    return unit_length(residuals) * np.sqrt(n_rows)


def shapes(noise: Floats) -> Floats:
    """Return the χ² of each standardised residual's shape, less the BIC's charge."""
    n_rows = np.count_nonzero(noise, axis=-1).clip(1)
    means = _contrasts(_winsorized(noise)).sum(axis=-1) / n_rows
    return 2 * (n_rows * np.tensordot(_WEIGHTS, means**2, 1) - np.log(n_rows)).clip(0)


def shape_influences(noise: Floats) -> Floats:
    """Return each row's pull on that χ², also through the mean and the variance."""
    noise = _winsorized(noise)
    observed, terms = noise != 0, _contrasts(noise)
    n_rows = observed.sum(axis=-1, keepdims=True).clip(1)
    slopes = np.array([np.tanh(noise), (observed - noise**2) * np.exp(-(noise**2) / 2)])
    means, by_mean, by_scale = (
        each.sum(axis=-1, keepdims=True) / n_rows
        for each in (terms, slopes, slopes * noise)
    )
    terms -= means * observed + by_mean * noise + by_scale * (noise**2 - observed) / 2
    return 4 * np.tensordot(_WEIGHTS, means * terms, 1)


def _winsorized(noise: Floats) -> Floats:
    place, observed = max(noise.shape[-1] - 1 - _FEW_ROWS, 0), noise != 0
    most = np.partition(np.abs(noise), place)[..., [place]]
    noise = noise.clip(-most, most)
    means = noise.sum(axis=-1, keepdims=True) / observed.sum(-1, keepdims=True).clip(1)
    return standardized(noise - means * observed)


def _contrasts(noise: Floats) -> Floats:
    sizes = np.abs(noise)
    log_cosh = sizes + np.log((1 + np.exp(-2 * sizes)) / 2)
    skew = noise * np.exp(-(noise**2) / 2)
    return np.array([log_cosh - _GAUSSIAN_LOG_COSH * (noise != 0), skew])


@dataclass
class Dependence(Batch):
    """The tests of some links at lag 0."""

    sources: Integers
    targets: Integers
    bends: Floats  # The χ² of 2 dof for a curve between the two, in either direction,
    sizes: Floats  # and that of 3 dof for noise whose size follows the source.
    pvalues: Floats  # Of both together.


def dependence(
    job: Job, evaluator: Evaluator, targets: Integers, parents: list[list[int]]
) -> Dependence:
    """Correlate each noise, and its size, with three curves of each such parent.

    A straight link bends if it is turned round, but by less than its shapes are worth.
    So a larger bend shows a curve that runs the other way.
    """
    given, first = job.predictors(targets, parents), job.layout.first_present
    is_present = (given.given >= first) & (given.given < job.layout.n_candidates)
    tests = given.listed(np.where(is_present, given.given, NONE))
    bends, sizes, slack = np.zeros((3, len(tests)))
    for some in chunks(len(tests), BATCH_ENTRIES / evaluator.n_samples):
        x, y = (standardized(own[:, 0]) for own in evaluator.residuals(tests[some]))
        noise = evaluator.residuals(given[tests.rows[some]].alone())[1][:, 0]
        bend, sizes[some] = _follows(x, noise := standardized(noise))
        if not evaluator.cmi.__cmi_tags__().fits_curves:
            slopes = (x * y).sum(axis=1) / (np.square(y).sum(axis=1) + FLOOR)
            back = standardized(x - slopes[:, None] * y)
            worth = shapes(x) + shapes(noise)
            bends[some] = np.maximum(bend, _follows(y, back)[0] - worth)
            slack[some] = _SLIGHT * (worth - shapes(y) - shapes(back)).clip(0)
    pvalues = chdtrc(5, (bends + sizes - slack).clip(0))
    return Dependence(tests.sources - first, tests.targets, bends, sizes, pvalues)


def _follows(cause: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the χ² that some noise follows a curve, and that its size does."""
    observed = 1.0 * (noise != 0)
    cause, bounded = (own.clip(-FARTHEST, FARTHEST) for own in (cause, noise))
    n_rows = observed.sum(axis=1, keepdims=True).clip(1)
    # Without its mean slope, the size does not feel the errors of the regression.
    slopes = (np.sign(noise) * (noise == bounded)).sum(axis=1, keepdims=True) / n_rows
    x = _in_turn([observed, cause, np.abs(cause), cause**3])
    bend, size = (
        n_rows * np.einsum("qkt,qt->qk", x, _in_turn([observed, term])[:, 1]) ** 2
        for term in (bounded, np.abs(bounded) - slopes * noise)
    )
    return bend[:, 2:].sum(axis=1), size[:, 1:].sum(axis=1)


def _in_turn(terms: list[Floats]) -> Floats:
    """Make each term orthonormal to those before it; (n_tests, n_terms, n_rows)."""
    for place, term in enumerate(terms):
        for earlier in terms[:place]:
            term = term - earlier * np.einsum("qt,qt->q", term, earlier)[:, None]
        terms[place] = unit_length(term)
    return np.stack(terms, axis=1)
