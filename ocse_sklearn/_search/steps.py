"""The record of what the searches did."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Batch
from .._types import Booleans, Floats, Integers
from ..cmi import CITests
from .significance import Outcomes


class Action(IntEnum):
    """What a search did about a test. `explain` shows these names."""

    ADDED, STEPPED_OVER, REJECTED, REMOVED, KEPT, REQUIRED, TOO_SMALL = range(7)


@dataclass
class Steps(Batch):
    """An entry per test. Those of one search are in the order in which it took them."""

    searches: Integers
    sources: Integers
    actions: NDArray[np.int8]
    values: Floats
    pvalues: Floats

    @classmethod
    def of(cls, tests: CITests, actions: Any, outcomes: Outcomes) -> "Steps":
        """Record a batch of tests."""
        actions = np.full(len(tests), actions, dtype=np.int8)
        return cls(
            tests.searches, tests.sources, actions, outcomes.values, outcomes.pvalues
        )

    @classmethod
    def at(
        cls, chosen: Booleans, K: Integers, actions: Any, outcomes: Outcomes
    ) -> "Steps":
        """Record some entries of K, which has a row per search, as do the others."""
        actions = np.full(K.shape, actions, dtype=np.int8)
        found: tuple[NDArray, ...] = K, actions, outcomes.values, outcomes.pvalues
        return cls(chosen.nonzero()[0], *(part[chosen] for part in found))
