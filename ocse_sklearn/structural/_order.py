"""Search for the order of the nodes whose parents explain the most."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple, TypeAlias

import numpy as np

Nodes: TypeAlias = frozenset[int]

_TIE = 1e-4  # In χ². A smaller gain is rounding error, and must not move a node.


class Local(NamedTuple):
    """One search for a node's parents, among its past candidates and some of lag 0."""

    searched: Nodes
    parents: Nodes  # Those at lag 0.
    score: float  # The χ² of all parents, less a threshold for each.


class Searches(NamedTuple):
    """Every search so far for one node."""

    required: Nodes
    done: tuple[Local, ...] = ()

    def settle(self, allowed: Nodes) -> bool:
        """Tell whether another search among these nodes would find nothing new."""
        return not self.required <= allowed or any(
            local.parents <= allowed <= local.searched for local in self.done
        )

    def score(self, allowed: Nodes) -> float:
        """Return the best score of parents that are all allowed."""
        scores = (local.score for local in self.done if local.parents <= allowed)
        return max(scores, default=-np.inf)


Wanted: TypeAlias = Mapping[int, tuple[Searches, list[Nodes]]]


def first_order(preferred: Sequence[int], searches: Sequence[Searches]) -> list[int]:
    """Follow a preferred order, as far as the required parents allow."""
    place = {node: position for position, node in enumerate(preferred)}
    sorter = TopologicalSorter({node: searches[node].required for node in preferred})
    sorter.prepare()
    order: list[int] = []
    while ready := sorted(sorter.get_ready(), key=place.__getitem__):
        order += ready
        sorter.done(*ready)
    return order


def improve_order(
    order: list[int],
    neighbors: Sequence[Nodes],
    searches: list[Searches],
    search: Callable[[Wanted], Mapping[int, Searches]],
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

    def best(self, searches: Sequence[Searches]) -> int | None:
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
