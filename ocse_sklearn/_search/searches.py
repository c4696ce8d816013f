"""A slab of searches: each is a target, with what it may choose from."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Batch
from .._types import Booleans, Integers
from ..cmi import CITests, Conditions


@dataclass
class Searches(Batch):
    """A row per search. The lists of blocks are padded."""

    targets: Integers
    candidates: Booleans  # (n_searches, n_blocks), over all that can be a parent
    covariates: Integers
    required: Integers
    own_past: Integers

    def given(self, K: Integers, who: Integers | None = None) -> Conditions:
        """Condition the searches `who` on covariates, required parents and K."""
        who = np.arange(len(self)) if who is None else who
        given = np.concatenate([self.covariates[who], self.required[who], K], axis=1)
        return Conditions(who, self.targets[who], given)

    def sequential(self, K: Integers) -> CITests:
        """Test each entry of K given those before it."""
        return self.given(K[:, :0]).sequential(K)

    def open_to(self, conditions: Conditions) -> Booleans:
        """Mark the candidates that each row is not yet given."""
        given = conditions.contain(self.candidates.shape[1])
        return self.candidates[conditions.searches] & ~given
