"""The TAVC that one level's autocovariances imply, averaged over small time-series models.

The models are AR(0) to AR(LAGS), and ARMA(1, 1): that is what an AR(1) becomes when it is
averaged in batches or has noise added, and what an AR of low order fits worst.

The last axis of every array, and the innermost loop, runs over scalars, so that it vectorises.
"""

import numpy as np

from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.levels import LAGS

# Log-likelihood that each model must gain over white noise to weigh as much: AR(0) to
# AR(LAGS), then ARMA(1, 1). These and the next two are tuned on the score in benchmarks/tune.py.
PENALTIES = (0.0, 1.0, *(2.8 + 2.2 * order for order in range(2, LAGS + 1)), 3.6)
# The variance of an estimate grows by this multiple of the models' disagreement,
DISAGREEMENT = 1.7
# and by this over the number of batches, for having chosen among them.
CHOICE = 2.0

ARMA = LAGS + 1
NEGLIGIBLE_SCORE = 12.0
# The values of -theta that are tried, before a parabola refines the best.
GRID_SIZE, GRID_START, GRID_STEP = 16, -0.8, 1.6 / 15

# What is kept of each model: its innovation variance, its TAVC, and its spread, which is the
# large-sample variance of its log(TAVC) times the number of batches.
VARIANCE, TAVC, SPREAD = range(3)


@kernel
def _fit_autoregressions(gamma: Floats, order: int, fits: Floats) -> Floats:
    """Run the Durbin-Levinson recursion, and give the coefficients of the last order."""
    width = gamma.shape[1]
    phi, before = np.zeros((LAGS, width)), np.zeros((LAGS, width))
    # gain is 1 - sum(phi_i), and moment is sum(i phi_i).
    partial, gain, moment = np.empty(width), np.ones(width), np.zeros(width)
    for j in range(width):
        fits[VARIANCE, 0, j], fits[TAVC, 0, j], fits[SPREAD, 0, j] = gamma[0, j], gamma[0, j], 2.0
    for k in range(1, order + 1):
        phi, before = before, phi
        for j in range(width):
            partial[j] = gamma[k, j]
        for i in range(k - 1):
            for j in range(width):
                partial[j] -= before[i, j] * gamma[k - 1 - i, j]
        for j in range(width):
            partial[j] = min(max(partial[j] / fits[VARIANCE, k - 1, j], -1 + 1e-12), 1 - 1e-12)
            phi[k - 1, j] = partial[j]
        for i in range(k - 1):
            for j in range(width):
                phi[i, j] = before[i, j] - partial[j] * before[k - 2 - i, j]
        for j in range(width):
            moment[j] += partial[j] * (k * gain[j] + moment[j])
            gain[j] *= 1 - partial[j]
        for j in range(width):
            variance, reciprocal = fits[VARIANCE, k - 1, j] * (1 - partial[j] ** 2), 1 / gain[j]
            fits[VARIANCE, k, j], fits[TAVC, k, j] = variance, variance * reciprocal**2
            fits[SPREAD, k, j] = 2 + 4 * (k + 2 * moment[j] * reciprocal)
    return phi


@kernel
def _arma_at(gamma: Floats, phi: Floats, tail: Floats, j: int, decay: float) -> tuple[float, float]:
    """Give the innovation variance and the AR coefficient of the best fit with theta = -decay.

    The series filtered by 1 / (1 + theta B) should be AR(1). Its first two autocovariances
    need the sum of gamma(k + 1) decay**k over all k, which is a ratio of two polynomials
    once the longest AR model continues gamma.
    """
    numerator = denominator = 0.0
    for k in range(LAGS):
        numerator = numerator * decay + tail[LAGS - 1 - k, j]
        denominator = denominator * decay + phi[LAGS - 1 - k, j]
    beyond = numerator / (1 - decay * denominator)
    lag0 = gamma[0, j] + 2 * decay * beyond
    lag1 = beyond + decay * (gamma[0, j] + decay * beyond)
    rho = lag1 / lag0
    return (lag0 - rho * lag1) / (1 - decay * decay), rho


@kernel
def _fit_arma(gamma: Floats, phi: Floats, order: int, fits: Floats) -> None:
    width = gamma.shape[1]
    tail, grid = np.zeros((LAGS, width)), np.empty((GRID_SIZE, width))
    for k in range(order):
        for j in range(width):
            tail[k, j] = gamma[k + 1, j]
        for i in range(k):
            for j in range(width):
                tail[k, j] -= phi[i, j] * gamma[k - i, j]
    for i in range(GRID_SIZE):
        for j in range(width):
            grid[i, j] = _arma_at(gamma, phi, tail, j, GRID_START + GRID_STEP * i)[0]
    for j in range(width):
        best, least = 0, grid[0, j]
        for i in range(GRID_SIZE):
            best, least = (i, grid[i, j]) if grid[i, j] < least else (best, least)
        middle = min(max(best, 1), GRID_SIZE - 2)
        left, right = grid[middle - 1, j], grid[middle + 1, j]
        position, curvature = float(best), left - 2 * grid[middle, j] + right
        if curvature > 0:
            position = middle + min(max((left - right) / (2 * curvature), -1.0), 1.0)
        decay = GRID_START + GRID_STEP * position
        variance, rho = _arma_at(gamma, phi, tail, j, decay)
        if variance > 0 and abs(rho) < 1:
            fits[VARIANCE, ARMA, j] = variance
            fits[TAVC, ARMA, j] = variance * ((1 - decay) / (1 - rho)) ** 2
            fits[SPREAD, ARMA, j] = 2 + 4 * ((1 + rho) / (1 - rho) + (1 + decay) / (1 - decay))


@kernel
def _average(fits: Floats, batches: int) -> tuple[Floats, Floats]:
    """Weigh the models' log(TAVC) by their penalised likelihoods."""
    width = fits.shape[2]
    estimates, variances, scores = np.empty(width), np.empty(width), np.empty(ARMA + 1)
    for j in range(width):
        least, best = np.inf, -np.inf
        for model in range(ARMA + 1):
            least = min(least, fits[VARIANCE, model, j])
        for model in range(ARMA + 1):
            # log(x) <= x - 1 rules most models out without a logarithm.
            ratio, scores[model] = least / fits[VARIANCE, model, j], -np.inf
            if batches / 2 * (ratio - 1) - PENALTIES[model] > best - NEGLIGIBLE_SCORE:
                scores[model] = batches / 2 * np.log(ratio) - PENALTIES[model]
                best = max(best, scores[model])
        total = mean = square = spread = 0.0
        for model in range(ARMA + 1):
            if scores[model] > best - NEGLIGIBLE_SCORE:
                weight = np.exp(scores[model] - best)
                fitted = 3 if model == ARMA else model + 1
                estimate = np.log(fits[TAVC, model, j]) + fitted / batches
                total += weight
                mean += weight * estimate
                square += weight * estimate * estimate
                spread += weight * fits[SPREAD, model, j]
        estimates[j] = mean / total
        disagreement = max(square / total - estimates[j] ** 2, 0.0)
        variances[j] = (spread / total + CHOICE) / batches + DISAGREEMENT * disagreement
    return estimates, variances


@kernel
def fit_level(gamma: Floats, batches: int, longest: int) -> tuple[Floats, Floats]:
    """Give log(TAVC) from gamma (lag, scalar) of that many batches, and the variance of the log."""
    order = min(LAGS, batches // 16, longest // 4)
    fits = np.full((3, ARMA + 1, gamma.shape[1]), np.inf)
    phi = _fit_autoregressions(gamma, order, fits)
    if order >= 2:
        _fit_arma(gamma, phi, order, fits)
    return _average(fits, batches)
