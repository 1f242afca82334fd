"""``python -m mcmc_tavc``."""

import sys

from mcmc_tavc.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
