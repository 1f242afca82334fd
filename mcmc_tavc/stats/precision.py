"""TAVC, MCSE, ESS and intervals of stored draws."""

from typing import Unpack, overload

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import check_between
from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.kinds import Arrays, Data, Result, Variables
from mcmc_tavc.data.layout import CI_BOUNDS
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators import quantities
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.stats.reductions import reduce_mean, reduce_tiles


@overload
def tavc(
    data: xr.DataArray,
    estimator: str = ...,
    by_chain: bool = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> xr.DataArray: ...
@overload
def tavc(
    data: Variables,
    estimator: str = ...,
    by_chain: bool = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> xr.Dataset: ...
@overload
def tavc(
    data: Arrays,
    estimator: str = ...,
    by_chain: bool = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> Floats: ...
def tavc(
    data: Data,
    estimator: str = "multiscale",
    by_chain: bool = False,
    *,
    window: int | None = None,
    order: int | None = None,
    **selectors: Unpack[Selectors],
) -> Result:
    """Estimate the time-average variance constant, the sum of all autocovariances.

    Parameters
    ----------
    data, estimator, window, order, **selectors
        As in `mcse`.
    by_chain : bool
        Give each chain its own estimate, about its own mean.

    Returns
    -------
    Dataset, DataArray or ndarray
        The TAVC of each scalar, labelled as by `mcse`.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(4, 100_001))
    >>> mt.tavc(noise[:, 1:] + noise[:, :-1], by_chain=True).round()
    array([4., 4., 4., 4.])
    """
    chosen = Estimator(estimator, window, order)
    return reduce_mean(data, selectors, chosen, lambda estimate: estimate.tavc, by_chain)


@overload
def mcse(
    data: xr.DataArray,
    method: str = ...,
    prob: float | None = ...,
    estimator: str = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> xr.DataArray: ...
@overload
def mcse(
    data: Variables,
    method: str = ...,
    prob: float | None = ...,
    estimator: str = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> xr.Dataset: ...
@overload
def mcse(
    data: Arrays,
    method: str = ...,
    prob: float | None = ...,
    estimator: str = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> Floats: ...
def mcse(
    data: Data,
    method: str = "mean",
    prob: float | None = None,
    estimator: str = "multiscale",
    *,
    window: int | None = None,
    order: int | None = None,
    **selectors: Unpack[Selectors],
) -> Result:
    """Estimate the Monte Carlo standard error.

    Parameters
    ----------
    data : InferenceData, DataTree, Dataset, DataArray, dict, array or list of arrays
        The draws. Arrays are (chain, draw, ...), and a 1-D array is one chain. A list holds
        chains that may differ in length. Dask-backed data gives a lazy result. Repeat counts
        from `read_draws` are honoured, and importance weights for the mean.
    method : {"mean", "sd", "median", "quantile"}
        The quantity whose error is wanted.
    prob : float, optional
        The probability of the quantile.
    estimator : str
        How the TAVC is found: ``multiscale``, ``prewhitened``, ``wu``, ``ar``,
        ``batch_means``, ``obm``, ``bartlett``, ``truncated``, or ``geyer``, which is ArviZ's.
        All give too small an MCSE if the chain is not much longer than its slowest time scale.
    window : int, optional
        Batch size of ``batch_means`` and ``obm``, bandwidth of ``bartlett``, or last lag of
        ``truncated``; about the root of the chain length by default. For ``geyer``, the lag
        at which the sum ends at the latest.
    order : int, optional
        Order of ``ar``; chosen by AIC by default.
    **selectors : dict
        ``group="posterior"``, ``var_names``, ``filter_vars``, ``coords``, ``sample_dims``,
        ``chain_axis=0`` and ``draw_axis=1``, as in ArviZ 1.

    Returns
    -------
    Dataset, DataArray or ndarray
        An array for an array, a DataArray for a DataArray, and else a Dataset.

    Warns
    -----
    TAVCWarning
        If a scalar is constant, is not finite, or has fewer than 20 draws in every chain; or if
        a chain is copied or stuck. Only a few scalars are checked for that; `summary` checks all.

    Examples
    --------
    >>> draws = np.random.default_rng(0).normal(size=(4, 2500))
    >>> float(mt.mcse(draws).round(3))
    0.01
    >>> list(mt.mcse({"a": draws, "b": draws}, method="quantile", prob=0.9, var_names="~b"))
    ['a']
    """
    prob = quantities.checked_prob(method, prob, quantities.MCSE_METHODS)
    chosen = Estimator(estimator, window, order)
    if method == "mean":
        return reduce_mean(data, selectors, chosen, lambda estimate: estimate.mcse)

    def compute(tile: Tile, stride: int) -> Columns:
        if prob is None:  # Of the remaining methods, only "sd" has no probability.
            value, faults = quantities.mcse_of_sd(tile, chosen)
        else:
            value, faults = quantities.mcse_of_quantile(tile, chosen, prob)
        return {"value": value, "faults": faults}

    return reduce_tiles(data, selectors, chosen, compute)


@overload
def ess(
    data: xr.DataArray,
    method: str = ...,
    prob: float | tuple[float, float] | None = ...,
    relative: bool = ...,
    estimator: str = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> xr.DataArray: ...
@overload
def ess(
    data: Variables,
    method: str = ...,
    prob: float | tuple[float, float] | None = ...,
    relative: bool = ...,
    estimator: str = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> xr.Dataset: ...
@overload
def ess(
    data: Arrays,
    method: str = ...,
    prob: float | tuple[float, float] | None = ...,
    relative: bool = ...,
    estimator: str = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> Floats: ...
def ess(
    data: Data,
    method: str = "bulk",
    prob: float | tuple[float, float] | None = None,
    relative: bool = False,
    estimator: str = "multiscale",
    *,
    window: int | None = None,
    order: int | None = None,
    **selectors: Unpack[Selectors],
) -> Result:
    """Estimate the effective sample size. It exceeds the draw count on antithetic chains.

    Parameters
    ----------
    data, estimator, window, order, **selectors
        As in `mcse`.
    method : str
        ArviZ's ``bulk``, ``tail``, ``mean``, ``sd``, ``median``, ``quantile``, ``local``,
        ``mad``, ``z_scale``, ``folded`` or ``identity``.
    prob : float or pair of float, optional
        One probability for ``quantile``, two for ``local``, and one or two for ``tail``,
        which uses 5% and 95% by default.
    relative : bool
        Divide by the number of draws.

    Returns
    -------
    Dataset, DataArray or ndarray
        The ESS of each scalar, labelled as by `mcse`.

    Examples
    --------
    >>> draws = np.random.default_rng(0).normal(size=(4, 5000))
    >>> float(mt.ess(np.repeat(draws, 2, axis=1), relative=True).round(1))
    0.5
    """
    prob = quantities.checked_prob(method, prob, quantities.ESS_METHODS)
    chosen = Estimator(estimator, window, order)

    def read(estimate: Estimate) -> Floats:
        return estimate.ess / estimate.n if relative else estimate.ess

    if method == "mean":
        return reduce_mean(data, selectors, chosen, read)

    def compute(tile: Tile, stride: int) -> Columns:
        estimate = quantities.estimate_of(tile, chosen, method, prob)
        value = read(estimate)
        if relative:
            # Each draw of the tile stands for `stride` draws of the run.
            value = value / stride
        return {"value": value, "faults": estimate.faults}

    return reduce_tiles(data, selectors, chosen, compute)


@overload
def mean_ci(
    data: xr.DataArray,
    ci_prob: float = ...,
    estimator: str = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> xr.DataArray: ...
@overload
def mean_ci(
    data: Variables,
    ci_prob: float = ...,
    estimator: str = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> xr.Dataset: ...
@overload
def mean_ci(
    data: Arrays,
    ci_prob: float = ...,
    estimator: str = ...,
    *,
    window: int | None = ...,
    order: int | None = ...,
    **selectors: Unpack[Selectors],
) -> Floats: ...
def mean_ci(
    data: Data,
    ci_prob: float = 0.95,
    estimator: str = "multiscale",
    *,
    window: int | None = None,
    order: int | None = None,
    **selectors: Unpack[Selectors],
) -> Result:
    """Give a confidence interval for the posterior mean, from its Monte Carlo error.

    It is a t interval whose degrees of freedom come from the uncertainty of the TAVC. It is
    not a credible interval for the parameter.

    Parameters
    ----------
    data, estimator, window, order, **selectors
        As in `mcse`.
    ci_prob : float
        The confidence level.

    Returns
    -------
    Dataset, DataArray or ndarray
        With a last dimension ``ci_bound``: lower, upper.

    Examples
    --------
    >>> mt.mean_ci(np.random.default_rng(0).normal(5, 1, size=(4, 2500))).round(2)
    array([4.99, 5.03])
    """
    ci_prob = check_between("ci_prob", ci_prob, 0, 1)

    def read(estimate: Estimate) -> Floats:
        half_width = estimate.half_width(ci_prob)
        return np.array([estimate.mean - half_width, estimate.mean + half_width])

    return reduce_mean(data, selectors, Estimator(estimator, window, order), read, after=CI_BOUNDS)
