"""The next event, and forecasts by simulation."""

from functools import partial

from ..old_names import find

__getattr__ = partial(find, __name__)
