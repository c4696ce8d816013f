"""Search for the order of the nodes whose model is the likeliest."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Booleans, Integers

Nodes: TypeAlias = frozenset[int]

TIE = 1e-4  # In χ². A smaller gain is rounding error, and must not move a node.


class Local(NamedTuple):
    """One search for a node's parents, among its past candidates and some of lag 0."""

    searched: Nodes
    parents: Nodes  # Those at lag 0,
    gains: dict[int, float]  # and the block of each, with its χ² less a threshold.
    gain: float  # Their sum.
    shape: float  # The χ² of the shape of the noise that they leave.


class Explored(NamedTuple):
    """Every search so far for one node."""

    required: Nodes
    done: tuple[Local, ...]

    def best(self, allowed: Nodes) -> Local | None:
        """Return the search that gained the most, with parents that are all allowed.

        There is none if another search among these nodes could find something new.
        """
        if not self.required <= allowed:
            return Local(allowed, allowed, {}, -np.inf, 0.0)
        fitting = [local for local in self.done if local.parents <= allowed]
        if not any(allowed <= local.searched for local in fitting):
            return None
        return max(fitting, key=lambda local: local.gain)


Wanted: TypeAlias = Mapping[int, tuple[Explored, list[Nodes]]]


@dataclass
class Scores:
    """Each node's penalised likelihood, given the nodes that may drive it at lag 0."""

    searches: list[Explored]
    search: Callable[[Wanted], Mapping[int, Explored]]
    ranks: Integers  # They break ties by the contents of the columns.
    has_shape: Booleans  # By node: whether the shape of its noise counts.
    _known: dict[tuple[int, Nodes], Local] = field(default_factory=dict)

    def local(self, node: int, allowed: Nodes) -> Local | None:
        """Return the `best` search. The first answer stands, or moves could cycle."""
        if (key := (node, allowed)) not in self._known and (
            found := self.searches[node].best(allowed)
        ):
            self._known[key] = found
        return self._known.get(key)

    def explore(self, needs: Iterable[tuple[int, Nodes]]) -> bool:
        """Run the searches that these scores need, all at once; tell if any ran."""
        wanted = defaultdict[int, set[Nodes]](set)
        for node, allowed in needs:
            if not self.local(node, allowed):
                wanted[node].add(allowed)

        def largest_first(nodes: Nodes) -> tuple:  # Its answer may settle the others.
            return -len(nodes), sorted(self.ranks[[*nodes]].tolist())

        requests = {
            node: (self.searches[node], sorted(sets, key=largest_first))
            for node, sets in sorted(wanted.items())
        }
        for node, known in (self.search(requests) if requests else {}).items():
            self.searches[node] = known
        return bool(requests)

    def gains(self, node: int, allowed: Nodes) -> dict[int, float]:
        """Return the best parents, each with its gain."""
        local = self.local(node, allowed)
        return local.gains if local else {}

    def __call__(self, node: int, allowed: Nodes) -> float:
        """Return a score, in χ²."""
        local = self.local(node, allowed)
        assert local is not None
        return local.gain + (local.shape if self.has_shape[node] else 0.0)


def best_order(
    starts: list[list[int]], neighbors: Sequence[Nodes], parts: Integers, scores: Scores
) -> list[int]:
    """Improve two orders, and take the better in each part of the graph.

    Single moves can get stuck, as when a whole chain would have to turn round.
    """
    orders = [improved(start, neighbors, scores) for start in starts]
    first, other = (
        np.bincount(
            parts, [scores(*own) for own in enumerate(before(order, neighbors))]
        )
        for order in orders
    )
    second = (other > first + TIE)[parts]
    return [n for n in orders[0] if not second[n]] + [n for n in orders[1] if second[n]]


def before(order: list[int], neighbors: Sequence[Nodes]) -> list[Nodes]:
    """List each node's neighbours that come before it."""
    place = np.argsort(order)
    return [
        frozenset(n for n in own if place[n] < place[node])
        for node, own in enumerate(neighbors)
    ]


def _after_required(
    preferred: Sequence[int], searches: Sequence[Explored]
) -> list[int]:
    """Follow an order, but put each node's required parents just before it."""
    place = {node: position for position, node in enumerate(preferred)}
    order: dict[int, None] = {}
    waiting = list(preferred[::-1])
    while waiting:
        if first := searches[waiting[-1]].required - order.keys():
            waiting.append(min(first, key=place.__getitem__))
        else:
            order[waiting.pop()] = None
    return list(order)


def improved(order: list[int], neighbors: Sequence[Nodes], scores: Scores) -> list[int]:
    """Move one node at a time to its best place among its neighbours, until none gains.

    A move that needs new searches waits, so that many can run at once.
    """
    order, goes_on = _after_required(order, scores.searches), True
    while goes_on:
        moved, wanted = False, list[tuple[int, Nodes]]()
        place = {node: position for position, node in enumerate(order)}
        for node in list(order):
            move = _Move(node, place, neighbors)
            missing = [(n, a) for n, a in move.needs() if not scores.local(n, a)]
            wanted += missing
            if not missing and (slot := move.best(scores)) is not None:
                order.remove(node)
                order.insert(
                    order.index(move.line[max(slot - 1, 0)]) + (slot > 0), node
                )
                moved, place = True, {n: position for position, n in enumerate(order)}
        goes_on = scores.explore(wanted) or moved
    return order


class _Move:
    """The places that a node can take in the line of its neighbours."""

    def __init__(
        self, node: int, place: Mapping[int, int], neighbors: Sequence[Nodes]
    ) -> None:
        self._node, self.line = node, sorted(neighbors[node], key=place.__getitem__)
        self._slot = sum(place[other] < place[node] for other in self.line)
        self._own = [frozenset(self.line[:slot]) for slot in range(len(self.line) + 1)]
        self._others = [
            frozenset(n for n in neighbors[other] if place[n] < place[other]) - {node}
            for other in self.line
        ]

    def needs(self) -> Iterator[tuple[int, Nodes]]:
        """Yield each (target, allowed nodes) whose score matters."""
        yield from ((self._node, allowed) for allowed in self._own)
        for other, allowed in zip(self.line, self._others, strict=True):
            yield from ((other, allowed), (other, allowed | {self._node}))

    def best(self, scores: Scores) -> int | None:
        """Return how many neighbours should come first, if that is a change."""
        pairs = list(zip(self.line, self._others, strict=True))
        without = [scores(other, allowed) for other, allowed in pairs]
        with_it = [scores(other, allowed | {self._node}) for other, allowed in pairs]
        totals = [
            scores(self._node, allowed) + sum(without[:slot]) + sum(with_it[slot:])
            for slot, allowed in enumerate(self._own)
        ]
        good = [slot for slot, total in enumerate(totals) if total > max(totals) - TIE]
        return None if self._slot in good else good[0]
