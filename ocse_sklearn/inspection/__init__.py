"""Questions to a fitted network: how large, what next, what if, and where from."""

from ._effects import effects
from ._forecast import forecast
from ._residuals import residuals
from ._response import impulse_response
from ._shares import variance_shares
from .results import Forecast, Response, VarianceShares

__all__ = [
    "Forecast",
    "Response",
    "VarianceShares",
    "effects",
    "forecast",
    "impulse_response",
    "residuals",
    "variance_shares",
]
