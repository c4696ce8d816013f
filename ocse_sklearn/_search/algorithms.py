"""Algorithms 2.1 and 2.2 of the paper, in its letters, for many searches at once.

K holds the parents of a target I, a row per search, and C(j -> I | K) is the causation
entropy. As in the paper's section 4, "C > 0" is decided by a test of significance.
`who` lists the searches that take part in a step.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import NONE
from .._types import Booleans, Integers


def aggregative_discovery(
    best_candidate: Callable[[Integers, Integers], tuple[Integers, Booleans]],
    most_parents: Integers,
    lookahead: int = 0,
) -> tuple[Integers, Integers]:
    """Algorithm 2.1: add the most informative candidate while it is significant.

    ``best_candidate(who, K)`` gives the argmax over j of C(j -> I | K), and whether
    that C > 0. With ``lookahead=0`` this is the paper's loop. Otherwise that many
    failures in a row are stepped over, and those at the end are dropped.

    Return every candidate tried, and how many of them each search keeps.
    """
    K = np.empty((len(most_parents), 0), dtype=np.intp)
    n_parents, who = np.zeros(len(K), dtype=np.intp), most_parents.nonzero()[0]
    while len(who):
        p, is_significant = best_candidate(who, K[who])
        K = np.concatenate([K, np.full((len(K), 1), NONE)], axis=1)
        K[who, -1], n_tried = p, K.shape[1]
        n_parents[who[is_significant]] = n_tried
        who = who[
            (n_tried - n_parents[who] <= lookahead) & (n_tried < most_parents[who])
        ]
    return K, n_parents


def progressive_removal(
    is_significant: Callable[[Integers, int, Integers], Booleans], found: Integers
) -> Integers:
    """Algorithm 2.2: go through the parents once, removing each that adds nothing.

    ``is_significant(who, place, K)`` tells whether C(j -> I | K - {j}) > 0, for the
    parent j at that place of K.
    """
    K = found.copy()
    for place in range(K.shape[1]):
        who = (K[:, place] != NONE).nonzero()[0]
        K[who[~is_significant(who, place, K[who])], place] = NONE
    return K
