"""Plots of events, fits, residuals and forecasts."""

from functools import partial

from ..old_names import find

__getattr__ = partial(find, __name__)
