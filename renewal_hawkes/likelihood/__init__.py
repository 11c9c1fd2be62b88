"""The exact likelihood, what follows from its passes, and its maximum."""

from functools import partial

from ..old_names import find

__getattr__ = partial(find, __name__)
