"""The recursive block estimators of Wu (2009) and of Zheng, Jin and Zhang (2016).

Blocks start at the distinct positive values of floor(c k**p), and at 1. With l_i the length
of the current block so far, the papers' W_i is a linear function of

    u_i = (W_i0, W_i1, l_i, l_i less 1 in the first block)

whose coefficients, (1, -rho, -m, rho m), are known only at read-out. So the state keeps the
sum of u_i u_i', which holds Algorithm 1's V_n0, V_n1 and V_n2 and serves any mean m.
"""

import numpy as np

from mcmc_tavc.core.compiled import flat_view, kernel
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


def _next_block_start(index: int, c: float, p: float) -> float:
    """Find the first block start after draw number ``index``."""
    k = max(1.0, np.floor(((index + 1) / c) ** (1 / p)) - 1)
    if k > 1e15:  # Starts lie closer together than draws do.
        return index + 1.0
    while np.floor(c * k**p) <= index:
        k += 1
    return float(np.floor(c * k**p))


_compiled_block_start = kernel(_next_block_start)


@np.errstate(all="ignore")
def accumulate(
    sums: Floats, origin: Floats, count: Counter, draws: Floats, c: float, p: float
) -> None:
    """Add ``draws`` (draw, scalar), less ``origin``, to ``sums`` (scalar, RECORD)."""
    new, seen, (rows, columns) = sums.copy(), int(count[0]), np.tril_indices(4)
    total, second_block = seen + len(draws), _next_block_start(1, c, p)
    position = seen
    while position < total:
        # Each round takes the draws that belong to one block.
        upcoming = _next_block_start(max(position, 1), c, p)
        if upcoming == position + 1:
            new[:, [BLOCK_SUM, LAGGED_BLOCK_SUM, BLOCK_LENGTH]] = 0
            upcoming = _next_block_start(position + 1, c, p)
        end = int(min(upcoming - 1, total))
        values = draws[position - seen : end - seen] - origin
        lagged = np.concatenate([new[None, :, LAST], values[:-1]])
        block_sums = new[:, BLOCK_SUM] + values.cumsum(axis=0)
        lagged_sums = new[:, LAGGED_BLOCK_SUM] + lagged.cumsum(axis=0)
        lengths = new[:, BLOCK_LENGTH] + np.arange(1, len(values) + 1)[:, None]
        u = np.array([block_sums, lagged_sums, lengths, lengths - (end < second_block)])
        new[:, TOTAL] += values.sum(axis=0)
        new[:, SQUARES] += (values * values).sum(axis=0)
        new[:, LAG_PRODUCTS] += (values * lagged).sum(axis=0)
        new[:, LENGTH_SUM] += lengths.sum(axis=0)
        new[:, CROSS_PRODUCTS:] += np.einsum("atj,btj->jab", u, u)[:, rows, columns]
        new[:, LAST], new[:, BLOCK_LENGTH] = values[-1], lengths[-1]
        new[:, BLOCK_SUM], new[:, LAGGED_BLOCK_SUM] = block_sums[-1], lagged_sums[-1]
        position = end
    # One statement without a call, so that Ctrl-C cannot come between the sums and the count.
    sums[:], count[0] = new, total


def accumulate_compiled(
    sums: Floats, origin: Floats, count: Counter, draws: Floats, c: float, p: float
) -> None:
    """Do the same as `accumulate`, a draw at a time."""
    _add_each_draw(sums, origin, count, *flat_view(draws), len(draws), float(c), float(p))


@kernel
def _add_each_draw(
    sums: Floats,
    origin: Floats,
    count: Counter,
    flat: Floats,
    steps: tuple[int, int],
    draws: int,
    c: float,
    p: float,
) -> None:
    seen, (draw_step, scalar_step) = count[0], steps
    count[0] += draws
    second_block = _compiled_block_start(1, c, p)
    upcoming = _compiled_block_start(max(seen, 1), c, p)
    opens_block = np.zeros(ROWS_IN_CACHE, np.bool_)
    for start in range(0, draws, ROWS_IN_CACHE):
        rows = min(ROWS_IN_CACHE, draws - start)
        for t in range(rows):
            index = seen + start + t + 1
            opens_block[t] = index == upcoming
            if index == upcoming:
                upcoming = _compiled_block_start(index, c, p)
        for j in range(len(sums)):
            record = sums[j]
            for t in range(rows):
                value = flat[(start + t) * draw_step + j * scalar_step] - origin[j]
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
