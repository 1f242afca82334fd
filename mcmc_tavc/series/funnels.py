"""A scale that sets the spread of other scalars. Chains are arrays (draw, scalar).

The shape of a funnel does not show that the sampler suffers from it. A Deterministic
``theta = mu + tau * z`` has that shape too, and is sound. So a `Funnel` also holds the signs that
tell these apart, and the caller decides.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.deterministics import to_real_line
from mcmc_tavc.series.subsample import MIN_TOTAL_DRAWS, sample_of_draws

# The search looks at no more than these, so that its cost does not grow with the run.
MAX_SCALARS = 200
MAX_DRAWS = 2000
MAX_FUNNELS = 3
# The low end and the high end of a scale each hold this share of the draws.
END_SHARE = 0.2
# A scale sets a scalar's spread if that is this many times larger at one end than at the other.
MIN_SPREAD_RATIO = 1.4
# The log of that ratio must also be this many standard errors of independent normal draws.
MIN_SPREAD_Z = 6.0
# The tip is the deepest part of the neck. It holds this share of the draws, or this many.
TIP_SHARE = 0.02
FEWEST_IN_TIP = 20
# Scalars with a standard normal prior have a mean square between these limits.
STANDARD_MEAN_SQUARES = (0.5, 1.7)
# A scalar is compared with one of this many neighbours on either side, within its variable.
NEIGHBOURS = 4


@dataclass(frozen=True)
class Funnel:
    """A scale, and the scalars whose spread it sets. The *neck* is its end with the small spread.

    Attributes
    ----------
    scale
        The index of the scale.
    scalars
        The indices of the scalars. Only the first scalars of a large variable are examined.
    neck_is_low
        True for a standard deviation, and false for a precision.
    spread_ratio
        The scalars' sd at the wide end over their sd in the neck, as a median over the scalars.
    energy_rise
        The mean energy at the wide end less that in the neck, or NaN without energies. Shrinking
        k sampled scalars by a factor r lowers the energy by about k log r. Shrinking a
        Deterministic does not lower it.
    divergences_in_neck
        How many divergent draws lie in the neck. By chance, that is `END_SHARE` of them.
    tip_ratio
        The scalars' sd between the two ends over their sd in the tip, as a median.
    repeats_in_tip
        The share of the draws in the tip after which the chain did not move.
    looks_non_centred
        Whether the scalars look like the ``z`` of ``mu + tau * z``: they have a mean square near
        1, and narrow as the scale grows. Strong data give such a model a funnel of its own.
    """

    scale: int
    scalars: NDArray[np.intp]
    neck_is_low: bool
    spread_ratio: float
    energy_rise: float
    divergences_in_neck: int
    tip_ratio: float
    repeats_in_tip: float
    looks_non_centred: bool


def _partners(values: Floats, variables: NDArray[np.intp]) -> NDArray[np.intp]:
    """Give each scalar its most correlated neighbour in the same variable, or itself."""
    indices = np.arange(len(variables))
    distance = abs(indices[:, None] - indices)
    is_neighbour = (variables[:, None] == variables) & (distance > 0) & (distance <= NEIGHBOURS)
    correlation = np.where(is_neighbour, np.corrcoef(values, rowvar=False), -2)
    return np.where(is_neighbour.any(axis=1), correlation.argmax(axis=1), indices)


def _log_spread_ratios(low: NDArray[np.bool_], high: NDArray[np.bool_], values: Floats) -> Floats:
    """Give log(sd at the high end / sd at the low end) as (scale, scalar), or 0 if an sd is 0."""
    centred = values - values.mean(axis=0)
    variances = []
    for end in (low, high):
        weights = end.T / end.sum(axis=0)[:, None]
        mean_square = weights @ centred**2
        variance = mean_square - (weights @ centred) ** 2
        variances.append(np.where(variance > 1e-12 * mean_square, variance, np.nan))
    return np.asarray(np.nan_to_num(np.log(variances[1] / variances[0]) / 2))


def _rise(energies: Floats | None, low: NDArray[np.bool_], high: NDArray[np.bool_]) -> float:
    """Give the mean energy at the high end less that at the low end, or NaN if it is unknown."""
    if energies is None or not np.isfinite(energies).all():
        return np.nan
    return float(energies[high].mean() - energies[low].mean())


def _count_in_neck(
    widths: Sequence[Floats], neck_limit: float, diverging: Sequence[NDArray[Any]] | None
) -> int:
    """Give `Funnel.divergences_in_neck`, from all draws of each chain."""
    if diverging is None:
        return 0
    is_divergent = np.concatenate(diverging) > 0
    return int(np.count_nonzero(np.concatenate(widths)[is_divergent] <= neck_limit))


def _tip_ratio(width: Floats, scaled: Floats) -> float:
    """Give `Funnel.tip_ratio`. ``width`` is the scale, with the sign that makes the neck low."""
    by_width = scaled[np.argsort(width)]
    end_length = int(END_SHARE * len(width))
    middle = by_width[end_length:-end_length]
    tip = by_width[: max(int(TIP_SHARE * len(width)), FEWEST_IN_TIP)]
    return float(np.median(middle.std(axis=0) / tip.std(axis=0, ddof=1)))


def _repeats_in_tip(widths: Sequence[Floats]) -> float:
    """Give `Funnel.repeats_in_tip`, from all draws of each chain."""
    before = np.concatenate([width[:-1] for width in widths])
    after = np.concatenate([width[1:] for width in widths])
    in_tip = before <= np.quantile(before, TIP_SHARE)
    return float(np.mean(before[in_tip] == after[in_tip]))


def find_funnels(
    chains: Sequence[NDArray[Any]],
    variables: NDArray[np.intp],
    energy: Sequence[NDArray[Any]] | None = None,
    diverging: Sequence[NDArray[Any]] | None = None,
    all_sampled: bool = False,
) -> list[Funnel]:
    """Find the scales that set the spread of other scalars, with the largest funnel first.

    Every scalar is tried as the scale. The sd of each other scalar is compared between the draws
    at the scale's two ends. Centred effects spread about a mean that moves, so the same is done
    for the difference between two neighbours in a variable, in which that mean cancels.

    Parameters
    ----------
    chains
        The draws of each chain, as (draw, scalar). Chains may differ in length.
    variables
        A number for each scalar, which the consecutive scalars of one variable share.
    energy, diverging
        The sampler's statistics of each chain, as (draw,).
    all_sampled
        Whether it is known that no variable is a Deterministic. If not, those are guessed.
    """
    if sum(map(len, chains)) < MIN_TOTAL_DRAWS:
        return []
    values, examined, stride = sample_of_draws(
        chains, variables, MAX_SCALARS, MAX_DRAWS, all_sampled
    )
    # A stuck chain would fill one end of every scalar with one draw, so repeats are left out.
    moved = np.diff(values, axis=0, prepend=np.nan).any(axis=1)
    values = values[moved]
    if len(examined) < 2 or len(values) < MIN_TOTAL_DRAWS // 2:
        return []
    variables = variables[examined]
    ordered = np.sort(values, axis=0)
    end_length = int(END_SHARE * len(values))
    low_limit = ordered[end_length]
    high_limit = ordered[-1 - end_length]
    low = values <= low_limit
    high = values >= high_limit

    partners = _partners(values, variables)
    differences = values - values[:, partners]
    unconstrained = to_real_line(values)
    # A difference needs both scalars on one scale, so logs are taken only if both are positive.
    positive = ordered[0] > 0
    logs = np.log(np.where(positive, values, 1))
    contrasts = np.where(positive & positive[partners], logs - logs[:, partners], differences)
    own_ratios = _log_spread_ratios(low, high, unconstrained)
    contrast_ratios = _log_spread_ratios(low, high, contrasts)
    by_contrast = abs(contrast_ratios) > abs(own_ratios)
    log_ratios = np.where(by_contrast, contrast_ratios, own_ratios)
    log_ratios[variables[:, None] == variables] = 0
    least_log_ratio = max(np.log(MIN_SPREAD_RATIO), MIN_SPREAD_Z / np.sqrt(end_length))
    log_ratios[abs(log_ratios) < least_log_ratio] = 0

    energies = None
    if energy is not None:
        energies = np.concatenate([own[::stride] for own in energy])[moved]

    funnels: list[Funnel] = []
    while len(funnels) < MAX_FUNNELS:
        # Squares let one clear funnel outweigh many slight changes of spread.
        totals = (log_ratios * abs(log_ratios)).sum(axis=1)
        scale = int(abs(totals).argmax())
        if totals[scale] == 0:
            break
        neck_is_low = bool(totals[scale] > 0)
        widening = log_ratios[scale] * np.sign(totals[scale])
        scalars = np.flatnonzero(widening > 0)
        # What this scale explains is neither explained again nor taken for a scale.
        explained = np.flatnonzero(np.isin(variables, variables[scalars]))
        log_ratios[:, explained] = 0
        log_ratios[explained] = 0
        log_ratios[scale] = 0

        # The mean of centred effects moves slowly in the neck, which can pass for a small spread.
        # So a single scalar gives way to a vector, and a vector to one that has twice as many.
        sizes = np.bincount(variables[scalars])[variables[scalars]]
        sizes = sizes + (partners[scalars] != scalars)
        scalars = scalars[2 * sizes > sizes.max()]

        # With this sign, the neck is at the low end.
        sign = 1 if neck_is_low else -1
        width = sign * values[:, scale]
        widths = [sign * chain[:, examined[scale]].astype(float) for chain in chains]
        neck_limit = low_limit[scale] if neck_is_low else -high_limit[scale]
        scaled = np.where(by_contrast[scale], contrasts, unconstrained)[:, scalars]
        least, most = STANDARD_MEAN_SQUARES
        is_standard = least < np.mean(values[:, variables == variables[scalars[0]]] ** 2) < most
        funnels.append(
            Funnel(
                scale=int(examined[scale]),
                scalars=examined[scalars],
                neck_is_low=neck_is_low,
                spread_ratio=float(np.exp(np.median(widening[scalars]))),
                energy_rise=sign * _rise(energies, low[:, scale], high[:, scale]),
                divergences_in_neck=_count_in_neck(widths, neck_limit, diverging),
                tip_ratio=_tip_ratio(width, scaled),
                repeats_in_tip=_repeats_in_tip(widths),
                looks_non_centred=bool(is_standard and not neck_is_low),
            )
        )
    return funnels
