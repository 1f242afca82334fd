"""A bounded record of a monitor's checks."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from mcmc_tavc.core.types import Floats
from mcmc_tavc.monitor.estimates import LiveEstimates

QUANTITIES = ("mean", "mcse", "ess", "rhat")
MOST_CHECKS = 48


@dataclass
class History:
    """Figures (quantity, scalar) by the number of draws, over all chains, at each check."""

    checks: dict[int, Floats] = field(default_factory=dict)

    @property
    def latest(self) -> int:
        """Number of draws at the last check."""
        return next(reversed(self.checks), 0)

    def with_check(self, live: LiveEstimates) -> "History":
        """Add a check. If there are then too many, drop the one whose neighbours are closest."""
        estimate = live.estimate
        checks = {n: figures for n, figures in self.checks.items() if n < estimate.n}
        checks[estimate.n] = np.array([estimate.mean, estimate.mcse, estimate.ess, live.rhat])
        if len(checks) > MOST_CHECKS:
            counts = np.array(list(checks))
            neighbour_ratios = counts[2:] / counts[:-2]
            del checks[counts[1 + neighbour_ratios.argmin()]]
        return History(checks)

    def dataset(self, labels: Sequence[str]) -> xr.Dataset:
        """Label the record."""
        shape = (len(self.checks), len(QUANTITIES), len(labels))
        figures = np.array(list(self.checks.values())).reshape(shape)
        return xr.Dataset(
            {name: (("check", "parameter"), figures[:, i]) for i, name in enumerate(QUANTITIES)},
            coords={
                "draws": ("check", np.array(list(self.checks), np.int64)),
                "parameter": np.array(labels, dtype=object),
            },
        )
