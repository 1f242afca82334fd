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

# Where each sum lies in the record of one scalar, with its symbol in the papers.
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

# The kernel takes this many draws at a time, so that they stay in the cache for all scalars.
ROWS_IN_CACHE = 512


def _next_block_start(index: int, c: float, p: float) -> float:
    """Find the first block start after draw number ``index``."""
    # Invert c k**p for a k that is a little too small, and count up from there.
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
    new = sums.copy()
    seen = int(count[0])
    total = seen + len(draws)
    second_block = _next_block_start(1, c, p)
    rows, columns = np.tril_indices(4)

    # Each round takes the draws that belong to one block. The papers count draws from 1.
    position = seen
    while position < total:
        next_start = _next_block_start(max(position, 1), c, p)
        if next_start == position + 1:
            new[:, [BLOCK_SUM, LAGGED_BLOCK_SUM, BLOCK_LENGTH]] = 0
            next_start = _next_block_start(position + 1, c, p)
        end = int(min(next_start - 1, total))

        values = draws[position - seen : end - seen] - origin
        lagged = np.concatenate([new[None, :, LAST], values[:-1]])
        block_sums = new[:, BLOCK_SUM] + values.cumsum(axis=0)
        lagged_sums = new[:, LAGGED_BLOCK_SUM] + lagged.cumsum(axis=0)
        lengths = new[:, BLOCK_LENGTH] + np.arange(1, len(values) + 1)[:, None]
        # The very first draw has no draw before it.
        lagged_lengths = lengths - 1 if end < second_block else lengths
        u = np.array([block_sums, lagged_sums, lengths, lagged_lengths])

        new[:, TOTAL] += values.sum(axis=0)
        new[:, SQUARES] += (values * values).sum(axis=0)
        new[:, LAG_PRODUCTS] += (values * lagged).sum(axis=0)
        new[:, LENGTH_SUM] += lengths.sum(axis=0)
        new[:, CROSS_PRODUCTS:] += np.einsum("atj,btj->jab", u, u)[:, rows, columns]
        new[:, LAST] = values[-1]
        new[:, BLOCK_LENGTH] = lengths[-1]
        new[:, BLOCK_SUM] = block_sums[-1]
        new[:, LAGGED_BLOCK_SUM] = lagged_sums[-1]
        position = end
    # One statement without a call, so that Ctrl-C cannot come between the sums and the count.
    sums[:], count[0] = new, total


def accumulate_compiled(
    sums: Floats, origin: Floats, count: Counter, draws: Floats, c: float, p: float
) -> None:
    """Do the same as `accumulate`, a draw at a time."""
    flat, steps = flat_view(draws)
    _add_each_draw(sums, origin, count, flat, steps, len(draws), float(c), float(p))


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
    draw_step, scalar_step = steps
    seen = count[0]
    count[0] += draws
    second_block = _compiled_block_start(1, c, p)
    next_start = _compiled_block_start(max(seen, 1), c, p)
    opens_block = np.zeros(ROWS_IN_CACHE, np.bool_)
    for start in range(0, draws, ROWS_IN_CACHE):
        rows = min(ROWS_IN_CACHE, draws - start)
        for t in range(rows):
            index = seen + start + t + 1
            opens_block[t] = index == next_start
            if index == next_start:
                next_start = _compiled_block_start(index, c, p)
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
                in_first_block = seen + start + t + 1 < second_block
                lagged_length = length - 1 if in_first_block else length
                u = (record[BLOCK_SUM], record[LAGGED_BLOCK_SUM], length, lagged_length)
                for a in range(4):
                    for b in range(a + 1):
                        record[CROSS_PRODUCTS + a * (a + 1) // 2 + b] += u[a] * u[b]


def read_out(sums: Floats, n: int, mean: Floats, prewhiten: bool) -> tuple[Floats, Floats]:
    """Give one chain's TAVC about ``mean`` (less the origin), and the variance of its log.

    The TAVC is sum(W_i²) / (v_n (1 - rho)²). With prewhitening rho is the autocorrelation at
    lag 1, and without it 0.
    """
    rho = np.zeros(len(sums))
    if prewhiten:
        total = sums[:, TOTAL]
        squares = sums[:, SQUARES] - mean * (2 * total - n * mean)
        products = sums[:, LAG_PRODUCTS] - mean * (2 * total - sums[:, LAST] - (n - 1) * mean)
        np.divide(products, squares, out=rho, where=squares > 0)

    # sum(W_i²) is a quadratic form, in which each term off the diagonal counts twice.
    coefficients = np.stack([np.ones_like(rho), -rho, -mean, rho * mean], axis=1)
    rows, columns = np.tril_indices(4)
    terms = sums[:, CROSS_PRODUCTS:] * coefficients[:, rows] * coefficients[:, columns]
    sum_of_squares = terms @ np.where(rows == columns, 1.0, 2.0)
    tavc = sum_of_squares / (sums[:, LENGTH_SUM] * (1 - rho) ** 2)

    # Blocks of length L give the variance 4 L / (3 n), and their typical length is 2 v_n / n.
    log_variance = 8 / 3 * sums[:, LENGTH_SUM] / n**2
    if prewhiten:
        log_variance += 4 * (1 + rho) / (1 - rho) / n  # This is the error of rho.
    return tavc, log_variance
