"""The samplers' processes that ``watch --stop-pid`` names."""

import contextlib
import os
import time
from collections.abc import Sequence
from pathlib import Path

import psutil

from mcmc_tavc.cli.messages import say

# A process has this long to end by itself before it is killed. MrBayes, for one, runs until then.
GRACE_SECONDS = 5.0
_POLL_SECONDS = 0.02


class Samplers:
    """The processes to end when the rule is met.

    A process that we could not or must not end is refused at the start, not after hours of waiting.
    After `end`, ``abandoned_files`` are the files that the processes had open.
    """

    def __init__(self, pids: Sequence[int]) -> None:
        self.abandoned_files: set[Path] = set()
        self._any_named = bool(pids)
        self._running: list[psutil.Process] = []
        own_pids = {os.getpid(), *(parent.pid for parent in psutil.Process().parents())}
        for pid in dict.fromkeys(pids):
            if not 1 < pid < 2**31:
                raise ValueError(f"--stop-pid {pid} is not the number of a sampler's process.")
            if pid in own_pids:
                raise ValueError(f"--stop-pid {pid} is this command, or a process that runs it.")
            try:
                process = psutil.Process(pid)
                if psutil.POSIX:
                    process.send_signal(0)  # Signal 0 only tests whether we have permission.
                self._running.append(process)
            except psutil.NoSuchProcess:
                say(f"process {pid} is not running")
            except psutil.AccessDenied:
                raise ValueError(f"--stop-pid {pid}: you may not end this process.") from None

    def all_gone(self) -> bool:
        """Tell whether processes were named and have all ended. Each end is reported once."""
        for process in list(self._running):
            if not _is_running(process):
                self._running.remove(process)
                say(f"process {process.pid} has ended")
        return self._any_named and not self._running

    def running_pids(self) -> list[int]:
        """Give the numbers of the named processes that still run."""
        return [process.pid for process in self._running if _is_running(process)]

    def end(self) -> bool:
        """End the processes that still run, and tell whether there were any.

        Their children are ended too, since BEAST and MPI programs are started by a launcher.
        """
        named = [process for process in self._running if _is_running(process)]
        self._running = []
        remaining = list(named)
        for process in named:
            say(f"ending process {process.pid}")
            with contextlib.suppress(psutil.NoSuchProcess):
                remaining += process.children(recursive=True)

        open_files: set[Path] = set()
        for process in remaining:
            with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                open_files.update(Path(file.path) for file in process.open_files())

        for send_signal in (psutil.Process.terminate, psutil.Process.kill):
            for process in remaining:
                with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                    send_signal(process)
            remaining = _wait_for_end(remaining)
        for process in remaining:
            say(f"warning: process {process.pid} could not be ended")
        if not remaining:
            self.abandoned_files = open_files
        return bool(named)


def _wait_for_end(processes: list[psutil.Process]) -> list[psutil.Process]:
    """Wait for up to `GRACE_SECONDS`, and give the processes that still run."""
    deadline = time.monotonic() + GRACE_SECONDS
    while True:
        processes = [process for process in processes if _is_running(process)]
        if not processes or time.monotonic() >= deadline:
            return processes
        time.sleep(_POLL_SECONDS)


def _is_running(process: psutil.Process) -> bool:
    """Tell whether a process still runs. A new process with the same number does not count."""
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
