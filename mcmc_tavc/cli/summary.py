"""``mcmc-tavc summary``."""

from argparse import ArgumentParser, Namespace

from mcmc_tavc.cli.options import add_selection, add_table_options, var_names
from mcmc_tavc.cli.reading import add_reading_options, read_files

ABOUT = "summarise the draws in files of Stan, ArviZ, JAGS, BEAST, Cobaya and others"


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command's arguments."""
    add_selection(parser)
    add_table_options(
        parser,
        "multiscale (default), prewhitened, wu, ar, batch_means, obm, bartlett, truncated or geyer",
    )
    parser.add_argument(
        "--kind",
        default="all",
        metavar="KIND",
        help="all (default), stats or diagnostics; each may end in _median",
    )
    parser.add_argument(
        "--ci-prob",
        type=float,
        metavar="P",
        help="probability of the credible interval (default: 0.89)",
    )
    parser.add_argument(
        "--ci-kind", choices=["eti", "hdi"], help="equal-tailed (default) or highest density"
    )
    parser.add_argument(
        "--circ-var-names", nargs="+", metavar="NAME", help="variables that are angles in radians"
    )
    add_reading_options(parser)


def run(options: Namespace) -> int:
    """Print the summary of the files."""
    from mcmc_tavc.cli.formats import print_summary
    from mcmc_tavc.core.checks import check_choice
    from mcmc_tavc.estimators.estimator import Estimator
    from mcmc_tavc.estimators.intervals import Interval
    from mcmc_tavc.report.summary import KINDS, summary

    # Check the settings first, because reading large files takes long.
    Estimator(options.estimator)
    Interval.checked(options.ci_prob, options.ci_kind, None)
    check_choice("kind", options.kind, KINDS)
    table = summary(
        read_files(options),
        options.kind,
        options.ci_prob,
        options.ci_kind,
        circ_var_names=var_names(options.circ_var_names),
        estimator=options.estimator,
        group=options.group,
        var_names=options.var_names,
    )
    print_summary(table, options.format)
    return 0
