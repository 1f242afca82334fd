"""``mcmc-tavc summary``."""

from argparse import Namespace

from mcmc_tavc.cli.formats import print_summary
from mcmc_tavc.io.read import read_draws
from mcmc_tavc.stats.estimators import Estimator
from mcmc_tavc.stats.summary import summary


def run(options: Namespace) -> int:
    """Print the summary of the files."""
    Estimator(options.estimator)  # A slip in its name should not wait for large files.
    draws = read_draws(
        options.files, group=options.group, encoding=options.encoding, decimal=options.decimal
    )
    table = summary(draws, estimator=options.estimator, var_names=options.var_names)
    print_summary(table, options.format)
    return 0
