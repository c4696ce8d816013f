"""Fit copies of a network on chosen rows."""

import re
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
    index_warnings,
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
    fit_network,
)


class Refitter(MetaEstimatorMixin, StoredEstimator):
    """Fits copies of a network on chosen rows."""

    __metadata_request__fit: ClassVar = {"trials": True}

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
        tasks = (
            delayed(_fit_part)(recording.take(rows), settings, seed, rows[0])
            for rows, seed in parts
        )
        kinds = {message: message for message in index_warnings(recording)}

        def networks() -> Iterator[BaseNetwork]:
            fits = stream(tasks, count_workers(self.n_jobs), ordered=True)
            for seed, fitted, messages in fits:
                for message in messages:
                    # Warnings of one kind differ only in their names and numbers.
                    kinds.setdefault(re.sub(r"'.*'|\d[\d.e+-]*", "", message), message)
                network = clone(self._network()).set_params(random_state=seed)
                network._commit(fitted)
                yield network

        with one_blas_thread():
            yield networks()
        warn(kinds.values())


def _fit_part(
    part: Recording, settings: Settings, seed: int, first_row: int
) -> tuple[int, dict[str, Any], list[str]]:
    settings = copy(settings)
    settings.random_state = seed
    messages: list[str] = []
    try:
        return seed, fit_network(part, settings, messages.extend), messages
    except ValueError as error:
        raise ValueError(
            f"In a part of X with {len(part.time)} rows, from row {first_row} on: "
            f"{error}"
        ) from error


def draw_seed(rng: np.random.Generator) -> int:
    """Draw a seed for one fit."""
    return int(rng.integers(2**63))
