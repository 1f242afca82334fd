"""Empirical characteristic functions of blocks, at a fixed set of nodes t."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Floats

WEIGHTS = ("gaussian", "laplace", "cauchy")


@lru_cache(maxsize=8)
def weight_nodes(weight: str, length: int, count: int) -> Floats:
    """Give Sobol draws (node, length) from a weight function.

    A mean over these nodes stands for the weighted integral. The Laplace and the Cauchy weight are
    scale mixtures of normals, and one more Sobol coordinate gives their scale.
    """
    from scipy.stats import qmc

    # The shift keeps every coordinate above 0, where the normal quantile is infinite.
    uniforms = qmc.Sobol(length + 1, seed=0).random(count) + 2.0**-32
    normals = np.asarray(ndtri(uniforms[:, :-1]))
    mixing = uniforms[:, -1:]
    if weight == "laplace":
        return np.asarray(normals * np.sqrt(-np.log(mixing)))
    if weight == "cauchy":
        return np.asarray(normals / ndtri(0.5 + mixing / 2))
    return normals


@kernel
def _cos_sin(angle: float) -> tuple[float, float]:
    """Give the cosine and the sine to 1e-12. Unlike the C library's functions, this vectorises."""
    # Reduce the angle to (-pi, pi), and take Taylor series at a quarter of it.
    x = (angle - 2 * np.pi * np.rint(angle * (0.5 / np.pi))) / 4
    s = x * x
    cos = 1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600))
    cos = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * cos)))
    sin = 1 / 362880 - s * (1 / 39916800 - s * (1 / 6227020800))
    sin = x * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * sin))))
    # Double the angle twice.
    half_cos = 1 - 2 * sin * sin
    half_sin = 2 * sin * cos
    return 1 - 2 * half_sin * half_sin, 2 * half_sin * half_cos


@kernel
def _project(node: Floats, blocks: Floats, u: Floats) -> None:
    """Fill ``u`` with t'Y, for the node t and each column Y of ``blocks``."""
    for j in range(len(u)):
        u[j] = node[0] * blocks[0, j]
    for k in range(1, len(node)):
        for j in range(len(u)):
            u[j] += node[k] * blocks[k, j]


@kernel
def _node_means(nodes: Floats, blocks: Floats, shares: Floats) -> Floats:
    """Average over blocks (length, block), giving the rows of `BlockMeans` in their order."""
    means = np.empty((10, len(nodes)))
    u = np.empty(blocks.shape[1])
    for node in range(len(nodes)):
        _project(nodes[node], blocks, u)
        # The means of u^k cos(u), u^k sin(u) and u^k. Unlike an array, they stay in registers.
        cos0 = sin0 = cos1 = sin1 = cos2 = sin2 = u1 = u2 = u3 = u4 = 0.0
        for j in range(len(u)):
            cos, sin = _cos_sin(u[j])
            weighted_u = shares[j] * u[j]
            weighted_square = weighted_u * u[j]
            cos0 += shares[j] * cos
            sin0 += shares[j] * sin
            cos1 += weighted_u * cos
            sin1 += weighted_u * sin
            cos2 += weighted_square * cos
            sin2 += weighted_square * sin
            u1 += weighted_u
            u2 += weighted_square
            u3 += weighted_square * u[j]
            u4 += weighted_square * u[j] * u[j]
        for row, mean in enumerate((cos0, sin0, cos1, sin1, cos2, sin2, u1, u2, u3, u4)):
            means[row, node] = mean
    return means


@kernel
def wave_sums(nodes: Floats, blocks: Floats, of_cos: Floats, of_sin: Floats) -> Floats:
    """Give the sum over nodes of of_cos cos(t'Y) + of_sin sin(t'Y), as (output, block)."""
    sums = np.zeros((len(of_cos), blocks.shape[1]))
    u = np.empty(blocks.shape[1])
    cos = np.empty(len(u))
    sin = np.empty(len(u))
    for node in range(len(nodes)):
        _project(nodes[node], blocks, u)
        for j in range(len(u)):
            cos[j], sin[j] = _cos_sin(u[j])
        for output in range(len(sums)):
            cos_weight = of_cos[output, node]
            sin_weight = of_sin[output, node]
            for j in range(len(u)):
                sums[output, j] += cos_weight * cos[j] + sin_weight * sin[j]
    return sums


class BlockMeans(NamedTuple):
    """Means over blocks Y at each node t, where u = t'Y. A wave is the two rows cos u, sin u."""

    wave: Floats
    wave_times_u: Floats
    wave_times_square: Floats
    u: Floats
    square: Floats
    cube: Floats
    fourth_power: Floats


def block_means(nodes: Floats, blocks: Floats, merge: bool = False) -> BlockMeans:
    """Average over blocks (block, length).

    With ``merge``, equal blocks are evaluated once. That is faster for count data, which repeat.
    """
    counts = np.ones(len(blocks))
    if merge:
        # Irrational multipliers give different blocks of whole numbers different keys.
        keys = blocks @ np.exp(np.sqrt(np.arange(blocks.shape[1])))
        _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
        blocks = blocks[first]
        counts = repeats.astype(np.float64)
    rows = _node_means(nodes, np.ascontiguousarray(blocks.T), counts / counts.sum())
    wave, wave_times_u, wave_times_square, powers = np.split(rows, [2, 4, 6])
    return BlockMeans(wave, wave_times_u, wave_times_square, *powers)


def control_coefficients(means: BlockMeans) -> tuple[Floats, Floats]:
    """Regress cos u and sin u on u and u², giving both slopes (2, node); 0 where singular."""
    var_u = means.square - means.u**2
    covariance = means.cube - means.u * means.square
    var_square = means.fourth_power - means.square**2
    with_u = means.wave_times_u - means.u * means.wave
    with_square = means.wave_times_square - means.square * means.wave
    determinant = var_u * var_square - covariance**2
    determinant = np.where(determinant > 1e-10 * var_u * var_square, determinant, np.inf)
    return (
        (var_square * with_u - covariance * with_square) / determinant,
        (var_u * with_square - covariance * with_u) / determinant,
    )
