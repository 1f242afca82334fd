"""Growing files under a controller: reading them, and judging them with the right burn-in."""

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mcmc_tavc.data.sampler_stats import HAMILTONIAN_STATS
from mcmc_tavc.io.contents import variable_name
from mcmc_tavc.io.follow import FileFollower
from mcmc_tavc.io.programs.registry import find_roles
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.settings import least_keep
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.problems import burn_in
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.orders import FreeRunning
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.storage import StoredByController
from mcmc_tavc.watch import trees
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


def default_keep(state: MonitorState, scalars: int) -> int:
    """Choose how many draws of each chain to keep, if a draw has this many scalars."""
    values_per_draw = scalars * (state.expected_chains or 1)
    affordable = MAX_KEPT_VALUES // values_per_draw
    needed = KEEP_MARGIN * least_keep(state.stop, state.expected_chains)
    return max(min(USUAL_KEEP, affordable), needed)


class _WatchedOrder(FreeRunning):
    """Passes every verdict through ``amend``, before the display or anything else sees it."""

    def __init__(self, amend: Callable[[Status], Status]) -> None:
        self._amend = amend

    def verdict(self, judge: Judge) -> Status:
        return self._amend(super().verdict(judge))

    def verdict_on_all(self, judge: Judge, stop_length: int | None, thorough: bool) -> Status:
        return self._amend(super().verdict_on_all(judge, stop_length, thorough))


class WatchedRun:
    """Feeds growing files to its ``controller``. Messages for the user go to ``say``.

    ``split_sd`` is the limit for MrBayes' split frequencies, or None if they are not waited for.
    """

    def __init__(
        self,
        files: WatchedFiles,
        settings: RunSettings,
        say: Callable[[str], None],
        split_sd: float | None = None,
    ) -> None:
        self.files = files
        order = _WatchedOrder(self._amended)
        self.controller = Controller(settings, files, order, StoredByController(settings))
        self._split_sd = split_sd
        self._heads: dict[Path, Head] = {}
        self._known_tree_verdicts: list[trees.TreeVerdict] | None = None
        self._say = say
        self._keep = settings.keep or 0  # If it is 0, the first header decides it.
        self._judged_names: list[Hashable] = []
        self._already_said: set[str] = set()
        self._checked_files: set[FileFollower] = set()

    @property
    def state(self) -> MonitorState:
        """The monitor's state in the present pass over the files."""
        return self.controller.settings.state

    @property
    def check_due(self) -> bool:
        """Whether the chains have, on average, the length at which the rule may hold."""
        return self.controller.update_due

    def read(self) -> None:
        """Read about a megabyte more of each file."""
        self._known_tree_verdicts = None
        for number, chain in enumerate(self.files.chains):
            block = chain.next_rows()
            if chain.file.started and chain.file not in self._checked_files:
                self._check_header(chain.file)
            if block is not None:
                for _ in self.files.offer(number, block, self._judged_names, self._keep):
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
        if exact or has_grown or files.lacks_draws or self._would_stop():
            self.make_exact()
        self.controller.check_now()
        self._raise_if_monitor_failed()
        assert self.controller.status is not None
        return self.controller.status

    def _would_stop(self) -> bool:
        return self.controller.order.verdict(self.controller.judge).should_stop

    def conclude(self) -> Status:
        """End the display, and give the last verdict, which names every problem."""
        self.controller.conclude()
        self._raise_if_monitor_failed()
        assert self.controller.outcome.status is not None
        return self.controller.outcome.status

    def judge_final_files(self) -> Status:
        """Judge the files again, with the rows that the samplers wrote before they were ended."""
        self.read()
        while not self.files.caught_up:
            self.read()
        self.make_exact()
        # The margin guards against stopping at a lucky moment. The run has passed that test.
        return self._amended(self.controller.judge.verdict(margin=False, thorough=True))

    def table(self) -> pd.DataFrame:
        """Give the summary of a run that has draws."""
        assert self.state.scalars is not None
        judge = self.controller.judge
        table = pd.DataFrame(judge.columns(), index=self.state.scalars.labels())
        return table.assign(reason=judge.reasons())

    def close_tree_files(self, abandoned: Collection[Path]) -> None:
        """Make MrBayes' trees readable. ``abandoned`` are the files of the ended processes."""
        for log, head in self._heads.items():
            if trees.is_mrbayes(head):
                for message in trees.close_tree_files(log, abandoned):
                    self._say_once(message)

    def _amended(self, status: Status) -> Status:
        """Add to the monitor's verdict what only a watch knows."""
        # A burn-in such as 10% covers a far start once the files are long enough.
        cut_grows = any(self.files.burn_in.grows_with(chain.file) for chain in self.files.chains)
        if status.ended_by_problem and status.problems[0] == burn_in.PROBLEM.name and cut_grows:
            self._say_once(
                "the draws still include burn-in. Watching continues, because more rows are "
                "dropped as the files grow"
            )
            return replace(status, ended_by_problem=False)
        if status.target_met:
            return trees.with_trees(status, self._tree_verdicts())
        return status

    def _tree_verdicts(self) -> list[trees.TreeVerdict]:
        """Judge the trees of all files. The runs of one analysis share a verdict.

        This is done at most once after each `read`, so that two verdicts on the same rows agree.
        """
        if self._known_tree_verdicts is None:
            heads = self._heads.items()
            verdicts = [trees.judge_trees(log, head, self._split_sd) for log, head in heads]
            self._known_tree_verdicts = [each for each in dict.fromkeys(verdicts) if each]
        return self._known_tree_verdicts

    @property
    def has_trees(self) -> bool:
        """Whether a file is the log of a sampler of trees."""
        return bool(self._tree_verdicts())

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
            example = file.example()
            self.controller.lay_out(example, dims, coords)
            assert self.state.scalars is not None
            has_statistics = not set(HAMILTONIAN_STATS).isdisjoint(file.statistics)
            # With a sampler's statistics, the detectors also see what the target leaves out.
            self._judged_names = list(example if has_statistics else self.state.scalars.spans)
            scalars = sum(math.prod(example[name].shape[1:]) for name in self._judged_names)
            self._keep = self._keep or default_keep(self.state, scalars)
            self._forget_draws()  # There are none yet, but the storage needs the new ``keep``.
        assert self.state.scalars is not None
        check_fits(file, self.state.scalars)
        self._checked_files.add(file)

        if file.path not in self._heads:
            self._heads[file.path] = self.files.head_of(file)
            # As in `read_draws`, the maximum tree depth counts only if all files agree on it.
            max_depths = {find_roles(head).max_depth for head in self._heads.values()}
            self.state.max_depth = max_depths.pop() if len(max_depths) == 1 else None
            # The user should hear now, and not after hours, that the trees will not count.
            tree_verdict = trees.judge_trees(file.path, self._heads[file.path], self._split_sd)
            if tree_verdict is not None and not tree_verdict.judged:
                self._say_once(tree_verdict.message)

        announcement = self.files.burn_in.announcement(file)
        if announcement:
            self._say_once(announcement)

    def _say_once(self, message: str) -> None:
        if message not in self._already_said:
            self._already_said.add(message)
            self._say(message)

    def _forget_draws(self) -> None:
        empty_state = self.state.without_draws()
        settings = replace(self.controller.settings, state=empty_state, keep=self._keep)
        self.controller.start_over(settings, StoredByController(settings))

    def _raise_if_monitor_failed(self) -> None:
        # A sampler would go on without its monitor, but here there is nothing else to do.
        if self.controller.outcome.monitor_failed:
            raise RuntimeError(" ".join(self.controller.outcome.notes))
