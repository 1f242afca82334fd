"""The loop for samplers that can be asked for a given number of further draws."""

from collections.abc import Callable, Mapping
from typing import Any

from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.run.display import LiveDisplay
from mcmc_tavc.run.schedule import Schedule
from mcmc_tavc.run.view import ChainProgress


def run_in_chunks(
    advance: Callable[[int], Mapping[int, Mapping[str, Any]]],
    progress: Callable[[int], list[ChainProgress]],
    monitor: Monitor,
    cap: int,
    progressbar: bool,
) -> tuple[str, list[str]]:
    """Draw until the rule is met, and give what stopped the run and any warning.

    ``advance(n)`` gives each chain's next draws: at least one, and at most n.
    ``progress`` describes the chains at a given length.
    """
    schedule, display = Schedule(monitor.stop), LiveDisplay(monitor.stop, cap, progressbar)
    length, stopped_by, notes = 0, "cap", list[str]()

    monitor._start_clock()
    try:
        display.show(progress(length), None, None)
        while length < cap and stopped_by == "cap":
            draws = advance((cap if notes else min(schedule.due, cap)) - length)
            first = length == 0
            length += len(next(iter(draws[0].values())))
            try:
                if not notes:
                    monitor._extend_all(draws)
                    if length >= min(schedule.due, cap) or monitor._out_of_time():
                        schedule.record(length, monitor.status)
                        stopped_by = schedule.stopped_by or stopped_by
            except Exception as error:
                if first:  # A mistake in the settings, with hardly a run to lose.
                    raise
                notes.append(f"The monitor failed, and sampling went on without it: {error!r}.")
            display.show(progress(length), schedule.status, schedule.goal)
    except KeyboardInterrupt:
        if length == 0:
            raise
        stopped_by = "interrupt"
    finally:
        display.finish(progress(length), monitor.status if length and not notes else None)
    return stopped_by, notes
