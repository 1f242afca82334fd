"""The command's exit codes, and its messages on standard error."""

import sys

from mcmc_tavc.core.text import printable

MISTAKE, ENDED_SHORT, TIMED_OUT, INTERRUPTED, PIPE_CLOSED = 2, 3, 4, 130, 141


def say(message: object) -> None:
    """Write one line on standard error."""
    print(f"mcmc-tavc: {printable(' '.join(str(message).split()))}", file=sys.stderr)
