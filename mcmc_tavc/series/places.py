"""Which chains sit in different places, from each chain's mean and its standard error."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats

# Two equally precise chains part at 5 standard errors of their difference, which chains that
# agree reach too rarely to matter even among a thousand scalars.
REACH = 3.5
PLACES_NAMED = 4
CHAINS_NAMED = 6


def places_of_chains(means: Floats, errors: Floats, reach: float = REACH) -> NDArray[np.intp]:
    """Give each chain the number of its place, from 0 for the lowest. Arrays are (chain, ...).

    Chains share a place if their intervals, mean ± ``reach`` errors, overlap, directly or
    through other chains. Each error must come from that chain alone, about its own mean. A
    missing mean or error overlaps everything, so nothing is told apart without evidence.
    """
    unknown = ~(np.isfinite(means) & np.isfinite(errors))
    centres, widths = np.where(unknown, 0, means), np.where(unknown, np.inf, reach * errors)
    order = np.argsort(centres - widths, axis=0)
    lower = np.take_along_axis(centres - widths, order, axis=0)
    upper = np.maximum.accumulate(np.take_along_axis(centres + widths, order, axis=0), axis=0)
    places = np.zeros(order.shape, np.intp)
    np.put_along_axis(places, order[1:], np.cumsum(lower[1:] > upper[:-1], axis=0), axis=0)
    return places


def name_chains(names: Sequence[Any]) -> str:
    """Give "chain 2", or "chains 0, 1 and 3"."""
    words = [str(name) for name in names]
    if len(words) > CHAINS_NAMED:
        words[CHAINS_NAMED - 1 :] = [f"{len(words) - CHAINS_NAMED + 1} more"]
    if len(words) == 1:
        return f"chain {words[0]}"
    return f"chains {', '.join(words[:-1])} and {words[-1]}"


def describe_places(places: NDArray[np.intp], means: Floats, names: Sequence[Any]) -> str:
    """Say where the chains of one scalar sit: "chains 0 and 1 near -3.02; chain 2 near 2.98"."""
    members = [np.flatnonzero(places == place) for place in range(places.max() + 1)]
    centres = np.array([means[chains].mean() for chains in members])
    digits = 3
    if len(centres) > 1:
        # Places that are far from zero must still read differently.
        digits = max(digits, 2 + math.floor(math.log10(abs(centres).max() / min(np.diff(centres)))))
    phrases = [
        f"{name_chains([names[chain] for chain in chains.tolist()])} near {centre:.{digits}g}"
        for chains, centre in zip(members, centres, strict=True)
    ]
    if len(phrases) > PLACES_NAMED:
        phrases[PLACES_NAMED - 1 :] = [f"the rest in {len(phrases) - PLACES_NAMED + 1} more places"]
    return "; ".join(phrases)
