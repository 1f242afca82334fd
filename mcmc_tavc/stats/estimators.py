"""What ``estimator=`` names: streaming and stored-draw estimators behind one call."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcmc_tavc.core.checks import check_choice, check_count
from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import MIN_DRAWS, Fault
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.series import windows
from mcmc_tavc.series.ar import YuleWalker
from mcmc_tavc.series.geyer import geyer_ess, split_in_half
from mcmc_tavc.streaming.registry import STREAMING_ESTIMATORS
from mcmc_tavc.streaming.state import pool, stream

WINDOWED = {
    "batch_means": windows.batch_means,
    "obm": windows.obm,
    "bartlett": windows.bartlett,
    "truncated": windows.truncated,
}
ESTIMATORS = (*STREAMING_ESTIMATORS, "ar", *WINDOWED, "geyer")


def check_fits(what: str, lag: int | None, longest: int) -> None:
    """Refuse a lag, window or order that chains of this length cannot have."""
    if lag is not None and MIN_DRAWS <= longest <= lag:
        raise ValueError(f"{what}={lag} must be less than the chain length, {longest}.")


@dataclass(frozen=True)
class Estimator:
    """An estimator with its settings. ``split`` is for ``geyer``, which halves each chain."""

    name: str = "multiscale"
    window: int | None = None
    order: int | None = None
    split: bool = True

    def __post_init__(self) -> None:
        check_choice("estimator", self.name, ESTIMATORS)
        if self.window is not None:
            if self.name not in (*WINDOWED, "geyer"):
                raise ValueError(
                    f"Estimator {self.name!r} has no window; {', '.join(WINDOWED)} and geyer do."
                )
            least = {"truncated": 0, "geyer": 2}.get(self.name, 1)
            check_count("window", self.window, least)
        if self.order is not None:
            if self.name != "ar":
                raise ValueError(f"Estimator {self.name!r} has no order; only 'ar' does.")
            check_count("order", self.order)

    @property
    def streams(self) -> bool:
        """Whether it needs no stored draws."""
        return self.name in STREAMING_ESTIMATORS

    def __call__(self, chains: Chains) -> Estimate:
        """Estimate from chains (draw, scalar)."""
        if self.streams:
            return pool(stream(chains, self.name))
        tile = Tile(chains)
        check_fits("window", self.window, max(tile.lengths))
        check_fits("order", self.order, max(tile.lengths))
        relative, log_variance, capped = self._stored(tile)
        estimate = Estimate.gated(
            tile.n,
            tile.mean,
            tile.variance,
            relative * tile.variance,
            np.broadcast_to(log_variance, tile.width),
            tile.faults,
        )
        faults = np.maximum(estimate.faults, np.int8(Fault.CAPPED) * capped)
        return replace(estimate, faults=faults.astype(np.int8))

    def _stored(self, tile: Tile) -> tuple[Any, Any, Any]:
        """Give the TAVC of the standardised draws, its log's variance, and where it is capped."""
        rows = tile.split(tile.standard)
        if tile.faults.all():
            return np.nan, np.nan, False
        if self.name == "ar":
            fit = YuleWalker.fit(rows, self.order)
            return fit.tavc, fit.log_variance, False
        if self.name == "geyer":
            pieces = split_in_half(rows) if self.split else rows
            ess, log_variance, capped = geyer_ess(pieces, self.window)
            return tile.n / ess, log_variance, capped
        return *WINDOWED[self.name](rows, self.window), False
