"""The `cmi` argument, whose default is the Gaussian estimator."""

from typing import Any

from sklearn.base import clone

from .base import BaseCMI
from .gaussian import GaussianCMI


def check_cmi(cmi: Any) -> BaseCMI:
    """Return an estimator of our own to work with."""
    if cmi is None:
        return GaussianCMI()
    if not isinstance(cmi, BaseCMI):
        raise ValueError(
            "cmi must be None or an instance of a BaseCMI subclass, such as "
            f"GaussianCMI() or KNeighborsCMI(); got {cmi!r}."
        )
    if type(cmi).estimate is BaseCMI.estimate:
        raise ValueError(
            f"cmi is a {type(cmi).__name__}, which lacks the one required method. "
            "Define estimate(x, y, z=None)."
        )
    return clone(cmi)
