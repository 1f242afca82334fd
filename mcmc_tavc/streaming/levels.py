"""Running sums of a chain's batch means at every time scale.

Level l sees the means of consecutive batches of 2**l draws. It keeps their sum, their
products at lags 0..LAGS, and the first and last LAGS of them, which is what exact centring
needs at read-out. Level l + 1 gets one value for every two of level l, so all levels
together cost twice the first.
"""

from collections.abc import Sequence

import numpy as np

from mcmc_tavc.core.types import Counter, Floats

LAGS = 8
LEVELS = 18

# Where each sum lies in the record of one level of one scalar.
TOTAL = 0
LAG_PRODUCTS = 1
FIRST = LAG_PRODUCTS + LAGS + 1
LAST = FIRST + LAGS
RECORD = LAST + LAGS


def _add_to_level(record: Floats, seen: int, values: Floats, lags: int) -> Floats:
    """Add values (scalar, batch) to one level's record, and give the next level's values."""
    scalars, count = values.shape
    series = np.empty((scalars, LAGS + count))
    series[:, :LAGS] = record[:, LAST:]
    series[:, LAGS:] = values
    values = series[:, LAGS:]

    # lagged[:, k] is the series k steps earlier. sliding_window_view would take ten times as long.
    scalar_stride, step = series.strides
    lagged = np.ndarray(
        shape=(scalars, lags + 1, count),
        dtype=float,
        buffer=series,
        offset=LAGS * step,
        strides=(scalar_stride, -step, step),
    )
    record[:, TOTAL] += values.sum(axis=1)
    record[:, LAG_PRODUCTS : LAG_PRODUCTS + lags + 1] += np.vecdot(lagged, values[:, None])
    if seen < LAGS:
        record[:, FIRST + seen : FIRST + min(seen + count, LAGS)] = values[:, : LAGS - seen]
    record[:, LAST:] = series[:, count:]

    # If the level had seen an odd number of values, its last one is paired now.
    unpaired = series[:, LAGS - seen % 2 :]
    return np.asarray(0.5 * (unpaired[:, :-1:2] + unpaired[:, 1::2]))


@np.errstate(all="ignore")
def accumulate(sums: Floats, origin: Floats, count: Counter, draws: Floats, lags: int) -> None:
    """Add ``draws`` (draw, scalar), less ``origin``, to ``sums`` (level, scalar, RECORD).

    Products beyond ``lags`` are left as they are.
    """
    seen = int(count[0])
    total = seen + len(draws)
    # Level l gets a new batch if the count changes in binary digit l or a higher one.
    levels = (seen ^ total).bit_length() if len(origin) else 0
    changed = sums[:levels].copy()
    values = (draws - origin).T
    for level, record in enumerate(changed):
        values = _add_to_level(record, seen >> level, values, lags)
    # One statement without a call, so that Ctrl-C cannot come between the sums and the count.
    sums[:levels], count[0] = changed, total


def centred_products(
    sums: Sequence[Floats], part: slice, counts: Counter, centres: Floats, levels: int, lags: int
) -> Floats:
    """Sum the chains' lag products (lag, level, scalar) about ``centres`` (chain, scalar).

    Only the scalars in ``part`` are read. With sums over the pairs of values k apart,

        sum((x_t - c) (x_(t+k) - c)) = sum(x_t x_(t+k)) - c (sum(x_t + x_(t+k)) - pairs c).
    """
    centres = centres[:, part]
    # Gather the fields that we need as (field, chain, level, scalar).
    wanted = [TOTAL, *range(LAG_PRODUCTS, LAG_PRODUCTS + lags + 1)]
    wanted += [FIRST + k for k in range(lags)]
    wanted += [RECORD - 1 - k for k in range(lags)]
    records = np.array([chain_sums[:levels, part] for chain_sums in sums])
    fields = np.moveaxis(records, -1, 0)[wanted]
    total = fields[0]
    products = fields[1 : lags + 2]
    from_start = fields[lags + 2 : 2 * lags + 2]
    from_end = fields[2 * lags + 2 :]

    # sum(x_t + x_(t+k)) counts all values twice, less the first k and the last k.
    correction = np.empty_like(products)
    correction[0] = 2 * total
    correction[1:] = -from_start - from_end
    for lag in range(lags):
        correction[lag + 1] += correction[lag]

    batches = counts[:, None] >> np.arange(levels)
    pairs = batches[..., None] - np.arange(lags + 1).reshape(-1, 1, 1, 1)
    correction -= pairs * centres[:, None]
    correction *= centres[:, None]
    products -= correction
    if pairs.min() < 0:
        # A short chain has no pairs at the longer lags.
        np.copyto(products, 0.0, where=pairs <= 0)
    return np.asarray(products.sum(axis=1))
