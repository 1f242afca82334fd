"""At which chain lengths a running sampler is checked."""

from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.status import Status


class Schedule:
    """Checks rarely when the target is far off, and often when it is close.

    The lengths depend on the draws alone, never on timing, so a seeded run repeats.
    """

    def __init__(self, rule: StopRule | None) -> None:
        self.least = max(rule.min_draws if rule else 0, MIN_DRAWS)
        self.due = self.least
        self.length = 0
        self.status: Status | None = None

    def record(self, length: int, status: Status) -> None:
        """Take note of a check, and choose the next."""
        self.length, self.status = length, status
        step = length / 4 if status.draws_needed is None else 0.7 * status.draws_needed
        self.due = length + max(10, int(min(max(step, length / 20), length)))

    @property
    def stopped_by(self) -> str | None:
        """Why the last check ends the run, ``target`` or ``max_time``; None if it does not."""
        if self.status is None or not self.status.should_stop:
            return None
        return "target" if self.status.target_met else "max_time"

    @property
    def goal(self) -> int | None:
        """The chain length at which the rule is expected to be met."""
        if self.status is None or self.status.draws_needed is None:
            return None
        return self.length + self.status.draws_needed
