"""What one target's search may choose from, and the record of what it did."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._types import Booleans, Integers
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

_RECORD = np.dtype(
    [
        ("action", f"S{max(map(len, ACTIONS))}"),
        ("source", np.int32),
        ("cmi", np.float64),
        ("pvalue", np.float64),
    ]
)


class Step(NamedTuple):
    """One test, and what the search did about it."""

    action: str
    source: int
    value: float
    pvalue: float


def as_records(steps: list[Step]) -> NDArray:
    """Pack steps into an array, which is far cheaper to send and to keep."""
    return np.array(steps, dtype=_RECORD)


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


def judged(
    sources: list[int], outcome: Outcome, passed: Booleans, success: str, failure: str
) -> list[Step]:
    """Describe every test of a batch."""
    actions = [success if passes else failure for passes in passed.tolist()]
    rows = actions, sources, outcome.values.tolist(), outcome.pvalues.tolist()
    return list(map(Step._make, zip(*rows, strict=True)))
