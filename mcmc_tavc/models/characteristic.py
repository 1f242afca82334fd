"""Empirical characteristic functions of blocks, at a fixed set of nodes t."""

from functools import lru_cache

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
def node_means(nodes: Floats, blocks: Floats, shares: Floats) -> Floats:
    """Average over blocks (length, block), with u = t'Y, at each node.

    The rows are cos u and sin u; both times u; both times u²; and u, u², u³ and u⁴.
    """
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


def block_means(nodes: Floats, blocks: Floats, merge: bool = False) -> Floats:
    """Give `node_means` of blocks (block, length). Merging equal blocks pays for counts."""
    counts = np.ones(len(blocks))
    if merge:
        keys = blocks @ np.exp(np.sqrt(np.arange(blocks.shape[1])))
        _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
        blocks, counts = blocks[first], repeats.astype(np.float64)
    return node_means(nodes, np.ascontiguousarray(blocks.T), counts / counts.sum())


def control_coefficients(means: Floats) -> tuple[Floats, Floats]:
    """Regress cos u and sin u on u and u², giving both slopes (2, node); 0 where singular."""
    m1, m2, m3, m4 = means[6:]
    v11, v12, v22 = m2 - m1**2, m3 - m1 * m2, m4 - m2**2
    with_u, with_square = means[2:4] - m1 * means[:2], means[4:6] - m2 * means[:2]
    determinant = v11 * v22 - v12**2
    determinant = np.where(determinant > 1e-10 * v11 * v22, determinant, np.inf)
    return (
        (v22 * with_u - v12 * with_square) / determinant,
        (v11 * with_square - v12 * with_u) / determinant,
    )
