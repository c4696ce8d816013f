"""Nats less their bias, which a mean over many subjects would take for a link."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._search import Surrogates, Tester, jackknife_variance
from .._types import Floats
from ..cmi import CITests, Estimates, Evaluator
from ..networks import Settings

# The mean of so many adds a twentieth to the variance of a value without a link.
_SURROGATES = 20


@dataclass
class NetNats:
    """Measures batches of tests in one subject."""

    settings: Settings
    seed: int

    def __call__(
        self, tester: Tester, without_blocks: list[Evaluator], tests: CITests
    ) -> tuple[Floats, Floats]:
        """Return the nats less their bias, and their variances."""
        evaluator = tester.evaluator
        whole, *parts = (e.measure(tests) for e in (evaluator, *without_blocks))
        variances = jackknife_variance(np.array([part.values for part in parts]))
        if evaluator.is_linear:
            bias = _jackknife_bias(whole, parts)
            variances += bias**2  # That estimate is noisy too.
        else:
            bias = tester.null_means(tests, self._surrogates)
        # Memory or changing variance can raise the bias further, in every subject.
        if (odd := tester.is_robust[tests.searches]).any():
            robust = self._robust_bias(tester, tests[odd], whole[odd])
            bias[odd] = np.maximum(bias[odd], robust)
        return whole.values - bias, variances

    def _robust_bias(
        self, tester: Tester, tests: CITests, estimates: Estimates
    ) -> Floats:
        """Return the null mean under the robust factors, or else that of shifts."""
        if estimates.dof is None or not tester.evaluator.is_linear:
            return tester.null_means(tests, self._surrogates.far_shifts())
        factors = tester.inflation(tests).total
        inflated = factors * estimates.dof / np.maximum(2 * estimates.n_samples, 1)
        return np.where(factors > 1, inflated, -np.inf)

    @cached_property
    def _surrogates(self) -> Surrogates:
        test, cmi = self.settings.test, self.settings.cmi
        kind = cmi.default_test if test == "analytic" else test
        return Surrogates(kind, _SURROGATES, self.seed)


def _jackknife_bias(whole: Estimates, parts: list[Estimates]) -> Floats:
    """Estimate a bias that falls as 1 / rows, as a regression's (Quenouille 1956)."""
    gain = whole.statistics - np.mean([part.statistics for part in parts], axis=0)
    more = whole.n_samples - np.mean([part.n_samples for part in parts], axis=0)
    return whole.values - gain / np.maximum(2 * more, 1)
