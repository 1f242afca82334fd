"""Signs that a table's rows or columns are not what they were taken for."""

import re

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.head import SAMPLED_LINES, Head
from mcmc_tavc.io.naming import names_log_weights

_WEIGHT = re.compile(r"(?:importance_|sample_)?(?:weights?|wt|multiplicity|mult)", re.I)
_DECIMAL = re.compile(r"[-+]?\d*(?P<fraction>[.,]\d*)?(?P<exponent>[eE][-+]?\d*)?")
# Fewer rows, or shorter chains, could show a pattern by chance.
_ROWS_FOR_A_PATTERN = 10
_COLUMNS_LOOKED_AT = 20


def _labels_chains(values: Floats) -> bool:
    """Tell labels in blocks of equal length or in turns, or a count that starts again."""
    other = values != values[0]
    if not other.any():
        return False
    if (block := int(other.argmax())) >= _ROWS_FOR_A_PATTERN:
        labels = values[::block]
        distinct = len(np.unique(labels)) == len(labels)
        return distinct and np.array_equal(values, np.repeat(labels, block))
    period = int(other[1:].argmin()) + 1
    return (
        period > 1
        and len(values) >= 2 * max(period, _ROWS_FOR_A_PATTERN)
        and len(np.unique(np.diff(values[:period]))) == 1
        and np.array_equal(values[period:], values[:-period])
    )


def column_of_chains(names: list[str], values: Floats) -> str | None:
    """Name a supposed parameter whose values show that the table holds several chains."""
    if len(values) < 2 * _ROWS_FOR_A_PATTERN:
        return None
    top = values[:SAMPLED_LINES, : len(names)]
    whole = np.flatnonzero((np.isfinite(top) & (top == np.round(top))).all(axis=0)).tolist()
    at_either_end = dict.fromkeys(whole[:_COLUMNS_LOOKED_AT] + whole[-_COLUMNS_LOOKED_AT:])
    return next((names[c] for c in at_either_end if _labels_chains(values[:, c])), None)


def column_of_weights(head: Head, names: list[str], values: Floats) -> str | None:
    """Name a supposed parameter that looks like weights."""
    for column, name in enumerate(names if len(values) else ()):
        if names_log_weights(name) or (_WEIGHT.fullmatch(name) and values[:, column].min() >= 0):
            return name
    # GetDist's chains start with their weights, and their names may have been left behind.
    if not head.has_header and names[0] == "x[0]" and len(names) > 2 and len(values):
        counts = head.is_whole(0) and not head.is_whole(1)
        if (counts or re.search(r"_\d+\.txt\Z", head.source.name, re.I)) and values[:, 0].min() > 0:
            return names[0]
    return None


def looks_cut(last: list[str], earlier: list[list[str]]) -> bool:
    """Tell whether a row that no newline ends is shorter than the rows before it suggest."""
    if not earlier:
        return False
    if len(last) != len(earlier[-1]):
        return len(last) < len(earlier[-1])
    cells = [row[-1] for row in earlier]
    if not last[-1]:
        return all(cells)
    own = _DECIMAL.fullmatch(last[-1])
    if own is None:
        return False
    if not last[-1][-1].isdigit():
        return last[-1][-1] != cells[-1][-1:]
    others = [match for cell in cells if (match := _DECIMAL.fullmatch(cell))]
    if len(others) < _ROWS_FOR_A_PATTERN:
        return False
    exponents = [len(match["exponent"]) for match in others if match["exponent"]]
    if own["exponent"]:
        return len(own["exponent"]) < min(exponents, default=0)
    if len(exponents) > len(others) / 2:
        return True
    # Numbers of varying length lose a digit or two by chance, when they end in zeros.
    digits = [len(match["fraction"] or "") for match in others]
    by_chance = 0 if min(digits) == max(digits) or not own["fraction"] else 2
    return len(own["fraction"] or "") < min(digits) - by_chance
