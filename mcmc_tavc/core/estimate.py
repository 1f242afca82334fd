"""What every TAVC estimator returns, and the quantities that follow from it."""

from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Any

import numpy as np

from mcmc_tavc.core.checks import check_between
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Faults, Floats

# With fewer effective draws, slow components are often missed altogether.
RELIABLE_ESS = 100
# Beyond this standard error of log(TAVC), the ESS is not known within a factor of two.
RELIABLE_ERROR = 0.35
# Unless the estimator errs on the safe side, and the ESS is this large after two standard errors.
AMPLE_ESS = 400
RELIABLE_RHAT = 1.01


def normal_quantile(ci_prob: float) -> float:
    """Give the half-width of a normal interval, in standard errors."""
    return -NormalDist().inv_cdf((1 - check_between("ci_prob", ci_prob, 0, 1)) / 2)


def student_quantile(ci_prob: float, freedom: Floats) -> Floats:
    """Give the half-width of a t interval, in standard errors.

    With many degrees of freedom, Fisher's expansion in their inverse is right to eight digits,
    and spares the time that SciPy takes to load.
    """
    z = normal_quantile(ci_prob)
    terms: list[Any] = [
        np.polyval([79, 776, 1482, -1920, -945], z**2) / 92160,
        np.polyval([3, 19, 17, -15], z**2) / 384,
        np.polyval([5, 16, 3], z**2) / 96,
        (z**2 + 1) / 4,
        1,
    ]
    quantile = np.array(z * np.polyval(np.array(terms, float), 1 / freedom), np.float64)
    if (few := freedom < 30 + 10 * z**2).any():
        from scipy.special import stdtrit

        quantile[few] = stdtrit(freedom[few], 0.5 + ci_prob / 2)
    return quantile


@dataclass(frozen=True)
class Estimate:
    """Estimates for a row of scalars, pooled over chains.

    ``variance`` has divisor n - 1, so that ``mcse == sd / sqrt(ess)``. ``log_variance`` is
    the sampling variance of log(``tavc``), and ``coarse_excess`` what long batches alone would
    add to that log. With ``errs_safely``, a large ``log_variance`` comes of a slow component that
    may not be there, and for which the TAVC has been raised.
    """

    n: int
    mean: Floats
    variance: Floats
    tavc: Floats
    log_variance: Floats
    faults: Faults
    coarse_excess: Floats | float = 0.0
    errs_safely: np.ndarray | bool = False

    @classmethod
    def gated(
        cls,
        n: int,
        mean: Floats,
        variance: Floats,
        tavc: Floats,
        log_variance: Floats,
        faults: Faults,
        coarse_excess: Floats | float = 0.0,
    ) -> "Estimate":
        """Apply the rules for degenerate scalars to an estimator's raw output."""
        # Any draws are worth at least one, so an MCSE is never above their sd.
        tavc = np.where(tavc / max(n, 1) > variance, n * variance, tavc)
        usable = (tavc > 0) & (tavc < np.inf)
        if usable.all() and not faults.any():
            return cls(n, mean, variance, tavc, log_variance, faults, coarse_excess)
        faults = np.where((faults == 0) & ~usable, Fault.NOT_POSITIVE, faults).astype(np.int8)
        fallback = np.where(faults == Fault.CONSTANT, 0.0, np.nan)
        return cls(
            n,
            np.where(faults == Fault.NON_FINITE, np.nan, mean),
            np.where(
                np.isin(faults, [Fault.NON_FINITE, Fault.OUT_OF_RANGE]) | (n < 2), np.nan, variance
            ),
            np.where(faults == 0, tavc, fallback),
            np.where(faults == 0, log_variance, np.nan),
            faults,
            coarse_excess,
        )

    @property
    def sd(self) -> Floats:
        """Standard deviation of the draws."""
        return np.sqrt(self.variance)

    @property
    def mcse(self) -> Floats:
        """Monte Carlo standard error of the mean."""
        return np.sqrt(self.tavc) / np.sqrt(max(self.n, 1))

    @property
    def ess(self) -> Floats:
        """Effective sample size of the mean."""
        return self.n * (self.variance / np.where(self.tavc > 0, self.tavc, np.nan))

    @property
    def ess_se(self) -> Floats:
        """Standard error of `ess`."""
        return self.ess * np.sqrt(self.log_variance)

    def worse(self, other: "Estimate") -> "Estimate":
        """Give, for each scalar, the estimate with the lower ESS, or else this one."""
        ours = (self.ess <= other.ess) | np.isnan(other.ess)
        names = [field.name for field in fields(self) if field.name != "n"]
        chosen = {name: np.where(ours, getattr(self, name), getattr(other, name)) for name in names}
        return Estimate(self.n, **chosen)

    @property
    def uncertain(self) -> np.ndarray:
        """Whether the ESS is too little known to rely on.

        Among thousands of sound scalars some always seem to have a slow component, however long
        the run. Those that have ample draws either way are let pass.
        """
        ample = self.errs_safely & (self.ess * np.exp(-2 * np.sqrt(self.log_variance)) >= AMPLE_ESS)
        return np.asarray((self.log_variance > RELIABLE_ERROR**2) & ~ample)

    def reliable(self, rhat: Floats) -> np.ndarray:
        """Tell whether the estimate rests on enough effective draws, of chains that agree."""
        enough = (self.ess >= RELIABLE_ESS) & np.isfinite(self.log_variance) & ~self.uncertain
        return np.asarray(enough & (rhat <= RELIABLE_RHAT))

    def half_width(self, prob: float = 0.95) -> Floats:
        """Half-width of a t interval for the mean, which allows for the error of `tavc`."""
        freedom = np.maximum(2 / self.log_variance, 1)
        return np.where(self.tavc == 0, 0.0, student_quantile(prob, freedom) * self.mcse)
