"""The TAVC matrix by batch means (Vats, Flegal and Jones 2019), and the size of the batches.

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
MCMCSE_LAST_DRAWS = 50_000
# Short batches are many, so they fix directions well, and already set the slow ones apart.
DIRECTIONS_RATIO = 3


def batch_matrix(chains: Sequence[Floats], window: int) -> Floats:
    """Give Σ(b): b / (a - 1) times the sum of outer products of the a means of b draws."""
    whole = np.hstack([chain[:, : chain.shape[1] - chain.shape[1] % window] for chain in chains])
    means = whole.reshape(len(whole), -1, window).mean(axis=2)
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
    ramps = fit.gamma[:, :-1] @ np.maximum(lags - lags[:, None] + 1, 0)
    total = 2 * (coef * ramps).sum(axis=1) + (tavc - fit.gamma[:, 0]) * (coef @ lags)
    return np.asarray(total / (1 - coef.sum(axis=1)))


def _within_reach(best: float, chains: Sequence[Floats]) -> int:
    """Cap a batch size so that there are more batches than scalars, and at least ten."""
    most = count(chains) // max(len(chains[0]) + 1, FEWEST_BATCHES)
    return max(int(min(best, most, longest(chains))), 1)


def mcmcse_window(chains: Sequence[Floats], sd: Floats) -> int:
    """Choose the batch size as mcmcse does (Liu, Vats and Flegal 2022), for draws of this sd."""
    ends = [chain[:, -MCMCSE_LAST_DRAWS:] for chain in chains]
    centre = sum(end.sum(axis=1, keepdims=True) for end in ends) / count(ends)
    most = min(len(sd), longest(ends) - 1, int(10 * np.log10(count(ends))))
    fit = YuleWalker.fit([end - centre for end in ends], max_order=most)
    partial = np.diagonal(fit.coefs[:, 1:], axis1=1, axis2=2)
    significant = abs(partial) > ndtri(0.975) / np.sqrt(fit.n)
    fit = replace(fit, order=np.cumprod(significant, axis=1).sum(axis=1))
    tavc, weights = fit.tavc * fit.n / (fit.n - fit.order - 1), (sd / sd.max()) ** 4
    ratio = np.nansum(weights * _bias_constant(fit, tavc) ** 2) / np.nansum(weights * tavc**2)
    return _within_reach(np.cbrt(count(chains) * ratio), chains)


def separate_directions(chains: Sequence[Floats]) -> tuple[list[Floats], Floats]:
    """Find combinations of the scalars whose draws, and whose batch means, are uncorrelated.

    Give their chains, of unit variance, and the loadings (scalar, combination) that turn them
    back into the scalars. The result does not depend on the scalars' units or order.
    """
    correlation = batch_matrix(chains, 1)
    kept = independent_scalars(correlation)
    whitening = np.linalg.inv(np.linalg.cholesky(correlation[np.ix_(kept, kept)]))
    white = [whitening @ chain[kept] for chain in chains]

    lag_one = sum(chain[:, 1:] @ chain[:, :-1].T for chain in white)
    _, by_speed = np.linalg.eigh(lag_one + np.transpose(lag_one))
    fit = YuleWalker.fit([by_speed.T @ chain for chain in white])
    slowest = np.max(abs(_bias_constant(fit, fit.tavc) / fit.tavc))
    window = _within_reach(np.cbrt(fit.n * slowest**2), white) // DIRECTIONS_RATIO

    _, directions = np.linalg.eigh(batch_matrix(white, max(window, 2)))
    loadings = correlation[:, kept] @ whitening.T @ directions
    return [directions.T @ chain for chain in white], loadings
