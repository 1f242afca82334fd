"""What a problem is, and what a detector reports when a run has it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum, auto
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.digits import format_rhat
from mcmc_tavc.core.types import Floats

# The chance that one test raises a false alarm for a sound run. The run's scalars share it.
FALSE_ALARMS = 0.005
# A young run often looks worse than it is. So a problem that more draws might still fix does
# not end a run whose chains are shorter than this.
DRAWS_TO_BE_SURE = 500
CHAINS_NAMED = 6

# Marks some of a run's scalars.
Mask = NDArray[np.bool_]
# The positions of some of a run's scalars, counted as the rows of its summary.
Positions = NDArray[np.intp]


class Cause(StrEnum):
    """The kinds of problem. Programs see their values, such as "stuck_chain"."""

    ANGLE = auto()
    BURN_IN = auto()
    CORRELATED = auto()
    DIVERGENCES = auto()
    FUNNEL = auto()
    HEAVY_TAILS = auto()
    HIGH_RHAT = auto()
    IDENTICAL_CHAINS = auto()
    JUMP = auto()
    LEVEL_SHIFT = auto()
    LOW_BFMI = auto()
    MINOR_MODE = auto()
    NOT_FINITE = auto()
    RUNAWAY = auto()
    SEPARATE_CHAINS = auto()
    STUCK_CHAIN = auto()
    SWAPPED_AXES = auto()
    SWAPPED_LABELS = auto()
    TAVC_RISING = auto()
    TOO_FEW_DRAWS = auto()
    TREE_DEPTH = auto()
    UNEQUAL_SPREAD = auto()
    UNEVEN_WEIGHTS = auto()
    WALL = auto()


@dataclass(frozen=True)
class Problem:
    """One thing that can be wrong with a run.

    Attributes
    ----------
    cause : Cause
        The kind of problem. A serious and a lesser problem can share it.
    title : str
        A sentence, without its full stop, with which a finding begins.
    brief : str
        A few words for a list of problems, or for the column ``reason`` of a summary.
    serious : bool
        Whether the reported figures may be wrong by more than their MCSE.
    biases_all : bool
        Whether that holds for every scalar, and not only for those that a finding names.
    status_reason : str
        The `Status.reason` of a run that this problem holds back.
    """

    cause: Cause
    title: str
    brief: str
    serious: bool = False
    biases_all: bool = False
    status_reason: str = "problem"

    @property
    def name(self) -> str:
        """The cause as plain text, for tables and files."""
        return self.cause.value


@dataclass(frozen=True)
class Finding:
    """A problem as one run has it.

    Attributes
    ----------
    problem : Problem
        The kind of problem.
    detail, advice : str
        What was seen, and what to do, in whole sentences.
    values : array
        A figure for each of ``scalars``, or one figure if the finding is about the whole run.
    scalars : array
        The scalars that have the problem, the worst first.
    format_value : callable, optional
        Puts one of ``values`` in words.
    hopeless : bool
        Whether it is clear that more draws cannot fix it.
    pairs : list
        Pairs of scalars whose scatter plot shows the problem.
    particulars : str
        A few words that follow the problem's ``brief`` in a list of problems.
    counts_divergences : bool
        Whether the finding says how many draws diverged.
    least_draws : int
        The length from which it is clear whether the problem is serious. A shorter run that can
        still draw on does not meet its target.
    effects : tuple of str
        The variables whose spread the scale of a funnel sets.
    has_settled : bool
        Whether chains that sit in different places each mix well in their own.
    """

    problem: Problem
    detail: str
    advice: str
    values: Floats
    scalars: Positions = field(default_factory=lambda: np.zeros(0, np.intp))
    format_value: Callable[[float], str] | None = None
    hopeless: bool = False
    pairs: list[tuple[int, int]] = field(default_factory=list)
    particulars: str = ""
    counts_divergences: bool = False
    least_draws: int = 0
    effects: tuple[str, ...] = ()
    has_settled: bool = False

    def affected(self, scalars: int) -> Mask:
        """Mark those of a run's ``scalars`` whose figures this finding puts in doubt."""
        marked = np.full(scalars, self.problem.biases_all)
        marked[self.scalars] = True
        return marked

    def in_brief(self) -> str:
        """Name the finding in a few words, for a list of findings."""
        brief = self.problem.brief
        return f"{brief} ({self.particulars})" if self.particulars else brief

    def __str__(self) -> str:
        return f"{self.problem.title}. {self.detail} {self.advice}".rstrip()


def worst_first(marked: Mask, badness: Floats) -> Positions:
    """Give the positions of the marked scalars, by decreasing badness."""
    positions = np.flatnonzero(marked)
    return positions[np.argsort(-badness[positions], kind="stable")]


def z_limit(scalars: int) -> float:
    """Give the z-score that a sound run exceeds in any scalar with the chance `FALSE_ALARMS`."""
    return -NormalDist().inv_cdf(FALSE_ALARMS / scalars)


def rhat_in_words(rhat: float) -> str:
    """Give "R-hat 1.05"."""
    return f"R-hat {format_rhat(rhat)}"


def sentences(*parts: str) -> str:
    """Join those of these sentences that are not empty."""
    return " ".join(filter(None, parts))


def rounded_up(count: float) -> int:
    """Round a rough count up to two digits."""
    unit = 10 ** max(math.floor(math.log10(max(count, 1))) - 1, 1)
    return int(math.ceil(count / unit) * unit)


def in_a_list(words: Sequence[Any], most: int) -> str:
    """Give "a", "a, b and c", or "a, b and 7 more" if there are over ``most``."""
    shown = [str(word) for word in words[:most]]
    if len(words) > most:
        shown[-1] = f"{len(words) - most + 1:,} more"
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def name_chains(names: Sequence[Any]) -> str:
    """Give "chain 2", or "chains 0, 1 and 3"."""
    noun = "chain" if len(names) == 1 else "chains"
    return f"{noun} {in_a_list(names, CHAINS_NAMED)}"
