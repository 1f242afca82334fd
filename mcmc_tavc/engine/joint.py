"""Run a statistic of all selected scalars at once, such as a matrix of their covariances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Faults
from mcmc_tavc.data.draws import Chains, Draws
from mcmc_tavc.engine.tile import Tile

T = TypeVar("T")

# A joint statistic holds matrices with a row and a column for each scalar, and factors them.
MOST_SCALARS = 2000


@dataclass(frozen=True)
class JointResult(Generic[T]):
    """A joint statistic's value, and the scalars that it was computed from.

    ``value`` is None if no scalar is `usable`. The caller gives the ``report``'s warning.
    """

    value: T | None
    labels: list[str]
    faults: Faults
    report: Report

    @property
    def usable(self) -> NDArray[np.bool_]:
        """Which of the labelled scalars the statistic saw: those without a fault."""
        return np.asarray(self.faults == 0)


def chain_lengths(draws: Draws) -> list[int]:
    """Give the lengths of the chains, which must be the same in every variable."""
    first, *others = draws.variables
    lengths = [len(chain) for chain in first.chains]
    for variable in others:
        if (own := [len(chain) for chain in variable.chains]) != lengths:
            raise ValueError(
                f"Variables analysed together must come from the same draws, but the chains of "
                f"{first.layout.name!r} have {lengths} and those of {variable.layout.name!r} {own}."
            )
    return lengths


def side_by_side(draws: Draws) -> Chains:
    """Give each chain as one array (draw, scalar) of all variables."""
    chain_lengths(draws)
    parts = zip(*(each.columns(0, each.layout.size) for each in draws.variables), strict=True)
    return [np.concatenate(part, axis=1, dtype=np.float64) for part in parts]


def evaluate_jointly(draws: Draws, statistic: Callable[[Tile], T]) -> JointResult[T]:
    """Compute on one tile of every scalar that has no fault, so that none spoils the others."""
    sizes = [variable.layout.size for variable in draws.variables]
    if sum(sizes) > MOST_SCALARS:
        raise ValueError(
            f"A joint statistic takes at most {MOST_SCALARS:,} scalars, not {sum(sizes):,}. "
            "Choose some with var_names or coords."
        )
    chains, report = side_by_side(draws), Report(draws.notes)
    with np.errstate(all="ignore"):
        tile = Tile(chains)
        faults, value = tile.faults, None
        if not faults.all():
            value = statistic(Tile([c[:, faults == 0] for c in chains]) if faults.any() else tile)
    for variable, own in zip(draws.variables, np.split(faults, np.cumsum(sizes)[:-1]), strict=True):
        report.add(variable.layout, own)
    labels = [label for variable in draws.variables for label in variable.layout.labels()]
    return JointResult(value, labels, faults, report)
