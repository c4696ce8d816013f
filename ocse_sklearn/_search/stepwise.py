"""Run the two algorithms on a tester, and keep the record of their tests."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import NONE, count
from .._types import Booleans, Floats, Integers
from ..cmi import Conditions
from .algorithms import aggregative_discovery, progressive_removal
from .searches import Searches
from .significance import Outcomes, Tester
from .steps import Action, Steps


class Discovery(NamedTuple):
    """The parents that Algorithm 2.1 found, each with its test given those before."""

    K: Integers
    outcomes: Outcomes
    steps: Steps


def discover(
    tester: Tester,
    searches: Searches,
    levels: Floats,
    most_parents: Integers,
    lookahead: int,
) -> Discovery:
    """Grow each set of parents, and allow for the residuals where they need it."""
    tests_run: list[tuple[Integers, Outcomes]] = []

    def best_candidate(who: Integers, K: Integers) -> tuple[Integers, Booleans]:
        conditions = searches.given(K, who)
        p, estimates = tester.strongest(conditions, searches.open_to(conditions))
        tests_run.append(
            (who, tester.test(conditions.one_each(p), estimates=estimates))
        )
        return p, tester.passes(tests_run[-1][1], levels[who])

    tried, n_parents = aggregative_discovery(best_candidate, most_parents, lookahead)
    outcomes = Outcomes.blank(tried.shape)
    for step, (who, outcome) in enumerate(tests_run):
        outcomes[who, step] = outcome
    if tester.check_residuals(searches.given(_leading(tried, n_parents))):
        # The order of the candidates does not depend on the tests, and robust tests can
        # only end it sooner. So judge the same path again.
        path = tried
        outcomes[path != NONE] = tester.robustly(
            searches.sequential(path), outcomes[path != NONE]
        )
        verdicts = tester.passes(outcomes, levels[:, None])
        tried, n_parents = aggregative_discovery(
            lambda who, K: (path[who, K.shape[1]], verdicts[who, K.shape[1]]),
            most_parents,
            lookahead,
        )
        outcomes = outcomes[:, : tried.shape[1]]
    actions = np.where(
        tester.passes(outcomes, levels[:, None]), Action.ADDED, Action.STEPPED_OVER
    )
    actions[np.arange(tried.shape[1]) >= n_parents[:, None]] = Action.REJECTED
    K = _leading(tried, n_parents)
    steps = Steps.at(tried != NONE, tried, actions, outcomes)
    return Discovery(K, outcomes[:, : K.shape[1]], steps)


class Pruning:
    """Algorithm 2.2 on some parents. No test is run twice with the same conditions.

    Attributes
    ----------
    K : ndarray of shape (n_searches, n_found)
        The parents that are left, in the order in which they were judged.
    """

    def __init__(
        self, tester: Tester, searches: Searches, levels: Floats, found: Discovery
    ) -> None:
        self._tester, self._searches, self._levels = tester, searches, levels
        n_found, places = count(found.K)[:, None], np.arange(found.K.shape[1])
        # Each condition costs a local test much of its power, so there the doubtful
        # parents, found last, go before the others are judged.
        keys = np.broadcast_to(
            -places if tester.significance.is_local else places, found.K.shape
        )
        order = (
            np.arange(len(found.K))[:, None],
            judging_order(tester, searches.given(found.K), found.K, keys),
        )
        self._found, self._outcomes = found.K[order], found.outcomes[order]
        # How many parents there were at each one's latest test. Discovery's last test
        # was already given all the others. A regression must repeat it even so, since
        # its terms and its crowding count the source among the conditions.
        is_current = (places + 1 == n_found) & (not tester.evaluator.is_linear)
        self._n_tested_among = (n_found * is_current)[order]
        self.K = progressive_removal(self._is_significant, self._found)

    def report(self) -> tuple[Floats, list[Steps]]:
        """Return each parent's value given the final others, and the steps of pruning.

        Pruning makes one pass, so that last test can fail. The parent then reports the
        test that it passed.
        """
        kept, judged = self.K != NONE, self._outcomes
        final = judged.copy()
        stale = kept & (self._n_tested_among != count(self.K)[:, None])
        tests = self._searches.given(self.K).listed(np.where(stale, self.K, NONE))
        final[stale] = self._tester.test(tests)
        passed = kept & self._tester.passes(final, self._levels[:, None])
        judged[passed] = final[passed]
        removed = Steps.at(
            (self._found != NONE) & ~kept, self._found, Action.REMOVED, judged
        )
        return final.values, [removed, Steps.at(kept, self.K, Action.KEPT, judged)]

    def _is_significant(self, who: Integers, place: int, K: Integers) -> Booleans:
        n_parents = count(K)
        stale = n_parents != self._n_tested_among[who, place]
        tests = self._searches.given(K[stale], who[stale]).one_each(K[stale, place])
        self._outcomes[who[stale], place] = self._tester.test(tests)
        self._n_tested_among[who, place] = n_parents
        return self._tester.passes(self._outcomes[who, place], self._levels[who])


def judging_order(
    tester: Tester, conditions: Conditions, K: Integers, keys: NDArray
) -> Integers:
    """Sort the places of K by `keys`, with the padding last.

    Parents that are mostly missing go first, since they starve the others' tests.
    """
    used, gaps = K != NONE, tester.evaluator.gaps
    mostly_observed = np.ones(K.shape, dtype=bool)
    if gaps.exist:
        alone = replace(conditions, given=K[:, :0])
        tests = alone.listed(K)
        mostly_observed[used] = (
            2 * gaps.n_rows(tests) >= gaps.n_rows(alone.alone())[tests.rows]
        )
    return np.lexsort([keys, mostly_observed, ~used], axis=1)


def _leading(K: Integers, lengths: Integers) -> Integers:
    places = np.arange(lengths.max())
    return np.where(places < lengths[:, None], K[:, : len(places)], NONE)
