"""Rows of draws in units of their own standard deviation, about their own mean."""

import numpy as np

from mcmc_tavc.core.compiled import kernel, worth_compiling
from mcmc_tavc.core.types import Floats


def _standardise_numpy(values: Floats) -> tuple[Floats, Floats, Floats]:
    standard = values - values[:, :1]
    shift = standard.sum(axis=1) / values.shape[1]
    standard -= shift[:, None]
    variance = np.einsum("ij,ij->i", standard, standard) / (values.shape[1] - 1)
    standard *= 1 / np.sqrt(variance)[:, None]
    return standard, shift, variance


@kernel
def _sum_and_squares(row: Floats) -> tuple[float, float]:
    total = squares = 0.0
    for i in range(len(row)):
        total += row[i]
        squares += row[i] * row[i]
    return total, squares


@kernel
def _standardise_compiled(values: Floats) -> tuple[Floats, Floats, Floats]:
    rows, n = values.shape
    standard = np.empty((rows, n))
    shift = np.empty(rows)
    variance = np.empty(rows)
    for row in range(rows):
        source = values[row]
        target = standard[row]
        first = source[0]
        # Each subtraction has a loop of its own, so that the compiler cannot reorder the two.
        for i in range(n):
            target[i] = source[i] - first
        total, _ = _sum_and_squares(target)
        mean = total / n
        shift[row] = mean
        for i in range(n):
            target[i] -= mean
        _, squares = _sum_and_squares(target)
        variance[row] = squares / (n - 1)
        scale = 1 / np.sqrt(variance[row])
        for i in range(n):
            target[i] *= scale
    return standard, shift, variance


def standardise(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the standardised rows, each row's mean less its first value, and its variance.

    The first value is taken off beforehand, or a large mean would cancel every digit.
    """
    if values.size and worth_compiling(values.size):
        return _standardise_compiled(values)
    return _standardise_numpy(values)
