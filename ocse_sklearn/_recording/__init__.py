"""Read X once: containers, names, categories, trials and priors."""

from .columns import (
    AnyTable,
    Columns,
    check_features,
    column_names,
    concatenate,
    feature_attributes,
    has_text_names,
    holds_numbers,
    is_missing,
    join_names,
    name_of,
)
from .containers import as_array, as_frame, index_of, named_columns, with_columns
from .continuation import continued, matching_rows
from .dates import (
    Clock,
    Times,
    duration,
    steps_between,
    time_level,
    time_stamps,
    usual_step,
)
from .lags import (
    Places,
    check_lags,
    lagged_values,
    missing_trials,
    require_rows,
    run_lengths,
    time_in_trial,
    usable_rows,
)
from .limits import check_bytes, check_fits_in_memory, check_indicators_fit
from .nodes import Names, Priors, replayable
from .recording import Reading, Recording, read_recording
from .trials import (
    Runs,
    Stacked,
    TrialKey,
    holds_trials,
    numbered_as_they_come,
    stack,
    stack_subjects,
)
from .values import decode, numeric_columns, read_numbers, read_values
