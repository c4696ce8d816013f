"""Questions to a fitted network: how large, how sure, what if, and what next."""

from ._effects import effects
from ._forecast import forecast
from ._residuals import residuals
from ._response import impulse_response
from ._robustness import robustness
from ._shares import variance_shares
from ._spectrum import spectrum
from .results import Forecast, Response, Spectrum, VarianceShares

__all__ = [
    "Forecast",
    "Response",
    "Spectrum",
    "VarianceShares",
    "effects",
    "forecast",
    "impulse_response",
    "residuals",
    "robustness",
    "spectrum",
    "variance_shares",
]
