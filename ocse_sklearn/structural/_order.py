"""Search for the order of the nodes whose parents explain the most."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

Nodes: TypeAlias = frozenset[int]

_TIE = 1e-4  # In χ². A smaller gain is rounding error, and must not move a node.


class Local(NamedTuple):
    """One search for a node's parents, among its past candidates and some of lag 0."""

    searched: Nodes
    parents: Nodes  # Those at lag 0.
    score: float  # The χ² of all parents, less a threshold for each.


class Explored(NamedTuple):
    """Every search so far for one node."""

    required: Nodes
    done: tuple[Local, ...]
    # The χ² that the shape of the noise sets against having each node as a parent.
    against: Mapping[int, float]

    def settle(self, allowed: Nodes) -> bool:
        """Tell whether another search among these nodes would find nothing new."""
        return not self.required <= allowed or any(
            local.parents <= allowed <= local.searched for local in self.done
        )

    def score(self, allowed: Nodes) -> float:
        """Return the best score of parents that are all allowed."""
        scores = (
            local.score - sum(self.against.get(node, 0.0) for node in local.parents)
            for local in self.done
            if local.parents <= allowed
        )
        return max(scores, default=-np.inf)


Wanted: TypeAlias = Mapping[int, tuple[Explored, list[Nodes]]]


def best_order(
    preferred: list[int],
    neighbors: Sequence[Nodes],
    searches: list[Explored],
    search: Callable[[Wanted], Mapping[int, Explored]],
) -> list[int]:
    """Improve an order and its reverse, and take the better in each part of the graph.

    Single moves can get stuck, as when a whole chain would have to turn round.
    """
    orders = [
        _improve(_after_required(start, searches), neighbors, searches, search)
        for start in (preferred, preferred[::-1])
    ]
    ends = [(node, other) for node in preferred for other in neighbors[node]]
    graph = coo_array(
        (np.ones(len(ends)), np.reshape(ends, (-1, 2)).astype(np.int32).T),
        (len(preferred),) * 2,
    )
    parts = connected_components(graph, directed=False)[1]
    totals = []
    for order in orders:
        place = np.argsort(order)
        scores = [
            known.score(frozenset(n for n in neighbors[node] if place[n] < place[node]))
            for node, known in enumerate(searches)
        ]
        totals.append(np.bincount(parts, scores))
    second = (totals[1] > totals[0] + _TIE)[parts]
    return [n for n in orders[0] if not second[n]] + [n for n in orders[1] if second[n]]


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


def _improve(
    order: list[int],
    neighbors: Sequence[Nodes],
    searches: list[Explored],
    search: Callable[[Wanted], Mapping[int, Explored]],
) -> list[int]:
    """Move one node at a time to its best place among its neighbours, until none gains.

    A move that needs new searches waits, so that `search` can run many at once.
    """
    order, moved, wanted = list(order), True, defaultdict[int, set[Nodes]](set)
    while moved or wanted:
        moved, wanted = False, defaultdict(set)
        place = {node: position for position, node in enumerate(order)}
        for node in list(order):
            move = _Move(node, place, neighbors)
            missing = [(n, a) for n, a in move.needs() if not searches[n].settle(a)]
            for target, allowed in missing:
                wanted[target].add(allowed)
            if not missing and (slot := move.best(searches)) is not None:
                order.remove(node)
                after = (
                    order.index(move.line[slot - 1]) + 1
                    if slot
                    else order.index(move.line[0])
                )
                order.insert(after, node)
                moved, place = True, {n: position for position, n in enumerate(order)}
        # The largest first, since its answer may settle the others.
        requests = {
            target: (
                searches[target],
                sorted(
                    sets, key=lambda s: (-len(s), sorted(map(place.__getitem__, s)))
                ),
            )
            for target, sets in sorted(wanted.items())
        }
        for target, known in (search(requests) if requests else {}).items():
            searches[target] = known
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

    def best(self, searches: Sequence[Explored]) -> int | None:
        """Return how many neighbours should come first, if that is a change."""
        pairs = list(zip(self.line, self._others, strict=True))
        without = [searches[other].score(allowed) for other, allowed in pairs]
        with_it = [
            searches[other].score(allowed | {self._node}) for other, allowed in pairs
        ]
        totals = [
            searches[self._node].score(allowed)
            + sum(without[:slot])
            + sum(with_it[slot:])
            for slot, allowed in enumerate(self._own)
        ]
        good = [slot for slot, total in enumerate(totals) if total > max(totals) - _TIE]
        return None if self._slot in good else good[0]
