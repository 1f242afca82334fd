"""Running sums of a chain's batch means at every time scale.

Level l sees the means of consecutive batches of 2**l draws. It keeps their sum, their
products at lags 0..LAGS, and the first and last LAGS of them, which is what exact centring
needs at read-out. Level l + 1 gets one value for every two of level l, so all levels
together cost twice the first.
"""

import numpy as np

from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Counter, Floats

LAGS = 8
LEVELS = 18

# Where each sum lies in the record of one level of one scalar.
TOTAL = 0
LAG_PRODUCTS = 1
FIRST = LAG_PRODUCTS + LAGS + 1
LAST = FIRST + LAGS
RECORD = LAST + LAGS

# A tile of draws is transposed into a buffer that fits the second-level cache.
TILE_SCALARS = 64
TILE_DRAWS = 1024

# Numba must allow for a negative index unless its type is unsigned, which stops vectorising.
unsigned = np.uint64


@kernel
def _add_scalar(sums: Floats, scalar: int, tile: Floats, row: int, seen: int, count: int) -> None:
    """Add the ``count`` values at ``tile[row, LAGS:]`` to all levels of one scalar.

    Each level's pair means go to the tile's last row, and the next level's come back.
    """
    here, there, j = unsigned(row), unsigned(len(tile) - 1), unsigned(scalar)
    for level in range(len(sums)):
        for k in range(LAGS):
            tile[here, k] = sums[level, j, LAST + k]
        # One named sum a lag keeps them all in registers.
        total = p0 = p1 = p2 = p3 = p4 = p5 = p6 = p7 = p8 = 0.0
        for t in range(count):
            value = tile[here, t + 8]
            total += value
            p0 += value * value
            p1 += value * tile[here, t + 7]
            p2 += value * tile[here, t + 6]
            p3 += value * tile[here, t + 5]
            p4 += value * tile[here, t + 4]
            p5 += value * tile[here, t + 3]
            p6 += value * tile[here, t + 2]
            p7 += value * tile[here, t + 1]
            p8 += value * tile[here, t]
        sums[level, j, TOTAL] += total
        products = (p0, p1, p2, p3, p4, p5, p6, p7, p8)
        for k in range(LAGS + 1):
            sums[level, j, LAG_PRODUCTS + k] += products[k]
        for k in range(min(count, LAGS - seen)):
            sums[level, j, unsigned(FIRST + seen + k)] = tile[here, LAGS + k]
        for k in range(LAGS):
            sums[level, j, LAST + k] = tile[here, unsigned(count + k)]

        unpaired = seen & 1
        seen, count = seen >> 1, (count + unpaired) >> 1
        if count == 0:
            break
        values, means = tile[here, LAGS - unpaired :], tile[there, LAGS:]
        for t in range(count):
            means[t] = 0.5 * (values[2 * t] + values[2 * t + 1])
        here, there = there, here


@kernel
def _load_tile(tile: Floats, draws: Floats, origin: Floats) -> None:
    """Transpose draws into the tile, less their origin."""
    rows, width = draws.shape
    # Eight rows at a time fill a whole cache line of the tile.
    whole = 0 if draws.strides[0] == 8 else rows // 8
    for group in range(whole):
        for j in range(width):
            offset = origin[j]
            for k in range(8):
                t = unsigned(8 * group + k)
                tile[j, unsigned(LAGS) + t] = draws[t, j] - offset
    for j in range(width):
        offset = origin[j]
        for k in range(rows - 8 * whole):
            t = unsigned(8 * whole + k)
            tile[j, unsigned(LAGS) + t] = draws[t, j] - offset


@kernel
def accumulate(sums: Floats, origin: Floats, count: Counter, draws: Floats) -> None:
    """Add ``draws`` (draw, scalar), less ``origin``, to ``sums`` (level, scalar, RECORD)."""
    length, scalars = draws.shape
    tile = np.empty((min(scalars, TILE_SCALARS) + 1, LAGS + min(length, TILE_DRAWS)))
    for start in range(0, length, TILE_DRAWS):
        rows = min(TILE_DRAWS, length - start)
        for left in range(0, scalars, TILE_SCALARS):
            right = min(left + TILE_SCALARS, scalars)
            _load_tile(tile, draws[start : start + rows, left:right], origin[left:right])
            for scalar in range(left, right):
                _add_scalar(sums, scalar, tile, scalar - left, count[0], rows)
        count[0] += rows


@kernel
def add_centred_products(sums: Floats, n: int, centre: Floats, products: Floats) -> None:
    """Add one chain's lag products about ``centre`` to ``products`` (level, scalar, lag)."""
    for level in range(len(products)):
        count = n >> level
        for j in range(len(centre)):
            paired = 2 * sums[level, j, TOTAL]
            for k in range(min(LAGS + 1, count)):
                if k > 0:
                    paired -= sums[level, j, FIRST + k - 1] + sums[level, j, LAST + LAGS - k]
                correction = centre[j] * (paired - (count - k) * centre[j])
                products[level, j, k] += sums[level, j, LAG_PRODUCTS + k] - correction
