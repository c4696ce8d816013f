"""Decide which links at lag 0 have a direction that the data can tell.

An instrument is a parent of only one end of a link. With the link the right way round
it says nothing more about the other end; with the link reversed, it would have to be a
parent of both. This is the evidence behind Meek's rules (1995), weighed by tests
that allow for the residuals. The shape of the noise adds its own likelihood ratio.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import compress
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import chdtri

from .._layout import Layout
from .._recording import Priors
from .._types import Floats

Link: TypeAlias = tuple[int, int]  # (source, target)
Blocks: TypeAlias = tuple[int, ...]
Probe: TypeAlias = tuple[Blocks, Blocks]  # Sources to test, within some conditions.
Probes: TypeAlias = Mapping[int, list[Probe]]
Prober: TypeAlias = Callable[[Probes], Mapping[int, list[Floats]]]

# The χ² by which a direction must win. However weak its instruments, the wrong one then
# wins in at most 1.3% of the cases.
_MARGIN = 5.0
# More than this χ² against a direction is more than chance gives a right one.
_CONFLICT = 10.0
# A parent that chance could give, at this rate per node, is no instrument.
_INSTRUMENT_LEVEL = 0.02
# With so many nats, either end of a link is a function of the other.
_DETERMINED = 10.0


class _Case(NamedTuple):
    """The other parents of a link's two ends."""

    colliders: Blocks  # The instruments of the target,
    upstream: Blocks  # and of the source.
    shared: Blocks
    earlier: Blocks  # All that do not descend from the source,
    both: Blocks  # and all.

    def probes(self) -> tuple[Probe, Probe]:
        """List what to test on the source and on the target."""
        return (self.shared + self.colliders, self.earlier), (
            self.shared + self.upstream,
            self.both,
        )


class _Evidence(NamedTuple):
    """What the instruments say of a link's direction, in χ²."""

    firm: float  # From those whose own direction is beyond doubt.
    if_oriented: dict[int, float]  # From the source's own parents at lag 0.
    contrary: float = 0.0  # From those that the reverse direction would have.
    is_noisy: bool = True  # Whether neither end determines the other.

    def total(self, source: int, settled: set[Link], shape: float) -> float:
        """Add up all that counts, given the directions known so far."""
        gains = [g for node, g in self.if_oriented.items() if (node, source) in settled]
        terms = np.array([self.firm, *gains, shape * self.is_noisy, -self.contrary])
        # Clear evidence on both sides shows that neither model is right. As in a
        # quasi-likelihood, the ratio then shrinks by the misfit.
        return float(terms.sum() / max(1, -terms[terms < 0].sum() / _CONFLICT))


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
        self, priors: Priors, shapes: Mapping[Link, float], probe: Prober
    ) -> tuple[set[Link], dict[Link, float]]:
        """Return the links whose direction is settled, and the χ² for that of each.

        `shapes` has the χ² from the shape of the noise. Prior knowledge is infinite.
        """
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
        instruments = self._weigh(open_links, probe)
        evidence = dict.fromkeys(settled, np.inf)
        while True:
            evidence |= {
                link: own.total(link[0], settled, shapes.get(link, 0.0))
                for link, own in instruments.items()
                if link not in settled
            }
            fresh = {
                (source, target)
                for source, target in evidence.keys() - settled
                if evidence[source, target] > _MARGIN
                # Reversed, it would close a cycle.
                or target in descendants(source, settled)
            }
            if not fresh:
                return settled, evidence
            settled |= fresh

    def _find_real_parents(self, nodes: list[int], probe: Prober) -> None:
        parents = {n: tuple(self._parents[n]) for n in nodes if self._parents[n]}
        for node, (answer,) in probe(
            {n: [(own, own)] for n, own in parents.items()}
        ).items():
            self._real |= {
                (p, node) for p in compress(parents[node], answer[1] <= self._level)
            }

    def _weigh(self, links: list[Link], probe: Prober) -> dict[Link, _Evidence]:
        """Test each link's parents on both its ends, with and without the other end."""
        asked: dict[int, list[Probe]] = defaultdict(list)
        cases = {link: self._case(*link) for link in links}
        for link, case in cases.items():
            for end, other, (tested, given) in zip(
                link, link[::-1], case.probes(), strict=True
            ):
                present = self._first + other
                asked[end].append(((*tested, present), (*given, present)))
                asked[end] += [(tested, given)] * bool(tested)
        answers = {
            node: iter(found)
            for node, found in probe(dict(sorted(asked.items()))).items()
        }
        return {
            link: self._judge(case, *(answers[end] for end in link))
            for link, case in cases.items()
        }

    def _case(self, source: int, target: int) -> _Case:
        first, below = self._first, descendants(source, self.links)
        of_source, of_target = (self._parents[end] for end in (source, target))
        both = tuple(
            b for b in dict.fromkeys([*of_source, *of_target]) if b != first + source
        )
        earlier = tuple(block for block in both if block - first not in below)
        return _Case(
            tuple(
                b for b in earlier if b not in of_source and (b, target) in self._real
            ),
            tuple(
                b for b in of_source if b not in of_target and (b, source) in self._real
            ),
            tuple(b for b in of_source if b in of_target),
            earlier,
            both,
        )

    def _judge(
        self, case: _Case, on_source: Iterator[Floats], on_target: Iterator[Floats]
    ) -> _Evidence:
        # For each end, the χ² of what is tested on it: with the other end, and without.
        beside, alone, values, strengths = [], [], [], []
        for (tested, _), answers in zip(
            case.probes(), (on_source, on_target), strict=True
        ):
            nats, pvalues = next(answers)
            beside.append(_chi_square(pvalues[:-1]))
            alone.append(_chi_square(next(answers)[1]) if tested else beside[-1])
            values.append(nats[-1])
            strengths.append(_chi_square(pvalues[-1]))
        if max(values) > _DETERMINED:
            return _Evidence(0.0, {}, is_noisy=False)
        # A curve that folds, such as a square, has no inverse to explain its source.
        if (
            case.earlier == case.both
            and 2 * values[0] < values[1]
            and strengths[1] - strengths[0] > 4 * _MARGIN
        ):
            return _Evidence(np.inf, {})
        shared = slice(len(case.shared))
        own = slice(len(case.shared), None)
        # A parent of both ends may be one that the reverse direction needs only once.
        now = np.minimum(alone[0][shared], beside[1][shared])
        then = np.minimum(beside[0][shared], alone[1][shared])
        contrary = (now - then).clip(0)[then < chdtri(1, self._level)].sum()
        screened = dict(
            zip(case.upstream, (alone[1] - beside[1])[own].tolist(), strict=True)
        )
        lagged = sum(gain for block, gain in screened.items() if block < self._first)
        return _Evidence(
            (beside[0] - alone[0])[own].sum() + lagged,
            {b - self._first: gain for b, gain in screened.items() if b >= self._first},
            contrary,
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
