"""Weigh each link at lag 0 against the best order that reverses it.

Orders that are not clearly worse than the best form a confidence set, and a direction
is known if all of them share it. That set is walked by turning one link at a time,
which reaches every Markov-equivalent graph (Chickering 1995).
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Floats
from ._order import TIE, Nodes, Scores

Link: TypeAlias = tuple[int, int]  # (source, target)
Blocks: TypeAlias = tuple[int, ...]
Model: TypeAlias = dict[int, Blocks]  # The parents of some nodes.
Weigher: TypeAlias = Callable[[Mapping[int, list[Blocks]]], Mapping[int, Floats]]

_MARGIN = 5.0  # The χ² by which a direction must win.
_CLEARLY = 2.5  # In standard errors.


class _Graph(NamedTuple):
    """The links at lag 0, of which some are turned round."""

    parents: Sequence[Nodes]
    turned: frozenset[Link] = frozenset()
    changed: Nodes = frozenset()  # The ends of those that were turned last.

    def is_covered(self, one: int, other: int) -> bool:
        """Tell whether the ends of a link have the same other parents."""
        return self.parents[one] - {other} == self.parents[other] - {one}

    def reversals(self, source: int, target: int) -> Iterator["_Graph"]:
        """Move the target before the source, or the source behind the target."""
        if source not in self.parents[target]:
            source, target = target, source
        above = self._ancestors(target)
        between = {node for node in above if source in self._ancestors(node)}
        before = {(node, target) for node in self.parents[target] & between}
        behind = {(source, node) for node in between if source in self.parents[node]}
        yield self._with_turned(before | {(source, target)})
        if between:
            yield self._with_turned(behind | {(source, target)})

    def _ancestors(self, node: int) -> set[int]:
        found, frontier = set[int](), {node}
        while frontier := {p for node in frontier for p in self.parents[node]} - found:
            found |= frontier
        return found

    def _with_turned(self, links: set[Link]) -> "_Graph":
        parents, turned = list(self.parents), self.turned
        for source, target in links:
            parents[target], parents[source] = (
                parents[target] - {source},
                parents[source] | {target},
            )
            back = target, source
            turned = turned - {back} if back in turned else turned | {(source, target)}
        return _Graph(parents, turned, frozenset(end for ends in links for end in ends))


def is_known(evidence: float) -> bool:
    """Tell whether a direction wins clearly."""
    return evidence > _MARGIN


def weigh_directions(
    links: Sequence[Link], given: set[Link], scores: Scores, weigh: Weigher
) -> dict[Link, float]:
    """Return the evidence for each direction. It is infinite for those `given`."""
    parents = defaultdict[int, set[int]](set)
    for source, target in links:
        parents[target].add(source)
    best = _Graph([frozenset(parents[node]) for node in range(len(scores.searches))])
    found, visited = dict.fromkeys(links, np.inf), {best.turned}
    frontier, features = (
        [(best._replace(changed=frozenset(parents)), 0.0)],
        set[object](),
    )
    while frontier:
        steps = []
        for (graph, so_far), link in product(frontier, links):
            is_open = is_known(found[link]) or graph.is_covered(*link)
            if is_open and not graph.changed.isdisjoint(link):
                for rival in graph.reversals(*link):
                    if rival.turned not in visited and given.isdisjoint(rival.turned):
                        visited.add(rival.turned)
                        steps.append((graph, rival, so_far))
        frontier = []
        gaps = _gaps([step[:2] for step in steps], scores, weigh)
        for (_, rival, so_far), gap in zip(steps, gaps, strict=True):
            found |= {link: min(found[link], so_far + gap) for link in rival.turned}
            # There can be too many such orders, so go on only from a new kind.
            own = {
                *rival.turned,
                *((len(rival.parents[n]), n, None) for n in rival.changed),
            }
            if not (is_known(so_far + gap) or own <= features):
                frontier.append((rival, so_far + gap))
                features |= own
    return found


def _gaps(
    steps: list[tuple[_Graph, _Graph]], scores: Scores, weigh: Weigher
) -> Iterator[float]:
    """Yield the evidence against each step, whose nodes choose their parents anew."""
    pairs = [
        [[(n, graph.parents[n]) for n in sorted(step[1].changed)] for graph in step]
        for step in steps
    ]
    scores.explore(need for pair in pairs for needs in pair for need in needs)
    models = [_equally_large(scores, *pair) for pair in pairs]
    asked = defaultdict[int, dict[Blocks, int]](dict)
    for node, blocks in (own for pair in models for m in pair for own in m.items()):
        asked[node].setdefault(blocks, len(asked[node]))
    found = weigh({node: [*asked[node]] for node in sorted(asked)}) if asked else {}
    for pair in models:
        ours, theirs = (
            sum(found[node][asked[node][blocks]] for node, blocks in model.items())
            for model in pair
        )
        yield _evidence(np.subtract(ours, theirs))


def _equally_large(
    scores: Scores, *both: list[tuple[int, Nodes]]
) -> tuple[Model, Model]:
    """Return two best models, but take from the second its weakest surplus links.

    With enough links, any order could mimic any other.
    """
    ours, theirs = (
        [
            (gain, node, block)
            for node, allowed in needs
            for block, gain in scores.gains(node, allowed).items()
        ]
        for needs in both
    )
    # Links that gain nothing are required, or were needed by later ones.
    chosen = sorted((link for link in theirs if link[0] > 0), reverse=True)
    surplus = chosen[sum(gain > 0 for gain, _, _ in ours) :]
    first, second = (
        {n: tuple(b for _, m, b in links if m == n) for n, _ in both[0]}
        for links in (ours, [link for link in theirs if link not in surplus])
    )
    return first, second


def _evidence(terms: Floats) -> float:
    """Turn the gaps in gain and in shape into a χ² that their errors allow for.

    Each is followed by the pull of each batch of rows on it, whose squares add up to
    its variance (Vuong 1989). If a few rows make a gap, its error is about as large.
    """
    (gain, shape), pulls = terms[:, 0], terms[:, 1:]
    if gain > 0:
        # Under plain noise the variance is four times the gain, up to its own error.
        squares, leeway = pulls[0] ** 2, 1 + _CLEARLY * np.sqrt(2 / pulls.shape[1])
        sure = 4 * gain**2 / max(4 * gain, squares.sum() / leeway, squares.max())
        sure += max(shape - _CLEARLY * np.linalg.norm(pulls[1]), min(shape, 0))
    else:
        sure = gain + shape - _CLEARLY * np.linalg.norm(pulls.sum(axis=0))
    return float(sure) if sure > TIE else 0.0
