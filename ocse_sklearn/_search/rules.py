"""The ways to choose the parents of a slab of targets.

Each rule has two parts, because a false discovery rate sets its level only after seeing
every target: `discover` gathers the evidence, and `decide` applies a level to it.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from .._arrays import NONE, concatenate, count, rows_of, union
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Conditions, Estimates, Evaluator
from .algorithms import aggregative_discovery, progressive_removal
from .products import strongest_product
from .significance import Action, Outcomes, SignificanceTest

# The rows that a test gives up under a correction, per nat of choice among candidates.
_ROWS_PER_NAT = 0.5
# The weakest parents usually settle a round of elimination, so those from each of these
# ranks on wait until the weaker have passed. That changes only the time.
_TURNS = (0, 1, 4)


@dataclass
class Slab:
    """Searches that take each step together. Each is a target with its level."""

    evaluator: Evaluator
    significance: SignificanceTest
    targets: Integers
    levels: Floats
    candidates: Booleans  # (n_searches, n_blocks), over all that can be a parent
    # Padded lists of blocks:
    covariates: Integers
    required: Integers
    own_past: Integers
    parts: Integers  # Block b, if there is a row b, consists of these single lags.
    # Whether a target has several rows, the loosest first, which often ask alike.
    repeats: bool = False

    def given(self, K: Integers, who: Integers | None = None) -> Conditions:
        """Condition the searches `who` on covariates, required parents and K."""
        who = np.arange(len(self.targets)) if who is None else who
        given = np.concatenate([self.covariates[who], self.required[who], K], axis=1)
        return Conditions(who, self.targets[who], given)

    def sequential(self, K: Integers) -> CITests:
        """Test each entry of K given those before it."""
        return self.given(K[:, :0]).sequential(K)

    def open_to(self, conditions: Conditions) -> Booleans:
        """Mark the candidates that each row is not yet given."""
        given = conditions.contain(self.candidates.shape[1])
        given[:, self.parts] |= given[:, : len(self.parts), None]
        return self.candidates[conditions.searches] & ~given

    def strongest(self, conditions: Conditions) -> tuple[Integers, Estimates]:
        """Return each row's best candidate, and its estimate."""
        if not self.repeats:
            return self.evaluator.strongest(conditions, self.open_to(conditions))
        firsts, kinds = conditions.distinct()
        sources, estimates = replace(self, repeats=False).strongest(conditions[firsts])
        return sources[kinds], estimates[kinds]

    def test(
        self,
        tests: CITests,
        family: Booleans | None = None,
        shares: Floats | None = None,
        estimates: Estimates | None = None,
    ) -> Outcomes:
        """Run some tests of these searches, and each only once."""
        if not self.repeats:
            levels = self.levels[tests.searches]
            return self.significance(
                self.evaluator, tests, levels, family, shares, estimates
            )
        firsts, kinds = tests.distinct()
        shares = None if shares is None else shares[firsts]
        estimates = None if estimates is None else estimates[firsts]
        found = replace(self, repeats=False).test(
            tests[firsts], family, shares, estimates
        )
        return replace(found[kinds], searches=tests.searches)


@dataclass(frozen=True)
class OptimalRule:
    """Optimal causation entropy: discover, then prune.

    Under a correction every test also pays for the search. Parents that were picked
    for their fit shrink the residual more than as many fixed ones would, and so flatter
    each other. A test given k of m candidates therefore gives up ln C(m, k) / 2 rows.
    """

    correction: str | None
    prune: bool
    lookahead: int
    max_parents: int | None
    given_everything: ClassVar[bool] = False
    is_pairwise: ClassVar[bool] = False

    def check(self, slab: Slab, names: list[str]) -> None:
        """Refuse a target that this rule cannot search."""
        for target, n_required in zip(slab.targets, count(slab.required), strict=True):
            if self.max_parents is not None and n_required > self.max_parents:
                raise ValueError(
                    f"required gives {names[target]!r} {n_required} parents, counting "
                    f"each lag, but max_parents={self.max_parents}. Raise max_parents."
                )

    def given(self, slab: Slab, K: Integers) -> Conditions:
        """Return the conditions of the final tests."""
        return slab.given(K)

    def discover(self, slab: Slab) -> Outcomes:
        """Run Algorithm 2.1, and return its tests, search by search."""
        most, levels, log = slab.candidates.sum(axis=1), slab.levels, [Outcomes.blank()]
        if self.correction is not None:
            # The level is not known yet, so go on while a candidate beats what the best
            # of as many would reach by chance.
            levels = 1 / np.maximum(most, 1)
        if self.max_parents is not None:
            most = np.minimum(most, self.max_parents - count(slab.required))

        def best_candidate(who: Integers, K: Integers) -> tuple[Integers, Booleans]:
            p, passed = np.full(len(who), NONE), np.zeros(len(who), dtype=bool)
            conditions = slab.given(K, who)
            left: Any = np.ones(len(who), dtype=bool)
            if len(slab.parts):  # A block takes its single lags out of the running.
                left = slab.open_to(conditions).any(axis=1)
            if left.any():
                log.append(self._step(slab, conditions[left], levels))
                p[left], passed[left] = log[-1].sources, log[-1].actions == Action.ADDED
            return p, passed

        tried, n_parents = aggregative_discovery(best_candidate, most, self.lookahead)
        found = by_search(log)
        is_trailing = np.arange(tried.shape[1]) >= n_parents[:, None]
        found.actions[is_trailing[tried != NONE]] = Action.REJECTED
        K = np.where(is_trailing, NONE, tried)
        forms = _plainest_forms(slab, K)
        if (changed := forms != K).any():
            # The log then reads as if those forms had been found.
            forms[~changed.any(axis=1)] = NONE
            tests, places = slab.sequential(forms), (forms != NONE)[tried != NONE]
            again = slab.test(tests, None, self._shares(slab, tests))
            found[places] = again.marked(found.actions[places])
            found.actions[changed[tried != NONE] & ~places] = Action.REMOVED
        return found

    def decide(
        self, slab: Slab, found: Outcomes, levels: Floats
    ) -> tuple[Outcomes, list[Outcomes]]:
        """Return the parents, with their values given each other, and all the tests."""
        is_out = (found.actions == Action.REJECTED) | (found.actions == Action.REMOVED)
        kept, log = found[~is_out], [found]
        K = rows_of(kept.sources, kept.searches, len(levels))
        if self.prune:
            prune = self._eliminate if self.correction else _prune
            log += prune(slab, kept, K, levels)
            return log[-1], log
        if self.correction is not None:
            judged = self.judge(slab, slab.sequential(K))
            passed = judged.levels <= levels[judged.searches]
            log.append(judged.marked(np.where(passed, Action.KEPT, Action.REMOVED)))
            kept, K[K != NONE] = judged[passed], np.where(passed, judged.sources, NONE)
        if len(kept):
            kept.values = slab.evaluator.measure(slab.given(K).listed(K)).values
        return kept, log

    def parents(self, slab: Slab) -> Integers:
        """Search at the slab's own levels, with no correction."""
        plain = replace(self, correction=None)
        kept = plain.decide(slab, plain.discover(slab), slab.levels)[0]
        return rows_of(kept.sources, kept.searches, len(slab.targets))

    def values(self, slab: Slab, given: Conditions, _: Outcomes) -> Floats:
        """Measure the candidates that are not parents, given those that are."""
        return slab.evaluator.values(given, slab.open_to(given))

    def judge(self, slab: Slab, tests: CITests) -> Outcomes:
        """Test as parents are. Under "max", a parent must beat all its rivals."""
        own = Conditions(tests.searches, tests.targets, tests.given())
        family = slab.open_to(own) if self.correction == "max" else None
        tests = own.one_each(tests.sources)
        return slab.test(tests, family, self._shares(slab, tests))

    def _step(self, slab: Slab, conditions: Conditions, levels: Floats) -> Outcomes:
        """Test each search's best candidate. If that fails, any product gets a try."""
        sources, estimates = slab.strongest(conditions)
        tests = conditions.one_each(sources)
        found = slab.test(tests, None, self._shares(slab, tests), estimates)
        passed = found.levels <= levels[found.searches]
        sees_products = slab.evaluator.cmi.__cmi_tags__().fits_products
        for row in np.flatnonzero(~passed & sees_products):
            is_open = slab.open_to(own := conditions[[row]])[0]
            factor, pvalue = strongest_product(slab.evaluator, own, is_open)
            # All products together get no more of the level than one candidate.
            if pvalue * is_open.sum() <= slab.levels[own.searches[0]]:
                found[[row]] = slab.test(own.one_each(np.array([factor])))
                passed[row] = True
        return found.marked(np.where(passed, Action.ADDED, Action.STEPPED_OVER))

    def _shares(self, slab: Slab, tests: CITests) -> Floats | None:
        """Return the share of each test's rows that the search has left it."""
        if self.correction is None:
            return None
        chosen = tests.conditions.given[
            :, slab.covariates.shape[1] + slab.required.shape[1] :
        ]
        k = count(chosen)[tests.rows] - tests.drops_one()
        m = slab.candidates.sum(axis=1)[tests.searches]
        nats = gammaln(m + 1) - gammaln(k + 1) - gammaln(m - k + 1)
        n_rows = np.maximum(slab.evaluator.gaps.n_rows(tests), 1)
        return np.clip(1 - _ROWS_PER_NAT * nats / n_rows, 0, 1)

    def _eliminate(
        self, slab: Slab, _: Outcomes, K: Integers, levels: Floats
    ) -> list[Outcomes]:
        """Remove the weakest parent that fails, until all pass given each other."""
        who, removed, kept = count(K).nonzero()[0], [], [Outcomes.blank()]
        while len(who):
            conditions, left = slab.given(K[who], who), K[who]
            strengths = np.zeros(left.shape)
            strengths[left != NONE] = slab.evaluator.measure(
                conditions.listed(left)
            ).strengths()
            order = _judging_order(slab, conditions, left, strengths)
            ranked = np.take_along_axis(left, order, axis=1)
            judged = Outcomes.blank(left.shape)
            failed = np.zeros(left.shape, dtype=bool)
            for start, stop in pairwise([*_TURNS, K.shape[1]]):
                turn = np.isin(np.arange(K.shape[1]), range(start, stop))
                asked = turn & (ranked != NONE) & ~failed.any(axis=1, keepdims=True)
                tests = conditions.listed(np.where(asked, ranked, NONE))
                judged[asked] = self.judge(slab, tests)
                failed[asked] = judged.levels[asked] > levels[tests.searches]
            first = failed & (failed.cumsum(axis=1) == 1)
            goes_on = first.sum(axis=1) > 0
            removed.append(judged[first].marked(Action.REMOVED))
            kept.append(
                judged[(ranked != NONE) & ~goes_on[:, None]].marked(Action.KEPT)
            )
            K[who[goes_on], order[first]] = NONE
            who = who[goes_on & (count(K[who]) > 0)]
        return [*removed, by_search(kept)]


def _plainest_forms(slab: Slab, K: Integers) -> Integers:
    """Let a block of lags stand for its single lags, or give way to one of them.

    An early step may take a block only because it hints at parents that came later. So
    it gives way to a lag that is stronger given those, if its other lags add nothing.
    """
    K = K.copy()
    for place in np.flatnonzero(((K != NONE) & (len(slab.parts) > K)).any(axis=0)):
        (who,) = ((K[:, place] != NONE) & (K[:, place] < len(slab.parts))).nonzero()
        blocks, K[who, place] = K[who, place], NONE
        others, parts = slab.given(K[who], who), slab.parts[blocks]
        forms = np.zeros((len(who), slab.candidates.shape[1]), dtype=bool)
        np.put_along_axis(forms, np.column_stack([blocks, parts]), True, axis=1)
        best, _ = slab.evaluator.strongest(others, forms & slab.open_to(others))
        asked = others.extended(best[:, None]).one_each(blocks)[best != blocks]
        stays = best == blocks
        stays[~stays] = slab.test(asked).levels <= slab.levels[asked.searches]
        is_covered = (K[who, :, None] == parts[:, None]).any(axis=2) & stays[:, None]
        K[who] = np.where(is_covered, NONE, K[who])
        K[who, place] = np.where(stays, blocks, best)
    return K


def _prune(slab: Slab, found: Outcomes, K: Integers, levels: Floats) -> list[Outcomes]:
    """Run Algorithm 2.2. Return the tests of the parents removed, and of those kept."""
    n_found, places = count(K), np.broadcast_to(np.arange(K.shape[1]), K.shape)
    judged, surrogates = Outcomes.blank(K.shape), slab.significance.surrogates
    judged[K != NONE] = found
    # Each condition costs a local test much of its power, so there the doubtful
    # parents, found last, go before the others are judged.
    keys = -places if surrogates and surrogates.kind == "local" else places
    order = _judging_order(slab, slab.given(K), K, keys)
    rows = np.arange(len(K))[:, None]
    K, judged = K[rows, order], judged[rows, order]

    def is_significant(who: Integers, place: int, left: Integers) -> Booleans:
        # Discovery has tested its last parent given all the others.
        new = (order[who, place] < n_found[who] - 1) | (count(left) < n_found[who])
        tests = slab.given(left[new], who[new]).one_each(left[new, place])
        judged[who[new], place] = slab.test(tests)
        return judged.levels[who, place] <= levels[who]

    left = progressive_removal(is_significant, K)
    # A parent reports its test given the final others. There is only one pass, so that
    # test can fail after a later removal. The parent then keeps its earlier p-value.
    removed = left != K
    again = (left != NONE) & (removed[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    final = slab.test(slab.given(left).listed(np.where(again, left, NONE)))
    passed = final.levels <= levels[final.searches]
    judged.values[again] = final.values
    judged.pvalues[again] = np.where(passed, final.pvalues, judged.pvalues[again])
    return [
        judged[removed].marked(Action.REMOVED),
        judged[left != NONE].marked(Action.KEPT),
    ]


def _judging_order(
    slab: Slab, conditions: Conditions, K: Integers, keys: NDArray
) -> Integers:
    """Sort the places of K by `keys`, with the padding last.

    Parents that are mostly missing go first, since they starve the others' tests.
    """
    used, gaps = K != NONE, slab.evaluator.gaps
    mostly_observed = np.ones(K.shape, dtype=bool)
    if gaps.exist:
        alone = replace(conditions, given=K[:, :0])
        tests = alone.listed(K)
        mostly_observed[used] = (
            2 * gaps.n_rows(tests) >= gaps.n_rows(alone.alone())[tests.rows]
        )
    return np.lexsort([keys, mostly_observed, ~used], axis=1)


@dataclass(frozen=True)
class FixedRule:
    """One test per candidate, given the target's own past or given everything."""

    correction: str | None
    given_everything: bool

    @property
    def is_pairwise(self) -> bool:
        """Whether no other source is given, so that indirect links pass too."""
        return not self.given_everything

    def check(self, slab: Slab, names: list[str]) -> None:
        """Refuse a target that this rule cannot search."""
        if not self.given_everything:
            return
        given, evaluator = self.given(slab), slab.evaluator
        sizes = evaluator.gaps.n_rows(given.alone()), evaluator.n_regressors(given)
        for target, n_rows, n_regressors in zip(slab.targets, *sizes, strict=True):
            n_columns = int(n_regressors + evaluator.target_widths[target])
            needed = max(n_columns + 1, evaluator.cmi.min_samples(n_columns))
            if n_rows < needed:
                raise ValueError(
                    f"Conditional Granger causality conditions on all {n_regressors} "
                    f"lagged columns or terms, which takes {needed} complete rows; "
                    f"{names[target]!r} has {n_rows}. Use OCSENetwork, which "
                    "conditions on few at a time, or lower max_lag."
                )

    def given(self, slab: Slab, K: Integers | None = None) -> Conditions:
        """Return the conditions of all tests, with lags as blocks where K has them."""
        conditions, first = slab.given(slab.own_past[:, :0]), slab.own_past
        if self.given_everything:
            first, n_joint = np.indices(slab.candidates.shape)[1], len(slab.parts)
            joint = (conditions if K is None else slab.given(K)).contain(n_joint)
            first[:, :n_joint][~joint] = NONE
            first[:, slab.parts] = np.where(joint[..., None], NONE, slab.parts)
        return replace(conditions, given=union(first, conditions.given))

    def judge(self, slab: Slab, tests: CITests) -> Outcomes:
        """Test as parents are."""
        return slab.test(tests, slab.candidates if self.correction == "max" else None)

    def discover(self, slab: Slab) -> Outcomes:
        """Test every candidate, and let only one form of each source count.

        That is the strongest, or the block if it passes along with several lags.
        """
        if not (n_nodes := len(slab.parts)):
            return self.judge(slab, self.given(slab).marked(slab.candidates))
        blocks = np.indices(slab.candidates.shape)[1]
        strengths, log = np.full(blocks.shape, -np.inf), []
        for K in (blocks[:, :n_nodes], blocks[:, n_nodes:]):
            asked = slab.candidates & np.isin(blocks, K[0])
            if len(tests := self.given(slab, K).marked(asked)):
                strengths[asked] = slab.evaluator.measure(tests).strengths()
            log.append(self.judge(slab, tests))
        found, passed = by_search(log), np.zeros(blocks.shape, dtype=bool)
        passed[slab.candidates] = found.levels <= slab.levels[found.searches]
        is_spread = passed[:, :n_nodes] & (passed[:, slab.parts].sum(axis=2) > 1)
        best = strengths.reshape(len(blocks), -1, n_nodes).argmax(axis=1) * ~is_spread
        layers, sources = np.divmod(found.sources, n_nodes)
        counts = layers == best[found.searches, sources]
        found.levels = np.where(counts, found.levels, 1)
        return found

    def decide(
        self, slab: Slab, found: Outcomes, levels: Floats
    ) -> tuple[Outcomes, list[Outcomes]]:
        """Return the candidates that pass, and all the tests."""
        passed = found.levels <= levels[found.searches]
        found.marked(np.where(passed, Action.ADDED, Action.REJECTED))
        return found[passed], [found]

    def values(self, slab: Slab, _: Conditions, log: Outcomes) -> Floats:
        """Return the values of all tests."""
        values = np.zeros(slab.candidates.shape)
        values[log.searches, log.sources] = log.values
        return values


Rule: TypeAlias = OptimalRule | FixedRule


def by_search(log: list[Outcomes]) -> Outcomes:
    """Join tests search by search, and within each in the order in which they ran."""
    joined = concatenate(log)
    return joined[joined.searches.argsort(kind="stable")]


def false_discovery_level(pvalues: Floats, n_candidates: int, rate: float) -> float:
    """Return Benjamini and Hochberg's (1995) level; unlisted candidates have p = 1."""
    ordered = np.sort(pvalues[pvalues <= rate])
    levels = rate * np.arange(1, len(ordered) + 1) / max(n_candidates, 1)
    met = levels[ordered <= levels]
    return float(met[-1]) if len(met) else rate / max(n_candidates, 1)
