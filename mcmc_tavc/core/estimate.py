"""What every TAVC estimator returns, and the quantities that follow from it."""

from dataclasses import dataclass, fields
from statistics import NormalDist

import numpy as np

from mcmc_tavc.core.checks import check_between
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.types import Faults, Floats

# With fewer effective draws, slow components are often missed altogether.
RELIABLE_ESS = 100
# Beyond this standard error of log(TAVC), the ESS is not known within a factor of two.
RELIABLE_ERROR = 0.35
# A larger error is accepted from an estimator that errs on the safe side, if the ESS less two
# standard errors is still this large.
AMPLE_ESS = 400
# The usual limit of R-hat (Vehtari et al. 2021).
RELIABLE_RHAT = 1.01


def normal_quantile(ci_prob: float) -> float:
    """Give the half-width of a normal interval, in standard errors."""
    tail_prob = (1 - check_between("ci_prob", ci_prob, 0, 1)) / 2
    return -NormalDist().inv_cdf(tail_prob)


def student_quantile(ci_prob: float, freedom: Floats) -> Floats:
    """Give the half-width of a t interval, in standard errors.

    With many degrees of freedom ν, we use Fisher's expansion about the normal quantile z,

        t = z (1 + g_1(z²) / ν + g_2(z²) / ν² + g_3(z²) / ν³ + g_4(z²) / ν⁴).

    It is right to eight digits, and saves the time that SciPy takes to load.
    """
    z = normal_quantile(ci_prob)
    g1 = (z**2 + 1) / 4
    g2 = np.polyval([5, 16, 3], z**2) / 96
    g3 = np.polyval([3, 19, 17, -15], z**2) / 384
    g4 = np.polyval([79, 776, 1482, -1920, -945], z**2) / 92160
    expansion = np.polyval(np.array([g4, g3, g2, g1, 1], float), 1 / freedom)
    quantile = np.array(z * expansion, np.float64)

    too_few = freedom < 30 + 10 * z**2
    if too_few.any():
        from scipy.special import stdtrit

        quantile[too_few] = stdtrit(freedom[too_few], 0.5 + ci_prob / 2)
    return quantile


@dataclass(frozen=True)
class Estimate:
    """Estimates for several scalars, pooled over chains. Each array has one value a scalar.

    Attributes
    ----------
    n
        The number of draws in all chains.
    mean, variance
        The moments of the draws. The divisor is n - 1, so that ``mcse == sd / sqrt(ess)``.
    tavc
        The time-average variance constant: n times the variance of the mean.
    log_variance
        The sampling variance of log(``tavc``).
    faults
        Each scalar's `Fault`.
    coarse_excess
        How much larger log(``tavc``) would be if only the longest batches were used.
    errs_safely
        Whether the estimator raises the TAVC when it is unsure of a slow component. A large
        ``log_variance`` then means that the TAVC may be too large, rather than too small.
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
        errs_safely: bool = False,
    ) -> "Estimate":
        """Apply the rules for degenerate scalars to an estimator's raw output.

        A constant gets a variance and a TAVC of 0. Any other fault gives a TAVC of NaN.
        """
        # The ESS is at least 1, so that an MCSE is never above the sd of the draws.
        tavc = np.where(tavc / max(n, 1) > variance, n * variance, tavc)
        is_positive = (tavc > 0) & (tavc < np.inf)
        if is_positive.all() and not faults.any():
            return cls(n, mean, variance, tavc, log_variance, faults, coarse_excess, errs_safely)

        not_positive = (faults == Fault.NONE) & ~is_positive
        faults = np.where(not_positive, Fault.NOT_POSITIVE, faults).astype(np.int8)
        is_sound = faults == Fault.NONE
        is_constant = faults == Fault.CONSTANT
        has_no_variance = np.isin(faults, [Fault.NON_FINITE, Fault.OUT_OF_RANGE]) | (n < 2)

        mean = np.where(faults == Fault.NON_FINITE, np.nan, mean)
        variance = np.where(is_constant, 0.0, variance)
        variance = np.where(has_no_variance, np.nan, variance)
        tavc = np.where(is_sound, tavc, np.nan)
        tavc = np.where(is_constant, 0.0, tavc)
        log_variance = np.where(is_sound, log_variance, np.nan)
        return cls(n, mean, variance, tavc, log_variance, faults, coarse_excess, errs_safely)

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
        keep_own = (self.ess <= other.ess) | np.isnan(other.ess)
        chosen = {
            field.name: np.where(keep_own, getattr(self, field.name), getattr(other, field.name))
            for field in fields(self)
            if field.name != "n"
        }
        return Estimate(self.n, **chosen)

    @property
    def uncertain(self) -> np.ndarray:
        """Whether the ESS is too imprecise to rely on.

        Among thousands of well-mixed scalars, some always seem to have a slow component, however
        long the run. So a scalar passes if even a low bound of its ESS is ample.
        """
        is_imprecise = self.log_variance > RELIABLE_ERROR**2
        lowest_ess = self.ess * np.exp(-2 * np.sqrt(self.log_variance))
        is_ample = self.errs_safely & (lowest_ess >= AMPLE_ESS)
        return np.asarray(is_imprecise & ~is_ample)

    def reliable(self, rhat: Floats) -> np.ndarray:
        """Tell whether the estimate rests on enough effective draws, of chains that agree."""
        enough = (self.ess >= RELIABLE_ESS) & np.isfinite(self.log_variance) & ~self.uncertain
        return np.asarray(enough & (rhat <= RELIABLE_RHAT))

    def half_width(self, prob: float = 0.95) -> Floats:
        """Give the half-width of a t interval for the mean, which allows for the error of `tavc`.

        The log of a χ² variable with ν degrees of freedom has a variance of about 2 / ν. So we
        take ν = 2 / ``log_variance``.
        """
        freedom = np.maximum(2 / self.log_variance, 1)
        return np.where(self.tavc == 0, 0.0, student_quantile(prob, freedom) * self.mcse)
