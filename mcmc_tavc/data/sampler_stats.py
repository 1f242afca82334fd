"""What Hamiltonian samplers record about each draw, whatever they call it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.selection import Selectors, sample_dims_of

# The names of PyMC and ArviZ, of nutpie, of Stan, and of NumPyro, BlackJAX and Turing.
NAMES = {
    "diverging": ("diverging", "divergent__", "n_divergent__", "is_divergent", "numerical_error"),
    "energy": ("energy", "energy__", "hamiltonian_energy"),
    "at_limit": ("reached_max_treedepth", "maxdepth_reached"),
    "depth": ("tree_depth", "depth", "treedepth__"),
}
USUAL_MAX_DEPTH = 10

ByChain = dict[Any, Floats]


@dataclass(frozen=True)
class SamplerStats:
    """Each statistic's values by the name of the chain; empty where it was not recorded."""

    diverging: ByChain
    energy: ByChain
    at_limit: ByChain

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def without_first(self, count: int) -> "SamplerStats":
        """Drop the first draws of every chain."""
        return SamplerStats(
            *({name: own[count:] for name, own in each.items()} for each in vars(self).values())
        )


def _by_chain(stats: Mapping[Any, Any], quantity: str, selectors: Selectors) -> ByChain:
    name = next((name for name in NAMES[quantity] if name in stats), None)
    if name is None:
        return {}
    (variable,) = select_draws(stats, {**selectors, "var_names": name}, weighted=True).variables
    # PyMC adds a dimension when several steps of one draw each record the statistic.
    merge = np.add if quantity == "energy" else np.maximum
    chains = zip(variable.chain_names, variable.columns(0, variable.layout.size), strict=True)
    return {
        name: merge.reduce(chain.astype(np.float64), axis=1) for name, chain in chains if len(chain)
    }


def _at_limit(depths: ByChain, max_depth: int | None) -> ByChain:
    """Mark the draws at the limit. A deeper tree than the usual limit shows that it was raised."""
    deepest = max((np.nanmax(own, initial=0) for own in depths.values()), default=0)
    limit = max_depth or max(USUAL_MAX_DEPTH, deepest)
    return {name: (own >= limit).astype(np.float64) for name, own in depths.items()}


def sampler_stats(data: Any, given: Any, selectors: Selectors) -> SamplerStats:
    """Take the statistics that are ``given``, or else those of the group that is analysed."""
    group = selectors.get("group", "posterior")
    partner = {"posterior": "sample_stats", "warmup_posterior": "warmup_sample_stats"}.get(group)
    if given is not None:
        stats = group_of(given, "sample_stats")
        if not isinstance(stats, Mapping):
            raise TypeError(f"sample_stats must be a Dataset or dict, not {type(given).__name__}.")
    elif partner and partner in group_names(data):
        stats = group_of(data, partner)
    else:
        return SamplerStats({}, {}, {})
    sample_dims = sample_dims_of(selectors)
    own: Any = {
        k: v for k, v in selectors.items() if k in ("sample_dims", "chain_axis", "draw_axis")
    }
    own["coords"] = {k: v for k, v in (selectors.get("coords") or {}).items() if k in sample_dims}
    max_depth = stats.attrs.get("max_depth") if isinstance(stats, xr.Dataset) else None
    return SamplerStats(
        _by_chain(stats, "diverging", own),
        _by_chain(stats, "energy", own),
        _by_chain(stats, "at_limit", own) or _at_limit(_by_chain(stats, "depth", own), max_depth),
    )
