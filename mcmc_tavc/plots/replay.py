"""The history that a monitor would have recorded, worked out from stored draws."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.plots.scalars import Scalar
from mcmc_tavc.series.geyer import split_in_half
from mcmc_tavc.streaming.halves import rhat_of_moments

REPLAYED_CHECKS = 30


def _split_rhat(chains: Chains) -> float:
    halves = split_in_half([chain.T for chain in chains if len(chain) >= MIN_DRAWS])
    if not halves:
        return np.nan
    counts = np.array([half.size for half in halves])
    means = np.array([half.mean(axis=1) for half in halves])
    centred_squares = np.array([half.var(axis=1) * half.size for half in halves])
    return float(rhat_of_moments(counts, means, centred_squares).item())


def _replay(scalar: Scalar, lengths: Iterable[int]) -> xr.Dataset:
    """Give the figures of one scalar, as they stood when its chains had these lengths."""
    checks = {}
    for length in lengths:
        chains = [chain[:length].astype(np.float64) for chain in scalar.chains]
        with np.errstate(all="ignore"):
            estimate = Estimator()(chains)
            rhat = _split_rhat(chains)
        checks[estimate.n] = {
            "mean": estimate.mean.item(),
            "mcse": estimate.mcse.item(),
            "ess": estimate.ess.item(),
            "rhat": rhat,
        }
    return xr.Dataset(pd.DataFrame.from_dict(checks, orient="index").rename_axis("draws"))


def replayed_history(scalars: list[Scalar]) -> xr.Dataset:
    """Give ``mean``, ``mcse``, ``ess`` and ``rhat`` (check, parameter) as the chains grow."""
    longest = max(len(chain) for scalar in scalars for chain in scalar.chains)
    # The checks are evenly spaced on a log scale, from 2% of the draws to all of them.
    first = max(min(MIN_DRAWS, longest), longest // 50, 1)
    lengths = np.unique(np.geomspace(first, max(longest, 1), REPLAYED_CHECKS).round().astype(int))
    joined = xr.concat([_replay(scalar, lengths) for scalar in scalars], "parameter", join="outer")
    return joined.swap_dims(draws="check").transpose("check", "parameter")
