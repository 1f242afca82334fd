"""The order in which a sampler's chains advance, and what that means for judging them.

Lengths in this file count new draws. ``drawn`` is what each chain has so far, and
``stop_length`` is the length at which every chain is to stop, or None until that is decided.
"""

from dataclasses import dataclass, replace
from typing import Protocol

from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.intake import Intake
from mcmc_tavc.run.source import Lengths


@dataclass(frozen=True)
class Check:
    """The draws that one check judges: ``lengths`` of each chain, or ``length`` as one number."""

    lengths: Lengths
    length: int


class ChainOrder(Protocol):
    """Answers each of the controller's questions that depends on how the chains advance.

    Attributes
    ----------
    can_stop : bool
        Whether the controller can stop the chains at a length of its choice.
    """

    can_stop: bool

    def start(self, intake: Intake) -> None:
        """Prepare the monitor's state for the first new draws."""

    def length(self, drawn: Lengths) -> int:
        """Give the greatest length at which the run can be checked now."""

    def check_at(self, length: int, drawn: Lengths) -> Check:
        """Choose the draws for a check that is due at this length."""

    def verdict(self, judge: Judge) -> Status:
        """Judge the draws of a check."""

    def verdict_on_all(self, judge: Judge, stop_length: int | None, thorough: bool) -> Status:
        """Judge the draws of all chains as the user gets them."""

    def out_of_time(self, judge: Judge) -> bool:
        """Tell whether the rule's ``max_time`` requires the stop length to be chosen now."""

    def status_after_stop(self, status: Status, total_length: int) -> Status:
        """Give what the display says once this verdict has decided the stop length."""

    def readable(self, drawn: Lengths, stop_length: int | None) -> Lengths:
        """Give the draws that can be read between checks, because no check will cut them off."""

    def finished_chains(self, drawn: Lengths, stop_length: int, read: Lengths) -> Lengths:
        """Give the chains that are to be read now, because they have ended before the others."""

    def certain(self, drawn: Lengths, stop_length: int | None) -> Lengths:
        """Give the draws that a user's question may add to the state without changing the run."""

    def complete_lengths(self, drawn: Lengths, stop_length: int | None) -> Lengths | None:
        """Give the draws that a complete run returns, or None if it was cut short."""

    def rescued(self, drawn: Lengths, returned: Lengths, thinned: bool) -> Lengths:
        """Give the draws to read from a run that was cut short."""


class _UsualOrder:
    """The answers that most orders share. `ChainOrder` describes the methods."""

    can_stop = True

    def start(self, intake: Intake) -> None:
        pass

    def verdict(self, judge: Judge) -> Status:
        return judge.verdict()

    def verdict_on_all(self, judge: Judge, stop_length: int | None, thorough: bool) -> Status:
        return judge.verdict(thorough=thorough)

    def out_of_time(self, judge: Judge) -> bool:
        return judge.out_of_time()

    def status_after_stop(self, status: Status, total_length: int) -> Status:
        return status

    def finished_chains(self, drawn: Lengths, stop_length: int, read: Lengths) -> Lengths:
        return {}

    def certain(self, drawn: Lengths, stop_length: int | None) -> Lengths:
        return drawn

    def complete_lengths(self, drawn: Lengths, stop_length: int | None) -> Lengths | None:
        if stop_length is None or min(drawn.values()) < stop_length:
            return None
        return dict.fromkeys(drawn, stop_length)

    def rescued(self, drawn: Lengths, returned: Lengths, thinned: bool) -> Lengths:
        return drawn


class Together(_UsualOrder):
    """The chains advance side by side. All are judged at one length, and all are cut to it."""

    def length(self, drawn: Lengths) -> int:
        """Give the length of the slowest chain."""
        return min(drawn.values(), default=0)

    def check_at(self, length: int, drawn: Lengths) -> Check:
        """Take the same number of draws from every chain."""
        return Check(dict.fromkeys(drawn, length), length)

    def readable(self, drawn: Lengths, stop_length: int | None) -> Lengths:
        """Give the draws that all chains have. After the last check, none are left to read."""
        if stop_length is not None:
            return {}
        return dict.fromkeys(drawn, self.length(drawn))

    def certain(self, drawn: Lengths, stop_length: int | None) -> Lengths:
        """Give nothing before the stop length is known, since any unread draw may be cut off."""
        return {} if stop_length is None else drawn

    def rescued(self, drawn: Lengths, returned: Lengths, thinned: bool) -> Lengths:
        """When thinning, skip the surplus draws: resuming needs chains of equal length."""
        if thinned and len(returned) == len(drawn):
            return returned
        return drawn


class InTurn(_UsualOrder):
    """The chains run one after another, so the first chain picks the length for all.

    The first chain is judged alone, against its share of the targets and of the time. A safety
    margin makes it likely that all chains together meet the targets. Their own verdict then
    needs no margin, because its length was not chosen at a lucky moment for them.
    """

    def __init__(self, chains: int) -> None:
        self._chains = chains

    def start(self, intake: Intake) -> None:
        """Leave out the other chains of a resumed run, until each has its turn."""
        intake.set_aside_all_but(0)

    def length(self, drawn: Lengths) -> int:
        """Give the length of the first chain."""
        return drawn.get(0, 0)

    def check_at(self, length: int, drawn: Lengths) -> Check:
        """Take draws from the first chain only."""
        return Check({0: length}, length)

    def verdict(self, judge: Judge) -> Status:
        """Judge the first chain against its share of the targets."""
        return judge.verdict(share=self._chains)

    def verdict_on_all(self, judge: Judge, stop_length: int | None, thorough: bool) -> Status:
        """Judge all chains, without a margin if the first has chosen the length for others."""
        chosen_for_others = self._chains > 1 and stop_length is not None
        return judge.verdict(margin=not chosen_for_others, thorough=thorough)

    def out_of_time(self, judge: Judge) -> bool:
        """Tell whether the first chain has used its share of the time."""
        return judge.out_of_time(share=self._chains)

    def status_after_stop(self, status: Status, total_length: int) -> Status:
        """Say that the run goes on, since the other chains have yet to be drawn."""
        if self._chains == 1:
            return status
        message = f"The first chain chose {total_length:,} draws as the length of every chain."
        return replace(
            status, message=message, reason="running", draws_needed=0, ended_by_problem=False
        )

    def readable(self, drawn: Lengths, stop_length: int | None) -> Lengths:
        """Give the draws of the first chain, and later those of every chain that has started."""
        if stop_length is None:
            return {0: self.length(drawn)}
        return {chain: min(length, stop_length) for chain, length in drawn.items() if length}

    def finished_chains(self, drawn: Lengths, stop_length: int, read: Lengths) -> Lengths:
        """Give the chains that have reached the stop length, whenever a further one has started."""
        next_chain = max(read, default=0) + 1
        if not drawn.get(next_chain):
            return {}
        return {chain: length for chain, length in drawn.items() if length == stop_length}


class FreeRunning(_UsualOrder):
    """The chains advance in any way and cannot be stopped. Every check judges all their draws."""

    can_stop = False

    def length(self, drawn: Lengths) -> int:
        """Give the mean length of the chains."""
        return sum(drawn.values()) // max(len(drawn), 1)

    def check_at(self, length: int, drawn: Lengths) -> Check:
        """Take every draw, even if the chains are past the length that was due."""
        return Check(drawn, self.length(drawn))

    def out_of_time(self, judge: Judge) -> bool:
        """Never, since there is no stop length to choose."""
        return False

    def readable(self, drawn: Lengths, stop_length: int | None) -> Lengths:
        """Give every draw."""
        return {chain: length for chain, length in drawn.items() if length}

    def complete_lengths(self, drawn: Lengths, stop_length: int | None) -> Lengths | None:
        """Give every draw."""
        return drawn
