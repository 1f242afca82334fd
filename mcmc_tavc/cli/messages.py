"""The command's exit codes, and its messages on standard error."""

import sys

from mcmc_tavc.core.text import printable

MISTAKE, ENDED_SHORT, TIMED_OUT, INTERRUPTED, PIPE_CLOSED = 2, 3, 4, 130, 141
# As for `watch`, 3 says that the draws fall short. Python itself exits with 1 if it crashes.
FOUND_PROBLEMS = ENDED_SHORT


def show(text: str) -> None:
    """Print on standard output, escaping what that cannot encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def say(message: object) -> None:
    """Write one line on standard error."""
    print(f"mcmc-tavc: {printable(' '.join(str(message).split()))}", file=sys.stderr)
