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
    """Give Sobol draws (node, length) from a weight, whose mean stands for its integral."""
    from scipy.stats import qmc

    uniforms = qmc.Sobol(length + 1, seed=0).random(count) + 2.0**-32
    normals, mixing = ndtri(uniforms[:, :-1]), uniforms[:, -1:]
    if weight == "laplace":
        return np.asarray(normals * np.sqrt(-np.log(mixing)))
    return np.asarray(normals / ndtri(0.5 + mixing / 2) if weight == "cauchy" else normals)


@kernel
def _cos_sin(angle: float) -> tuple[float, float]:
    """Give both to 1e-12 by Taylor series and two doublings; unlike libm's, this vectorises."""
    x = (angle - 2 * np.pi * np.rint(angle * (0.5 / np.pi))) / 4
    s = x * x
    cos = 1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600))
    cos = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * cos)))
    sin = 1 / 362880 - s * (1 / 39916800 - s * (1 / 6227020800))
    sin = x * (1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * sin))))
    cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
    return 1 - 2 * sin * sin, 2 * sin * cos


@kernel
def _project(node: Floats, blocks: Floats, u: Floats) -> None:
    for j in range(len(u)):
        u[j] = node[0] * blocks[0, j]
    for k in range(1, len(node)):
        for j in range(len(u)):
            u[j] += node[k] * blocks[k, j]


@kernel
def _node_means(nodes: Floats, blocks: Floats, shares: Floats) -> Floats:
    """Average over blocks (length, block), giving the rows of `BlockMeans` in their order."""
    means, u = np.empty((10, len(nodes))), np.empty(blocks.shape[1])
    for node in range(len(nodes)):
        _project(nodes[node], blocks, u)
        c0 = s0 = c1 = s1 = c2 = s2 = m1 = m2 = m3 = m4 = 0.0
        for j in range(len(u)):
            cos, sin = _cos_sin(u[j])
            first, second = shares[j] * u[j], shares[j] * u[j] * u[j]
            c0, s0 = c0 + shares[j] * cos, s0 + shares[j] * sin
            c1, s1 = c1 + first * cos, s1 + first * sin
            c2, s2 = c2 + second * cos, s2 + second * sin
            m1, m2, m3, m4 = m1 + first, m2 + second, m3 + second * u[j], m4 + second * u[j] * u[j]
        for row, mean in enumerate((c0, s0, c1, s1, c2, s2, m1, m2, m3, m4)):
            means[row, node] = mean
    return means


@kernel
def wave_sums(nodes: Floats, blocks: Floats, of_cos: Floats, of_sin: Floats) -> Floats:
    """Give the sum over nodes of of_cos cos(t'Y) + of_sin sin(t'Y), as (output, block)."""
    sums, u = np.zeros((len(of_cos), blocks.shape[1])), np.empty(blocks.shape[1])
    cos, sin = np.empty(len(u)), np.empty(len(u))
    for node in range(len(nodes)):
        _project(nodes[node], blocks, u)
        for j in range(len(u)):
            cos[j], sin[j] = _cos_sin(u[j])
        for output in range(len(sums)):
            a, b = of_cos[output, node], of_sin[output, node]
            for j in range(len(u)):
                sums[output, j] += a * cos[j] + b * sin[j]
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
    """Average over blocks (block, length). Merging equal blocks pays for counts."""
    counts = np.ones(len(blocks))
    if merge:
        keys = blocks @ np.exp(np.sqrt(np.arange(blocks.shape[1])))
        _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
        blocks, counts = blocks[first], repeats.astype(np.float64)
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
