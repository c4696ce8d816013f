"""Algorithms 2.1 and 2.2 of the paper, for one target I, in the paper's letters.

K is the set of parents, and C(j -> I | K) the causation entropy. As in the paper's
section 4, "C > 0" is decided by a test of significance.
"""

from .batches import DiscoveryTests, RemovalTests


def aggregative_discovery(tests: DiscoveryTests, lookahead: int = 0) -> list[int]:
    """Algorithm 2.1: add the most informative candidate while it is significant.

    With ``lookahead=0`` this is the paper's loop. Otherwise that many failures in a
    row are stepped over, and those at the end are dropped.
    """
    K: list[int] = []
    failed: list[int] = []
    while len(failed) <= lookahead and len(K + failed) < tests.limit:
        p = tests.strongest(K + failed)  # The argmax over j of C(j -> I | K).
        if tests.is_significant(p):
            K, failed = [*K, *failed, p], []
        else:
            failed.append(p)
    return K


def progressive_removal(tests: RemovalTests, found: list[int]) -> list[int]:
    """Algorithm 2.2: go through the parents once, removing each that adds nothing."""
    K = list(found)
    for j in found:
        if not tests.is_significant(j, K):  # C(j -> I | K - {j}) = 0
            K.remove(j)
    return K
