"""The TAVC that one level's autocovariances imply, averaged over small time-series models.

The models are AR(0) to AR(LAGS), and ARMA(1, 1): that is what an AR(1) becomes when it is
averaged in batches or has noise added, and what an AR of low order fits worst.
"""

import numpy as np

from mcmc_tavc.compiled import kernel
from mcmc_tavc.gate import Floats
from mcmc_tavc.streaming.levels import LAGS

# Log-likelihood that each model must gain over white noise to weigh as much: AR(0) to
# AR(LAGS), then ARMA(1, 1). benchmarks/tune.py chooses these and the next two.
PENALTIES = (0.0, 1.0, *(2.8 + 2.2 * order for order in range(2, LAGS + 1)), 3.6)
# The variance of an estimate grows by this multiple of the models' disagreement,
DISAGREEMENT = 1.7
# and by this over the number of batches, for having chosen among them.
CHOICE = 2.0

ARMA = LAGS + 1
NEGLIGIBLE_SCORE = 12.0
# The values of -theta that are tried, before a parabola refines the best.
GRID_SIZE, GRID_START, GRID_STEP = 16, -0.8, 1.6 / 15

# Rows of the scratch array: the first four have a column for each model.
VARIANCE, TAVC, SPREAD, SCORE, PHI, TAIL, GRID = range(7)
SCRATCH = (7, GRID_SIZE)


@kernel
def _arma_fit(gamma0: float, scratch: Floats, decay: float) -> tuple[float, float]:
    """Give the innovation variance and phi of the best ARMA(1, 1) with theta = -decay.

    The series filtered by 1 / (1 + theta B) should be AR(1). Its first two autocovariances
    need the sum of gamma(k + 1) decay**k over all k, which is a ratio of two polynomials
    once the longest AR model continues gamma.
    """
    numerator = denominator = 0.0
    for k in range(LAGS - 1, -1, -1):
        numerator = numerator * decay + scratch[TAIL, k]
        denominator = denominator * decay + scratch[PHI, k]
    tail = numerator / (1 - decay * denominator)
    lag0 = gamma0 + 2 * decay * tail
    lag1 = tail + decay * (gamma0 + decay * tail)
    phi = lag1 / lag0
    return lag0 * (1 - phi * phi) / (1 - decay * decay), phi


@kernel
def _fit_arma(gamma: Floats, order: int, scratch: Floats) -> None:
    for k in range(LAGS):
        tail = 0.0
        if k < order:
            tail = gamma[k + 1]
            for j in range(k):
                tail -= scratch[PHI, j] * gamma[k - j]
        scratch[TAIL, k] = tail
    best = 0
    for i in range(GRID_SIZE):
        scratch[GRID, i] = _arma_fit(gamma[0], scratch, GRID_START + GRID_STEP * i)[0]
    for i in range(GRID_SIZE):
        if scratch[GRID, i] < scratch[GRID, best]:
            best = i
    middle = min(max(best, 1), GRID_SIZE - 2)
    left, centre, right = (
        scratch[GRID, middle - 1],
        scratch[GRID, middle],
        scratch[GRID, middle + 1],
    )
    position, curvature = float(best), left - 2 * centre + right
    if curvature > 0:
        position = middle + min(max((left - right) / (2 * curvature), -1.0), 1.0)
    decay = GRID_START + GRID_STEP * position
    variance, phi = _arma_fit(gamma[0], scratch, decay)
    if variance > 0 and abs(phi) < 1:
        scratch[VARIANCE, ARMA] = variance
        scratch[TAVC, ARMA] = variance * ((1 - decay) / (1 - phi)) ** 2
        scratch[SPREAD, ARMA] = 2 + 4 * ((1 + phi) / (1 - phi) + (1 + decay) / (1 - decay))


@kernel
def _fit_autoregressions(gamma: Floats, order: int, scratch: Floats) -> None:
    """Run the Durbin-Levinson recursion, keeping each order's TAVC and its spread."""
    variance, gain, moment = gamma[0], 1.0, 0.0
    for j in range(LAGS):
        scratch[PHI, j] = 0.0
    for k in range(order + 1):
        if k > 0:
            partial = gamma[k]
            for j in range(k - 1):
                partial -= scratch[PHI, j] * gamma[k - 1 - j]
            partial = min(max(partial / variance, -1 + 1e-12), 1 - 1e-12)
            for j in range(k // 2):
                near, far = scratch[PHI, j], scratch[PHI, k - 2 - j]
                scratch[PHI, j], scratch[PHI, k - 2 - j] = (
                    near - partial * far,
                    far - partial * near,
                )
            scratch[PHI, k - 1] = partial
            # gain is 1 - sum(phi_j), and moment is sum(j phi_j).
            moment += partial * (k * gain + moment)
            gain *= 1 - partial
            variance *= 1 - partial * partial
        scratch[VARIANCE, k] = variance
        scratch[TAVC, k] = variance / (gain * gain)
        scratch[SPREAD, k] = 2 + 4 * (k + 2 * moment / gain)


@kernel
def fit_level(gamma: Floats, batches: int, longest: int, scratch: Floats) -> tuple[float, float]:
    """Give log(TAVC) of a level with that many batches in all, and the variance of the log.

    A model's spread is the large-sample variance of its log(TAVC), times ``batches``.
    """
    order = min(LAGS, batches // 16, longest // 4)
    for model in range(ARMA + 1):
        scratch[VARIANCE, model] = np.inf
    _fit_autoregressions(gamma, order, scratch)
    if order >= 2:
        _fit_arma(gamma, order, scratch)

    least = np.inf
    for model in range(ARMA + 1):
        least = min(least, scratch[VARIANCE, model])
    best = -np.inf
    for model in range(ARMA + 1):
        # log(x) >= 1 - 1 / x rules most models out without a logarithm.
        ratio = scratch[VARIANCE, model] / least
        score = -np.inf
        if -batches / 2 * (1 - 1 / ratio) - PENALTIES[model] > best - NEGLIGIBLE_SCORE:
            score = -batches / 2 * np.log(ratio) - PENALTIES[model]
        scratch[SCORE, model], best = score, max(best, score)

    total = mean = square = spread = 0.0
    for model in range(ARMA + 1):
        if scratch[SCORE, model] > best - NEGLIGIBLE_SCORE:
            weight = np.exp(scratch[SCORE, model] - best)
            fitted = 3 if model == ARMA else model + 1
            estimate = np.log(scratch[TAVC, model]) + fitted / batches
            total += weight
            mean += weight * estimate
            square += weight * estimate * estimate
            spread += weight * scratch[SPREAD, model]
    mean /= total
    disagreement = max(square / total - mean * mean, 0.0)
    return mean, (spread / total + CHOICE) / batches + DISAGREEMENT * disagreement
