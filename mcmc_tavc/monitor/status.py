"""Where a run stands, as a stop rule sees it."""

from dataclasses import dataclass

# The reasons that end a run, with the value of the ``tavc`` group's ``stopped_by`` for each.
STOPPED_BY_REASON = {
    "met": "target",
    "max_time": "max_time",
    "divergences": "divergences",
    "gave_up": "gave_up",
}


@dataclass(frozen=True)
class Standing:
    """One scalar's current figures. The last two are None until kept draws have been judged."""

    parameter: str
    mean: float
    mcse: float
    ess: float
    rhat: float
    ess_bulk: float | None = None
    ess_tail: float | None = None


@dataclass(frozen=True)
class Status:
    """Where a run stands. As a string, it is its message.

    Attributes
    ----------
    message : str
        The verdict in words. A second line names any further problems.
    reason : str
        What ends the run: ``met``, ``max_time``, ``divergences`` (over ``max_divergent``) or
        ``gave_up``. Or what more draws will cure: ``ess``, ``mcse``, ``rel_half_width``, ``rhat``
        or ``min_draws``. Or a serious problem: ``frozen`` (a chain is stuck), ``apart`` (chains
        sit in different places), ``copied``, ``invalid``, or ``problem`` for any other. Or
        ``running`` (only time is limited) or ``no_rule``. In the command ``watch``, ``trees``
        means that MrBayes' trees do not agree yet.
    parameter : str or None
        The label of the scalar that is furthest from its target, or worst hit by the problem.
    draws_needed : int or None
        Estimated further draws for each chain; None if that cannot be told.
    worst : tuple
        Figures of the few scalars that are furthest from their targets.
    beyond_cap : bool
        Whether it is clear that the run's cap on draws will come before its target.
    problems : tuple of str
        The names of the problems found, as `diagnose` gives them, with the serious ones first.
        They are complete once the target is met, and in the last verdict of a run.
    serious : bool
        Whether one of them is serious, so that the target cannot count as met.
    ended_by_problem : bool
        Whether the rule ends the run because more draws cannot fix that problem.
    """

    message: str
    reason: str
    parameter: str | None = None
    draws_needed: int | None = None
    worst: tuple[Standing, ...] = ()
    beyond_cap: bool = False
    problems: tuple[str, ...] = ()
    serious: bool = False
    ended_by_problem: bool = False

    @property
    def target_met(self) -> bool:
        """Whether every target holds, and there is no serious problem."""
        return self.reason == "met"

    @property
    def stopped_by(self) -> str | None:
        """What ends the run, as the ``tavc`` group records it; None if the run goes on."""
        return "problem" if self.ended_by_problem else STOPPED_BY_REASON.get(self.reason)

    @property
    def should_stop(self) -> bool:
        """Whether the target is met, or the rule ends the run without it."""
        return self.stopped_by is not None

    def __str__(self) -> str:
        return self.message
