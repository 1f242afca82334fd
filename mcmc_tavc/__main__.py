"""``python -m mcmc_tavc``."""

import sys

from mcmc_tavc.cli.main import command

if __name__ == "__main__":
    sys.exit(command())
