"""Laws, immigration, trends, fertility, the model and its simulation."""

from functools import partial

from ..old_names import find

__getattr__ = partial(find, __name__)
