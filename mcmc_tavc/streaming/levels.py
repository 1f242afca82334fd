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
    count = values.shape[1]
    series = np.empty((len(values), LAGS + count))
    series[:, :LAGS], series[:, LAGS:] = record[:, LAST:], values
    values = series[:, LAGS:]
    # A view whose row k is the series k steps earlier, at a tenth of sliding_window_view's cost.
    row, step = series.strides
    lagged = np.ndarray(
        (len(values), lags + 1, count), float, series, LAGS * step, (row, -step, step)
    )
    record[:, TOTAL] += values.sum(axis=1)
    record[:, LAG_PRODUCTS : LAG_PRODUCTS + lags + 1] += np.vecdot(lagged, values[:, None])
    if seen < LAGS:
        record[:, FIRST + seen : FIRST + min(seen + count, LAGS)] = values[:, : LAGS - seen]
    record[:, LAST:] = series[:, count:]
    unpaired = series[:, LAGS - seen % 2 :]
    return np.asarray(0.5 * (unpaired[:, :-1:2] + unpaired[:, 1::2]))


@np.errstate(all="ignore")
def accumulate(sums: Floats, origin: Floats, count: Counter, draws: Floats, lags: int) -> None:
    """Add ``draws`` (draw, scalar), less ``origin``, to ``sums`` (level, scalar, RECORD).

    Products beyond ``lags`` are left as they are.
    """
    seen = int(count[0])
    total = seen + len(draws)
    # A level gets a new batch if the count changes in that binary digit or a higher one.
    changed = sums[: (seen ^ total).bit_length() if len(origin) else 0].copy()
    values = (draws - origin).T
    for level, record in enumerate(changed):
        values = _add_to_level(record, seen >> level, values, lags)
    # One statement without a call, so that Ctrl-C cannot come between the sums and the count.
    levels = len(changed)
    sums[:levels], count[0] = changed, total


def centred_products(
    sums: Sequence[Floats], part: slice, counts: Counter, centres: Floats, levels: int, lags: int
) -> Floats:
    """Sum the chains' lag products (lag, level, scalar) about ``centres`` (chain, scalar).

    Only the scalars in ``part`` are read.
    """
    centres = centres[:, part]
    wanted = np.array(
        [TOTAL, *range(LAG_PRODUCTS, LAG_PRODUCTS + lags + 1)]
        + [field for lag in range(lags) for field in (FIRST + lag, RECORD - 1 - lag)]
    )
    fields = np.empty((len(wanted), len(sums), levels, centres.shape[1]))
    for chain, own in enumerate(sums):
        fields[:, chain] = own[:levels, part].transpose(2, 0, 1)[wanted]
    total, products, ends = fields[0], fields[1 : lags + 2], fields[lags + 2 :]
    # This sums both members of every pair at a lag: all values twice, less that many at each end.
    members = np.empty_like(products)
    members[0], members[1:] = 2 * total, -ends[::2] - ends[1::2]
    for lag in range(lags):
        members[lag + 1] += members[lag]
    pairs = (counts[:, None] >> np.arange(levels))[..., None] - np.arange(lags + 1).reshape(
        -1, 1, 1, 1
    )
    members -= pairs * centres[:, None]
    members *= centres[:, None]
    products -= members
    if pairs.min() < 0:
        products *= pairs > 0
    return np.asarray(products.sum(axis=1))
