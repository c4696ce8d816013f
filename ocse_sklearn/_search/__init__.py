"""Parents, from an estimator's answers. Start at `algorithms`."""

from .job import ACTIONS, Job, Result, as_steps
from .products import product_shares
from .robust import BATCH_ENTRIES, persistence, variance_factors
from .rules import FixedRule, OptimalRule, Rule, Slab, false_discovery_level
from .runner import Checkpoints, Runner, fingerprint
from .significance import Action, Outcomes, SignificanceTest
from .surrogates import MOST_SURROGATES, Surrogates, SurrogateTests
