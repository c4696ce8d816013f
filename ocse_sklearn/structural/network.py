"""The structural network estimator."""

from typing import Any, ClassVar, Self

import numpy as np

from .._fit import forecast
from .._layout import Design, Series
from .._recording import Recording
from .._types import Booleans, Floats, Integers
from ..cmi import PredictiveModel
from ..networks import OCSENetwork, with_shared_docs
from ._fit import StructuralFit


@with_shared_docs
class StructuralNetwork(OCSENetwork):
    """Optimal causation entropy with links inside one time step, at lag 0.

    Given an order of the nodes, a target's candidates are every node's past and the
    present of the nodes before it. The order is the one whose model is the likeliest,
    with the noise's own density and a charge for each link. A direction is known if the
    best order that reverses it is clearly worse. A hidden driver, or an error that
    sensors share, also makes links at lag 0: see `covariates` and `n_factors`.

    `score` is the gain in the likelihood of whole rows, and `predict` uses only the
    past. `forbidden` and `required` hold at lag 0 too. With `targets`, all nodes are
    still searched, because the order depends on them.

    Parameters
    ----------
    {parameters}
    prune, lookahead, max_parents
        As in `OCSENetwork`.

    Attributes
    ----------
    same_step_entropy_ : ndarray of shape (n_nodes, n_nodes)
        ``[target, source]``: the nats of every pair at lag 0, link or not. It is the
        same both ways, but 0 for a direction that was ruled out.
    oriented_ : ndarray of bool of shape (n_nodes, n_nodes)
        False, both ways, for a link at lag 0 whose direction the data cannot tell.
        Such a link stands both ways in `adjacency_`. It has one row in `links_`,
        whose further field `oriented` is then False.
    direction_evidence_ : ndarray of shape (n_nodes, n_nodes)
        ``[target, source]``: for a link at lag 0, the χ² by which the data favours that
        direction over the reverse, which holds its negative. It is known from 5 on, and
        infinite if prior knowledge settles it. NaN for other pairs.
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from ocse_sklearn import StructuralNetwork
    >>> X = np.random.default_rng(0).normal(size=(1000, 3))
    >>> X[1:, 1] += 0.8 * X[:-1, 0]
    >>> X[:, 2] += 0.8 * X[:, 1]
    >>> network = StructuralNetwork(test="analytic", theta=0.999).fit(X)
    >>> network.links_[["source", "target", "lag", "oriented"]].tolist()
    [('x0', 'x1', 1, True), ('x1', 'x2', 0, True)]
    """

    _Fit = StructuralFit
    _same_step: ClassVar[bool] = True

    same_step_entropy_: Floats
    oriented_: Booleans
    direction_evidence_: Floats
    _order: Integers
    _forecast_inputs: list[Integers]
    _forecasters: list[PredictiveModel | None]

    def _upgrade(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version < 4 and "oriented_" in state:
            state["direction_evidence_"] = np.full(state["oriented_"].shape, np.nan)
        return super()._upgrade(state, version)

    def _node_model(self, node: int) -> tuple[Any, Integers]:
        model: Any = self.models_[node]
        inputs = self._forecast_inputs[node]
        n_factors = self._derived["weights"].shape[1]
        has_stand_ins = self.models_ is not self._scorers  # `_refitted` fits none.
        if model is not None and n_factors and has_stand_ins:
            # Their stand-ins at lag 0 come last, and hold the other nodes' present.
            model = model.given(np.arange(len(inputs) + n_factors) < len(inputs))
        return model, inputs

    def _refitted(self, recording: Recording, design: Design) -> Self:
        network = super()._refitted(recording, design)
        network._forecasters = network.models_
        network._forecast_inputs = network._model_inputs
        return network

    def _forecast(self, series: Series, rows: Integers) -> Floats:
        place = (
            self._order.tolist(),
            self.node_columns_,
            self._forecast_inputs,
            self._categories,
        )
        every = forecast(series, rows, *place, self._forecasters)
        predictions = np.full((len(every), self.n_features_in_), np.nan)
        for target in self._targets:
            columns = self.node_columns_[target]
            predictions[:, columns] = every[:, columns]
        return predictions
