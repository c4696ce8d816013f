"""Choose the terms of a baseline as the search chooses parents: add, and then prune."""

from collections.abc import Sequence
from dataclasses import replace
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._columns import normalized, order_by_contents, standardize
from .._factor import RIDGE
from .._recording import Places
from .._types import Booleans, Floats, Integers
from . import proposals
from .evidence import Remainder
from .terms import ALIKE, KINDS, OWN, THROUGH, Term

_MOST_TERMS, _FEWEST_ROWS = 10, 8
# A large table is judged by some of its columns, which hold about so many values.
_MOST_VALUES, _FEWEST_COLUMNS = 2**21, 10
FEW_TRIALS = 5  # The mean of fewer is no common course, but each of them.
_LONG_TRIAL = 200  # From so many rows on, it can have a trend or a phase of its own.
_RARELY = 0.1  # A series that changes in fewer of its rows is an input, like a switch.
_PARENTS, _MOST_INPUTS = 2, 3
_BY_CHANCE = 3  # The χ² that each slow function gains on a random walk.
# A parent passes a term on if that then fails this level, and keeps so much of its χ².
_STILL_NEEDED, _PASSED_ON = 0.01, 0.25


class _Attempt(NamedTuple):
    """A term that was tried, which is the last of those that are `left` out."""

    left: Remainder
    ratios: Floats  # Each series' χ² for it.
    shown: Booleans
    gain: float


def choose_terms(
    values: Floats,
    columns: Integers,
    places: Places,
    covariates: Floats,
    asked: Sequence[str | float],
    searches: bool,
    heeded: Booleans,
) -> list[Term]:
    """Size the terms that were `asked` for, and if it `searches`, add any others.

    They are for some `columns` of the values. The covariates are standardised rows.
    Only the `heeded` rows can call for a slow term, but all tell what recurs.
    """
    if len(columns) == 0 or len(values) < _FEWEST_ROWS:
        return []
    if len(columns) > (most := max(_MOST_VALUES // len(values), _FEWEST_COLUMNS)):
        ranked = order_by_contents(values[:: 1 + len(values) // _LONG_TRIAL, columns])
        columns = np.sort(
            columns[ranked[np.linspace(0, len(ranked) - 1, most, dtype=int)]]
        )
    standardize((series := np.ascontiguousarray(values.T[columns])).T)
    tested = columns[~(is_input := _are_inputs(series))]
    tables = [series[~is_input]]
    tables += [] if heeded.all() else [np.where(heeded, tables[0], np.nan)]
    order, added = _order(tables[-1], places), list[_Attempt]()
    left = Remainder.of(tables[0], places, covariates, order)
    for name in asked:
        if best := _best(left, _proposed(left, name, True), is_asked=name != "steps"):
            left, added = best.left, [*added, best]
    n_asked = len(added)
    for table in tables:
        if table is not left.series:
            left = Remainder.of(table, places, covariates, order, left.terms)
        while (
            searches and len(added) < _MOST_TERMS and (best := _best_of_any_kind(left))
        ):
            left, added = best.left, [*added, best]
    if not added:
        return []
    parents, found = left.likeliest_parents(_PARENTS), list[Term]()
    inputs = np.nan_to_num(np.vstack([series[is_input], covariates]))
    for number, (term, first) in enumerate(zip(left.terms, added, strict=True)):
        others = [*found, *left.terms[number + 1 :]]
        if term.kind == "course":
            before = first.left.given(others)
        elif term.kind == "cycle":  # Narrow-band noise is told by a longer past.
            before = replace(first.left.given(others), order=2 * order)
        else:  # A slow mode of the network passes for a trend in each series alone.
            before = replace(left.given(others), parents=parents)
        is_asked = number < n_asked
        if term.kind == "cycle" and not is_asked:
            variants = [proposals.refined(before, term, first.ratios)]
        else:
            variants = [term, *_proposed(before, term.name, True)]
        if not (best := _best(before, variants, is_asked)):
            continue
        seen = first.shown | best.shown
        needs = (
            seen if is_asked else seen & _beside_drivers(before, best, first, inputs)
        )
        # One series' course makes no link, and costs a row for each of its times.
        is_lone = term.kind == "course" and seen.sum() < 2
        if not is_asked and (is_lone or not (needs & best.shown).any()):
            continue
        # What most series that have it need is a hidden driver, if it pays by the AIC.
        # What only a few need, they pass on, or have to themselves.
        gains = best.ratios - 2 * (term := best.left.terms[-1]).size(places)
        is_hidden = needs.sum() > max(seen.sum() / 2, 1) and gains.sum() > 0
        is_shared = is_hidden or is_asked or term.kind == "trial"
        gets = (needs | (~seen & (gains > 0))) & (not is_shared)
        found.append(
            term._replace(
                columns=tuple(tested[needs].tolist()),
                n_shown=int(seen.sum()),
                only_for=tuple(tested[gets].tolist()),
            )
        )
    return found


def _order(series: Floats, places: Places) -> int:
    """Take ∛rows / 3 lags, or as many as leave most rows a whole past."""
    observed = ~np.isnan(series)
    kept = np.mean(observed[:, 1:] & observed[:, :-1]) / max(observed.mean(), RIDGE)
    by_gaps = np.log(0.5) / np.log(kept.clip(RIDGE, 1 - RIDGE))
    by_rows = min(round(series.shape[1] ** (1 / 3) / 3), 4)
    return int(max(min(by_rows, by_gaps, np.median(places.time) // 4), 1))


def _are_inputs(series: Floats) -> Booleans:
    """Mark the series that are held between rare changes, unless all are."""
    steps = np.diff(series, axis=1)
    is_rare = (np.abs(steps) > 0).mean(axis=1) < _RARELY
    is_rare[is_rare] = np.nansum(steps[is_rare] ** 2, axis=1) < series.shape[1] / 2
    return is_rare & ~is_rare.all()


def _best_of_any_kind(left: Remainder) -> _Attempt | None:
    taken = [term.kind for term in left.terms if term.kind != "cycle"]
    kinds = [kind for kind in (*KINDS, "cycle") if kind not in taken]
    terms = [term for kind in kinds for term in _proposed(left, kind, False)]
    # In trials of one length a course is a cycle through them too, but is plainer.
    alike = [term for term in terms if term.kind == "course" or term.way == ALIKE]
    if any(term.kind == "course" for term in alike) and (best := _best(left, alike)):
        return best
    return _best(left, terms)


def _proposed(left: Remainder, name: str | float, is_thorough: bool) -> list[Term]:
    """List the terms of a kind or a period: all, or only the promising ones."""
    places = left.places
    if name == "trial":
        return [Term("trial", by_trial=True)] * (places.n_trials > 1)
    if name == "course":
        return [Term("course")] * (
            places.n_trials >= (2 if is_thorough else FEW_TRIALS)
        )
    is_period = not isinstance(name, str)
    are_long = places.n_trials <= len(places.rows) / (
        3 * proposals.ROWS_PER_TERM if is_period else _LONG_TRIAL
    )
    ways = [THROUGH] if places.n_trials == 1 else [ALIKE, THROUGH] + [OWN] * are_long
    if name == "cycle" or not isinstance(name, str):
        cycles = [term for way in ways for term in proposals.cycles(left, name, way)]
        shared = [term for term in cycles if not term.by_trial]
        return cycles + [t._replace(grows_over=t.way.span(places)) for t in shared]
    if name == "steps":
        nested = proposals.steps(left)
        return (
            nested
            if is_thorough
            else nested[: proposals.n_promising(left, nested)][-1:]
        )
    nested, own = (
        proposals.trends(left, THROUGH),
        proposals.trends(left, OWN) * (OWN in ways),
    )
    if not is_thorough:  # A score test is quicker, but tends to overshoot.
        nested, own = nested[: proposals.n_promising(left, nested)][::-2], own[:3]
    # Any bend that all trials share is their course.
    return nested + own + proposals.trends(left, ALIKE)[: ALIKE in ways]


def _best(
    before: Remainder, terms: list[Term], is_asked: bool = False
) -> _Attempt | None:
    """Return the term that gains the most, among those that some series show."""
    best = None
    for term in dict.fromkeys(terms):
        left = before.given([*before.terms, term])
        n_choices = proposals.n_choices(term, len(left.places.rows))
        ratios, shown = left.likelihood_ratios(before), left.shows(before, n_choices)
        cost = _BY_CHANCE * term.size(left.places) + 2 * log(n_choices)
        gain = (ratios - cost)[shown].clip(0).sum()
        if (shown.any() or is_asked) and (best is None or gain > best.gain):
            best = _Attempt(left, ratios, shown, gain)
    return best


def _beside_drivers(
    before: Remainder, attempt: _Attempt, alone: _Attempt, inputs: Floats
) -> Booleans:
    """Tell which series need a term, given whatever is likeliest to pass it on.

    Taking the term out hides such a parent. So try the inputs, with the series that is
    most like the term's part in this one, or that in which it has the largest part.
    """
    after = attempt.left
    parts = before.filled - after.filled
    likest = np.argsort(-np.abs(parts @ inputs.T), kind="stable")[:, :_MOST_INPUTS]
    likeness = np.abs(parts @ normalized(before.filled).T)
    shares = np.tile(before.spreads / after.spreads, (len(parts), 1))
    least = chdtri(after.terms[-1].size(after.places), _STILL_NEEDED)
    needs = attempt.ratios > (bar := (_PASSED_ON * alone.ratios).clip(0, least))
    for scores in (likeness, shares):
        np.fill_diagonal(scores, -1)
        nodes = scores.argmax(axis=1)[:, None][:, : len(parts) - 1]
        parents = np.hstack([nodes, len(parts) + likest])
        old, new = (replace(r, parents=parents, inputs=inputs) for r in (before, after))
        needs &= new.likelihood_ratios(old) > bar
    return needs
