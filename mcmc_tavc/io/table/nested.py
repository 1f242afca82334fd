"""Telling the points of a nested sampler from a Markov chain.

A nested sampler writes its points in the order of their likelihood, with importance weights. The
first rows differ from the rest by design, and dropping them would drop posterior mass.

Both signs are needed. A Metropolis chain that starts far away also moves only uphill for a long
time, but it has no weights, or whole ones.
"""

import re

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.roles import Roles
from mcmc_tavc.io.table.rows import are_repeat_counts

NESTED_SAMPLING_NOTE = (
    "it holds a nested sampler's points, which are sorted by likelihood and are not a Markov "
    "chain. They have no burn-in, so drop no rows. The means, sd and quantiles are valid, but "
    "the MCSE, ESS and r_hat do not apply"
)

_LIKELIHOOD_NAME = re.compile(
    r".*(?:like|likelihood|logl|lnl|logpost)|log_l|chi2|(?:old_)?post", re.I
)
# MultiNest, PolyChord and UltraNest give such names to their points after resampling them.
_EQUAL_WEIGHTS_FILE = re.compile(r"equal_weight")
# The live points at the end need not be sorted, so only this share of the rows must be.
_MIN_SORTED_SHARE = 0.5
_MIN_SORTED_ROWS = 50


def is_likelihood_name(name: str) -> bool:
    """Tell a name such as ``loglike``, ``logL`` or ``chi2``."""
    return bool(_LIKELIHOOD_NAME.fullmatch(name))


class LikelihoodOrder:
    """Counts for how many rows a table stays sorted by its likelihood.

    ``column`` is the likelihood's column, or None if the head shows that the table is not sorted.
    """

    def __init__(self, head: Head, roles: Roles) -> None:
        self.column: int | None = None
        self._needs_no_weights = bool(_EQUAL_WEIGHTS_FILE.search(head.source.name))
        # This is -1 for a column that falls, as minus the log likelihood does.
        self._direction = 1
        self._last_value = -np.inf
        self._sorted_rows = 0
        self._is_sorted_so_far = True
        if roles.weight is None and not self._needs_no_weights:
            return

        if head.has_header or roles.names != head.names:
            candidates = [c for c, name in enumerate(roles.names) if is_likelihood_name(name)]
        else:
            # MultiNest writes the likelihood after the weight, or else at the end.
            candidates = [1, len(roles.names) - 1]
        for column in candidates:
            steps = head.steps(column)
            is_sorted = (steps >= 0).all() or (steps <= 0).all()
            if is_sorted and steps.any():
                self.column = column
                self._direction = 1 if steps.sum() > 0 else -1
                break

    def add(self, likelihoods: Floats) -> None:
        """Take that column's values in the next rows."""
        if not self._is_sorted_so_far or not len(likelihoods):
            return
        values = np.append(self._last_value, self._direction * likelihoods)
        in_order = values[1:] >= values[:-1]
        self._is_sorted_so_far = bool(in_order.all())
        self._sorted_rows += len(in_order) if self._is_sorted_so_far else int(in_order.argmin())
        self._last_value = values[-1]

    def shows_nested_sampling(self, row_count: int, weights: Floats | None) -> bool:
        """Judge the whole table."""
        if self._sorted_rows < max(_MIN_SORTED_ROWS, _MIN_SORTED_SHARE * row_count):
            return False
        if self._needs_no_weights:
            return True
        return weights is not None and not are_repeat_counts(weights).all()
