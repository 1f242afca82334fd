"""Argument parsing and error reporting. Nothing heavy is imported, so ``--help`` is instant."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from mcmc_tavc import __version__

MISTAKE, ENDED_SHORT, TIMED_OUT, INTERRUPTED, PIPE_CLOSED = 2, 3, 4, 130, 141
EXIT_CODES = (
    f"Exit codes: 0 the rule is met; {MISTAKE} a mistake in the arguments or a file; "
    f"{ENDED_SHORT} the run ended short of the rule; {TIMED_OUT} --timeout came first; "
    f"{INTERRUPTED} interrupted."
)


def say(message: object) -> None:
    """Write one line on standard error."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(str(message).split()))
    print(f"mcmc-tavc: {text}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"error: {message}. See '{self.prog} --help'.")
        sys.exit(MISTAKE)


def _add_table_options(parser: argparse.ArgumentParser, estimators: str) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument(
        "--var-names",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="variables to keep, or with ~ to leave out; separated by spaces or commas",
    )
    parser.add_argument("--estimator", default="multiscale", metavar="NAME", help=estimators)
    parser.add_argument("--format", default="table", choices=["table", "csv", "json", "markdown"])


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mcmc-tavc", description="Monte Carlo errors of MCMC output.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    about = "summarise netCDF, Zarr, CmdStan CSV or plain tables"
    summary = commands.add_parser("summary", help=about, description=about)
    _add_table_options(
        summary,
        "multiscale (default), prewhitened, wu, ar, batch_means, obm, bartlett, truncated or geyer",
    )
    summary.add_argument("--group", default="posterior", help="group to read (default: posterior)")
    summary.add_argument("--encoding", help="of text that is neither Unicode nor Windows-1252")
    summary.add_argument("--decimal", metavar="MARK", help="decimal mark of a table: . or ,")

    about = "follow growing CmdStan CSV files, one a chain, until a rule is met"
    watch = commands.add_parser("watch", help=about, description=about, epilog=EXIT_CODES)
    _add_table_options(watch, "multiscale (default), prewhitened or wu")
    watch.add_argument("--ess", type=float, metavar="N", help="least ESS of every mean")
    watch.add_argument("--mcse", type=float, metavar="X", help="largest MCSE of every mean")
    watch.add_argument(
        "--rel-half-width", type=float, metavar="X", help="largest 95%% half-width, in posterior sd"
    )
    watch.add_argument("--rhat", type=float, default=1.01, metavar="X", help="default: 1.01")
    watch.add_argument("--min-draws", type=int, default=100, metavar="N", help="default: 100")
    watch.add_argument("--timeout", type=float, metavar="SECONDS", help="give up after this long")
    watch.add_argument("--quiet", action="store_true", help="no live display")

    about = "sample eight schools with PyMC until a target ESS"
    demo = commands.add_parser("demo", help=about, description=about)
    demo.add_argument("--ess", type=float, default=2000, metavar="N", help="default: 2000")
    demo.add_argument("--seed", type=int, default=1, metavar="N", help="default: 1")
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code."""
    options = _parser().parse_args(argv)
    if names := getattr(options, "var_names", None):
        options.var_names = [
            part for name in names for part in ([name] if "[" in name else name.split(",")) if part
        ]
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", FutureWarning)
        try:
            code: int = import_module(f"mcmc_tavc.cli.{options.command}").run(options)
            sys.stdout.flush()
            return code
        except KeyboardInterrupt:
            say("interrupted")
            return INTERRUPTED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return PIPE_CLOSED
        except (ValueError, OSError, ModuleNotFoundError) as error:
            say(f"error: {error}")
            return MISTAKE
