"""Turning a table with a row for each scalar of each draw into one with a column for each."""

from collections.abc import Sequence

import numpy as np

from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.ordering import Labels, LineNumbers, is_in_order, order_rows
from mcmc_tavc.io.table.store import RowStore, Table


def to_wide_form(
    source: Source,
    store: RowStore,
    labels: dict[str, Labels],
    scalar_count: int,
    wanted: dict[int, str],
    line_numbers: LineNumbers,
) -> Table:
    """Give each wanted scalar a column.

    Parameters
    ----------
    source
        The file.
    store
        The single column of values. It may be rearranged in place.
    labels
        Each row's "name", as the number of its scalar, and its "chain" and "draw" if the table has
        them. The arrays are taken out of this dictionary, so that their memory can be freed.
    scalar_count
        The number of different scalars.
    wanted
        The name of each wanted scalar, by its number.
    line_numbers
        The line of each row.
    """
    block_length = _regular_block_length(labels, scalar_count)
    if block_length is None:
        return _sort_into_columns(source, store.values.ravel(), labels, wanted, line_numbers)

    # The usual case needs no sorting, and no second copy of the values.
    chains = None
    if "chain" in labels:
        chains = labels["chain"].reshape(-1, scalar_count, block_length)[:, 0].flatten()
    labels.clear()
    store.widen(scalar_count, block_length)
    if len(wanted) < scalar_count:
        all_values = store.values
        store = RowStore(len(wanted), len(store))
        # The default mode would write to a temporary array first.
        all_values.take(list(wanted), axis=1, out=store.values, mode="clip")
    order, lengths = order_rows(source, chains, None, len(store), line_numbers)
    if order is not None:
        store.keep(order)
    return Table(list(wanted.values()), store, lengths)


def _regular_block_length(labels: dict[str, Labels], scalar_count: int) -> int | None:
    """Tell whether the rows follow the regular pattern in which programs write them.

    In that pattern, each scalar in turn has a block of rows for the same draws, and this cycle
    repeats. The result is the number of rows in a block, or None for any other order.
    """
    scalars = labels["name"]
    is_other_scalar = scalars != scalars[0]
    block_length = int(is_other_scalar.argmax()) if is_other_scalar.any() else len(scalars)
    if len(scalars) % (scalar_count * block_length):
        return None

    # Each grid is (cycle, scalar, row of the block).
    grids = {what: own.reshape(-1, scalar_count, block_length) for what, own in labels.items()}
    for scalar in range(scalar_count):
        for what, grid in grids.items():
            expected = scalar if what == "name" else grid[:, 0]
            if (grid[:, scalar] != expected).any():
                return None
    if "draw" in grids:
        chains = grids["chain"][:, 0].ravel() if "chain" in grids else None
        if not is_in_order(chains, grids["draw"][:, 0].ravel()):
            return None
    return block_length


def _sort_into_columns(
    source: Source,
    values: Floats,
    labels: dict[str, Labels],
    wanted: dict[int, str],
    line_numbers: LineNumbers,
) -> Table:
    """Make the table from rows in any order, at the draws that all wanted scalars have."""
    scalars = labels["name"]
    draws = labels.get("draw")
    chains = labels["chain"] if "chain" in labels else np.zeros(len(scalars), np.int8)
    all_chains = np.unique(chains)
    all_draws = np.arange(len(scalars)) if draws is None else np.unique(draws)
    rows_by_scalar = np.split(np.argsort(scalars, kind="stable"), np.cumsum(np.bincount(scalars)))

    # A row's position is its index in the flattened grid (all_chains, all_draws).
    positions_by_scalar: list[Labels] = []
    for scalar, name in wanted.items():
        rows = rows_by_scalar[scalar]
        own_draws = _count_within_chains(chains[rows]) if draws is None else draws[rows]
        positions = np.searchsorted(all_chains, chains[rows]) * len(all_draws)
        positions += np.searchsorted(all_draws, own_draws)
        order = np.argsort(positions, kind="stable")
        rows[:] = rows[order]
        positions = positions[order]

        duplicates = rows[1:][positions[1:] == positions[:-1]]
        if len(duplicates):
            cause = (
                f"{name!r} has two values for one draw; put any index into the name, as in "
                f"{name}[1], and give several chains a column 'chain' (see chain_column)"
            )
            raise bad_content(source.path, line_numbers[duplicates.min()], cause)
        append_shared(positions_by_scalar, positions)

    common = common_draws(source, list(wanted.values()), positions_by_scalar)
    store = RowStore(len(wanted), len(common))
    for column, (scalar, own) in enumerate(zip(wanted, positions_by_scalar, strict=True)):
        rows = rows_by_scalar[scalar]
        if own is not common:
            rows = rows[np.searchsorted(own, common)]
        store.values[:, column] = values[rows]
    _, lengths = order_rows(source, common // len(all_draws), None, len(common), line_numbers)
    return Table(list(wanted.values()), store, lengths)


def _count_within_chains(chains: Labels) -> Labels:
    """Count each chain's rows from 0, in the order in which they come."""
    order = np.argsort(chains, kind="stable")
    sorted_chains = chains[order]
    first_of_chain = np.searchsorted(sorted_chains, sorted_chains)
    numbers = np.empty(len(chains), np.intp)
    numbers[order] = np.arange(len(chains)) - first_of_chain
    return numbers


def append_shared(draws_by_scalar: list[Labels], draws: Labels) -> None:
    """Add a scalar's draw numbers. If the last scalar has the same, the two share one array."""
    if draws_by_scalar and np.array_equal(draws, draws_by_scalar[-1]):
        draws = draws_by_scalar[-1]
    draws_by_scalar.append(draws)


def common_draws(source: Source, names: Sequence[str], draws_by_scalar: Sequence[Labels]) -> Labels:
    """Give the numbers of the draws that every scalar has, and warn if that leaves any out."""
    common = draws_by_scalar[0]
    for own in draws_by_scalar:
        if own is not common and not np.array_equal(own, common):
            common = np.intersect1d(common, own, assume_unique=True)
    longest = max(len(own) for own in draws_by_scalar)
    if len(common) == longest:
        return common

    short = [name for name, own in zip(names, draws_by_scalar, strict=True) if len(own) < longest]
    cause = f"some draws were not recorded for {listing(short or names)}"
    if not len(common):
        raise bad_content(source.path, None, f"{cause}, and no draw has every scalar")
    source.note(
        f"{cause}, so only {len(common):,} of {longest:,} draws are used: those that were "
        "recorded for every scalar"
    )
    return common
