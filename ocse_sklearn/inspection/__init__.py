"""Questions to a fitted network: how large, what next, what if, and where from."""

from ._effects import effects
from ._forecast import forecast
from ._residuals import residuals
from ._response import impulse_response
from .results import Forecast, Response

__all__ = [
    "Forecast",
    "Response",
    "effects",
    "forecast",
    "impulse_response",
    "residuals",
]
