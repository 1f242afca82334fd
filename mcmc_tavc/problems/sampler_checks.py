"""Checks of `diagnose` on what a Hamiltonian sampler recorded."""

from functools import partial

import numpy as np

from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.sampler_stats import ByChain, SamplerStats
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.problems.examined import Examined
from mcmc_tavc.problems.finding import Finding, worst_first
from mcmc_tavc.series.places import name_chains

# Sound models diverge now and then at default settings. Up to this share, that is only noted.
TOLERATED_DIVERGENCES = 0.001
# Divergences gather in a scalar's tail if their mean normal score is beyond the first figure,
# and beyond the second in standard errors.
GATHERED_SCORE, GATHERED_ERRORS = 0.7, 4.0
TOLERATED_AT_LIMIT = 0.05
LEAST_BFMI = 0.3


def _count(flags: ByChain) -> tuple[int, int]:
    """Count the flagged draws, and all draws."""
    return sum(int((own > 0).sum()) for own in flags.values()), sum(map(len, flags.values()))


def _score_of_divergent(chains: Chains, diverging: list[Floats]) -> Floats:
    if list(map(len, chains)) != list(map(len, diverging)):
        return np.zeros(chains[0].shape[1])
    return np.asarray(Tile(chains).scores[:, np.concatenate(diverging) > 0].mean(axis=1))


def divergences(run: Examined, stats: SamplerStats, notes: list[str]) -> Finding | None:
    """Find divergent transitions, and the scalars in whose tails they gather."""
    count, draws = _count(stats.diverging)
    if not count:
        return None
    detail = f"{count:,} of {draws:,} draws diverged"
    if count <= max(TOLERATED_DIVERGENCES * draws, 1):
        notes.append(
            f"{detail}. So few seldom matter, but a higher target_accept (adapt_delta in Stan) "
            "should remove them; if it does not, look further."
        )
        return None
    detail += f" ({count / draws:.1%}), so part of the posterior may be missed."
    score = partial(_score_of_divergent, diverging=list(stats.diverging.values()))
    (scores,) = run.measure(score, run.varying)
    gathered = abs(scores) > max(GATHERED_SCORE, GATHERED_ERRORS / np.sqrt(count))
    if len(scalars := worst_first(gathered, abs(scores))):
        side = "low" if scores[scalars[0]] < 0 else "high"
        detail += f" They gather where {run.label(scalars[0])} is {side}."
    return Finding(
        "divergences",
        "The sampler diverged",
        detail,
        "Raise target_accept (adapt_delta in Stan) to 0.95 or more. If divergences remain, "
        "reparameterise, for instance by non-centring a hierarchy. More draws do not help.",
        np.full(max(len(scalars), 1), float(count)),
        scalars,
    )


def tree_depth(stats: SamplerStats) -> Finding | None:
    """Find a run in which NUTS often cut its paths short."""
    count, draws = _count(stats.at_limit)
    if count <= TOLERATED_AT_LIMIT * draws:
        return None
    return Finding(
        "tree_depth",
        "NUTS often reached its largest tree depth",
        f"{count:,} of {draws:,} draws ({count / draws:.0%}) were cut short. That makes the run "
        "slow, but does not bias it.",
        "Centre and scale the predictors, or otherwise reduce the correlation between parameters. "
        "Failing that, raise max_treedepth (maxdepth in nutpie, max_depth in CmdStan).",
        np.array([count / draws]),
    )


def low_bfmi(stats: SamplerStats) -> Finding | None:
    """Find chains whose energy changes little from one draw to the next (Betancourt 2016)."""
    energies = {name: own[np.isfinite(own)] for name, own in stats.energy.items()}
    energies = {
        name: own for name, own in energies.items() if len(own) >= MIN_DRAWS and np.ptp(own)
    }
    if not energies:
        return None
    import arviz

    bfmi = {name: float(arviz.bfmi(own[None]).item()) for name, own in energies.items()}
    if not (low := [name for name, value in bfmi.items() if value < LEAST_BFMI]):
        return None
    return Finding(
        "low_bfmi",
        "The sampler moves slowly between energy levels",
        f"E-BFMI is under {LEAST_BFMI} in {name_chains(low)}, down to {min(bfmi.values()):.2f}, so "
        "the tails may be poorly explored.",
        "The usual causes are a funnel and very heavy tails. Non-centre hierarchies, or use priors "
        "with lighter tails.",
        np.array([min(bfmi.values())]),
    )
