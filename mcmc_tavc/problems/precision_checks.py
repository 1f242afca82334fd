"""Checks of `diagnose` for estimates that are too rough, or whose MCSE cannot be trusted."""

from functools import partial

import numpy as np
from scipy.special import chdtri, ndtri

from mcmc_tavc.core.digits import format_ess
from mcmc_tavc.core.estimate import RELIABLE_ESS, RELIABLE_RHAT
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import TAILS, estimate_of
from mcmc_tavc.problems.examined import Examined
from mcmc_tavc.problems.finding import (
    FALSE_ALARMS,
    Finding,
    Mask,
    rhat_figure,
    rounded_up,
    worst_first,
)
from mcmc_tavc.series.levelling import rise_at_long_scales
from mcmc_tavc.series.pareto import pareto_k, tail_length

# A tail is fitted only if this share of the draws, or five, holds this share of the variance.
EXTREME_DRAWS, EXTREME_VARIANCE = 0.005, 0.4
# There is no variance from the first k on. The estimate must also be clearly above the second,
# which log-normal and other harmless tails reach.
INFINITE_VARIANCE_K, HARMLESS_K = 0.5, 0.25
# Under this exponent, the TAVC grows by less than a third when the run is doubled.
NOTABLE_RISE = 0.2
# Among many scalars, this share may fall under the ESS target by up to these standard errors.
CHANCE_SHARE, CHANCE_ERRORS = 0.01, 2.5
# A run of just the length that the estimate asks for would fall short half of the time.
MARGIN = 1.3
# No chance explains an R-hat above this.
LARGE_RHAT = 1.05
# R-hat also compares distances from the median, whose ESS may be this many times smaller.
FOLDED_SLOWNESS = 2


def _z_limit(scalars: int) -> float:
    return float(-ndtri(FALSE_ALARMS / scalars))


def _heavy_tail_k(chains: Chains, z_limit: float) -> Floats:
    """Give Pareto k where it shows an infinite variance, and NaN elsewhere."""
    tile = Tile(chains)
    count = max(int(EXTREME_DRAWS * tile.n), 5)
    extreme = np.partition(tile.standard**2, -count, axis=1)[:, -count:].sum(axis=1) / tile.n
    # A probability near 0 or 1 looks heavy-tailed, but is bounded.
    probability = (tile.values.min(axis=1) >= 0) & (tile.values.max(axis=1) <= 1)
    shapes = np.full(tile.width, np.nan)
    if len(rows := np.flatnonzero((extreme > EXTREME_VARIANCE) & ~probability)):
        tile = Tile([chain[:, rows] for chain in chains])
        sizes = np.fmin(estimate_of(tile, Estimator(), "tail", TAILS).ess, tile.n)
        for row, ordered, ess in zip(rows, tile.ordered, sizes, strict=True):
            length = tail_length(tile.n, ess)
            both = pareto_k(ordered, length)
            error = (1 + HARMLESS_K) / np.sqrt(length * ess / tile.n)
            z = (both - HARMLESS_K) / error
            # Two tails that are both heavy are twice the evidence.
            significant = (z > z_limit).any() or z.sum() / np.sqrt(2) > z_limit
            if significant and np.fmax(*both) > INFINITE_VARIANCE_K:
                shapes[row] = np.fmax(*both)
    return shapes


def heavy_tails(run: Examined) -> Finding | None:
    """Find scalars that seem to have no finite variance."""
    (shapes,) = run.measure(partial(_heavy_tail_k, z_limit=_z_limit(run.size)), run.varying)
    if not len(scalars := worst_first(shapes > 0, shapes)):
        return None
    return Finding(
        "heavy_tails",
        "Tails are too heavy for an MCSE",
        "A few extreme draws decide the mean and sd, so those and their MCSEs cannot be trusted.",
        "Report the median and quantiles, or the parameter's logarithm. If such extreme values "
        "make no sense, use a prior with lighter tails.",
        shapes[scalars],
        scalars,
        "Pareto k {:.2f}".format,
    )


def _rise(chains: Chains) -> Floats:
    tile = Tile(chains)
    # Clipping keeps a single visit to a far tail from passing for a slow movement.
    return np.array(rise_at_long_scales(tile.split(np.clip(tile.standard, -3, 3))))


def tavc_rising(run: Examined, target: float) -> Finding | None:
    """Find scalars whose TAVC still grows with the time scale at the length of the run."""
    exponent, z = run.measure(_rise, run.varying, figures=2)
    # A scalar that misses the target is at fault anyway, so the others need not share its test.
    slow = run.column("ess_mean") < target
    limit = np.where(slow, _z_limit(max(int(slow.sum()), 1)), _z_limit(run.size))
    rising = (exponent >= NOTABLE_RISE) & (z > limit)
    if not len(scalars := worst_first(rising, z)):
        return None
    return Finding(
        "tavc_rising",
        "The TAVC has not levelled off",
        "Something moves almost as slowly as the run is long, so the true MCSE may be well above "
        "the one shown. The TAVC, which sets the MCSE, still grows by a factor each time that the "
        "time scale doubles.",
        "Run at least four times as long and check again; mt.plot_tavc shows whether it levels "
        "off. If it never does, reparameterise.",
        4 ** exponent[scalars],
        scalars,
        "factor {:.1f}".format,
    )


def too_few_draws(run: Examined, heavy: Mask, target: float, notes: list[str]) -> Finding | None:
    """Find scalars whose bulk, tail or mean ESS is under the target. The ``heavy`` have no mean."""
    names = ("ess_bulk", "ess_tail", "ess_mean")
    sizes, errors = (np.array([run.column(name + end) for name in names]) for end in ("", "_se"))
    sizes[names.index("ess_mean"), heavy] = np.nan
    least = np.fmin.reduce(sizes)
    short = least < target
    clearly = (np.log(target / sizes) > CHANCE_ERRORS * errors / sizes).any()
    if not short.any():
        return None
    scalars = worst_first(short, -least)
    if not clearly and len(scalars) < CHANCE_SHARE * run.size:
        notes.append(
            f"The ESS of {run.label(scalars[0])} is {int(least[scalars[0]]):,}. Among "
            f"{run.size:,} parameters, a few can seem that far under {target:,g} by chance."
        )
        return None
    length = max(map(len, run.chains(scalars[0]).values()))
    more = rounded_up(length * (MARGIN * target / least[scalars[0]] - 1))
    roughly = "at least" if least[scalars[0]] < RELIABLE_ESS else "about"
    advice = f"Draw {roughly} {more:,} more in each chain, {length + more:,} in all."
    if more > 10 * length:
        advice += " Reparameterising the model may be quicker."
    return Finding(
        "too_few_draws",
        "There are too few effective draws",
        f"The effective sample size (ESS) should be at least {target:,g} for the bulk, the tails "
        "and the mean.",
        advice,
        least[scalars],
        scalars,
        lambda ess: f"ESS {format_ess(ess)}",
    )


def high_rhat(run: Examined, notes: list[str]) -> Finding | None:
    """Find an R-hat that nothing else explains, and note one that chance does."""
    rhat = run.column("r_hat")
    # In equilibrium, (R-hat² - 1) ESS is about chi-square, with a degree of freedom a half chain.
    halves = 2 * max(len(variable.chains) for variable in run.draws.variables)
    ess = np.fmin(run.column("ess_bulk"), run.column("ess_tail"))
    by_chance = np.sqrt(1 + FOLDED_SLOWNESS * chdtri(halves, FALSE_ALARMS / run.size) / ess)
    limit = np.fmax(np.fmin(by_chance, LARGE_RHAT), RELIABLE_RHAT)
    if len(scalars := worst_first(rhat > limit, rhat)):
        return Finding(
            "high_rhat",
            "The chains, or their halves, disagree",
            f"R-hat should be at most {RELIABLE_RHAT}.",
            f"Run at least four times as long, {rounded_up(4 * run.draws.longest):,} draws a "
            "chain, and check again.",
            rhat[scalars],
            scalars,
            rhat_figure,
        )
    if len(scalars := worst_first(rhat > RELIABLE_RHAT, rhat)):
        others = f", and {len(scalars) - 1:,} more are" if len(scalars) > 1 else ", which is"
        notes.append(
            f"The R-hat of {run.label(scalars[0])} is {rhat[scalars[0]]:.3f}{others} above "
            f"{RELIABLE_RHAT}. That can be chance in a run of this length; more draws would tell."
        )
    return None
