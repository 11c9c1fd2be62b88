"""Maximum likelihood, `fit`, its result, standard errors, rounded times and saved fits."""

from functools import partial

from ..old_names import find

__getattr__ = partial(find, __name__)
