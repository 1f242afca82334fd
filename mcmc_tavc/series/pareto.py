"""The shape k of a Pareto tail fitted to the most extreme draws (Vehtari et al. 2024).

Moments exist up to the order 1 / k, so from k = 1/2 there is no variance and no MCSE of the mean.
"""

import math

import numpy as np
from scipy.special import softmax

from mcmc_tavc.core.types import Floats

SHORTEST_TAIL = 5
# The estimate is pulled towards 1/2, with the weight of this many draws.
PRIOR_DRAWS = 10


def tail_length(draws: int, tail_ess: float) -> int:
    """Count the draws in each tail: more where they are dependent."""
    length = 3 * draws / math.sqrt(tail_ess) if tail_ess > 225 else draws / 5
    return min(max(int(length), SHORTEST_TAIL), (draws - 1) // 2)


def _shape(excess: Floats) -> float:
    """Fit increasing excesses over a threshold as Zhang and Stephens (2009) do; NaN if tied."""
    length = len(excess)
    quartile = excess[int(length / 4 + 0.5) - 1]
    if quartile <= excess[0]:
        return math.nan
    points = 30 + math.isqrt(length)
    grid = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
    weights = softmax(length * (np.log(-grid / shapes) - shapes - 1))
    shape = np.log1p(-(weights @ grid) * excess).mean()
    return float((length * shape + PRIOR_DRAWS / 2) / (length + PRIOR_DRAWS))


def pareto_k(ordered: Floats, length: int) -> Floats:
    """Give the shapes of the upper and the lower tail of sorted draws, from ``length`` each."""
    sides = ordered, -ordered[::-1]
    return np.array([_shape(side[-length:] - side[-length - 1]) for side in sides])
