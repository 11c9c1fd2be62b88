"""The exact likelihood, and what follows from its passes."""

from functools import partial

from ..old_names import find

__getattr__ = partial(find, __name__)
