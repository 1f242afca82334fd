"""What a table's columns and rows mean."""

import re
from dataclasses import dataclass
from typing import NamedTuple

_STAN_STATISTIC = re.compile(r".*__(?:\[.*\]|(?:\.\d+)*)")


class DefaultBurnIn(NamedTuple):
    """The count or share of rows that a program's own tools drop, and who says so."""

    amount: int | float = 0
    reason: str = ""


class WarmUp(NamedTuple):
    """Rows at the top of a file that are not draws.

    ``rows`` is their number by the file's settings. A comment that matches ``marker`` stands
    below them; if the marker ``recurs``, the last one counts.
    """

    rows: int = 0
    marker: re.Pattern[str] | None = None
    recurs: bool = False


NO_BURN_IN, NO_WARM_UP = DefaultBurnIn(), WarmUp()


class LongForm(NamedTuple):
    """The two columns of a table that has a row for each scalar of each draw."""

    label: int
    value: int


@dataclass(frozen=True)
class Roles:
    """What a program's table holds. Columns are given by their position among ``names``.

    Attributes
    ----------
    chain, draw
        The columns that order the rows.
    row_number
        A column that numbers the rows without ordering them, as pandas' index does.
    weight, log_weight
        The column of weights, and whether it holds their logarithms.
    sampler, ignored
        The sampler's own columns, and further counters. Neither are parameters.
    complete
        The program says all there is, so a column named "chain" or "step" is a parameter.
    resumable
        If the draw's number goes back, the run was resumed from an earlier state.
    draws, footer
        How many draws the file announces, and a part of the comment that ends it.
    max_depth
        The limit on the depth of NUTS' trees.
    """

    names: list[str]
    chain: int | None = None
    draw: int | None = None
    row_number: int | None = None
    weight: int | None = None
    log_weight: bool = False
    sampler: frozenset[int] = frozenset()
    ignored: frozenset[int] = frozenset()
    long_form: LongForm | None = None
    complete: bool = False
    resumable: bool = False
    burn_in: DefaultBurnIn = NO_BURN_IN
    warm_up: WarmUp = NO_WARM_UP
    draws: int | None = None
    footer: str | None = None
    max_depth: int | None = None

    def columns(self, text: frozenset[int]) -> tuple[list[int], list[int]]:
        """Give the columns of the parameters, and those of the sampler."""
        taken = {self.chain, self.draw, self.row_number, self.weight, *self.ignored, *text}
        parameters, sampler = list[int](), list[int]()
        for column, name in enumerate(self.names):
            if name and column not in taken:
                own = column in self.sampler or is_stan_statistic(name)
                (sampler if own else parameters).append(column)
        return parameters, sampler


def is_stan_statistic(name: str) -> bool:
    """Tell a name such as ``lp__``, which marks the sampler's own column in any table."""
    return "__" in name and bool(_STAN_STATISTIC.fullmatch(name))
