"""The Hawkes process with renewal immigration.

`__init__.pyi` lists the public interface; the modules behind it are internal. Each module loads on first use, so that
importing the package does not pay for pandas, matplotlib or statsmodels.
"""

import lazy_loader

from . import old_names

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
old_names.install()
