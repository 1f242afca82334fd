"""The highest density interval (HDI) of draws, and the error that choosing its position adds."""

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats

BATCHES = 16


def shortest_interval(ordered: Floats, prob: float) -> NDArray[np.intp]:
    """Give the positions (bound, ...) of the closest sorted draws with ``prob`` between them."""
    n = ordered.shape[-1]
    span = min(int(prob * n), n - 1)
    widths = ordered[..., span:] - ordered[..., : n - span]
    first = widths.argmin(axis=-1)
    return np.array([first, first + span])


def batch_bounds(values: Floats, prob: float) -> Floats:
    """Cut rows into up to `BATCHES` batches, and give their intervals as (bound, scalar, batch)."""
    scalars, n = values.shape
    # A batch needs a few draws outside the interval, or there is no position to choose.
    count = int(np.clip(n * (1 - prob) // 4, min(n, 4), BATCHES))
    size = n // count
    batches = np.sort(values[:, : count * size].reshape(scalars, count, size), axis=-1)
    positions = shortest_interval(batches, prob)
    return np.take_along_axis(batches[None], positions[..., None], axis=-1)[..., 0]


def bound_errors(quantile_errors: Floats, batches: Floats) -> Floats:
    """Raise the errors that the bounds would have as fixed quantiles to allow for their choice.

    Many intervals are nearly the shortest, so the choice among them settles only as the cube
    root of the number of draws (Kim and Pollard 1990). The spread of the batches' bounds is
    scaled down at that rate, the slowest that applies.
    """
    spread = batches.std(axis=-1, ddof=1)
    return np.asarray(np.maximum(quantile_errors, spread / batches.shape[-1] ** (1 / 3)))
