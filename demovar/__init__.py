"""demovar: from field data to extinction risk, with the uncertainty carried all the way.

The public names are listed in ``__init__.pyi`` and load on first use, so importing is instant.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
