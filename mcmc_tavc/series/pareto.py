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
    """Count the draws in each tail: 3 sqrt(ESS) effective ones, but at most a fifth of all."""
    # The two rules meet at an ESS of 225.
    length = 3 * draws / math.sqrt(tail_ess) if tail_ess > 225 else draws / 5
    return min(max(int(length), SHORTEST_TAIL), (draws - 1) // 2)


def _shape(excess: Floats) -> float:
    """Fit sorted excesses x over a threshold as Zhang and Stephens (2009) do; NaN if tied.

    Given theta = -k / sigma, the likelihood is largest at k = mean(log(1 - theta x)). Theta is
    averaged over a grid, with weights in proportion to that profile likelihood.
    """
    length = len(excess)
    quartile = excess[int(length / 4 + 0.5) - 1]
    if quartile <= excess[0]:
        return math.nan
    points = 30 + math.isqrt(length)
    thetas = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(thetas, excess)).mean(axis=1)
    log_likelihood = length * (np.log(-thetas / shapes) - shapes - 1)
    theta = softmax(log_likelihood) @ thetas
    shape = np.log1p(-theta * excess).mean()
    return float((length * shape + PRIOR_DRAWS / 2) / (length + PRIOR_DRAWS))


def pareto_k(ordered: Floats, length: int) -> Floats:
    """Give the shapes of the upper and the lower tail of sorted draws, from ``length`` each."""
    shapes = []
    for side in (ordered, -ordered[::-1]):
        threshold = side[-length - 1]
        shapes.append(_shape(side[-length:] - threshold))
    return np.array(shapes)
