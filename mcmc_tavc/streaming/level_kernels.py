"""The compiled versions of the functions in `levels`.

`accumulate` has two kernels. One vectorises over the draws of a scalar. The other vectorises over
a strip, which is STRIP neighbouring scalars. Both take the draws as a `flat_view`, so each is
compiled once for arrays of any layout.

Both use two buffers in turn. One holds the values of the current level, after the last LAGS values
that the level saw before. The other receives the means of their pairs, for the next level.
"""

from collections.abc import Sequence

import numpy as np

from mcmc_tavc.core.compiled import flat_view, kernel, unsigned
from mcmc_tavc.core.prefetch import CACHE_LINE, prefetch
from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.streaming.levels import FIRST, LAG_PRODUCTS, LAGS, LAST, RECORD, TOTAL

# Draws are copied, less their origin, into a buffer of this many that stays in the cache.
DRAWS_OF_A_SCALAR = 2048
DRAWS_OF_A_STRIP = 128
STRIP = 64
# With fewer scalars or draws, padding a strip and transposing its sums cost more than they save.
FEWEST_SCALARS_FOR_STRIPS = 28
FEWEST_DRAWS_FOR_STRIPS = 16
# A scalar's values are filled up with zeros to a multiple of this.
PADDING = 16


@kernel
def _add_to_record(record: Floats, series: Floats, seen: int, count: int, lags: int) -> None:
    """Add the ``count`` values at ``series[LAGS:]`` to one level of one scalar."""
    for k in range(LAGS):
        series[k] = record[LAST + k]
    # Zeros after the last value add nothing, and let the loops run in whole vectors only.
    for k in range(PADDING):
        series[unsigned(LAGS + count + k)] = 0.0
    padded = (count + PADDING - 1) // PADDING * PADDING
    # p0 to p8 sum the products at lags 0 to 8. Unlike an array, they stay in registers.
    total = p0 = p1 = p2 = p3 = p4 = p5 = p6 = p7 = p8 = 0.0
    for t in range(padded):
        value = series[t + LAGS]
        total += value
        p0 += value * value
        p1 += value * series[t + LAGS - 1]
        p2 += value * series[t + LAGS - 2]
        p3 += value * series[t + LAGS - 3]
        p4 += value * series[t + LAGS - 4]
    for t in range(padded if lags > 4 else 0):
        value = series[t + LAGS]
        p5 += value * series[t + LAGS - 5]
        p6 += value * series[t + LAGS - 6]
        p7 += value * series[t + LAGS - 7]
        p8 += value * series[t + LAGS - 8]
    record[TOTAL] += total
    products = (p0, p1, p2, p3, p4, p5, p6, p7, p8)
    for k in range(LAGS + 1):
        record[LAG_PRODUCTS + k] += products[k]
    for k in range(min(count, LAGS - seen)):
        record[unsigned(FIRST + seen + k)] = series[LAGS + k]
    for k in range(LAGS):
        record[LAST + k] = series[unsigned(count + k)]


@kernel
def _add_by_scalar(
    sums: Floats,
    origin: Floats,
    count: Counter,
    flat: Floats,
    steps: tuple[int, int],
    length: int,
    lags: int,
) -> None:
    """Add ``length`` draws to all levels, one scalar at a time."""
    draw_step, scalar_step = steps
    current = _aligned_zeros(LAGS + min(length, DRAWS_OF_A_SCALAR) + PADDING)
    coarser = _aligned_zeros(len(current))
    for start in range(0, length, DRAWS_OF_A_SCALAR):
        rows = min(DRAWS_OF_A_SCALAR, length - start)
        for j in range(len(origin)):
            source = flat[start * draw_step + j * scalar_step :]
            offset = origin[j]
            # Contiguous draws get a loop of their chain_sums, which vectorises.
            if draw_step == 1:
                for t in range(rows):
                    current[LAGS + t] = source[t] - offset
            else:
                for t in range(rows):
                    current[LAGS + t] = source[unsigned(t * draw_step)] - offset

            seen = count[0]
            new = rows
            for level in range(len(sums)):
                _add_to_record(sums[level, j], current, seen, new, lags)
                # If the level had seen an odd number of values, its last one is paired now.
                unpaired = seen & 1
                seen = seen >> 1
                new = (new + unpaired) >> 1
                if new == 0:
                    break
                values = current[LAGS - unpaired :]
                for t in range(new):
                    coarser[LAGS + t] = 0.5 * (values[2 * t] + values[2 * t + 1])
                current, coarser = coarser, current
        count[0] += rows


@kernel
def _aligned_zeros(size: int) -> Floats:
    """Give zeros that start on a cache line, so that no vector straddles two."""
    # A cache line holds 8 values of 8 bytes.
    spare = np.zeros(size + 8)
    skipped = 8 - np.int64(spare.ctypes.data) // 8 % 8
    return spare[skipped : skipped + size]


@kernel
def _copy_rows(target: Floats, first_target: int, source: Floats, first: int, rows: int) -> None:
    """Copy rows of STRIP values between flat arrays."""
    target = target[first_target * STRIP :]
    source = source[first * STRIP :]
    for i in range(rows * STRIP):
        target[i] = source[i]


@kernel
def _add_to_strip(
    record: Floats, series: Floats, seen: int, count: int, lags: int, ahead: int, row_bytes: int
) -> None:
    """Do as `_add_to_record` for a strip. Both arrays are flat, with rows of STRIP values.

    The draws of a strip lie far apart in memory, so the processor does not fetch them early by
    itself. We therefore prefetch one row for every two that are added, from the address ``ahead``
    on. Each level adds half as many as the one before, so together they fetch the next block.
    """
    _copy_rows(series, 0, record, LAST, LAGS)
    # Zeros after the last value add nothing, and complete the last group of four.
    padding = series[(LAGS + count) * STRIP :]
    for i in range(3 * STRIP):
        padding[i] = 0.0
    # Each round takes four values in a row: a, b, c and d. The value k steps before a is hk.
    for t in range(0, count, 4):
        for row in range(t // 2, t // 2 + 2):
            for line in range(0, 8 * STRIP + 1, CACHE_LINE):
                prefetch(ahead + row * row_bytes + line)
        x = series[t * STRIP :]
        for j in range(STRIP):
            h4, h3, h2, h1 = x[4 * STRIP + j], x[5 * STRIP + j], x[6 * STRIP + j], x[7 * STRIP + j]
            a, b, c, d = x[8 * STRIP + j], x[9 * STRIP + j], x[10 * STRIP + j], x[11 * STRIP + j]
            record[TOTAL * STRIP + j] += a + b + c + d
            record[LAG_PRODUCTS * STRIP + j] += a * a + b * b + c * c + d * d
            record[(LAG_PRODUCTS + 1) * STRIP + j] += a * h1 + b * a + c * b + d * c
            record[(LAG_PRODUCTS + 2) * STRIP + j] += a * h2 + b * h1 + c * a + d * b
            record[(LAG_PRODUCTS + 3) * STRIP + j] += a * h3 + b * h2 + c * h1 + d * a
            record[(LAG_PRODUCTS + 4) * STRIP + j] += a * h4 + b * h3 + c * h2 + d * h1
        for j in range(STRIP if lags > 4 else 0):
            h8, h7, h6, h5 = x[j], x[STRIP + j], x[2 * STRIP + j], x[3 * STRIP + j]
            h4, h3, h2 = x[4 * STRIP + j], x[5 * STRIP + j], x[6 * STRIP + j]
            a, b, c, d = x[8 * STRIP + j], x[9 * STRIP + j], x[10 * STRIP + j], x[11 * STRIP + j]
            record[(LAG_PRODUCTS + 5) * STRIP + j] += a * h5 + b * h4 + c * h3 + d * h2
            record[(LAG_PRODUCTS + 6) * STRIP + j] += a * h6 + b * h5 + c * h4 + d * h3
            record[(LAG_PRODUCTS + 7) * STRIP + j] += a * h7 + b * h6 + c * h5 + d * h4
            record[(LAG_PRODUCTS + 8) * STRIP + j] += a * h8 + b * h7 + c * h6 + d * h5
    if seen < LAGS:
        _copy_rows(record, FIRST + seen, series, LAGS, min(count, LAGS - seen))
    _copy_rows(record, LAST, series, count, LAGS)


@kernel
def _load_strip(
    series: Floats, flat: Floats, draw_step: int, origin: Floats, rows: int, width: int
) -> None:
    """Copy draws, less their origin, to the rows of ``series`` from LAGS on."""
    for t in range(rows):
        source = unsigned(t * draw_step)
        target = unsigned((LAGS + t) * STRIP)
        for j in range(width):
            series[target + unsigned(j)] = flat[source + unsigned(j)] - origin[j]


@kernel
def _add_by_strip(
    sums: Floats,
    origin: Floats,
    count: Counter,
    flat: Floats,
    draw_step: int,
    length: int,
    lags: int,
) -> None:
    """Add ``length`` draws to all levels, one strip of scalars at a time."""
    # Only the levels that get a new batch are touched.
    levels = 1
    while levels < len(sums) and count[0] >> levels != (count[0] + length) >> levels:
        levels += 1
    records = _aligned_zeros(levels * RECORD * STRIP).reshape(levels, RECORD * STRIP)
    current = _aligned_zeros((LAGS + min(length, DRAWS_OF_A_STRIP) + 3) * STRIP)
    coarser = _aligned_zeros(len(current))

    for left in range(0, len(origin), STRIP):
        width = min(STRIP, len(origin) - left)
        offsets = origin[left:]
        # Transpose the strip's sums to (level, field, scalar). Those of a new chain are all zero.
        records.fill(0.0)
        for level in range(levels if count[0] else 0):
            for j in range(width):
                for field in range(RECORD):
                    records[level, field * STRIP + j] = sums[level, unsigned(left + j), field]

        for start in range(0, length, DRAWS_OF_A_STRIP):
            seen = count[0] + start
            new = min(DRAWS_OF_A_STRIP, length - start)
            _load_strip(current, flat[start * draw_step + left :], draw_step, offsets, new, width)
            # The next block is this strip's next draws, or else the next strip's first ones.
            next_block = (start + new) * draw_step + left if start + new < length else left + STRIP
            ahead = int(flat.ctypes.data) + 8 * next_block
            row_bytes = 8 * draw_step
            for level in range(levels):
                _add_to_strip(records[level], current, seen, new, lags, ahead, row_bytes)
                ahead += new // 2 * row_bytes
                unpaired = seen & 1
                seen = seen >> 1
                new = (new + unpaired) >> 1
                if new == 0:
                    break
                for t in range(new):
                    pair = current[(LAGS - unpaired + 2 * t) * STRIP :]
                    means = coarser[(LAGS + t) * STRIP :]
                    for j in range(width):
                        means[j] = 0.5 * (pair[j] + pair[STRIP + j])
                current, coarser = coarser, current

        # Transpose the sums back.
        for level in range(levels):
            for j in range(width):
                for field in range(RECORD):
                    sums[level, unsigned(left + j), field] = records[level, field * STRIP + j]
    count[0] += length


def accumulate(sums: Floats, origin: Floats, count: Counter, draws: Floats, lags: int) -> None:
    """Do as `levels.accumulate`, for ``lags`` of 4 or 8."""
    flat, steps = flat_view(draws)
    draw_step, scalar_step = steps
    fills_a_strip = len(origin) >= FEWEST_SCALARS_FOR_STRIPS
    if scalar_step == 1 and fills_a_strip and len(draws) >= FEWEST_DRAWS_FOR_STRIPS:
        _add_by_strip(sums, origin, count, flat, draw_step, len(draws), lags)
    else:
        _add_by_scalar(sums, origin, count, flat, steps, len(draws), lags)


@kernel
def _add_centred(products: Floats, sums: Floats, left: int, n: int, centre: Floats) -> None:
    """Add one chain's centred products, for the scalars from ``left`` on."""
    lags, levels, width = products.shape
    for level in range(levels):
        count = n >> level
        for j in range(width):
            scalar = unsigned(left + j)
            pair_sums = 2 * sums[level, scalar, TOTAL]
            for k in range(min(lags, count)):
                if k > 0:
                    pair_sums -= (
                        sums[level, scalar, FIRST + k - 1] + sums[level, scalar, RECORD - k]
                    )
                correction = centre[j] * (pair_sums - (count - k) * centre[j])
                products[k, level, j] += sums[level, scalar, LAG_PRODUCTS + k] - correction


def centred_products(
    sums: Sequence[Floats], part: slice, counts: Counter, centres: Floats, levels: int, lags: int
) -> Floats:
    """Do as `levels.centred_products`."""
    products = np.zeros((lags + 1, levels, centres[:, part].shape[1]))
    own_centres = np.array(centres[:, part], order="C")
    for chain_sums, n, centre in zip(sums, counts.tolist(), own_centres, strict=True):
        _add_centred(products, chain_sums, part.start or 0, n, centre)
    return products
