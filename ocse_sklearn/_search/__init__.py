"""Parents, from an estimator's answers. Start at `algorithms`."""

from .between_recordings import (
    Heterogeneity,
    fisher_z,
    heterogeneity,
    jackknife_blocks,
    jackknife_variance,
)
from .corrections import false_discovery_level
from .findings import Findings, Screening
from .residual_tests import SUSPECT, is_autocorrelated
from .review import Doubts, doubts, untested
from .robust import BATCH_ENTRIES, of_slopes, persistence
from .rules import FixedRule, OptimalRule, Rule
from .searches import Searches
from .significance import Outcomes, Significance, Tester
from .steps import Action, Steps
from .surrogates import MOST_SURROGATES, Surrogates

__all__ = [
    "BATCH_ENTRIES",
    "MOST_SURROGATES",
    "SUSPECT",
    "Action",
    "Doubts",
    "Findings",
    "FixedRule",
    "Heterogeneity",
    "OptimalRule",
    "Outcomes",
    "Rule",
    "Screening",
    "Searches",
    "Significance",
    "Steps",
    "Surrogates",
    "Tester",
    "doubts",
    "false_discovery_level",
    "fisher_z",
    "heterogeneity",
    "is_autocorrelated",
    "jackknife_blocks",
    "jackknife_variance",
    "of_slopes",
    "persistence",
    "untested",
]
