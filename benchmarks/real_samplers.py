"""Real MCMC samplers that feed the benchmarks. Each gives an array (series, draw)."""

from functools import cache
from pathlib import Path

import numba
import numpy as np

# Rubin (1981), "Estimation in parallel randomized experiments".
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])

NUTS_POOL = (800, 10_000)
NUTS_COPIES = 100
NUTS_CACHE = Path(__file__).parent / "cache" / "nuts.npz"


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


@cache
def nuts_pool():
    """Run PyMC's NUTS once, on many independent copies of non-centred eight schools.

    One run of 100 copies costs a small part of 100 runs. Its length is cut into series, so
    that they all share one step size and one true TAVC.
    """
    series, draws = NUTS_POOL
    if not NUTS_CACHE.exists():
        import pymc as pm

        with pm.Model():
            mu = pm.Normal("mu", 0, 5, shape=(NUTS_COPIES, 1))
            tau = pm.HalfNormal("tau", 5, shape=(NUTS_COPIES, 1))
            theta = mu + tau * pm.Normal("z", shape=(NUTS_COPIES, 8))
            pm.Normal("y", theta, ERRORS, observed=np.tile(EFFECTS, (NUTS_COPIES, 1)))
            posterior = pm.sample(
                series * draws // NUTS_COPIES,
                tune=5000,
                chains=1,
                nuts_sampler="pymc",
                var_names=["mu", "tau"],
                random_seed=1,
                progressbar=False,
                compute_convergence_checks=False,
            ).posterior
        NUTS_CACHE.parent.mkdir(exist_ok=True)
        np.savez(NUTS_CACHE, **{v: posterior[v].values[0, :, :, 0].T for v in ("mu", "tau")})
    return dict(np.load(NUTS_CACHE))


def nuts_segments(variable, rng, series, draws):
    """Give disjoint stretches of the NUTS run: as many as it holds, up to ``series``."""
    pool = nuts_pool()[variable]
    segments = pool[:, : pool.shape[1] // draws * draws].reshape(-1, draws)
    return rng.permutation(segments)[:series]
