"""Turning draws that are listed scalar by scalar into a table."""

from collections.abc import Sequence

import numpy as np

from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.contents import Table
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.ordering import Labels, LineNumbers, in_order, order_rows
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.store import RowStore


def common_draws(source: Source, names: Sequence[str], draws: Sequence[Labels]) -> Labels:
    """Give the draws that every scalar has, and say if that leaves any out."""
    common = draws[0]
    for own in draws:
        if own is not common and not np.array_equal(own, common):
            common = np.intersect1d(common, own, assume_unique=True)
    longest = max(map(len, draws))
    if len(common) < longest:
        short = [name for name, own in zip(names, draws, strict=True) if len(own) < longest]
        cause = f"some draws were not recorded for {listing(short or names)}"
        if not len(common):
            raise bad_content(source.path, None, f"{cause}, and no draw has every scalar")
        source.note(
            f"{cause}, so only the {len(common):,} of {longest:,} that all scalars have are used"
        )
    return common


def _draw_numbers(chains: Labels) -> Labels:
    """Count each chain's rows from 0, in the order in which they come."""
    order = np.argsort(chains, kind="stable")
    numbers = np.empty(len(chains), np.intp)
    numbers[order] = np.arange(len(chains)) - np.searchsorted(chains[order], chains[order])
    return numbers


def regrouped(store: RowStore, keys: dict[str, Labels], scalars: int) -> bool:
    """Give each scalar a column, without sorting, if the rows are a full grid as programs write.

    The names then take turns, in stretches of one row or more. ``keys`` has each row's name, and
    its chain and draw if there are any; it is left with those of the new rows.
    """
    labels = keys["name"]
    stretch = int((labels != labels[0]).argmax()) or len(labels)
    if len(labels) % (scalars * stretch):
        return False
    # Each grid is (turn, name, row of the stretch).
    grids = {what: own.reshape(-1, scalars, stretch) for what, own in keys.items()}
    for label in range(scalars):
        for what, grid in grids.items():
            if (grid[:, label] != (label if what == "name" else grid[:, 0])).any():
                return False
    firsts = {what: grid[:, 0].flatten() for what, grid in grids.items() if what != "name"}
    if "draw" in firsts and not in_order(firsts.get("chain"), firsts["draw"]):
        return False
    del labels, grids, grid
    keys.clear()
    keys.update(firsts)
    store.widen(scalars, stretch)
    return True


def pivoted(
    source: Source,
    names: dict[int, str],
    values: Floats,
    labels: Labels,
    chains: Labels | None,
    draws: Labels | None,
    lines: LineNumbers,
) -> Table:
    """Make a column of each scalar whose label is among ``names``."""
    chains = np.zeros(len(labels), np.int8) if chains is None else chains
    chain_ticks = np.unique(chains)
    draw_ticks = np.arange(len(labels)) if draws is None else np.unique(draws)
    by_label = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels)))
    positions: list[Labels] = []
    for label, name in names.items():
        rows = by_label[label]
        numbers = _draw_numbers(chains[rows]) if draws is None else draws[rows]
        position = np.searchsorted(chain_ticks, chains[rows]) * len(draw_ticks)
        position += np.searchsorted(draw_ticks, numbers)
        order = np.argsort(position, kind="stable")
        rows[:], position = rows[order], position[order]
        if len(again := rows[1:][position[1:] == position[:-1]]):
            cause = (
                f"{name!r} has two values for one draw; put any index into the name, as in "
                f"{name}[1], and give several chains a column 'chain' (see chain_column)"
            )
            raise bad_content(source.path, lines[again.min()], cause)
        same = positions and np.array_equal(position, positions[-1])
        positions.append(positions[-1] if same else position)
    common = common_draws(source, list(names.values()), positions)
    store = RowStore(len(names), len(common))
    for column, (label, position) in enumerate(zip(names, positions, strict=True)):
        rows = by_label[label]
        kept = rows if position is common else rows[np.searchsorted(position, common)]
        store.values[:, column] = values[kept]
    _, lengths = order_rows(source, common // len(draw_ticks), None, len(common), lines)
    return Table(list(names.values()), store, lengths)
