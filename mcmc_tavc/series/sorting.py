"""Sort the rows of a matrix, and say where each value came from."""

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import kernel, worth_compiling
from mcmc_tavc.core.types import Floats

Indices = NDArray[np.intp]

# A radix sort takes two digits of this many bits, which are too coarse for longer rows.
DIGIT_BITS = 11
DIGITS = 1 << DIGIT_BITS
RADIX_LENGTHS = range(256, 1 << 21)
# It leaves a row to NumPy once the values of equal keys have taken this many moves each.
MOST_MOVES = 4
# The centre and scale of a row's keys come from this many of its values.
SAMPLE = 15

unsigned = np.uint64


@kernel
def _fill_keys(keys: Indices, values: Floats) -> None:
    """Give each value a key of two digits that grows with it, spread about evenly."""
    sample = np.empty(SAMPLE)
    for i in range(SAMPLE):
        value = values[i * (len(values) // SAMPLE)]
        while i and sample[i - 1] > value:
            sample[i], i = sample[i - 1], i - 1
        sample[i] = value
    centre, scale = sample[SAMPLE // 2], sample[SAMPLE - 3] - sample[2] + 1e-300
    for i in range(len(values)):
        distance = values[i] - centre
        share = 0.5 + 0.5 * distance / (scale + abs(distance))
        keys[i] = int(share * (DIGITS * DIGITS - 1)) if 0 < share <= 1 else 0


@kernel
def _order_by_keys(order: Indices, keys: Indices, spare: Indices) -> None:
    """Sort positions by the low digit of their keys, and then by the high one."""
    low, high = np.zeros(DIGITS, np.int32), np.zeros(DIGITS, np.int32)
    for key in keys:
        low[unsigned(key & (DIGITS - 1))] += 1
        high[unsigned(key >> DIGIT_BITS)] += 1
    low_start = high_start = 0
    for digit in range(DIGITS):
        low[digit], low_start = low_start, low_start + low[digit]
        high[digit], high_start = high_start, high_start + high[digit]
    for i in range(len(keys)):
        low_digit = unsigned(keys[i] & (DIGITS - 1))
        spare[unsigned(low[low_digit])] = i << DIGIT_BITS | keys[i] >> DIGIT_BITS
        low[low_digit] += 1
    for packed in spare:
        high_digit = unsigned(packed & (DIGITS - 1))
        order[unsigned(high[high_digit])] = packed >> DIGIT_BITS
        high[high_digit] += 1


@kernel
def _finish(ordered: Floats, order: Indices, values: Floats) -> bool:
    """Gather nearly sorted values with an insertion sort, and tell whether that succeeded."""
    moves, largest = 0, -np.inf
    for rank in range(len(values)):
        position = order[rank]
        value = ordered[rank] = values[unsigned(position)]
        if value >= largest:
            largest = value
            continue
        place = rank
        while place and ordered[place - 1] > value:
            ordered[place], order[place] = ordered[place - 1], order[place - 1]
            place, moves = place - 1, moves + 1
        ordered[place], order[place] = value, position
        if np.isnan(value) or moves > MOST_MOVES * len(values):
            return False
    return True


@kernel
def _radix_sort(values: Floats, ordered: Floats, order: Indices, done: NDArray[np.bool_]) -> None:
    keys, spare = np.empty(values.shape[1], np.intp), np.empty(values.shape[1], np.intp)
    for row in range(len(values)):
        _fill_keys(keys, values[row])
        _order_by_keys(order[row], keys, spare)
        done[row] = _finish(ordered[row], order[row], values[row])


def flat_positions(order: Indices) -> Indices:
    """Turn positions within rows into positions within the whole matrix."""
    return order + order.shape[1] * np.arange(len(order))[:, None]


def _numpy_sort(values: Floats) -> tuple[Floats, Indices]:
    order = np.argsort(values, axis=1)
    return values.take(flat_positions(order)), order


def sort(values: Floats) -> tuple[Floats, Indices]:
    """Give each row in increasing order, NaN last, and the positions that put it so."""
    if values.shape[1] not in RADIX_LENGTHS or not worth_compiling(values.size):
        return _numpy_sort(values)
    ordered, order = np.empty(values.shape), np.empty(values.shape, np.intp)
    done = np.empty(len(values), bool)
    _radix_sort(values, ordered, order, done)
    if not done.all():
        ordered[~done], order[~done] = _numpy_sort(values[~done])
    return ordered, order
