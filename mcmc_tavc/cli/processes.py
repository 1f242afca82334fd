"""The samplers' processes that ``watch --stop-pid`` names."""

import contextlib
import os
import time
from collections.abc import Sequence

import psutil

from mcmc_tavc.cli.messages import say

# A process has this long to tidy up before it is killed. MrBayes, for one, goes on till then.
GRACE_SECONDS = 5.0


def _lives(process: psutil.Process) -> bool:
    """Tell whether it still runs. Another process that has been given its number does not count."""
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


class Samplers:
    """Refuses at once a process that could not, or must not, be ended later."""

    def __init__(self, pids: Sequence[int]) -> None:
        self._named, self._running = bool(pids), list[psutil.Process]()
        ours = {os.getpid(), *(parent.pid for parent in psutil.Process().parents())}
        for pid in dict.fromkeys(pids):
            if not 1 < pid < 2**31:
                raise ValueError(f"--stop-pid {pid} is not the number of a sampler's process.")
            if pid in ours:
                raise ValueError(f"--stop-pid {pid} is this command, or a process that runs it.")
            try:
                process = psutil.Process(pid)
                if psutil.POSIX:
                    process.send_signal(0)  # This only asks for permission.
                self._running.append(process)
            except psutil.NoSuchProcess:
                say(f"process {pid} is not running")
            except psutil.AccessDenied:
                raise ValueError(f"--stop-pid {pid}: you may not end this process.") from None

    def all_gone(self) -> bool:
        """Report those that have newly ended, and tell whether that leaves none of any named."""
        for process in [each for each in self._running if not _lives(each)]:
            self._running.remove(process)
            say(f"process {process.pid} has ended")
        return self._named and not self._running

    def end(self) -> bool:
        """End those that still run, and tell whether there were any.

        Their children end too, since BEAST and MPI programs are started through a launcher.
        """
        named, self._running = list(filter(_lives, self._running)), []
        left = list(named)
        for process in named:
            say(f"ending process {process.pid}")
            with contextlib.suppress(psutil.NoSuchProcess):
                left += process.children(recursive=True)
        for end in (psutil.Process.terminate, psutil.Process.kill):
            for process in left:
                with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                    end(process)
            deadline = time.monotonic() + GRACE_SECONDS
            while (left := list(filter(_lives, left))) and time.monotonic() < deadline:
                time.sleep(0.02)
        for process in left:
            say(f"warning: process {process.pid} could not be ended")
        return bool(named)
