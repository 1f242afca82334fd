"""The arguments of ``mcmc-tavc watch``."""

from argparse import ArgumentParser, Namespace

from mcmc_tavc.cli.messages import ENDED_SHORT, INTERRUPTED, MISTAKE, TIMED_OUT
from mcmc_tavc.cli.options import add_selection, add_table_options
from mcmc_tavc.cli.reading import add_burn_in, add_column_options

ABOUT = "follow the growing files of Stan, BEAST and others, one per chain, until a rule is met"


def number_or_none(text: str) -> float | None:
    """Read a number, or "none". The error for any other text quotes this function's name."""
    return None if text.lower() == "none" else float(text)


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.epilog = (
        f"Exit codes: 0 the rule is met; {MISTAKE} a mistake in the arguments or a file; "
        f"{ENDED_SHORT} the run has a serious problem, or ended before the rule was met; "
        f"{TIMED_OUT} --timeout came first; {INTERRUPTED} interrupted."
    )
    add_selection(parser)
    add_table_options(parser, "multiscale (default), prewhitened or wu")
    add = parser.add_argument
    add("--ess", type=float, metavar="N", help="minimum ESS of the mean, the bulk and the tails")
    add("--ess-of", nargs="+", metavar="KIND", help="mean, bulk or tail (default: all three)")
    add("--mcse", type=float, metavar="X", help="largest MCSE allowed for any mean")
    add(
        "--rel-half-width",
        type=float,
        metavar="X",
        help="largest half-width allowed for the 95%% confidence interval of any mean, in "
        "posterior standard deviations",
    )
    add("--rhat", type=float, default=1.01, metavar="X", help="largest R-hat (default: 1.01)")
    add("--min-draws", type=int, default=100, metavar="N", help="minimum draws (default: 100)")
    add(
        "--max-divergent",
        type=float,
        metavar="SHARE",
        help="give up if more than this share of the draws diverge",
    )
    add(
        "--no-give-up",
        dest="give_up",
        action="store_const",
        const=False,
        help="keep watching a run that more draws cannot fix",
    )
    add(
        "--split-sd",
        type=number_or_none,
        default=0.01,
        metavar="X",
        help="for MrBayes, wait until the average standard deviation of split frequencies is "
        "under X (default: 0.01); 'none' turns this check off",
    )
    add(
        "--keep",
        type=int,
        metavar="N",
        help="largest number of draws to keep from each chain; they are evenly thinned, and used "
        "for R-hat and the bulk and tail ESS (default: up to 50,000, and always enough for the "
        "target)",
    )
    add(
        "--stop-pid",
        type=int,
        nargs="+",
        action="extend",
        metavar="PID",
        help="processes to end, with their children, when the rule is met",
    )
    add("--timeout", type=float, metavar="SECONDS", help="give up after this long")
    add("--quiet", action="store_true", help="no live display")
    add_burn_in(parser)
    add_column_options(parser)


def run(options: Namespace) -> int:
    """Follow the files until the rule is met, they end, or time is up."""
    from mcmc_tavc.cli.watching import watch

    return watch(options)
