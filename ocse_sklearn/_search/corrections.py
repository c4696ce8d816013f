"""Our additions to the paper: error rates per node, and for the whole network."""

from typing import NamedTuple

import numpy as np
from sklearn.isotonic import isotonic_regression

from .._arrays import NONE, count
from .._types import Floats, Integers
from ..cmi import CITests, Conditions
from .robust import Inflation
from .searches import Searches
from .significance import Outcomes, Tester
from .steps import Action, Steps
from .stepwise import judging_order

# There are k! fewer sets of k parents than sequences, so the level of the k-th parent
# may be nearly k times as loose.
_RANK_EXPONENT = 0.75
# A lone parent already uses up the level. So a first parent that needs the others'
# help to pass costs the set this much evidence.
_FIRST_PARENT_PENALTY = 3.0


class JointLevels(NamedTuple):
    """Parents, strongest first, with each one's value given those before it."""

    K: Integers
    values: Floats
    levels: Floats  # They never fall along a row.

    def supported(
        self, levels: Floats, family_sizes: Integers
    ) -> tuple[Integers, Steps]:
        """Return the leading parents that pass as a set, and the others' removal."""
        outcomes = Outcomes.blank(self.K.shape)
        outcomes.values = self.values
        outcomes.pvalues = np.minimum(self.levels * family_sizes[:, None], 1.0)
        removed = (self.K != NONE) & (outcomes.pvalues > levels[:, None])
        steps = Steps.at(removed, self.K, Action.REMOVED, outcomes)
        return np.where(removed, NONE, self.K), steps[::-1]


def joint_levels(tester: Tester, searches: Searches, found: Integers) -> JointLevels:
    """Judge parents as a set.

    False parents that were chosen together shrink the residual, until each looks
    significant given the others. So eliminate to the end, and at any level keep the
    leading parents whose summed evidence most exceeds their summed thresholds. A
    parent's level is the strictest at which it is one of those.
    """
    K, left = np.full_like(found, NONE), found.copy()
    for n_left in range(K.shape[1], 0, -1):
        who = (count(left) == n_left).nonzero()[0]
        conditions = searches.given(left[who], who)
        weakest = _weakest_first(tester, conditions, left[who])[:, 0]
        K[who, n_left - 1], left[who, weakest] = left[who, weakest], NONE
    used, values, evidence = K != NONE, np.zeros(K.shape), np.zeros(K.shape)
    if len(tests := searches.sequential(K)):
        estimates, factors = tester.measure(tests), Inflation(*np.ones((3, len(tests))))
        if (robust := tester.is_robust[tests.searches]).any():
            factors[robust] = tester.inflation(tests[robust])
        pvalues = factors.pvalues(tester.evaluator, tests, estimates)
        values[used] = estimates.values
        evidence[used] = -np.log(np.maximum(pvalues, 1e-300))
    evidence += _RANK_EXPONENT * np.log(np.arange(1, K.shape[1] + 1))
    evidence[:, :1] -= _FIRST_PARENT_PENALTY
    for row in ((np.diff(evidence) > 0) & used[:, 1:]).any(axis=1).nonzero()[0]:
        evidence[row, used[row]] = isotonic_regression(
            evidence[row, used[row]], increasing=False
        )
    levels = np.exp(-evidence)
    levels[:, :1] = 0.0  # A lone parent is judged by its own test.
    return JointLevels(K, values, levels)


def backward_elimination(
    tester: Tester, searches: Searches, found: Integers, levels: Floats, by_max: bool
) -> tuple[Integers, list[Steps]]:
    """Remove the weakest parent that fails, until all pass given each other."""
    K, steps, who = found.copy(), [], count(found).nonzero()[0]
    while len(who):
        conditions = searches.given(K[who], who)
        order = _weakest_first(tester, conditions, K[who])
        ranked = np.take_along_axis(K[who], order, axis=1)
        outcomes = Outcomes.blank(ranked.shape)
        failed = np.zeros(ranked.shape, dtype=bool)
        # One test usually settles a round, so the others wait until it has passed.
        for turn in (np.arange(K.shape[1]) == 0, np.arange(K.shape[1]) > 0):
            asked = turn & (ranked != NONE) & ~failed.any(axis=1, keepdims=True)
            tests = conditions.listed(np.where(asked, ranked, NONE))
            outcomes[asked] = test_parents(tester, searches, tests, by_max)
            failed[asked] = ~tester.passes(outcomes[asked], levels[tests.searches])
        goes_on = failed.sum(axis=1) > 0
        first_failure = failed & (failed.cumsum(axis=1) == 1)
        shown = np.where(goes_on[:, None], first_failure, ranked != NONE)
        actions = np.where(failed, Action.REMOVED, Action.KEPT)
        steps.append(Steps.at(shown, ranked, actions, outcomes))
        steps[-1].searches = who[steps[-1].searches]
        K[who[goes_on], order[first_failure]] = NONE
        who = who[goes_on & (count(K[who]) > 0)]
    return K, steps


def test_parents(
    tester: Tester, searches: Searches, tests: CITests, by_max: bool
) -> Outcomes:
    """Run tests, perhaps against the best of all that could take their place."""
    if not by_max:
        return tester.test(tests)
    own = Conditions(tests.searches, tests.targets, tests.given())
    return tester.test(own.one_each(tests.sources), family=searches.open_to(own))


def false_discovery_level(pvalues: Floats, n_candidates: int, rate: float) -> float:
    """Return Benjamini and Hochberg's (1995) level; unlisted candidates have p = 1."""
    ordered = np.sort(pvalues[pvalues <= rate])
    levels = rate * np.arange(1, len(ordered) + 1) / max(n_candidates, 1)
    met = levels[ordered <= levels]
    return float(met[-1]) if len(met) else rate / max(n_candidates, 1)


def _weakest_first(tester: Tester, conditions: Conditions, K: Integers) -> Integers:
    """Sort the places of K, which is among the conditions, by drop-one strength."""
    strengths = np.zeros(K.shape)
    if count(K).max() > 1:
        strengths[K != NONE] = tester.measure(conditions.listed(K)).strengths()
    return judging_order(tester, conditions, K, strengths)
