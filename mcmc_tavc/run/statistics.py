"""The sampler's statistics that a run is judged by, under one name each.

Samplers name them differently. Even one chain can have two names for a statistic, since PyMC's
NUTS may resume the draws of nutpie.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.data.sampler_stats import NAMES
from mcmc_tavc.streaming.thinning import ArraysByName

# ArviZ's name for each statistic, with the names that samplers give it.
SYNONYMS = {
    "diverging": NAMES["diverging"],
    "energy": NAMES["energy"],
    "tree_depth": NAMES["depth"],
    "reached_max_treedepth": NAMES["at_limit"],
    "n_steps": ("n_steps", "tree_size", "num_steps", "n_leapfrog__"),
}
# An adapter passes on every statistic that has one of these names.
JUDGED_STATS = tuple(name for names in SYNONYMS.values() for name in names)
# Several step methods can each record a statistic for one draw. These are then added up, and of
# the others the largest counts.
ADDITIVE = ("energy", "n_steps")

ChainStats = dict[str, NDArray[Any]]


def standard_stats(stats: ArraysByName) -> ChainStats:
    """Pick the judged statistics from arrays (draw, ...), as arrays (draw,) with ArviZ's names."""
    standard = {}
    for name, synonyms in SYNONYMS.items():
        recorded = [stats[synonym] for synonym in synonyms if synonym in stats]
        if not recorded:
            continue
        values = np.asarray(recorded[0])
        if values.ndim > 1:
            step_axes = tuple(range(1, values.ndim))
            values = values.sum(step_axes) if name in ADDITIVE else values.max(step_axes)
        standard[name] = values
    return standard


def joined_stats(parts: Sequence[ChainStats], lengths: Sequence[int]) -> ChainStats:
    """Join the statistics of successive parts of a chain, which have these numbers of draws.

    A statistic is NaN in a part that did not record it.
    """
    joined = {}
    for name in SYNONYMS:
        if not any(name in part for part in parts):
            continue
        pieces = [
            part[name] if name in part else np.full(length, np.nan)
            for part, length in zip(parts, lengths, strict=True)
        ]
        joined[name] = np.concatenate(pieces)
    return joined
