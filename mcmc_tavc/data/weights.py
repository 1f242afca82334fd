"""Weights of draws, which a Dataset carries as a coordinate over (chain, draw).

As a coordinate they follow the draws through selection and netCDF, and are never taken for
a parameter. They are NaN where a shorter chain is padded.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mcmc_tavc.core.checks import as_numbers
from mcmc_tavc.core.types import Floats

REPEATS = "repeat_count"
LOG_WEIGHTS = "log_importance_weight"
# A variable has this attribute if its rows are a nested sampler's points, and so no Markov chain.
NESTED_SAMPLING = "nested_sampling"
DESCRIPTIONS = {REPEATS: "repeat counts", LOG_WEIGHTS: "importance weights"}
# A float64 holds every whole number up to this one.
MOST_REPEATS = 2.0**53


@dataclass(frozen=True)
class Weights:
    """Each chain's repeat counts, or the logarithms of its importance weights."""

    kind: str
    chains: list[Floats]

    def cut(self, lengths: Sequence[int]) -> "Weights":
        """Drop the padding beyond these lengths, and check what is left."""
        chains = [chain[:n] for chain, n in zip(self.chains, lengths, strict=True)]
        _check(self.kind, np.concatenate(chains))
        return Weights(self.kind, chains)

    def refusal(self) -> ValueError:
        """Make the error of a function that would have to ignore the weights."""
        return ValueError(
            f"These draws have {DESCRIPTIONS[self.kind]}, which this function does not support. "
            "mt.summary, mt.mcse, mt.ess, mt.tavc and mt.mean_ci support them. To analyse the "
            f"rows without their weights, pass data.drop_vars({self.kind!r})."
        )


def _check(kind: str, values: Floats) -> None:
    """Refuse repeat counts or log weights that are invalid, or that leave no draw."""
    if kind == REPEATS:
        valid = (values >= 0) & (values == np.floor(values)) & (values <= MOST_REPEATS)
        requirement = "whole numbers of at least 0"
        no_weight = 0.0
    else:
        valid = values < np.inf
        requirement = "finite and not negative"
        no_weight = -np.inf
    what = DESCRIPTIONS[kind].capitalize()
    if not valid.all():
        raise ValueError(f"{what} must be {requirement}, but one is {values[~valid][0]:g}.")
    if len(values) and values.max() == no_weight:
        raise ValueError(f"{what} are all zero, so no draw is left.")
    if kind == REPEATS and values.sum() > MOST_REPEATS:
        raise ValueError(f"{what} add up to {values.sum():.3g}, more than the limit of 9e15.")


def _attach(data: xr.Dataset, kind: str, weights: Iterable[ArrayLike]) -> xr.Dataset:
    """Add each chain's weights as the coordinate ``kind``. Counts that are all 1 are left out."""
    chain_count = data.sizes["chain"]
    draw_count = data.sizes["draw"]
    chains = [as_numbers(chain, DESCRIPTIONS[kind].capitalize()) for chain in weights]
    all_fit = all(chain.ndim == 1 and len(chain) <= draw_count for chain in chains)
    if len(chains) != chain_count or not all_fit:
        raise ValueError(
            f"Expected one weight per draw, for {chain_count} chains of {draw_count} draws."
        )
    values = np.full((chain_count, draw_count), np.nan)
    for row, chain in zip(values, chains, strict=True):
        row[: len(chain)] = chain

    # NaN is padding only if nothing but NaN follows it.
    is_padding = np.logical_and.accumulate(np.isnan(values)[:, ::-1], axis=1)[:, ::-1]
    _check(kind, values[~is_padding])
    if kind == REPEATS and (values[~is_padding] == 1).all():
        return data
    return data.assign_coords({kind: (("chain", "draw"), values)})


def with_repeats(data: xr.Dataset, counts: Iterable[ArrayLike]) -> xr.Dataset:
    """Say how often each row counts: an array (chain, draw), or an array for each chain."""
    return _attach(data, REPEATS, counts)


def with_log_weights(data: xr.Dataset, log_weights: Iterable[ArrayLike]) -> xr.Dataset:
    """Give each row the logarithm of an importance weight, shaped as for `with_repeats`."""
    return _attach(data, LOG_WEIGHTS, log_weights)


def weights_of(data: xr.Dataset | xr.DataArray, chain: Hashable, draw: Hashable) -> Weights | None:
    """Give the weights that labelled draws carry, padding included."""
    kinds = [kind for kind in DESCRIPTIONS if kind in data.coords]
    if not kinds:
        return None
    if len(kinds) > 1:
        raise ValueError(
            f"These draws have both {REPEATS!r} and {LOG_WEIGHTS!r}. Add the log of the counts to "
            f"{LOG_WEIGHTS!r}, and then drop {REPEATS!r}."
        )
    sizes = {dim: data.sizes[dim] for dim in (chain, draw) if dim in data.dims}
    values = data.coords[kinds[0]].variable
    if draw not in sizes or not set(values.dims) <= set(sizes):
        raise ValueError(
            f"{kinds[0]!r} must hold one weight per draw, but it has the dims {values.dims}."
        )
    rows = np.atleast_2d(np.asarray(values.set_dims(sizes).values, np.float64))
    return Weights(kinds[0], list(rows))
