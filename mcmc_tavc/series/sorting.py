"""Sort the rows of a matrix, and say where each value came from.

For large work, a kernel does this faster than NumPy. It gives each value an integer key that grows
with the value, and sorts the keys by a radix sort. An insertion sort then puts the few values that
share a key in order.
"""

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import kernel, unsigned, worth_compiling
from mcmc_tavc.core.types import Floats

Indices = NDArray[np.intp]

# A key has two digits of this many bits.
DIGIT_BITS = 11
DIGITS = 1 << DIGIT_BITS
# Shorter rows are not worth counting all digits for. In longer ones, too many values share a key.
RADIX_LENGTHS = range(256, 1 << 21)
# A row is left to NumPy if the insertion sort needs more moves than this for each value.
MOST_MOVES = 4
# The centre and scale of a row's keys come from this many of its values.
SAMPLE = 15


@kernel
def _fill_keys(keys: Indices, values: Floats) -> None:
    """Give each value a key of two digits that grows with it, spread about evenly."""
    # Sort an evenly spaced sample by insertion.
    sample = np.empty(SAMPLE)
    for i in range(SAMPLE):
        value = values[i * (len(values) // SAMPLE)]
        place = i
        while place > 0 and sample[place - 1] > value:
            sample[place] = sample[place - 1]
            place -= 1
        sample[place] = value
    centre = sample[SAMPLE // 2]
    scale = sample[SAMPLE - 3] - sample[2] + 1e-300

    # This curve is a cheap stand-in for the distribution function. NaN gets the key 0.
    for i in range(len(values)):
        distance = values[i] - centre
        share = 0.5 + 0.5 * distance / (scale + abs(distance))
        keys[i] = int(share * (DIGITS * DIGITS - 1)) if 0 < share <= 1 else 0


@kernel
def _order_by_keys(order: Indices, keys: Indices, spare: Indices) -> None:
    """Sort positions by the low digit of their keys, and then by the high one."""
    # Count each digit, and then turn the counts into the place where the digit's next key goes.
    low = np.zeros(DIGITS, np.int32)
    high = np.zeros(DIGITS, np.int32)
    for key in keys:
        low[unsigned(key & (DIGITS - 1))] += 1
        high[unsigned(key >> DIGIT_BITS)] += 1
    low_start = 0
    high_start = 0
    for digit in range(DIGITS):
        low_count = low[digit]
        high_count = high[digit]
        low[digit] = low_start
        high[digit] = high_start
        low_start += low_count
        high_start += high_count

    # The first pass packs each position with its high digit, so the second need not look it up.
    for i in range(len(keys)):
        low_digit = unsigned(keys[i] & (DIGITS - 1))
        spare[unsigned(low[low_digit])] = (i << DIGIT_BITS) | (keys[i] >> DIGIT_BITS)
        low[low_digit] += 1
    for packed in spare:
        high_digit = unsigned(packed & (DIGITS - 1))
        order[unsigned(high[high_digit])] = packed >> DIGIT_BITS
        high[high_digit] += 1


@kernel
def _insertion_sort(ordered: Floats, order: Indices, values: Floats) -> bool:
    """Complete a nearly right ``order``, and fill ``ordered``. Give False if that was given up."""
    moves = 0
    largest = -np.inf
    for rank in range(len(values)):
        position = order[rank]
        value = values[unsigned(position)]
        ordered[rank] = value
        if value >= largest:
            largest = value
            continue
        place = rank
        while place > 0 and ordered[place - 1] > value:
            ordered[place] = ordered[place - 1]
            order[place] = order[place - 1]
            place -= 1
            moves += 1
        ordered[place] = value
        order[place] = position
        if np.isnan(value) or moves > MOST_MOVES * len(values):
            return False
    return True


@kernel
def _radix_sort(values: Floats, ordered: Floats, order: Indices, done: NDArray[np.bool_]) -> None:
    """Fill ``ordered`` and ``order``, and mark the rows for which that succeeded as ``done``."""
    keys = np.empty(values.shape[1], np.intp)
    spare = np.empty(values.shape[1], np.intp)
    for row in range(len(values)):
        _fill_keys(keys, values[row])
        _order_by_keys(order[row], keys, spare)
        done[row] = _insertion_sort(ordered[row], order[row], values[row])


def flat_positions(order: Indices) -> Indices:
    """Turn positions within rows into positions within the whole matrix."""
    if len(order) == 1:
        return order
    return order + order.shape[1] * np.arange(len(order))[:, None]


def _numpy_sort(values: Floats) -> tuple[Floats, Indices]:
    order = np.argsort(values, axis=1)
    return values.take(flat_positions(order)), order


def sort(values: Floats) -> tuple[Floats, Indices]:
    """Give each row in increasing order, NaN last, and the positions that put it so."""
    if values.shape[1] not in RADIX_LENGTHS or not worth_compiling(values.size):
        return _numpy_sort(values)
    ordered = np.empty(values.shape)
    order = np.empty(values.shape, np.intp)
    done = np.empty(len(values), bool)
    _radix_sort(values, ordered, order, done)
    if not done.all():
        ordered[~done], order[~done] = _numpy_sort(values[~done])
    return ordered, order
