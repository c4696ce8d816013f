"""Tell a link at lag 0 from a stand-in for parents that the search has missed.

Where two nodes share weak parents, the present of one sums those up, and can pass a
test on the other that no single parent does. Given its own parents it says nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from .._arrays import NONE, count, padded
from .._search import Action, Outcomes
from .._types import Integers
from ..cmi import CITests, Conditions

# A true source's parents take much of its signal with them. So a link is spared if it
# passes this share of the level, and those parents add nothing to it at the other.
_CLEAR_SHARE, _NOTHING_MORE = 0.01, 0.1


class Suspects(NamedTuple):
    """A target's links at lag 0."""

    given: list[int]  # The conditions of its final tests, which include them.
    upstream: dict[int, list[int]]  # For each, those of its parents that are not given.


def stand_ins(
    test: Callable[[CITests], Outcomes],
    level: float,
    targets: Integers,
    asked: list[Suspects],
) -> Outcomes:
    """List the removals among the suspects of each target."""
    conditions = Conditions(
        np.arange(len(targets)), targets, padded([s.given for s in asked])
    )
    own = conditions[conditions.searches.repeat([len(s.upstream) for s in asked])]
    sources = np.array([block for s in asked for block in s.upstream])
    more = padded([parents for s in asked for parents in s.upstream.values()])
    beyond = test(own.extended(more).one_each(sources)).marked(Action.REMOVED)
    failed = beyond.levels > level
    own, more = own[failed], more[failed]
    clear = test(own.one_each(sources[failed])).levels <= level * _CLEAR_SHARE
    added = np.zeros(more.shape)
    added[more != NONE] = chdtri(1, test(own.sequential(more)).pvalues)
    adds_nothing = chdtrc(count(more), added.sum(axis=1)) > _NOTHING_MORE
    return beyond[failed][~(clear & adds_nothing)]
