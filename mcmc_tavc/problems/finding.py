"""What a check of `diagnose` reports."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.digits import format_rhat
from mcmc_tavc.core.types import Floats

# The chance that one test raises a false alarm for a sound run, shared among its scalars.
FALSE_ALARMS = 0.005

# Marks some of a run's scalars.
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong with a run.

    ``scalars`` are the positions of those that have it, the worst first, and ``values`` their
    figures, which ``figure`` words. A finding about the whole run has no scalars and one value.
    """

    check: str
    title: str
    detail: str
    advice: str
    values: Floats
    scalars: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    figure: Callable[[float], str] | None = None


def rhat_figure(rhat: float) -> str:
    """Word an R-hat."""
    return f"R-hat {format_rhat(rhat)}"


def worst_first(marked: Mask, badness: Floats) -> NDArray[np.intp]:
    """Give the positions of the marked scalars, by decreasing badness."""
    positions = np.flatnonzero(marked)
    return positions[np.argsort(-badness[positions], kind="stable")]


def rounded_up(count: float) -> int:
    """Round a rough count up to two digits."""
    unit = 10 ** max(math.floor(math.log10(max(count, 1))) - 1, 1)
    return int(math.ceil(count / unit) * unit)
