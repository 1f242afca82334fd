"""The draws that `diagnose` examines, seen as one row of scalars."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains, Draws, Variable
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.engine.eager import evaluate_now
from mcmc_tavc.engine.statistic import Statistic
from mcmc_tavc.report.summary import summarise


class Examined:
    """Selected draws in memory. A scalar is known by its position in the summary."""

    def __init__(self, draws: Draws) -> None:
        self.draws = draws
        self._starts = np.cumsum([0, *(variable.layout.size for variable in draws.variables)])
        self.size = int(self._starts[-1])

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The table of `summary`."""
        return summarise(self.draws)[0]

    def column(self, name: str) -> Floats:
        """Give one figure of the summary for every scalar."""
        return np.array(self.summary[name], np.float64)

    @property
    def varying(self) -> NDArray[np.bool_]:
        """Which scalars have estimates, being finite, long enough and not constant."""
        return self.column("mcse_mean") > 0

    def _locate(self, scalar: int) -> tuple[Variable, int]:
        owner = int(np.searchsorted(self._starts, scalar, "right")) - 1
        return self.draws.variables[owner], int(scalar - self._starts[owner])

    def label(self, scalar: int) -> str:
        """Give a scalar's name."""
        variable, index = self._locate(scalar)
        return variable.layout.label(index)

    def chains(self, scalar: int) -> dict[Any, Floats]:
        """Copy a scalar's chains that are not empty, by their names."""
        variable, index = self._locate(scalar)
        named = zip(variable.chain_names, variable.columns(index, index + 1), strict=True)
        return {name: chain[:, 0].astype(np.float64) for name, chain in named if len(chain)}

    def measure(
        self, function: Callable[[Chains], Any], where: NDArray[np.bool_], figures: int = 1
    ) -> Floats:
        """Apply a function of chains (draw, scalar) to the marked scalars.

        Give its ``figures`` as (figure, scalar), with NaN for the other scalars.
        """
        variables = []
        for variable, own in zip(
            self.draws.variables, np.split(where, self._starts[1:-1]), strict=True
        ):
            if own.all() and len(own):
                variables.append(variable)
            elif own.any():
                chains = [chain[:, own] for chain in variable.columns(0, len(own))]
                variables.append(Variable(Layout.numbered("part", (int(own.sum()),)), chains, {}))

        def compute(chains: Chains) -> dict[str, Any]:
            return {"value": np.atleast_2d(function([chain for chain in chains if len(chain)]))}

        measured = np.full((figures, self.size), np.nan)
        if results := evaluate_now(variables, Statistic(compute)):
            measured[:, where] = np.concatenate([each["value"] for each in results], axis=1)
        return measured

    def without_first(self, count: int) -> "Examined":
        """Drop the first draws of every chain."""
        variables = [
            replace(variable, chains=[chain[count:] for chain in variable.chains])
            for variable in self.draws.variables
        ]
        weights = self.draws.weights
        if weights:
            weights = replace(weights, chains=[chain[count:] for chain in weights.chains])
        return Examined(replace(self.draws, variables=variables, weights=weights))
