"""Check the parameters that all networks share, and resolve their defaults."""

import math
from collections.abc import Mapping
from fractions import Fraction
from os import PathLike, fspath
from types import SimpleNamespace
from typing import Any

from sklearn.base import clone
from sklearn.utils.validation import check_memory

from .._arguments import (
    check_choice,
    check_flag,
    check_generator,
    check_integer,
    check_n_jobs,
    check_real,
    check_seed,
)
from .._recording import Reading, check_lags
from .._search import MOST_SURROGATES, Rule
from ..cmi import BaseCMI, GaussianCMI

_TESTS = ("auto", "permutation", "local", "shift", "analytic")


def check_cmi(cmi: Any) -> BaseCMI:
    """Return an estimator of our own to work with."""
    if cmi is None:
        return GaussianCMI()
    if not isinstance(cmi, BaseCMI):
        raise ValueError(
            "cmi must be None or an instance of a BaseCMI subclass, such as "
            f"GaussianCMI() or KNeighborsCMI(); got {cmi!r}."
        )
    if type(cmi).estimate is BaseCMI.estimate:
        raise ValueError(
            f"cmi is a {type(cmi).__name__}, which lacks the one required method. "
            "Define estimate(x, y, z=None)."
        )
    return clone(cmi)


class Settings:
    """A network's parameters, checked. It is plain data, fit to send to a worker."""

    def __init__(
        self, parameters: Mapping[str, Any], rule: Rule, same_step: bool
    ) -> None:
        network = SimpleNamespace(**parameters)
        self.rule, self.same_step = rule, same_step
        self.cmi = check_cmi(network.cmi)
        self.theta = check_real("theta", network.theta, 0, 1)
        # In decimal, so that p = 0.1 meets theta = 0.9.
        self.level = float(1 - Fraction(repr(self.theta)))
        self.n_permutations = check_integer("n_permutations", network.n_permutations, 1)
        check_choice("test", network.test, _TESTS)
        self.test = self.cmi.default_test if network.test == "auto" else network.test
        check_choice("cmi.default_test", self.test, _TESTS[1:])
        if (
            self.test in ("permutation", "local")
            and self.n_permutations > MOST_SURROGATES
        ):
            raise ValueError(
                f"n_permutations may be at most {MOST_SURROGATES:,}, since one "
                f"test of so many takes hours; got {self.n_permutations:,}. Use "
                'fewer, or test="analytic" for a theta this near 1.'
            )
        self.has_formula = type(self.cmi).pvalue is not BaseCMI.pvalue
        if self.test == "analytic" and not self.has_formula:
            raise ValueError(
                f'test="analytic" needs a formula, and {type(self.cmi).__name__} has '
                'none. Use test="auto", or an estimator such as GaussianCMI.'
            )
        robust = (
            None if network.robust is None else check_flag("robust", network.robust)
        )
        self.robust = network.test == "auto" if robust is None else robust
        self.reviews = robust is None and not self.robust
        self.lags = check_lags(network.max_lag, network.lags)
        n_factors = check_integer("n_factors", network.n_factors, 0)
        self.conditions_on_everything = getattr(rule, "given_everything", False)
        # Given the past of every node, sums of those pasts would leave nothing to test.
        self._factors_are_idle = n_factors > 0 and self.conditions_on_everything
        self.n_factors = 0 if self._factors_are_idle else n_factors
        self.joint = check_flag("joint_lags", network.joint_lags) and len(self.lags) > 1
        check_choice("correction", network.correction, (None, "max", "fdr"))
        self.min_cmi = check_real(
            "min_cmi", network.min_cmi, 0, math.inf, closed="left"
        )
        self.n_jobs = check_n_jobs(network.n_jobs)
        verbose = network.verbose
        self.verbose = verbose is not False and (
            verbose is True or check_integer("verbose", verbose, 0) > 0
        )
        memory = network.memory
        memory = check_memory(
            fspath(memory) if isinstance(memory, PathLike) else memory
        )
        self.memory = memory if getattr(memory, "location", True) is not None else None
        self.random_state = check_seed(network.random_state)
        self.reading = Reading(
            network.nan_policy,
            (0, *self.lags) if same_step else self.lags,
            self.cmi.takes_categories,
            network.nodes,
            network.targets,
            network.forbidden,
            network.required,
            network.sources,
            network.covariates,
            self.cmi._working_bytes,
            keeps_numbers=not self.cmi._counts_symbols(),
        )

    def draw_seed(self) -> int:
        """Draw the seed of one fit's surrogates."""
        generator = check_generator(self.random_state)
        return 0 if self.test == "analytic" else int(generator.integers(2**63))

    def concerns(self) -> dict[str, str]:
        """Return a message for each setting that will not do what it seems to."""
        analytic, concerns = self.test == "analytic", {}
        if self.theta < 0.5:
            concerns["theta"] = (
                f"theta={self.theta} lets {self.level:.0%} of absent links pass. It is "
                f"a confidence, not a significance level: for α = {self.theta}, set "
                f"theta={self.level}."
            )
        if self._factors_are_idle:
            concerns["n_factors"] = (
                "n_factors adds nothing to conditional Granger causality, which "
                "already conditions on the past of every node. Set it to 0, or use "
                "OCSENetwork."
            )
        if self.memory is not None and self.random_state is None and not analytic:
            concerns["memory"] = (
                "memory is set but random_state is None, so another run draws other "
                "surrogates and cannot resume. Set random_state to an integer."
            )
        own = (vars(cls) for cls in type(self.cmi).__mro__)
        if analytic and "pvalue" not in next(
            v for v in own if {"estimate", "pvalue"} & {*v}
        ):
            concerns["pvalue"] = (
                f"{type(self.cmi).__name__} changes estimate but inherits pvalue, so "
                'test="analytic" tests its base class. Define pvalue too, or use '
                'test="auto".'
            )
        return concerns

    def resolution_concerns(self, level: float, resolution: float) -> dict[str, str]:
        """Return a message if the smallest possible p-value is above the level."""
        if level >= resolution:
            return {}
        available, needed = round(1 / resolution - 1), math.ceil(1 / level - 1 - 1e-9)
        remedy = f"Use n_permutations={needed} or more"
        if available < self.n_permutations:
            remedy = f"{needed} shifts are more than the rows allow. Use another test"
        elif needed > MOST_SURROGATES:
            remedy = "No n_permutations would do. Use a lower theta"
        if self.has_formula:
            remedy += ', or test="analytic"'
        fdr = self.rule.correction == "fdr"
        return {
            "resolution": f"{available} surrogates cannot resolve the level "
            f"{level:.3g} that theta={self.theta} asks for, so a link had to beat "
            f"every surrogate (p = {resolution:.3g}). The "
            f"{'false discovery' if fdr else 'error'} rate is not held to 1 - theta. "
            f"{remedy}."
        }
