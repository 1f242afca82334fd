"""What a table's columns and rows mean."""

import re
from dataclasses import dataclass
from typing import NamedTuple

# The groups that a table's columns fall into: the parameters, and the sampler's own columns.
GROUPS = ["posterior", "sample_stats"]

_STAN_STATISTIC = re.compile(r".*__(?:\[.*\]|(?:\.\d+)*)")


class DefaultBurnIn(NamedTuple):
    """The count (an int) or the share (a float) of rows that a program's own tools drop.

    ``reason`` ends the sentence that tells the user, as in "as Tracer does for BEAST".
    """

    amount: int | float = 0
    reason: str = ""


class WarmUp(NamedTuple):
    """The rows at the top of a file that were written during tuning, and so are not draws.

    Attributes
    ----------
    rows
        How many there are, according to the file's settings.
    end_marker
        Matches the comment that stands below them.
    marker_repeats
        The comment is written many times, and the last one counts. Otherwise the first does.
    last_rows_setting
        Matches a comment at the end that says how many of the last rows are the result.
    """

    rows: int = 0
    end_marker: re.Pattern[str] | None = None
    marker_repeats: bool = False
    last_rows_setting: re.Pattern[str] | None = None


class LongForm(NamedTuple):
    """The columns of names and values, in a table that has a row for each scalar of each draw."""

    name: int
    value: int


NO_BURN_IN = DefaultBurnIn()
NO_WARM_UP = WarmUp()


@dataclass(frozen=True)
class Roles:
    """What a program's table holds. A column is given by its position in ``names``.

    Attributes
    ----------
    chain, draw
        The columns that put the rows in order.
    draw_is_time
        The column of draws holds times, which need not be whole numbers.
    walkers
        The rows are those of this many walkers of an ensemble, which take turns.
    chain_of_column
        If the chains stand side by side, the chain of each column. ``names`` are then the scalars'
        own names, so they repeat.
    row_number
        A column that numbers the rows but does not order them, as pandas' index does.
    weight, weight_is_log
        The column of weights, and whether it holds their logarithms.
    earlier_weight
        A column of weights that the draws had before they were weighted again. The two multiply.
    is_nested_sampling
        The program says that the rows come from a nested sampler.
    sampler
        The sampler's own columns.
    ignored
        Further counters, which are neither parameters nor needed for the order.
    all_known
        The program gives the role of every column, so none is guessed from its name. A column
        named "chain" or "step" is then a parameter.
    resumable
        If the draw's number goes back, the run was resumed from an earlier state.
    announced_draws
        How many draws the file's settings promise.
    footer
        A part of the comment that the program writes when the chain has ended.
    labels_like_arviz
        The column ``theta.1`` is printed as ``theta[0]``, since ArviZ reads this program's files
        and does so. In any other table it is printed as ``theta[1]``.
    max_depth
        The maximum tree depth of NUTS.
    """

    names: list[str]
    chain: int | None = None
    draw: int | None = None
    draw_is_time: bool = False
    walkers: int | None = None
    chain_of_column: dict[int, int] | None = None
    row_number: int | None = None
    weight: int | None = None
    weight_is_log: bool = False
    earlier_weight: int | None = None
    is_nested_sampling: bool = False
    sampler: frozenset[int] = frozenset()
    ignored: frozenset[int] = frozenset()
    long_form: LongForm | None = None
    all_known: bool = False
    resumable: bool = False
    burn_in: DefaultBurnIn = NO_BURN_IN
    warm_up: WarmUp = NO_WARM_UP
    announced_draws: int | None = None
    footer: str | None = None
    labels_like_arviz: bool = False
    max_depth: int | None = None

    def value_columns(self, text_columns: frozenset[int]) -> tuple[list[int], list[int]]:
        """Give the columns of the parameters, and the sampler's own columns."""
        others = {self.chain, self.draw, self.row_number, self.weight, *self.ignored, *text_columns}
        parameters = []
        statistics = []
        for column, name in enumerate(self.names):
            if not name or column in others:
                continue
            if column in self.sampler or is_stan_statistic(name):
                statistics.append(column)
            else:
                parameters.append(column)
        return parameters, statistics


def is_stan_statistic(name: str) -> bool:
    """Tell a name such as ``lp__``, which marks the sampler's own column in any table."""
    return "__" in name and bool(_STAN_STATISTIC.fullmatch(name))


def group_of(name: str) -> str:
    """Give a scalar's group, where only its name can tell."""
    return "sample_stats" if is_stan_statistic(name) else "posterior"
