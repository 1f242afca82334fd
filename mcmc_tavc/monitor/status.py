"""Where a run stands, as a stop rule sees it."""

from dataclasses import dataclass

# The reasons that end a run, with the value of the ``tavc`` group's ``stopped_by`` for each.
ENDINGS = {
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
        The verdict in words, which is also what printing gives.
    reason : str
        What ends the run: ``met``, ``max_time``, ``divergences`` or ``gave_up``. Or what more
        draws will cure: ``ess``, ``mcse``, ``rel_half_width``, ``rhat`` or ``min_draws``. Or
        what they will not: ``frozen`` (a chain is stuck), ``apart`` (chains sit in different
        places), ``copied`` or ``invalid``. Or ``running`` (only time is limited) or ``no_rule``.
    parameter : str or None
        The label of the scalar that is furthest from its target.
    draws_needed : int or None
        Estimated further draws for each chain; None if that cannot be told.
    worst : tuple
        Figures of the few scalars that are furthest from their targets.
    beyond_cap : bool
        Whether it is clear that the run's cap on draws will come before its target.
    """

    message: str
    reason: str
    parameter: str | None = None
    draws_needed: int | None = None
    worst: tuple[Standing, ...] = ()
    beyond_cap: bool = False

    @property
    def target_met(self) -> bool:
        """Whether every target holds."""
        return self.reason == "met"

    @property
    def should_stop(self) -> bool:
        """Whether the targets hold, or the rule ends the run without them."""
        return self.reason in ENDINGS

    def __str__(self) -> str:
        return self.message
