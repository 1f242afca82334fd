"""The estimators of the TAVC that ``estimator=`` can name, behind one interface.

A streaming estimator needs only running sums. The others need the stored draws.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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


class _StandardTAVC(NamedTuple):
    """The TAVC of standardised draws, the variance of its log, and where the ESS was capped."""

    tavc: Floats | float
    log_variance: Floats | float
    capped: NDArray[np.bool_] | bool = False


@dataclass(frozen=True)
class _StoredEstimator:
    """An estimator that needs the stored draws. ``min_window`` is None if it has no window."""

    estimate: Callable[[Tile, "Estimator"], _StandardTAVC]
    min_window: int | None = None
    takes_order: bool = False
    as_arviz: bool = False


def _windowed(
    function: Callable[..., tuple[Floats, float]], min_window: int = 1
) -> _StoredEstimator:
    """Wrap a function that takes chains (scalar, draw) and a window."""

    def estimate(tile: Tile, settings: "Estimator") -> _StandardTAVC:
        tavc, log_variance = function(tile.split(tile.standard), settings.window)
        return _StandardTAVC(tavc, log_variance)

    return _StoredEstimator(estimate, min_window)


def _autoregression(tile: Tile, settings: "Estimator") -> _StandardTAVC:
    # Imported here, since it loads more of SciPy than any other estimator needs.
    from mcmc_tavc.series.ar import YuleWalker

    fit = YuleWalker.fit(tile.split(tile.standard), settings.order)
    return _StandardTAVC(fit.tavc, fit.log_variance)


def _geyer(tile: Tile, settings: "Estimator") -> _StandardTAVC:
    ess, log_variance, capped = geyer_ess(
        tile.standard, tile.lengths, settings.split, settings.window
    )
    return _StandardTAVC(tile.n / ess, log_variance, capped)


_STORED_ESTIMATORS = {
    "ar": _StoredEstimator(_autoregression, takes_order=True),
    "batch_means": _windowed(windows.batch_means),
    "obm": _windowed(windows.obm),
    "bartlett": _windowed(windows.bartlett),
    "truncated": _windowed(windows.truncated, min_window=0),
    "geyer": _StoredEstimator(_geyer, min_window=2, as_arviz=True),
}
ESTIMATORS = (*STREAMING_ESTIMATORS, *_STORED_ESTIMATORS)


def check_fits(what: str, lag: int | None, longest: int) -> None:
    """Refuse a lag, window or order that is not less than the length of the longest chain.

    Chains under `MIN_DRAWS` pass, because they get NaN and a warning instead.
    """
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
        min_windows = {
            name: stored.min_window
            for name, stored in _STORED_ESTIMATORS.items()
            if stored.min_window is not None
        }
        if self.window is not None:
            if self.name not in min_windows:
                *others, last = min_windows
                raise ValueError(
                    f"Estimator {self.name!r} has no window; {', '.join(others)} and {last} do."
                )
            check_count("window", self.window, min_windows[self.name])
        if self.order is not None:
            with_order = [name for name, stored in _STORED_ESTIMATORS.items() if stored.takes_order]
            if self.name not in with_order:
                names = ", ".join(map(repr, with_order))
                raise ValueError(f"Estimator {self.name!r} has no order; only {names} does.")
            check_count("order", self.order)

    @property
    def streams(self) -> bool:
        """Whether it needs no stored draws."""
        return self.name in STREAMING_ESTIMATORS

    @property
    def as_arviz(self) -> bool:
        """Whether ranks and the MCSE of a quantile are computed exactly as ArviZ does.

        ArviZ drops the middle draw of a chain of odd length before it ranks the draws.
        """
        return not self.streams and _STORED_ESTIMATORS[self.name].as_arviz

    def __call__(self, chains: Chains) -> Estimate:
        """Estimate from chains (draw, scalar)."""
        if self.streams:
            return pool(stream(chains, self.name))
        return self._of_stored(Tile(chains))

    def of_rows(self, tile: Tile, rows: Floats) -> Estimate:
        """Estimate from rows (scalar, all draws) that are laid out like ``tile.values``."""
        if self.streams:
            return self(tile.as_chains(rows))
        return self._of_stored(tile.with_values(rows))

    def _of_stored(self, tile: Tile) -> Estimate:
        check_fits("window", self.window, max(tile.lengths))
        check_fits("order", self.order, max(tile.lengths))
        if tile.faults.all():
            standard = _StandardTAVC(np.nan, np.nan)
        else:
            standard = _STORED_ESTIMATORS[self.name].estimate(tile, self)
        estimate = Estimate.gated(
            n=tile.n,
            mean=tile.mean,
            variance=tile.variance,
            tavc=standard.tavc * tile.variance,
            log_variance=np.broadcast_to(standard.log_variance, tile.width),
            faults=tile.faults,
        )
        capped = np.where(standard.capped, Fault.CAPPED, Fault.NONE)
        return replace(estimate, faults=np.maximum(estimate.faults, capped).astype(np.int8))
