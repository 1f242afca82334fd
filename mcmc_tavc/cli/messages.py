"""The command's exit codes, and its messages on standard error."""

import sys

from mcmc_tavc.core.text import printable

# The exit codes. 1 is left to Python, which exits with it after a crash.
MISTAKE = 2
# For both `watch` and `diagnose`, 3 says that the draws are not good enough.
ENDED_SHORT = 3
FOUND_PROBLEMS = 3
TIMED_OUT = 4
# A shell gives these two codes to a program that SIGINT or SIGPIPE has ended.
INTERRUPTED = 130
PIPE_CLOSED = 141


def show(text: str) -> None:
    """Print on standard output, escaping what that cannot encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def say(message: object) -> None:
    """Write one line on standard error."""
    one_line = " ".join(str(message).split())
    print(f"mcmc-tavc: {printable(one_line)}", file=sys.stderr)
