"""Which scalars carry information of their own."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpstrf

from mcmc_tavc.core.types import Floats

# A scalar is redundant if the others leave less than this share of its variance unexplained.
# Rounding leaves about 1e-12 in the six digits of a CmdStan file, more away from zero.
UNEXPLAINED = 1e-9


def independent_scalars(correlation: Floats) -> NDArray[np.intp]:
    """Choose scalars of which all others are linear functions, by a pivoted Cholesky factor."""
    _, pivots, rank, _ = dpstrf(correlation, tol=UNEXPLAINED)
    # LAPACK counts from 1.
    return np.sort(pivots[:rank] - 1).astype(np.intp)
