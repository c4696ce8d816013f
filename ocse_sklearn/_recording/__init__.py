"""Read X once: names, categories, trials, nodes, priors, limits, warnings and lags."""

from .conditions import NOTHING_DERIVED, Derived
from .design import Design, lay_out
from .diagnostics import Needs, index_concerns, size_concerns, survey
from .lags import Layout, lagged_values, require_rows, usable_rows
from .nodes import Names, Priors, replayable
from .recording import Reading, Recording, read_recording
from .tables import as_table, check_features, decode, join_names

__all__ = [
    "NOTHING_DERIVED",
    "Derived",
    "Design",
    "Layout",
    "Names",
    "Needs",
    "Priors",
    "Reading",
    "Recording",
    "as_table",
    "check_features",
    "decode",
    "index_concerns",
    "join_names",
    "lagged_values",
    "lay_out",
    "read_recording",
    "replayable",
    "require_rows",
    "size_concerns",
    "survey",
    "usable_rows",
]
