"""Monte Carlo standard errors, ESS and a safe point to stop, while the sampler runs.

The public names are listed in ``__init__.pyi``. Each loads on first use, so importing the
package loads no sampler, ArviZ or plotting library.
"""

import lazy_loader

from mcmc_tavc import old_paths

__version__ = "0.3.0"

_public_attribute, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
old_paths.register_old_paths()


def __getattr__(name: str) -> object:
    if name in __all__:
        return _public_attribute(name)
    return old_paths.old_attribute(__name__, name)
