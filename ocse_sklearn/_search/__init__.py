"""One target's parents, from an estimator's answers. Start at `algorithms`."""

from .corrections import false_discovery_level
from .counting import Positions
from .review import Doubts, doubts, untested
from .robust import SUSPECT
from .rules import Finding, FixedRule, OptimalRule, Rule, Screening
from .significance import Significance, Tester
from .steps import ACTIONS, Step, Task, as_records
from .surrogates import MOST_SURROGATES, Surrogates

__all__ = [
    "ACTIONS",
    "MOST_SURROGATES",
    "SUSPECT",
    "Doubts",
    "Finding",
    "FixedRule",
    "OptimalRule",
    "Positions",
    "Rule",
    "Screening",
    "Significance",
    "Step",
    "Surrogates",
    "Task",
    "Tester",
    "as_records",
    "doubts",
    "false_discovery_level",
    "untested",
]
