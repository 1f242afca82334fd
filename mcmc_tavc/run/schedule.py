"""At which chain lengths a running sampler is checked."""

import math

from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.status import Status

# The next check comes after this share of the draws that still seem to be needed.
SHARE_OF_NEEDED = 0.7
# Between two checks, the chains grow by at least this share of their length.
MIN_GROWTH = 0.05
# A check of many scalars is costly, and usually fails for one of them. So beyond this many
# scalars, each factor of ten adds `MIN_GROWTH` once more.
FEW_SCALARS = 10
# The chains grow by this share if the verdict cannot tell how many draws are needed.
DEFAULT_GROWTH = 0.25
# The fewest draws between two checks.
MIN_STEP = 10


class Schedule:
    """Checks rarely when the target is far off, and often when it is close.

    The lengths depend on the draws alone, never on timing, so a seeded run repeats.

    Attributes
    ----------
    least : int
        The length of the first check that can stop the run. An ``early`` one may come before.
    due : int
        The length of the next check.
    length, status
        The length and the verdict of the last check.
    """

    def __init__(self, rule: StopRule | None, early: int | None = None, chains: int = 1) -> None:
        # Without a rule, early checks only fill the display, and each has a cost for every chain.
        self.least = max(rule.min_draws if rule else min(chains, StopRule.min_draws), MIN_DRAWS)
        self.due = min(early or self.least, self.least)
        self._early = early
        self.length = 0
        self.status: Status | None = None

    def record(self, length: int, status: Status, scalars: int = 1) -> None:
        """Record a check of this many scalars, and choose the length of the next."""
        self.length = length
        self.status = status
        if length == self._early and length < self.least:
            self.due = self.least
            return

        if status.draws_needed is not None:
            factors_of_ten = math.log10(max(scalars / FEW_SCALARS, 1))
            min_growth = MIN_GROWTH * (1 + factors_of_ten)
            step = max(SHARE_OF_NEEDED * status.draws_needed, min_growth * length)
            step = min(step, length)  # The chains at most double between two checks.
        elif status.reason == "no_rule":
            step = length
        else:
            step = DEFAULT_GROWTH * length

        due = length + max(MIN_STEP, int(step))
        # Round up to an even length. R-hat leaves out the middle draw of an odd length, which
        # would cost a second sort.
        self.due = due + due % 2

    @property
    def goal(self) -> int | None:
        """The chain length at which the rule is expected to be met."""
        if self.status is None or self.status.draws_needed is None:
            return None
        return self.length + self.status.draws_needed
