"""Read X once: names, categories, trials, nodes, priors, limits, warnings and lags."""

from .diagnostics import density_warnings, diagnose, index_warnings
from .lags import Layout, lagged_values, require_rows, usable_rows
from .nodes import Names, Priors, replayable
from .recording import Reading, Recording, read_recording
from .tables import as_table, check_features, decode

__all__ = [
    "Layout",
    "Names",
    "Priors",
    "Reading",
    "Recording",
    "as_table",
    "check_features",
    "decode",
    "density_warnings",
    "diagnose",
    "index_warnings",
    "lagged_values",
    "read_recording",
    "replayable",
    "require_rows",
    "usable_rows",
]
