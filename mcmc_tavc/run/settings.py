"""What every sampling function is asked for, checked before anything is drawn."""

from dataclasses import dataclass
from typing import Any

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.settings import checked_keep, new_state
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.run.earlier import EarlierRun

DEFAULT_CAP, DRAWS_WITHOUT_RULE = 50_000, 1000


@dataclass(frozen=True)
class RunSettings:
    """One run's settings, with the monitor's in its empty ``state``.

    ``cap`` limits the new draws of a chain. ``selector`` is the caller's argument for choosing
    variables, and ``call`` its own call up to the arguments that resume it, if it can be resumed.
    """

    state: MonitorState
    cap: int | None = None
    keep: int | None = None
    progressbar: bool = False
    earlier: EarlierRun | None = None
    selector: str = "var_names"
    call: str | None = None

    @property
    def chains(self) -> int:
        """Number of chains, or 0 if that is not known."""
        return self.state.expected_chains or 0


def sampling_settings(
    call: str | None,
    *,
    stop: StopRule | None,
    draws: int | None,
    chains: int,
    monitor_vars: Names,
    estimator: str,
    progressbar: bool,
    keep: int | None,
    resume: Any,
) -> RunSettings:
    """Check the arguments that the sampling functions share.

    A resumed run has the chains of the earlier one, and by default its rule, ``monitor_vars``
    and ``keep``.
    """
    earlier = None if resume is None else EarlierRun(resume)
    if earlier is not None:
        chains, stop = earlier.chains, earlier.stop if stop is None else stop
        monitor_vars = earlier.monitor_vars if monitor_vars is None else monitor_vars
        keep = earlier.keep if keep is None else keep
    state = new_state(monitor_vars, estimator, stop, chains)
    if earlier is not None and earlier.sums is not None:
        then = (earlier.keep, earlier.sums.var_names, earlier.sums.estimator)
        if (keep, state.var_names, estimator) != then:
            raise ValueError(
                "resume= holds thinned draws, so it goes on only with the same settings: "
                "keep={}, monitor_vars={}, estimator={!r}.".format(*then)
            )
    default = DRAWS_WITHOUT_RULE if stop is None else DEFAULT_CAP
    cap = default if draws is None else check_count("draws", draws, 1)
    keep = checked_keep(keep, stop, chains)
    return RunSettings(state, cap, keep, bool(progressbar), earlier, "monitor_vars", call)
