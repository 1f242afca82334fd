"""A TAVC that still grows with the time scale at the length of the run."""

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.problems.finding import Cause, Finding, Problem, worst_first, z_limit
from mcmc_tavc.problems.run import StoredRun

PROBLEM = Problem(Cause.TAVC_RISING, "The TAVC has not levelled off", "a TAVC that is still rising")
DETAIL = (
    "The chains have a slow component, whose time scale is close to the length of the run. So the "
    "true MCSE may be well above the one shown. The TAVC, which sets the MCSE, still grows by the "
    "factor shown each time the time scale doubles."
)
ADVICE = (
    "Run at least four times as long and check again; mt.plot_tavc shows whether it levels off. "
    "If it never does, reparameterise."
)

# The TAVC grows as the time scale to the power 2d. Under this d, doubling adds less than a third.
NOTABLE_EXPONENT = 0.2
# Draws are clipped at this many sd, so that one visit to a far tail is no slow movement.
CLIPPED_AT = 3


def _rise(chains: Chains) -> Floats:
    """Give two rows: the exponent d, and its z-score."""
    from mcmc_tavc.series.levelling import rise_at_long_scales  # It loads SciPy.

    tile = Tile(chains)
    clipped = np.clip(tile.standard, -CLIPPED_AT, CLIPPED_AT, out=tile.standard)
    return np.array(rise_at_long_scales(tile.split(clipped)))


def find(run: StoredRun, target: float) -> Finding | None:
    """Find such scalars, in a run that should have an ESS of ``target``."""
    exponent, z = run.measure(_rise, run.varying, rows=2)
    # Scalars that miss the target are at fault anyway, so they share a test of their own.
    is_slow = run.figures["ess_mean"] < target
    least_z = np.where(is_slow, z_limit(max(int(is_slow.sum()), 1)), z_limit(run.size))
    scalars = worst_first((exponent >= NOTABLE_EXPONENT) & (z > least_z), z)
    if not len(scalars):
        return None
    factors = 4 ** exponent[scalars]
    return Finding(PROBLEM, DETAIL, ADVICE, factors, scalars, "factor {:.1f}".format)
