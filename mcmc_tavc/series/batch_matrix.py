"""The TAVC matrix by batch means (Vats, Flegal and Jones 2019), and the size of the batches.

One batch size must be long enough for the slowest direction, which leaves few batches for all the
entries. Their noise makes a joint region too thin. So the default estimator uses batches only to
find directions, and gives each direction its own time scale. It misses any cross-correlation that
appears only at lags beyond the batch size.

Chains are arrays (scalar, draw), standardised about their common mean.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.ar import YuleWalker
from mcmc_tavc.series.autocov import count, longest
from mcmc_tavc.series.dependence import independent_scalars

# The lugsail form extrapolates from batches that are this many times shorter.
LUGSAIL_RATIO = 3
FEWEST_BATCHES = 10
# The R package mcmcse chooses its batch size from this many draws at the end of a chain.
MCMCSE_LAST_DRAWS = 50_000
# Directions are found from batches this many times shorter than the best size. There are more
# of those, so the directions are less noisy, and they already separate slow from fast ones.
DIRECTIONS_RATIO = 3


def batch_matrix(chains: Sequence[Floats], window: int) -> Floats:
    """Give Σ(b): b / (a - 1) times the sum of outer products of the a means of b draws."""
    whole_batches = np.hstack([chain[:, : chain.shape[1] // window * window] for chain in chains])
    means = whole_batches.reshape(len(whole_batches), -1, window).mean(axis=2)
    return np.asarray(window * (means @ means.T) / (means.shape[1] - 1))


def lugsail_matrix(chains: Sequence[Floats], window: int) -> Floats:
    """Give 2 Σ(b) - Σ(b / 3), or Σ(b) where that is not positive definite or b is small."""
    plain = batch_matrix(chains, window)
    if window < 2 * LUGSAIL_RATIO:
        return plain
    lugsail = 2 * plain - batch_matrix(chains, window // LUGSAIL_RATIO)
    # Redundant scalars add eigenvalues of zero, whose sign would be left to rounding.
    kept = independent_scalars(batch_matrix(chains, 1))
    return lugsail if np.linalg.eigvalsh(lugsail[np.ix_(kept, kept)]).min() > 0 else plain


def _bias_constant(fit: YuleWalker, tavc: Floats) -> Floats:
    """Give Γ = 2 Σ h γ(h) over h > 0 of the fitted models. Batch means fall short by Γ / b."""
    coef = fit.coef
    lags = np.arange(1, coef.shape[1] + 1)
    # Column i holds the sum over j = 1..i of j γ(i - j).
    weighted_sums = fit.gamma[:, :-1] @ np.maximum(lags - lags[:, None] + 1, 0)
    total = 2 * (coef * weighted_sums).sum(axis=1) + (tavc - fit.gamma[:, 0]) * (coef @ lags)
    return np.asarray(total / (1 - coef.sum(axis=1)))


def _capped_window(best: float, chains: Sequence[Floats]) -> int:
    """Cap a batch size so that there are more batches than scalars, and at least ten."""
    scalars = len(chains[0])
    largest = count(chains) // max(scalars + 1, FEWEST_BATCHES)
    return max(int(min(best, largest, longest(chains))), 1)


def mcmcse_window(chains: Sequence[Floats], sd: Floats) -> int:
    """Choose the batch size as mcmcse does (Liu, Vats and Flegal 2022), for draws of this sd.

    It is the cube root of n ΣΓ² / ΣTAVC². The sums run over the scalars, in their own units, and
    both quantities come from autoregressions.
    """
    ends = [chain[:, -MCMCSE_LAST_DRAWS:] for chain in chains]
    centre = sum(end.sum(axis=1, keepdims=True) for end in ends) / count(ends)
    max_order = min(len(sd), longest(ends) - 1, int(10 * np.log10(count(ends))))
    fit = YuleWalker.fit([end - centre for end in ends], max_order=max_order)

    # The order ends before the first partial autocorrelation that is not significant.
    partial = np.diagonal(fit.coefs[:, 1:], axis1=1, axis2=2)
    significant = abs(partial) > ndtri(0.975) / np.sqrt(fit.n)
    fit = replace(fit, order=np.logical_and.accumulate(significant, axis=1).sum(axis=1))

    tavc = fit.tavc * fit.n / (fit.n - fit.order - 1)
    bias = _bias_constant(fit, tavc)
    to_own_units = (sd / sd.max()) ** 4
    ratio = np.nansum(to_own_units * bias**2) / np.nansum(to_own_units * tavc**2)
    return _capped_window(np.cbrt(count(chains) * ratio), chains)


def separate_directions(chains: Sequence[Floats]) -> tuple[list[Floats], Floats]:
    """Find combinations of the scalars whose draws, and whose batch means, are uncorrelated.

    Give their chains, of unit variance, and the loadings (scalar, combination) that turn them
    back into the scalars. The result does not depend on the scalars' units or order.
    """
    # Whiten the draws. Any rotation of the result is still uncorrelated.
    correlation = batch_matrix(chains, 1)
    kept = independent_scalars(correlation)
    whitening = np.linalg.inv(np.linalg.cholesky(correlation[np.ix_(kept, kept)]))
    white = [whitening @ chain[kept] for chain in chains]

    # Choose a batch size for the slowest of the directions that lag 1 shows.
    lag_one = sum(chain[:, 1:] @ chain[:, :-1].T for chain in white)
    _, lag_one_directions = np.linalg.eigh(lag_one + np.transpose(lag_one))
    fit = YuleWalker.fit([lag_one_directions.T @ chain for chain in white])
    largest_relative_bias = np.max(abs(_bias_constant(fit, fit.tavc) / fit.tavc))
    best_window = _capped_window(np.cbrt(fit.n * largest_relative_bias**2), white)
    window = max(best_window // DIRECTIONS_RATIO, 2)

    # Rotate so that the batch means are uncorrelated too.
    _, directions = np.linalg.eigh(batch_matrix(white, window))
    loadings = correlation[:, kept] @ whitening.T @ directions
    return [directions.T @ chain for chain in white], loadings
