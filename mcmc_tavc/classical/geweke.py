"""Geweke's comparison of the start of a chain with its end."""

import math
from functools import partial
from typing import Unpack, overload

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import check_between
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.kinds import Arrays, Data, Result, Variables
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.reduce import reduce
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.series.spectrum import spectrum_at_zero


def _z_scores(chains: Chains, first: float, last: float) -> Columns:
    """Give z = (mean₁ - mean₂) / √(TAVC₁ / n₁ + TAVC₂ / n₂) for the start and end of one chain."""
    tile = Tile(chains)
    if tile.faults.all():
        return {"value": np.full(tile.width, np.nan), "faults": tile.faults}
    # The two parts are rounded to whole draws as coda rounds them.
    start_length = math.ceil(1 + first * (tile.n - 1))
    end_offset = math.floor(tile.n - last * (tile.n - 1)) - 1
    start = tile.standard[:, :start_length]
    end = tile.standard[:, end_offset:]
    variance = sum(spectrum_at_zero(part) / part.shape[1] for part in (start, end))
    # Means of equal constants can differ by rounding, which would give an infinite z.
    same_constant = (variance == 0) & (start[:, 0] == end[:, 0])
    difference = start.mean(axis=1) - end.mean(axis=1)
    z = np.where(same_constant, np.nan, difference / np.sqrt(variance))
    return {"value": tile.masked(z), "faults": tile.faults}


@overload
def geweke(
    data: xr.DataArray, first: float = ..., last: float = ..., **selectors: Unpack[Selectors]
) -> xr.DataArray: ...
@overload
def geweke(
    data: Arrays, first: float = ..., last: float = ..., **selectors: Unpack[Selectors]
) -> Floats: ...
@overload
def geweke(
    data: Variables, first: float = ..., last: float = ..., **selectors: Unpack[Selectors]
) -> xr.Dataset: ...
def geweke(
    data: Data, first: float = 0.1, last: float = 0.5, **selectors: Unpack[Selectors]
) -> Result:
    """Compare the mean of each chain's first draws with that of its last, as a z-score.

    For a chain in equilibrium z is standard normal, so one in twenty exceeds 2 by chance, and
    more in a slow chain. A large drift inflates the standard error too, so z does not tell its
    size. The values are those of coda's ``geweke.diag``.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    first : float
        The share of the draws, at the start, that makes the first mean.
    last : float
        The share, at the end, that makes the second.

    Returns
    -------
    Dataset, DataArray or ndarray
        A z for each chain and scalar. If both parts are constant, it is NaN or infinite.

    References
    ----------
    Geweke (1992). Evaluating the accuracy of sampling-based approaches to the calculation of
    posterior moments. Bayesian Statistics 4.

    Examples
    --------
    >>> draws = np.random.default_rng(0).normal(size=(3, 1000))
    >>> draws[2, :100] += 1
    >>> abs(mt.geweke(draws)) > 3
    array([False, False,  True])
    """
    first = check_between("first", first, 0, 1)
    last = check_between("last", last, 0, 1)
    if first + last > 1:
        raise ValueError(f"first={first:g} and last={last:g} overlap: their sum must be at most 1.")
    statistic = Statistic(partial(_z_scores, first=first, last=last), by_chain=True)
    return reduce(data, selectors, statistic)
