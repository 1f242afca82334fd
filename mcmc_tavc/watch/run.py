"""Growing files under a controller: reading them, and judging them with the right burn-in."""

from collections.abc import Callable
from dataclasses import replace

from mcmc_tavc.io.contents import variable_name
from mcmc_tavc.io.follow import FileFollower
from mcmc_tavc.monitor.settings import least_keep
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.orders import FreeRunning
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.storage import StoredByController
from mcmc_tavc.watch.files import WatchedFiles, check_fits

# By default, each chain keeps this many draws.
USUAL_KEEP = 50_000
# It keeps fewer if all chains together would hold more than this many values.
MAX_KEPT_VALUES = 1 << 24
# But it always keeps this many times the fewest draws that could meet the rule.
KEEP_MARGIN = 4
# The files are read again with a new burn-in when one has grown by this factor. All passes
# together then read about five times the size of the files.
PASS_GROWTH = 1.25


def default_keep(state: MonitorState) -> int:
    """Choose how many draws of each chain to keep, once the scalars are known."""
    assert state.scalars is not None
    values_per_draw = state.scalars.size * (state.expected_chains or 1)
    affordable = MAX_KEPT_VALUES // values_per_draw
    needed = KEEP_MARGIN * least_keep(state.stop, state.expected_chains)
    return max(min(USUAL_KEEP, affordable), needed)


class WatchedRun:
    """Feeds growing files to its ``controller``. Messages for the user go to ``say``."""

    def __init__(
        self, files: WatchedFiles, settings: RunSettings, say: Callable[[str], None]
    ) -> None:
        self.files = files
        self.controller = Controller(settings, files, FreeRunning(), StoredByController(settings))
        self._say = say
        self._keep = settings.keep or 0  # If it is 0, the first header decides it.
        self._already_said: set[str] = set()
        self._checked_files: set[FileFollower] = set()

    @property
    def state(self) -> MonitorState:
        """The monitor's state in the present pass over the files."""
        return self.controller.settings.state

    @property
    def check_due(self) -> bool:
        """Whether the chains have, on average, the length at which the rule may hold."""
        return self.controller.check_due

    def read(self) -> None:
        """Read about a megabyte more of each file."""
        for number, chain in enumerate(self.files.chains):
            block = chain.next_rows()
            if chain.file.started and chain.file not in self._checked_files:
                self._check_header(chain.file)
            if block is not None:
                assert self.state.scalars is not None
                names = list(self.state.scalars.spans)
                for _ in self.files.offer(number, block, names, self._keep):
                    self.controller.catch_up()
                    self._raise_if_monitor_failed()
            self.controller.redraw()

    def check(self, exact: bool) -> Status:
        """Judge the rows that have been read.

        With ``exact``, the burn-in is brought up to date first. That is also done for every
        verdict that would end the run.
        """
        files = self.files
        row_counts = zip(files.rows, files.rows_at_start, strict=True)
        has_grown = any(now > PASS_GROWTH * at_start for now, at_start in row_counts)
        if exact or has_grown or files.lacks_draws or self.controller.judge.verdict().should_stop:
            self.make_exact()
        self.controller.check_now()
        self._raise_if_monitor_failed()
        assert self.controller.status is not None
        return self.controller.status

    def make_exact(self) -> None:
        """Read the same rows again, if the burn-in that was dropped is no longer the right one."""
        wanted = self.files.exact_pass()
        while wanted != self.files.present_pass:
            self.files.start_pass(wanted)
            self._forget_draws()
            self._checked_files.clear()
            while not self.files.caught_up:
                self.read()
            wanted = self.files.exact_pass()
        self.files.go_on()

    def _check_header(self, file: FileFollower) -> None:
        """Learn the variables from the first file that starts, and compare the others with it."""
        if self.state.scalars is None:
            dims = {variable_name(layout.name): layout.dims for layout in file.layouts}
            coords = {
                dim: labels for layout in file.layouts for dim, labels in layout.coords.items()
            }
            self.controller.lay_out(file.example(), dims, coords)
            self._keep = self._keep or default_keep(self.state)
            self._forget_draws()  # There are none yet, but the storage needs the new ``keep``.
        assert self.state.scalars is not None
        check_fits(file, self.state.scalars)
        self._checked_files.add(file)

        announcement = self.files.burn_in.announcement(file)
        if announcement and announcement not in self._already_said:
            self._already_said.add(announcement)
            self._say(announcement)

    def _forget_draws(self) -> None:
        empty_state = self.state.without_draws()
        settings = replace(self.controller.settings, state=empty_state, keep=self._keep)
        self.controller.start_over(settings, StoredByController(settings))

    def _raise_if_monitor_failed(self) -> None:
        # A sampler would go on without its monitor, but here there is nothing else to do.
        if self.controller.outcome.monitor_failed:
            raise RuntimeError(" ".join(self.controller.outcome.notes))
