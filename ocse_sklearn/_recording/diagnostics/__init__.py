"""Signs in the data that a network would mislead.

`surveyor` and the modules that it calls examine; `messages` and `wording` say it.
"""

from ..._diagnosis import Diagnosis, unexplained
from ..._types import Floats
from ..columns import column_names
from ..design import Design
from ..recording import Recording
from ..tables import numeric_columns, read_values
from ..trials import Stacked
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
    diagnoses = diagnose(
        found + find_disorder(recording), recording.columns.names, recording.index
    )
    return unexplained(diagnoses, diagnoses)


def size_warnings(recording: Recording, n_rows: int) -> list[Diagnosis]:
    """Say if there is too little to work with."""
    return diagnose(
        find_shortages(recording, n_rows), recording.columns.names, recording.index
    )


def axis_warnings(stacked: Stacked) -> list[Diagnosis]:
    """Say if the axes of an X that is all numbers seem to be in the wrong order."""
    table = stacked.table
    if len(numeric_columns(table)) < table.shape[1] or stacked.label_columns:
        return []
    try:
        values = read_values(table, column_names(table), "omit")[0]
    except ValueError:  # The fit says what is wrong with it.
        return []
    found = find_misplaced_axes(values, stacked.time, stacked.given is not None)
    return diagnose(found, [], None)


def index_warnings(recording: Recording) -> list[Diagnosis]:
    """Say if the index runs backwards, repeats or skips within a trial."""
    return diagnose(find_disorder(recording), recording.columns.names, recording.index)
