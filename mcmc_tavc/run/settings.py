"""The arguments that all sampling functions share, checked before anything is drawn."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.data.background import Background
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.history import History
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.settings import checked_keep, new_state
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.problems.terms import Terms
from mcmc_tavc.run.arguments import background_of, plain_arguments
from mcmc_tavc.run.checkpoint import Checkpoint
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.head_start import HeadStart

DEFAULT_CAP = 50_000
DRAWS_WITHOUT_RULE = 1000


@dataclass(frozen=True)
class RunSettings:
    """The settings of one run.

    Attributes
    ----------
    state : MonitorState
        The monitor's state, which starts with its settings and no draws.
    cap : int or None
        The most new draws that a chain may take.
    keep : int or None
        The most draws of a chain that are kept; None keeps all.
    earlier : EarlierRun or None
        The run that is resumed.
    terms : Terms
        The names that advice is to use.
    call : str or None
        The code that would resume this run, for use in messages. ``{rule}`` marks the place of
        the rule. None if the run cannot be resumed.
    checkpoint : Checkpoint or None
        Where the run is saved as it goes.
    head_start : HeadStart or None
        What a run without ``earlier`` draws takes over.
    may_discard_earlier : bool
        Whether the ``earlier`` draws are this call's own, so that its tuner may discard them.
    background : Background
        What advice is written from. The adapter adds to it.
    fingerprint : dict
        What tells this model from any other. The adapter fills it.
    """

    state: MonitorState
    cap: int | None = None
    keep: int | None = None
    progressbar: bool = False
    earlier: EarlierRun | None = None
    terms: Terms = field(default_factory=Terms)
    call: str | None = None
    checkpoint: Checkpoint | None = None
    head_start: HeadStart | None = None
    may_discard_earlier: bool = False
    background: Background = field(default_factory=Background)
    fingerprint: dict[str, Any] = field(default_factory=dict)
    called_at: float = field(default_factory=time.monotonic)

    @property
    def chains(self) -> int:
        """Number of chains, or 0 if that is not known."""
        return self.state.expected_chains or 0

    @property
    def earlier_length(self) -> int:
        """Number of draws in each chain of the resumed run, or 0 if none is resumed."""
        return 0 if self.earlier is None else self.earlier.length

    @property
    def continues_checkpoint(self) -> bool:
        """Whether the earlier run comes from the checkpoint, and not from ``resume=``."""
        return self.checkpoint is not None and self.checkpoint.earlier is not None

    @property
    def total_cap(self) -> int | None:
        """The most draws that a chain may have, including those of a resumed run."""
        return None if self.cap is None else self.earlier_length + self.cap

    def without_draws(self) -> "RunSettings":
        """Give these settings with a state that has seen no draw. Its clock goes on."""
        state = replace(self.state, chains={}, dtypes={}, history=History(), _estimates=None)
        return replace(self, state=state)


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
    resume: SamplingResult | None,
    checkpoint: Checkpoint | None = None,
    warm_start: SamplingResult | None = None,
    arguments: Mapping[str, Any] | None = None,
) -> RunSettings:
    """Check the arguments that the sampling functions share.

    A resumed run has as many chains as the earlier one. By default it also has the earlier
    run's rule, ``monitor_vars`` and ``keep``.

    A checkpoint that has draws takes the place of ``resume``. The run then goes on as if it had
    never ended: its settings are those of this call, and its saved draws count towards the cap.

    ``arguments`` has what the user has set of those in `STORED_ARGUMENTS`.
    """
    if resume is not None and warm_start is not None:
        raise ValueError(
            "Pass only one of resume= and warm_start=. resume= keeps the earlier draws, and needs "
            "the same data. warm_start= keeps none of them."
        )
    earlier = None if resume is None else EarlierRun(resume)
    if earlier is not None:
        chains = earlier.chains
        if stop is None:
            stop = earlier.stop
        if monitor_vars is None:
            monitor_vars = earlier.monitor_vars
        if keep is None:
            keep = earlier.keep

    if draws is not None:
        cap = check_count("draws", draws, 1)
    else:
        cap = DRAWS_WITHOUT_RULE if stop is None else DEFAULT_CAP

    if checkpoint is not None and checkpoint.earlier is not None:
        saved = checkpoint.earlier
        if saved.chains != chains:
            raise ValueError(f"{saved.name} holds {saved.chains} chains, not {chains}.")
        if earlier is not None:
            saved.check_continues(earlier)
            cap += earlier.length
        cap = max(cap - saved.length, 0)
        earlier = saved
    elif checkpoint is not None and earlier is not None:
        checkpoint.start_from(earlier)

    state = new_state(monitor_vars, estimator, stop, chains)
    if earlier is not None and earlier.sums is not None:
        # The running sums of a thinned run cannot be computed again with other settings.
        sums = earlier.sums
        if keep != earlier.keep or state.var_names != sums.var_names or estimator != sums.estimator:
            raise ValueError(
                f"{earlier.name} holds thinned draws, so it can be resumed only with the same "
                f"settings: keep={earlier.keep}, monitor_vars={sums.var_names}, "
                f"estimator={sums.estimator!r}."
            )

    given = plain_arguments(arguments or {})
    head_start = None
    if earlier is None and checkpoint is not None:
        head_start = checkpoint.head_start(given, chains)
    if earlier is None and head_start is None and warm_start is not None:
        head_start = HeadStart.of_fit(warm_start, chains)

    is_own = checkpoint is not None and checkpoint.earlier is not None and resume is None
    return RunSettings(
        state,
        cap=cap,
        keep=checked_keep(keep, stop, chains),
        progressbar=bool(progressbar),
        earlier=earlier,
        terms=Terms(selector="monitor_vars"),
        call=call,
        checkpoint=checkpoint,
        head_start=head_start,
        may_discard_earlier=is_own,
        background=background_of(given, earlier, is_own),
    )
