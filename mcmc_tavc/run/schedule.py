"""At which chain lengths a running sampler is checked."""

import math

from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.status import Status

# The next check comes after this share of the draws that seem to be missing,
APPROACH = 0.7
# but after at least this share of the length so far, and at most after all of it.
LEAST_GROWTH = 0.05
# Checking many scalars is costly, and one of them usually fails. So beyond this many, that share
# is added again for each factor of ten.
FEW_SCALARS = 10
LEAST_STEP = 10
# The growth when the missing draws cannot be told.
BLIND_GROWTH = 0.25


class Schedule:
    """Checks rarely when the target is far off, and often when it is close.

    The lengths depend on the draws alone, never on timing, so a seeded run repeats.
    """

    def __init__(self, rule: StopRule | None) -> None:
        self.least = max(rule.min_draws if rule else 0, MIN_DRAWS)
        self.due = self.least
        self.length = 0
        self.status: Status | None = None

    def record(self, length: int, status: Status, scalars: int = 1) -> None:
        """Take note of a check, and choose the next."""
        self.length, self.status = length, status
        if status.draws_needed is not None:
            growth = LEAST_GROWTH * (1 + math.log10(max(scalars / FEW_SCALARS, 1)))
            step = min(max(APPROACH * status.draws_needed, growth * length), length)
        else:
            step = length if status.reason == "no_rule" else BLIND_GROWTH * length
        # R-hat leaves out the middle draw of an odd length, which would cost a second sort.
        self.due = (length + max(LEAST_STEP, int(step)) + 1) // 2 * 2

    @property
    def goal(self) -> int | None:
        """The chain length at which the rule is expected to be met."""
        if self.status is None or self.status.draws_needed is None:
            return None
        return self.length + self.status.draws_needed
