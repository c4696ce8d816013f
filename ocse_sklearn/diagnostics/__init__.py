"""Everything that only warns: about the data, the settings, the model or the links.

Start at `checks`. The names outside `__all__` serve the estimators, and are internal.
"""

from .checks import axis_warnings, diagnose, examine, index_warnings, run_checks
from .collinearity import is_oversampled
from .findings import Finding, Symptom
from .index import baseline_warnings, ignored_labels
from .messages import MESSAGES
from .surveyor import SHORT

__all__ = ["Finding", "diagnose"]
