"""Find funnels: a scale, such as tau, that sets the spread of other scalars.

A *scalar* is one element of a variable, such as ``theta[3]``.
The two *ends* of a scale are the draws with its lowest and with its highest values.
The *neck* is the end where the other scalars have the small spread.
The *tip* is the most extreme part of the neck.

A funnel's shape alone does not show that the sampler has trouble.
The Deterministic ``theta = mu + tau * z`` has that shape too, and is harmless.
So a `Funnel` also holds measures of harm, which `problems/funnel.py` judges.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.deterministics import to_real_line
from mcmc_tavc.series.subsample import MIN_TOTAL_DRAWS, sample_of_draws

# These limits keep the cost of the search from growing with the run.
MAX_SCALARS = 200
MAX_DRAWS = 2000
MAX_FUNNELS = 3
# Each end of a scale holds this share of the draws.
END_SHARE = 0.2
# A scale sets a scalar's spread if the scalar's sd differs by this factor between the two ends.
MIN_SPREAD_RATIO = 1.4
# To rule out noise, the log of that factor must also be this many standard errors from 0.
MIN_SPREAD_Z = 6.0
# The tip holds this share of the draws.
TIP_SHARE = 0.02
# The sd in the tip is estimated from at least this many draws.
FEWEST_IN_TIP = 20
# A variable looks standard normal if its mean square is between these limits.
STANDARD_MEAN_SQUARES = (0.5, 1.7)
# A scalar's partner is at most this many positions away from it (see `_partners`).
NEIGHBOURS = 4


@dataclass(frozen=True)
class Funnel:
    """A scale, the scalars whose spread it sets, and measures of the harm to the sampler.

    Attributes
    ----------
    scale
        The scale's column in the chains.
    scalars
        The scalars' columns. Only the first scalars of a large variable are examined.
    neck_is_low
        Whether the neck is at low values of the scale: true for an sd, false for a precision.
    spread_ratio
        A scalar's sd at the wide end divided by its sd in the neck, as a median over the scalars.
    energy_rise
        The mean energy at the wide end minus that in the neck, or NaN if the energy is unknown.
        It is about k log(spread_ratio) for k sampled scalars, and about 0 for a Deterministic.
    divergences_in_neck
        The number of divergent draws in the neck.
        By chance alone, `END_SHARE` of all divergences would lie there.
    tip_ratio
        A scalar's sd in the middle divided by its sd in the tip, as a median over the scalars.
        The middle is the draws that are in neither end.
    repeats_in_tip
        The share of the draws in the tip whose next draw repeats the scale and the first scalar.
    looks_non_centred
        Whether the scalars look like the ``z`` of ``mu + tau * z``.
        Such scalars have a mean square near 1, and with strong data their sd falls as tau grows.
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
    """Give the index of each scalar's *partner*: its most correlated neighbour in its variable.

    ``values`` is (draw, scalar). A scalar without neighbours is its own partner.
    """
    indices = np.arange(len(variables))
    distance = abs(indices[:, None] - indices)
    same_variable = variables[:, None] == variables
    is_neighbour = same_variable & (distance > 0) & (distance <= NEIGHBOURS)
    correlation = np.where(is_neighbour, np.corrcoef(values, rowvar=False), -np.inf)
    return np.where(is_neighbour.any(axis=1), correlation.argmax(axis=1), indices)


def _contrasts(values: Floats, partners: NDArray[np.intp]) -> Floats:
    """Give each scalar minus its partner, as (draw, scalar). Use logs if both are positive."""
    positive = values.min(axis=0) > 0
    logs = np.log(np.where(positive, values, 1))
    both_positive = positive & positive[partners]
    return np.where(both_positive, logs - logs[:, partners], values - values[:, partners])


def _log_spread_ratios(
    in_low_end: NDArray[np.bool_], in_high_end: NDArray[np.bool_], values: Floats
) -> Floats:
    """Give log(sd at the high end / sd at the low end) as (scale, scalar), or 0 if an sd is 0.

    The two masks are (draw, scale), and ``values`` is (draw, scalar).
    """
    centred = values - values.mean(axis=0)
    variances = []
    for in_end in (in_low_end, in_high_end):
        # Each row of weights averages over the draws in one scale's end.
        weights = in_end.T / in_end.sum(axis=0)[:, None]
        mean_square = weights @ centred**2
        variance = mean_square - (weights @ centred) ** 2
        exceeds_rounding_error = variance > 1e-12 * mean_square
        variances.append(np.where(exceeds_rounding_error, variance, np.nan))
    low_variance, high_variance = variances
    return np.asarray(np.nan_to_num(np.log(high_variance / low_variance) / 2))


def _strongest_scales(
    log_ratios: Floats, variables: NDArray[np.intp]
) -> list[tuple[int, int, NDArray[np.intp]]]:
    """Choose up to `MAX_FUNNELS` scales, the strongest first.

    ``log_ratios`` is (scale, scalar), and is 0 where the scale does not set the scalar's spread.
    Each result is a scale, a sign, and the scalars whose log ratios have that sign.
    The sign is 1 if the neck is at the low end, and -1 if it is at the high end.
    """
    remaining = log_ratios.copy()
    chosen: list[tuple[int, int, NDArray[np.intp]]] = []
    while len(chosen) < MAX_FUNNELS:
        # Signed squares let one clear funnel outweigh many slight changes of spread.
        scores = (remaining * abs(remaining)).sum(axis=1)
        scale = int(abs(scores).argmax())
        if scores[scale] == 0:
            break
        sign = 1 if scores[scale] > 0 else -1
        scalars = np.flatnonzero(sign * remaining[scale] > 0)
        chosen.append((scale, sign, scalars))

        # The variables of these scalars take no part in later funnels, not even as the scale.
        explained = np.isin(variables, variables[scalars])
        remaining[:, explained] = 0
        remaining[explained] = 0
        remaining[scale] = 0
    return chosen


def _without_likely_means(
    scalars: NDArray[np.intp], variables: NDArray[np.intp], partners: NDArray[np.intp]
) -> NDArray[np.intp]:
    """Keep only the scalars of those variables that have many scalars in the funnel.

    In ``theta ~ Normal(mu, tau)``, mu moves slowly in the neck, so its spread looks small there.
    We tell mu from theta by its smaller number of scalars.
    """
    own_variables = variables[scalars]
    # For each scalar, count the funnel's scalars that belong to the same variable.
    counts = np.bincount(own_variables)[own_variables]
    # A vector gets 1 extra, so that any vector displaces a variable that is a single number.
    is_in_vector = partners[scalars] != scalars
    scores = counts + is_in_vector
    return scalars[2 * scores > scores.max()]


def _energy_high_minus_low(
    energies: Floats | None, in_low_end: NDArray[np.bool_], in_high_end: NDArray[np.bool_]
) -> float:
    """Give the mean energy at the high end minus that at the low end, or NaN if it is unknown."""
    if energies is None or not np.isfinite(energies).all():
        return np.nan
    return float(energies[in_high_end].mean() - energies[in_low_end].mean())


def _divergences_in_neck(
    signed_scale_by_chain: Sequence[Floats],
    neck_limit: float,
    diverging: Sequence[NDArray[Any]] | None,
) -> int:
    """Give `Funnel.divergences_in_neck`. The signed scale is at most ``neck_limit`` in the neck."""
    if diverging is None:
        return 0
    is_divergent = np.concatenate(diverging) > 0
    at_divergences = np.concatenate(signed_scale_by_chain)[is_divergent]
    return int(np.count_nonzero(at_divergences <= neck_limit))


def _tip_ratio(signed_scale: Floats, values: Floats) -> float:
    """Give `Funnel.tip_ratio` for (draw, scalar) values. The signed scale is lowest in the tip."""
    tip_first = values[np.argsort(signed_scale)]
    draws_in_end = int(END_SHARE * len(values))
    draws_in_tip = max(int(TIP_SHARE * len(values)), FEWEST_IN_TIP)
    middle = tip_first[draws_in_end:-draws_in_end]
    tip = tip_first[:draws_in_tip]
    return float(np.median(middle.std(axis=0) / tip.std(axis=0, ddof=1)))


def _repeats_in_tip(
    signed_scale_by_chain: Sequence[Floats], effect_by_chain: Sequence[Floats]
) -> float:
    """Give `Funnel.repeats_in_tip`. The signed scale is lowest in the tip.

    A discrete scale repeats anyway, so one of its effects must repeat too.
    """
    effect_repeats = np.concatenate([chain[1:] == chain[:-1] for chain in effect_by_chain])
    before = np.concatenate([chain[:-1] for chain in signed_scale_by_chain])
    after = np.concatenate([chain[1:] for chain in signed_scale_by_chain])
    in_tip = before <= np.quantile(before, TIP_SHARE)
    return float(np.mean(((before == after) & effect_repeats)[in_tip]))


def _looks_standard_normal(values: Floats) -> bool:
    least, most = STANDARD_MEAN_SQUARES
    return bool(least < np.mean(values**2) < most)


def find_funnels(
    chains: Sequence[NDArray[Any]],
    variables: NDArray[np.intp],
    energy: Sequence[NDArray[Any]] | None = None,
    diverging: Sequence[NDArray[Any]] | None = None,
    all_sampled: bool = False,
) -> list[Funnel]:
    """Find the scales that set the spread of other scalars, with the strongest funnel first.

    We try every scalar as the scale, and compare each other scalar's sd between its two ends.
    In ``theta ~ Normal(mu, tau)``, the spread of mu can hide the effect of tau.
    So we also compare the sd of a *contrast* such as ``theta[0] - theta[1]``, in which mu cancels.

    Parameters
    ----------
    chains
        The draws of each chain, as (draw, scalar). Chains may differ in length.
    variables
        The number of each scalar's variable, in rising order.
        For mu, tau and a theta of length 3, it is ``[0, 1, 2, 2, 2]``.
    energy, diverging
        The sampler's statistics of each chain, as (draw,).
    all_sampled
        Whether it is known that no variable is a Deterministic.
        If not, the variables that look like Deterministics are left out.
    """
    if sum(map(len, chains)) < MIN_TOTAL_DRAWS:
        return []
    # `values` is (draw, scalar), thinned and with all chains joined.
    # Its scalar i is column `columns[i]` of the chains.
    values, columns, stride = sample_of_draws(
        chains, variables, MAX_SCALARS, MAX_DRAWS, all_sampled
    )
    variables = variables[columns]
    # Repeated draws are left out, since a stuck chain could fill a whole end with one draw.
    moved = np.diff(values, axis=0, prepend=np.nan).any(axis=1)
    values = values[moved]
    if len(columns) < 2 or len(values) < MIN_TOTAL_DRAWS // 2:
        return []
    energies = None
    if energy is not None:
        energies = np.concatenate([chain[::stride] for chain in energy])[moved]

    # Mark the two ends of every possible scale, as (draw, scale).
    ordered = np.sort(values, axis=0)
    draws_in_end = int(END_SHARE * len(values))
    low_limit = ordered[draws_in_end]
    high_limit = ordered[-1 - draws_in_end]
    in_low_end = values <= low_limit
    in_high_end = values >= high_limit

    # For each (scale, scalar), use the scalar or its contrast, whichever changes its sd more.
    partners = _partners(values, variables)
    contrasts = _contrasts(values, partners)
    unconstrained = to_real_line(values)
    scalar_log_ratios = _log_spread_ratios(in_low_end, in_high_end, unconstrained)
    contrast_log_ratios = _log_spread_ratios(in_low_end, in_high_end, contrasts)
    uses_contrast = abs(contrast_log_ratios) > abs(scalar_log_ratios)
    log_ratios = np.where(uses_contrast, contrast_log_ratios, scalar_log_ratios)

    # A scalar cannot be the scale of its own variable.
    log_ratios[variables[:, None] == variables] = 0
    # For independent normal draws, a log ratio has a standard error of 1 / √draws_in_end.
    min_log_ratio = max(np.log(MIN_SPREAD_RATIO), MIN_SPREAD_Z / np.sqrt(draws_in_end))
    log_ratios[abs(log_ratios) < min_log_ratio] = 0

    funnels = []
    for scale, sign, candidates in _strongest_scales(log_ratios, variables):
        scalars = _without_likely_means(candidates, variables, partners)
        neck_is_low = sign > 0
        log_wide_over_neck = sign * log_ratios[scale, scalars]
        energy_change = _energy_high_minus_low(
            energies, in_low_end[:, scale], in_high_end[:, scale]
        )
        compared_values = np.where(uses_contrast[scale], contrasts, unconstrained)[:, scalars]
        first_variable_values = values[:, variables == variables[scalars[0]]]

        # The signed scale is always low in the neck, also for a precision.
        signed_scale = sign * values[:, scale]
        neck_limit = low_limit[scale] if neck_is_low else -high_limit[scale]
        # Divergences and repeats are counted in all draws, since thinning would lose them.
        signed_scale_by_chain = [sign * chain[:, columns[scale]].astype(float) for chain in chains]
        effect_by_chain = [chain[:, columns[scalars[0]]] for chain in chains]
        funnels.append(
            Funnel(
                scale=int(columns[scale]),
                scalars=columns[scalars],
                neck_is_low=neck_is_low,
                spread_ratio=float(np.exp(np.median(log_wide_over_neck))),
                energy_rise=sign * energy_change,
                divergences_in_neck=_divergences_in_neck(
                    signed_scale_by_chain, neck_limit, diverging
                ),
                tip_ratio=_tip_ratio(signed_scale, compared_values),
                repeats_in_tip=_repeats_in_tip(signed_scale_by_chain, effect_by_chain),
                looks_non_centred=_looks_standard_normal(first_variable_values) and not neck_is_low,
            )
        )
    return funnels
