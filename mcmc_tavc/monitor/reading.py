"""Everything that can be read out of a monitor at one moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.halves import SplitChain, split_rhat
from mcmc_tavc.streaming.state import pool


@dataclass(frozen=True)
class Reading:
    """Pooled estimates. ``frozen`` (chain, scalar) marks chains that have never moved."""

    estimate: Estimate
    rhat: Floats
    frozen: NDArray[np.bool_]

    @classmethod
    def of(cls, chains: Sequence[SplitChain], independent: bool) -> "Reading":
        """Read out the chains."""
        estimate = pool([chain.state for chain in chains])
        rhat = np.where(estimate.faults < Fault.CONSTANT, split_rhat(chains, independent), np.nan)
        return cls(estimate, rhat, ~np.array([chain.state.moved for chain in chains]))

    def columns(self) -> dict[str, Any]:
        """Give the columns of the summary."""
        estimate = self.estimate
        return {
            "mean": estimate.mean,
            "sd": estimate.sd,
            "mcse_mean": estimate.mcse,
            "ess_mean": estimate.ess,
            "ess_mean_se": estimate.ess_se,
            "r_hat": self.rhat,
            "tavc": estimate.tavc,
            "reliable": estimate.reliable(self.rhat),
        }
