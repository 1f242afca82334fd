"""``checkpoint=``: collecting a run's draws, and saving them at intervals."""

import errno
import os
import time
from collections.abc import Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.core.checks import check_between
from mcmc_tavc.core.report import TAVCWarning, warn
from mcmc_tavc.data.background import Background
from mcmc_tavc.data.sampler_stats import renamed_like
from mcmc_tavc.io.errors import MIB
from mcmc_tavc.io.saved_run import Header, SavedRun
from mcmc_tavc.monitor.checkpoint_format import to_dataset
from mcmc_tavc.monitor.scalars import Dims, Values
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.run.containers import groups_of_blocks
from mcmc_tavc.run.earlier import SUMS_GROUP, AnotherModel, EarlierRun, missing_value
from mcmc_tavc.run.folder import RunFolder, open_folder
from mcmc_tavc.run.head_start import HeadStart
from mcmc_tavc.run.interrupts import saving_before_signals_end_us
from mcmc_tavc.run.source import DrawBlock

FolderPath: TypeAlias = str | os.PathLike[str]

DEFAULT_INTERVAL = 60
# The unsaved draws are a second copy in memory. They are saved early once they are this large.
MAX_UNSAVED_BYTES = 100 * MIB
DISK_IS_FULL = (errno.ENOSPC, errno.EDQUOT)
IS_READ_ONLY = (errno.EACCES, errno.EPERM, errno.EROFS)
# Tuning is saved at the usual interval, and also after each window of this many draws and share.
TUNING_WINDOW = 25
TUNING_WINDOW_SHARE = 0.2


def check_checkpoint_arguments(path: object, interval: object) -> None:
    """Refuse a bad ``checkpoint`` or ``checkpoint_every``."""
    check_between("checkpoint_every", interval)
    if path is not None and not (isinstance(path, str | os.PathLike) and os.fspath(path)):
        raise TypeError(f'checkpoint must be the path of a folder, such as "run", not {path!r}.')


@contextmanager
def open_checkpoint(path: FolderPath | None, interval: float) -> Iterator["Checkpoint | None"]:
    """Hold the folder for one run. Give None if the run is not to be saved.

    The arguments are the user's ``checkpoint`` and ``checkpoint_every``.
    """
    check_checkpoint_arguments(path, interval)
    if path is None:
        yield None
        return

    with ExitStack() as stack:
        stack.enter_context(saving_before_signals_end_us())
        checkpoint = None
        try:
            folder, saved = stack.enter_context(open_folder(Path(path).expanduser().resolve()))
            checkpoint = Checkpoint(os.fspath(path), folder, saved, interval)
        except OSError as error:
            if error.errno in IS_READ_ONLY:
                raise PermissionError(
                    f"The checkpoint {path} cannot be written: {error.strerror}. Copy the folder "
                    "to go on from it, or read its draws with mt.read_draws."
                ) from None
            if error.errno not in DISK_IS_FULL:
                raise
            warn(f"The checkpoint {path} cannot be made: {error.strerror}. The run is not saved.")
        try:
            yield checkpoint
        except AnotherModel as error:
            if checkpoint is None or checkpoint.earlier is None:
                raise
            raise ValueError(
                f"The checkpoint {path} holds draws of another model, or of other data: "
                f"{error.cause}. Use another folder, or delete this one to start afresh."
            ) from None


class Checkpoint:
    """The draws that a folder holds, and those that wait for the next save.

    A save holds the draws that all chains have made.

    Attributes
    ----------
    earlier : EarlierRun or None
        The run that the folder held when it was opened.
    length : int
        The number of draws in each chain that have been added, saved or not.
    notes : list of str
        What went wrong, for the warning at the end of the run.
    """

    def __init__(
        self, name: str, folder: RunFolder, saved: SavedRun | None, interval: float
    ) -> None:
        self._name = name
        self._folder = folder
        self._interval = interval
        self.notes: list[str] = []
        self._disk_has_failed = False
        self._is_switched_off = False
        self._header: Header | None
        self._forget_draws()
        self.earlier = None
        self._head_start: HeadStart | None = None
        if saved is not None:
            self.earlier = EarlierRun(saved.groups, f"The checkpoint {name}")
            self.length = self._saved_length = self.earlier.length
            self._header = saved.header

    def _forget_draws(self) -> None:
        self.length = 0
        self._header = None
        self._unsaved: list[NDArray[np.void]] = []
        self._saved_length = 0
        self._saved_tuning = 0
        self._tuning_saved_at = time.monotonic()
        # The first draws are saved at once, so that the tuning before them is safe.
        self._next_save = 0.0

    def is_due(self, length: int) -> bool:
        """Tell whether it is time for `save`, if every chain has this many draws."""
        if self._is_switched_off or length <= self._saved_length:
            return False
        is_large = sum(records.nbytes for records in self._unsaved) > MAX_UNSAVED_BYTES
        return time.monotonic() >= self._next_save or (is_large and not self._disk_has_failed)

    def is_due_in_tuning(self, tuned: int, is_last: bool) -> bool:
        """Tell whether it is time for `save_tuning`, if every chain has this many tuning draws."""
        unsaved = tuned - self._saved_tuning
        if self._is_switched_off or self._saved_length or self.earlier or unsaved <= 0:
            return False
        is_window = unsaved >= max(TUNING_WINDOW, TUNING_WINDOW_SHARE * self._saved_tuning)
        return is_last or is_window or time.monotonic() >= self._tuning_saved_at + self._interval

    def save_tuning(self, saved: xr.Dataset) -> None:
        """Save what a later job needs to go on tuning."""
        self._saved_tuning = saved.attrs["tuned"]
        self._tuning_saved_at = time.monotonic()
        self._folder.save_tuning(saved)

    def head_start(self, arguments: Mapping[str, Any], chains: int) -> HeadStart | None:
        """Give what a folder without draws has for a call with these arguments."""
        saved = self._folder.saved_tuning() if self._head_start is None else None
        if saved is None:
            return self._head_start
        old = Background.of_result(saved.attrs, {})
        if old.arguments != arguments or saved.sizes["chain"] != chains:
            return HeadStart(refusal="the call had other arguments")
        return HeadStart.of_saved_tuning(saved)

    def start_from(self, earlier: EarlierRun) -> None:
        """Put the draws of ``resume=`` first in an empty folder."""
        posterior = earlier.posterior[list(earlier.values)]
        stats = earlier.stats if earlier.stats_follow_posterior else xr.Dataset()
        header = Header.of_groups({"posterior": posterior, "sample_stats": stats}, earlier.chains)
        stat_arrays = {name: array.values for name, array in stats.data_vars.items()}
        numbers = np.arange(0, earlier.length, earlier.stride)
        self._unsaved = [_records(header, numbers, DrawBlock(earlier.values, stat_arrays))]
        self._header = header
        self.length = earlier.length

    def add(self, blocks: Mapping[int, DrawBlock], state: MonitorState, stride: int) -> None:
        """Take the next draws of every chain, as far as all chains have them.

        ``state`` gives the labels, and ``stride`` the gap between two draws that the run keeps.
        """
        if not self._is_switched_off:
            with self.surviving_faults():
                self._add(blocks, state.dims, state.coords)
                self._thin(stride)

    def _add(self, blocks: Mapping[int, DrawBlock], dims: Dims, coords: Values) -> None:
        count = min(len(next(iter(block.values.values()))) for block in blocks.values())
        chains = [blocks[chain].select(slice(count)) for chain in sorted(blocks)]
        first = chains[0]
        # A key that is not text belongs to an adapter's own bookkeeping.
        stat_names = [name for name in first.stats if isinstance(name, str)]
        if self._header is None:
            groups = groups_of_blocks({0: first}, dims, coords)
            self._header = Header.of_groups(groups, len(chains))

        all_chains = DrawBlock(
            {name: np.stack([chain.values[name] for chain in chains]) for name in first.values},
            {name: np.stack([chain.stats[name] for chain in chains]) for name in stat_names},
        )
        numbers = np.arange(self.length, self.length + count)
        self._unsaved.append(_records(self._header, numbers, all_chains))
        self.length += count

    def _thin(self, stride: int) -> None:
        """Forget the unsaved draws whose number is not a multiple of the run's stride."""
        if stride > 1:
            self._unsaved = [records[records["draw"] % stride == 0] for records in self._unsaved]

    def save(self, state: MonitorState, stride: int, groups: Mapping[str, xr.Dataset]) -> None:
        """Save the added draws, with the other ``groups`` that the run needs to go on."""
        if self._is_switched_off or self._header is None or self.length == self._saved_length:
            return
        self._next_save = time.monotonic() + self._interval
        if stride > 1:
            # Thinned draws can go on only with running sums that describe exactly this length.
            if set(state.lengths.values()) != {self.length}:
                return
            groups = {**groups, SUMS_GROUP: to_dataset(state.snapshot())}
        self._folder.append(self._header, np.concatenate(self._unsaved), stride, groups)
        self._unsaved = []
        self._saved_length = self.length
        self._disk_has_failed = False

    def start_over(self, head_start: HeadStart | None = None) -> None:
        """Drop the draws of a discarded attempt. A new call can take this ``head_start``."""
        self.earlier = None
        self._head_start = head_start
        self._forget_draws()
        with self.surviving_faults():
            self._folder.clear()

    @contextmanager
    def surviving_faults(self) -> Iterator[None]:
        """Let the run go on if this block fails, and warn at once.

        A disk may recover, so the draws are kept for the next save. Any other fault ends saving.
        """
        try:
            yield
        except OSError as error:
            if not self._disk_has_failed:
                self._disk_has_failed = True
                self._warn(f"{error.strerror or error}. The run goes on, and will try again.")
        except Exception as error:
            self._is_switched_off = True
            self._unsaved = []
            self._warn(f"{error!r}. The run goes on without saving.")

    def _warn(self, cause: str) -> None:
        message = f"The checkpoint {self._name} could not be saved: {cause}"
        try:
            warn(message)
        except TAVCWarning:  # The user has turned warnings into errors, which would end the run.
            self.notes.append(message)


def _records(header: Header, numbers: NDArray[Any], draws: DrawBlock) -> NDArray[np.void]:
    """Make a record for each of these draws (chain, draw, ...)."""
    saved_stats = [each.name for each in header.variables if each.group == "sample_stats"]
    arrays: dict[str, Mapping[Hashable, Any]] = {
        "posterior": draws.values,
        # Another sampler may have started the folder. It had other statistics, and other names.
        "sample_stats": renamed_like(draws.stats, saved_stats),
    }
    records = np.empty(len(numbers), header.record_type)
    records["draw"] = numbers
    for index, variable in enumerate(header.variables):
        column = records[str(index)].swapaxes(0, 1)
        values = arrays[variable.group].get(variable.name, ())
        if variable.group != "posterior" and np.shape(values) != column.shape:
            values = missing_value(column.dtype)
        elif np.asarray(values).dtype.kind == "f" and column.dtype.kind != "f":
            # nutpie gives a count as floats if some draws lack it, and those are NaN.
            values = np.where(np.isnan(values), missing_value(column.dtype), values)
        column[...] = values
    return records
