"""R-hat by each of ArviZ's methods, and nested for many short chains."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Unpack, overload

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.faults import MIN_DRAWS, screen
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Arrays, Data, Result, Variables
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.reduce import reduce, reduce_draws
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.streaming.halves import rhat_of_moments

METHODS = ("rank", "split", "folded", "z_scale", "identity")
# Shorter chains have no halves with a variance of their own.
MIN_LENGTH_TO_SPLIT = 4

Superchains = Iterable[Hashable] | None


def _halves(chains: Chains) -> Chains:
    """Give each chain's halves next to each other, without the middle draw of an odd length."""
    halves = []
    for chain in chains:
        half_length = len(chain) // 2
        halves.append(chain[:half_length])
        halves.append(chain[len(chain) - half_length :])
    return halves


def _transformed(tile: Tile, method: str) -> list[Floats]:
    """Give the series that a method compares; of several, the worst counts."""
    if method == "rank":
        return [tile.scores, tile.folded_scores]
    if method == "z_scale":
        return [tile.scores]
    if method == "folded":
        return [tile.folded_scores]
    return [(tile.values - tile.mean[:, None]) / tile.sd[:, None]]


def _ordinary_rhat(chains: Chains, method: str) -> Columns:
    """Give R-hat = √((n - 1) / n + B / W), for chains or half chains of n draws.

    B is the variance of their means, and W is the mean of their variances.
    """
    if method == "identity" and len(chains) < 2:
        raise ValueError(
            "Method 'identity' needs two chains. The other methods split a single one."
        )
    whole = Tile(chains)
    if whole.faults.all():
        return {"value": whole.masked(0), "faults": whole.faults}
    tile = whole if method == "identity" else Tile(_halves(chains))
    rhats = []
    for series in _transformed(tile, method):
        pieces = tile.split(series)
        means = np.array([piece.mean(axis=1) for piece in pieces])
        centred_squares = np.array([piece.var(axis=1) * piece.shape[1] for piece in pieces])
        rhats.append(rhat_of_moments(np.array(tile.lengths), means, centred_squares))
    return {"value": whole.masked(np.fmax.reduce(rhats)), "faults": whole.faults}


def _superchain_members(superchain_ids: Iterable[Hashable]) -> NDArray[np.intp]:
    """Give the positions of the chains as (superchain, chain)."""
    if not isinstance(superchain_ids, Iterable) or isinstance(superchain_ids, str):
        raise TypeError(f"superchain_ids must give a label for each chain, not {superchain_ids!r}.")
    labels = pd.Series(list(np.asarray(superchain_ids, object)))
    codes, _ = pd.factorize(labels, use_na_sentinel=False)
    sizes = np.bincount(codes)
    if len(sizes) < 2:
        raise ValueError("superchain_ids must name at least two superchains.")
    if sizes.min() < sizes.max():
        raise ValueError(
            f"Every superchain must have equally many chains, not {sizes.min()} to {sizes.max()}."
        )
    return np.argsort(codes, kind="stable").reshape(len(sizes), -1)


def _variance(values: Floats) -> Floats:
    """Give the variance along the last axis, which is 0 for a single value."""
    return np.asarray(values.var(axis=-1, ddof=min(1, values.shape[-1] - 1)))


def _nested_rhat(chains: Chains, method: str, members: NDArray[np.intp]) -> Columns:
    """Give nested R-hat = √(1 + B / W), where B is the variance of the superchains' means.

    Within a superchain, add the variance of its chains' means to the mean of their variances.
    W is the mean of that sum over the superchains.
    """
    lengths = {len(chain) for chain in chains}
    if members.size != len(chains):
        raise ValueError(f"superchain_ids has {members.size} labels for {len(chains)} chains.")
    if len(lengths) > 1:
        raise ValueError(
            f"Nested R-hat needs chains of one length, not {min(lengths)} to {max(lengths)} draws."
        )
    superchains = len(members)
    length = lengths.pop()
    if members.shape[1] * length < 2:
        raise ValueError("Nested R-hat needs at least two draws in each superchain.")
    pieces = [chains[chain] for chain in members.ravel()]
    if method != "identity" and length >= MIN_LENGTH_TO_SPLIT:
        pieces = _halves(pieces)
    tile = Tile(pieces)
    # Nested R-hat is made for short chains, so screen them as if they were long enough.
    finite = np.all([np.isfinite(chain).all(axis=0) for chain in chains], axis=0)
    varies = np.ptp(tile.values, axis=1) > 0
    faults = screen(MIN_DRAWS, finite, varies, tile.variance)
    rhats = []
    for series in _transformed(tile, method):
        # The axes are (scalar, superchain, chain, draw).
        draws = series.reshape(tile.width, superchains, len(pieces) // superchains, len(pieces[0]))
        chain_means = draws.mean(axis=3)
        between = _variance(chain_means.mean(axis=2))
        within = (_variance(chain_means) + _variance(draws).mean(axis=2)).mean(axis=1)
        rhats.append(np.sqrt(1 + between / within))
    return {"value": np.where(faults == 0, np.fmax.reduce(rhats), np.nan), "faults": faults}


@overload
def rhat(
    data: xr.DataArray,
    method: str = ...,
    superchain_ids: Superchains = ...,
    **selectors: Unpack[Selectors],
) -> xr.DataArray: ...
@overload
def rhat(
    data: Arrays,
    method: str = ...,
    superchain_ids: Superchains = ...,
    **selectors: Unpack[Selectors],
) -> Floats: ...
@overload
def rhat(
    data: Variables,
    method: str = ...,
    superchain_ids: Superchains = ...,
    **selectors: Unpack[Selectors],
) -> xr.Dataset: ...
def rhat(
    data: Data,
    method: str = "rank",
    superchain_ids: Superchains = None,
    **selectors: Unpack[Selectors],
) -> Result:
    """Compare the spread of all draws with the spread within chains; it is near 1 if they agree.

    The values are ArviZ's, and above 1.01 is the usual sign of trouble. Unlike ArviZ, this
    also takes a single chain, chains of unequal length, and nested chains of one draw.

    Parameters
    ----------
    data, **selectors
        As in `mcse`.
    method : {"rank", "split", "z_scale", "folded", "identity"}
        ``identity`` compares whole chains, and ``split`` their halves. ``z_scale`` compares the
        halves' ranks, and ``folded`` the ranks of their distances from the median. ``rank`` is
        the larger of those two.
    superchain_ids : sequence, optional
        A label for each chain, shared by chains that started from the same point. It gives
        nested R-hat, which compares these groups and so works on many short chains. Groups
        must be equally large. Chains of under four draws are not split. With M chains of one
        draw in each group, expect sqrt(1 + 1/M) in equilibrium, not 1. R's ``rhat_nested`` is
        the method ``identity``.

    Returns
    -------
    Dataset, DataArray or ndarray
        The R-hat of each scalar, labelled as by `mcse`.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and
    localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16.

    Margossian, Hoffman, Sountsov, Riou-Durand, Vehtari and Gelman (2024). Nested R-hat:
    assessing the convergence of Markov chain Monte Carlo when running many short chains.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> float(mt.rhat(rng.normal(size=(4, 1000))).round(2))
    1.0
    >>> starts = np.repeat([-1, 0, 1, 2], 256)
    >>> one_draw_each = (starts + rng.normal(size=1024))[:, None]
    >>> float(mt.rhat(one_draw_each, superchain_ids=starts).round(1))
    1.6
    """
    check_choice("method", method, METHODS)
    if superchain_ids is None:
        return reduce(data, selectors, Statistic(partial(_ordinary_rhat, method=method)))
    nested = partial(_nested_rhat, method=method, members=_superchain_members(superchain_ids))
    draws = select_draws(data, selectors, keep_lazy=True)
    if any(variable.axes_in_doubt for variable in draws.variables):
        # Pass `chain_axis`, so that many short chains do not trigger the swapped-axes warning.
        draws = select_draws(data, {"chain_axis": 0, **selectors}, keep_lazy=True)
    return reduce_draws(draws, Statistic(nested))
