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
        default_trend = isinstance(trend, str) and trend == "constant"
        self.is_constant = trend is None or default_trend
        if mean is not None:
            value = as_numbers(mean, "mean")
            if value.ndim or not np.isfinite(value):
                raise ValueError(f"mean must be one finite number, not {mean!r}.")
            if not default_trend:
                raise ValueError("Give a known mean or a trend, not both.")
            self.mean = float(value)
        elif trend is None or isinstance(trend, str):
            trend_basis(str(trend), MIN_DRAWS)  # This refuses an unknown name before any fit.
        fitted_trend = trend if mean is None else None
        # The orthonormal regressors (draw, r) for a chain of a given length.
        self.basis = cache(lambda length: trend_basis(fitted_trend, length))

    def residuals(self, tile: Tile, min_length: int) -> list[Floats]:
        """Give the residuals (scalar, draw), in units of the sd, of chains that are long enough."""
        rows = tile.standard
        if self.mean is not None:
            # The rows are centred on the sample mean. Centre them on the known mean instead.
            offset = np.nan_to_num(tile.masked((tile.mean - self.mean) / tile.sd))
            rows = rows + offset[:, None]
        residuals = []
        for chain in tile.split(rows):
            length = chain.shape[1]
            if length >= min_length:
                basis = self.basis(length)
                residuals.append(chain - chain @ basis @ basis.T)
        return residuals
