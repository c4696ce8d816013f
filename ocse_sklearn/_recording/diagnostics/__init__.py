"""Signs in the data that a network would mislead.

`surveyor` and the modules that it calls examine; `messages` and `wording` say it.
"""

from ..._diagnosis import Diagnosis, unexplained
from ..._types import Floats
from ..design import Design
from ..recording import Recording
from .messages import MESSAGES
from .needs import Needs
from .smoothness import is_oversampled
from .stamps import find_disorder
from .surveyor import SHORT, find_faults, find_misplaced_axes, find_shortages
from .wording import diagnose

__all__ = [
    "MESSAGES",
    "SHORT",
    "Needs",
    "axis_warnings",
    "index_warnings",
    "is_oversampled",
    "size_warnings",
    "survey",
]


def survey(
    recording: Recording, design: Design, needs: Needs, correlations: Floats | None
) -> list[Diagnosis]:
    """Return a diagnosis for each fault of the values and the index."""
    found = find_faults(recording, design, needs, correlations)
    diagnoses = diagnose(found + find_disorder(recording), recording)
    return unexplained(diagnoses, diagnoses)


def size_warnings(recording: Recording, n_rows: int) -> list[Diagnosis]:
    """Say if there is too little to work with."""
    return diagnose(find_shortages(recording, n_rows), recording)


def axis_warnings(recording: Recording) -> list[Diagnosis]:
    """Say if the axes of X seem to be in the wrong order."""
    return diagnose(find_misplaced_axes(recording), recording)


def index_warnings(recording: Recording) -> list[Diagnosis]:
    """Say if the index runs backwards, repeats or skips within a trial."""
    return diagnose(find_disorder(recording), recording)
