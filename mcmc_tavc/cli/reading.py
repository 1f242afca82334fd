"""The arguments that say how files are read."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Literal

from mcmc_tavc.cli.messages import say
from mcmc_tavc.cli.start_up import load_bare_numba

if TYPE_CHECKING:
    import xarray as xr


def _column_choice(text: str) -> str | Literal[False]:
    """Read a column's name, or "none". Warnings say to pass False, so that is accepted too."""
    return False if text in ("none", "False") else text


def add_column_options(parser: ArgumentParser) -> None:
    """Add the arguments that say how a text table is read."""
    add = parser.add_argument
    add("--weights", type=_column_choice, metavar="NAME", help="column of weights, or none")
    add("--chain-column", type=_column_choice, metavar="NAME", help="column of chains, or none")
    add(
        "--draw-column",
        type=_column_choice,
        metavar="NAME",
        help="column of draw numbers or times, or none",
    )
    add("--encoding", help="encoding of text that is neither Unicode nor Windows-1252")
    add("--decimal", metavar="MARK", help="decimal mark of a table: . or ,")


def add_burn_in(parser: ArgumentParser) -> None:
    """Add the argument that drops the start of each chain."""
    parser.add_argument(
        "--burn-in",
        metavar="N",
        help="rows to drop from each chain: a count, a share such as 0.1 or 10%%, or auto "
        "(default: the usual burn-in of the program that wrote the file)",
    )


def add_reading_options(parser: ArgumentParser) -> None:
    """Add the arguments of `read_draws`."""
    add = parser.add_argument
    add_burn_in(parser)
    add_column_options(parser)
    add(
        "--chain-axis",
        type=int,
        metavar="N",
        help="axis of the chains in .npy or .npz; 1 for a table with chains side by side",
    )
    add(
        "--draw-axis",
        type=int,
        metavar="N",
        help="axis of the draws; without --chain-axis, the array is read as one chain",
    )
    add("--group", default="posterior", help="group to read (default: posterior)")


def read_files(options: Namespace) -> dict[str, "xr.Dataset"]:
    """Read the files as the arguments say: the chosen group, and the sampler's statistics."""
    from mcmc_tavc.core.compiled import worth_compiling
    from mcmc_tavc.io.read import read_groups
    from mcmc_tavc.io.source import Options
    from mcmc_tavc.io.trimming import BURN_IN, describe_counts
    from mcmc_tavc.stats.burn_in import checked_burn_in

    burn_in = None if options.burn_in is None else checked_burn_in(options.burn_in)
    reading = Options(
        group=options.group,
        encoding=options.encoding,
        decimal=options.decimal,
        weights=options.weights,
        chain_column=options.chain_column,
        draw_column=options.draw_column,
        chain_axis=options.chain_axis,
        draw_axis=options.draw_axis,
    )
    groups = read_groups(options.files, burn_in, reading)
    values = sum(variable.size for variable in groups[options.group].data_vars.values())
    if worth_compiling(values) and not options.var_names:
        load_bare_numba()
    if burn_in == "auto":
        cuts = groups[options.group].attrs.get(BURN_IN, [0])
        say(f"--burn-in auto dropped {describe_counts(cuts)} of each chain")
    return groups
