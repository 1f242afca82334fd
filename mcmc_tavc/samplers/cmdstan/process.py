"""One running CmdStan program, and what it prints."""

import re
import subprocess
import threading
from collections import deque
from collections.abc import Mapping, Sequence

LINES_KEPT = 12
_ITERATION = re.compile(r"Iteration:\s*(\d+) /")
# CmdStan starts by listing its settings, as "name = value" under headings of one word.
_SETTING = re.compile(r"\s*\w+( = .*)?")


class CmdStanProcess:
    """Starts at once. ``iterations`` is the last count that it printed, warm-up included."""

    def __init__(self, command: Sequence[str], environment: Mapping[str, str]) -> None:
        self.iterations = 0
        self._last_lines: deque[str] = deque(maxlen=LINES_KEPT)
        # In a session of its own it misses the terminal's Ctrl-C, which would look like a crash.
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
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in map(str.rstrip, lines):
                if found := _ITERATION.search(line):
                    self.iterations = int(found[1])
                    self._last_lines.clear()  # The chain has outlived whatever they said.
                elif line and not _SETTING.fullmatch(line):
                    self._last_lines.append(line)

    @property
    def ended(self) -> bool:
        """Whether the program has ended, well or not."""
        return self._process.poll() is not None

    def last_words(self) -> str:
        """Say how a program that has ended did so, with the last lines that it printed."""
        self._listener.join(timeout=5)
        code, said = self._process.returncode, "\n".join(dict.fromkeys(self._last_lines))
        how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        return f"{how}. CmdStan said:\n{said}" if said else f"{how}, and gave no message."

    def end(self) -> None:
        """End the program, which has nothing to tidy up, and wait until it is gone."""
        self._process.kill()
        self._process.wait()
