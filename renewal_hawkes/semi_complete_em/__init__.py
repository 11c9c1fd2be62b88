"""The semi-complete-data EM algorithm."""

from functools import partial

from ..old_names import find

__getattr__ = partial(find, __name__)
