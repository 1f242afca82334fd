"""What a stop rule asks of every scalar, and by what factor the run must grow to give it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.estimate import RELIABLE_ERROR, RELIABLE_ESS, normal_quantile
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.monitor.estimates import LiveEstimates
from mcmc_tavc.monitor.rule import ESS_KINDS, StopRule
from mcmc_tavc.monitor.scalars import ScalarLayout
from mcmc_tavc.monitor.thinning_noise import ThinningNoise

# A run tends to stop just when its TAVC happens to look small. So a target must hold with
# log(TAVC) raised by this many of its standard errors.
MARGIN_Z = 1.0
# It must also hold by the estimate from long batches, where a slow component shows before it is
# significant. That estimate is noisy, so it raises log(TAVC) by this at most, and by less among
# many scalars, one of which always looks too slow.
MOST_COARSE_EXCESS = 0.5
# When the first chain sets the length for the others, nothing can be put right afterwards. So it
# takes more standard errors.
FIRST_CHAIN_MARGIN_Z = 2.0
# It also bounds the chance that R-hat across the chains will miss its target. The bound treats
# every scalar as the slowest, so real misses are far rarer.
FIRST_CHAIN_RISK = 0.3
# `summary` flags an ESS that is not known within a factor of two. That flag is noisy, so it asks
# for 15% more draws.
GROWTH_IF_UNCERTAIN = 1.15
# A target is beyond the cap only if it stays so with log(ESS) raised by this many standard errors,
# and by more among many scalars,
GIVE_UP_Z = 2.5
# and also with this many further effective draws in each chain.
GIVE_UP_EXTRA_ESS = 5

HALF_WIDTH_IN_MCSE = normal_quantile(0.95)
BY_ARVIZ = " by ArviZ's estimator"
# Each ESS among the figures of kept draws, with its kind and its name in a message.
KEPT_ESS = {
    "mean": ("mean", "ESS"),
    "bulk": ("bulk", "bulk ESS"),
    "tail": ("tail", "tail ESS"),
    "arviz_mean": ("mean", f"ESS{BY_ARVIZ}"),
    "arviz_bulk": ("bulk", f"bulk ESS{BY_ARVIZ}"),
    "arviz_tail": ("tail", f"tail ESS{BY_ARVIZ}"),
    "arviz_1_tail": ("tail", "tail ESS as in ArviZ 1's summary"),
}


@dataclass(frozen=True)
class Requirement:
    """One figure of every scalar, with its target.

    Attributes
    ----------
    reason : str
        The `Status.reason` of a run that this requirement holds back.
    name : str
        The figure's name in a message.
    value, target : array
        The figure, and its target. One number may be the target of all scalars.
    growth : array
        The factor by which the run must grow, margins included; NaN where there is no figure.
    log_error, ess : array, optional
        The standard error of the figure's log, and the effective draws that the figure rests on.
    of_thinned_draws : bool
        Whether a larger ``keep`` would improve the figure.
    """

    reason: str
    name: str
    value: Floats
    target: Floats | float
    growth: Floats
    log_error: Floats | None = None
    ess: Floats | None = None
    of_thinned_draws: bool = False

    def describe(self, scalar: int) -> str:
        """State one scalar's figure beside its target."""
        value = self.value[scalar]
        target = np.broadcast_to(self.target, self.value.shape)[scalar]
        error = np.nan if self.log_error is None else self.log_error[scalar] * value
        if self.reason == "ess":
            figure = f"{np.floor(value):,.0f} ± {error:,.0f}"
        elif self.reason == "rhat":
            figure = f"{value:.4g}" if value > 1.02 else f"{value:.4f}"
        else:
            figure = f"{value:.3g}" if np.isnan(error) else f"{value:.3g} ± {error:.1g}"
        name = f"kept draws' {self.name}" if self.of_thinned_draws else self.name
        text = f"{name} {figure}, target {target:,.10g}"
        only_margin_is_missing = value >= target if self.reason == "ess" else value <= target
        return f"{text} with a safety margin" if only_margin_is_missing else text

    @np.errstate(all="ignore")
    def least_growth(self, chains: int) -> float:
        """Give a factor by which the run must grow even if it has been unlucky so far."""
        if self.ess is None or self.log_error is None:
            return 0.0
        z = GIVE_UP_Z + math.sqrt(2 * math.log(len(self.ess)))
        # An MCSE is the root of a variance, so the ESS behind it has twice its relative error.
        ess_log_error = self.log_error if self.reason == "ess" else 2 * self.log_error
        bad_luck = np.maximum(np.exp(z * ess_log_error), 1 + GIVE_UP_EXTRA_ESS * chains / self.ess)
        return float(np.fmax.reduce(self.growth / bad_luck, initial=0))


def largest_growth(requirements: list[Requirement]) -> Floats:
    """Give each scalar's largest factor, and 0 where it has none."""
    return np.asarray(np.fmax.reduce([each.growth for each in requirements], initial=0))


@dataclass(frozen=True)
class Targets:
    """A rule, applied to the scalars of one run.

    Attributes
    ----------
    share : int
        If it is over 1, the draws are those of a first chain, which stands for that many chains.
    margin : bool
        Whether to add safety margins. A length that was not chosen by looking at these very
        draws needs none.
    """

    rule: StopRule
    scalars: ScalarLayout
    share: int = 1
    margin: bool = True

    @np.errstate(all="ignore")
    def of_sums(self, live: LiveEstimates, mcse: Floats) -> list[Requirement]:
        """Give what the running sums must show. ``mcse`` has that of unseen events too."""
        estimate = live.estimate
        log_error = np.sqrt(estimate.log_variance)
        safety: Floats | float = 1.0
        if self.margin:
            varying = max(np.sum(estimate.faults == 0), 1)
            excess = np.minimum(
                estimate.coarse_excess, MOST_COARSE_EXCESS / (1 + np.log10(varying))
            )
            z = FIRST_CHAIN_MARGIN_Z if self.share > 1 else MARGIN_Z
            safety = np.exp(np.nan_to_num(np.maximum(z * log_error, excess)))

        # A t quantile may load SciPy, so it is computed only if the rule asks for it.
        half_width = np.zeros(self.scalars.size)
        if self.rule.rel_half_width:
            half_width = estimate.half_width() / estimate.sd
        required = self._precision("", mcse, half_width, estimate.ess, log_error, safety)
        if "mean" in (self.rule.ess_of or ESS_KINDS):
            required.append(self._ess("ESS", estimate.ess, log_error, safety, estimate.uncertain))
        return required

    @np.errstate(all="ignore")
    def of_halves(self, live: LiveEstimates) -> list[Requirement]:
        """Give what split R-hat must show, which the running sums give without any draws."""
        return [self._rhat(live.rhat, self.rule.rhat or np.inf)]

    @np.errstate(all="ignore")
    def of_draws(self, figures: Columns, kept: KeptDraws) -> list[Requirement]:
        """Give what the kept draws must show. The precision of the mean rests on all draws."""
        thinned = kept.stride > 1
        noise = None
        if thinned and kept.keep is not None:
            chains = len(kept.chains)
            varying = max(self.scalars.size - int(np.sum(figures["fault"] > 0)), 1)
            noise = ThinningNoise(kept.keep, kept.size / chains, chains, varying)

        rhat_target = self.rule.rhat or np.inf
        if noise is not None and self.share == 1:
            rhat_target = noise.rhat_target(rhat_target)
        required = [self._rhat(figures["r_hat"], rhat_target, thinned)]

        kinds = self.rule.ess_of or ESS_KINDS
        if thinned and kinds == ("mean",):
            kinds = ()
        for key, (kind, name) in KEPT_ESS.items():
            if kind in kinds:
                ess = figures[f"ess_{key}"]
                log_error = figures[f"ess_{key}_se"] / ess
                safety: Floats | float = 1.0
                if self.share > 1:
                    safety = np.exp(FIRST_CHAIN_MARGIN_Z * np.nan_to_num(log_error))
                uncertain = figures[f"uncertain_{key}"]
                required.append(self._ess(name, ess, log_error, safety, uncertain, thinned, noise))

        if not thinned:
            ess = figures["ess_arviz_mean"]
            log_error = figures["ess_arviz_mean_se"] / ess
            half_width = HALF_WIDTH_IN_MCSE / np.sqrt(ess)
            mcse = figures["mcse_arviz_mean"]
            required += self._precision(BY_ARVIZ, mcse, half_width, ess, log_error, safety=1.0)
        if self.share > 1 and self.rule.rhat:
            required.append(self._first_chain_ess(figures, kept.size, self.rule.rhat, noise))
        return required

    def _ess(
        self,
        name: str,
        ess: Floats,
        log_error: Floats,
        safety: Floats | float,
        uncertain: NDArray[np.bool_],
        thinned: bool = False,
        noise: ThinningNoise | None = None,
    ) -> Requirement:
        rule = self.rule
        target: Floats | float
        if rule.ess:
            target = rule.ess
        else:
            # A scalar with another target needs enough draws for its MCSE to be trusted.
            all_have_a_target = bool(rule.rel_half_width or not rule.mcse)
            has_target = all_have_a_target | np.isfinite(rule.mcse_targets(self.scalars))
            target = np.where(has_target, RELIABLE_ESS, 0)
            if self.share == 1:
                safety = 1.0

        own_target = float(np.max(target)) / self.share
        if noise is not None and noise.puts_ess_out_of_reach(own_target):
            target = np.minimum(target, noise.ess_target(own_target))
            return Requirement(
                "ess", name, ess, target, target / ess, log_error, of_thinned_draws=True
            )

        growth = target / ess * safety / self.share
        is_flagged = uncertain & (log_error / np.sqrt(self.share) > RELIABLE_ERROR)
        is_flagged &= np.asarray(target) >= RELIABLE_ESS
        growth = np.fmax(growth, np.where(is_flagged, GROWTH_IF_UNCERTAIN, 0))
        return Requirement("ess", name, ess, target, growth, log_error, ess, thinned)

    def _precision(
        self,
        suffix: str,
        mcse: Floats,
        half_width: Floats,
        ess: Floats,
        log_error: Floats,
        safety: Floats | float,
    ) -> list[Requirement]:
        """Give the requirements on the MCSE and on the half-width, which both fall as 1 / √n."""
        required = []
        for reason, name, value, target in (
            ("mcse", "MCSE", mcse, self.rule.mcse_targets(self.scalars)),
            ("rel_half_width", "half-width / sd", half_width, self.rule.rel_half_width or np.inf),
        ):
            growth = (value / target) ** 2 * safety / self.share
            required.append(
                Requirement(reason, name + suffix, value, target, growth, log_error / 2, ess)
            )
        return required

    def _rhat(self, rhat: Floats, target: float, thinned: bool = False) -> Requirement:
        # R-hat² - 1 falls as 1 / n, if the chains do agree.
        growth = (rhat**2 - 1) / (target**2 - 1) / self.share
        return Requirement("rhat", "R-hat", rhat, target, growth, of_thinned_draws=thinned)

    def _first_chain_ess(
        self, figures: Columns, length: int, rhat_target: float, noise: ThinningNoise | None
    ) -> Requirement:
        """Give the ESS that a first chain needs for R-hat across all chains to pass.

        For m chains of n draws that agree, R-hat² - 1 is about 2 (F n / ESS - 1) / n, with one
        chain's ESS and F ~ χ² / (2m - 1). The tail ESS stands in for that of the folded draws.
        """
        from scipy.special import chdtri  # SciPy is slow to load.

        ess = np.fmin(figures["ess_bulk"], figures["ess_tail"])
        freedom = 2 * self.share - 1
        ratio = chdtri(freedom, FIRST_CHAIN_RISK / (2 * len(ess))) / freedom
        target = float(np.ceil(ratio / ((rhat_target**2 - 1) / 2 + 1 / length)))
        if noise is not None:
            target = noise.ess_target(target)
        log_error = figures["ess_bulk_se"] / figures["ess_bulk"]
        name = "ESS of the first chain"
        return Requirement("ess", name, ess, target, target / ess, log_error, ess)
