"""Growing files under a controller: reading them, and judging them with the right burn-in."""

from collections.abc import Callable

from mcmc_tavc.io.contents import variable_name
from mcmc_tavc.io.follow import FileFollower
from mcmc_tavc.monitor.settings import least_keep
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import Order, Storage
from mcmc_tavc.watch.files import WatchedFiles, check_fits

# By default a chain keeps this many draws, or fewer if all would hold more than this many values,
USUAL_KEEP, KEPT_VALUES = 50_000, 1 << 24
# but never fewer than this many times the least that could meet the rule.
KEEP_MARGIN = 4
# The burn-in is brought up to date when a file has grown by this factor, so that all passes
# together read five times the files.
PASS_GROWTH = 1.25


def default_keep(state: MonitorState) -> int:
    """Choose the draws to keep of each chain, once the scalars are known."""
    assert state.scalars is not None
    affordable = KEPT_VALUES // (state.scalars.size * (state.expected_chains or 1))
    least = least_keep(state.stop, state.expected_chains)
    return max(min(USUAL_KEEP, affordable), KEEP_MARGIN * least)


class WatchedRun:
    """Feeds the files to its ``controller``. ``say`` gets what the user should be told."""

    def __init__(
        self, files: WatchedFiles, settings: RunSettings, say: Callable[[str], None]
    ) -> None:
        self.files, self._say, self._keep = files, say, settings.keep or 0
        self.controller = Controller(settings, files, Order.FREE, Storage.CONTROLLER)
        self._said: set[str] = set()
        self._met_files: set[FileFollower] = set()

    @property
    def state(self) -> MonitorState:
        """The state of the present pass."""
        return self.controller.settings.state

    @property
    def check_due(self) -> bool:
        """Whether the chains have, on average, the length at which the rule may hold."""
        draws = [chain.draws for chain in self.files.chains]
        return sum(draws) // len(draws) >= self.controller.due

    def read(self) -> None:
        """Read about a megabyte more of each file."""
        for number, chain in enumerate(self.files.chains):
            block = chain.next_rows()
            if chain.file.started and chain.file not in self._met_files:
                self._meet(chain.file)
            if block is not None:
                assert self.state.scalars is not None
                for _ in self.files.offer(
                    number, block, list(self.state.scalars.spans), self._keep
                ):
                    self.controller.current()
                    self._raise_any_fault()
            self.controller.redraw()

    def _meet(self, file: FileFollower) -> None:
        if self.state.scalars is None:
            dims = {variable_name(layout.name): layout.dims for layout in file.layouts}
            coords = {dim: x for layout in file.layouts for dim, x in layout.coords.items()}
            self.controller.lay_out(file.example(), dims, coords)
            self._keep = self._keep or default_keep(self.state)
            self.controller.start_over(self._keep)
        assert self.state.scalars is not None
        check_fits(file, self.state.scalars)
        self._met_files.add(file)
        if (text := self.files.burn_in.announcement(file)) and text not in self._said:
            self._said.add(text)
            self._say(text)

    def _raise_any_fault(self) -> None:
        # A sampler goes on without its monitor, but here there is nothing else to do.
        if self.controller.outcome.monitor_failed:
            raise RuntimeError(" ".join(self.controller.outcome.notes))

    def make_exact(self) -> None:
        """Read the same rows again, if their burn-in is no longer the one that was dropped."""
        while (wanted := self.files.exact_pass()) != self.files.present_pass:
            self.files.start_pass(wanted)
            self.controller.start_over(self._keep)
            self._met_files.clear()
            while not self.files.caught_up:
                self.read()
        self.files.go_on()

    def check(self, exact: bool) -> Status:
        """Judge the rows read. A verdict that ends the run always has the ``exact`` burn-in."""
        files = self.files
        grown = zip(files.rows, files.rows_at_start, strict=True)
        stale = files.lacks_draws or any(now > PASS_GROWTH * then for now, then in grown)
        if exact or stale or self.controller.judge.verdict().should_stop:
            self.make_exact()
        status = self.controller.check_now()
        self._raise_any_fault()
        assert status is not None
        return status
