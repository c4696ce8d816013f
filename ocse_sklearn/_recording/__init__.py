"""Read X once: names, categories, trials, nodes, priors, limits, warnings and lags."""

from .conditions import NOTHING_DERIVED, Derived
from .design import Design, lay_out
from .diagnostics import (
    MESSAGES,
    Needs,
    index_warnings,
    is_oversampled,
    size_warnings,
    survey,
)
from .lags import (
    Layout,
    check_lags,
    lagged_values,
    missing_trials,
    require_rows,
    time_in_trial,
    usable_rows,
)
from .limits import check_fits_in_memory
from .nodes import Names, Priors, replayable
from .recording import Reading, Recording, read_recording
from .tables import (
    as_table,
    check_features,
    column_names,
    decode,
    feature_attributes,
    join_names,
    numeric_columns,
    read_values,
    with_columns,
)
from .trials import Stacked, ignored_labels, stack

__all__ = [
    "MESSAGES",
    "NOTHING_DERIVED",
    "Derived",
    "Design",
    "Layout",
    "Names",
    "Needs",
    "Priors",
    "Reading",
    "Recording",
    "Stacked",
    "as_table",
    "check_features",
    "check_fits_in_memory",
    "check_lags",
    "column_names",
    "decode",
    "feature_attributes",
    "ignored_labels",
    "index_warnings",
    "is_oversampled",
    "join_names",
    "lagged_values",
    "lay_out",
    "missing_trials",
    "numeric_columns",
    "read_recording",
    "read_values",
    "replayable",
    "require_rows",
    "size_warnings",
    "stack",
    "survey",
    "time_in_trial",
    "usable_rows",
    "with_columns",
]
