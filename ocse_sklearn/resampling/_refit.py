"""Fit copies of a network on chosen rows."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import numpy as np
from joblib.parallel import get_active_backend
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.parallel import Parallel, delayed

from .._arguments import Seed, check_generator
from .._base import BaseNetwork
from .._diagnostics import warn
from .._fit import fit_network
from .._input import as_table, read, take_rows
from .._lagged import require_rows, time_in_trial
from .._settings import Settings
from .._stored import StoredEstimator
from ..cmi._checks import Integers
from ..networks import OCSENetwork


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

    def _survey(self, X: Any, trials: ArrayLike | None) -> tuple[Any, Integers]:
        """Check the whole series, so that an error names its own rows."""
        settings, table = Settings(self._network()), as_table(X)
        time = time_in_trial(trials, table.shape[0])
        require_rows(time, settings.max_lag)
        read(table, self._network().nan_policy, settings.cmi.takes_categories)
        return table, time

    def _generator(self) -> np.random.Generator:
        seed = self.random_state
        return check_generator(self._network().random_state if seed is None else seed)

    def _refit(
        self, table: Any, time: Integers, parts: Iterable[tuple[Integers, int]]
    ) -> Iterator[BaseNetwork]:
        """Fit each part with its seed, and pass on one warning of each kind."""
        trials = np.cumsum(time == 0)
        streams = get_active_backend()[0].supports_return_generator
        fits = Parallel(self.n_jobs, return_as="generator" if streams else "list")(
            delayed(_fit_part)(self._network(), table, trials, rows, seed)
            for rows, seed in parts
        )
        kinds: dict[str, str] = {}
        for network, messages in fits:
            for message in messages:
                # Warnings of one kind differ only in their names and numbers.
                kinds.setdefault(re.sub(r"'.*'|\d[\d.e+-]*", "", message), message)
            yield network
        warn(kinds.values())


def _fit_part(
    network: BaseNetwork, table: Any, trials: Integers, rows: Integers, seed: int
) -> tuple[BaseNetwork, list[str]]:
    # Where rows were left out, a new label keeps lags from reaching across.
    labels = trials[rows] + np.cumsum(np.diff(rows, prepend=rows[0]) > 1)
    network = clone(network).set_params(random_state=seed)
    messages: list[str] = []
    try:
        part = take_rows(table, rows)
        network._commit(
            fit_network(network, part, labels, messages.extend, partial=True)
        )
    except ValueError as error:
        raise ValueError(
            f"In a part of X with {len(rows)} rows, from row {rows[0]} on: {error}"
        ) from error
    return network, messages


def draw_seed(rng: np.random.Generator) -> int:
    """Draw a seed for one fit."""
    return int(rng.integers(2**63))
