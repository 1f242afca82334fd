"""Run a statistic of all selected scalars at once, such as a matrix of their covariances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.faults import rounding_of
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
        own = [len(chain) for chain in variable.chains]
        if own != lengths:
            raise ValueError(
                f"Variables analysed together must come from the same draws, but the chains of "
                f"{first.layout.name!r} have {lengths} and those of {variable.layout.name!r} {own}."
            )
    return lengths


def side_by_side(draws: Draws) -> Chains:
    """Give each chain as one array (draw, scalar) of all variables."""
    chain_lengths(draws)  # This raises if the variables' chains differ in length.
    by_variable = [variable.columns(0, variable.layout.size) for variable in draws.variables]
    by_chain = zip(*by_variable, strict=True)
    return [np.concatenate(parts, axis=1, dtype=np.float64) for parts in by_chain]


def evaluate_jointly(draws: Draws, statistic: Callable[[Tile], T]) -> JointResult[T]:
    """Compute on one tile of all scalars without a fault, since one NaN would spoil the rest."""
    sizes = [variable.layout.size for variable in draws.variables]
    if sum(sizes) > MOST_SCALARS:
        raise ValueError(
            f"A joint statistic takes at most {MOST_SCALARS:,} scalars, not {sum(sizes):,}. "
            "Choose some with var_names or coords."
        )
    chains = side_by_side(draws)
    roundings = [rounding_of(variable.chains[0].dtype) for variable in draws.variables]
    with np.errstate(all="ignore"):
        tile = Tile(chains, rounding=np.repeat(roundings, sizes))
        faults = tile.faults
        if faults.all():
            value = None
        elif faults.any():
            value = statistic(Tile([chain[:, faults == 0] for chain in chains]))
        else:
            value = statistic(tile)

    report = Report(draws.notes)
    faults_by_variable = np.split(faults, np.cumsum(sizes)[:-1])
    for variable, own_faults in zip(draws.variables, faults_by_variable, strict=True):
        report.add(variable.layout, own_faults)
    labels = [label for variable in draws.variables for label in variable.layout.labels()]
    return JointResult(value, labels, faults, report)
