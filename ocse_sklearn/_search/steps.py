"""What one target's search may choose from, and the record of what it did."""

from typing import NamedTuple

from .._types import Integers
from ..cmi import Given
from .significance import Outcome

ACTIONS = (
    "added",
    "stepped over",
    "rejected",
    "removed",
    "kept",
    "required",
    "too small",
)


class Step(NamedTuple):
    """One test, and what the search did about it."""

    action: str
    source: int
    value: float
    pvalue: float


class Task(NamedTuple):
    """What one target's search may choose from, as blocks of the table."""

    candidates: Integers
    required: Given = ()
    own_past: Given = ()
    n_blocks: int = 0  # All candidates of the network, whether tried or not.
    covariates: Given = ()

    @property
    def always_given(self) -> Given:
        """The blocks that every test is conditioned on."""
        return (*self.covariates, *self.required)


def record(action: str, source: int, outcome: Outcome, position: int) -> Step:
    """Describe one test of a batch."""
    return Step(
        action, source, outcome.values.item(position), outcome.pvalues.item(position)
    )
