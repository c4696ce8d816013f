"""What a rule knows of a slab: before its final levels, and after."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import NONE, compact, concatenate, union
from .._types import Booleans, Floats, Integers
from ..cmi import CITests, Conditions
from .corrections import JointLevels
from .significance import Outcomes
from .steps import Action, Steps
from .stepwise import Discovery


class Screening(NamedTuple):
    """The evidence on a slab, before the final levels are known."""

    n_candidates: Integers
    is_robust: Booleans
    # For some sources: their searches, and the strictest level that makes each a link.
    searches: Integers
    lowest_levels: Floats
    discovery: Discovery | None = None
    joint: JointLevels | None = None
    every_test: tuple[CITests, Outcomes] | None = None


@dataclass
class Findings:
    """Each search's parents, and the numbers behind them."""

    parents: Integers  # Padded, with the required ones first.
    values: Floats  # Theirs, in the final tests,
    given: Conditions  # whose conditions these are.
    also_given: Integers  # What a target is predicted from, parent or not.
    steps: Steps
    tested: Steps  # Every test to report. The last of a pair counts.
    links: Integers  # The parents, less those that are too small.

    @property
    def predictors(self) -> Conditions:
        """The blocks that each target is predicted from, its links first."""
        return replace(self.given, given=compact(union(self.links, self.also_given)))

    def of_links(self) -> Conditions:
        """Return the links as conditions."""
        return replace(self.given, given=self.links)

    def drop_below(self, min_cmi: float, n_required: int) -> None:
        """Drop the links below `min_cmi`, apart from the first `n_required` columns.

        This comes after the search, because small effects are needed as conditions:
        together they can stand in for a hidden driver, which one alone would inherit.
        """
        small = (self.parents != NONE) & (self.values < min_cmi)
        small[:, :n_required] = False
        if small.any():
            tested, outcomes = self.tested, Outcomes.blank(small.shape)
            pvalues = np.empty((len(small), tested.sources.max() + 1))
            pvalues[tested.searches, tested.sources] = tested.pvalues
            outcomes.values = self.values
            outcomes.pvalues = np.take_along_axis(pvalues, self.parents, axis=1)
            dropped = Steps.at(small, self.parents, Action.TOO_SMALL, outcomes)
            self.steps = concatenate([self.steps, dropped])
            self.links = np.where(small, NONE, self.parents)
