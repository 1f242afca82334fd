"""Running sums of what a Hamiltonian sampler records about each draw of one chain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.types import Floats


@dataclass
class SamplerSums:
    """Totals over the draws of one chain. A statistic that is not recorded leaves its count at 0.

    Attributes
    ----------
    divergences : int
        The number of divergent draws.
    energy_count, energy_mean, energy_squares : int, float, float
        The number of energies, their mean, and their sum of squared deviations from that mean.
    energy_changes, last_energy : float
        The sum of squared changes between successive energies, and the latest energy.
    limit_count, at_limit : int
        The number of draws for which the sampler says whether it reached its maximum tree depth,
        and the number that did.
    depth_count, deepest, at_deepest : int
        The number of tree depths, the largest of them, and the number of draws that have it.
    step_count, steps : int
        The number of draws whose leapfrog steps are known, and the sum of those steps.
    """

    divergences: int = 0
    energy_count: int = 0
    energy_mean: float = 0.0
    energy_squares: float = 0.0
    energy_changes: float = 0.0
    last_energy: float = 0.0
    limit_count: int = 0
    at_limit: int = 0
    depth_count: int = 0
    deepest: int = 0
    at_deepest: int = 0
    step_count: int = 0
    steps: int = 0

    @property
    def bfmi(self) -> float:
        """E-BFMI: the mean squared change of the energy over its variance (Betancourt 2016)."""
        return self.energy_changes / self.energy_squares if self.energy_squares > 0 else math.nan

    def extend(self, statistics: Mapping[str, Floats]) -> None:
        """Add the next draws' ``diverging``, ``energy``, ``at_limit``, ``depth`` or ``steps``."""
        known = {name: values[np.isfinite(values)] for name, values in statistics.items()}
        known = {name: values for name, values in known.items() if len(values)}
        if "diverging" in known:
            self.divergences += int(np.sum(known["diverging"] > 0))
        if "energy" in known:
            self._add_energies(known["energy"])
        if "at_limit" in known:
            self.limit_count += len(known["at_limit"])
            self.at_limit += int(np.sum(known["at_limit"] > 0))
        if "depth" in known:
            self._add_depths(known["depth"])
        if "steps" in known:
            self.step_count += len(known["steps"])
            self.steps += int(known["steps"].sum())

    @np.errstate(all="ignore")
    def _add_energies(self, energies: Floats) -> None:
        previous = self.last_energy if self.energy_count else energies[0]
        self.energy_changes += float(np.sum(np.diff(energies, prepend=previous) ** 2))
        self.last_energy = float(energies[-1])

        # The squares of two parts are joined as by Chan, Golub and LeVeque (1983).
        count = self.energy_count + len(energies)
        mean = energies.mean()
        shift = mean - self.energy_mean
        between = shift**2 * self.energy_count * len(energies) / count
        self.energy_squares += float(np.sum((energies - mean) ** 2) + between)
        self.energy_mean += float(shift * len(energies) / count)
        self.energy_count = count

    def _add_depths(self, depths: Floats) -> None:
        self.depth_count += len(depths)
        if depths.max() > self.deepest:
            self.deepest = int(depths.max())
            self.at_deepest = 0
        self.at_deepest += int(np.sum(depths == self.deepest))
