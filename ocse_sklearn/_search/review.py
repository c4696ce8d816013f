"""What a finished search could not do, or did on assumptions that fail."""

from dataclasses import dataclass

import numpy as np

from .._arrays import NONE, Batch
from .._types import Booleans, Floats, Integers
from .findings import Findings
from .residual_tests import SUSPECT
from .searches import Searches
from .significance import Tester

# If any link fails, the weakest do; a warning is not worth testing all again.
_MOST_REVIEWED = 6


@dataclass
class Doubts(Batch):
    """The links that tests chosen by name have passed, and `robust` would not."""

    searches: Integers
    sources: Integers
    factors: Floats  # How many times too large each one's statistic is.
    residual_pvalues: Floats  # Of the target's residual being plain noise.

    @classmethod
    def none(cls) -> "Doubts":
        """Return an empty batch."""
        return cls(*np.empty((2, 0), dtype=np.intp), *np.empty((2, 0)))


def untested(tester: Tester, searches: Searches, findings: Findings) -> Booleans:
    """Mark the candidates, other than links, that have too few rows for a test."""
    evaluator, given = tester.evaluator, findings.given
    fewest = evaluator.gaps.n_rows(given.alone()).min() - evaluator.gaps.n_missing.max()
    widest = evaluator.widths.max() + evaluator.target_widths[given.targets[0]]
    starved = np.zeros_like(searches.candidates)
    if fewest < evaluator.cmi.min_samples(
        int(evaluator.n_regressors(given).max() + widest)
    ):
        asked = searches.candidates & ~findings.of_links().contain(starved.shape[1])
        starved[asked] = evaluator.too_few_rows(given.marked(asked))
    return starved


def doubts(
    tester: Tester, searches: Searches, findings: Findings, level: float, by_max: bool
) -> Doubts:
    """Test the weakest links again, allowing for the residuals."""
    found = findings.links[:, searches.required.shape[1] :]
    if len(who := (found != NONE).any(axis=1).nonzero()[0]) == 0:
        return Doubts.none()
    chances = np.ones(len(searches))
    chances[who] = tester.residual_pvalues(findings.given[who])
    if not (suspect := (found != NONE) & (chances < SUSPECT)[:, None]).any():
        return Doubts.none()
    values = np.where(suspect, findings.values[:, searches.required.shape[1] :], np.inf)
    weakest = values.argsort(axis=1, kind="stable")[:, :_MOST_REVIEWED]
    tests = findings.given.listed(
        np.take_along_axis(np.where(suspect, found, NONE), weakest, 1)
    )
    pvalues, factors = tester.robust_pvalues(
        tests, searches.candidates if by_max else None
    )
    failed = pvalues > level
    tests = tests[failed]
    if len(who := np.unique(tests.searches[~tests.drops_one()])):
        # These links were no conditions, and might explain the residual.
        chances[who] = tester.residual_pvalues(findings.predictors[who])
    return Doubts(
        tests.searches, tests.sources, factors[failed], chances[tests.searches]
    )
