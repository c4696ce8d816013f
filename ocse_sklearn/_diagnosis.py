"""A warning as data, so that one cause gives one warning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Flag, auto


class Symptom(Flag):
    """Signs that more than one cause can bring about."""

    NONE = 0
    TOO_WIDE = auto()  # More candidates than the rows can bear.
    UNTESTED_PAIRS = auto()
    EXTRA_LINKS = auto()  # Anywhere in the network.
    HAZE = auto()  # Small links beside the large.
    MISFIT = auto()  # Residuals that follow something, in columns with no known fault.
    PATTERN = auto()  # A regularity across the rows, such as a cycle.
    TREND = auto()  # A steady rise or fall.
    WIRING = auto()  # Trials whose links differ.
    CHANGE = auto()  # A difference between earlier and later rows.


@dataclass(frozen=True)
class Diagnosis:
    """Something that may make the network wrong, with its remedy."""

    cause: str  # Only tells repeats of one warning from other warnings.
    message: str
    symptom: Symptom = Symptom.NONE  # What it is a sign of.
    explains: Symptom = Symptom.NONE  # What needs no warning beside it.
    columns: frozenset[int] = frozenset()  # Those whose false links it explains.
    by_chance: bool = False  # Whether some of many fits raise it for no reason.


def unexplained(
    found: Iterable[Diagnosis], known: Sequence[Diagnosis]
) -> list[Diagnosis]:
    """Leave out the symptoms of causes that are known."""
    return [d for d in found if not any(d.symptom & cause.explains for cause in known)]
