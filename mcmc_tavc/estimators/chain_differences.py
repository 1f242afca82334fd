"""Whether chains differ in centre or in spread by more than their own slowness explains.

The test is an F test of the chains' means against the TAVC within the chains:
F = Σ n_c (mean_c - mean)² / (m - 1) / TAVC, for m chains of n_c draws.
"""

import numpy as np

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.core.types import Counter, Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator

# The TAVC within chains is too small if they are slow. So there is no test if their own ESS is
# under this for each chain, or if that TAVC still rises with the time scale by this z-score.
LEAST_OWN_ESS = 15
STILL_RISING_Z = 2.0
# Chains differ without any test if the sd of their means is this many times their own sd.
FAR_APART = 2.0
# An F that is fewer standard deviations above 1 than this is never significant.
LEAST_Z = 2.0


def p_value_of_means(means: Floats, lengths: Counter, within: Estimate) -> Floats:
    """Test that chains with these ``means`` (chain, scalar) have one mean in common.

    The p-value is 0 for chains that are far apart, and 1 where it cannot be small.
    """
    freedom = len(lengths) - 1
    deviations = means - lengths @ means / lengths.sum()
    ratio = lengths @ deviations**2 / freedom / within.tavc
    testable = within.ess >= LEAST_OWN_ESS * len(lengths)
    testable &= (ratio - 1) * np.sqrt(freedom / 2) > LEAST_Z

    p_values = np.ones(len(ratio))
    if testable.any():
        from scipy.special import fdtrc  # SciPy is slow to load.

        p_values[testable] = fdtrc(freedom, 2 / within.log_variance, ratio)[testable]
    return np.where(means.std(axis=0, ddof=1) > FAR_APART * within.sd, 0, p_values)


def _p_value_of_rows(tile: Tile, rows: Floats) -> Floats:
    lengths = np.array(tile.lengths)
    means = np.add.reduceat(rows, np.cumsum(lengths) - lengths, axis=1) / lengths
    within = Estimator()(tile.as_chains(rows - np.repeat(means, lengths, axis=1)))
    return p_value_of_means(means.T, lengths, within)


def p_values_of_chains(chains: Chains) -> Floats:
    """Give two rows of p-values: that the chains have a common centre, and a common spread."""
    scalars = chains[0].shape[1]
    chains = [chain for chain in chains if len(chain) >= MIN_DRAWS]
    if len(chains) < 2:
        return np.ones((2, scalars))
    tile = Tile(chains)
    p_values = np.array(
        [_p_value_of_rows(tile, rows) for rows in (tile.standard, tile.scores, tile.folded_scores)]
    )
    tested = (p_values > 0) & (p_values < 1)
    if tested.any():
        from mcmc_tavc.series.levelling import rise_at_long_scales  # It loads SciPy.

        _, rise_z = rise_at_long_scales(tile.split(tile.scores), whole_chains=False)
        p_values[tested & (rise_z > STILL_RISING_Z)] = 1

    # Ranks would squeeze chains that are far apart, and heavy tails would blur plain means.
    of_draws, of_scores, of_distances = p_values
    return np.array([np.fmin(of_draws, of_scores), of_distances])
