"""Fit copies of a network on chosen rows."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from joblib import delayed
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags

from .._arguments import check_generator
from .._diagnosis import Diagnosis, Symptom
from .._pipelines import take_apart, transformed
from .._recording import (
    Design,
    Recording,
    feature_attributes,
    ignored_labels,
    read_recording,
    stack,
)
from .._running import count_workers, one_blas_thread, stream
from .._types import Integers, Seed
from ..exceptions import warn
from ..networks import (
    BaseNetwork,
    OCSENetwork,
    Settings,
    StoredEstimator,
    examine,
    make_design,
    with_chosen_lags,
)


class Whole(NamedTuple):
    """The whole series, checked, as the network gets it."""

    recording: Recording
    design: Design
    settings: Settings
    steps: Pipeline | None  # Those before the network, fitted.
    features: dict[str, Any]  # scikit-learn's attributes about X itself.


class Refitter(MetaEstimatorMixin, StoredEstimator):
    """Fits copies of a network on chosen rows."""

    __metadata_request__fit: ClassVar = {"trials": True}

    _expected: ClassVar[Symptom] = Symptom.NONE  # What needs no warning.

    estimator: Any
    n_jobs: int | None
    random_state: Seed

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = get_tags(self._network()).input_tags.allow_nan
        return tags

    def _network(self) -> BaseNetwork:
        network = take_apart(self.estimator)[2]
        if network is None:
            return OCSENetwork()
        if not isinstance(network, BaseNetwork):
            raise ValueError(
                "estimator must be a network, such as OCSENetwork(), or a Pipeline "
                f"that ends in one; got {self.estimator!r}."
            )
        return network

    def _read_whole(self, X: Any, y: Any, trials: ArrayLike | None) -> Whole:
        """Check the whole series, so that an error names its own rows.

        A pipeline's first steps see it uncut, since they may look back in time.
        """
        settings, stacked = self._network()._settings(), stack(X, trials)
        warn(ignored_labels(y, stacked))
        steps = take_apart(clone(self.estimator, safe=False))[0]
        features = feature_attributes(stacked.table)
        if steps is not None:
            stacked = stacked.with_table(
                transformed(steps, *stacked.joined(), fit=True)
            )
        recording = read_recording(stacked, None, settings.reading)
        settings = with_chosen_lags(recording, settings)  # The same for every part.
        design = make_design(recording, settings)
        return Whole(recording, design, settings, steps, features)

    def _generator(self) -> np.random.Generator:
        seed = self.random_state
        return check_generator(self._network().random_state if seed is None else seed)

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
        infer = self._network()._infer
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
            if not (found.symptom & self._expected)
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


def draw_seed(rng: np.random.Generator) -> int:
    """Draw a seed for one fit."""
    return int(rng.integers(2**63))
