"""Everything that can be read out of a monitor at one moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.halves import SplitChain, split_rhat
from mcmc_tavc.streaming.state import pool


@dataclass(frozen=True)
class LiveEstimates:
    """Estimates for the mean of every scalar, pooled over chains, and split R-hat."""

    estimate: Estimate
    rhat: Floats

    @classmethod
    def of(cls, chains: Sequence[SplitChain], independent: bool) -> "LiveEstimates":
        """Read out the chains. If not ``independent``, R-hat compares the run's halves."""
        estimate = pool([chain.state for chain in chains])
        rhat = np.where(estimate.faults < Fault.CONSTANT, split_rhat(chains, independent), np.nan)
        return cls(estimate, rhat)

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
