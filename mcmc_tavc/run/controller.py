"""The one controller of a run.

PyMC calls us, nutpie and files are polled, and other samplers are stepped, so they cannot share
a loop. They share this instead. An adapter starts its sampler, calls `Controller.update` when
chains reach `Controller.limit`, and stops them at `Controller.stop_length`.
"""

import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from types import TracebackType

import xarray as xr

from mcmc_tavc.engine import tile
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.scalars import Dims, Values, as_labels
from mcmc_tavc.monitor.status import ENDINGS, Status
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.display import REDRAW_SECONDS, LiveDisplay
from mcmc_tavc.run.intake import Intake, feed, uninterrupted
from mcmc_tavc.run.memory import affordable_cap
from mcmc_tavc.run.outcome import Outcome, rectangle
from mcmc_tavc.run.schedule import Schedule
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import ChainProgress, DrawBlock, DrawSource, Order, Storage
from mcmc_tavc.streaming.state import prepare

# A chain may lead the slowest by this many draws, or by a tenth of the run where memory allows.
# Draws that the source is to forget are also read once this many wait.
LEAD = 256


def _compile(estimator: str, scalars: int, chains: int) -> None:
    prepare(estimator, scalars, chains)
    tile.prepare(scalars)


class Controller:
    """Owns a run's checks, clock, length, faults, Ctrl-C, display and result.

    Sample inside ``with controller:``, and then pass the sampler's result to `finish`.

    Attributes
    ----------
    cap : int
        The most draws that a chain may take.
    limit : int
        No chain need draw beyond this length before the next `update`.
    stop_length : int or None
        The length at which every chain is to stop, once that is decided.
    """

    def __init__(
        self, settings: RunSettings, source: DrawSource, order: Order, storage: Storage
    ) -> None:
        self.settings, self.order, self.cap = settings, order, settings.cap or sys.maxsize
        self.stop_length: int | None = None
        self._source, self._intake = source, Intake(settings, source, storage)
        self._offset, self._schedule = self._intake.offset, Schedule(settings.state.stop)
        kept = None if storage is Storage.NOBODY else self._intake.kept_draws
        whole_cap = settings.cap and self._offset + settings.cap
        self.judge = Judge(settings.state, kept, settings.selector, whole_cap)
        self.outcome = Outcome(settings, self.judge)
        self._display = LiveDisplay(settings.state.stop, whole_cap, settings.progressbar)
        self._compiling: threading.Thread | None = None
        self._next_tick, self._concluded = 0.0, False
        if settings.earlier is not None:
            self._intake.take_earlier()
            self._record(0, self.judge.verdict(thorough=True), only_if_met=True)
        self.limit = self._next_limit(0)

    def lay_out(self, example: Values, dims: Dims, coords: Values) -> None:
        """Meet the variables, as arrays (draw, ...), and raise any mistake in the settings."""
        state, earlier = self.settings.state, self.settings.earlier
        if earlier is not None:
            earlier.check_variables(example)
        else:
            state.dims = {name: names for name, names in dims.items() if name in example}
            used = {dim for names in state.dims.values() for dim in names}
            state.coords = {
                d: as_labels(x) for d, x in coords.items() if d in used and x is not None
            }
            state.scalars = state.lay_out(example)

    def fit_in_memory(self, bytes_a_draw: int, tune: int) -> None:
        """Lower the cap to what fits, given the size of one draw of all chains together."""
        if self.settings.keep is None and self._intake.storage is not Storage.NOBODY:
            cap = affordable_cap(self.cap, bytes_a_draw, tune + self._offset)
            self.outcome.short_of_memory, self.cap = cap < self.cap, cap
            self.judge.cap = self._display.cap = self._offset + cap

    def start(self) -> None:
        """Start the clock, and compile during tuning. Any worker process must have been forked."""
        state = self.settings.state
        state.start_clock()
        if self._compiling is None and state.scalars is not None:
            arguments = state.estimator, state.scalars.size, self.settings.chains
            self._compiling = threading.Thread(target=_compile, args=arguments, daemon=True)
            self._compiling.start()
        if self.order is Order.IN_TURN and self.stop_length is None:
            self._intake.set_later_chains_aside()
        self.redraw()

    def start_over(self, keep: int) -> None:
        """Forget every draw, for a source that gives its chains anew. The display goes on."""
        settings = replace(self.settings, state=self.settings.state.without_draws(), keep=keep)
        self.settings, self._intake = settings, Intake(settings, self._source, Storage.CONTROLLER)
        self.judge = Judge(settings.state, self._intake.kept_draws, settings.selector)
        self.outcome = Outcome(settings, self.judge)

    def __enter__(self) -> "Controller":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, _: TracebackType | None
    ) -> bool:
        """Turn Ctrl-C into an early end, if there are draws to return."""
        try:
            if kind is None or (kind is KeyboardInterrupt and any(self._lengths().values())):
                self.conclude("interrupt" if kind else None)
                return True
            return False
        finally:
            self.close()

    def close(self) -> None:
        """Release the terminal."""
        self._display.close()

    @property
    def status(self) -> Status | None:
        """The verdict of the last check."""
        return self._schedule.status

    @property
    def length_is_set(self) -> bool:
        """Whether a first chain has set the length for others, whose verdict needs no margin."""
        return self._share > 1 and self.stop_length is not None

    @property
    def tick_due(self) -> bool:
        """Whether it is time for `tick`."""
        return time.monotonic() >= self._next_tick

    @property
    def _out_of_time(self) -> bool:
        return self.stop_length is None and self.judge.out_of_time(self._share)

    @property
    def check_due(self) -> bool:
        """Whether `update` would read draws of chains that advance together."""
        common = min(self._lengths().values())
        return common >= self.due or self._late(common)

    def _late(self, common: int) -> bool:
        return self._out_of_time and common > 0 and self._offset + common >= self._schedule.least

    def tick(self) -> None:
        """Look at the clock, and redraw."""
        self._next_tick = time.monotonic() + REDRAW_SECONDS
        if self._out_of_time:
            self.update()
        self.redraw()

    def update(self) -> None:
        """Make every check that the draws so far allow."""
        if self._concluded:
            return
        lengths = self._lengths()
        if self.order is Order.FREE or (self.order is Order.IN_TURN and self.stop_length):
            self._follow(lengths)
        elif self.stop_length is None:
            judged = {0: lengths.get(0, 0)} if self.order is Order.IN_TURN else lengths
            self._advance(judged, min(judged.values(), default=0))

    def check_now(self) -> Status | None:
        """Judge every draw of chains that cannot be cut, and note if that ends the run."""
        lengths = self._lengths()
        self._check(lengths, sum(lengths.values()) // max(len(lengths), 1))
        return self.status

    def current(self) -> Judge:
        """Give a judge of every draw so far, without changing when or where the run stops."""
        lengths = self._lengths()
        may_cut = self.order is Order.TOGETHER and self.stop_length is None
        if may_cut and any(n > self._intake.taken.get(chain, 0) for chain, n in lengths.items()):
            preview = self._intake.branch()
            feed(preview.state, preview.read(lengths))
            return Judge(preview.state, preview.kept_draws, self.settings.selector)
        self._take(lengths)
        return self.judge

    @property
    def _share(self) -> int:
        return self.settings.chains if self.order is Order.IN_TURN else 1

    @property
    def due(self) -> int:
        """The length of the next check."""
        failed = self.outcome.monitor_failed
        return self.cap if failed else min(self._schedule.due - self._offset, self.cap)

    def _lengths(self) -> dict[int, int]:
        return {index: chain.draws for index, chain in enumerate(self._source.progress())}

    def _next_limit(self, common: int) -> int:
        bounded = self.settings.keep is not None or self._intake.storage is Storage.NOBODY
        return min(self.due, common + max(LEAD, 0 if bounded else common // 10))

    def _advance(self, lengths: Mapping[int, int], common: int) -> None:
        """Check chains that can all be cut at ``common`` draws."""
        while self.stop_length is None:
            late = self._late(common)
            length = min(common, self.cap) if late else self.due
            if length > common:
                break
            self._check(dict.fromkeys(lengths, length), length)
            if self.stop_length is None and (late or length == self.cap):
                self.outcome.stopped_by, self.stop_length = "max_time" if late else "cap", length
        if self.stop_length is None:
            self._read_if_many_wait(dict.fromkeys(lengths, common))
        self.limit = self.stop_length or self._next_limit(common)

    def _follow(self, lengths: Mapping[int, int]) -> None:
        """Keep up with chains whose length no check decides."""
        mean = sum(lengths.values()) // max(len(lengths), 1)
        if self.order is Order.FREE and mean >= self.due:
            self._check(lengths, mean, may_stop=False)
        elif self.order is Order.IN_TURN and lengths.get(max(self._intake.taken, default=0) + 1):
            self._take({chain: n for chain, n in lengths.items() if n == self.stop_length})
        self._read_if_many_wait({chain: n for chain, n in lengths.items() if n})

    def _read_if_many_wait(self, lengths: Mapping[int, int]) -> None:
        waiting = (n - self._intake.taken.get(chain, 0) for chain, n in lengths.items())
        if self._intake.storage is not Storage.SOURCE and max(waiting, default=0) >= LEAD:
            self._take(lengths)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Let the run go on after a fault in the monitor."""
        try:
            yield
        except Exception as error:
            self.outcome.note_failure(error)

    def _take(self, lengths: Mapping[int, int]) -> None:
        while self._compiling is not None and self._compiling.is_alive():
            self.redraw()
            self._compiling.join(REDRAW_SECONDS)
        failed = self.outcome.monitor_failed
        if failed and self._intake.storage is Storage.SOURCE:
            return
        with uninterrupted(), self.guarded():
            if (blocks := self._intake.read(lengths)) and not failed:
                feed(self.settings.state, blocks)

    def _check(self, lengths: Mapping[int, int], length: int, may_stop: bool = True) -> None:
        self._take(lengths)
        if not self.outcome.monitor_failed:
            with self.guarded():
                status = self.judge.verdict(self._share)
                news = status.beyond_cap and not (self.status and self.status.beyond_cap)
                self._record(length, status, may_stop=may_stop)
                self.redraw(urgent=news)

    def _record(
        self, length: int, status: Status, may_stop: bool = True, only_if_met: bool = False
    ) -> None:
        if may_stop and (status.target_met if only_if_met else status.should_stop):
            self.outcome.stopped_by, self.stop_length = ENDINGS[status.reason], length
            if length and self._share > 1:
                message = f"The first chain chose {self._offset + length:,} draws for all."
                status = replace(status, message=message, reason="running", draws_needed=0)
        scalars = self.settings.state.scalars
        self._schedule.record(self._offset + length, status, scalars.size if scalars else 1)

    def redraw(self, urgent: bool = False) -> None:
        """Draw a frame, if one is due or it is ``urgent``."""
        if urgent or self._display.due:
            chains = self._source.progress()
            chains = [replace(chain, draws=self._offset + chain.draws) for chain in chains]
            self._display.show(chains, self.status, self._schedule.goal, urgent)

    def conclude(self, stopped_by: str | None = None) -> dict[int, int]:
        """Settle and judge the draws to return, and give each chain's count of new ones.

        Chains that fall short of `stop_length` mean that the sampler has swallowed Ctrl-C.
        """
        outcome = self.outcome
        if not self._concluded:
            self._concluded = True
            # The run is ending anyway, so a second Ctrl-C costs at most its description.
            with suppress(KeyboardInterrupt), uninterrupted():
                self._settle(stopped_by)
                seen = self._take_last()
            try:
                self._judge_last(seen)
            except (Exception, KeyboardInterrupt) as error:
                outcome.note_failure(error)
            self._display.finish(self._last_progress(), outcome.status)
        return outcome.lengths

    def _last_progress(self) -> list[ChainProgress]:
        """Describe the draws that are returned, and not those that were cut off."""
        progress, judged, chains = self._source.progress(), self.settings.state.chains, []
        for index, length in self.outcome.final_lengths().items():
            chain = replace(progress[index], draws=length)
            if chain.divergences is not None and self.outcome.status and index in judged:
                chain = replace(chain, divergences=judged[index].divergences)
            chains.append(chain)
        return chains

    def _settle(self, stopped_by: str | None) -> None:
        outcome, drawn = self.outcome, self._lengths()
        if self.order is Order.FREE:
            outcome.stopped_by, outcome.lengths = stopped_by or outcome.stopped_by, drawn
        elif self.stop_length is not None and min(drawn.values()) >= self.stop_length:
            outcome.lengths = dict.fromkeys(drawn, self.stop_length)
        else:
            outcome.stopped_by, outcome.lengths = stopped_by or "interrupt", rectangle(drawn)
            if self._offset and len(outcome.lengths) < len(drawn):
                outcome.lengths = dict.fromkeys(drawn, 0)

    def _take_last(self) -> dict[int, int]:
        """Read the draws to return, and after an interrupt those that would be cut off."""
        outcome, lengths = self.outcome, self._lengths()
        # A thinned run does without them, since it could not be resumed from unequal sums.
        thinned = self.settings.keep is not None and len(outcome.lengths) == len(lengths)
        if outcome.stopped_by not in ("interrupt", "error") or (thinned and self._share == 1):
            lengths = outcome.lengths
        self._take(lengths)
        outcome.stride = self._intake.stride
        return {chain: length for chain, length in lengths.items() if length}

    def _judge_last(self, seen: Mapping[int, int]) -> None:
        outcome, intake = self.outcome, self._intake
        if sum(seen.values()) > sum(outcome.lengths.values()):
            if intake.storage is not Storage.NOBODY:
                outcome.keep_every_draw(intake.new_draws(seen))
            intake.narrow(outcome.lengths)
        if not outcome.monitor_failed:
            outcome.judge_last(first_chain_chose=self.length_is_set)

    def kept_blocks(self) -> dict[int, DrawBlock]:
        """Give the new draws to return, from the controller's own storage."""
        return self._intake.new_draws({c: n for c, n in self.conclude().items() if n})

    def finish(
        self, result: SamplingResult | Mapping[str, xr.Dataset], **attrs: str
    ) -> SamplingResult:
        """Give the result with its ``tavc`` group, and warn once of whatever went wrong."""
        if failure := self._display.failure:
            self.outcome.notes.append(f"The live display failed and was switched off: {failure!r}.")
        return self.outcome.described(result, attrs)
