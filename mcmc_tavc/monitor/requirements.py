"""What a stop rule asks of every scalar, and by what factor the run must grow to give it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_tavc.core.estimate import RELIABLE_ERROR, RELIABLE_ESS, normal_quantile
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.monitor.confirmation import ARVIZ, ARVIZ_1_TAIL
from mcmc_tavc.monitor.estimates import LiveEstimates
from mcmc_tavc.monitor.rule import ESS_KINDS, StopRule
from mcmc_tavc.monitor.scalars import ScalarLayout

# A run tends to stop just when its TAVC happens to look small. So a target must hold with
# log(TAVC) raised by this many of its standard errors, and also by the estimate from long
# batches, where a slow component shows before it is significant.
MARGIN = 1.0
# That estimate is noisy, so it is capped; the more so among many scalars, one of which always
# looks too slow.
MOST_EXCESS = 0.5
# When the first chain sets the length for the rest, nothing can be put right afterwards. So it
# takes more standard errors, and bounds the chance that R-hat across chains misses its target.
# The bound treats every scalar as the slowest, so real misses are far rarer.
PILOT_MARGIN = 2.0
PILOT_RISK = 0.3
VAGUE_GROWTH = 1.15

HALF_WIDTH = normal_quantile(0.95)
BY_ARVIZ = " by ArviZ's estimator"
# Each ESS among the figures of kept draws, with its kind and its name in a message.
KEPT_ESS = {
    "mean": ("mean", "ESS"),
    "bulk": ("bulk", "bulk ESS"),
    "tail": ("tail", "tail ESS"),
    f"{ARVIZ}mean": ("mean", f"ESS{BY_ARVIZ}"),
    f"{ARVIZ}bulk": ("bulk", f"bulk ESS{BY_ARVIZ}"),
    f"{ARVIZ}tail": ("tail", f"tail ESS{BY_ARVIZ}"),
    ARVIZ_1_TAIL: ("tail", "tail ESS as in ArviZ 1's summary"),
}


@dataclass(frozen=True)
class Requirement:
    """One figure of every scalar, with its target.

    ``growth`` is the factor by which the run must grow, margins included; NaN where there is
    no figure. ``error`` is the standard error of the figure's log, and ``ess`` the effective
    draws that it rests on.
    """

    reason: str
    name: str
    value: Floats
    target: Any
    growth: Floats
    error: Floats | None = None
    ess: Floats | None = None

    def complaint(self, index: int) -> str:
        """State one scalar's figure beside its target."""
        value, target = self.value[index], np.broadcast_to(self.target, self.value.shape)[index]
        error = np.nan if self.error is None else self.error[index] * value
        if self.reason == "ess":
            figure, holds = f"{np.floor(value):,.0f} ± {error:,.0f}", value >= target
        elif self.reason == "rhat":
            figure, holds = f"{value:.4g}" if value > 1.02 else f"{value:.4f}", value <= target
        else:
            figure, holds = f"{value:.3g} ± {error:.1g}", value <= target
        return f"{self.name} {figure}, target {target:,.10g}" + " with a safety margin" * bool(
            holds
        )


def largest_growth(requirements: list[Requirement]) -> Floats:
    """Give each scalar's largest factor, and 0 where it has none."""
    return np.asarray(np.fmax.reduce([each.growth for each in requirements], initial=0))


@dataclass(frozen=True)
class Targets:
    """A rule, applied to the scalars of one run.

    If ``share`` is over 1, a first chain stands for that many. A length that was not chosen by
    looking at these very draws needs no ``margin``.
    """

    rule: StopRule
    scalars: ScalarLayout
    share: int = 1
    margin: bool = True

    def _ess(
        self, name: str, ess: Floats, error: Floats, safety: Any, uncertain: Any
    ) -> Requirement:
        rule = self.rule
        if rule.ess:
            least: Any = rule.ess
        else:
            has_target = np.isfinite(rule.mcse_targets(self.scalars))
            least = RELIABLE_ESS * (has_target | bool(rule.rel_half_width or not rule.mcse))
            safety = safety if self.share > 1 else 1
        growth = least / ess * safety / self.share
        # `summary` flags an ESS that is not known within a factor of two. That comes and goes with
        # a few draws, so it asks for a fixed step.
        vague = uncertain & (error / np.sqrt(self.share) > RELIABLE_ERROR)
        vague &= np.asarray(least) >= RELIABLE_ESS
        return Requirement(
            "ess", name, ess, least, np.fmax(growth, VAGUE_GROWTH * vague), error, ess
        )

    def _precision(
        self, by: str, mcse: Floats, half_width: Floats, ess: Floats, error: Floats, safety: Any
    ) -> list[Requirement]:
        rule, found = self.rule, []
        for reason, name, value, target in (
            ("mcse", "MCSE", mcse, rule.mcse_targets(self.scalars)),
            ("rel_half_width", "half-width / sd", half_width, rule.rel_half_width or np.inf),
        ):
            growth = (value / target) ** 2 * safety / self.share
            found.append(Requirement(reason, name + by, value, target, growth, error / 2, ess))
        return found

    def _rhat(self, rhat: Floats) -> list[Requirement]:
        target = self.rule.rhat or np.inf
        # R-hat² - 1 falls as 1 / n, if the chains do agree.
        growth = (rhat**2 - 1) / (target**2 - 1) / self.share
        return [Requirement("rhat", "R-hat", rhat, target, growth)]

    @np.errstate(all="ignore")
    def of_sums(self, live: LiveEstimates) -> list[Requirement]:
        """Give what the running sums must show."""
        estimate = live.estimate
        error = np.sqrt(estimate.log_variance)
        most = MOST_EXCESS / (1 + np.log10(max(np.sum(estimate.faults == 0), 1)))
        errors = PILOT_MARGIN if self.share > 1 else MARGIN
        excess = np.maximum(errors * error, np.minimum(estimate.coarse_excess, most))
        safety = np.exp(excess * self.margin)
        # A t quantile may load SciPy, so it is found only where it is asked for.
        half_width = estimate.half_width() / estimate.sd if self.rule.rel_half_width else 0 * error
        found = self._precision("", estimate.mcse, half_width, estimate.ess, error, safety)
        if "mean" in (self.rule.ess_of or ESS_KINDS):
            found.append(self._ess("ESS", estimate.ess, error, safety, estimate.uncertain))
        return found

    @np.errstate(all="ignore")
    def of_halves(self, live: LiveEstimates) -> list[Requirement]:
        """Give what split R-hat must show, where rank-normalised R-hat is not to be had."""
        return self._rhat(live.rhat)

    @np.errstate(all="ignore")
    def of_draws(self, figures: Columns, thinned: bool) -> list[Requirement]:
        """Give what kept draws must show. The precision of the mean rests on all draws."""
        found, kinds = self._rhat(figures["r_hat"]), self.rule.ess_of or ESS_KINDS
        for key, (kind, name) in KEPT_ESS.items():
            if kind in kinds and not (thinned and kinds == ("mean",)):
                ess = figures[f"ess_{key}"]
                error = figures[f"ess_{key}_se"] / ess
                safety = np.exp(PILOT_MARGIN * np.nan_to_num(error) * (self.share > 1))
                name = "kept draws' " * thinned + name
                found.append(self._ess(name, ess, error, safety, figures[f"uncertain_{key}"]))
        if not thinned:
            ess, mcse = figures[f"ess_{ARVIZ}mean"], figures[f"mcse_{ARVIZ}mean"]
            error = figures[f"ess_{ARVIZ}mean_se"] / ess
            found += self._precision(BY_ARVIZ, mcse, HALF_WIDTH / np.sqrt(ess), ess, error, 1)
        return found

    @np.errstate(all="ignore")
    def of_first_chain(self, figures: Columns, length: int) -> list[Requirement]:
        """Give the ESS that a first chain needs for R-hat across all chains to pass.

        For m chains of n draws that agree, R-hat² - 1 is about 2 (F n / ESS - 1) / n, with one
        chain's ESS and a chi-square F on 2m - 1 degrees of freedom, divided by them. The tail
        ESS stands in for that of the folded draws.
        """
        if self.share == 1 or not self.rule.rhat:
            return []
        from scipy.special import chdtri  # Slow to load, and needed only here.

        ess = np.fmin(figures["ess_bulk"], figures["ess_tail"])
        freedom = 2 * self.share - 1
        ratio = chdtri(freedom, PILOT_RISK / (2 * len(ess))) / freedom
        least = np.ceil(ratio / ((self.rule.rhat**2 - 1) / 2 + 1 / length))
        error = figures["ess_bulk_se"] / figures["ess_bulk"]
        return [Requirement("ess", "ESS of the first chain", ess, least, least / ess, error, ess)]
