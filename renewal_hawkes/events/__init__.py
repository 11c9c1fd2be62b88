"""Event times, their clocks, and the file reader."""

from functools import partial

from ..old_names import find

__getattr__ = partial(find, __name__)
