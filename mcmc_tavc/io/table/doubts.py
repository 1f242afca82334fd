"""Warnings that a column which was read as a parameter may be something else."""

import re

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.table.head import HEAD_LINES, Head
from mcmc_tavc.io.table.naming import is_log_weight_name
from mcmc_tavc.io.table.nested import is_likelihood_name
from mcmc_tavc.io.table.ordering import Labels
from mcmc_tavc.io.table.roles import Roles

_WEIGHT_NAME = re.compile(r"(?:importance_|sample_)?(?:weights?|wt|multiplicity|mult)", re.I)
_GETDIST_FILE_NAME = re.compile(r"_\d+\.txt\Z", re.I)
# Shorter chains could show a pattern by chance.
_MIN_CHAIN_LENGTH = 10
MIN_ROWS_FOR_A_PATTERN = 2 * _MIN_CHAIN_LENGTH
# Of the columns of whole numbers, this many at each end of the table may number the chains.
_CANDIDATES_AT_EACH_END = 20


def note_doubts(
    head: Head, roles: Roles, names: list[str], values: Floats, row_numbers: Labels | None = None
) -> None:
    """Warn if the table seems to hold chains, a counter or weights that were not read as such.

    ``values`` is (row, column), and its first columns are the parameters with these ``names``.
    """
    if roles.all_known or not len(values):
        return
    source = head.source

    if roles.chain is None and not roles.chain_of_column and source.options.chain_column is None:
        name = _column_like_chains(names, values)
        if name is not None:
            source.note(
                f"it was read as one chain, but the pattern of {name!r} suggests several. Name "
                "the column of chains with chain_column. If there is only one chain, pass "
                "chain_column=False"
            )
        elif row_numbers is not None and (row_numbers[1:] == row_numbers[0]).any():
            source.note(
                "it was read as one chain, but its index starts again, which suggests "
                "several; add a column 'chain', or pass chain_column=False"
            )

    if source.options.draw_column is None and not roles.is_nested_sampling:
        name = _rising_column(names, values)
        if name is not None and is_likelihood_name(name):
            source.note(
                f"{name!r} rises in every row. If these are a nested sampler's points, they are "
                "not a Markov chain and have no burn-in. In that case drop no rows, and name the "
                "column of their weights with weights= (--weights)"
            )
        elif name is not None:
            source.note(
                f"{name!r} was read as a parameter, but rises in every row; if it is a counter, "
                f"pass draw_column={name!r} (--draw-column), and if not, draw_column=False"
            )

    if roles.weight is None and source.options.weights is None:
        name = _column_like_weights(head, names, values)
        if name is not None:
            source.note(
                f"{name!r} was read as a parameter, but looks like weights; if it is, pass "
                f"weights={name!r}, and if not, weights=False"
            )


def _rising_column(names: list[str], values: Floats) -> str | None:
    """Name a column that rises from each row to the next."""
    if len(values) < MIN_ROWS_FOR_A_PATTERN:
        return None
    top = values[:MIN_ROWS_FOR_A_PATTERN, : len(names)]
    for column in np.flatnonzero((top[1:] > top[:-1]).all(axis=0)):
        if (values[1:, column] > values[:-1, column]).all():
            return names[column]
    return None


def _column_like_chains(names: list[str], values: Floats) -> str | None:
    """Name a column whose values show that the table holds several chains."""
    if len(values) < MIN_ROWS_FOR_A_PATTERN:
        return None
    top = values[:HEAD_LINES, : len(names)]
    is_whole = np.isfinite(top) & (top == np.round(top))
    whole_columns = np.flatnonzero(is_whole.all(axis=0)).tolist()
    candidates = whole_columns[:_CANDIDATES_AT_EACH_END] + whole_columns[-_CANDIDATES_AT_EACH_END:]
    for column in dict.fromkeys(candidates):
        if _has_pattern_of_chains(values[:, column]):
            return names[column]
    return None


def _has_pattern_of_chains(values: Floats) -> bool:
    """Tell blocks of equal length (1 1 1 2 2 2), or a count that starts again (1 2 3 1 2 3)."""
    differs_from_first = values != values[0]
    if not differs_from_first.any():
        return False

    block_length = int(differs_from_first.argmax())
    if block_length >= _MIN_CHAIN_LENGTH:
        labels = values[::block_length]
        are_distinct = len(np.unique(labels)) == len(labels)
        return are_distinct and np.array_equal(values, np.repeat(labels, block_length))

    period = int(differs_from_first[1:].argmin()) + 1
    if period == 1 or len(values) < 2 * max(period, _MIN_CHAIN_LENGTH):
        return False
    has_equal_steps = len(np.unique(np.diff(values[:period]))) == 1
    return has_equal_steps and np.array_equal(values[period:], values[:-period])


def _column_like_weights(head: Head, names: list[str], values: Floats) -> str | None:
    """Name a column that looks like weights."""
    for column, name in enumerate(names):
        if is_log_weight_name(name):
            return name
        if _WEIGHT_NAME.fullmatch(name) and values[:, column].min() >= 0:
            return name

    # A GetDist chain starts with its weights, and its file of names may not have been copied.
    if head.has_header or names[0] != "x[0]" or len(names) <= 2:
        return None
    starts_with_counts = head.holds_whole_numbers(0) and not head.holds_whole_numbers(1)
    like_getdist = starts_with_counts or _GETDIST_FILE_NAME.search(head.source.name)
    return names[0] if like_getdist and values[:, 0].min() > 0 else None
