"""Fit each public data set, follow each warning to the letter, and grade again."""

from functools import partial

import numpy as np

from ocse_sklearn import (
    GaussianCMI,
    GroupNetwork,
    OCSENetwork,
    SplineCMI,
    StructuralNetwork,
)

from ._public import LAGS, DataSet, as_cell
from ._running import in_parallel, with_warnings

AUTO = {"baseline": "auto"}


def _by_subject(**settings):
    return GroupNetwork(OCSENetwork(**settings))


# By a phrase of the warning: a name, and the settings.
REMEDIES = {
    "share a cycle": ("cycle", AUTO),
    "same course": ("evoked response", AUTO),
    "shift in level": ("shift", AUTO),
    "level between trials": ("levels", AUTO),
    "have a trend, which": ("trend", AUTO),
    "Keep the levels": ("tied levels", {}),
    "nearly collinear": ("nearly collinear", {}),
    "in their wiring": ("wiring", {"Network": _by_subject}),
    "wild value": ("wild value", {"cmi": GaussianCMI(rank=True)}),
    "haze": ("haze", {"min_cmi": "auto"}),
    "another curve": ("curve", {"cmi": SplineCMI()}),
    "product of two": ("product", {"cmi": SplineCMI(interactions=True)}),
    "n_factors=1": ("hidden driver", {"n_factors": 1}),
    "use StructuralNetwork": ("inside a step", {"Network": StructuralNetwork}),
}


def _follow(name):
    data = DataSet(name)
    fit = partial(data.fit_fixed, robust=True)

    def grade(network):
        return as_cell(data.grade_network(network), ["F1"])

    first, messages = with_warnings(fit)
    cells = []
    for message in messages:
        cause, remedy = next(r for key, r in REMEDIES.items() if key in message)
        if "links found here in required" in message:
            remedy = remedy | {"required": np.argwhere(first.adjacency_.T).tolist()}
        cells.append(f"{cause} {grade(fit(**remedy) if remedy else first)}")
    return name, grade(first), "; ".join(cells) or "none"


def followed():
    yield "Data", "F1 at first", "Each warning, and the F1 once it alone is followed"
    yield from in_parallel(_follow, LAGS)
