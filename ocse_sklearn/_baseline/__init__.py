"""Trends, steps, cycles and what trials share. Start at `selection`."""

from .evidence import LEVEL
from .model import Baseline, Use, in_words
from .selection import FEW_TRIALS, choose_terms
from .terms import KINDS, Term, regress
