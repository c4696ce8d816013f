"""Read X once: names, categories, trials, nodes, priors, limits, warnings and lags."""

from .columns import (
    Columns,
    Table,
    column_names,
    concatenate,
    holds_numbers,
    is_missing,
    join_names,
    name_of,
)
from .conditions import NOTHING_DERIVED, Derived, check_labels, present_factors
from .containers import as_array, named_columns
from .design import Design, lay_out
from .diagnostics import (
    MESSAGES,
    SHORT,
    Needs,
    axis_warnings,
    index_warnings,
    is_oversampled,
    size_warnings,
    survey,
)
from .features import check_features, feature_attributes, has_text_names
from .frames import as_frame, with_columns
from .lags import (
    Layout,
    check_lags,
    lagged_values,
    missing_trials,
    require_rows,
    run_lengths,
    time_in_trial,
    usable_rows,
)
from .limits import check_fits_in_memory
from .nodes import Names, Priors, replayable
from .recording import Reading, Recording, read_recording
from .subjects import Subjects, stack_subjects
from .tables import decode, numeric_columns, read_numbers, read_values
from .trials import (
    Runs,
    Stacked,
    TrialKey,
    ignored_labels,
    numbered_as_they_come,
    stack,
)

__all__ = [
    "MESSAGES",
    "NOTHING_DERIVED",
    "SHORT",
    "Columns",
    "Derived",
    "Design",
    "Layout",
    "Names",
    "Needs",
    "Priors",
    "Reading",
    "Recording",
    "Runs",
    "Stacked",
    "Subjects",
    "Table",
    "TrialKey",
    "as_array",
    "as_frame",
    "axis_warnings",
    "check_features",
    "check_fits_in_memory",
    "check_labels",
    "check_lags",
    "column_names",
    "concatenate",
    "decode",
    "feature_attributes",
    "has_text_names",
    "holds_numbers",
    "ignored_labels",
    "index_warnings",
    "is_missing",
    "is_oversampled",
    "join_names",
    "lagged_values",
    "lay_out",
    "missing_trials",
    "name_of",
    "named_columns",
    "numbered_as_they_come",
    "numeric_columns",
    "present_factors",
    "read_numbers",
    "read_recording",
    "read_values",
    "replayable",
    "require_rows",
    "run_lengths",
    "size_warnings",
    "stack",
    "stack_subjects",
    "survey",
    "time_in_trial",
    "usable_rows",
    "with_columns",
]
