"""Writing the folder of a saved run, so that a kill at any moment leaves the last save whole."""

import errno
import os
import sys
import threading
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.core.files import remove_scratch_files, replace_file
from mcmc_tavc.core.report import warn
from mcmc_tavc.io.saved_run import (
    DRAWS_FILE,
    HEADER_FILE,
    LOCK_FILE,
    STATE_FILE,
    TUNING_FILE,
    Header,
    SavedRun,
    SavedState,
    read_saved_run,
    read_state,
)

# The system's lock keeps out only other processes. These folders are in use in this one.
_folders_in_use: set[Path] = set()
_folders_in_use_lock = threading.Lock()


def _in_use(path: Path) -> RuntimeError:
    return RuntimeError(
        f"The checkpoint {path} is in use by another run. Wait until that run has ended, or "
        "give each run a folder of its own."
    )


def _lock(file: IO[bytes]) -> None:
    """Lock a file until it is closed, or its process ends. Forked workers do not hold the lock."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def _locked(path: Path) -> Iterator[IO[bytes]]:
    """Keep every other run out of a folder, and give the file that is locked."""
    with _folders_in_use_lock:
        if path in _folders_in_use:
            raise _in_use(path)
        _folders_in_use.add(path)
    try:
        with open(path / LOCK_FILE, "ab") as file:
            try:
                _lock(file)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise _in_use(path) from None
                warn(
                    f"The file system of {path} has no locks. Never start two runs with this "
                    "checkpoint at once."
                )
            yield file
    finally:
        _folders_in_use.discard(path)


@contextmanager
def open_folder(path: Path) -> Iterator[tuple["RunFolder", SavedRun | None]]:
    """Create and lock a folder. Give it, and the run that it holds, if any."""
    if path.exists() and not path.is_dir():
        raise NotADirectoryError(f"checkpoint= needs a folder, but {path} is a file.")
    path.mkdir(parents=True, exist_ok=True)
    with _locked(path) as lock:
        saved = read_saved_run(path)
        for name in (HEADER_FILE, STATE_FILE, TUNING_FILE):
            remove_scratch_files(path / name)
        yield RunFolder(path, lock, None if saved is None else saved.state), saved


class RunFolder:
    """A folder that this run has locked. ``state`` is what it holds, or None if it has no draws."""

    def __init__(self, path: Path, lock: IO[bytes], state: SavedState | None) -> None:
        self._path = path
        self._lock = lock
        self._state = state

    def _check_is_ours(self) -> None:
        """Refuse to write to a folder that has been made again under the same name."""
        if not os.path.samestat(os.fstat(self._lock.fileno()), (self._path / LOCK_FILE).stat()):
            raise RuntimeError("the folder was replaced, and now belongs to another run")

    def saved_tuning(self) -> xr.Dataset | None:
        """Give what `save_tuning` has saved, if anything."""
        path = self._path / TUNING_FILE
        return read_state(path).groups["tuning"] if path.exists() else None

    def save_tuning(self, saved: xr.Dataset) -> None:
        """Replace the state of a tuning that has not ended."""
        self._check_is_ours()
        replace_file(self._path / TUNING_FILE, SavedState(groups={"tuning": saved}).encode())

    def append(
        self, header: Header, records: NDArray[Any], stride: int, groups: Mapping[str, xr.Dataset]
    ) -> None:
        """Add records, and commit them. After an error, the folder holds what it held before."""
        self._check_is_ours()
        state = self._state or self._create(header)
        content = records.view("u1").data
        path = self._path / DRAWS_FILE
        with open(path, "r+b" if path.exists() else "wb") as file:
            # A killed save may have left records that were never committed.
            file.truncate(state.records * records.itemsize)
            file.seek(0, os.SEEK_END)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        self._commit(
            replace(
                state,
                draws_checksum=zlib.crc32(content, state.draws_checksum),
                records=state.records + len(records),
                stride=stride,
                groups=groups,
            )
        )
        (self._path / TUNING_FILE).unlink(missing_ok=True)

    def clear(self) -> None:
        """Forget all draws. If that cannot be written now, the next `append` does it."""
        if self._state is not None:
            self._state = None
            self._check_is_ours()
            replace_file(self._path / STATE_FILE, SavedState().encode())

    def _create(self, header: Header) -> SavedState:
        content = header.encode()
        replace_file(self._path / HEADER_FILE, content)
        return self._commit(SavedState(header_checksum=zlib.crc32(content)))

    def _commit(self, state: SavedState) -> SavedState:
        replace_file(self._path / STATE_FILE, state.encode())
        self._state = state
        return state
