"""The types of input that can be read."""

import os
from typing import Any, Protocol, TypeAlias

import pandas as pd


class CmdStanPyFit(Protocol):
    """What ``CmdStanModel.sample`` returns."""

    def stan_variables(self) -> Any:
        """Give the draws by name."""


class NumPyroMCMC(Protocol):
    """NumPyro's ``MCMC``, after its ``run``."""

    def get_extra_fields(self) -> Any:
        """Give the sampler's statistics."""


class EmceeSampler(Protocol):
    """emcee's ``EnsembleSampler``, or its backend."""

    def get_chain(self) -> Any:
        """Give the walkers' positions."""


Readable: TypeAlias = (
    str | os.PathLike[str] | pd.DataFrame | CmdStanPyFit | NumPyroMCMC | EmceeSampler
)
