"""The few draws and scalars in which funnels and ridges are sought."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.deterministics import guess_sampled

# With fewer draws in all chains together, nothing is reported.
MIN_TOTAL_DRAWS = 200


def first_of_each(variables: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """Choose this many scalars: the first of every variable, then the second, and so on."""
    place_in_variable = np.arange(len(variables)) - np.searchsorted(variables, variables)
    return np.sort(np.argsort(place_in_variable, kind="stable")[:count])


def sample_of_draws(
    chains: Sequence[NDArray[Any]],
    variables: NDArray[np.intp],
    max_scalars: int,
    max_draws: int,
    all_sampled: bool,
) -> tuple[Floats, NDArray[np.intp], int]:
    """Take evenly spaced draws of the first scalars of each variable, if they vary and are finite.

    ``variables`` numbers each scalar's variable, in rising order. Unless they are ``all_sampled``,
    those that seem to be Deterministics are left out.

    Returns the values as (draw, scalar) with the chains one after another, the indices of those
    scalars, and the stride between the draws.
    """
    stride = max(-(-sum(map(len, chains)) // max_draws), 1)
    values = np.concatenate([chain[::stride] for chain in chains], dtype=float)
    size = abs(values).max(axis=0, initial=0)
    # Sums of squares of such values cannot overflow or vanish.
    usable = (size > 1e-100) & (size < 1e100) & (values != values[:1]).any(axis=0)
    scalars = np.flatnonzero(usable)
    scalars = scalars[first_of_each(variables[scalars], max_scalars)]
    if not all_sampled:
        scalars = scalars[guess_sampled(values[:, scalars], variables[scalars])]
    return values[:, scalars], scalars, stride
