"""Fit copies of a network on chosen rows."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

from joblib import delayed
from sklearn.base import clone

from .._diagnosis import Diagnosis, Symptom
from .._recording import Recording
from .._running import count_workers, one_blas_thread, stream
from .._types import Integers
from ..exceptions import warn
from ..networks import BaseNetwork, NetworkWrapper, Settings, Whole, examine


class Refitter(NetworkWrapper):
    """Fits copies of a network on chosen rows."""

    _expected: ClassVar[Symptom] = Symptom.NONE  # What needs no warning.

    @contextmanager
    def _refits(
        self,
        whole: Whole,
        parts: Iterable[tuple[Integers, int]],
    ) -> Iterator[Iterator[BaseNetwork]]:
        """Fit each part with its seed, and pass on one warning of each kind."""
        # Patterns show best in the whole, and many parts would raise false alarms.
        recording, design, settings = whole[:3]
        surveyed = examine(recording, design, settings)
        known = {found.cause: found for found in surveyed}
        infer, expected = self._network()._infer, self._expected
        if recording.time[1:].all():  # The only trials are the parts' own blocks.
            expected |= Symptom.WIRING
        tasks = (
            delayed(_fit_part)(
                infer, recording.take(rows), settings, seed, rows[0], surveyed
            )
            for rows, seed in parts
        )

        votes, n_fits = Counter[str](), 0

        def networks() -> Iterator[BaseNetwork]:
            nonlocal n_fits
            fits = stream(tasks, count_workers(self.n_jobs), ordered=True)
            for seed, fitted, found in fits:
                for diagnosis in found:
                    known.setdefault(diagnosis.cause, diagnosis)
                    votes[diagnosis.cause] += 1
                n_fits += 1
                network = clone(self._network()).set_params(random_state=seed)
                network._commit(fitted)
                yield network

        with one_blas_thread():
            yield networks()
        warn(
            found.message
            for found in known.values()
            if not (found.symptom & expected)
            and not (found.by_chance and votes[found.cause] < n_fits / 4)
        )


def _fit_part(
    infer: Callable[..., dict[str, Any]],
    part: Recording,
    settings: Settings,
    seed: int,
    first_row: int,
    surveyed: list[Diagnosis],
) -> tuple[int, dict[str, Any], list[Diagnosis]]:
    settings, found = replace(settings, random_state=seed), list[Diagnosis]()
    try:
        return seed, infer(part, settings, found.extend, surveyed), found
    except ValueError as error:
        raise ValueError(
            f"In a part of X with {len(part.time)} rows, from row {first_row} on: "
            f"{error}"
        ) from error
