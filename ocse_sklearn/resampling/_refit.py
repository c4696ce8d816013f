"""Fit copies of a network on chosen rows."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any, ClassVar

import numpy as np
from joblib import delayed
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags

from .._arguments import (
    check_generator,
)
from .._recording import (
    Recording,
    read_recording,
)
from .._running import (
    count_workers,
    one_blas_thread,
    stream,
)
from .._types import Integers, Seed
from ..exceptions import warn
from ..networks import (
    BaseNetwork,
    OCSENetwork,
    Settings,
    StoredEstimator,
    examine,
    fit_network,
)


class Refitter(MetaEstimatorMixin, StoredEstimator):
    """Fits copies of a network on chosen rows."""

    __metadata_request__fit: ClassVar = {"trials": True}

    _expected: ClassVar[tuple[str, ...]] = ()  # Causes that need no warning.

    estimator: BaseNetwork | None
    n_jobs: int | None
    random_state: Seed

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = get_tags(self._network()).input_tags.allow_nan
        return tags

    def _network(self) -> BaseNetwork:
        if self.estimator is None:
            return OCSENetwork()
        if not isinstance(self.estimator, BaseNetwork):
            raise ValueError(
                "estimator must be a network, such as OCSENetwork(); got "
                f"{self.estimator!r}. Put any preprocessing before "
                f"{type(self).__name__}."
            )
        return self.estimator

    def _read(self, X: Any, trials: ArrayLike | None) -> tuple[Recording, Settings]:
        """Check the whole series, so that an error names its own rows."""
        settings = self._network()._settings()
        return read_recording(X, trials, settings.reading), settings

    def _generator(self) -> np.random.Generator:
        seed = self.random_state
        return check_generator(self._network().random_state if seed is None else seed)

    @contextmanager
    def _refits(
        self,
        recording: Recording,
        settings: Settings,
        parts: Iterable[tuple[Integers, int]],
    ) -> Iterator[Iterator[BaseNetwork]]:
        """Fit each part with its seed, and pass on one warning of each kind."""
        # Patterns show best in the whole, and many parts would raise false alarms.
        concerns = examine(recording, settings)
        causes = list(concerns)
        tasks = (
            delayed(_fit_part)(recording.take(rows), settings, seed, rows[0], causes)
            for rows, seed in parts
        )

        votes, n_fits = Counter[str](), 0

        def networks() -> Iterator[BaseNetwork]:
            nonlocal n_fits
            fits = stream(tasks, count_workers(self.n_jobs), ordered=True)
            for seed, fitted, found in fits:
                concerns.update(found | concerns)
                votes.update(found.keys())
                n_fits += 1
                network = clone(self._network()).set_params(random_state=seed)
                network._commit(fitted)
                yield network

        with one_blas_thread():
            yield networks()
        if votes["residuals"] < n_fits / 4:
            concerns.pop("residuals", None)
        warn(m for cause, m in concerns.items() if cause not in self._expected)


def _fit_part(
    part: Recording, settings: Settings, seed: int, first_row: int, causes: list[str]
) -> tuple[int, dict[str, Any], dict[str, str]]:
    settings = copy(settings)
    settings.random_state = seed
    concerns: dict[str, str] = {}
    try:
        return seed, fit_network(part, settings, concerns.update, causes), concerns
    except ValueError as error:
        raise ValueError(
            f"In a part of X with {len(part.time)} rows, from row {first_row} on: "
            f"{error}"
        ) from error


def draw_seed(rng: np.random.Generator) -> int:
    """Draw a seed for one fit."""
    return int(rng.integers(2**63))
