"""A warning as data, so that one cause gives one warning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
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
    WIRING = auto()  # Trials whose links differ.
    CHANGE = auto()  # A difference between earlier and later rows.


@dataclass(frozen=True)
class Finding:
    """Something that may make a network wrong, as `diagnose` lists it.

    Attributes
    ----------
    cause : str
        A few words that stay the same for every finding of its kind, such as "trend".
    nodes : tuple of str
        The nodes concerned. There are none if the cause is in all of X or a setting.
    message : str
        The text of the warning, with its remedy.
    symptom, explains : flags
        What it is a sign of, and which other signs need no warning beside it. They
        serve the checks themselves, and their values may change.
    """

    cause: str
    nodes: tuple[str, ...]
    message: str
    symptom: Symptom = field(default=Symptom.NONE, repr=False)
    explains: Symptom = field(default=Symptom.NONE, repr=False)


def unexplained(found: Iterable[Finding], known: Sequence[Finding]) -> list[Finding]:
    """Leave out the symptoms of causes that are known."""
    return [f for f in found if not any(f.symptom & cause.explains for cause in known)]


def named(nodes: Iterable[int], names: Sequence[str]) -> tuple[str, ...]:
    """Name some nodes, each once and in order. -1 stands for a column in no node."""
    return tuple(names[node] for node in sorted({*nodes} - {-1}))


def arrows(
    sources: Iterable[int], targets: Iterable[int], names: Sequence[str]
) -> list[str]:
    """Word each distinct pair as an arrow."""
    pairs = dict.fromkeys(zip(sources, targets, strict=True))
    return [f"{names[source]!r} -> {names[target]!r}" for source, target in pairs]
