"""``mcmc-tavc summary``."""

from argparse import ArgumentParser, Namespace

from mcmc_tavc.cli.options import add_selection, add_table_options
from mcmc_tavc.cli.reading import add_reading_options, read_files

ABOUT = "summarise netCDF, Zarr, CmdStan CSV or plain tables"


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command's arguments."""
    add_selection(parser)
    add_table_options(
        parser,
        "multiscale (default), prewhitened, wu, ar, batch_means, obm, bartlett, truncated or geyer",
    )
    add_reading_options(parser)


def run(options: Namespace) -> int:
    """Print the summary of the files."""
    from mcmc_tavc.cli.formats import print_summary
    from mcmc_tavc.stats.estimators import Estimator
    from mcmc_tavc.stats.summary import summary

    Estimator(options.estimator)  # A slip in its name should not wait for large files.
    table = summary(read_files(options), estimator=options.estimator, var_names=options.var_names)
    print_summary(table, options.format)
    return 0
