"""What the meta-estimators share: a network, perhaps at the end of a pipeline."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags

from .._arguments import check_generator
from .._fit import Settings, make_design, resolved
from .._layout import Design
from .._pipelines import silenced, take_apart, transformed
from .._recording import Recording, Stacked, feature_attributes, read_recording
from .._types import Seed
from ..diagnostics import ignored_labels
from ..exceptions import warn
from ._base import BaseNetwork
from ._stored import StoredEstimator
from .estimators import OCSENetwork


class Whole(NamedTuple):
    """The whole series, checked, as the network gets it."""

    recording: Recording
    design: Design
    settings: Settings
    stacked: Stacked
    steps: Pipeline | None  # Those before the network, fitted.
    features: dict[str, Any]  # scikit-learn's attributes about X itself.


class NetworkWrapper(MetaEstimatorMixin, StoredEstimator):
    """Reads X for the network in `estimator`."""

    __metadata_request__fit: ClassVar = {"trials": True}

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

    def _read_whole(self, stacked: Stacked, y: Any) -> Whole:
        """Check the whole series, so that an error names its own rows.

        A pipeline's first steps see it uncut, since they may look back in time.
        """
        settings = self._network()._settings()
        warn(ignored_labels(y, stacked) if settings.diagnose else ())
        steps = take_apart(clone(self.estimator, safe=False))[0]
        features = feature_attributes(stacked.table)
        stacked = through(steps, stacked, fit=True)
        recording = read_recording(stacked, None, settings.reading)
        settings = resolved(recording, settings)  # The same for every part.
        design = make_design(recording, settings)
        return Whole(recording, design, settings, stacked, steps, features)

    def _silence(self) -> None:
        self.estimator = silenced(self.estimator or self._network())

    def _generator(self) -> np.random.Generator:
        seed = self.random_state
        return check_generator(self._network().random_state if seed is None else seed)


def through(steps: Pipeline | None, stacked: Stacked, fit: bool = False) -> Stacked:
    """Pass X through any steps before a network."""
    if steps is None:
        return stacked
    return stacked.with_table(transformed(steps, *stacked.joined(), fit=fit))


def draw_seed(rng: np.random.Generator) -> int:
    """Draw a seed for one fit."""
    return int(rng.integers(2**63))
