"""What a model fit removes from each chain first: its mean, a trend or a known value."""

from functools import cache

import numpy as np

from mcmc_tavc.core.checks import as_numbers
from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.models.expectation import TrendLike, trend_basis


class Trend:
    """The model of the mean: a trend to remove from each chain, or a known value."""

    def __init__(self, trend: TrendLike, mean: float | None) -> None:
        self.mean = None
        self.is_level = trend is None or (isinstance(trend, str) and trend == "constant")
        if mean is not None:
            value = as_numbers(mean, "mean")
            if value.ndim or not np.isfinite(value):
                raise ValueError(f"mean must be one finite number, not {mean!r}.")
            if not (isinstance(trend, str) and trend == "constant"):
                raise ValueError("Give a known mean or a trend, not both.")
            self.mean = float(value)
        elif trend is None or isinstance(trend, str):
            trend_basis(str(trend), MIN_DRAWS)
        self.basis = cache(lambda n: trend_basis(trend if mean is None else None, n))

    def residuals(self, tile: Tile, shortest: int) -> list[Floats]:
        """Give the residuals (scalar, draw), in units of the sd, of chains that are long enough."""
        rows = tile.standard
        if self.mean is not None:
            rows = rows + np.nan_to_num(tile.masked((tile.mean - self.mean) / tile.sd))[:, None]
        chains = [chain for chain in tile.split(rows) if chain.shape[1] >= shortest]
        return [c - c @ (basis := self.basis(c.shape[1])) @ basis.T for c in chains]
