"""Check the parameters that all networks share, and resolve their defaults."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from numbers import Real
from os import PathLike, fspath
from typing import Any

import numpy as np
from sklearn.utils.validation import check_memory

from .._arguments import (
    check_choice,
    check_flag,
    check_generator,
    check_integer,
    check_n_jobs,
    check_real,
    check_seed,
    check_verbose,
    is_auto,
)
from .._baseline import KINDS, Term
from .._recording import Reading, check_lags
from .._search import MOST_SURROGATES, Rule
from .._types import Seed
from ..cmi import BaseCMI, check_cmi, has_formula, working_bytes

DEFAULT_THETA = 0.99
_TESTS = ("auto", "permutation", "local", "shift", "analytic")


@dataclass(frozen=True)
class Settings:
    """A network's parameters, checked. It is plain data, fit to send to a worker."""

    cmi: BaseCMI
    rule: Rule
    theta: float
    test: str
    n_permutations: int
    robust: bool
    named_its_test: bool  # Whether only that has switched `robust` off.
    min_cmi: float
    chooses_cut: bool  # Whether `min_cmi` is to rise above any haze.
    lags: Sequence[int]
    chooses_lags: bool  # Whether `resolved` is yet to replace them.
    lists_lags: bool  # Whether they come from `lags`, and not from `max_lag`.
    joint_lags: bool | str
    same_step: bool
    n_factors: int
    asked_terms: Sequence[str | float]
    chooses_terms: bool  # Whether to add those that the data needs.
    terms: Sequence[Term] | None  # Those in full, once `with_chosen_terms` has run.
    nan_policy: str
    # These can be checked only against the columns of X.
    nodes: Any
    targets: Any
    forbidden: Any
    required: Any
    sources: Any
    covariates: Any
    random_state: Seed
    n_jobs: int | None
    verbose: bool
    memory: Any
    diagnose: bool
    names_glitches: bool  # Even those that the estimator resists.

    @classmethod
    def of(cls, network: Any, rule: Rule, same_step: bool) -> "Settings":
        """Check the parameters of a network."""
        cmi, theta = check_cmi(network.cmi), check_real("theta", network.theta, 0, 1)
        n_permutations = check_integer("n_permutations", network.n_permutations, 1)
        test = _check_test(network.test, cmi, n_permutations)
        robust = (
            None if network.robust is None else check_flag("robust", network.robust)
        )
        max_lag, min_cmi = network.max_lag, network.min_cmi
        chooses_lags = is_auto("max_lag", max_lag)
        chooses_cut = is_auto("min_cmi", min_cmi)
        chooses_terms = isinstance(network.baseline, str) and network.baseline == "auto"
        check_choice("correction", network.correction, (None, "max", "fdr"))
        memory = network.memory
        memory = check_memory(
            fspath(memory) if isinstance(memory, PathLike) else memory
        )
        return cls(
            cmi=cmi,
            rule=rule,
            theta=theta,
            test=test,
            n_permutations=n_permutations,
            robust=network.test == "auto" if robust is None else robust,
            named_its_test=robust is None and network.test != "auto",
            min_cmi=0.0
            if chooses_cut
            else check_real("min_cmi", min_cmi, 0, math.inf, closed="left"),
            chooses_cut=chooses_cut,
            lags=check_lags(1 if chooses_lags else max_lag, network.lags),
            chooses_lags=chooses_lags and network.lags is None,
            lists_lags=network.lags is not None,
            joint_lags=_check_joint_lags(network.joint_lags),
            same_step=same_step,
            n_factors=check_integer("n_factors", network.n_factors, 0),
            asked_terms=() if chooses_terms else _check_baseline(network.baseline),
            chooses_terms=chooses_terms,
            terms=None,
            nan_policy=network.nan_policy,
            nodes=network.nodes,
            targets=network.targets,
            forbidden=network.forbidden,
            required=network.required,
            sources=network.sources,
            covariates=network.covariates,
            random_state=check_seed(network.random_state),
            n_jobs=check_n_jobs(network.n_jobs),
            verbose=check_verbose(network.verbose),
            memory=memory if getattr(memory, "location", True) is not None else None,
            diagnose=check_flag("diagnose", network.diagnose),
            names_glitches=network._names_glitches,
        )

    @property
    def joint(self) -> bool | str:
        """`joint_lags`, which means nothing for one lag."""
        return len(self.lags) > 1 and self.joint_lags

    @property
    def n_shares(self) -> int:
        """Count the tests that share one source's level. A correction pays for all."""
        is_shared = self.joint == "auto" and self.rule.correction is None
        return 1 + len(self.lags) * is_shared

    @property
    def level(self) -> float:
        """Each test's share of 1 - theta, in decimal, so that p = 0.1 meets 0.9."""
        return float((1 - Decimal(repr(self.theta))) / self.n_shares)

    @property
    def reading(self) -> Reading:
        """How to read X."""
        return Reading(
            self.nan_policy,
            self.lags,
            self.cmi.takes_categories,
            self.nodes,
            self.targets,
            self.forbidden,
            self.required,
            self.sources,
            self.covariates,
            partial(working_bytes, self.cmi),
            keeps_numbers=not self.cmi.__cmi_tags__().counts_symbols,
            same_step=self.same_step,
        )

    def draw_seed(self) -> int:
        """Draw the seed of one fit's surrogates."""
        generator = check_generator(self.random_state)
        return 0 if self.test == "analytic" else int(generator.integers(2**63))


def _check_baseline(value: Any) -> list[str | float]:
    names = (
        [value] if isinstance(value, str) or not isinstance(value, Iterable) else value
    )
    for name in () if value is None else names:
        is_period = isinstance(name, Real) and 2 <= float(name) < math.inf
        if not (is_period or (isinstance(name, str) and name in KINDS)):
            raise ValueError(
                'baseline must be None, "auto", or a list of "trend", "steps", '
                f'"trial", "course" and periods of at least 2 rows; got {name!r}.'
            )
    return [] if value is None else [*dict.fromkeys(np.array(n).item() for n in names)]


def _check_joint_lags(value: Any) -> bool | str:
    if isinstance(value, str) and value == "auto":
        return value
    return check_flag('joint_lags (if not "auto")', value)


def _check_test(test: Any, cmi: BaseCMI, n_permutations: int) -> str:
    """Return the test that the parameter stands for."""
    check_choice("test", test, _TESTS)
    test = cmi.default_test if test == "auto" else test
    check_choice("cmi.default_test", test, _TESTS[1:])
    if test in ("permutation", "local") and n_permutations > MOST_SURROGATES:
        raise ValueError(
            f"n_permutations may be at most {MOST_SURROGATES:,}, since one "
            f"test of so many takes hours; got {n_permutations:,}. Use "
            'fewer, or test="analytic" for a theta this near 1.'
        )
    if test == "analytic" and not has_formula(cmi):
        raise ValueError(
            f'test="analytic" needs a formula, and {type(cmi).__name__} has '
            'none. Use test="auto", or an estimator such as GaussianCMI.'
        )
    return test
