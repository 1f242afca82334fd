"""What thinned draws can show at best.

Once a run is thinned, its kept draws no longer grow in number. Their ESS and R-hat then stay noisy
however long the run gets, and among many scalars the worst may never meet the target. In that
case, the kept draws only have to look like independent draws.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

# For N independent draws, ESS / N falls under 1 / (1 + c z / √N) with the chance that a normal
# exceeds z. This c fits the least of the seven ESS that a rule looks at, for N from 400 to 8,000.
ESS_NOISE = 6.0
# A chain keeps between half and all of ``keep`` draws, so typically this share.
TYPICAL_SHARE = 0.75
# A target is out of reach if independent draws miss it in this many scalars, on average.
MISSES_IF_OUT_OF_REACH = 0.5
# It is then replaced by the level that they miss in this many.
MISSES_ALLOWED = 0.1


@dataclass(frozen=True)
class ThinningNoise:
    """The noise in the figures of ``chains`` that now have ``length`` of at most ``keep`` draws."""

    keep: int
    length: float
    chains: int
    scalars: int

    def puts_ess_out_of_reach(self, target: float) -> bool:
        """Tell whether even independent draws would seldom show this ESS in every scalar."""
        return self._ess_by_chance(TYPICAL_SHARE * self.keep, MISSES_IF_OUT_OF_REACH) < target

    def ess_target(self, target: float) -> float:
        """Give the ESS to ask of the kept draws."""
        if not self.puts_ess_out_of_reach(target):
            return target
        return min(target, math.floor(self._ess_by_chance(self.length, MISSES_ALLOWED)))

    def rhat_target(self, target: float) -> float:
        """Give the R-hat to ask of the kept draws."""
        if self._rhat_by_chance(TYPICAL_SHARE * self.keep, MISSES_IF_OUT_OF_REACH) <= target:
            return target
        return max(target, round(self._rhat_by_chance(self.length, MISSES_ALLOWED), 4))

    def _ess_by_chance(self, length: float, misses: float) -> float:
        draws = self.chains * length
        z = -NormalDist().inv_cdf(misses / self.scalars)
        return draws / (1 + ESS_NOISE * z / math.sqrt(draws))

    def _rhat_by_chance(self, length: float, misses: float) -> float:
        """For m chains of n draws, R-hat² - 1 is about 2 (F - 1) / n, with F ~ χ² / (2m - 1).

        R-hat is the larger of two such figures, for the draws and for their folded form.
        """
        from scipy.special import chdtri  # SciPy is slow to load.

        freedom = 2 * self.chains - 1
        ratio = chdtri(freedom, misses / (2 * self.scalars)) / freedom
        return math.sqrt(1 + 2 * (ratio - 1) / length)
