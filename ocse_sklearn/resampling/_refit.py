"""Fit copies of a network on chosen rows."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, ClassVar

from joblib import delayed
from sklearn.base import clone

from .._fit import Settings
from .._parallel import count_workers, one_blas_thread, stream
from .._recording import Recording, Stacked, check_features, stack
from .._types import Booleans, Integers
from ..diagnostics import Finding, Symptom, examine, run_checks
from ..exceptions import warn
from ..networks import BaseNetwork, NetworkWrapper, Whole


class Refitter(NetworkWrapper):
    """Fits copies of a network on chosen rows."""

    _expected: ClassVar[Symptom] = Symptom.NONE  # What needs no warning.

    adjacency_: Booleans

    @abstractmethod
    def _parts_to_check(self, whole: Whole, adjacency: Booleans) -> list[Integers]:
        """Return the rows of a part or two, which depend only on these arguments."""

    def _refits(
        self, whole: Whole, parts: Iterable[tuple[Integers, int]]
    ) -> Iterator[BaseNetwork]:
        """Fit each part with its seed, and with no checks."""
        network, settings = self._network(), replace(whole.settings, diagnose=False)
        tasks = (
            delayed(_fit_part)(
                network._infer, whole.recording.take(rows), settings, seed, rows[0]
            )
            for rows, seed in parts
        )
        with one_blas_thread():
            for seed, fitted in stream(tasks, count_workers(self.n_jobs), ordered=True):
                copy = clone(network).set_params(random_state=seed)
                copy._commit(fitted)
                yield copy

    def _stack(self, X: Any, trials: Any) -> Stacked:
        return stack(X, trials, getattr(self, "_trial_key", None))

    def _findings(self, stacked: Stacked) -> list[Finding]:
        check_features(self, stacked.table)
        return self._check(self._read_whole(stacked, None), self.adjacency_)

    def _conclude(self, whole: Whole, fitted: dict[str, Any]) -> None:
        """Diagnose once, and swap in the finished fit."""
        if whole.settings.diagnose:
            warn(found.message for found in self._check(whole, fitted["adjacency_"]))
        self._commit(fitted | whole.features)

    @one_blas_thread()
    def _check(self, whole: Whole, adjacency: Booleans) -> list[Finding]:
        """Examine the whole, in which patterns show best, and the fit of a part."""
        recording, expected = whole.recording, self._expected
        if recording.time[1:].all():  # The only trials are a part's own blocks.
            expected |= Symptom.WIRING
        settings = replace(whole.settings, random_state=0, verbose=False)
        of_data, found = (
            examine(recording, whole.design, settings),
            dict[str, Finding](),
        )
        for rows in self._parts_to_check(whole, adjacency):
            fit = self._network()._Fit(recording.take(rows), settings, seed=0)
            for finding in run_checks(fit, fit.search, of_data):
                found.setdefault(finding.cause, finding)
        return [finding for finding in found.values() if not finding.symptom & expected]


def _fit_part(
    infer: Callable[[Recording, Settings], dict[str, Any]],
    part: Recording,
    settings: Settings,
    seed: int,
    first_row: int,
) -> tuple[int, dict[str, Any]]:
    try:
        return seed, infer(part, replace(settings, random_state=seed))
    except ValueError as error:
        raise ValueError(
            f"In a part of X with {len(part.time)} rows, from row {first_row} on: "
            f"{error}"
        ) from error
