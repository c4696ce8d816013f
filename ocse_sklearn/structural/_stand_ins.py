"""Tell a link at lag 0 from a stand-in for parents that the search has missed.

Where two nodes share weak parents, the present of one sums those up, and can pass a
test on the other that no single parent does. Given its own parents it says nothing.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtrc, chdtri

from .._search import Step, Tester
from ..cmi import Given, Questions

# A true source's parents take much of its signal with them. So a link is spared if it
# passes this share of the level, and those parents add nothing to it at the other.
_CLEAR_SHARE, _NOTHING_MORE = 0.01, 0.1


def stand_ins(
    tester: Tester, given: Given, upstream: Mapping[int, Given], level: float
) -> list[Step]:
    """List the removals among a target's parents at lag 0, which are all in `given`.

    `upstream` holds the parents of each of them.
    """
    tester.becomes_wary(given)
    removals = []
    for block, parents in upstream.items():
        source, more = np.array([block]), [p for p in parents if p not in given]
        if not more:
            continue
        beyond = tester.test(Questions(source, (*given, *more)))
        if tester.passes(beyond, level).item():
            continue
        alone = tester.test(Questions(source, given))
        added = tester.test(Questions(np.array(more), given, nested=True)).pvalues
        if not (
            tester.passes(alone, level * _CLEAR_SHARE).item()
            and chdtrc(len(more), chdtri(1, added).sum()) > _NOTHING_MORE
        ):
            removals.append(
                Step("removed", block, beyond.values.item(), beyond.pvalues.item())
            )
    return removals
