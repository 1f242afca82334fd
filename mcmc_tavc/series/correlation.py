"""Scalars that move together, and what that costs NUTS. Chains are arrays (draw, scalar).

With a diagonal metric, the step size follows the narrowest direction of the correlation matrix, and
the length of a path follows the widest. So a dense metric saves about the square root of that
matrix's condition number in gradients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.curves import find_curve
from mcmc_tavc.series.deterministics import EXACT_SHARE, linearly_independent
from mcmc_tavc.series.subsample import MIN_TOTAL_DRAWS, first_of_each, sample_of_draws

# The search looks at no more than these, so that its cost does not grow with the run.
MAX_SCALARS = 100
MAX_DRAWS = 1000
# It also needs this much ESS for each scalar, but always looks at the first few.
ESS_PER_SCALAR = 4
MIN_SCALARS = 10
# About what NUTS spends on one effective draw of independent normals.
BEST_GRADIENTS_PER_ESS = 4.0
# A variance inflation factor (VIF) is a scalar's variance over its variance given the others.
# A ridge has one scalar above the first figure, and all of its scalars are above the second.
RIDGE_VIF = 10.0
MEMBER_VIF = 3.0
# Two of these scalars are on the same ridge if their partial correlation is above this.
LINKED_CORRELATION = 0.2
# The data fix only a sum or a difference if the VIF is above this,
UNIDENTIFIED_VIF = 30.0
# and the scalars' weights in the narrow direction are within this factor of each other.
EQUAL_WEIGHTS_RATIO = 1.5
# An intercept beside every level of a factor has the sum of their weights, within this share.
LEVELS_TOLERANCE = 0.1


@dataclass(frozen=True)
class Ridge:
    """Scalars that move together.

    Attributes
    ----------
    scalars
        Their indices.
    vif
        The largest variance inflation factor among them.
    unidentified
        Whether the data seem to fix only their sum, their difference or a curve. A raw predictor
        fixes ``intercept + mean * slope`` instead, whose weights are unequal.
    curved
        Whether they follow a curve, which no dense metric makes straight.
    """

    scalars: NDArray[np.intp]
    vif: float
    unidentified: bool
    curved: bool


@dataclass(frozen=True)
class Correlation:
    """The ridges, narrowest first, and the factor in gradients that a dense metric would save."""

    ridges: list[Ridge]
    gain: float


def _straight_ridges(
    correlation: Floats, sd: Floats, scalars: NDArray[np.intp], scalars_per_ess: float
) -> list[Ridge]:
    precision = np.linalg.inv(correlation)
    diagonal = np.diag(precision)
    # Regression on p scalars explains a share p / ESS of any variance by chance.
    vif = diagonal * (1 - scalars_per_ess)
    linked = abs(precision) > LINKED_CORRELATION * np.sqrt(np.outer(diagonal, diagonal))
    unassigned = vif > MEMBER_VIF
    ridges = []
    for narrowest in np.argsort(-vif):
        if vif[narrowest] < RIDGE_VIF or not unassigned[narrowest]:
            continue
        members = np.arange(len(vif)) == narrowest
        while True:
            grown = linked[members].any(axis=0) & unassigned
            if (grown == members).all():
                break
            members = grown
        unassigned &= ~members
        if members.sum() < 2:
            continue
        weights = np.sort(abs(precision[narrowest, members]) / sd[members])
        is_sum = weights[-1] < EQUAL_WEIGHTS_RATIO * weights[0]
        is_factor = abs(weights[:-1].sum() / weights[-1] - 1) < LEVELS_TOLERANCE
        unidentified = bool((is_sum or is_factor) and vif[narrowest] > UNIDENTIFIED_VIF)
        ridges.append(Ridge(scalars[members], float(vif[narrowest]), unidentified, curved=False))
    return ridges


def find_correlation(
    chains: Sequence[NDArray[Any]],
    variables: NDArray[np.intp],
    ess: float,
    gradients: float | None = None,
    min_gain: float = 3.0,
    all_sampled: bool = False,
) -> Correlation:
    """Find the sets of scalars that move together, and estimate what a dense metric would save.

    With p independent scalars and n effective draws, the eigenvalues of the correlation matrix
    spread over (1 ± sqrt(p / n))² by chance (Marchenko and Pastur 1967). The condition number is
    divided by the ratio of those limits.

    Parameters
    ----------
    chains
        The draws of each chain, as (draw, scalar). Chains may differ in length.
    variables
        A number for each scalar, which the consecutive scalars of one variable share.
    ess
        The smallest ESS of the scalars.
    gradients
        The leapfrog steps behind these draws, if known. The gain cannot exceed what they leave to
        gain, and if that is under ``min_gain`` the draws are not looked at.
    all_sampled
        Whether it is known that no variable is a Deterministic. If not, those are guessed.
    """
    nothing = Correlation([], 1.0)
    if sum(map(len, chains)) < MIN_TOTAL_DRAWS or not ess > 0:
        return nothing
    possible_gain = np.inf if gradients is None else gradients / ess / BEST_GRADIENTS_PER_ESS
    if possible_gain < min_gain:
        return nothing
    max_scalars = int(np.clip(ess / ESS_PER_SCALAR, MIN_SCALARS, MAX_SCALARS))
    sample, usable, stride = sample_of_draws(chains, variables, MAX_SCALARS, MAX_DRAWS, all_sampled)
    columns = first_of_each(variables[usable], max_scalars)
    values = sample[:, columns]
    examined = usable[columns]

    # Each chain is centred apart, so that chains in different modes do not look like a ridge.
    ends = np.cumsum([len(chain[::stride]) for chain in chains])
    parts = [part - part.mean(axis=0) for part in np.split(values, ends[:-1]) if len(part)]
    centred = np.concatenate(parts)
    sd = centred.std(axis=0)
    moving = np.flatnonzero(sd > 1e-12 * abs(values).max(axis=0))
    if len(moving) < 2:
        return nothing
    kept = moving[linearly_independent(centred[:, moving], variables[examined[moving]])]

    ridges = []
    gain = 1.0
    if len(kept) > 1:
        correlation = np.asarray(np.corrcoef(centred[:, kept], rowvar=False))
        scalars_per_ess = min(len(kept) / min(ess, len(values)), 0.5)
        noise = np.sqrt(scalars_per_ess)
        eigenvalues = np.linalg.eigvalsh(correlation)
        condition = eigenvalues[-1] / max(eigenvalues[0], EXACT_SHARE)
        gain = np.clip(np.sqrt(condition) * (1 - noise) / (1 + noise), 1, possible_gain)
        ridges = _straight_ridges(correlation, sd[kept], examined[kept], scalars_per_ess)

    # The search for a curve costs the square of the scalars, so it takes the first few only.
    few = first_of_each(variables[usable], 2 * MIN_SCALARS)
    curve = find_curve(sample[:, few])
    if curve is not None:
        pair, vif = curve
        curved = Ridge(usable[few[pair]], vif, unidentified=True, curved=True)
        ridges = [ridge for ridge in ridges if not np.isin(ridge.scalars, curved.scalars).all()]
        ridges.append(curved)
    return Correlation(sorted(ridges, key=lambda ridge: -ridge.vif), float(gain))
