"""Decide which links at lag 0 have a direction that the data can tell.

An instrument is a parent of only one end of a link. With the link the right way round
it says nothing more about the other end; with the link reversed, it would have to be a
parent of both. This is the evidence behind Meek's rules (1995), weighed by tests.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import compress
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import chdtri

from .._recording import Layout, Priors
from .._types import Floats

Link: TypeAlias = tuple[int, int]  # (source, target)
Blocks: TypeAlias = tuple[int, ...]
Probe: TypeAlias = tuple[Blocks, Blocks]  # Sources to test, within some conditions.
Probes: TypeAlias = Mapping[int, list[Probe]]

# The χ² by which a direction must win. However weak its instruments, the wrong one then
# wins in at most 1.3% of the cases.
_MARGIN = 5.0
# A parent that chance could give, at this rate per node, is no instrument.
_INSTRUMENT_LEVEL = 0.02
# With so many nats, either end of a link is a function of the other.
_DETERMINED = 10.0


class _Evidence(NamedTuple):
    firm: float  # From instruments whose own direction is beyond doubt.
    if_oriented: dict[int, float]  # From the source's own parents at lag 0.


class Graph:
    """The parents of every node, as blocks."""

    def __init__(
        self, parents: Mapping[int, list[int]], layout: Layout, resolution: float
    ) -> None:
        self._parents, self._first = parents, layout.first_present
        self._level = max(_INSTRUMENT_LEVEL / layout.n_candidates, resolution)
        self._real: set[tuple[int, int]] = set()  # (block, node)
        self.links = {
            (block - self._first, target)
            for target, blocks in parents.items()
            for block in blocks
            if block >= self._first
        }

    def oriented(
        self, priors: Priors, probe: Callable[[Probes], Mapping[int, list[Floats]]]
    ) -> set[Link]:
        """Return the links whose direction the data or the prior knowledge settles."""
        settled = {
            (source, target)
            for source, target in self.links
            if source in priors.required.get(target, ())
            or priors.rules_out(target, source)
        }
        open_links = sorted(self.links - settled)
        self._find_real_parents(
            sorted({end for link in open_links for end in link}), probe
        )
        evidence = self._weigh(open_links, probe)
        while fresh := {
            link
            for link, (firm, conditional) in evidence.items()
            if link not in settled
            and (
                firm
                + sum(
                    gain
                    for node, gain in conditional.items()
                    if (node, link[0]) in settled
                )
                > _MARGIN
                or link[1]
                in descendants(link[0], settled)  # Reversed, it would be a cycle.
            )
        }:
            settled |= fresh
        return settled

    def _find_real_parents(
        self, nodes: list[int], probe: Callable[[Probes], Mapping[int, list[Floats]]]
    ) -> None:
        parents = {n: tuple(self._parents[n]) for n in nodes if self._parents[n]}
        for node, (answer,) in probe(
            {n: [(own, own)] for n, own in parents.items()}
        ).items():
            self._real |= {
                (p, node) for p in compress(parents[node], answer[1] <= self._level)
            }

    def _weigh(
        self, links: list[Link], probe: Callable[[Probes], Mapping[int, list[Floats]]]
    ) -> dict[Link, _Evidence]:
        asked: dict[int, list[Probe]] = defaultdict(list)
        cases = {link: self._case(*link) for link in links}
        for link, case in cases.items():
            for end, other, (instruments, given) in zip(
                link, link[::-1], case, strict=True
            ):
                present = self._first + other
                asked[end].append(((*instruments, present), (*given, present)))
                asked[end] += [(instruments, given)] * bool(instruments)
        answers = {
            node: iter(found)
            for node, found in probe(dict(sorted(asked.items()))).items()
        }
        return {
            link: self._judge(case, *(answers[end] for end in link))
            for link, case in cases.items()
        }

    def _case(self, source: int, target: int) -> list[Probe]:
        """List for each end the instruments to test on it, and their conditions."""
        first, below = self._first, descendants(source, self.links)
        of_source, of_target = (self._parents[end] for end in (source, target))
        both = [
            b for b in dict.fromkeys([*of_source, *of_target]) if b != first + source
        ]
        earlier = tuple(block for block in both if block - first not in below)
        return [
            (
                tuple(
                    b
                    for b in earlier
                    if b not in of_source and (b, target) in self._real
                ),
                earlier,
            ),
            (
                tuple(
                    b
                    for b in of_source
                    if b not in of_target and (b, source) in self._real
                ),
                tuple(both),
            ),
        ]

    def _judge(
        self,
        case: list[Probe],
        on_source: Iterator[Floats],
        on_target: Iterator[Floats],
    ) -> _Evidence:
        (colliders, earlier), (upstream, both) = case
        gains, values, strengths = [], [], []
        for instruments, answers in ((colliders, on_source), (upstream, on_target)):
            nats, pvalues = next(answers)
            with_link = _chi_square(pvalues)
            gains.append(
                with_link[:-1] - (_chi_square(next(answers)[1]) if instruments else 0)
            )
            values.append(nats[-1])
            strengths.append(with_link[-1])
        if max(values) > _DETERMINED:
            return _Evidence(0.0, {})
        # A curve that folds, such as a square, has no inverse to explain its source.
        folds = (
            earlier == both
            and 2 * values[0] < values[1]
            and strengths[1] - strengths[0] > 4 * _MARGIN
        )
        screened = dict(zip(upstream, (-gains[1]).tolist(), strict=True))
        lagged = sum(gain for block, gain in screened.items() if block < self._first)
        return _Evidence(
            np.inf if folds else gains[0].sum() + lagged,
            {b - self._first: gain for b, gain in screened.items() if b >= self._first},
        )


def descendants(node: int, links: set[Link]) -> set[int]:
    """Return the nodes that paths along the links lead to."""
    found: set[int] = set()
    frontier = {node}
    while (
        frontier := {target for source, target in links if source in frontier} - found
    ):
        found |= frontier
    return found


def _chi_square(pvalues: Floats) -> Floats:
    return chdtri(1, np.maximum(pvalues, 1e-300))
