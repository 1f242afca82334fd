"""The arguments that say how files are read."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def add_reading_options(parser: ArgumentParser) -> None:
    """Add the arguments of `read_draws`."""
    parser.add_argument("--group", default="posterior", help="group to read (default: posterior)")
    parser.add_argument("--encoding", help="of text that is neither Unicode nor Windows-1252")
    parser.add_argument("--decimal", metavar="MARK", help="decimal mark of a table: . or ,")


def read_files(options: Namespace) -> "xr.Dataset":
    """Read the files as those arguments say."""
    from mcmc_tavc.io.read import read_draws

    return read_draws(
        options.files, group=options.group, encoding=options.encoding, decimal=options.decimal
    )
