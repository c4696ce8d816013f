"""Fit copies of a network on chosen rows."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

from joblib import delayed
from sklearn.base import clone

from .._fit import Settings
from .._parallel import count_workers, one_blas_thread, stream
from .._recording import Recording, Stacked, check_features, stack
from .._types import Integers
from ..diagnostics import Finding, Symptom, examine, run_checks
from ..exceptions import warn
from ..networks import BaseNetwork, NetworkWrapper, Whole


class Refitter(NetworkWrapper):
    """Fits copies of a network on chosen rows."""

    _expected: ClassVar[Symptom] = Symptom.NONE  # What needs no warning.

    @abstractmethod
    def _rows_to_check(self, whole: Whole) -> Integers:
        """Return one of the parts, and always the same."""

    def _refits(
        self, whole: Whole, parts: Iterable[tuple[Integers, int]]
    ) -> Iterator[BaseNetwork]:
        """Diagnose once, and then fit each part with its seed."""
        network, settings = self._network(), replace(whole.settings, diagnose=False)
        tasks = (
            delayed(_fit_part)(
                network._infer, whole.recording.take(rows), settings, seed, rows[0]
            )
            for rows, seed in parts
        )
        with one_blas_thread():
            if whole.settings.diagnose:
                warn(found.message for found in self._check(whole))
            for seed, fitted in stream(tasks, count_workers(self.n_jobs), ordered=True):
                copy = clone(network).set_params(random_state=seed)
                copy._commit(fitted)
                yield copy

    def _stack(self, X: Any, trials: Any) -> Stacked:
        return stack(X, trials, getattr(self, "_trial_key", None))

    def _findings(self, stacked: Stacked) -> list[Finding]:
        check_features(self, stacked.table)
        return self._check(self._read_whole(stacked, None))

    def _check(self, whole: Whole) -> list[Finding]:
        """Examine the whole, in which patterns show best, and the fit of one part."""
        recording, rows, expected = (
            whole.recording,
            self._rows_to_check(whole),
            self._expected,
        )
        if recording.time[1:].all():  # The only trials are the part's own blocks.
            expected |= Symptom.WIRING
        settings = replace(whole.settings, random_state=0, verbose=False)
        with _naming_the_part(len(rows), rows[0]):
            fit = self._network()._Fit(recording.take(rows), settings, seed=0)
            found = run_checks(
                fit, fit.search, examine(recording, whole.design, settings)
            )
            return [finding for finding in found if not finding.symptom & expected]


def _fit_part(
    infer: Callable[[Recording, Settings], dict[str, Any]],
    part: Recording,
    settings: Settings,
    seed: int,
    first_row: int,
) -> tuple[int, dict[str, Any]]:
    with _naming_the_part(len(part.time), first_row):
        return seed, infer(part, replace(settings, random_state=seed))


@contextmanager
def _naming_the_part(n_rows: int, first_row: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(
            f"In a part of X with {n_rows} rows, from row {first_row} on: {error}"
        ) from error
