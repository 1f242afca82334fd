"""A chain whose energy changes too little from draw to draw (Betancourt 2016)."""

from typing import Any

import numpy as np

from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.data.sampler_stats import SamplerStats
from mcmc_tavc.problems import cures
from mcmc_tavc.problems.finding import Cause, Finding, Problem, name_chains
from mcmc_tavc.problems.run import Run

PROBLEM = Problem(Cause.LOW_BFMI, "The sampler moves slowly between energy levels", "low E-BFMI")
ADVICE = "Use priors with lighter tails, if the heavy ones are not needed."

LEAST_BFMI = 0.3


def bfmi_by_chain(stats: SamplerStats) -> dict[Any, float]:
    """Give the E-BFMI of each chain that has enough energies."""
    return {
        name: chain.bfmi
        for name, chain in stats.sums.items()
        if chain.energy_count >= MIN_DRAWS and np.isfinite(chain.bfmi)
    }


def find(run: Run) -> Finding | None:
    """Look at the sampler's statistics, of stored draws or of running sums."""
    bfmi = bfmi_by_chain(run.stats)
    low_chains = [name for name, value in bfmi.items() if value < LEAST_BFMI]
    if not low_chains:
        return None
    lowest = min(bfmi.values())
    detail = (
        f"E-BFMI is under {LEAST_BFMI} in {name_chains(low_chains)}, down to {lowest:.2f}, so the "
        "tails may be poorly explored."
    )
    advice = cures.either(cures.automatic_form(run, run.free or ()), ADVICE)
    if not run.background.priors:
        advice = f"The usual causes are a centred hierarchy and very heavy tails. {advice}"
    return Finding(PROBLEM, detail, advice, np.array([lowest]), particulars=f"{lowest:.2f}")
