"""Monte Carlo standard errors, ESS and a safe point to stop, while the sampler runs.

The public names are listed in ``__init__.pyi``. Each loads on first use, so importing the
package loads no sampler, ArviZ or plotting library.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
