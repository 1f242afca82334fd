"""What ``estimator=`` names: streaming and stored-draw estimators behind one call."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcmc_tavc.core.checks import check_choice, check_count
from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import MIN_DRAWS, Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.series import windows
from mcmc_tavc.series.geyer import geyer_ess
from mcmc_tavc.streaming.registry import STREAMING_ESTIMATORS
from mcmc_tavc.streaming.state import pool, stream


class _Found(NamedTuple):
    """The TAVC of standardised draws, the variance of its log, and where the ESS was capped."""

    tavc: Any
    log_variance: Any
    capped: Any = False


@dataclass(frozen=True)
class _Stored:
    """An estimator that needs the draws, and the settings it takes."""

    estimate: Callable[[Tile, "Estimator"], _Found]
    least_window: int | None = None
    takes_order: bool = False
    as_arviz: bool = False


def _windowed(function: Callable[..., tuple[Floats, float]], least_window: int = 1) -> _Stored:
    def estimate(tile: Tile, chosen: "Estimator") -> _Found:
        return _Found(*function(tile.split(tile.standard), chosen.window))

    return _Stored(estimate, least_window)


def _autoregression(tile: Tile, chosen: "Estimator") -> _Found:
    # Imported here, since it loads more of SciPy than any other estimator needs.
    from mcmc_tavc.series.ar import YuleWalker

    fit = YuleWalker.fit(tile.split(tile.standard), chosen.order)
    return _Found(fit.tavc, fit.log_variance)


def _geyer(tile: Tile, chosen: "Estimator") -> _Found:
    ess, log_variance, capped = geyer_ess(tile.standard, tile.lengths, chosen.split, chosen.window)
    return _Found(tile.n / ess, log_variance, capped)


_STORED = {
    "ar": _Stored(_autoregression, takes_order=True),
    "batch_means": _windowed(windows.batch_means),
    "obm": _windowed(windows.obm),
    "bartlett": _windowed(windows.bartlett),
    "truncated": _windowed(windows.truncated, least_window=0),
    "geyer": _Stored(_geyer, least_window=2, as_arviz=True),
}
ESTIMATORS = (*STREAMING_ESTIMATORS, *_STORED)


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
        stored = _STORED.get(self.name)
        if self.window is not None:
            if stored is None or stored.least_window is None:
                *others, last = (n for n, s in _STORED.items() if s.least_window is not None)
                raise ValueError(
                    f"Estimator {self.name!r} has no window; {', '.join(others)} and {last} do."
                )
            check_count("window", self.window, stored.least_window)
        if self.order is not None:
            if stored is None or not stored.takes_order:
                ordered = ", ".join(repr(n) for n, s in _STORED.items() if s.takes_order)
                raise ValueError(f"Estimator {self.name!r} has no order; only {ordered} does.")
            check_count("order", self.order)

    @property
    def streams(self) -> bool:
        """Whether it needs no stored draws."""
        return self.name in STREAMING_ESTIMATORS

    @property
    def as_arviz(self) -> bool:
        """Whether it follows ArviZ in ranking without a middle draw, and in a quantile's MCSE."""
        return not self.streams and _STORED[self.name].as_arviz

    def __call__(self, chains: Chains) -> Estimate:
        """Estimate from chains (draw, scalar)."""
        return pool(stream(chains, self.name)) if self.streams else self._of_stored(Tile(chains))

    def of_rows(self, tile: Tile, rows: Floats) -> Estimate:
        """Estimate from rows that are laid out like a tile's values."""
        return (
            self(tile.as_chains(rows)) if self.streams else self._of_stored(tile.with_values(rows))
        )

    def _of_stored(self, tile: Tile) -> Estimate:
        found = _Found(np.nan, np.nan)
        check_fits("window", self.window, max(tile.lengths))
        check_fits("order", self.order, max(tile.lengths))
        if not tile.faults.all():
            found = _STORED[self.name].estimate(tile, self)
        estimate = Estimate.gated(
            tile.n,
            tile.mean,
            tile.variance,
            found.tavc * tile.variance,
            np.broadcast_to(found.log_variance, tile.width),
            tile.faults,
        )
        faults = np.maximum(estimate.faults, np.int8(Fault.CAPPED) * found.capped)
        return replace(estimate, faults=faults.astype(np.int8))
