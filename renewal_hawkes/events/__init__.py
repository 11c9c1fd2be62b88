"""Event times, their clocks, ties and rounding."""

from functools import partial

from ..old_names import find

__getattr__ = partial(find, __name__)
