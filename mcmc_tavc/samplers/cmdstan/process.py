"""One running CmdStan program, and what it prints."""

import os
import re
import subprocess
import threading
from collections import deque
from collections.abc import Mapping, Sequence

# An error message quotes at most this many of the last lines that CmdStan printed.
LINES_KEPT = 12
_ITERATION = re.compile(r"Iteration:\s*(\d+) /")
# CmdStan starts by listing its settings, as "name = value" under headings of one word.
_SETTING = re.compile(r"\s*\w+( = .*)?")
# This shell script waits for the end of its input, and then kills the process that it is given.
_KILL_AT_END_OF_INPUT = 'read line; kill -9 "$0"'


def _start_watchdog(pid: int) -> "subprocess.Popen[bytes] | None":
    """Start a process that kills ``pid`` when Python dies, even by SIGKILL. It needs a shell.

    Python holds the only pipe to its input, and the system closes that pipe when Python dies.
    """
    if os.name != "posix":
        return None
    return subprocess.Popen(
        ["/bin/sh", "-c", _KILL_AT_END_OF_INPUT, str(pid)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


class CmdStanProcess:
    """A process that starts at once. ``iterations`` is its last printed count, with warm-up."""

    def __init__(self, command: Sequence[str], environment: Mapping[str, str]) -> None:
        self.iterations = 0
        self._last_lines: deque[str] = deque(maxlen=LINES_KEPT)
        # A new session keeps the terminal's Ctrl-C from the process, where it would look like a
        # crash.
        self._process = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        self._watchdog = _start_watchdog(self._process.pid)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in map(str.rstrip, lines):
                iteration = _ITERATION.search(line)
                if iteration:
                    self.iterations = int(iteration[1])
                    # The chain still runs, so the earlier lines do not explain a later failure.
                    self._last_lines.clear()
                elif line and not _SETTING.fullmatch(line):
                    self._last_lines.append(line)

    @property
    def ended(self) -> bool:
        """Whether the program has ended, well or not."""
        if self._process.poll() is None:
            return False
        self._end_watchdog()
        return True

    def _end_watchdog(self) -> None:
        """End it as soon as the program has ended, since another process may get the same id."""
        if self._watchdog is not None:
            self._watchdog.kill()
            self._watchdog.communicate()
            self._watchdog = None

    def describe_end(self) -> str:
        """Say how the program ended, and quote the last lines that it printed."""
        self._listener.join(timeout=5)
        code = self._process.returncode
        distinct_lines = dict.fromkeys(self._last_lines)
        said = "\n".join(distinct_lines)
        how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        return f"{how}. CmdStan said:\n{said}" if said else f"{how}, and gave no message."

    def end(self) -> None:
        """Kill the program and wait until it is gone. It has nothing to clean up."""
        self._process.kill()
        self._end_watchdog()
        self._process.wait()
