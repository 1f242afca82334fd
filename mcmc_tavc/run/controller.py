"""The controller, which serves one attempt of a run at a time.

PyMC calls us, nutpie and files are polled, and other samplers are stepped, so they cannot share
a loop. They share this controller instead. An adapter uses it in four steps:

1. Before sampling, it calls `Controller.lay_out`, `Controller.fit_in_memory` and
   `Controller.start`.
2. It calls `Controller.update` whenever the chains reach `Controller.limit`.
3. It stops the chains at `Controller.stop_length`, and calls `Controller.conclude`.
4. It passes the sampler's result to `Controller.finish`.

With ``tune="auto"``, the `Tuner` may discard the attempt at a check. The adapter then stops the
chains as in step 3, and `run_attempts` gives it the next plan.

With ``checkpoint=``, `Controller.update` and `Controller.conclude` also save the run.

Lengths in this file count new draws. A "total" length also counts the draws of a resumed run.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from types import TracebackType

import xarray as xr

from mcmc_tavc.engine import tile
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.scalars import Dims, Values, as_labels
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.display import REDRAW_SECONDS, LiveDisplay
from mcmc_tavc.run.head_start import HeadStart
from mcmc_tavc.run.intake import Intake
from mcmc_tavc.run.interrupts import (
    made_without_interruption,
    raise_if_ending,
    uninterrupted,
    with_result,
)
from mcmc_tavc.run.memory import affordable_cap
from mcmc_tavc.run.orders import ChainOrder, Check
from mcmc_tavc.run.outcome import Outcome, lengths_after_interrupt
from mcmc_tavc.run.record import RunRecord
from mcmc_tavc.run.remedies import FIRST_REVIEW, least_draws
from mcmc_tavc.run.schedule import Schedule
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import ChainProgress, DrawBlock, DrawSource, Lengths
from mcmc_tavc.run.storage import DrawStorage
from mcmc_tavc.run.tuning import Tuner
from mcmc_tavc.run.tuning_gain import advice_on_auto, gain_of_auto
from mcmc_tavc.run.tuning_record import notes_on_left_alone
from mcmc_tavc.streaming.state import prepare

# A chain may be this many draws ahead of the slowest chain. If every draw is stored anyway, it
# may be ahead by a tenth of the run.
MAX_LEAD = 256
# A source that forgets its draws is read once a chain has this many unread ones.
MAX_UNREAD = 256


def _compile_kernels(estimator: str, scalars: int, chains: int) -> None:
    prepare(estimator, scalars, chains)
    tile.prepare(scalars)


def _is_bad_news(status: Status, previous: Status | None) -> bool:
    """Tell whether a verdict newly gives the user a reason to end the run, and fix the model."""
    if status.should_stop:
        return False  # The last frame follows at once.
    known_problems = () if previous is None else previous.problems
    was_beyond_cap = previous is not None and previous.beyond_cap
    has_new_problem = not set(status.problems) <= set(known_problems)
    return has_new_problem or (status.beyond_cap and not was_beyond_cap)


class Controller:
    """Owns a run's checks, clock, length, faults, Ctrl-C, display and result.

    Sample inside ``with controller:``, which turns Ctrl-C into an early end and concludes the run.

    Attributes
    ----------
    order : ChainOrder
        How the chains advance.
    cap : int
        The most draws that a chain may take.
    limit : int
        No chain needs to draw beyond this length before the next `update`.
    stop_length : int or None
        The length at which every chain is to stop, once that is decided.
    tuner : Tuner or None
        The policy of ``tune="auto"``, if the run has it.
    could_tune : bool
        Whether the sampler is one that ``tune="auto"`` serves. The adapter sets it.
    reviewer : Tuner or None
        The tuner, or in a job that goes on from a checkpoint, one that only judges its attempt.
    record : RunRecord
        What is stored besides the draws. The adapter adds to it.
    """

    def __init__(
        self,
        settings: RunSettings,
        source: DrawSource,
        order: ChainOrder,
        storage: DrawStorage,
        tuner: Tuner | None = None,
    ) -> None:
        self.reviewer = tuner
        self.tuner = tuner if settings.earlier is None else None
        self.could_tune = False
        self.record = RunRecord(source, self.tuner)
        self.order = order
        self.cap = sys.maxsize if settings.cap is None else settings.cap
        self.stop_length: int | None = None
        self._source = source
        self._schedule = self._new_schedule(settings)
        self._display = LiveDisplay(settings.state.stop, settings.total_cap, settings.progressbar)
        self._compiling: threading.Thread | None = None
        self._next_tick = 0.0
        self._concluded = False
        self._swallows_interrupt = False
        self.start_over(settings, storage)
        if settings.earlier is not None:
            self._judge_earlier_run()
        self.limit = self._next_limit(0)

    # Before the first draw

    def start_over(self, settings: RunSettings, storage: DrawStorage) -> None:
        """Begin with an empty state and storage, for a source that starts again at draw 0.

        The display and the schedule of checks go on.
        """
        self.settings = settings
        self._intake = Intake(settings, self._source, storage)
        self.judge = self._judge_of(self._intake)
        self.outcome = Outcome(settings, self.judge)

    def _new_schedule(self, settings: RunSettings) -> Schedule:
        return Schedule(settings.state.stop, FIRST_REVIEW if self.tuner else None, settings.chains)

    @property
    def discarded(self) -> bool:
        """Whether the tuner has discarded the attempt, so that another must follow."""
        return self.reviewer is not None and self.reviewer.remedy is not None

    @property
    def _is_pilot(self) -> bool:
        return self.tuner is not None and self.tuner.plan.is_pilot

    def start_next_attempt(self) -> None:
        """Forget the draws of a discarded attempt."""
        if self.settings.checkpoint is not None:
            self.settings.checkpoint.start_over()

        short_of_memory = self.outcome.short_of_memory
        settings = self.settings.without_draws()
        self._intake.storage.clear()
        self.start_over(settings, self._intake.storage)
        self.outcome.short_of_memory = short_of_memory
        self.judge.cap = self._total(self.cap)
        self._schedule = self._new_schedule(settings)
        self.stop_length = None
        self.limit = self._next_limit(0)
        self._display.start_over()

    @property
    def gradients(self) -> int | None:
        """The leapfrog steps of the attempt's tuning and draws, if the sampler tells both."""
        chains = self._source.progress()
        in_tuning = [chain.tuning_gradients for chain in chains if chain.tuned or chain.draws]
        in_draws = self._intake.gradients
        if None in in_tuning or (in_draws is None and self._intake.lengths_read):
            return None
        return sum(filter(None, [*in_tuning, in_draws]))

    def _judge_of(self, intake: Intake) -> Judge:
        kept_draws = intake.kept_draws if intake.storage.keeps_draws else None
        settings = self.settings
        return Judge(
            intake.state, kept_draws, settings.terms, settings.total_cap, settings.background
        )

    def _judge_earlier_run(self) -> None:
        """Judge the run that is resumed. If it already meets the target, nothing is drawn.

        The same holds for a checkpoint whose run has ended for any other reason than the clock.
        """
        self._intake.feed_earlier_run()
        status = self.judge.verdict(thorough=True)
        if status.target_met:
            self._stop_at(0, "target")
        elif self.settings.continues_checkpoint and status.stopped_by not in (None, "max_time"):
            self._stop_at(0, str(status.stopped_by))
        elif self.cap == 0:
            self._stop_at(0, "cap")
        self._schedule_next_check(0, status)

    def lay_out(self, example: Values, dims: Dims, coords: Values) -> None:
        """Learn the variables from arrays (draw, ...), and raise any mistake in the settings."""
        if self.settings.earlier is not None:
            self.settings.earlier.check_variables(example)
            return
        state = self.settings.state
        state.dims = {name: own_dims for name, own_dims in dims.items() if name in example}
        used_dims = {dim for own_dims in state.dims.values() for dim in own_dims}
        state.coords = {
            dim: as_labels(labels)
            for dim, labels in coords.items()
            if dim in used_dims and labels is not None
        }
        state.scalars = state.lay_out(example)

    def fit_in_memory(self, bytes_per_draw: int, tune: int) -> None:
        """Lower the cap to what fits, given the size of one draw of all chains together."""
        if not self._intake.storage.grows:
            return
        cap = affordable_cap(self.cap, bytes_per_draw, tune + self.settings.earlier_length)
        self.outcome.short_of_memory = cap < self.cap
        self.cap = cap
        self.judge.cap = self._total(cap)
        self._display.cap = self._total(cap)

    def take_head_start(self, head: HeadStart) -> None:
        """Take a head start that could be located only now."""
        self.settings = replace(self.settings, head_start=head)
        if self.tuner is not None:
            self.tuner.head = head

    def change_order(self, order: ChainOrder) -> None:
        """Correct the order of the chains. A stop length that the wrong order chose is dropped."""
        self.order = order
        self.stop_length = None

    def start(self) -> None:
        """Start the clock, and compile our kernels while the sampler tunes.

        This starts a thread, so any worker process must have been forked already.
        """
        state = self.settings.state
        state.start_clock()
        if self._compiling is None and state.scalars is not None:
            arguments = (state.estimator, state.scalars.size, self.settings.chains)
            self._compiling = threading.Thread(target=_compile_kernels, args=arguments, daemon=True)
            self._compiling.start()
        if self.stop_length is None:
            self.order.start(self._intake)
        self.redraw()

    # While the sampler runs

    @property
    def status(self) -> Status | None:
        """The verdict of the last check."""
        return self._schedule.status

    @property
    def due(self) -> int:
        """The length of the next check."""
        if self.outcome.monitor_failed:
            return self.cap
        return min(self._schedule.due - self.settings.earlier_length, self.cap)

    @property
    def update_due(self) -> bool:
        """Whether `update` would make a check, or save the run."""
        length = self.order.length(self._drawn())
        return length >= self.due or self._must_stop_for_time(length) or self._save_due(length)

    @property
    def tick_due(self) -> bool:
        """Whether it is time for `tick`."""
        return time.monotonic() >= self._next_tick

    def tick(self) -> None:
        """Look at the clock, and redraw. An adapter calls this between updates."""
        self._next_tick = time.monotonic() + REDRAW_SECONDS
        raise_if_ending()
        self.save_tuning()
        if self._out_of_time() or self._save_due(self.order.length(self._drawn())):
            self.update()
        self.redraw()

    def update(self) -> None:
        """Make every check that the draws so far allow, and set the next `limit`."""
        if self._concluded or self.discarded:
            return
        drawn = self._drawn()
        if self.stop_length is None:
            self._make_due_checks(drawn)
        else:
            read = self._intake.lengths_read
            self._take_in(self.order.finished_chains(drawn, self.stop_length, read))

        readable = self.order.readable(drawn, self.stop_length)
        if self._intake.storage.source_forgets and self._intake.most_unread(readable) >= MAX_UNREAD:
            self._take_in(readable)
        if self._save_due(self.order.length(drawn)):
            self._take_in(readable)
            self._save()
        if self.order.can_stop:
            self.limit = self.stop_length or self._next_limit(self.order.length(drawn))

    def _make_due_checks(self, drawn: Lengths) -> None:
        """Check at each length that is due, until the rule, the clock or the cap ends the run."""
        reached = self.order.length(drawn)
        while self.stop_length is None:
            time_is_up = self._must_stop_for_time(reached)
            length = min(reached, self.cap) if time_is_up else self.due
            if length > reached:
                return
            self._check(self.order.check_at(length, drawn))
            if self.stop_length is not None or not self.order.can_stop:
                return
            if time_is_up:
                self._stop_at(length, "max_time")
            elif length == self.cap:
                self._stop_at(length, "cap")

    def check_now(self) -> None:
        """Check the draws so far, even if no check is due. The verdict becomes `status`."""
        drawn = self._drawn()
        self._check(self.order.check_at(self.order.length(drawn), drawn))

    def _check(self, check: Check) -> None:
        self._take_in(check.lengths)
        if self.tuner is not None and self._is_pilot:
            self.tuner.end_pilot(self.settings.state.sampler_stats().sums.values())
            self.stop_length = check.length
            return
        if self.outcome.monitor_failed:
            return
        with self.surviving_monitor_faults():
            previous = self.status
            status = self.order.verdict(self.judge)
            if self.reviewer is not None:
                status = self._reviewed(self.reviewer, self._total(check.length), status)
            if self.discarded:
                self.stop_length = check.length
                return
            if status.stopped_by is not None and self.order.can_stop:
                self._stop_at(check.length, status.stopped_by)
                status = self.order.status_after_stop(status, self._total(check.length))
            self._schedule_next_check(check.length, status)
            self.redraw(urgent=_is_bad_news(status, previous))

    def _reviewed(self, tuner: Tuner, length: int, status: Status) -> Status:
        """Let the tuner discard the attempt, or hold back a target that is met too soon."""
        if self._out_of_time():
            return status
        tuner.review(length, status, self.judge)
        stats = self.settings.state.sampler_stats()
        least = min(least_draws(tuner.attempt, stats), self._total(self.cap))
        if not status.target_met or length >= least:
            return status
        message = f"Some draws diverged, so {least:,} draws a chain are needed to look for a cause."
        return replace(status, message=message, reason="min_draws", draws_needed=least - length)

    def _take_in(self, lengths: Lengths) -> None:
        """Read the draws up to these lengths, store them, and add them to the monitor's state.

        Every draw of a run passes through here exactly once.
        """
        if not lengths:
            return
        while self._compiling is not None and self._compiling.is_alive():
            self.redraw()
            self._compiling.join(REDRAW_SECONDS)
        # After the monitor has failed, draws are read only if they would otherwise be lost.
        monitoring = not self.outcome.monitor_failed
        checkpoint = self.settings.checkpoint
        if not (monitoring or self._intake.storage.source_forgets or checkpoint):
            return
        with uninterrupted(), self.surviving_monitor_faults():
            blocks = self._intake.read(lengths)
            if checkpoint is not None and len(blocks) == self.settings.chains:
                checkpoint.add(blocks, self.settings.state, self._intake.storage.stride)
            if blocks and monitoring:
                self._intake.feed(blocks)

    def _stop_at(self, length: int, stopped_by: str) -> None:
        self.stop_length = length
        self.outcome.stopped_by = stopped_by

    def _schedule_next_check(self, length: int, status: Status) -> None:
        scalars = self.settings.state.scalars
        self._schedule.record(self._total(length), status, scalars.size if scalars else 1)

    def _next_limit(self, length: int) -> int:
        lead = max(MAX_LEAD, length // 10) if self._intake.storage.grows else MAX_LEAD
        return min(self.due, length + lead)

    def _out_of_time(self) -> bool:
        return self.stop_length is None and self.order.out_of_time(self.judge)

    def _must_stop_for_time(self, length: int) -> bool:
        """Tell whether time is up, and the run has the least number of draws to return."""
        long_enough = length > 0 and self._total(length) >= self._schedule.least
        return long_enough and self._out_of_time()

    def _drawn(self) -> dict[int, int]:
        return {index: chain.draws for index, chain in enumerate(self._source.progress())}

    def _total(self, length: int) -> int:
        return self.settings.earlier_length + length

    def redraw(self, urgent: bool = False) -> None:
        """Draw a frame of the display, if one is due or it is ``urgent``."""
        if urgent or self._display.due:
            progress = self._source.progress()
            chains = [replace(chain, draws=self._total(chain.draws)) for chain in progress]
            notes = self.record.lines(self.settings, is_last=False)
            self._display.show(chains, self.status, self._schedule.goal, urgent, notes)

    # Saving the run

    def _save_due(self, length: int) -> bool:
        checkpoint = self.settings.checkpoint
        if checkpoint is None or self.stop_length is not None or self.discarded:
            return False
        return length > 0 and not self._is_pilot and checkpoint.is_due(self._total(length))

    def _save(self) -> None:
        if self.settings.checkpoint is not None and not (self.discarded or self._is_pilot):
            stride = self._intake.storage.stride
            self.record.save_draws(self.settings, stride, self.gradients, self.status)

    def tuning_save_due(self, is_last: bool = False) -> bool:
        """Tell whether `save_tuning` would save."""
        checkpoint = self.settings.checkpoint
        if checkpoint is None or self.discarded:
            return False
        return checkpoint.is_due_in_tuning(self.record.tuned(self.settings), is_last)

    def save_tuning(self, is_last: bool = False) -> None:
        """Save the tuning so far, if that is due. The ``is_last`` chance is always taken."""
        if self.tuning_save_due(is_last):
            self.record.save_tuning(self.settings, self.gradients)

    # Questions between checks

    def catch_up(self) -> None:
        """Take in the draws so far, as far as that cannot change where the run stops."""
        self._take_in(self.order.certain(self._drawn(), self.stop_length))

    def preview(self) -> Judge:
        """Give a judge of every draw so far. Unread draws go into a copy of the state only."""
        drawn = self._drawn()
        if self.outcome.monitor_failed or not self._intake.most_unread(drawn):
            return self.judge
        intake = self._intake.copy()
        intake.feed(intake.read(drawn))
        return self._judge_of(intake)

    # Faults and Ctrl-C

    @contextmanager
    def surviving_monitor_faults(self) -> Iterator[None]:
        """Let the run go on without its monitor if this block raises an error."""
        try:
            yield
        except Exception as error:
            self.outcome.note_failure(error)

    @contextmanager
    def attaching_draws_to_errors(self, result: Callable[[], SamplingResult]) -> Iterator[None]:
        """Conclude the run if the sampler fails, and attach ``result()`` to its error.

        This holds for Ctrl-C too, except inside ``with controller:``, which swallows it.
        """
        try:
            yield
        except BaseException as error:
            is_interrupt = isinstance(error, KeyboardInterrupt)
            is_dealt_with = hasattr(error, "idata") or (is_interrupt and self._swallows_interrupt)
            if is_dealt_with or self.discarded or not self.has_draws:
                raise
            self.conclude("interrupt" if is_interrupt else "error")
            raise with_result(error, made_without_interruption(result)) from error.__cause__

    @property
    def has_draws(self) -> bool:
        """Whether any chain has made a draw after tuning."""
        return self.settings.state.scalars is not None and any(self._drawn().values())

    def __enter__(self) -> "Controller":
        self._swallows_interrupt = True
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, _: TracebackType | None
    ) -> bool:
        """Conclude the run. Ctrl-C is swallowed if there are draws to return."""
        try:
            if kind is KeyboardInterrupt:
                self.save_tuning(is_last=True)
            if kind is None:
                self.conclude()
            elif kind is KeyboardInterrupt and any(self._drawn().values()):
                self.conclude("interrupt")
                return True
            return False
        finally:
            self._swallows_interrupt = False
            self.close()

    # After the last draw

    def conclude(self, cut_short_by: str = "interrupt") -> dict[int, int]:
        """Choose and judge the draws to return, and give each chain's number of new ones.

        ``cut_short_by`` is the cause to record if the chains have not reached `stop_length`.
        The default serves for PyMC too, which swallows Ctrl-C. Only the first call does any work.
        """
        outcome = self.outcome
        if self._concluded:
            return outcome.lengths
        self._concluded = True
        # The run is ending anyway, so a second Ctrl-C costs at most its last verdict.
        with suppress(KeyboardInterrupt), uninterrupted():
            self._take_in(self._choose_last_draws(cut_short_by))
            outcome.stride = self._intake.storage.stride
            self._save()
        try:
            self._give_last_verdict()
        except (Exception, KeyboardInterrupt) as error:
            outcome.note_failure(error)
        self._display.finish(self._returned_progress(), outcome.status, self._last_notes())
        return outcome.lengths

    def _last_notes(self) -> list[str]:
        """Say what ``tune="auto"`` chose, or what it would have saved."""
        with self.outcome.noting_failure("The tuning could not be described"):
            lines = self.record.lines(self.settings, is_last=True)
            if lines:
                self.record.attrs["tuning_notes"] = " ".join(lines)
                return lines
        status = self.outcome.status
        is_sound = status is not None and not status.serious and bool(self.settings.state.chains)
        is_shown = self.settings.progressbar and self._intake.storage.keeps_draws
        if self.could_tune and is_sound and is_shown and self.settings.earlier is None:
            with self.outcome.noting_failure('The gain of tune="auto" could not be estimated'):
                gradients = self.gradients or 0
                kept = self._intake.kept_draws()
                return advice_on_auto(gain_of_auto(self.settings.state, kept, gradients))
        return []

    def _choose_last_draws(self, cut_short_by: str) -> Lengths:
        """Choose the draws to return. Give the draws to read, which may be more."""
        outcome = self.outcome
        drawn = self._drawn()
        complete = self.order.complete_lengths(drawn, self.stop_length)
        if complete is not None:
            outcome.lengths = dict(complete)
            return complete

        outcome.stopped_by = cut_short_by
        outcome.lengths = lengths_after_interrupt(drawn)
        if self.settings.earlier is not None and len(outcome.lengths) < len(drawn):
            # A resumed run must keep every earlier chain, so none of them can grow.
            outcome.lengths = dict.fromkeys(drawn, 0)
        thinned = self.settings.keep is not None
        outcome.rescued_lengths = self.order.rescued(drawn, outcome.lengths, thinned)
        return outcome.rescued_lengths

    def _give_last_verdict(self) -> None:
        outcome = self.outcome
        storage = self._intake.storage
        if sum(outcome.rescued_lengths.values()) > sum(outcome.lengths.values()):
            if storage.keeps_draws:
                outcome.keep_unequal_chains(storage.new_draws(outcome.rescued_lengths))
            self._intake.cut_back(outcome.lengths)
        if not outcome.monitor_failed:
            status = self.order.verdict_on_all(self.judge, self.stop_length, thorough=True)
            outcome.record_last_verdict(status)

    def _returned_progress(self) -> list[ChainProgress]:
        """Describe the draws that are returned, without those that were cut off."""
        progress = self._source.progress()
        judged = self.settings.state.chains if self.outcome.status is not None else {}
        chains = []
        for index, length in self.outcome.total_lengths().items():
            chain = replace(progress[index], draws=length)
            if chain.divergences is not None and index in judged:
                chain = replace(chain, divergences=judged[index].sampler.divergences)
            chains.append(chain)
        return chains

    @property
    def keeps_draws(self) -> bool:
        """Whether `returned_blocks` has any draws to give."""
        return self._intake.storage.keeps_draws

    def returned_blocks(self) -> dict[int, DrawBlock]:
        """Give the new draws that a concluded run returns, from its storage."""
        return self._intake.storage.new_draws(self.outcome.lengths)

    def finish(self, result: SamplingResult | Mapping[str, xr.Dataset]) -> SamplingResult:
        """Add our groups to a sampler's result, and warn once of whatever went wrong."""
        outcome = self.outcome
        failure = self._display.failure
        if failure is not None:
            outcome.notes.append(f"The live display failed and was switched off: {failure!r}.")
        if self.settings.checkpoint is not None:
            outcome.notes.extend(self.settings.checkpoint.notes)
        if self.tuner is not None:
            outcome.notes.extend(notes_on_left_alone(self.tuner, outcome.status))

        def final_result() -> SamplingResult:
            draws = max(outcome.lengths.values(), default=0)
            attrs = self.record.all_attrs(self.settings, draws, self.gradients, outcome.status)
            attrs["seconds"] = time.monotonic() - self.settings.called_at
            sampler_state = {}
            with outcome.noting_failure("The sampler's state could not be stored"):
                sampler_state = self.record.sampler_state(self.settings)
            return outcome.final_result(result, attrs, sampler_state)

        return made_without_interruption(final_result)

    def pause_display(self) -> None:
        """Clear the terminal of the display until its next frame, so that a library can print."""
        self._display.pause()

    def close(self) -> None:
        """Release the terminal."""
        self._display.close()
