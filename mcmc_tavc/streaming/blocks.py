"""The recursive block estimators of Wu (2009) and of Zheng, Jin and Zhang (2016).

Blocks start at the distinct positive values of floor(c k**p), and at 1. With l_i the length
of the current block so far, the papers' W_i is a linear function of

    u_i = (W_i0, W_i1, l_i, l_i less 1 in the first block)

whose coefficients, (1, -rho, -m, rho m), are known only at read-out. So the state keeps the
sum of u_i u_i', which holds Algorithm 1's V_n0, V_n1 and V_n2 and serves any mean m.
"""

import numpy as np

from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Counter, Floats

# Where each sum lies in the record of one scalar.
TOTAL = 0
SQUARES = 1  # S_n0
LAG_PRODUCTS = 2  # S_n1
LAST = 3
BLOCK_SUM = 4  # W_n0
LAGGED_BLOCK_SUM = 5  # W_n1
BLOCK_LENGTH = 6  # l_n
LENGTH_SUM = 7  # v_n
CROSS_PRODUCTS = 8  # the lower triangle of the sum of u_i u_i'
RECORD = CROSS_PRODUCTS + 10

ROWS_IN_CACHE = 512


@kernel
def _next_block_start(index: int, c: float, p: float) -> float:
    """Find the first block start after draw number ``index``."""
    k = max(1.0, np.floor(((index + 1) / c) ** (1 / p)) - 1)
    if k > 1e15:  # Starts lie closer together than draws do.
        return index + 1.0
    while np.floor(c * k**p) <= index:
        k += 1
    return float(np.floor(c * k**p))


@kernel
def accumulate(
    sums: Floats, origin: Floats, count: Counter, draws: Floats, c: float, p: float
) -> None:
    """Add ``draws`` (draw, scalar), less ``origin``, to ``sums`` (scalar, RECORD)."""
    seen = count[0]
    count[0] += len(draws)
    second_block = _next_block_start(1, c, p)
    upcoming = _next_block_start(max(seen, 1), c, p)
    opens_block = np.zeros(ROWS_IN_CACHE, np.bool_)
    for start in range(0, len(draws), ROWS_IN_CACHE):
        rows = min(ROWS_IN_CACHE, len(draws) - start)
        for t in range(rows):
            index = seen + start + t + 1
            opens_block[t] = index == upcoming
            if index == upcoming:
                upcoming = _next_block_start(index, c, p)
        for j in range(len(sums)):
            record = sums[j]
            for t in range(rows):
                value = draws[start + t, j] - origin[j]
                if opens_block[t]:
                    record[BLOCK_SUM] = record[LAGGED_BLOCK_SUM] = record[BLOCK_LENGTH] = 0.0
                record[TOTAL] += value
                record[SQUARES] += value * value
                record[LAG_PRODUCTS] += value * record[LAST]
                record[BLOCK_SUM] += value
                record[LAGGED_BLOCK_SUM] += record[LAST]
                record[BLOCK_LENGTH] += 1
                record[LENGTH_SUM] += record[BLOCK_LENGTH]
                record[LAST] = value
                length = record[BLOCK_LENGTH]
                lagged_length = length - (seen + start + t + 1 < second_block)
                u = (record[BLOCK_SUM], record[LAGGED_BLOCK_SUM], length, lagged_length)
                for a in range(4):
                    for b in range(a + 1):
                        record[CROSS_PRODUCTS + a * (a + 1) // 2 + b] += u[a] * u[b]


def read_out(sums: Floats, n: int, mean: Floats, prewhiten: bool) -> tuple[Floats, Floats]:
    """Give one chain's TAVC about ``mean`` (less the origin), and the variance of its log."""
    rho = np.zeros(len(sums))
    if prewhiten:
        total = sums[:, TOTAL]
        squares = sums[:, SQUARES] - mean * (2 * total - n * mean)
        products = sums[:, LAG_PRODUCTS] - mean * (2 * total - sums[:, LAST] - (n - 1) * mean)
        np.divide(products, squares, out=rho, where=squares > 0)
    coefficients = np.stack([np.ones_like(rho), -rho, -mean, rho * mean], axis=1)
    a, b = np.tril_indices(4)
    terms = sums[:, CROSS_PRODUCTS:] * coefficients[:, a] * coefficients[:, b]
    tavc = terms @ np.where(a == b, 1.0, 2.0) / (sums[:, LENGTH_SUM] * (1 - rho) ** 2)
    # A block of length L = 2 v_n / n adds 4 L / (3 n); estimating rho adds the rest.
    log_variance = 8 / 3 * sums[:, LENGTH_SUM] / n**2 + prewhiten * 4 * (1 + rho) / (1 - rho) / n
    return tavc, log_variance
