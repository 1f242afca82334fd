"""Metropolis and Gibbs samplers that feed the benchmarks. Each gives an array (series, draw)."""

import numba
import numpy as np

# Rubin (1981), "Estimation in parallel randomized experiments".
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


@numba.njit
def metropolis(rng, series, draws, mode, step):
    """Random-walk Metropolis on an equal mixture of unit normals at -mode and +mode."""
    out = np.empty((series, draws))
    for s in range(series):
        x, density = rng.normal(), 0.0
        for t in range(draws):
            y = x + step * rng.normal()
            proposed = np.exp(-0.5 * (y - mode) ** 2) + np.exp(-0.5 * (y + mode) ** 2)
            if rng.random() * density <= proposed:
                x, density = y, proposed
            out[s, t] = x
    return out


@numba.njit
def gibbs(rng, series, draws, which):
    """Gibbs on centred eight schools, tau² ~ InvGamma(2, 20); keeps mu (0) or log tau (1)."""
    out = np.empty((series, draws))
    theta = np.empty(8)
    for s in range(series):
        mu, tau2 = 8.0, 20.0
        for t in range(draws):
            for j in range(8):
                variance = 1 / (1 / ERRORS[j] ** 2 + 1 / tau2)
                centre = variance * (EFFECTS[j] / ERRORS[j] ** 2 + mu / tau2)
                theta[j] = centre + np.sqrt(variance) * rng.normal()
            mu = theta.mean() + np.sqrt(tau2 / 8) * rng.normal()
            squares = 0.0
            for j in range(8):
                squares += (theta[j] - mu) ** 2
            tau2 = (20 + squares / 2) / rng.gamma(6.0, 1.0)
            out[s, t] = mu if which == 0 else 0.5 * np.log(tau2)
    return out
